"""PAL's phase files: a line of time, latitude, longitude, depth and magnitude, then one for each station's P and S."""

from __future__ import annotations

import re
from collections.abc import Iterator

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from relocate.formats.plumbing.blocks import converted, whole_events
from relocate.formats.plumbing.chunk import Chunk, event_lines
from relocate.formats.plumbing.fields import Fields
from relocate.formats.plumbing.lines import IDLE, Lines, matches
from relocate.formats.plumbing.source import Source

_DATED = r"\d{4}-\d\d-\d\dT"
_TITLE = rf"^\s*{_DATED}"
_ORIGIN = r"^(?P<time>[^,]+),(?P<latitude>[^,]+),(?P<longitude>[^,]+),(?P<depth_km>[^,]+)(?:,(?P<magnitude>[^,]*))?"
_READINGS = r"^(?P<station>[^,]+),(?P<P>[^,]*),(?P<S>[^,]*)"


def recognise(source: Source) -> bool:
    lines = source.first_data_lines()
    is_origin = bool(lines) and re.match(_TITLE, lines[0]) and re.match(_ORIGIN, lines[0])
    return bool(is_origin) and any(re.match(rf"\w{{1,8}}\.[\w.]{{1,20}},({_DATED}|-1,)", line) for line in lines)


def read(source: Source) -> Iterator[Chunk]:
    return converted(source, _chunk, whole_events(source, _TITLE))


def _chunk(source: Source, lines: Lines) -> Chunk:
    is_title = lines.matching(_TITLE)
    starts = lines.numbers[is_title]
    fields = Fields.parts(source, lines[is_title], _ORIGIN, "time, latitude, longitude, depth and magnitude")
    origins = fields.table(
        event_line=starts,
        time=fields.time("time", required=True),
        **fields.position(),
        **fields.numbers("depth_km", "magnitude"),
    )
    fields = Fields.parts(source, lines[~is_title & ~lines.matching(IDLE)], _READINGS, "a station, its P and its S")
    for wave in "PS":
        fields.columns[wave] = pc.if_else(matches(fields.text(wave), "^-1$"), None, fields.text(wave))
    times = {wave: fields.time(wave) for wave in "PS"}
    shared = {"event_line": event_lines(fields.lines, starts), "station": fields.text("station", required=True)}
    picks = pa.concat_tables(
        fields.table(**shared, phase=pa.array([wave] * len(time), pa.string()), time=time)
        for wave, time in times.items()
    )
    return Chunk(
        events=pa.table({"event_id": pa.nulls(len(starts), pa.string()), "line": np.asarray(starts)}),
        origins=origins,
        magnitudes=origins.select(["event_line", "magnitude", "line"]).drop_null(),
        picks=picks.filter(picks["time"].is_valid()).sort_by("line"),
    )
