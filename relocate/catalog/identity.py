"""Decide which records are the same event, and give every event an id of its own.

Records are one event if they share an id and agree in time and place. This joins a picks table to its starting
origins, keeps an event of overlapping downloads once, and keeps apart different events whose ids collide.
"""

from __future__ import annotations

import math
from collections import defaultdict
from itertools import count
from typing import NamedTuple

import numpy as np
import pandas as pd

SAME_ORIGIN_S = 120
SAME_ORIGIN_DEG = 10
#: How far picks may lie from an origin, or from other picks, of the same event.
SAME_PICKS_S = 3600


class _Record(NamedTuple):
    row: int
    origin_s: float
    latitude: float
    longitude: float
    first_pick_s: float
    last_pick_s: float
    #: The number of its file if that may give one id to events only seconds apart, and otherwise NaN.
    repeating_file: float


def identify(records: pd.DataFrame) -> pd.DataFrame:
    """`records`, in input order, with `event` (the row of its event's first record) and a final `event_id`.

    Needs `reported_id`, `file`, `ids_repeat`, and the times and places of `_Record`; times are seconds since 1970.
    Of different events with one id, the first keeps it and the others get `~2`, `~3` and so on.
    """
    event = np.arange(len(records))
    event_id = records.reported_id.to_numpy(dtype=object, copy=True)
    shared = np.flatnonzero(records.reported_id.duplicated(keep=False))
    by_id: dict[str, list[_Record]] = {}
    fields = records.assign(repeating_file=np.where(records.ids_repeat, pd.factorize(records.file)[0], np.nan))
    for row, values in zip(shared.tolist(), fields[list(_Record._fields[1:])].to_numpy()[shared].tolist(), strict=True):
        by_id.setdefault(event_id[row], []).append(_Record(row, *values))

    taken = set(event_id)
    for name, group in by_id.items():
        spare = (f"{name}~{number}" for number in count(2) if f"{name}~{number}" not in taken)
        for place, members in enumerate(_separate(group)):
            rows = [member.row for member in members]
            event[rows] = min(rows)
            event_id[rows] = next(spare) if place else name
    return records.assign(event=event, event_id=pd.array(event_id, dtype="str"))


def _separate(records: list[_Record]) -> list[list[_Record]]:
    events: list[list[_Record]] = []
    # Where all have origins, only events close in time need be tried: some files give every event the same id.
    all_timed = not any(math.isnan(record.origin_s) for record in records)
    by_period: dict[float, list[list[_Record]]] = defaultdict(list)
    for record in records:
        period = record.origin_s // SAME_ORIGIN_S if all_timed else 0
        homes = [members for step in (0, -1, 1) for members in by_period[period + step] if _belongs(record, members)]
        if homes:
            min(homes, key=lambda members: abs(members[0].origin_s - record.origin_s)).append(record)
        else:
            events.append([record])
            by_period[period].append(events[-1])

    # A lone starting origin and a lone set of picks belong together by their id, however poor the starting time.
    no_origin = [members for members in events if all(math.isnan(member.origin_s) for member in members)]
    no_picks = [members for members in events if all(math.isnan(member.first_pick_s) for member in members)]
    if len(no_origin) == len(no_picks) == 1 and no_origin[0] is not no_picks[0]:
        earlier, later = sorted([no_origin[0], no_picks[0]])
        events.remove(later)
        earlier += later
    return events


def _belongs(record: _Record, members: list[_Record]) -> bool:
    """Origins decide where both sides have one. What is unknown, being NaN, contradicts nothing."""
    if record.repeating_file >= 0 and any(
        one.repeating_file == record.repeating_file and _differ(one, record) for one in members
    ):
        return False
    origin = next((member for member in members if not math.isnan(member.origin_s)), None)
    if origin and not math.isnan(record.origin_s):
        return abs(record.origin_s - origin.origin_s) <= SAME_ORIGIN_S and not _far_apart(record, origin)
    start, end = _span(record)
    other_start, other_end = _span(origin or next((one for one in members if one.first_pick_s > -math.inf), members[0]))
    return not (start - other_end > SAME_PICKS_S or other_start - end > SAME_PICKS_S)


def _differ(one: _Record, other: _Record) -> bool:
    return (
        one.origin_s != other.origin_s or abs(one.latitude - other.latitude) + abs(one.longitude - other.longitude) > 0
    )


def _span(record: _Record) -> tuple[float, float]:
    return (record.first_pick_s, record.last_pick_s) if math.isnan(record.origin_s) else (record.origin_s,) * 2


def _far_apart(one: _Record, other: _Record) -> bool:
    first, second, turn = map(math.radians, (one.latitude, other.latitude, one.longitude - other.longitude))
    cosine = math.sin(first) * math.sin(second) + math.cos(first) * math.cos(second) * math.cos(turn)
    return cosine < math.cos(math.radians(SAME_ORIGIN_DEG))
