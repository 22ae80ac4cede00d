"""ComCat's phase tables, as `libcomcat` saves them: one event, described in the lines above its picks."""

from __future__ import annotations

import re
from collections.abc import Iterator

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from relocate.formats.plumbing import delimited
from relocate.formats.plumbing.chunk import Chunk
from relocate.formats.plumbing.fields import Fields, trimmed
from relocate.formats.plumbing.lines import Lines, mask
from relocate.formats.plumbing.source import Source

_REQUIRED = ("channel", "distance", "azimuth_deg", "phase", "time")
_CHANNEL = r"^(?P<network>[^.]*)\.(?P<station>[^.]+)\.(?P<channel>[^.]*)(?:\.(?P<location>[^.]*))?$"
_FACT = re.compile(
    r'(?i)[,;\t|]*"?(?:# ?)?(id|time|location|latitude|longitude|depth|magnitude|magtype)"? *[=,;\t|] *(.*)'
)
_OURS = {"id": "event_id", "location": "region", "depth": "depth_km", "magtype": "magnitude_type"}


def recognise(source: Source) -> bool:
    header = delimited.find_header(source, _REQUIRED)
    return header is not None and not header.has("station")


def read(source: Source) -> Iterator[Chunk]:
    """Distances are in degrees, whatever the file's comment says."""
    facts = _facts(source, delimited.require_header(source, _REQUIRED).line)
    start = facts.lines.numbers
    chunk = Chunk(events=pa.table({name: facts.text(name) for name in ("event_id", "region")} | {"line": start}))
    if facts.given("time")[0]:
        origins = facts.table(
            event_line=start,
            time=facts.time("time", required=True),
            **facts.position(required=False),
            **{name: facts.number(name) for name in ("depth_km", "magnitude")},
            **facts.texts("magnitude_type"),
        )
        chunk = Chunk(chunk.events, origins, origins.filter(origins["magnitude"].is_valid()))
    yield chunk
    for fields in delimited.rows(source, _REQUIRED, ("residual_s", "weight", "status"), own_columns=False):
        codes = pc.extract_regex(fields.text("channel", required=True), _CHANNEL)
        fields.refuse_value(mask(codes.is_null()), "channel", "is not NETWORK.STATION.CHANNEL.LOCATION")
        names = {part.name: pc.replace_substring(pc.struct_field(codes, part.name), "--", "") for part in codes.type}
        picks = fields.table(
            event_line=np.repeat(start, len(fields.lines)),
            **{name: trimmed(text) for name, text in names.items()},
            phase=fields.text("phase"),
            time=fields.time("time", required=True),
            mode=fields.text("status"),
            distance_deg=fields.number("distance"),
            **fields.numbers("azimuth_deg", "residual_s", "weight"),
        )
        yield Chunk(picks=picks)


def _facts(source: Source, header_line: int) -> Fields:
    """The lines `#name = value` of a CSV, or the rows of two cells of a workbook, as one row."""
    found = {}
    line = header_line
    for number, text in enumerate(source.head[: header_line - 1], 1):
        if fact := _FACT.match(text):
            name = fact[1].lower()
            found[_OURS.get(name, name)] = pa.array([fact[2].strip('",;\t| ') or None], pa.string())
            line = number if name == "time" else line
    return Fields(source, Lines(np.array([line]), pa.array([source.head[line - 1]])), found)
