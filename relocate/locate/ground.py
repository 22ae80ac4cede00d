"""What the topography means for the picks: the ground at each event, and the bounce points of its depth phases."""

from __future__ import annotations

import numpy as np
import pandas as pd

from relocate import geodesy
from relocate.catalog.phases import INDEX
from relocate.catalog.topography import Topography
from relocate.geodesy import Array
from relocate.locate.results import Locations
from relocate.traveltime.model import EarthModel
from relocate.traveltime.predict import WATER_KM_S, travel_times

#: Of each depth phase: how many of its two legs at the surface are S waves.
_S_LEGS = {"pP": 0, "pwP": 0, "sP": 1, "sS": 2}


def with_topography(picks: pd.DataFrame, found: Locations, model: EarthModel, ground: Topography) -> pd.DataFrame:
    """`picks` with the `ground_km` and `delay_s` that `readings.prepare` takes, for the events as `found`."""
    origins = found.origins[["event_id", "latitude", "longitude", "depth_km"]]
    origins = origins.assign(ground_km=-ground.elevation_m(origins.latitude, origins.longitude) / 1000)
    rays = found.arrivals[["event_id", "phase", "distance_deg", "azimuth_deg"]].merge(origins, "left")
    delay_s = np.zeros(len(picks))
    if (bounced := rays.phase.isin(list(_S_LEGS)).to_numpy()).any():
        delay_s[bounced] = np.nan_to_num(_bounce_delays_s(rays[bounced], model, ground))
    return picks.assign(ground_km=rays.ground_km.to_numpy(), delay_s=delay_s)


def _vertical(speed_km_s: Array | float, slowness_s_km: Array) -> Array:
    return np.asarray(np.sqrt((1 / np.square(speed_km_s) - slowness_s_km**2).clip(min=0)))


def _bounce_delays_s(rays: pd.DataFrame, model: EarthModel, ground: Topography) -> Array:
    """What the height or water depth at each bounce point adds to the model's time (Engdahl et al., 1998)."""
    depth_km = rays.depth_km.to_numpy().clip(min=0)
    s_legs = rays.phase.map(_S_LEGS).to_numpy(int)
    phases = 1 << rays.phase.map(INDEX).to_numpy(np.int64)
    found = travel_times(model, phases, rays.distance_deg.to_numpy() * geodesy.KM_PER_DEGREE, depth_km)
    slowness = found.dx.to_numpy()
    of_p = _vertical(model.surface_vp_km_s, slowness)
    of_s = _vertical(model.surface_vs_km_s, slowness)
    # The upward leg flattens with depth. Its mean slope lies between that at the source and that at the surface.
    mean_vertical = (3 * np.abs(found.dz.to_numpy()) + np.where(s_legs > 0, of_s, of_p)) / 4
    away_km = depth_km * slowness / mean_vertical
    azimuth = np.radians(rays.azimuth_deg.to_numpy())
    bounce = geodesy.displaced(rays.latitude, rays.longitude, away_km * np.sin(azimuth), away_km * np.cos(azimuth))
    height_km = ground.elevation_m(*bounce) / 1000
    in_rock = (height_km + model.water_depth_km) * ((2 - s_legs) * of_p + s_legs * of_s)
    in_water = 2 * ((-height_km).clip(min=0) - model.water_depth_km) * _vertical(WATER_KM_S, slowness)
    return np.asarray(in_rock + np.where(rays.phase == "pwP", in_water, 0))
