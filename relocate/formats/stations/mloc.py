"""mloc's station files. The digit that starts the first line names the layout of the others."""

from __future__ import annotations

import re
from collections.abc import Iterator

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from relocate.formats.plumbing import times
from relocate.formats.plumbing.chunk import Chunk
from relocate.formats.plumbing.fields import Fields, timestamps
from relocate.formats.plumbing.lines import matches
from relocate.formats.plumbing.source import Source

Layout = dict[str, tuple[int, int]]

_MASTER: Layout = {
    **{"station": (1, 5), "latitude": (7, 15), "longitude": (17, 26), "elevation_m": (28, 32), "depth_m": (34, 37)},
    **{"network": (54, 61), "start": (66, 72), "end": (74, 80)},
}
_SEISAN: Layout = {
    **{"station": (2, 6), "latitude": (7, 8), "latitude minutes": (9, 13), "latitude side": (14, 14)},
    **{"longitude": (15, 17), "longitude minutes": (18, 22), "longitude side": (23, 23), "elevation_m": (24, 27)},
    **{"start": (34, 40), "end": (42, 48)},
}
_GENERIC: Layout = {
    **{"station": (1, 5), "network": (13, 20), "latitude": (22, 29), "longitude": (31, 39), "elevation_m": (41, 45)},
    **{"depth_m": (47, 51), "start": (53, 59), "end": (61, 67)},
}
#: Each layout, with what the lines that follow it look like.
_LAYOUTS = {
    "0": (_MASTER, r"\S.{4} [ \d+-]{3}\.[ \d]{5} [ \d+-]{4}\.|\S.{4} [ \d+.-]{9} [ \d+.-]{10} [ \d-]{4}\d"),
    "2": (_SEISAN, r" .{5}[ \d]{4}[ \d.]{3}[NS][ \d]{5}[ \d.]{3}[EW]"),
    "3": (_GENERIC, r"\S.{20}[ \d+.-]{8} [ \d+.-]{9}"),
}
_TITLE = re.compile(r"(\d)(\s*$|\s+[^\d\s+-])")
_IDLE = r"^\s*($|#)"


def recognise(source: Source) -> bool:
    title = _TITLE.match(source.head[0])
    if not title or title[1] not in _LAYOUTS:
        return False
    lines = [line for line in source.head[1:100] if not re.match(_IDLE, line)]
    return sum(bool(re.match(_LAYOUTS[title[1]][1], line)) for line in lines) >= max(1, len(lines) / 2)


def read(source: Source) -> Iterator[Chunk]:
    layout, _ = _LAYOUTS[source.head[0][0]]
    for block in source.blocks():
        fields = Fields.fixed(source, block[(block.numbers > 1) & ~block.matching(_IDLE)], layout)
        if layout is _SEISAN:
            fields.columns |= {name: _decimal_degrees(fields, name) for name in ("latitude", "longitude")}
        stations = fields.table(
            station=fields.text("station", required=True),
            **fields.position(),
            **fields.numbers("elevation_m", "depth_m"),
            **fields.texts("network"),
            start=_day(fields, "start", 0),
            end=_day(fields, "end", times.DAY_US - 1),
        )
        yield Chunk(stations=stations)


def _decimal_degrees(fields: Fields, name: str) -> pa.Array:
    """Minutes without a decimal point have three decimals."""
    minutes = fields.number(f"{name} minutes", required=True)
    minutes = np.where(matches(fields.text(f"{name} minutes"), r"\."), minutes, minutes / 1000)
    sign = np.where(matches(fields.text(f"{name} side"), "[SsWw]"), -1, 1)
    return pc.cast(pa.array(sign * (np.nan_to_num(fields.number(name)) + minutes / 60)), pa.string())


def _day(fields: Fields, name: str, into_day_us: int) -> pa.Array:
    """A year and the day within it, as in 2008052. Zero and -1 mean that there is none."""
    year, day = np.divmod(fields.number(name), 1000)
    new_year_us, valid = times.dates(year, np.ones(len(year)), np.ones(len(year)))
    valid &= day <= 366
    fields.refuse_value((year + day > 0) & (year >= 0) & ~valid, name, "is not a year and day such as 2008052")
    days = np.where(valid, np.maximum(day, 1) - 1, 0).astype(np.int64)
    return timestamps(new_year_us + days * times.DAY_US + into_day_us, valid)
