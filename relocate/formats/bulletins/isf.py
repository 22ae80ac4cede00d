"""ISF 1, ISF 2.1 and IMS1.0 bulletins, with any page text around them."""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import pairwise

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from relocate.formats.plumbing import pages, times
from relocate.formats.plumbing.blocks import converted, whole_events
from relocate.formats.plumbing.chunk import Chunk, best_of_each, event_lines, origin_times, stations_of_picks
from relocate.formats.plumbing.fields import Fields, timestamps
from relocate.formats.plumbing.lines import Lines, matches
from relocate.formats.plumbing.source import Source

_ORIGIN = {
    "time": (1, 22),
    "time_error_s": (25, 29),
    "rms_s": (31, 35),
    "latitude": (36, 44),
    "longitude": (45, 54),
    "smaj_km": (56, 60),
    "smin_km": (62, 66),
    "strike_deg": (68, 70),
    "depth_km": (72, 76),
    "depth_flag": (77, 77),
    "depth_error_km": (78, 82),
    "n_used": (84, 87),
    "n_stations": (89, 92),
    "gap_deg": (94, 96),
    "event_type": (116, 117),
    "author": (119, 127),
    "origin_id": (129, 139),
}
_MAGNITUDE = {
    "magnitude_type": (1, 5),
    "magnitude": (7, 10),
    "error": (12, 14),
    "n_stations": (16, 19),
    "author": (21, 29),
    "origin_id": (31, 41),
}
_PHASE = {
    "station": (1, 6),
    "distance_deg": (7, 12),
    "azimuth_deg": (14, 18),
    "phase": (20, 27),
    "time": (28, 40),
    "residual_s": (41, 46),
    "backazimuth_deg": (48, 52),
    "slowness_s_deg": (59, 65),
    "defining": (74, 76),
    "snr": (77, 82),
    "amplitude_nm": (83, 92),
    "period_s": (93, 98),
    "polarity": (101, 101),
    "onset": (102, 102),
    "station_magnitude_type": (104, 108),
    "station_magnitude": (110, 113),
    "arrival_id": (115, 125),
    "network": (133, 140),
    "location": (142, 143),
    "author": (145, 149),
    "channel": (157, 159),
}

_STATION = {
    "station_latitude": (166, 174),
    "station_longitude": (175, 184),
    "elevation_m": (185, 192),
    "depth_m": (193, 199),
}

_EVENT_START = r"(?i)^\s*event(\s|$)"
_EVENT = re.compile(r"\s*event(?:\s+(\S+)(.*)|\s*$)", re.IGNORECASE)
_DATA_TYPE = re.compile(r"\s*data_type\s+(bulletin|event)\s+(ims|isf)", re.IGNORECASE)
_ORIGIN_HEADER = re.compile(r"\s*date\s+time\s+err\s+rms\s+latitude", re.IGNORECASE)
_HEADER = re.compile(
    r"\s*(?:(?P<origins>date\s+time\s)|(?P<magnitudes>magnitude\s+err)|(?P<picks>sta\s+dist\s)"
    r"|(?P<other>year\s+volume|effects\s|net\s+chan\s)|(?P<stop>stop\s*$)|(?P<start>data_type\s|begin\s+i[ms]))",
    re.IGNORECASE,
)
_ORIGIN_LINE = r"^\d{4}[/-]\d\d[/-]\d\d [ \d]\d:\d\d.{20}"
_TIMED_PHASE_LINE = r"^[^\s(].{27}[ \d]\d:\d\d:"
_ORIGIN_ID = re.compile(r"\s*\(#OrigID\s+([^\s)]+)", re.IGNORECASE)


def recognise(source: Source) -> bool:
    return any(_DATA_TYPE.match(line) or _ORIGIN_HEADER.match(line) for line in pages.head(source))


def read(source: Source) -> Iterator[Chunk]:
    scanner = _Scanner(source)
    blocks = whole_events(source, _EVENT_START, blocks=pages.blocks(source))
    yield from converted(source, _chunk, ((lines, scanner.scan(lines)) for lines in blocks))
    if scanner.block is not None:
        source.note("there is no STOP line, so the download may be incomplete")


def _chunk(source: Source, scanned: tuple[Lines, _Found]) -> Chunk:
    lines, found = scanned
    starts = lines.numbers[found.rows["events"]]
    origins = _origins(source, lines[found.rows["origins"]], starts, found.comments)
    picks = _picks(source, lines[found.rows["picks"]], starts, origins)
    return Chunk(
        events=_events(starts, found, origins),
        origins=origins,
        magnitudes=_magnitudes(source, lines[found.rows["magnitudes"]], starts),
        picks=_with_epicentres(picks, origins, found.measured_from),
        stations=stations_of_picks(picks) if "station_latitude" in picks.column_names else None,
    )


