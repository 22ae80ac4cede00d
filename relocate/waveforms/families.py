"""Families of repeating events: those whose waveforms are all but the same."""

from __future__ import annotations

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.sparse.csgraph import connected_components

_LEAST_CC = 0.95
_FEWEST_STATIONS = 3


def families_of(differences: pd.DataFrame, origins: pd.DataFrame) -> pd.DataFrame:
    """`schemas.FAMILIES`. A chain of pairs makes a family, which is named after its earliest event."""
    pairs = differences.groupby(["event_id_1", "event_id_2"]).agg(cc=("cc", "median"), stations=("station", "nunique"))
    pairs = pairs[(pairs.cc >= _LEAST_CC) & (pairs.stations >= _FEWEST_STATIONS)].reset_index()
    events = origins[origins.event_id.isin({*pairs.event_id_1, *pairs.event_id_2})].sort_values("time")
    ends = tuple(pd.Index(events.event_id).get_indexer(pairs[name]) for name in ("event_id_1", "event_id_2"))
    family = connected_components(sparse.coo_array((np.ones(len(pairs)), ends), (len(events),) * 2), directed=False)[1]
    members = events.event_id.groupby(family)
    events = events.assign(family_id="f" + members.transform("first").astype("str"), n_events=members.transform("size"))
    return events.iloc[np.argsort(family, kind="stable")]
