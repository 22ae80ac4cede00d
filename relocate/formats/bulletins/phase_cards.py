"""What HYPO71 and Hypoinverse share: a line holds a station's P and S, and a line without a station ends the event."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from relocate.formats.plumbing import cards
from relocate.formats.plumbing.chunk import event_lines, joined
from relocate.formats.plumbing.fields import Fields, trimmed
from relocate.formats.plumbing.lines import Lines, matches
from relocate.geodesy import KM_PER_DEGREE

Columns = dict[str, tuple[int, int]]

#: Month, day, hour and minute.
CLOCK = r"(?:[ 0][1-9]|1[012])[ 0-3]\d[ 0-2]\d[ 0-6]\d"
TERMINATOR = r"^( {4}|\s*$)"
#: Terminators, comments, and Hypoinverse's shadow lines.
IDLE = rf"{TERMINATOR}|^[$#]"
CARD_LINE = rf"^.{{7}}[ \d].[ \d]\d{CLOCK}[ \d.,-]{{4}}"
CARD: Columns = {
    **{"station": (1, 4), "P remark": (5, 6), "polarity": (7, 7), "P code": (8, 8), "P second": (20, 24)},
    **{"year": (10, 11), "month": (12, 13), "day": (14, 15), "hour": (16, 17), "minute": (18, 19)},
    **{"S second": (32, 36), "S remark": (37, 38), "S code": (40, 40), "duration": (71, 75)},
}
_ID_COLUMNS = (62, 72)


class Events(NamedTuple):
    starts: np.ndarray
    #: Of each event, from its terminator.
    ids: pa.Array
    readings: Lines


def events(block: Lines, is_summary: np.ndarray) -> Events:
    """Where summary lines start the events, a blank line ends none."""
    blank = block.matching(r"^\s*$")
    data = ~block.matching(IDLE)
    ends = block.matching(TERMINATOR) & ~(blank & is_summary.any())
    opens = (np.diff(np.cumsum(ends)[data], prepend=-1) > 0) | is_summary[data]
    starts = block.numbers[data][opens]
    terminators = block[ends & ~blank]
    named = ids(trimmed(pc.utf8_slice_codeunits(terminators.text, *_ID_COLUMNS)))
    found = pa.table({"event_line": event_lines(terminators, starts), "event_id": named})
    return Events(starts, joined(found, starts)["event_id"], block[data & ~is_summary])


def ids(text: pa.Array) -> pa.Array:
    """An id of 0 is none."""
    return pc.if_else(matches(text, "^0+$"), None, text)


def picks(fields: Fields, starts: np.ndarray, last_column: int, is_archive: bool) -> pa.Table:
    """A row for each P and each S. Seconds count from the line's minute, past 60 too.

    A last line of the file that has no end must reach `last_column`.
    """
    fields.refuse_cut(last_column)
    station = pc.binary_join_element_wise(
        fields.text("station", required=True), fields.text("fifth letter").fill_null(""), ""
    )
    year = cards.full_year(fields.number("year"))
    late_s = np.nan_to_num(cards.implied(fields, "clock correction", 2))
    fields.time_past_minute(np.zeros(len(year)), year)
    distance_km = cards.implied(fields, "distance", 1)
    shared = {
        "event_line": event_lines(fields.lines, starts),
        "station": station,
        **{name: _stated(text) for name, text in fields.texts("network", "channel", "location").items()},
        "distance_deg": np.where(distance_km > 0, distance_km / KM_PER_DEGREE, np.nan),
        "azimuth_deg": np.where(distance_km > 0, fields.number("azimuth_deg"), np.nan),
    }
    bad_clock = (fields.number("P code") == cards.DIFFERENCE_CODE) & (not is_archive)
    duration_s = _plain(fields, "duration")
    duration_s = np.where(duration_s > 0, duration_s, np.nan)
    waves = []
    for wave in "PS":
        second = cards.implied(fields, f"{wave} second", 2)
        remark = fields.text(f"{wave} remark")
        remarked = fields.given(f"{wave} remark")
        # A time that is absent is written as 0, and becomes 60 when Hypoinverse moves the line to an earlier minute.
        second = np.where(remarked | (second % 60 != 0), second, np.nan)
        columns = {
            "time": fields.time_past_minute(second + late_s, year),
            "phase": _phases(remark, wave),
            "onset": pc.if_else(
                matches(remark, "(?i)^[IE]"), pc.utf8_lower(pc.utf8_slice_codeunits(remark, 0, 1)), None
            ),
            "polarity": _stated(fields.text("polarity" if wave == "P" else "")),
            "weight": cards.weight_of_code(fields.number(f"{wave} code")),
            "duration_s": duration_s if wave == "P" else np.full(len(year), np.nan),
            # Hypoinverse ignores a P time that has no remark.
            "flagged": bad_clock | (~remarked & is_archive & (wave == "P")),
            "residual_s": np.where(distance_km > 0, cards.implied(fields, f"{wave} residual", 2), np.nan),
        }
        waves.append(columns)
    table = pa.concat_tables([fields.table(**shared, **columns) for columns in waves])
    return table.filter(table["time"].is_valid()).sort_by("line")


def _plain(fields: Fields, name: str) -> np.ndarray:
    """A field whose faults cost no reading."""
    return Fields(fields.source, fields.lines, {name: fields.text(name)}).number(name)


def _stated(text: pa.Array) -> pa.Array:
    return pc.if_else(matches(text, r"^[-.?]+$"), None, text)


def _phases(remark: pa.Array, wave: str) -> pa.Array:
    """A remark is an onset and the wave, as in `IP`, or at some networks the phase, as in `Pn`."""
    branch = pc.utf8_capitalize(remark)
    return pc.if_else(matches(branch, f"^{wave}[gbn]$"), branch, wave)
