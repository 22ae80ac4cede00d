"""The ISC's CSV of arrivals. Each row repeats its station's coordinates and its event's prime origin."""

from __future__ import annotations

import re
from collections.abc import Iterator
from itertools import pairwise

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from relocate.formats.plumbing import pages
from relocate.formats.plumbing.chunk import Chunk, event_lines, stations_of_picks
from relocate.formats.plumbing.fields import Fields, trimmed
from relocate.formats.plumbing.lines import Lines, matches
from relocate.formats.plumbing.source import Source

_HEADER = r"(?i)^\s*EVENTID\s*[,;\t].*[,;\t]\s*ISCPHASE\s*[,;\t]"
_STOP = r"(?i)^\s*STOP\s*$"
_IDLE = r"(?i)^\s*($|DATA_TYPE|--EVENT--)"
_ROW = r"^[^,]*(,[^,]*){10,},\d{4}-\d\d-\d\d,"
#: The columns before the first AUTHOR describe the reading, those up to the second its origin, the rest a magnitude.
_SECTIONS = (
    {
        **{"EVENTID": "event_id", "REPORTER": "author", "STA": "station", "CHN": "channel"},
        **{"LAT": "station_latitude", "LON": "station_longitude", "ELEV": "elevation_m"},
        **{"DIST": "distance_deg", "BAZ": "azimuth_deg", "ISCPHASE": "phase", "REPPHASE": "reported_phase"},
        **{"DATE": "date", "TIME": "clock", "RES": "residual_s", "AMPLITUDE": "amplitude_nm", "PER": "period_s"},
    },
    {
        **{"AUTHOR": "origin_author", "DATE": "origin_date", "TIME": "origin_clock"},
        **{"LAT": "latitude", "LON": "longitude", "DEPTH": "depth_km"},
    },
    {"AUTHOR": "magnitude_author", "TYPE": "magnitude_type", "MAG": "magnitude"},
)


def recognise(source: Source) -> bool:
    return any(re.match(_HEADER, line) for line in pages.head(source))


def read(source: Source) -> Iterator[Chunk]:
    names: list[str] = []
    events = _Events()
    header = next(line for line in pages.head(source) if re.match(_HEADER, line))
    for block in pages.blocks(source):
        if "," not in header:  # a spreadsheet has saved it again, perhaps with decimal commas
            text = pc.replace_substring_regex(pc.replace_substring(block.text, ",", "."), r"[;\t]", ",")
            block = Lines(block.numbers, pc.replace_substring_regex(text, r"^(?i)(\s*STOP|)[,\s]*$", r"\1"))
        marks = block.matching(_HEADER) | block.matching(_STOP)
        for start, end in pairwise(sorted({0, *np.flatnonzero(marks).tolist(), len(block)})):
            if marks[start]:
                names = _names(block.text[start].as_py())
                events = _Events()
            lines = block[start + int(marks[start]) : end]
            if names:
                yield _chunk(_fields(source, lines[~lines.matching(_IDLE)], names), events)
            else:
                source.reject_all(lines[lines.matching(_ROW)], "is under no header")
    if names:
        source.note("there is no STOP line, so the download may be incomplete")


def _names(line: str) -> list[str]:
    """Our name for each column of a header, blank for those that are not kept. A STOP has no columns."""
    names = []
    section = 0
    for cell in line.upper().split(",") if "," in line else []:
        section = min(section + (cell.strip() == "AUTHOR"), len(_SECTIONS) - 1)
        names.append(_SECTIONS[section].get(cell.strip(), ""))
    return names


def _fields(source: Source, lines: Lines, names: list[str]) -> Fields:
    whole = pc.count_substring(lines.text, ",").to_numpy() == len(names) - 1
    source.reject_all(lines[~whole], f"does not have the {len(names)} fields of the header")
    cells = pc.split_pattern(lines[whole].text, ",")
    fields = Fields(source, lines[whole], {name: trimmed(pc.list_element(cells, at)) for at, name in enumerate(names)})
    for prefix in ("", "origin_"):
        parts = fields.text(f"{prefix}date"), fields.text(f"{prefix}clock")
        fields.columns[f"{prefix}time"] = pc.binary_join_element_wise(*parts, " ")
    return fields


class _Events:
    """An event is a run of rows with one id and origin time. A run may go on from one block to the next."""

    def __init__(self) -> None:
        self._key = ""
        self._line = 0

    def follow(self, rows: pa.Table, lines: Lines) -> tuple[np.ndarray, np.ndarray]:
        """Which rows open an event, and the line at which each row's event opened."""
        keys = np.array([self._key, *rows["key"].to_pylist()], object)
        opens = keys[1:] != keys[:-1]
        event_line = np.maximum(event_lines(lines, lines.numbers[opens]), self._line)
        self._key = keys[-1]
        self._line = event_line.max(initial=self._line)
        return opens, event_line


def _chunk(fields: Fields, events: _Events) -> Chunk:
    event_id = fields.text("event_id", required=True)
    readings = {
        "station": fields.text("station", required=True),
        "time": fields.time("time"),
        "phase": pc.coalesce(fields.text("phase"), fields.text("reported_phase")),
        "channel": pc.if_else(matches(fields.text("channel"), r"^\?+$"), None, fields.text("channel")),
        "author": fields.text("author"),
        **fields.numbers("distance_deg", "azimuth_deg", "residual_s", "amplitude_nm", "period_s"),
    }
    rows = fields.table(
        **readings,
        **fields.position(required=False, prefix="station_"),
        **fields.position(required=False),
        **fields.numbers("elevation_m"),
        **{name: fields.number(name) for name in ("depth_km", "magnitude")},
        **{name: fields.text(name) for name in ("origin_author", "magnitude_author", "magnitude_type")},
        event_id=event_id,
        origin_time=fields.time("origin_time", required=True),
        key=pc.binary_join_element_wise(event_id, fields.text("origin_time"), " "),
    )
    opens, event_line = events.follow(rows, fields.lines[fields.good])
    rows = rows.append_column("event_line", pa.array(event_line))
    first = rows.filter(opens)

    def select(table: pa.Table, *names: str, **renamed: str) -> pa.Table:
        wanted = {name: name for name in (*names, "event_line", "line")} | renamed
        return pa.table({name: table[column] for name, column in wanted.items()})

    sized = first.filter(first["magnitude"].is_valid())
    return Chunk(
        events=first.select(["event_id", "line"]),
        origins=select(first, "latitude", "longitude", "depth_km", time="origin_time", author="origin_author"),
        magnitudes=select(sized, "magnitude", "magnitude_type", author="magnitude_author"),
        picks=select(rows, *readings),
        stations=stations_of_picks(rows),
    )
