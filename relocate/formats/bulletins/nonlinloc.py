"""NonLinLoc's observations (`NLLOC_OBS`), and its results (`.hyp`), which repeat them under each hypocentre."""

from __future__ import annotations

import re
from collections.abc import Iterator

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from relocate.catalog.schemas import REJECTED
from relocate.formats.plumbing import cards, times
from relocate.formats.plumbing.blocks import converted, whole_events
from relocate.formats.plumbing.chunk import Chunk, ellipse_scale, event_lines, joined
from relocate.formats.plumbing.fields import Fields, timestamps
from relocate.formats.plumbing.lines import Lines, mask, matches
from relocate.formats.plumbing.source import Source
from relocate.geodesy import KM_PER_DEGREE

_OBSERVED = (
    *("station", "instrument", "channel", "onset", "phase", "polarity", "date", "hour_minute", "second"),
    *("error_type", "time_error_s", "coda", "amplitude", "period_s", "weight"),
)
_COMPUTED = ("travel_time", "residual_s", "used_weight", "x", "y", "z", "distance", "azimuth_deg")
_HYPOCENTRE = ("key", "OT", "year", "month", "day", "hour", "minute", "second", "Lat", "latitude", "Long", "longitude")
_OBSERVATION = r"^\s*(\S+\s+){6}\d{8}\s+\d{1,4}\s+\S+\s+[A-Za-z*]"
_BLANK = r"^\s*$"
_IDLE = r"^\s*($|[#!])"
_RESULT = r'(?i)^\s*NLLOC\s+"'
_WITHDRAWN = r'(?i)^\s*NLLOC\s+"[^"]*"\s+"(?:REJECTED|ABORTED|IGNORED)"\s*"?(?P<comment>[^"]*)'
_PUBLIC_ID = r"(?i)^\s*PUBLIC_ID\s"
#: That of NonLinLoc's ellipse, at which chi-square is 2.30.
_CONFIDENCE_PERCENT = 100 * (1 - np.exp(-2.30 / 2))


def recognise(source: Source) -> bool:
    return any(re.match(_RESULT, line) or re.match(_OBSERVATION, line) for line in source.head[:100])


def read(source: Source) -> Iterator[Chunk]:
    if not any(re.match(_RESULT, line) for line in source.head):
        yield from converted(source, _observations, whole_events(source, _BLANK))
        return
    finished = True
    blocks = filter(len, (block[~block.matching(_IDLE)] for block in whole_events(source, _RESULT)))
    for chunk, last in converted(source, lambda own, lines: (_results(own, lines), lines[-1:]), blocks):
        yield chunk
        finished = last.matching(r"(?i)^\s*END_NLLOC")[0]
    if not finished:
        source.note("the last event has no END_NLLOC line, so the file may be incomplete")


def _observations(source: Source, block: Lines) -> Chunk:
    wanted = ~block.matching(_IDLE)
    lines = block[wanted]
    after_blank = np.diff(np.cumsum(block.matching(_BLANK))[wanted], prepend=-1) > 0
    is_id = lines.matching(_PUBLIC_ID)
    starts = lines.numbers[after_blank | is_id]
    return Chunk(events=_events(lines, starts), picks=_picks(source, lines[~is_id], starts, np.nan))


def _results(source: Source, lines: Lines) -> Chunk:
    # After an end, any line opens an event, so that a damaged first line does not merge two.
    ends = lines.matching(r"(?i)^\s*END_NLLOC")
    starts = lines.numbers[lines.matching(_RESULT) | np.append(True, ends[:-1])]
    heads, tails = (lines.numbers[lines.matching(mark)] for mark in (r"(?i)^\s*PHASE\s+ID", r"(?i)^\s*(END_|NLLOC\s)"))
    picks = lines[(event_lines(lines, heads) > event_lines(lines, tails)) | lines.matching(_OBSERVATION)]
    picks = picks[~np.isin(picks.numbers, heads)]

    def events_on(grid: str) -> np.ndarray:
        return event_lines(lines[lines.matching(rf"(?i)^\s*TRANSFORM\s+{grid}")], starts)

    per_degree = np.where(np.isin(event_lines(picks, starts), events_on("GLOBAL")), 1, KM_PER_DEGREE)
    return Chunk(
        events=_events(lines, starts),
        origins=_origins(source, lines, starts, events_on("NONE")),
        picks=_picks(source, picks, starts, per_degree),
    )


def _events(lines: Lines, starts: np.ndarray) -> pa.Table:
    ids = lines[lines.matching(_PUBLIC_ID) & ~lines.matching(r"\sNone\s*$")]
    last_part = pc.struct_field(pc.extract_regex(ids.text, r"\s\S*?(?P<id>[^\s/=]+)\s*$"), "id")
    return pa.table(
        {**joined(pa.table({"event_line": event_lines(ids, starts), "event_id": last_part}), starts)} | {"line": starts}
    )


