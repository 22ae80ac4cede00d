"""Under `--append`, the clusters and regions of the finished run stay, and new events join them."""

from __future__ import annotations

import numpy as np
import pandas as pd
import scipy

from relocate.catalog.ids import among
from relocate.locate.hypocentres import hypocentre_columns, hypocentres_of, moved_alike, positions_km
from relocate.locate.results import Locations
from relocate.stored.held import Held, earth_in

_COLUMNS = ["cluster_id", "region_id", "reason"]


def joined_to_held(events: pd.DataFrame, held: Held) -> pd.DataFrame:
    """`events` has hypocentres, and the membership that a search among all the events has found."""
    old = events[["event_id"]].join(held.rows("clusters/membership").set_index("event_id"), on="event_id")
    is_new = ~held.holds(events)
    joined = events.reindex(columns=_COLUMNS).astype("str")
    for name in ("region_id", "cluster_id"):
        for _, own in events[events[name].isin(events[name][is_new])].groupby(name):
            hosts = own.index[old[name][own.index].notna()]
            guests = own.index[is_new[own.index]]
            if len(hosts):
                nearest = hosts[_nearest(events.loc[hosts], events.loc[guests])]
                for column in {name, "region_id"}:
                    joined.loc[guests, column] = old[column][nearest].array
    joined[~is_new] = old[_COLUMNS][~is_new]
    _set_apart(joined, events, is_new & ~joined.cluster_id.isin(old.cluster_id.dropna()), held)
    return events.assign(**joined)


def _nearest(hosts: pd.DataFrame, guests: pd.DataFrame) -> np.ndarray:
    """An event that has no single location has no position here, and is as good as any."""
    first, second = (np.nan_to_num(positions_km(own)) for own in (hosts, guests))
    return np.asarray(scipy.spatial.KDTree(first).query(second)[1])


def _set_apart(joined: pd.DataFrame, events: pd.DataFrame, is_free: pd.Series, held: Held) -> None:
    """A new cluster that its region's Earth does not serve gets a region of its own, and such a lone event none."""
    parts = held.earths()
    free = joined[is_free & events.latitude.notna()]
    region_ids = free.groupby("cluster_id").region_id.transform("first").fillna(free.region_id)
    for region_id, own in free.groupby(region_ids):
        earth = earth_in(parts.get(region_id))
        remoteness = pd.Series(earth.remoteness(positions_km(events.loc[own.index])) if earth else 0.0, own.index)
        is_served = remoteness.groupby(own.cluster_id).transform("median").fillna(remoteness) < 1
        joined.loc[own.index, "region_id"] = ("r" + own.cluster_id).mask(is_served, region_id)


def placed_among_held(found: Locations, held: pd.DataFrame) -> Locations:
    """The new events of a solution in which `held` ones took part. Each moves as its nearest held neighbours must, to
    be back where they were."""
    origins = found.origins.copy()
    is_held = among(origins.event_id, held.event_id)
    is_moved = origins.relocated.eq(True) & ~is_held
    before = held[held.relocated.eq(True)].merge(origins.event_id[origins.relocated.eq(True)])
    if len(before) and is_moved.any():
        after = before[["event_id"]].merge(origins)
        new = origins[is_moved]
        epochs, new_epochs = (own.time.to_numpy("datetime64[us]") for own in (before, new))
        start, end = (hypocentres_of(own, epochs) for own in (after, before))
        moved = moved_alike(hypocentres_of(new, new_epochs), start, end)
        origins.update(pd.DataFrame(hypocentre_columns(moved, new_epochs), new.index))
    return Locations(origins[~is_held], found.arrivals[~among(found.arrivals.event_id, held.event_id)])
