"""mloc's native format, MNF 1.3 and 1.4: fixed-column records that are known by their first letter."""

from __future__ import annotations

import re
from collections.abc import Iterator

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from relocate.errors import RelocateError
from relocate.formats.plumbing.blocks import converted, whole_events
from relocate.formats.plumbing.chunk import Chunk, best_of_each, event_lines
from relocate.formats.plumbing.fields import Fields, trimmed
from relocate.formats.plumbing.lines import Lines, mask, matches
from relocate.formats.plumbing.source import Source

_HYPOCENTRE = {
    "usage": (3, 3),
    "year": (5, 8),
    "month": (10, 11),
    "day": (13, 14),
    "hour": (16, 17),
    "minute": (19, 20),
    "second": (22, 26),
    "time_error_s": (28, 32),
    "latitude": (35, 42),
    "longitude": (44, 52),
    "minor_axis_azimuth_deg": (54, 56),
    "smin_km": (58, 62),
    "smaj_km": (64, 68),
    "depth_km": (70, 74),
    "depth_error_km": (78, 82),
    "calibration": (90, 93),
    "author": (95, 102),
    "origin_id": (104, 121),
}
_MAGNITUDE = {"magnitude": (5, 8), "magnitude_type": (10, 14), "author": (16, 110), "origin_id": (112, 121)}
_PHASE = {
    "usage": (3, 3),
    "station": (5, 10),
    "distance_deg": (12, 17),
    "azimuth_deg": (19, 21),
    "phase": (24, 31),
    "year": (33, 36),
    "month": (38, 39),
    "day": (41, 42),
    "hour": (44, 45),
    "minute": (47, 48),
    "second": (50, 55),
    "residual_s": (60, 64),
    "network": (81, 88),
    "location": (96, 97),
    "channel": (99, 101),
    "author": (103, 110),
    "arrival_id": (112, 121),
}
#: Version 1.4.2. Before it there was no network, and the fields after that stood further left.
_PHASE_14 = {
    **{"usage": (3, 3), "station": (5, 10), "network": (12, 19), "distance_deg": (21, 26), "azimuth_deg": (28, 30)},
    **{"phase": (32, 39), "year": (41, 44), "month": (46, 47), "day": (49, 50), "hour": (52, 53), "minute": (55, 56)},
    **{"second": (58, 63), "residual_s": (68, 73), "time_error_s": (75, 79)},
}
_PHASE_14_EARLY = {
    name: (first - 9, last - 9) if first > 20 else (first, last)
    for name, (first, last) in _PHASE_14.items()
    if name != "network"
}
_STATION = (
    r"^. (?:(?P<station>.{5}) .{5} (?P<network>.{8})|\s*(?P<code>\S+))"
    r"\s+(?P<latitude>\S+)\s+(?P<longitude>\S+)\s+(?P<elevation_m>\S+)\s*$"
)
_EVENT = r"^[Ee]( |$)"
#: Blank lines, comments, the bulletin, format, depth and layer records, and the ends of events and files.
_PASSED_OVER = r"(?i)^(\s*$|#|[BFDL]( |$)|STOP|S\s*$|EOF)"
_VERSION = re.compile(r"F\s+(?:MNF\s+)?(?:v\s*)?(1\.\d)(\.\d)?", re.IGNORECASE)
_HYPOCENTRE_LINE = re.compile(r"H . \d{4}.[ \d]\d.[ \d]\d [ \d]\d.[ \d]\d", re.IGNORECASE)


def recognise(source: Source) -> bool:
    return any(_VERSION.match(line) or _HYPOCENTRE_LINE.match(line) for line in source.head[:100])


def read(source: Source) -> Iterator[Chunk]:
    layout = _PHASE
    finished = True
    for number, line in enumerate(source.head, 1):
        if (version := _VERSION.match(line)) and version[1] == "1.4":
            layout = _PHASE_14 if (version[2] or "") >= ".2" else _PHASE_14_EARLY
        elif version and version[1] != "1.3":
            raise RelocateError(f"{source.name}, line {number}: MNF {version[1]} is not supported, only 1.3 and 1.4")
    for chunk, ends in converted(
        source, lambda own, lines: (_chunk(own, lines, layout), lines[-100:]), whole_events(source, _EVENT)
    ):
        yield chunk
        finished = bool(ends[ends.matching(r"^[^\s#]")].matching(r"(?i)^(STOP|S\s*$|EOF)")[-1:].all())
    if not finished:
        source.note("the last event has no STOP line, so the file may be incomplete")


