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
    """By event: the count, gaps and ΔU of its stations within a distance. They come sorted by event and azimuth."""
    near = stations[stations.distance_km <= within_km]
    event, ids = pd.factorize(near.event)
    count = np.bincount(event)
    azimuth = near.azimuth_deg.to_numpy()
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
    return pd.DataFrame(columns, ids)


def geometry_flags(arrivals: pd.DataFrame) -> pd.DataFrame:
    """For each event of the used `arrivals`: the criteria of Bondár et al. (2004) and of Bondár & McLaughlin (2009)."""
    stations = arrivals.drop_duplicates(["event_id", "station"])
    event, ids = pd.factorize(stations.event_id)
    stations = stations[["azimuth_deg"]].assign(event=event, distance_km=stations.distance_deg * KM_PER_DEGREE)
    stations = stations.iloc[np.lexsort((stations.azimuth_deg, event))]
    nearest_km = stations.groupby("event").distance_km.min()
    wide, close = (_network(stations, within_km).reindex(nearest_km.index) for within_km in (250, 150))
    flags = {
        "event_id": ids,
        "meets_bondar_2004": (wide["count"] >= 10) & (wide.gap < 110) & (wide.secondary < 160) & (nearest_km <= 30),
        "meets_bondar_2009": (close.delta_u <= 0.35) & (close.secondary <= 160) & (nearest_km <= 10),
        "delta_u": close.delta_u,
    }
    return pd.DataFrame(flags)
