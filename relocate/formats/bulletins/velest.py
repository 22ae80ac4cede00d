"""VELEST's `.cnv`: an origin, then lines of up to six readings, each a station, wave, class and travel time."""

from __future__ import annotations

import re
from collections.abc import Iterator

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from relocate.formats.plumbing import cards
from relocate.formats.plumbing.blocks import converted, whole_events
from relocate.formats.plumbing.chunk import Chunk, event_lines, origin_times
from relocate.formats.plumbing.fields import Fields, timestamps
from relocate.formats.plumbing.lines import Lines, matches
from relocate.formats.plumbing.source import Source
from relocate.formats.plumbing.times import SECOND_US

#: Each quality class has this many times less weight than the one before it.
CLASS_RATIO = 4
_DECIMAL = r"-?\d*[.,]\d+"
_ORIGIN = (
    r"(?i)^(?P<year>\d{4}|[ \d]?\d)(?P<month>[ \d]\d)(?P<day>[ \d]\d) (?P<hour>[ \d]\d) ?(?P<minute>[ \d]\d)"
    rf" *(?P<second>{_DECIMAL}) *(?P<latitude>{_DECIMAL})(?P<north>[NS]) *(?P<longitude>{_DECIMAL})(?P<east>[EW])"
    rf" *(?P<depth_km>{_DECIMAL})(?: *(?P<magnitude>{_DECIMAL}))?(?:.*EVID: *(?P<event_id>\S+))?"
)
#: A damaged origin still starts an event, so that its readings do not join the one before.
_TITLE = r"(?i)^[ \d]{6,8} [ \d]{4}|\d[NS] +-?\d+\.\d+[EW]"
_IDLE = r"^\s*($|#|9999\s*$)"
#: A station has four columns, or more in some versions of the program.
_READINGS = [re.compile(rf"(.{{{width}}})([PSMpsm-])([ \d])([ \d-]{{2}}[ \d.-][\d.]{{3}})") for width in (4, 5, 6, 8)]
#: The layout with one reading on each line, in which the fields stand apart.
_ONE_READING = re.compile(rf"\s*(\S+)\s+([PSMpsm-])\s+(\d)\s+({_DECIMAL})\s*")
_PHASES = {"P": "P", "S": "S", "M": "PmP", "-": "S-P"}


def recognise(source: Source) -> bool:
    return any(re.match(_ORIGIN, line) for line in source.head[:20])


def read(source: Source) -> Iterator[Chunk]:
    return converted(source, _chunk, whole_events(source, _TITLE))


def _chunk(source: Source, lines: Lines) -> Chunk:
    is_title = lines.matching(_TITLE) | lines.matching(_ORIGIN)
    starts = lines.numbers[is_title]
    fields = Fields.parts(
        source, lines[is_title], _ORIGIN, "an origin such as `210304 0506 10.00 42.0000N  13.0000E   6.00`"
    )
    place = fields.position()
    origins = fields.table(
        event_line=starts,
        prime=np.ones(len(starts), bool),
        time=fields.time_past_minute(fields.number("second"), cards.full_year(fields.number("year"))),
        latitude=np.where(matches(fields.text("north"), "[Ss]"), -1, 1) * place["latitude"],
        longitude=np.where(matches(fields.text("east"), "[Ww]"), -1, 1) * place["longitude"],
        **fields.numbers("depth_km", "magnitude"),
    )
    return Chunk(
        events=pa.table({"event_id": fields.text("event_id"), "line": starts}),
        origins=origins,
        magnitudes=origins.select(["event_line", "magnitude", "line"]).filter(pc.field("magnitude") != 0),
        picks=_picks(source, lines[~is_title & ~lines.matching(_IDLE)], starts, origins),
    )


def _split(line: str) -> list[tuple[str, ...]]:
    """The readings of a line, or none if it is not made of them."""
    for pattern in _READINGS:
        found = pattern.findall(line)
        if "".join(map("".join, found)) == line.rstrip():
            return found
    return [one.groups()] if (one := _ONE_READING.fullmatch(line)) else []


def _picks(source: Source, lines: Lines, starts: np.ndarray, origins: pa.Table) -> pa.Table:
    dated = origin_times(origins, event_lines(lines, starts))[1]
    source.reject_all(lines[~dated], "its event has no readable origin to count the travel times from")
    lines = lines[dated]
    readings = [_split(line) for line in lines.text.to_pylist()]
    counts = np.array([len(found) for found in readings], int)
    source.reject_all(lines[counts == 0], "expected readings of 12 columns each, such as `ABCDP0  1.23`")
    lines = lines[np.repeat(np.arange(len(lines)), counts)]
    columns = {
        name: pa.array([reading[place].strip() or None for found in readings for reading in found], pa.string())
        for place, name in enumerate(("station", "wave", "class", "travel_time_s"))
    }
    fields = Fields(source, lines, columns)
    event_line = event_lines(lines, starts)
    travel_us = np.rint(np.nan_to_num(fields.number("travel_time_s", required=True)) * SECOND_US).astype(np.int64)
    quality = np.nan_to_num(fields.number("class"))
    is_interval = matches(fields.text("wave"), "-")
    if is_interval.any():
        source.note("S-P intervals are kept as readings without a time, and are not used")
    return fields.table(
        event_line=event_line,
        station=fields.text("station", required=True),
        phase=pa.array([_PHASES[wave.upper()] for wave in fields.text("wave").to_pylist()], pa.string()),
        time=timestamps(origin_times(origins, event_line)[0] + travel_us, ~is_interval),
        weight=np.where(quality < cards.UNUSED_CODE, CLASS_RATIO**-quality, 0),
    )