@dataclass
class _Found:
    rows: dict[str, list[int]] = field(default_factory=lambda: defaultdict(list))
    titles: list[tuple[str | None, str | None]] = field(default_factory=list)
    comments: dict[int, list[str]] = field(default_factory=lambda: defaultdict(list))
    #: By line, the origin that the readings under it were measured from.
    measured_from: dict[int, str] = field(default_factory=dict)


@dataclass
class _Scanner:
    """Sorts lines by kind. `block` is None in the page text, and `title` between the bulletin's start and an event."""

    source: Source
    block: str | None = None

    def scan(self, lines: Lines) -> _Found:
        found = _Found()
        text = lines.text.to_pylist()
        is_origin = lines.matching(_ORIGIN_LINE)
        is_timed = lines.matching(_TIMED_PHASE_LINE)
        origin_line = None
        for row in self._beside_readings(is_timed & ~is_origin, found.rows["picks"]):
            line = text[row]
            in_event = self.block not in (None, "title")
            if in_event and (is_origin[row] or (is_timed[row] and self.block != "other")):
                kind = "origins" if is_origin[row] else "picks"
            elif not line.strip():
                continue
            elif line.lstrip().startswith("("):
                if self.block == "picks" and (named := _ORIGIN_ID.match(line)):
                    found.measured_from[int(lines.numbers[row])] = named[1]
                elif origin_line:
                    found.comments[origin_line].append(line.strip()[1:].removesuffix(")").strip())
                continue
            else:
                kind = self._kind(text, row, found)
            origin_line = int(lines.numbers[row]) if kind == "origins" else None
            if kind in ("origins", "magnitudes", "picks") and self._is_cut(lines.numbers[row], line, kind):
                self.source.reject(lines.numbers[row], "the file ends in the middle of this line", line)
            elif kind == "stray" or (kind == "text" and not in_event and (is_origin[row] or is_timed[row])):
                self.source.reject(lines.numbers[row], "belongs to no event or block of the bulletin", line)
            else:
                found.rows[kind].append(row)
        return found

    def _beside_readings(self, is_reading: np.ndarray, picks: list[int]) -> Iterator[int]:
        """The rows to look at. Most rows lie inside a run of an event's readings, and go straight to `picks`."""
        edges = np.flatnonzero(~(is_reading & np.append(is_reading[1:], False))).tolist()
        for before, row in pairwise([-1, *edges]):
            if self.block in (None, "title", "other"):
                yield from range(before + 1, row)
            else:
                picks.extend(range(before + 1, row))
            yield row

    def _is_cut(self, number: int, line: str, kind: str) -> bool:
        whole = {"origins": 128, "magnitudes": 30, "picks": 102}[kind]
        return self.source.ends_mid_line and number == self.source.n_lines and len(line) < whole

    def _kind(self, text: list[str], row: int, found: _Found) -> str:
        """Follow headers and event titles. Any other line belongs to the block that it is in."""
        in_event = self.block not in (None, "title")
        following = next((line for line in text[row + 1 : row + 5] if line.strip()), "")
        if (event := _EVENT.match(text[row])) and (self.block is not None or _ORIGIN_HEADER.match(following)):
            found.titles.append((event[1], (event[2] or "").strip() or None))
            self.block = "event"
            return "events"
        if header := _HEADER.match(text[row]):
            if header.lastgroup == "origins" and self.block != "event" and _ORIGIN_HEADER.match(text[row]):
                # Without this, the event under a damaged title would be merged into the one before it.
                found.titles.append((None, None))
                self.block = "origins"
                return "events"
            if header.lastgroup in ("start", "stop"):
                self.block = "title" if header.lastgroup == "start" else None
            elif in_event:
                self.block = header.lastgroup
            return "text"
        if self.block in (None, "title", "other"):
            return "text"
        return "stray" if self.block == "event" else str(self.block)


def _events(starts: np.ndarray, found: _Found, origins: pa.Table) -> pa.Table:
    primes = origins.filter(origins["prime"])
    types = dict(zip(primes["event_line"].to_pylist(), primes["event_type"].to_pylist(), strict=True))
    return pa.table(
        {
            "event_id": pa.array([event_id for event_id, _ in found.titles], pa.string()),
            "region": pa.array([region for _, region in found.titles], pa.string()),
            "event_type": pa.array([types.get(line) for line in starts.tolist()], pa.string()),
            "line": starts,
        }
    )