def _labelled(source: Source, lines: Lines, starts: np.ndarray, key: str, **labels: str) -> pa.Table:
    """The positive numbers that follow the labels, in the lines that start with `key`."""
    lines = lines[lines.matching(rf"(?i)^\s*{key}\s")]
    columns = {
        name: pc.struct_field(pc.extract_regex(lines.text, rf"(?i)\s{label}\s+(?P<value>\S+)"), "value")
        for name, label in labels.items()
    }
    fields = Fields(source, lines, columns)
    values = {name: np.where(found >= 0, found, np.nan) for name, found in fields.numbers(*labels).items()}
    return fields.table(event_line=event_lines(lines, starts), **values)


def _origins(source: Source, lines: Lines, starts: np.ndarray, on_plain_grid: np.ndarray) -> pa.Table:
    """Without a map projection, what NonLinLoc calls latitude and longitude are kilometres, and are left out."""
    found = lines[lines.matching(r"(?i)^\s*GEOGRAPHIC\s")]
    event_line = event_lines(found, starts)
    fields = Fields.words(source, found, (*_HYPOCENTRE, "Depth", "depth_km"))
    fields.refuse_cut()
    for name in ("latitude", "longitude"):
        fields.columns[name] = pc.if_else(np.isin(event_line, on_plain_grid), None, fields.text(name))
    quality = _labelled(source, lines, starts, "QUALITY", rms_s="RMS", gap_deg="Gap")
    axes = {"smaj_km": "maxHorUnc", "smin_km": "minHorUnc"}
    ellipse = joined(
        _labelled(source, lines, starts, "QML_OriginUncertainty", **axes, strike_deg="azMaxHorUnc"), event_line
    )
    verdicts = Fields.parts(source, lines[lines.matching(_WITHDRAWN)], _WITHDRAWN, "")
    status = pa.array([REJECTED] * len(verdicts.lines), pa.string())
    withdrawn = verdicts.table(
        event_line=event_lines(verdicts.lines, starts), status=status, **verdicts.texts("comment")
    )
    return fields.table(
        event_line=event_line,
        time=fields.time_from_parts(),
        confidence_percent=np.full(len(found), _CONFIDENCE_PERCENT),
        **joined(withdrawn, event_line),
        **fields.position(required=False),
        **fields.numbers("depth_km"),
        **joined(quality, event_line),
        **ellipse | {name: pc.multiply(ellipse[name], float(ellipse_scale(_CONFIDENCE_PERCENT))) for name in axes},
    )


def _picks(source: Source, lines: Lines, starts: np.ndarray, per_degree: np.ndarray | float) -> pa.Table:
    """An observation, then in a result `>` and what was computed for it. Seconds count from the minute, past 60 too."""
    halves = pc.extract_regex(lines.text, r"^(?P<observed>.*?)(?:\s>\s(?P<computed>.*))?$")
    observed, computed = (
        Fields.words(source, Lines(lines.numbers, pc.struct_field(halves, half)), names).columns
        for half, names in (("observed", _OBSERVED), ("computed", _COMPUTED))
    )
    fields = Fields(source, lines, observed | computed)
    fields.refuse(mask(observed["time_error_s"].is_null()), "has fewer than the 11 fields up to the time error")
    if source.ends_mid_line:
        fields.refuse_cut(np.where(fields.given("coda"), 0, np.inf))
    date, clock, second = (fields.number(name, required=True) for name in ("date", "hour_minute", "second"))
    minute_us, valid = times.from_parts(date // 10_000, date // 100 % 100, date % 100, *np.divmod(clock, 100), 0 * date)
    valid &= np.abs(second) < 86_400
    fields.refuse(~valid, "the date or time is not valid")
    distance = fields.number("distance")
    is_code = matches(fields.text("error_type"), "(?i)^QUAL$")
    stated = fields.number("time_error_s")
    weight = np.abs(fields.number("weight"))
    return fields.table(
        event_line=event_lines(lines, starts),
        station=fields.text("station"),
        time=timestamps(minute_us + np.rint(np.where(valid, second, 0) * times.SECOND_US).astype(np.int64), valid),
        weight=np.where(is_code, cards.weight_of_code(stated) * np.nan_to_num(weight, nan=1), weight),
        time_error_s=np.where(~is_code & (stated > 0), stated, np.nan),
        distance_deg=np.where(distance > 0, distance / per_degree, np.nan),
        **fields.uncertainties("period_s"),
        **fields.numbers("residual_s", "azimuth_deg"),
        **{
            name: pc.if_else(matches(text, r"^\?+$"), None, text)
            for name, text in fields.texts("phase", "channel", "onset", "polarity").items()
        },
    )
