"""VELEST's station files, with the corrections that it adds to the predicted times."""

from __future__ import annotations

import re
from collections.abc import Iterator

import numpy as np

from relocate.formats.plumbing.chunk import Chunk
from relocate.formats.plumbing.fields import Fields
from relocate.formats.plumbing.lines import IDLE, matches
from relocate.formats.plumbing.source import Source

#: The first line is a Fortran format. Files often depart from it, so the fields are found by their look.
_FORMAT = r"(?i)^\s*\(a\d"
_DELAY = r"-?\d*[.,]\d+"
_STATION = (
    r"(?i)^\s*(?P<station>\S+?)\s*(?P<latitude>-?\d{1,2}[.,]\d{3,})(?P<north>[NS])\s*"
    r"(?P<longitude>-?\d{1,3}[.,]\d{3,})(?P<east>[EW])\s*(?P<elevation_m>-?\d+(?:[.,]\d*)?)"
    rf"(?:\s+\d(?:\s*\d+)?(?:\s*(?P<p_delay_s>{_DELAY})(?:\s*(?P<s_delay_s>{_DELAY}))?)?(?:\s+[\w,]+)*)?\s*$"
)


def recognise(source: Source) -> bool:
    lines = [line for line in source.head[:100] if not re.match(IDLE, line) and not re.match(_FORMAT, line)]
    return sum(len(line) < 200 and bool(re.match(_STATION, line)) for line in lines) >= max(1, len(lines) / 2)


def read(source: Source) -> Iterator[Chunk]:
    for block in source.blocks():
        lines = block[~block.matching(IDLE) & ~block.matching(_FORMAT)]
        fields = Fields.parts(
            source, lines, _STATION, "a station such as `ABCD42.1000N  13.0000E 1400 1   1  0.00   0.00`"
        )
        place = fields.position()
        for name, side, negative in (("latitude", "north", "[Ss]"), ("longitude", "east", "[Ww]")):
            turned = matches(fields.text(side), negative)
            fields.refuse_value(turned & (place[name] < 0), name, "has both a minus and the letter for one")
            place[name] = np.where(turned, -place[name], place[name])
        numbers = fields.numbers("elevation_m", "p_delay_s", "s_delay_s")
        yield Chunk(stations=fields.table(station=fields.text("station"), **place, **numbers))
