"""Say what a file is, when it is of a kind that is known but that cannot be read as a bulletin or a station list."""

from __future__ import annotations

import re

from relocate.formats import layers
from relocate.formats.plumbing import delimited
from relocate.formats.plumbing.source import Source

_CARTESIAN = "Cartesian coordinates, and no map projection is known. Set ingest.crs or ingest.anchor"
_PARTED_BY_BLANKS = (
    "is a table whose columns are parted by blanks, in no known format. Save it as CSV: origins need the columns "
    "event_id, time, latitude and longitude, and stations need station, latitude and longitude"
)
#: Patterns in the first lines, and what they show.
_SIGNATURES = {
    r"\A\s*#\s*\d+\s+\d+(\s+[-\d.]+)?\s*\n\s*\w+\s+[-\d.]+\s": "holds differential times. Give it as --differential",
    r"\A\d{6}V 010": "is dataless SEED. Convert it to StationXML",
    r"\AB050F03\s+Station|\nB050F03\s+Station": "is a RESP file, which has responses and no coordinates",
    r"(?s)\A.*?\nevent name:.*\nMrr:": "is a CMTSOLUTION, which has a moment tensor and no picks",
    r"\nCENTROID:\s": "is an NDK file, which has moment tensors and no picks",
    r"(?i)\A\*.*hypoDD\.inp|\A\*.*ph2dt\.inp|GrowClust Control File": "is a control file of another program",
    r"\A\s*[\[{]\s*[\"{]": "is JSON. Save it as QuakeML, StationXML or a table",
    r"(?im)^[^,;|\t\n]*\blat(itude)? +lon(gitude)?\b[^,;|\t\n]*$": _PARTED_BY_BLANKS,
    r"<kml\b": "is KML. Save it as a table",
    r"(?m)^\s*(CONTROL|TRANS)\s+\S+\s+[-\d]": "is a NonLinLoc control file without GTSRCE statements",
}


def what_it_is(source: Source) -> str | None:
    """The end of a sentence that starts with "it"."""
    for axes in (("x_km", "y_km"), ("x_m", "y_m"), ("easting", "northing")):
        if (header := delimited.find_header(source, axes)) and not header.has("latitude", "longitude"):
            return f"has {_CARTESIAN}, and name the columns with their units, as x_m and y_m"
    header = delimited.find_header(source, ("phase", "time"))
    if header and [header.names[place] for place in header.places("event_id")] in ([], ["id"]) and header.has("score"):
        return "holds picks that are not associated with events. Run an associator first"
    if not source.is_parquet:
        start = "\n".join(source.head[:100])
        if kind := next((kind for pattern, kind in _SIGNATURES.items() if re.search(pattern, start)), None):
            return kind
    return "is a velocity model. Give it as --model" if layers.is_model(source) else None
