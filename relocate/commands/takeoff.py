"""The angles at which the rays of stored arrivals leave their sources."""

from __future__ import annotations

import numpy as np
import pandas as pd

from relocate.catalog.phases import INDEX
from relocate.geodesy import KM_PER_DEGREE
from relocate.locate.results import takeoff_deg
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
    angles = np.full(len(arrivals), np.nan)
    angles[known] = takeoff_deg(rays.dx.abs().to_numpy(), -rays.dz.to_numpy(), depth_km[known], not model.flat)
    return angles
