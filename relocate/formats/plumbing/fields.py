"""Convert the fields of many lines at once, and reject each line that has a bad one."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from relocate.catalog.schemas import TIME
from relocate.formats.plumbing import times
from relocate.formats.plumbing.lines import Lines, mask, matches
from relocate.formats.plumbing.source import Source

_NUMBER = r"^[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?$"
_MISSING = r"(?i)^(nan|na|n/a|#n/a|null|none|\\N|-+|\?+|\*+|_+)$"
#: An end in the year 3000 or later is how station lists say that there is none.
_OPEN_END = r"^([3-9]\d{3}[-/.]|[^:]{3,13}[-/. ][3-9]\d{3}([ T,]|$))"
_NO_TEXT = pa.scalar(None, pa.string())
_MAX_SECONDS = 1000
_EMPTY = pa.scalar("")

#: The values that a quantity can take, wherever it is read.
RANGES: dict[str, tuple[float, float]] = {
    "latitude": (-90, 90),
    "longitude": (-360, 360),
    "station_latitude": (-90, 90),
    "station_longitude": (-360, 360),
    "depth_m": (-1000, 15_000),
    "depth_km": (-12, 1000),
    "elevation_m": (-15_000, 9_000),
    "backazimuth_deg": (-360, 360),
    "gt_km": (0, np.inf),
    "count": (0, 2**31 - 1),
    "n_used": (0, 2**31 - 1),
    "n_stations": (0, 2**31 - 1),
}


def trimmed(text: pa.Array) -> pa.Array:
    """Without surrounding blanks, and null where nothing else is left."""
    text = pc.ascii_trim_whitespace(text)
    return pc.if_else(pc.equal(text, _EMPTY), _NO_TEXT, text)


def timestamps(time_us: np.ndarray, valid: np.ndarray) -> pa.Array:
    return pa.array(time_us, TIME, mask=~valid)


class Fields:
    """Some lines of one kind. A field is known by its name, and absent fields are null or NaN.

    Conversions note the first fault of each line; `table` rejects those lines and returns the others.
    """

    def __init__(
        self, source: Source, lines: Lines, columns: Mapping[str, pa.Array], decimal_comma: bool = False
    ) -> None:
        self.source = source
        self.lines = lines
        self.columns = dict(columns)
        self.decimal_comma = decimal_comma
        #: For a table: the factor to our unit of each column whose name states a unit, and the names as written.
        self.scales: dict[str, float] = {}
        self.titles: dict[str, str] = {}
        self.faults: dict[int, str] = {}
        self._rejected: set[int] = set()

    @classmethod
    def fixed(cls, source: Source, lines: Lines, layout: Mapping[str, tuple[int, int]]) -> Fields:
        """Fields by their first and last columns, counted from 1."""
        plain = pc.all(pc.string_is_ascii(lines.text)).as_py()
        text, cut = (lines.text.view(pa.binary()), pc.binary_slice) if plain else (lines.text, pc.utf8_slice_codeunits)
        columns = {
            name: trimmed(cut(text, first - 1, last).view(pa.string())) for name, (first, last) in layout.items()
        }
        return cls(source, lines, columns)

    @classmethod
    def words(cls, source: Source, lines: Lines, names: Sequence[str], ignore: str = "") -> Fields:
        """Fields between blanks, after any leading characters in `ignore`. The first word too many is `surplus`."""
        words = pc.ascii_split_whitespace(pc.ascii_rtrim_whitespace(pc.utf8_ltrim(lines.text, ignore + " \t")))
        offsets = words.offsets.to_numpy()
        columns = {
            name: trimmed(words.values.take(pa.array(offsets[:-1] + place, mask=offsets[:-1] + place >= offsets[1:])))
            for place, name in enumerate([*names, "surplus"])
        }
        return cls(source, lines, columns)

    @classmethod
    def parts(cls, source: Source, lines: Lines, pattern: str, expected: str) -> Fields:
        """Fields by the named groups of a pattern. A line that does not match is refused."""
        parts = pc.extract_regex(lines.text, pattern)
        fields = cls(source, lines, {part.name: trimmed(pc.struct_field(parts, part.name)) for part in parts.type})
        fields.refuse(mask(parts.is_null()), f"expected {expected}")
        return fields

    @property
    def good(self) -> np.ndarray:
        good = np.ones(len(self.lines), bool)
        good[list(self.faults)] = False
        return good

    def only(self, rows: np.ndarray) -> Fields:
        """Some of the lines, before any is converted."""
        columns = {name: text.filter(rows) for name, text in self.columns.items()}
        fields = Fields(self.source, self.lines[rows], columns, self.decimal_comma)
        fields.scales = self.scales
        fields.titles = self.titles
        fields.faults = {int(rows[:row].sum()): fault for row, fault in self.faults.items() if rows[row]}
        return fields

    def refuse(self, bad: np.ndarray, reason: str | Callable[[int], str]) -> None:
        for row in np.flatnonzero(bad).tolist():
            if row not in self.faults:
                self.faults[row] = reason if isinstance(reason, str) else reason(row)

    def refuse_value(self, bad: np.ndarray, name: str, complaint: str) -> None:
        self.refuse(bad, lambda row: f"{name} {self.columns[name][row].as_py()!r:.60} {complaint}")

    def refuse_cut(self, width: float | np.ndarray = np.inf) -> None:
        """Refuse a last line that has no end and is shorter than `width`: its last value may have lost digits."""
        if self.source.ends_mid_line:
            short = pc.utf8_length(self.lines.text).to_numpy() < width
            self.refuse((self.lines.numbers == self.source.n_lines) & short, "the file ends in the middle of this line")

    def widen_time(self, first_column: int, width: int, neighbour: str) -> None:
        """Read in full a `time` whose fraction runs past its `width`, into the columns of the field `neighbour`."""
        pattern = rf"^.{{{first_column - 1}}}(?P<time>[\d/: -]{{8,19}}\.\d+)(?:\s|$)"
        if self.lines.matching(rf"^.{{{first_column + width - 2}}}\d\d", min_length=first_column + width).any():
            whole = pc.struct_field(pc.extract_regex(self.lines.text, pattern), "time")
            overlong = mask(pc.greater(pc.utf8_length(whole), width))
            self.columns["time"] = pc.if_else(overlong, whole, self.text("time"))
            self.columns[neighbour] = pc.if_else(overlong, None, self.text(neighbour))

    def given(self, name: str) -> np.ndarray:
        return mask(self.text(name).is_valid())

    def text(self, name: str, required: bool = False) -> pa.Array:
        text = self.columns[name] if name in self.columns else pa.nulls(len(self.lines), pa.string())
        if required and text.null_count:
            self.refuse(mask(text.is_null()), f"{name} is missing")
        return text

    def number(self, name: str, required: bool = False) -> np.ndarray:
        text = self.text(name)
        if self.decimal_comma:
            self._refuse_grouped(name, r"\.", "point")
        try:
            text[:100].cast(pa.float64())  # failing is slow, so fail on a few
            values = text.cast(pa.float64()).to_numpy(zero_copy_only=False)
        except pa.ArrowInvalid:
            values = self._untidy_number(name)
        if (scale := self.scales.get(name, 1)) != 1:
            values = np.round(values * scale, 12)
        low, high = RANGES.get(name, (-1e30, 1e30))
        outside = (values < low) | (values > high) | np.isinf(values)
        hint = " (it may be a longitude)" if name.endswith("latitude") else ""
        self.refuse_value(outside, name, f"is not within {low:g} to {high:g}{hint}")
        if required:
            self.refuse(np.isnan(values), f"{name} is missing")
        return np.where(outside, np.nan, values)

    def _refuse_grouped(self, name: str, mark: str, called: str) -> None:
        """Values such as 1,500, unless others in the column, such as 0,75 or 1192,000, show that it marks decimals."""
        if RANGES.get(name, (0, np.inf))[1] / self.scales.get(name, 1) > 1000:
            grouped = matches(self.text(name), rf"^\D?[1-9]\d{{0,2}}{mark}\d{{3}}$")
            if grouped.any() and not (matches(self.text(name), rf"^\D?\d+{mark}\d+$") & ~grouped).any():
                self.refuse_value(grouped, name, f"is ambiguous: the {called} may mark decimals or thousands")

    def _untidy_number(self, name: str) -> np.ndarray:
        text = pc.replace_substring(self.columns[name], "\N{MINUS SIGN}", "-")
        if self.decimal_comma:
            text = pc.replace_substring_regex(text, r"^([+-]?\d{1,3}) (\d{3}(?:,\d*)?)$", r"\1\2")
        else:
            self._refuse_grouped(name, ",", "comma")
        text = pc.replace_substring_regex(text, r"^([+-]?\d{1,3}),(\d{3}\.\d*)$", r"\1\2")
        text = pc.replace_substring_regex(text, r"^([+-]?\d{1,3})\.(\d{3},\d*)$", r"\1\2")
        text = pc.replace_substring(text, ",", ".")
        readable = matches(text, _NUMBER)
        self.refuse_value(self.given(name) & ~readable & ~matches(text, _MISSING), name, "is not a number")
        return pc.if_else(readable, text, _NO_TEXT).cast(pa.float64()).to_numpy(zero_copy_only=False)

    def numbers(self, *names: str) -> dict[str, np.ndarray]:
        """Those of the named optional fields that exist."""
        return {name: self.number(name) for name in names if name in self.columns}

    def texts(self, *names: str) -> dict[str, pa.Array]:
        return {name: self.columns[name] for name in names if name in self.columns}

    def uncertainties(self, *names: str) -> dict[str, np.ndarray]:
        """Like `numbers`. Zero and negative values are how bulletins say that none is known."""
        return {name: np.where(values > 0, values, np.nan) for name, values in self.numbers(*names).items()}

    def count(self, name: str) -> np.ndarray:
        return np.rint(self.number(name))

    def position(self, required: bool = True, prefix: str = "") -> dict[str, np.ndarray]:
        """Latitude, and longitude within -180 to 180."""
        north = f"{prefix}latitude"
        east = f"{prefix}longitude"
        latitude = self.number(north, required)
        longitude = self.number(east, required)
        self.refuse(np.isnan(latitude) != np.isnan(longitude), f"only one of {north} and {east} is given")
        wrapped = np.round((longitude + 180) % 360 - 180, 10)
        return {north: latitude, east: np.where(np.abs(longitude) > 180, wrapped, longitude)}

    def time(self, name: str, required: bool = False, need_seconds: bool = True) -> pa.Array:
        text = self.text(name)
        spelling = self.source.spelling
        if name == "end":
            text = self.columns[name] = pc.if_else(matches(text, _OPEN_END), _NO_TEXT, text)
        time_us, valid = times.parse_times(text, need_seconds, spelling.date_order if spelling else None)
        if not valid.all():

            def complaint(row: int) -> str:
                value = text[row].as_py()
                return f"{name} {value!r:.60} {times.why_unreadable(value, spelling is not None)}"

            self.refuse(~valid & self.given(name) & ~matches(text, _MISSING + "|^NaT$"), complaint)
            self.refuse(~valid & required, f"{name} is missing")
        return timestamps(time_us, valid)

    def time_from_parts(self, required: bool = True) -> pa.Array:
        """The time in the fields `year`, `month`, `day`, `hour`, `minute` and `second`."""
        parts = [self.number(name) for name in ("year", "month", "day", "hour", "minute", "second")]
        time_us, valid = times.from_parts(*parts)
        self.refuse(parts[0] < 100, "the year needs all four digits")
        self.refuse(~valid & (required | ~np.isnan(parts[3:]).all(axis=0)), "the date or time is not valid")
        return timestamps(time_us, valid)

    def time_past_minute(self, second: np.ndarray, year: np.ndarray | None = None) -> pa.Array:
        """Like `time_from_parts`, with seconds that may be negative or run past 60. Null where they are NaN."""
        year = self.number("year") if year is None else year
        month, day, hour, minute = (self.number(name) for name in ("month", "day", "hour", "minute"))
        hour = np.nan_to_num(hour)
        minute = np.nan_to_num(minute)
        carried = minute == 60  # as programs that round the seconds write it
        minute_us, valid = times.from_parts(year, month, day, hour, minute - carried, 60.0 * carried)
        timed = ~np.isnan(second)
        valid &= np.abs(second) < _MAX_SECONDS
        self.refuse(timed & ~valid, "the date or time is not valid")
        return timestamps(minute_us + np.rint(np.where(valid, second, 0) * times.SECOND_US).astype(np.int64), valid)

    def table(self, **columns: Any) -> pa.Table:
        """The columns, and `line`, for the good lines. The others are rejected, once."""
        for row in sorted(self.faults.keys() - self._rejected):
            self._rejected.add(row)
            self.source.reject(self.lines.numbers[row], self.faults[row], self.lines.text[row].as_py())
        table = pa.table(
            {
                name: values if isinstance(values, pa.Array) else pa.array(values, from_pandas=True)
                for name, values in (columns | {"line": self.lines.numbers}).items()
            }
        )
        return table.filter(self.good) if self.faults else table
