"""Whether an event's stations meet the published geometry criteria for ground truth within 5 km (GT5)."""

from __future__ import annotations

import numpy as np
import pandas as pd

from relocate.catalog import schemas
from relocate.geodesy import KM_PER_DEGREE, azimuthal_gaps

#: NMSOP 7 trusts an epicentre that another model and another program move by less than this.
STABLE_KM = 15.0
QUALITY = schemas.schema(
    event_id=schemas.TEXT,
    meets_bondar_2004=schemas.FLAG,
    meets_bondar_2009=schemas.FLAG,
    delta_u=schemas.REAL,
    moved_km=schemas.REAL,
    stable=schemas.FLAG,
)


def _network(stations: pd.DataFrame, within_km: float) -> pd.DataFrame:
    """By event: the count, gaps, nearest distance and ΔU of its stations within a distance."""
    near = stations[stations.distance_km <= within_km].sort_values(["event_id", "azimuth_deg"])
    event, ids = pd.factorize(near.event_id)
    count, azimuth = np.bincount(event), near.azimuth_deg.to_numpy()
    gap, secondary = azimuthal_gaps(event, azimuth, len(ids))
    # ΔU is the mean departure of the sorted azimuths from an even ring, turned to fit them.
    uneven = azimuth - 360 * (np.arange(len(event)) - np.searchsorted(event, event)) / count[event]
    uneven -= (np.bincount(event, uneven) / count)[event]
    columns = {
        "count": count,
        "gap": gap,
        "secondary": secondary,
        "delta_u": 4 * np.bincount(event, np.abs(uneven)) / (360 * count),
    }
    return pd.DataFrame(columns, ids).assign(nearest_km=near.groupby("event_id").distance_km.min())


def geometry_flags(arrivals: pd.DataFrame) -> pd.DataFrame:
    """For each event of the used `arrivals`: the criteria of Bondár et al. (2004) and of Bondár & McLaughlin (2009)."""
    stations = arrivals.drop_duplicates(["event_id", "station"])
    stations = stations.assign(distance_km=stations.distance_deg * KM_PER_DEGREE)
    ids = pd.Index(stations.event_id.unique(), name="event_id")
    wide, close = _network(stations, 250).reindex(ids), _network(stations, 150).reindex(ids)
    flags = {
        "meets_bondar_2004": (wide["count"] >= 10)
        & (wide.gap < 110)
        & (wide.secondary < 160)
        & (wide.nearest_km <= 30),
        "meets_bondar_2009": (close.delta_u <= 0.35) & (close.secondary <= 160) & (close.nearest_km <= 10),
        "delta_u": close.delta_u,
    }
    return pd.DataFrame(flags).reset_index()
