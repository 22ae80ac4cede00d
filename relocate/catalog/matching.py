"""Find the catalog event that each ground-truth event is."""

from __future__ import annotations

import numpy as np
import pandas as pd

from relocate import geodesy
from relocate.config import Evaluation
from relocate.sorting import ranges


def match_reference(reference: pd.DataFrame, events: pd.DataFrame, limits: Evaluation) -> pd.Series:
    """The `event_id` in `events` of each reference, or null. No event is matched twice.

    A reference matches by id, unless both have a time and these lie a day apart: two agencies can give one number
    to different events. The rest match by time and distance, the closest pairs first.
    """
    times, event_times = (table.time.to_numpy("datetime64[us]") for table in (reference, events))
    found = pd.Index(events.event_id).get_indexer(reference.event_id.astype("str"))
    apart = np.abs(times - np.append(event_times, np.datetime64("NaT"))[found]) > np.timedelta64(1, "D")
    found[apart | pd.Series(found).duplicated().to_numpy()] = -1

    timed = np.flatnonzero(~np.isnat(event_times))
    timed = timed[np.argsort(event_times[timed], kind="stable")]
    waiting = np.flatnonzero((found < 0) & ~np.isnat(times))
    window = np.timedelta64(round(limits.match_s * 1e6), "us")
    first = np.searchsorted(event_times[timed], times[waiting] - window)
    counts = np.searchsorted(event_times[timed], times[waiting] + window, "right") - first
    wanting = np.repeat(waiting, counts)
    offered = timed[ranges(first, counts)]
    here = reference.iloc[wanting]
    there = events.iloc[offered]
    distance = geodesy.distance_azimuth(here.latitude, here.longitude, there.latitude, there.longitude)[0]
    mismatch = np.hypot(distance / limits.match_km, (times[wanting] - event_times[offered]) / window)
    taken = set(found.tolist())
    for pair in np.argsort(mismatch, kind="stable"):
        if distance[pair] <= limits.match_km and found[wanting[pair]] < 0 and offered[pair] not in taken:
            found[wanting[pair]] = offered[pair]
            taken.add(offered[pair])
    return pd.Series(events.event_id.array.take(found, allow_fill=True), reference.index, dtype="str")
