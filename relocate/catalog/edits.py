"""Apply a compiler's edits to picks and events.

Every edit is matched against the picks as they were read, so no edit changes what another one matches.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from relocate.catalog import schemas
from relocate.catalog.stations import names_of
from relocate.files import digest
from relocate.geodesy import Array

ACTIONS = ("exclude", "rename_phase", "shift_clock", "drift_clock", "set_time", "hold_depth")
EXCLUDE, RENAME_PHASE, SHIFT_CLOCK, DRIFT_CLOCK, SET_TIME, HOLD_DEPTH = ACTIONS
#: The status of an excluded event.
EXCLUDED = "excluded"

#: `value` is as it was written; `number` and `time` are what it means for the actions that take those.
EDITS = schemas.schema(
    **dict.fromkeys(("action", "event_id", "station", "phase"), schemas.TEXT),
    start=schemas.TIME,
    end=schemas.TIME,
    value=schemas.TEXT,
    number=schemas.REAL,
    time=schemas.TIME,
    file=schemas.TEXT,
    line=schemas.COUNT,
)
EDITED_PICKS = schemas.PICKS.append(schemas.schema(excluded=schemas.FLAG).field(0))
#: The events that an edit touches. `revision` is a digest of all that was done to one.
EDITED_EVENTS = schemas.schema(
    event_id=schemas.TEXT, excluded=schemas.FLAG, held_depth_km=schemas.REAL, revision=schemas.TEXT
)
_NO_ROWS = np.empty(0, int)


class Edited(NamedTuple):
    picks: pd.DataFrame
    events: pd.DataFrame
    #: For each edit, how many picks it matched; or events, if it is an edit of an event.
    n_matched: Array


def apply_edits(edits: pd.DataFrame, event_ids: pd.Series, picks: pd.DataFrame) -> Edited:
    """Shifts of a clock add up, and leave a replaced time alone. Otherwise the later of two edits wins."""
    time = picks.time.to_numpy("datetime64[us]")
    phase = picks.phase.to_numpy(object, copy=True)
    shift = np.zeros(len(picks), "timedelta64[us]")
    new_time = np.full_like(time, np.datetime64("NaT"))
    excluded, touched = np.zeros((2, len(picks)), bool)
    known = set(event_ids)
    dropped = set()
    held = {}
    counts = []
    for edit, rows in _matches(edits, picks):
        if rows is None:
            counts.append(int(edit.event_id in known))
            if counts[-1] and edit.action == EXCLUDE:
                dropped.add(edit.event_id)
            elif counts[-1]:
                held[edit.event_id] = edit.number
            continue
        counts.append(len(rows))
        touched[rows] = True
        if edit.action == EXCLUDE:
            excluded[rows] = True
        elif edit.action == RENAME_PHASE:
            phase[rows] = edit.value
        elif edit.action == SHIFT_CLOCK:
            shift[rows] += np.timedelta64(round(edit.number * 1e6), "us")
        elif edit.action == DRIFT_CLOCK:
            share = (time[rows] - edit.start.to_datetime64()) / (edit.end - edit.start).to_timedelta64()
            shift[rows] += np.round(share * edit.number * 1e6).astype("m8[us]")
        else:
            new_time[rows] = edit.time.to_datetime64()
    time = pd.to_datetime(np.where(np.isnat(new_time), time + shift, new_time), utc=True)
    picks = picks.assign(phase=pd.array(phase, "str"), time=time, excluded=excluded, flagged=picks.flagged | excluded)

    changes = picks.loc[touched, ["event_id", "pick_index", "phase", "time", "excluded"]]
    sums = pd.util.hash_pandas_object(changes, index=False).groupby(changes.event_id).sum().to_dict()
    events = [
        (name, name in dropped, held.get(name), digest(sums.get(name), name in dropped, held.get(name)))
        for name in sorted({*sums, *dropped, *held})
    ]
    events_table = schemas.frame(pd.DataFrame(events, columns=EDITED_EVENTS.names), EDITED_EVENTS)
    return Edited(picks, events_table, np.array(counts, int))


def _matches(edits: pd.DataFrame, picks: pd.DataFrame) -> Iterator[tuple[Any, Array | None]]:
    """Each edit with the positions of its picks, or with None if it is an edit of a whole event."""
    names = names_of(picks)
    spellings = (names.station, names.code, names.network + "." + names.code)
    by_station = [spelling.groupby(spelling).indices for spelling in spellings]
    by_event = picks.groupby("event_id").indices
    time = picks.time.to_numpy("datetime64[us]")
    phase = picks.phase.to_numpy(object)
    for edit in edits.itertuples():
        if all(pd.isna(value) for value in (edit.station, edit.phase, edit.start, edit.end)):
            yield edit, None
            continue
        rows = by_event.get(edit.event_id, _NO_ROWS) if pd.notna(edit.event_id) else np.arange(len(picks))
        if pd.notna(edit.station):
            rows = rows[np.isin(rows, np.concatenate([found.get(edit.station, _NO_ROWS) for found in by_station]))]
        if pd.notna(edit.phase):
            rows = rows[phase[rows] == edit.phase]
        if pd.notna(edit.start):
            rows = rows[time[rows] >= edit.start.to_datetime64()]
        if pd.notna(edit.end):
            rows = rows[time[rows] < edit.end.to_datetime64()]
        yield edit, rows