def _origins(source: Source, lines: Lines, starts: np.ndarray, comments: dict[int, list[str]]) -> pa.Table:
    """Where no origin is marked `#PRIME`, the last that has coordinates is, as the ISC lists them."""
    fields = Fields.fixed(source, lines, _ORIGIN)
    comment = pa.array(["\n".join(comments.get(line, ())) or None for line in lines.numbers.tolist()], pa.string())
    level = pc.struct_field(pc.extract_regex(comment, r"(?im)^#?GT[ =]?(?P<km>\d+(?:\.\d+)?)\b"), "km")
    event_line = event_lines(lines, starts)
    columns = {
        "time": fields.time("time", required=True, need_seconds=False),
        **fields.position(required=False),
        **fields.numbers("depth_km", "strike_deg", "rms_s", "gap_deg"),
        **fields.uncertainties("time_error_s", "smaj_km", "smin_km", "depth_error_km"),
        **{name: fields.count(name) for name in ("n_used", "n_stations")},
    }
    rank = 4 * fields.good + 2 * matches(comment, r"(?im)^#PRIME\b") + fields.given("latitude")
    return fields.table(
        **columns,
        **fields.texts("event_type", "author", "origin_id"),
        event_line=event_line,
        prime=best_of_each(event_line, rank * len(lines) + np.arange(len(lines))),
        depth_fixed=matches(fields.text("depth_flag"), "[fFdD]"),
        gt_km=level.cast(pa.float64()),
        comment=comment,
        isf_line=pc.utf8_rtrim_whitespace(lines.text),
        confidence_percent=np.full(len(lines), 90.0),
        depth_type=pc.if_else(matches(fields.text("depth_flag"), "[dD]"), "constrained by depth phases", None),
    )


def _magnitudes(source: Source, lines: Lines, starts: np.ndarray) -> pa.Table:
    fields = Fields.fixed(source, lines, _MAGNITUDE)
    return fields.table(
        event_line=event_lines(lines, starts),
        magnitude=fields.number("magnitude", required=True),
        n_stations=fields.count("n_stations"),
        **fields.uncertainties("error"),
        **fields.texts("magnitude_type", "author", "origin_id"),
    )


def _with_epicentres(picks: pa.Table, origins: pa.Table, measured_from: dict[int, str]) -> pa.Table:
    """Follow `#OrigID` comments. Distances from an origin that is not listed are from nowhere, which is NaN."""
    if not measured_from:
        return picks
    listed = {(row["event_line"], row["origin_id"]): row for row in origins.to_pylist()}
    lines = list(measured_from)
    ids = list(measured_from.values())
    places = np.searchsorted(lines, picks["line"].to_numpy()) - 1
    named = [
        listed.get((event, ids[place]), {}) if place >= 0 and lines[place] > event else None
        for event, place in zip(picks["event_line"].to_pylist(), places.tolist(), strict=True)
    ]
    for name in ("latitude", "longitude"):
        values = [row if row is None else np.nan if row.get(name) is None else row[name] for row in named]
        picks = picks.append_column(f"from_{name}", pa.array(values, pa.float64()))
    return picks


def _picks(source: Source, lines: Lines, starts: np.ndarray, origins: pa.Table) -> pa.Table:
    placed = lines.matching(r"^.{165,}\d", min_length=166).any()
    fields = Fields.fixed(source, lines, _PHASE | _STATION if placed else _PHASE)
    fields.refuse_cut(np.where(lines.matching("^.{166}"), _STATION["elevation_m"][1], 0) if placed else 0)
    fields.widen_time(29, 12, "residual_s")
    event_line = event_lines(lines, starts)
    timed = fields.given("time")
    clock_us, valid = times.parse_clocks(fields.text("time"))
    fields.refuse_value(timed & ~valid, "time", "is not a time of day")
    if (bare := ~timed & ~fields.given("phase")).any():
        fields.refuse(bare & ~lines.matching(r"^.{47,}\S"), "is not a reading")
    fields.refuse_value(matches(fields.text("station", required=True), r"\s"), "station", "is not a station code")
    origin_us, dated = origin_times(origins, event_line)
    fields.refuse(timed & ~dated, "its event has no readable origin to take the date from")
    measured = ("distance_deg", "azimuth_deg", "residual_s", "backazimuth_deg", "slowness_s_deg", "snr")
    return fields.table(
        event_line=event_line,
        time=timestamps(times.on_day_of(origin_us, clock_us), valid),
        **fields.texts("station", "phase", "arrival_id", "network", "author", "defining", "station_magnitude_type"),
        **fields.numbers(*measured, "amplitude_nm", "period_s", "station_magnitude", "elevation_m", "depth_m"),
        **(fields.position(required=False, prefix="station_") if placed else {}),
        **{
            name: pc.if_else(matches(text, r"^[_?-]+$"), None, text)
            for name, text in fields.texts("polarity", "onset", "location", "channel").items()
        },
    )
