"""NonLinLoc's `GTSRCE` statements, alone or in a control file, and the delays of its `LOCDELAY` statements."""

from __future__ import annotations

import re
from collections.abc import Iterator

import numpy as np
import pyarrow as pa

from relocate.errors import RelocateError
from relocate.formats.plumbing.chunk import Chunk
from relocate.formats.plumbing.fields import Fields
from relocate.formats.plumbing.lines import Lines, matches
from relocate.formats.plumbing.source import Source

_STATEMENT = r"(?i)^\s*(GTSRCE|LOCSRCE)\s"
#: The parts of an angle, by the type of statement.
_ANGLES = {"LATLON": (), "LATLONDM": ("degrees", "minutes"), "LATLONDS": ("degrees", "minutes", "seconds")}


def recognise(source: Source) -> bool:
    return any(re.match(_STATEMENT, line) for line in source.head)


def read(source: Source) -> Iterator[Chunk]:
    everything = source.lines()
    lines = everything[everything.matching(_STATEMENT)]
    kinds = {kind: lines.matching(rf"(?i)^\s*\S+\s+\S+\s+{kind}\s") for kind in (*_ANGLES, "XYZ")}
    if kinds["XYZ"].any():
        raise RelocateError(
            f"{source.name}, line {lines.numbers[kinds['XYZ']][0]}: holds NonLinLoc stations in Cartesian coordinates "
            "(XYZ), and no map projection is applied here. Give them as LATLON"
        )
    source.reject_all(lines[~np.any(list(kinds.values()), axis=0)], f"its type is none of {', '.join(_ANGLES)}")
    stations = pa.concat_tables([_stations(source, lines[kinds[kind]], parts) for kind, parts in _ANGLES.items()])
    yield Chunk(stations=_with_delays(source, everything, stations.sort_by("line")))


def _stations(source: Source, lines: Lines, parts: tuple[str, ...]) -> pa.Table:
    """The depth and the elevation are in km, and the sensor lies that far below that elevation."""
    angles = [
        f"{name} {part}".strip()
        for name in ("latitude", "longitude")
        for part in ((*parts, "side") if parts else ("",))
    ]
    fields = Fields.words(source, lines, ("statement", "station", "type", *angles, "depth", "elevation_m"))
    for name, sides in (("latitude", "NS"), ("longitude", "EW")) if parts else ():
        size = sum(fields.number(f"{name} {part}", required=True) / 60**power for power, part in enumerate(parts))
        side = fields.text(f"{name} side")
        fields.refuse_value(~matches(side, f"(?i)^[{sides}]$"), f"{name} side", f"is not {' or '.join(sides)}")
        fields.columns[name] = pa.array(np.where(matches(side, "(?i)[SW]"), -1, 1) * size).cast(pa.string())
    fields.scales = {"depth": 1000, "elevation_m": 1000}
    depth_m = fields.number("depth", required=True)
    elevation_m = fields.number("elevation_m", required=True)
    return fields.table(
        station=fields.text("station"),
        **fields.position(),
        elevation_m=elevation_m - np.minimum(depth_m, 0),
        depth_m=np.maximum(depth_m, 0),
    )


def _with_delays(source: Source, lines: Lines, stations: pa.Table) -> pa.Table:
    """NonLinLoc takes a delay off the observed time, which is the same as adding it to the predicted one."""
    fields = Fields.words(
        source, lines[lines.matching(r"(?i)^\s*LOCDELAY\s")], ("key", "station", "phase", "n", "delay")
    )
    rows = fields.table(**fields.texts("station", "phase"), delay=fields.number("delay", required=True)).to_pylist()
    delays = {(row["station"], row["phase"]): row["delay"] for row in rows}
    if others := sorted({phase for _, phase in delays} - {"P", "S"}):
        source.note(f"only the delays of P and S are read, and not those of {', '.join(others)}")
    for wave in "PS":
        values = [delays.get((code, wave)) for code in stations["station"].to_pylist()]
        stations = stations.append_column(f"{wave.lower()}_delay_s", pa.array(values, pa.float64()))
    return stations
