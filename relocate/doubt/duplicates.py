"""Find the events that are records of one earthquake under different ids.

Origins that agree within their errors make two events candidates, and their picks decide: one earthquake reaches a
station at one time, whereas two earthquakes seconds apart reach it seconds apart. Candidates with too few readings in
common are judged by their origins alone, and more strictly.
"""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np
import pandas as pd

from relocate import geodesy
from relocate.catalog import flags
from relocate.doubt.onsets import ONSET_COLUMNS, StationNumbers, first_onsets, seconds_of
from relocate.geodesy import Array
from relocate.locate.readings import PICKS_AT_ONCE, SAME_ONSET_S
from relocate.sorting import ranges

#: The columns that `find_duplicates` reads.
ORIGIN_COLUMNS = ["event_id", "time", "latitude", "longitude", "smaj_km", "time_error_s"]
ARRIVAL_COLUMNS = [*ONSET_COLUMNS, "error_s"]

#: Candidates lie within this many times their combined 90% errors, kept within the bounds that follow.
_CANDIDATE_ERRORS = 3.0
_CANDIDATE_S = (2.0, 30.0)
_CANDIDATE_KM = (20.0, 1000.0)
#: The same for origins that must decide alone.
_ALONE_ERRORS = 1.5
_ALONE_S = (0.2, 3.0)
_ALONE_KM = (1.0, 100.0)
#: Two readings of one onset differ by less than their standard error, kept within these bounds.
_ONSET_ERROR_S = (0.2, SAME_ONSET_S)
_FEWEST_SHARED = 2
#: Each event is compared with at most this many that follow it in time.
_MOST_NEIGHBOURS = 100


def find_duplicates(origins: pd.DataFrame, arrivals: Iterable[pd.DataFrame]) -> pd.DataFrame:
    """One row for each pair: `event_id_1`, the earlier; `event_id_2`; `apart_km`; `apart_s`; and `n_shared` readings.

    `arrivals` come in tables of whole events, and are not read at all unless two origins are close.
    """
    origins = origins.dropna(subset=["time", "latitude"]).sort_values(["time", "event_id"], ignore_index=True)
    pairs = candidates(origins)
    shared = agreeing = np.zeros(len(pairs), int)
    if len(pairs):
        wanted = origins.event_id.iloc[np.union1d(pairs.earlier, pairs.later)]
        shared, agreeing = compare_onsets(pairs, onsets_of(wanted, arrivals))
    same = are_same(pairs, shared, agreeing)
    pairs = pairs.assign(n_shared=shared)[same].sort_values(["earlier", "later"], ignore_index=True)
    ids = {"event_id_1": origins.event_id.array[pairs.earlier], "event_id_2": origins.event_id.array[pairs.later]}
    return pd.DataFrame(ids).join(pairs[["apart_km", "apart_s", "n_shared"]])


def are_same(pairs: pd.DataFrame, shared: Array, agreeing: Array) -> Array:
    """Which `candidates` are one earthquake, given what `compare_onsets` found."""
    return np.where(shared >= _FEWEST_SHARED, 2 * agreeing > shared, pairs.close & (agreeing == shared))


def duplicated_ids(pairs: pd.DataFrame) -> pd.Series:
    return pd.concat([pairs.event_id_1, pairs.event_id_2]).drop_duplicates()


def flag_duplicates(origins: pd.DataFrame, event_ids: Iterable[str]) -> pd.DataFrame:
    """`origins` with the code `duplicate` on exactly these events."""
    others = flags.without_flag(origins["flags"], flags.DUPLICATE)
    return origins.assign(flags=flags.with_flag(others, flags.DUPLICATE, origins.event_id.isin(event_ids)))


def inherit_duplicates(origins: pd.DataFrame, single: pd.DataFrame) -> pd.DataFrame:
    """A relative method's `origins`, with the code `duplicate` where the single locations have it."""
    return flag_duplicates(origins, single.event_id[flags.has_flag(single["flags"], flags.DUPLICATE)])


