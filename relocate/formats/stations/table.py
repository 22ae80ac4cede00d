"""A table of stations with named columns."""

from __future__ import annotations

from collections.abc import Iterator

import pyarrow as pa
import pyarrow.compute as pc

from relocate.formats.plumbing import delimited
from relocate.formats.plumbing.chunk import Chunk
from relocate.formats.plumbing.lines import mask, matches
from relocate.formats.plumbing.source import Source
from relocate.formats.plumbing.times import DAY_US

STATIONS = ("station", "latitude", "longitude")
_STATION_NUMBERS = ("elevation_m", "depth_m", "p_delay_s", "s_delay_s")


def recognise(source: Source) -> bool:
    header = delimited.find_header(source, STATIONS)
    return header is not None and not header.has("time") and not _has_phases(header)


def _has_phases(header: delimited.Header) -> bool:
    """In a station list, a column named `type` is the instrument's."""
    return any(header.names[place] != "type" for place in header.places("phase"))


def read(source: Source) -> Iterator[Chunk]:
    """An `end` without a time of day includes that day."""
    for fields in delimited.rows(source, STATIONS, (*_STATION_NUMBERS, "network", "location", "start", "end")):
        start, end = (fields.time(name, need_seconds=False) for name in ("start", "end"))
        whole_day = ~matches(fields.text("end"), r":|\d{6}$")
        end = pc.if_else(whole_day, pc.add(end, pa.scalar(DAY_US - 1, pa.duration("us"))), end)
        fields.refuse(mask(pc.less(end, start)), "end is before start")
        stations = fields.table(
            station=fields.text("station", required=True),
            **fields.position(),
            **fields.numbers(*_STATION_NUMBERS),
            **fields.texts("network", "location"),
            on_grid=fields.given("x_m"),
            start=start,
            end=end,
        )
        yield Chunk(stations=stations)
