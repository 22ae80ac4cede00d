"""hypoDD's phase files (`.pha`)."""

from __future__ import annotations

import re
from collections.abc import Iterator

import numpy as np
import pyarrow as pa

from relocate.formats.plumbing.blocks import converted, whole_events
from relocate.formats.plumbing.chunk import Chunk, event_lines, origin_times
from relocate.formats.plumbing.fields import Fields, timestamps
from relocate.formats.plumbing.lines import IDLE, NUMBER, Lines
from relocate.formats.plumbing.source import Source
from relocate.formats.plumbing.times import DAY_US, SECOND_US

_EVENT_FIELDS = (
    *("year", "month", "day", "hour", "minute", "second", "latitude", "longitude", "depth_km", "magnitude"),
    *("horizontal_error_km", "depth_error_km", "rms_s", "event_id"),
)
#: Any line of many numbers is a title, so that the picks under a damaged one do not join the event before it.
_EVENT = r"^\s*#\s*\d|(\s+[-+.\d]+){8}"
_EVENT_LINE = re.compile(rf"\s*#\s*\d{{2,4}}(\s+\d\d?){{4}}(\s+{NUMBER}){{4}}")


def recognise(source: Source) -> bool:
    return any(_EVENT_LINE.match(line) for line in source.head[:100])


def read(source: Source) -> Iterator[Chunk]:
    return converted(source, _chunk, whole_events(source, _EVENT))


def _chunk(source: Source, lines: Lines) -> Chunk:
    titles = lines[lines.matching(_EVENT)]
    fields = Fields.words(source, titles, _EVENT_FIELDS, ignore="#")
    fields.refuse(fields.given("surplus"), f"has more than the {len(_EVENT_FIELDS)} fields of an event")
    origins = fields.table(
        event_line=titles.numbers,
        prime=np.ones(len(titles), bool),
        time=fields.time_from_parts(),
        **fields.position(),
        **fields.numbers("depth_km", "magnitude"),
        **fields.uncertainties("depth_error_km", "rms_s"),
    )
    return Chunk(
        events=pa.table({"event_id": fields.text("event_id"), "line": titles.numbers}),
        origins=origins,
        magnitudes=origins.select(["event_line", "magnitude", "line"]).drop_null(),
        picks=_picks(source, lines[~lines.matching(f"{IDLE}|{_EVENT}")], titles.numbers, origins),
    )


def _picks(source: Source, lines: Lines, starts: np.ndarray, origins: pa.Table) -> pa.Table:
    fields = Fields.words(source, lines, ("station", "travel_time_s", "weight", "phase"))
    event_line = event_lines(lines, starts)
    travel_us = fields.number("travel_time_s", required=True) * SECOND_US
    plausible = np.abs(travel_us) < DAY_US
    fields.refuse_value(~plausible, "travel_time_s", "is longer than a day")
    origin_us, dated = origin_times(origins, event_line)
    fields.refuse(~dated, "its event has no readable origin to count the travel time from")
    return fields.table(
        event_line=event_line,
        station=fields.text("station"),
        time=timestamps(origin_us + np.rint(np.where(plausible, travel_us, 0)).astype(np.int64), dated),
        weight=np.abs(fields.number("weight", required=True)),
        phase=fields.text("phase", required=True),
    )