def candidates(origins: pd.DataFrame) -> pd.DataFrame:
    """Rows `earlier` and `later` of origins in order of time, and whether they are `close` enough to decide alone."""
    seconds = seconds_of(origins.time)
    places = geodesy.unit_vectors(origins.latitude, origins.longitude)
    errors = origins[["time_error_s", "smaj_km"]].to_numpy(float, na_value=0.0)
    found = []
    earlier = np.arange(len(origins))
    for lag in range(1, _MOST_NEIGHBOURS + 1):
        earlier = earlier[earlier + lag < len(origins)]
        earlier = earlier[seconds[earlier + lag] - seconds[earlier] <= _CANDIDATE_S[1]]
        later = earlier + lag
        apart_s = seconds[later] - seconds[earlier]
        apart_km = geodesy.separation_km(places[earlier], places[later])
        error_s, error_km = np.hypot(errors[earlier], errors[later]).T
        near = apart_s <= np.clip(_CANDIDATE_ERRORS * error_s, *_CANDIDATE_S)
        near &= apart_km <= np.clip(_CANDIDATE_ERRORS * error_km, *_CANDIDATE_KM)
        close = apart_s <= np.clip(_ALONE_ERRORS * error_s, *_ALONE_S)
        close &= apart_km <= np.clip(_ALONE_ERRORS * error_km, *_ALONE_KM)
        columns = {"earlier": earlier, "later": later, "apart_km": apart_km, "apart_s": apart_s, "close": close}
        found.append(pd.DataFrame(columns)[near])
        if not len(earlier):
            break
    return pd.concat(found, ignore_index=True)


def onsets_of(event_ids: pd.Series, arrivals: Iterable[pd.DataFrame]) -> pd.DataFrame:
    """In order of `key`, whose upper half is the event's label in `event_ids` and whose lower is station and wave."""
    stations = StationNumbers()
    ids = pd.Index(event_ids)
    parts = [pd.DataFrame({"key": np.empty(0, np.int64), "seconds": 0.0, "tolerance_s": np.float32(0)})]
    for table in arrivals:
        onsets = first_onsets(table[ids.get_indexer(table.event_id) >= 0])
        event = event_ids.index.to_numpy(np.int64)[ids.get_indexer(onsets.event_id)]
        columns = {
            "key": (event << 32) + 2 * stations.of(onsets.station) + onsets.wave.to_numpy(),
            "seconds": seconds_of(onsets.time),
            "tolerance_s": np.clip(onsets.error_s.to_numpy(np.float32, na_value=0), *_ONSET_ERROR_S),
        }
        parts.append(pd.DataFrame(columns))
    return pd.concat(parts).sort_values("key")


def compare_onsets(pairs: pd.DataFrame, onsets: pd.DataFrame) -> tuple[Array, Array]:
    """For each pair, how many onsets both events have, and how many of those they give the same time."""
    key, seconds, tolerance_s = (onsets[name].to_numpy() for name in ("key", "seconds", "tolerance_s"))
    earlier = pairs.earlier.to_numpy(np.int64)
    later = pairs.later.to_numpy(np.int64)
    starts = np.searchsorted(key, earlier << 32)
    counts = np.searchsorted(key, (earlier + 1) << 32) - starts
    shared, agreeing = np.zeros((2, len(pairs)), int)
    for batch in np.array_split(np.arange(len(pairs)), counts.sum() // PICKS_AT_ONCE + 1):
        sizes = counts[batch]
        pair = np.repeat(batch, sizes)
        own = ranges(starts[batch], sizes)
        sought = key[own] + ((later - earlier)[pair] << 32)
        other = np.searchsorted(key, sought).clip(max=len(key) - 1)
        both = key[other] == sought
        same = np.abs(seconds[own] - seconds[other]) <= np.maximum(tolerance_s[own], tolerance_s[other])
        shared += np.bincount(pair[both], minlength=len(pairs))
        agreeing += np.bincount(pair[both & same], minlength=len(pairs))
    return shared, agreeing
