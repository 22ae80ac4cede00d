"""Dates and times as people write them, to microseconds since 1970 in UTC.

Hour 24 and second 60 carry over. A time without a zone is UTC. Each function returns the microseconds and whether
each value is valid.
"""

from __future__ import annotations

import re

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from relocate.formats.plumbing.lines import mask, matches

SECOND_US = 1_000_000
HOUR_US = 3600 * SECOND_US
DAY_US = 24 * HOUR_US

Parsed = tuple[np.ndarray, np.ndarray]

_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_CLOCK = r"(?P<hour>\d{1,2}): ?(?P<minute>\d{1,2})(?:: ?(?P<second>\d{1,2}(?:[.,]\d*)?))?"
_ZONE = r" *(?P<half>[AP]M)? *(?:Z|UTC|GMT|UT)? *(?:(?P<sign>[+-])(?P<zone_hour>\d\d?):?(?P<zone_minute>\d\d)?)?"
_YEAR_FIRST = rf"(?i)^(?P<year>\d{{4}})[-/.](?P<month>\d\d?)[-/.](?P<day>\d\d?)(?:(?:T|_|,? +){_CLOCK})?{_ZONE}$"
_YEAR_LAST = r"^(\d\d?)([-/.])(\d\d?)[-/.](\d{4})"
_COMPACT = r"(?i)^(\d{4})(\d\d)(\d\d)[T _]?(\d\d):?(\d\d):?(\d\d)"
#: Seconds since 1970, from 1973 on, or milli-, micro- or nanoseconds from 2001 on. Smaller numbers may be travel times.
_EPOCH = r"^([1-9]\d{8}|[1-3]\d{9}|1\d{12}|1\d{15}|1\d{18})([.,]\d*)?$|^\d\.\d{9,}[eE]\+?0?[89]$"
_WEEKDAY = r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,? )?"
_NAMED_MONTHS = [
    re.compile(_WEEKDAY + pattern + r"(?P<year>\d{4})(?: at)?(?P<rest>.*)", re.IGNORECASE)
    for pattern in (
        r"(?P<day>\d\d?)(?:st|nd|rd|th|\.)?[- /]?(?P<month>[a-z]{3})[a-z]*[.,]?[- /]?",
        r"(?P<month>[a-z]{3})[a-z]*\.? +(?P<day>\d\d?)(?:st|nd|rd|th)?,? ",
    )
]


def dates(year: np.ndarray, month: np.ndarray, day: np.ndarray) -> Parsed:
    valid = _whole(year, 1000, 2999) & _whole(month, 1, 12) & _whole(day, 1, 31)
    months = np.where(valid, (year - 1970) * 12 + month - 1, 0).astype(np.int64).astype("datetime64[M]")
    days = months.astype("datetime64[D]") + np.where(valid, day - 1, 0).astype(np.int64)
    return days.astype(np.int64) * DAY_US, valid & (days.astype("datetime64[M]") == months)


def clocks(hour: np.ndarray, minute: np.ndarray, second: np.ndarray) -> Parsed:
    valid = _whole(hour, 0, 24) & _whole(minute, 0, 59) & (second >= 0) & (second < 61)
    return np.rint(np.where(valid, hour * 3600 + minute * 60 + second, 0) * SECOND_US).astype(np.int64), valid


def from_parts(*parts: np.ndarray) -> Parsed:
    """From year, month, day, hour, minute and second."""
    date_us, good_date = dates(*parts[:3])
    clock_us, good_clock = clocks(*parts[3:])
    return date_us + clock_us, good_date & good_clock


def parse_clocks(text: pa.Array) -> Parsed:
    """Times of day, as `hh:mm` with or without seconds."""
    parts = pc.extract_regex(text, f"^{_CLOCK}$")
    return clocks(_part(parts, "hour"), _part(parts, "minute"), _part(parts, "second", 0))


def on_day_of(origin_us: np.ndarray, clock_us: np.ndarray) -> np.ndarray:
    """Date the times of day of readings: each lies in the 24 hours that start six hours before its origin."""
    earliest_us = origin_us - 6 * HOUR_US
    return earliest_us + (clock_us - earliest_us) % DAY_US


