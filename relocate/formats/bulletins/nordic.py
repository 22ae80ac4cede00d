"""SEISAN's Nordic format, old and new: a line's type is in column 80, and a blank line ends an event."""

from __future__ import annotations

import re
from collections.abc import Iterator

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from relocate.catalog.spill import combined
from relocate.formats.plumbing import times
from relocate.formats.plumbing.blocks import converted, whole_events
from relocate.formats.plumbing.cards import DIFFERENCE_CODE
from relocate.formats.plumbing.chunk import Chunk, event_lines, joined, origin_times
from relocate.formats.plumbing.fields import Fields, timestamps, trimmed
from relocate.formats.plumbing.lines import Lines, matches
from relocate.formats.plumbing.source import Source
from relocate.geodesy import KM_PER_DEGREE

_MINUTE = {"year": (2, 5), "month": (7, 8), "day": (9, 10), "hour": (12, 13), "minute": (14, 15)}
_ORIGIN = _MINUTE | {
    "second": (17, 20),
    "event_type": (23, 23),
    "latitude": (24, 30),
    "longitude": (31, 38),
    "depth_km": (39, 43),
    "depth_flag": (44, 44),
    "author": (46, 48),
    "n_stations": (49, 51),
    "rms_s": (52, 55),
}
_MAGNITUDE_COLUMNS = (56, 64, 72)
_MAGNITUDE_TYPES = {"L": "ML", "b": "mb", "B": "mB", "s": "Ms", "S": "MS", "W": "Mw", "G": "MbLg", "C": "Mc"}
_PRECISE = _MINUTE | {"second": (17, 22), "latitude": (24, 32), "longitude": (34, 43), "depth_km": (45, 52)}
_ERRORS = {"gap_deg": (6, 8), "time_error_s": (15, 20), "depth_error_km": (39, 43)}
_PHASE = {"station": (2, 6), "residual_s": (64, 68), "distance_km": (71, 75), "azimuth_deg": (77, 79)}
_OLD_PHASE = _PHASE | {
    "channel": (7, 8),
    "long_name_weight": (9, 9),
    "onset": (10, 10),
    "long_name": (11, 18),
    "phase": (11, 14),
    "weight": (15, 15),
    "polarity": (17, 17),
    "hour": (19, 20),
    "minute": (21, 22),
    "second": (23, 29),
    "duration_s": (30, 33),
    "amplitude_nm": (34, 40),
    "period_s": (41, 45),
    "backazimuth_deg": (47, 51),
    "velocity_km_s": (52, 56),
}
_NEW_PHASE = _PHASE | {
    "channel": (7, 9),
    "network": (11, 12),
    "location": (13, 14),
    "onset": (16, 16),
    "phase": (17, 24),
    "weight": (25, 25),
    "hour": (27, 28),
    "minute": (29, 30),
    "second": (31, 37),
    "first": (38, 44),
    "last": (45, 50),
    "author": (52, 54),
}
_DATED = r"(?i)^ [ \d]{2}\d\d [ \d]\d[ \d]\d.[ \d]{3}\d [ \d]{2}[ .\d]{2}.[ LRD]"
_HEADER = r"(?i)^ STAT (SP IPHASW|COM NTLO)"
_OLD_TIME = r"^.{18}[ \d]{3}\d"
_NEW_TIME = r"^.{26}[ \d]{3}\d"
#: Types of line that hold nothing for the catalog: felt reports, comments, waveform files, mechanisms and the like.
_PASSED_OVER = r"(?i)^.{79}[23567ABCDEFGHIMPS]\s*$"


def recognise(source: Source) -> bool:
    return any(_is_origin(line) or re.match(_HEADER, line) for line in source.head[:100])


def _is_origin(line: str) -> bool:
    return line[79:].strip() == "1" and re.match(_DATED, line) is not None


def read(source: Source) -> Iterator[Chunk]:
    written = [line for line in source.head if line.strip()]
    compact = all(map(_is_origin, written[:-1])) and all(line.strip() for line in source.head[: len(written)])
    finished = True
    blocks = whole_events(source, _DATED if compact else r"^\s*$")
    for chunk, last in converted(source, lambda own, lines: (_chunk(own, lines, compact), lines[-1:]), blocks):
        yield chunk
        finished = compact or last.matching(r"^\s*$")[0]
    if not finished:
        source.note("the last event has no blank line after it, so the file may be incomplete")


