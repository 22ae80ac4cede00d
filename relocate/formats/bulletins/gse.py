"""GSE2.0 bulletins. An origin takes two lines, and every reading has its own date."""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Iterator

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from relocate.formats.plumbing import pages
from relocate.formats.plumbing.blocks import converted, whole_events
from relocate.formats.plumbing.chunk import Chunk, best_of_each, event_lines, joined
from relocate.formats.plumbing.fields import Fields
from relocate.formats.plumbing.lines import Lines, matches
from relocate.formats.plumbing.source import Source

_ORIGIN = {
    "time": (1, 22),
    "latitude": (25, 33),
    "longitude": (34, 43),
    "depth_km": (47, 52),
    "depth_flag": (54, 54),
    "n_used": (57, 60),
    "n_stations": (62, 65),
    "gap_deg": (67, 69),
    "author": (105, 113),
    "origin_id": (115, 123),
}
_MAGNITUDE_COLUMNS = (72, 83, 94)
_ERRORS = {
    "rms_s": (1, 10),
    "time_error_s": (16, 21),
    "smaj_km": (25, 31),
    "smin_km": (33, 38),
    "strike_deg": (40, 46),
    "depth_error_km": (50, 54),
    "event_type": (109, 112),
}
_PHASE = {
    "station": (1, 6),
    "distance_deg": (7, 12),
    "azimuth_deg": (14, 18),
    "polarity": (21, 21),
    "onset": (22, 22),
    "phase": (24, 30),
    "time": (32, 53),
    "residual_s": (54, 58),
    "backazimuth_deg": (60, 64),
    "slowness_s_deg": (73, 77),
    "defining": (85, 87),
    "snr": (89, 93),
    "amplitude_nm": (95, 104),
    "period_s": (105, 109),
    "station_magnitude_type": (111, 112),
    "station_magnitude": (113, 116),
    "arrival_id": (125, 133),
}
_EVENT = r"(?i)^\s*event\s+\S+\s*$"
_SIGNATURE = re.compile(r"(?i)\s*(data_type\s+bulletin\s+gse2\.0|date\s+time\s+latitude\s+longitude\s+depth\s+ndef)")
_DATE = r"\d{4}[/-]\d\d[/-]\d\d "
#: The first that fits a line gives its kind.
_KINDS = {
    "events": _EVENT,
    "origins": f"^{_DATE}",
    "picks": f"^.{{31}}{_DATE}",
    "origin header": r"(?i)^\s*date\s+time\s",
    "pick header": r"(?i)^\s*sta\s+dist\s",
    "start": r"(?i)^\s*data_type\s",
    "stop": r"(?i)^\s*stop\s*$",
    "idle": r"(?i)^\s*(\.?\s*$|\(|rms\s+ot_error)|^ {100}",
    "errors": r"^\s+[\d.+]",
}


def recognise(source: Source) -> bool:
    return any(_SIGNATURE.match(line) for line in pages.head(source))


def read(source: Source) -> Iterator[Chunk]:
    scanner = _Scanner(source)
    blocks = whole_events(source, _EVENT, blocks=pages.blocks(source))
    yield from converted(source, _chunk, map(scanner.scan, blocks))
    if not scanner.stopped:
        source.note("there is no STOP line, so the download may be incomplete")


def _chunk(source: Source, found: dict[str, Lines]) -> Chunk:
    starts = found["events"].numbers
    origins, magnitudes = _origins(source, found["origins"], found["errors"], starts)
    regions = pa.table({"event_line": event_lines(found["regions"], starts), "region": found["regions"].text})
    titles = found["events"].text.to_pylist()
    ids = [title.split()[1] if re.match(_EVENT, title) else None for title in titles]
    return Chunk(
        events=pa.table(
            {
                "event_id": pa.array(ids, pa.string()),
                "region": pc.utf8_trim_whitespace(joined(regions, starts)["region"]),
                "event_type": joined(origins.filter(origins["prime"]), starts)["event_type"],
                "line": starts,
            }
        ),
        origins=origins,
        magnitudes=magnitudes,
        picks=_picks(source, found["picks"], starts),
    )


