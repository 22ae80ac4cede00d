"""hypoDD's station lists (`station.dat`)."""

from __future__ import annotations

import re
from collections.abc import Iterator

from relocate.formats.plumbing.chunk import Chunk
from relocate.formats.plumbing.fields import Fields
from relocate.formats.plumbing.lines import IDLE, NUMBER
from relocate.formats.plumbing.source import Source

_STATION_LINE = re.compile(rf"\s*(?!-?\d*\.\d+\s)[^\s#]+(\s+{NUMBER}){{2,3}}\s*$")


def recognise(source: Source) -> bool:
    lines = source.first_data_lines()
    return sum(bool(_STATION_LINE.match(line)) for line in lines) >= max(1, len(lines) / 2)


def read(source: Source) -> Iterator[Chunk]:
    for lines in source.blocks():
        fields = Fields.words(source, lines[~lines.matching(IDLE)], ("station", "latitude", "longitude", "elevation_m"))
        yield Chunk(
            stations=fields.table(**fields.texts("station"), **fields.position(), **fields.numbers("elevation_m"))
        )
