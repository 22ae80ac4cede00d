"""The ISC's station registry: `code, primary code, latitude, longitude, elevation_m`, without a header."""

from __future__ import annotations

import logging
import re
from collections.abc import Iterator

import pyarrow as pa
import pyarrow.compute as pc

from relocate.formats.plumbing.chunk import Chunk
from relocate.formats.plumbing.fields import Fields, trimmed
from relocate.formats.plumbing.lines import mask, matches
from relocate.formats.plumbing.source import Source

_NAMES = ("station", "latitude", "longitude", "elevation_m")
_PLAIN = r"^(?P<station>[^,]*),[^,]*,(?P<latitude>[^,]*),(?P<longitude>[^,]*),(?P<elevation_m>[^,]*),*$"
#: Where a blank follows every separator, or that is no comma, a comma between digits can only be a decimal comma.
_SPACED = r"^[^,]*(, [^,]*(,\d+)?){4}$|;|\d\t"
_LINE = r"^\s*[^\s,]+,\s*[^\s,]+(,\s*[-+]?[\d.]+){2},\s*[-+\d.]*[\s,]*$"
_IDLE = r'^([\s,;"]*$|\s*#)'


def recognise(source: Source) -> bool:
    lines = _with_commas(pa.array([line for line in source.head[:100] if not re.match(_IDLE, line)], pa.string()))
    return bool(matches(lines, _LINE).sum() >= max(1, len(lines) / 2))


def _with_commas(text: pa.Array) -> pa.Array:
    """With commas between fields and points in numbers, however a spreadsheet saved the lines."""
    text = pc.replace_substring(text, '"', "")
    pointed = pc.replace_substring_regex(text, r"(\d),(\d)", r"\1.\2")
    return pc.replace_substring_regex(pc.if_else(matches(text, _SPACED), pointed, text), ",\t|[;\t]", ",")


def read(source: Source) -> Iterator[Chunk]:
    for block in source.blocks():
        lines = block[~block.matching(_IDLE)]
        parts = pc.extract_regex(_with_commas(lines.text), _PLAIN)
        fields = Fields(source, lines, {name: trimmed(pc.struct_field(parts, name)) for name in _NAMES})
        fields.refuse(mask(parts.is_null()), "expected `code, primary code, latitude, longitude, elevation`")
        stations = fields.table(
            station=fields.text("station", required=True), **fields.position(), **fields.numbers("elevation_m")
        )
        placeholder = (pc.field("latitude") == 0) & (pc.field("longitude") == 0)
        if codes := stations.filter(placeholder)["station"].to_pylist():
            source.note(f"left out {len(codes)} placeholders at 0, 0: {', '.join(codes[:10])}", logging.INFO)
        yield Chunk(stations=stations.filter(~placeholder))