class _Scanner:
    """Sorts lines by kind. `block` is the part of an event that the lines are in, and None outside events."""

    def __init__(self, source: Source) -> None:
        self.source = source
        self.stopped = False
        self.block: str | None = None

    def scan(self, lines: Lines) -> dict[str, Lines]:
        rows: dict[str, list[int]] = defaultdict(list)
        kinds = np.select([lines.matching(pattern) for pattern in _KINDS.values()], list(_KINDS), "text")
        for row, kind in enumerate(kinds.tolist()):
            rows[self._place(kind)].append(row)
        self.source.reject_all(lines[rows["stray"]], "belongs to no event of the bulletin")
        return {kind: lines[rows[kind]] for kind in ("events", "origins", "errors", "regions", "picks")}

    def _place(self, kind: str) -> str:
        if kind in ("start", "stop"):
            self.block = None
            self.stopped = kind == "stop"
        elif kind == "events" or (kind == "origin header" and self.block in (None, "picks")):
            self.block = "origins"  # a header opens an event too, so that a damaged title does not merge two
            return "events"
        elif self.block is None:
            return "stray" if kind in ("origins", "picks") else "idle"
        elif kind in ("pick header", "picks"):
            self.block = "picks"
        elif kind in ("text", "errors") and self.block == "picks":
            return "picks"
        elif kind == "text":
            return "regions"
        return kind


def _origins(source: Source, lines: Lines, error_lines: Lines, starts: np.ndarray) -> tuple[pa.Table, pa.Table]:
    """The first origin that has coordinates is prime."""
    second = Fields.fixed(source, error_lines, _ERRORS)
    errors = second.table(
        event_line=event_lines(error_lines, lines.numbers),
        **second.uncertainties("time_error_s", "smaj_km", "smin_km", "depth_error_km"),
        **second.numbers("rms_s", "strike_deg"),
        **second.texts("event_type"),
    )
    layout = dict(_ORIGIN)
    for first in _MAGNITUDE_COLUMNS:
        layout |= {f"type {first}": (first, first + 1), f"magnitude at column {first}": (first + 2, first + 5)}
    fields = Fields.fixed(source, lines, layout)
    fields.refuse_cut(_ORIGIN["depth_km"][1])
    sizes = {first: fields.number(f"magnitude at column {first}") for first in _MAGNITUDE_COLUMNS}
    shared = {"event_line": event_lines(lines, starts), **fields.texts("author", "origin_id")}
    columns = {
        "time": fields.time("time", required=True),
        **fields.position(required=False),
        **fields.numbers("depth_km", "gap_deg"),
        **{name: fields.count(name) for name in ("n_used", "n_stations")},
    }
    origins = fields.table(
        **shared,
        **columns,
        **joined(errors, lines.numbers),
        depth_fixed=matches(fields.text("depth_flag"), "[fFdD]"),
        prime=best_of_each(shared["event_line"], 2 * fields.good + fields.given("latitude")),
    )
    magnitudes = pa.concat_tables(
        fields.table(**shared, magnitude=size, magnitude_type=fields.text(f"type {first}"))
        for first, size in sizes.items()
    )
    return origins, magnitudes.filter(magnitudes["magnitude"].is_valid()).sort_by("line")


def _picks(source: Source, lines: Lines, starts: np.ndarray) -> pa.Table:
    fields = Fields.fixed(source, lines, _PHASE)
    fields.refuse_cut(_PHASE["time"][1] - 1)
    fields.widen_time(32, 22, "residual_s")
    measured = ("distance_deg", "azimuth_deg", "residual_s", "backazimuth_deg", "slowness_s_deg", "snr")
    return fields.table(
        event_line=event_lines(lines, starts),
        time=fields.time("time", required=True),
        station=fields.text("station", required=True),
        **fields.texts("phase", "polarity", "onset", "arrival_id", "defining", "station_magnitude_type"),
        **fields.numbers(*measured, "amplitude_nm", "period_s", "station_magnitude"),
    )