def _chunk(source: Source, lines: Lines, layout: dict[str, tuple[int, int]]) -> Chunk:
    letters = pc.ascii_upper(pc.utf8_slice_codeunits(lines.text, 0, 2))
    kinds = {letter: mask(pc.is_in(letters, pa.array([letter, f"{letter} "]))) for letter in "EIHMPC"}
    others = lines[~np.any(list(kinds.values()), axis=0)]
    source.reject_all(others[~others.matching(_PASSED_OVER)], "is not an MNF record")

    stations = lines[kinds.pop("C")]

    # After a STOP, any record opens an event, so that a damaged E record does not merge two.
    records = np.flatnonzero(np.any(list(kinds.values()), axis=0))
    stops = others.numbers[others.matching(r"(?i)^(STOP|S\s*$)")]
    opens = np.diff(np.searchsorted(stops, lines.numbers[records]), prepend=-1) > 0
    starts = lines.numbers[records[opens | kinds["E"][records]]]
    events = _events(lines[kinds["E"]], lines[kinds["I"]], starts)
    return Chunk(
        events=events if layout is _PHASE else pa.table({"event_id": events["region"], "line": starts}),
        origins=_origins(source, lines[kinds["H"]], starts),
        magnitudes=_magnitudes(source, lines[kinds["M"]], starts),
        picks=_picks(source, lines[kinds["P"]], starts, layout),
        stations=_stations(source, stations) if len(stations) else None,
    )


def _stations(source: Source, lines: Lines) -> pa.Table:
    parts = pc.extract_regex(lines.text, _STATION)
    fields = Fields(source, lines, {part.name: trimmed(pc.struct_field(parts, part.name)) for part in parts.type})
    fields.refuse(mask(parts.is_null()), "expected a station's code, latitude, longitude and elevation")
    fields.columns["station"] = pc.coalesce(fields.text("station"), fields.text("code"))
    return fields.table(
        station=fields.text("station", required=True),
        **fields.texts("network"),
        **fields.position(),
        **fields.numbers("elevation_m"),
    )


def _events(titles: Lines, ids: Lines, starts: np.ndarray) -> pa.Table:
    """An event takes the id that is marked `=`, or else its first."""
    regions = {line: text[4:].strip() for line, text in zip(titles.numbers, titles.text.to_pylist(), strict=True)}
    event_line = event_lines(ids, starts)
    best = best_of_each(event_line, ids.matching("^. =").astype(int))
    words = {line: text[3:].split() for line, text in zip(event_line[best], ids[best].text.to_pylist(), strict=True)}
    return pa.table(
        {
            "event_id": pa.array([words[line][-1] if words.get(line) else None for line in starts], pa.string()),
            "region": pa.array([regions.get(line) or None for line in starts], pa.string()),
            "line": starts,
        }
    )


def _origins(source: Source, lines: Lines, starts: np.ndarray) -> pa.Table:
    fields = Fields.fixed(source, lines, _HYPOCENTRE)
    fields.refuse_cut(_HYPOCENTRE["depth_km"][1])
    level = pc.struct_field(pc.extract_regex(fields.text("calibration"), r"(?i)^(?:GT|C[A-Z]) ?(?P<km>\d+)$"), "km")
    return fields.table(
        event_line=event_lines(lines, starts),
        prime=matches(fields.text("usage"), "="),
        time=fields.time_from_parts(),
        **fields.position(required=False),
        **fields.numbers("depth_km"),
        **fields.uncertainties("time_error_s", "smaj_km", "smin_km", "depth_error_km"),
        gt_km=level.cast(pa.float64()),
        strike_deg=(fields.number("minor_axis_azimuth_deg") + 90) % 180,
        **fields.texts("author", "origin_id"),
    )


def _magnitudes(source: Source, lines: Lines, starts: np.ndarray) -> pa.Table:
    fields = Fields.fixed(source, lines, _MAGNITUDE)
    return fields.table(
        event_line=event_lines(lines, starts),
        magnitude=fields.number("magnitude", required=True),
        author=pc.replace_substring_regex(fields.text("author"), r"\s\s.*", ""),
        **fields.texts("magnitude_type", "origin_id"),
    )


def _picks(source: Source, lines: Lines, starts: np.ndarray, layout: dict[str, tuple[int, int]]) -> pa.Table:
    """In version 1.4, `+` and `-` only say whether mloc had a use for a good reading."""
    fields = Fields.fixed(source, lines, layout)
    fields.refuse_cut(layout["second"][1])
    return fields.table(
        event_line=event_lines(lines, starts),
        station=fields.text("station", required=True),
        time=fields.time_from_parts(required=False),
        flagged=fields.given("usage") if layout is _PHASE else matches(fields.text("usage"), "[^+-]"),
        **fields.uncertainties("time_error_s"),
        **fields.numbers("distance_deg", "azimuth_deg", "residual_s"),
        **fields.texts("phase", "network", "location", "channel", "author", "arrival_id"),
    )
