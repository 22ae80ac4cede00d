"""Hypoinverse's station files: the layout with network and channel codes, and the older one with four letters."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from relocate.formats.plumbing import cards
from relocate.formats.plumbing.chunk import Chunk
from relocate.formats.plumbing.fields import Fields
from relocate.formats.plumbing.lines import IDLE, matches
from relocate.formats.plumbing.source import Source

#: Hypoinverse multiplies the P delay by its Vp/Vs ratio for S, and this is that ratio's default.
_S_DELAY_RATIO = 1.73


class Layout(NamedTuple):
    line: str
    columns: dict[str, tuple[int, int]]
    #: Of minutes that are written without a point.
    decimals: int

    def recognise(self, source: Source) -> bool:
        return source.mostly_matches(self.line)

    def read(self, source: Source) -> Iterator[Chunk]:
        for lines in source.blocks():
            fields = Fields.fixed(source, lines[~lines.matching(IDLE)], self.columns)
            elevation_m = fields.number("elevation_m")
            delay_s = cards.implied(fields, "p_delay_s", 2)
            if matches(fields.text("weight"), r"[*\d]").any():
                source.note("station weights are ignored, so stations with a weight of 0 are used too")
            stations = fields.table(
                station=fields.text("station", required=True),
                **fields.texts("network"),
                **cards.position(fields, self.decimals),
                elevation_m=np.where(matches(fields.text("sign"), "-"), -np.abs(elevation_m), elevation_m),
                p_delay_s=delay_s,
                s_delay_s=_S_DELAY_RATIO * delay_s,
            )
            yield Chunk(stations=stations)


NEW = Layout(
    r"(?i)^\S.{14}[ \d]\d [ \d]{2}[.,\d][ \d]{4}[NS ][ \d]{2}\d [ \d]{2}[.,\d][ \d]{2}",
    {
        **{"station": (1, 5), "network": (7, 8), "weight": (15, 15)},
        **{"latitude_degrees": (16, 17), "latitude_minutes": (19, 25), "latitude_side": (26, 26)},
        **{"longitude_degrees": (27, 29), "longitude_minutes": (31, 37), "longitude_side": (38, 38)},
        **{"elevation_m": (39, 42), "p_delay_s": (50, 54), "sign": (86, 86)},
    },
    decimals=4,
)
OLD = Layout(
    r"(?i)^.{5}[ \d]\d [ \d]\d[.,]\d\d[NS ][ \d]{2}\d [ \d]\d[.,]\d\d([EW ]|$)",
    {
        **{"station": (1, 4), "weight": (5, 5)},
        **{"latitude_degrees": (6, 7), "latitude_minutes": (9, 13), "latitude_side": (14, 14)},
        **{"longitude_degrees": (15, 17), "longitude_minutes": (19, 23), "longitude_side": (24, 24)},
        **{"elevation_m": (25, 28), "p_delay_s": (36, 40)},
    },
    decimals=2,
)