def parse_times(text: pa.Array, need_seconds: bool = True, date_order: str | None = None) -> Parsed:
    """ISO 8601 and its usual relatives, or time since 1970. Without `need_seconds`, a date alone will do."""
    if text.null_count == len(text):
        return np.zeros(len(text), np.int64), np.zeros(len(text), bool)
    if (pc.min(pc.binary_length(text)).as_py() or 0) >= len("1970-01-01T00:00:00") and (plain := _plain_iso(text)):
        return plain
    if need_seconds and (counted := matches(text, _EPOCH)).any():
        time_us, valid = parse_times(pc.if_else(counted, None, text), need_seconds, date_order)
        count = pc.replace_substring(text.filter(counted), ",", ".").cast(pa.float64()).to_numpy()
        thousands = np.maximum(np.floor(np.log10(count) - 8) // 3, 0)
        time_us = time_us.copy()
        time_us[counted] = np.rint(count * (SECOND_US / 1000**thousands))
        return time_us, valid | counted
    parts = pc.extract_regex(text, _YEAR_FIRST)
    if parts.null_count > text.null_count:
        parts = pc.extract_regex(_year_first(text, mask(parts.is_null()), date_order), _YEAR_FIRST)
    absent = np.nan if need_seconds else 0
    hour = _part(parts, "hour", absent)
    half = pc.struct_field(parts, "half")
    hour = np.where(matches(half, "."), np.where(hour <= 12, hour % 12 + 12 * matches(half, "[pP]"), np.nan), hour)
    time_us, valid = from_parts(
        *(_part(parts, name) for name in ("year", "month", "day")),
        hour,
        *(_part(parts, name, absent) for name in ("minute", "second")),
    )
    zone_hour = _part(parts, "zone_hour", 0)
    zone_minute = _part(parts, "zone_minute", 0)
    zone_us = (zone_hour * 60 + zone_minute).astype(np.int64) * 60 * SECOND_US
    time_us -= np.where(matches(pc.struct_field(parts, "sign"), "-"), -zone_us, zone_us)
    return time_us, valid & (zone_hour <= 14) & (zone_minute < 60)


def why_unreadable(text: str, settable: bool = False) -> str:
    """The end of a message about a time that `parse_times` refused. `settable`: the date order can be set."""
    if (date := re.match(_YEAR_LAST, text)) and date[2] != "." and max(int(date[1]), int(date[3])) <= 12:
        remedy = "Set ingest.date_order to dmy or mdy" if settable else "Write it as YYYY-MM-DD"
        return f"is ambiguous: day and month could be either way round. {remedy}"
    if re.fullmatch(r"[1-9]\d{4}([.,]\d+)?", text):
        return "is a plain number, perhaps a spreadsheet's count of days. Format it as a date and time"
    return "is not a date and time such as 2008-02-21T14:16:02.5Z"


def _plain_iso(text: pa.Array) -> Parsed | None:
    """Arrow's own parser, which is much faster, but takes all of the values or none."""
    first = text.drop_null()[0].as_py()
    zone = "UTC" if re.search(r"(Z|[+-]\d\d:?\d\d)$", first) else None
    if not re.match(r".{10}[T ]\d\d:\d\d:\d\d", first):
        return None
    try:
        text[:100].cast(pa.timestamp("us", zone))  # failing is slow, so fail on a few
        time_us = text.cast(pa.timestamp("us", zone)).cast(pa.int64()).fill_null(0).to_numpy()
    except pa.ArrowInvalid:
        return None
    years = time_us.astype("datetime64[us]").astype("datetime64[Y]").astype(np.int64) + 1970
    return time_us, mask(text.is_valid()) & _whole(years, 1000, 2999)


def _year_first(text: pa.Array, unread: np.ndarray, date_order: str | None) -> pa.Array:
    """Respell other dates. Without an order, day and month are told apart by dots, or by a value above 12."""
    values = pc.replace_substring_regex(text.filter(unread), _COMPACT, r"\1-\2-\3T\4:\5:\6").to_pylist()
    numeric = [re.match(_YEAR_LAST, value or "") for value in values]
    day_first = any(date and int(date[1]) > 12 >= int(date[3]) for date in numeric)
    month_first = any(date and int(date[3]) > 12 >= int(date[1]) for date in numeric)
    for row, (value, date) in enumerate(zip(values, numeric, strict=True)):
        if date:
            first = int(date[1])
            second = int(date[3])
            rest = value[date.end() :]
            if date_order:
                month, day = (second, first) if date_order == "dmy" else (first, second)
                values[row] = f"{date[4]}-{month}-{day}{rest}"
            elif date[2] == "." or first > 12 or first == second or (day_first and not month_first):
                values[row] = f"{date[4]}-{second}-{first}{rest}"
            elif second > 12 or (month_first and not day_first):
                values[row] = f"{date[4]}-{first}-{second}{rest}"
        elif value:
            for pattern in _NAMED_MONTHS:
                if (named := pattern.fullmatch(value)) and named["month"].lower() in _MONTHS:
                    month = _MONTHS.index(named["month"].lower()) + 1
                    values[row] = f"{named['year']}-{month}-{named['day']}{named['rest']}"
    return pc.replace_with_mask(text, pa.array(unread), pa.array(values, pa.string()))


def _part(parts: pa.Array, name: str, absent: float = np.nan) -> np.ndarray:
    text = pc.replace_substring(pc.struct_field(parts, name), ",", ".")
    values = pc.if_else(pc.equal(text, ""), None, text).cast(pa.float64())
    return values.fill_null(float(absent)).to_numpy()


def _whole(values: np.ndarray, low: int, high: int) -> np.ndarray:
    return (values >= low) & (values <= high) & (values == np.floor(values))