def _chunk(source: Source, block: Lines, compact: bool) -> Chunk:
    """In a `compact` file, each line is an event."""
    written = ~block.matching(r"^\s*($|#)")
    lines = block[written]
    after_blank = np.diff(np.cumsum(block.matching(r"^\s*$"))[written], prepend=-1) > 0
    is_origin = lines.matching(r"^.{79}1\s*$") | (lines.matching(_DATED) & ~lines.matching(r"^.{79}\S"))
    is_pick = ~is_origin & ~lines.matching(_PASSED_OVER) & ~lines.matching(_HEADER)
    # An origin right after readings starts an event too: files were joined without the blank line.
    opens = after_blank | (is_origin & (np.append(False, is_pick[:-1]) | compact))
    starts = lines.numbers[opens]

    origins, magnitudes = _origins(source, lines[is_origin], starts)
    origins = _refined(source, origins, lines, starts)
    titles: dict[str, pa.Array] = {}
    for name, pattern in (
        ("event_id", r"(?i)^.{57}ID:(?P<text>\S{1,14}).*I\s*$"),
        ("region", r"(?i)^ LOCALITY:(?P<text>.{69})3"),
    ):
        found = lines[lines.matching(pattern)]
        text = pc.utf8_trim_whitespace(pc.struct_field(pc.extract_regex(found.text, pattern), "text"))
        titles |= joined(pa.table({"event_line": event_lines(found, starts), name: text}), starts)

    picks = lines[is_pick]
    new_headers = event_lines(lines[lines.matching(r"(?i)^ STAT COM")], starts)
    is_new = ~picks.matching(_OLD_TIME) & (picks.matching(_NEW_TIME) | np.isin(event_lines(picks, starts), new_headers))
    old = _old_picks(source, picks[~is_new], starts, origins)
    new = _new_picks(source, picks[is_new], starts, origins)
    return Chunk(
        events=pa.table({**titles, "event_type": joined(origins, starts)["event_type"], "line": starts}),
        origins=origins,
        magnitudes=magnitudes,
        picks=combined([old, new]).sort_by("line"),
    )


def _origins(source: Source, lines: Lines, starts: np.ndarray) -> tuple[pa.Table, pa.Table]:
    """An event's first line is its prime origin. A later one without coordinates only carries more magnitudes."""
    layout = dict(_ORIGIN)
    for first in _MAGNITUDE_COLUMNS:
        layout |= {f"magnitude at column {first}": (first, first + 3), f"type {first}": (first + 4, first + 4)}
        layout |= {f"author {first}": (first + 5, first + 7)}
    fields = Fields.fixed(source, lines, layout)
    fields.refuse_cut(_ORIGIN["depth_km"][1])
    fields.columns["second"] = fields.text("second").fill_null("0")
    fields.columns["year"] = pc.replace_substring_regex(fields.text("year"), r"^(\d\d)$", r"19\1")
    sizes = {first: fields.number(f"magnitude at column {first}") for first in _MAGNITUDE_COLUMNS}
    event_line = event_lines(lines, starts)
    origins = fields.table(
        event_line=event_line,
        prime=lines.numbers == event_line,
        time=fields.time_from_parts(),
        **fields.position(required=False),
        **fields.numbers("depth_km", "rms_s"),
        **fields.texts("author", "event_type"),
        depth_fixed=matches(fields.text("depth_flag"), "[fF]"),
        n_stations=fields.count("n_stations"),
    )
    magnitudes = pa.concat_tables(
        fields.table(
            event_line=event_line,
            magnitude=size,
            magnitude_type=pa.array(
                [_MAGNITUDE_TYPES.get(letter, letter) for letter in fields.text(f"type {first}").to_pylist()],
                pa.string(),
            ),
            author=fields.text(f"author {first}"),
        )
        for first, size in sizes.items()
    )
    return (
        origins.filter(pc.or_(origins["prime"], origins["latitude"].is_valid())),
        magnitudes.filter(magnitudes["magnitude"].is_valid()).sort_by("line"),
    )


def _refined(source: Source, origins: pa.Table, lines: Lines, starts: np.ndarray) -> pa.Table:
    """Prime origins, with the further digits of their event's first H line and the errors of its first E line."""
    precise = Fields.fixed(source, lines[lines.matching(r"(?i)^.{79}H")], _PRECISE)
    errors = Fields.fixed(source, lines[lines.matching(r"(?i)^ GAP=.{74}E")], _ERRORS)
    details = (
        precise.table(
            event_line=event_lines(precise.lines, starts),
            time=precise.time_from_parts(),
            **precise.position(required=False),
            **precise.numbers("depth_km"),
        ),
        errors.table(
            event_line=event_lines(errors.lines, starts),
            **errors.numbers("gap_deg"),
            **errors.uncertainties("time_error_s", "depth_error_km"),
        ),
    )
    columns = dict(zip(origins.column_names, origins.columns, strict=True))
    for table in details:
        for name, values in joined(table, origins["line"].to_numpy()).items():
            columns[name] = pc.coalesce(values, columns[name]) if name in columns else values
    return pa.table(columns)


