"""The ISC's station registry: `code, primary code, latitude, longitude, elevation_m`, without a header."""

from __future__ import annotations

import logging
import re
from collections.abc import Iterator

import pyarrow.compute as pc

from relocate.formats.chunk import Chunk
from relocate.formats.fields import Fields, trimmed
from relocate.formats.text import Source, mask

_NAMES = ("station", "latitude", "longitude", "elevation_m")
_PLAIN = r"^(?P<station>[^,]*),[^,]*,(?P<latitude>[^,]*),(?P<longitude>[^,]*),(?P<elevation_m>[^,]*)$"
#: Where a blank follows every separator, a comma between digits can only be a decimal comma.
_SPACED = r"^[^,]*(, [^,]*(,\d+)?){4}$"
_LINE = re.compile(r"\s*[^\s,]+,\s*[^\s,]+(,\s*[-+]?[\d.]+){2},\s*[-+\d.]*\s*$")


def recognise(source: Source) -> bool:
    lines = [line for line in source.head[:100] if line.strip()]
    return sum(bool(_LINE.match(line)) for line in lines) >= max(1, len(lines) / 2)


def read(source: Source) -> Iterator[Chunk]:
    for block in source.blocks():
        lines = block[~block.matching(r"^\s*($|#)")]
        pointed = pc.replace_substring_regex(lines.text, r"(\d),(\d)", r"\1.\2")
        parts = pc.extract_regex(pc.if_else(lines.matching(_SPACED), pointed, lines.text), _PLAIN)
        fields = Fields(source, lines, {name: trimmed(pc.struct_field(parts, name)) for name in _NAMES})
        fields.refuse(mask(parts.is_null()), "expected `code, primary code, latitude, longitude, elevation`")
        stations = fields.table(
            station=fields.text("station", required=True), **fields.position(), **fields.numbers("elevation_m")
        )
        placeholder = (pc.field("latitude") == 0) & (pc.field("longitude") == 0)
        if codes := stations.filter(placeholder)["station"].to_pylist():
            source.note(f"left out {len(codes)} placeholders at 0, 0: {', '.join(codes[:10])}", logging.INFO)
        yield Chunk(stations=stations.filter(~placeholder))
