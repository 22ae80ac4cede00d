"""The station lists of the associators REAL and PAL, which have no header."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

from relocate.formats.plumbing.chunk import Chunk
from relocate.formats.plumbing.fields import Fields
from relocate.formats.plumbing.lines import IDLE, NUMBER
from relocate.formats.plumbing.source import Source


class Layout(NamedTuple):
    name: str
    line: str
    expected: str
    #: The metres in the unit of its elevations.
    unit_m: float

    def recognise(self, source: Source) -> bool:
        return source.mostly_matches(self.line)

    def read(self, source: Source) -> Iterator[Chunk]:
        for lines in source.blocks():
            fields = Fields.parts(source, lines[~lines.matching(IDLE)], self.line, self.expected)
            fields.scales["elevation_m"] = self.unit_m
            names = fields.texts("station", "network")
            yield Chunk(stations=fields.table(**names, **fields.position(), **fields.numbers("elevation_m")))


_PLAIN = r"[-+]?\d+(?:\.\d*)?"
LAYOUTS = (
    Layout(
        "REAL stations",
        rf"^\s*(?P<longitude>{NUMBER})\s+(?P<latitude>{NUMBER})\s+(?P<network>\w{{1,8}})\s+(?P<station>\S+)\s+"
        rf"[A-Za-z?][\w?]{{0,2}}\s+(?P<elevation_m>{NUMBER})\s*$",
        "longitude, latitude, network, station, channel and elevation in km",
        1000,
    ),
    Layout(
        "PAL stations",
        rf"^(?P<network>\w{{1,8}})\.(?P<station>\w+),\s*(?P<latitude>{_PLAIN}),\s*(?P<longitude>{_PLAIN}),\s*"
        rf"(?P<elevation_m>{_PLAIN})(?:,|\s*$)",
        "network.station, latitude, longitude and elevation in metres",
        1,
    ),
)