def _old_picks(source: Source, lines: Lines, starts: np.ndarray, origins: pa.Table) -> pa.Table:
    fields = Fields.fixed(source, lines, _OLD_PHASE)
    fields.refuse_cut(_OLD_PHASE["second"][1] - 1)
    fields.columns["duration_s"] = pc.if_else(lines.matching(r"^.{28} [ \d]{3}\d"), fields.text("duration_s"), None)
    # An amplitude may run one column over, where the period has a blank.
    wide = lines.matching(r"^.{39}[\d.][\d.]( |$)")
    for name, (first, last) in (("amplitude_nm", (34, 41)), ("period_s", (42, 46))) if wide.any() else ():
        fields.columns[name] = pc.if_else(
            wide, trimmed(pc.utf8_slice_codeunits(lines.text, first - 1, last)), fields.text(name)
        )
    long = matches(fields.text("weight"), r"\D") | matches(fields.text("long_name"), r"^\w{4,}$") & fields.given(
        "long_name_weight"
    )
    for name, other in (("phase", "long_name"), ("weight", "long_name_weight"), ("polarity", "none")):
        fields.columns[name] = pc.if_else(long, fields.text(other), fields.text(name))
    return _picks(fields, starts, origins)


def _new_picks(source: Source, lines: Lines, starts: np.ndarray, origins: pa.Table) -> pa.Table:
    """What the two parameters of a line mean depends on its phase."""
    fields = Fields.fixed(source, lines, _NEW_PHASE)
    fields.refuse_cut(_NEW_PHASE["second"][1])
    direction, amplitude = (matches(fields.text("phase"), pattern) for pattern in ("(?i)^BAZ", "(?i)^(I?A|IV)"))
    for name, parameter, applies in (
        ("backazimuth_deg", "first", direction),
        ("velocity_km_s", "last", direction),
        ("amplitude_nm", "first", amplitude),
        ("period_s", "last", amplitude),
        ("duration_s", "first", matches(fields.text("phase"), "(?i)^END")),
        ("polarity", "first", matches(fields.text("first"), r"^\D$")),
        ("residual_s", "residual_s", ~direction & ~amplitude),
    ):
        fields.columns[name] = pc.if_else(applies, fields.text(parameter), None)
    picks = _picks(fields, starts, origins)
    return _with_directions(picks) if direction.any() else picks


def _with_directions(picks: pa.Table) -> pa.Table:
    """Give the back azimuth and slowness of a `BAZ-Pn` line to its station's Pn as well."""
    rows = picks.select(["event_line", "station", "phase", "backazimuth_deg", "slowness_s_deg"]).to_pandas()
    keys = [rows.event_line, rows.station, rows.phase.str.replace(r"(?i)^BAZ-", "", regex=True).fillna("")]
    for name in ("backazimuth_deg", "slowness_s_deg"):
        shared = rows[name].fillna(rows[name].groupby(keys).transform("first"))
        picks = picks.set_column(picks.column_names.index(name), name, pa.array(shared, from_pandas=True))
    return picks


def _picks(fields: Fields, starts: np.ndarray, origins: pa.Table) -> pa.Table:
    """Hours run on to 48, and seconds past 60; blank seconds are 0. Weight codes 0 to 4 mean full weight to none."""
    event_line = event_lines(fields.lines, starts)
    clock = np.array([fields.number(name) for name in ("hour", "minute", "second")])
    timed = ~np.isnan(clock[2]) | (~np.isnan(clock[1]) & fields.given("phase") & (np.nansum(clock, axis=0) > 0))
    hour, minute, second = np.nan_to_num(clock)
    valid = (clock[1] >= 0) & (hour >= 0) & (hour <= 48) & (minute <= 60) & (second >= 0) & (second < 1000)
    fields.refuse(timed & ~valid, "the time is not valid")
    fields.refuse(~timed & ~fields.given("phase") & ~fields.given("amplitude_nm"), "is not a reading")
    fields.refuse(fields.lines.matching(r"^\S|^.{79}[^ 4]"), "is not a Nordic line")
    origin_us, dated = origin_times(origins, event_line)
    fields.refuse(timed & ~dated, "its event has no readable origin to take the date from")
    clock_us = np.rint(np.where(valid, hour * 3600 + minute * 60 + second, 0) * times.SECOND_US).astype(np.int64)
    code = np.nan_to_num(fields.number("weight"))
    velocity = fields.number("velocity_km_s")
    return fields.table(
        event_line=event_line,
        station=fields.text("station", required=True),
        time=timestamps(times.on_day_of(origin_us, clock_us), timed),
        weight=np.where(code == DIFFERENCE_CODE, 1, np.maximum(1 - code / 4, 0)),
        flagged=code == DIFFERENCE_CODE,
        distance_deg=fields.number("distance_km") / KM_PER_DEGREE,
        slowness_s_deg=KM_PER_DEGREE / np.where(velocity > 0, velocity, np.nan),
        **fields.numbers("azimuth_deg", "residual_s", "backazimuth_deg", "amplitude_nm", "period_s", "duration_s"),
        **fields.texts("phase", "onset", "polarity", "network", "location", "channel", "author"),
    )
