"""Find the records of one earthquake under different ids from what was reported, before anything is located.

This is the rule of `duplicates`, with reported origins in place of located ones. Where a record has no origin, the
picks that it has in common with another make the two candidates.
"""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from relocate.doubt import duplicates
from relocate.geodesy import Array
from relocate.locate.readings import SAME_ONSET_S

#: What is assumed of a reported origin that states no errors, at 90%.
_UNSTATED_ERRORS = {"time_error_s": 0.7, "smaj_km": 10.0}
#: Picks that decide without origins must agree at this many onsets.
_FEWEST_WITHOUT_ORIGINS = 3
#: An onset is compared with this many that follow it at its station.
_FOLLOWING_ONSETS = 3


def same_earthquake(events: pd.DataFrame, picks: Iterable[pd.DataFrame]) -> Array:
    """For each event, the position of the first event that is the same earthquake, which is mostly its own.

    `events` has `duplicates.ORIGIN_COLUMNS`, null where no origin was reported, and a `source` that names who reported
    it. `picks` come in tables of whole events, with `event_id`, `station`, `phase` and `time`.
    """
    events = events.reset_index(drop=True).fillna(_UNSTATED_ERRORS)
    readings = (table.assign(reported_phase=table.phase, error_s=SAME_ONSET_S) for table in picks)
    onsets = duplicates.onsets_of(events.event_id, readings)
    placed = (events.time.notna() & events.latitude.notna()).to_numpy()

    in_time = events[placed].sort_values("time", kind="stable")
    near = duplicates.candidates(in_time)
    near = near.assign(earlier=in_time.index[near.earlier], later=in_time.index[near.later])
    shared, agreeing = duplicates.compare_onsets(near, onsets)
    # One agency does not list one earthquake twice with different stations, but it does list close doublets.
    source = events.source.to_numpy()
    near["close"] &= source[near.earlier] != source[near.later]
    by_origins = near[duplicates.are_same(near, shared, agreeing)]

    linked = _sharing_an_onset(onsets)
    linked = linked[~(placed[linked.earlier] & placed[linked.later])]
    shared, agreeing = duplicates.compare_onsets(linked, onsets)
    pairs = pd.concat([by_origins, linked[(agreeing >= _FEWEST_WITHOUT_ORIGINS) & (2 * agreeing > shared)]])

    links = sparse.coo_array((np.ones(len(pairs)), (pairs.earlier, pairs.later)), (len(events),) * 2)
    group = connected_components(links, directed=False)[1]
    return np.asarray(np.unique(group, return_index=True)[1][group])


def _sharing_an_onset(onsets: pd.DataFrame) -> pd.DataFrame:
    event, channel = np.divmod(onsets.key.to_numpy(), 1 << 32)
    order = np.lexsort((onsets.seconds, channel))
    event = event[order]
    channel = channel[order]
    seconds = onsets.seconds.to_numpy()[order]
    pairs = []
    for lag in range(1, _FOLLOWING_ONSETS + 1):
        same = (channel[lag:] == channel[:-lag]) & (seconds[lag:] - seconds[:-lag] <= SAME_ONSET_S)
        pairs.append(np.sort(np.column_stack([event[:-lag][same], event[lag:][same]]), axis=1))
    return pd.DataFrame(np.unique(np.concatenate(pairs), axis=0), columns=["earlier", "later"])
