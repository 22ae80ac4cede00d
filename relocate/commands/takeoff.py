"""The angles at which the rays of stored arrivals leave their sources."""

from __future__ import annotations

import numpy as np
import pandas as pd

from relocate.catalog.phases import INDEX
from relocate.geodesy import KM_PER_DEGREE, RADIUS_KM
from relocate.traveltime.model import EarthModel
from relocate.traveltime.predict import travel_times


def takeoff_angles(
    model: EarthModel, arrivals: pd.DataFrame, origins: pd.DataFrame, elevation_m: np.ndarray
) -> np.ndarray:
    """In degrees from straight down, for each arrival at its station's `elevation_m`. NaN where there is no ray."""
    depth_km = arrivals.event_id.map(origins.set_index("event_id").depth_km).to_numpy(float)
    distance_km = arrivals.distance_deg.to_numpy(float) * KM_PER_DEGREE
    phase = arrivals.phase.map(INDEX).to_numpy(float)
    known = np.isfinite(depth_km + distance_km + phase) & arrivals.phase.ne("Lg").to_numpy()
    sets = 1 << phase[known].astype(np.int64)
    rays = travel_times(model, sets, distance_km[known], depth_km[known], elevation_m=np.nan_to_num(elevation_m[known]))
    at_source = 1 if model.flat else RADIUS_KM / (RADIUS_KM - depth_km[known])
    angles = np.full(len(arrivals), np.nan)
    angles[known] = np.degrees(np.arctan2(np.abs(rays.dx) * at_source, -rays.dz))
    return angles
