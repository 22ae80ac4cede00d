"""The size of an event's network, by which the lengths and times of a small one shrink.

The start, the priors and the error model are written for networks some kilometres wide or more. Travel times in a mine
or a laboratory are those of a larger network, divided by one factor, so all these are divided by it too.
"""

from __future__ import annotations

import math

import numpy as np
import pandas as pd

from relocate.compiled import Array, lean, scalar
from relocate.geodesy import RADIUS_KM
from relocate.locate.problem import CRUSTAL_KM_S, DIFFERENCE, Options

#: A network of this radius or more has a scale of 1.
ORDINARY_KM = 4.0
_LEAST_SCALE = 1e-5


def network_scales(rows: Array, event: Array, count: int) -> Array:
    """By event. A small array that records a distant source is no small network, as the spread of its times shows."""
    radius_km = RADIUS_KM + rows["elevation_km"].astype(float)
    readings = np.bincount(event, minlength=count).clip(min=1)
    variance = np.zeros(count)
    for axis in "xyz":
        place_km = rows[axis] * radius_km
        place_km -= (np.bincount(event, place_km, count) / readings)[event]
        variance += np.bincount(event, place_km**2, count) / readings
    size_km = np.sqrt(variance)
    timed = (size_km < ORDINARY_KM)[event] & (rows["kind"] <= DIFFERENCE)
    spread_s = pd.Series(np.abs(rows["observed"][timed])).groupby(event[timed]).quantile(0.75)
    size_km[spread_s.index] = np.maximum(size_km[spread_s.index], CRUSTAL_KM_S * spread_s)
    return np.where(variance > 1e-12, (size_km / ORDINARY_KM).clip(_LEAST_SCALE, 1), 1)


@lean
def scaled_depth_km(rows: Array, depth_km: float) -> float:
    """The depth in this network that stands for one in an ordinary network. It counts from the sensors' mean height."""
    scale = rows[0]["scale"] * 1.0
    height_km = 0.0
    if scale < 1:
        for index in range(len(rows)):
            height_km += rows[index]["elevation_km"] / len(rows)
    return scale * depth_km - (1 - scale) * height_km


@scalar
def scaled_options(options: Options, scale: float, usual_depth_km: float) -> Options:
    """A prior that the user has placed keeps its width."""
    width_km = options.prior_width_km * (1.0 if math.isnan(usual_depth_km) else scale)
    return Options(
        options.p_pick_s,
        options.s_pick_s,
        options.backazimuth_deg,
        options.slowness_s_deg,
        options.model_scale,
        options.weighting,
        options.near_km,
        options.far_km,
        options.min_depth_km,
        options.hold_depth,
        usual_depth_km,
        width_km,
        options.prior_data,
        options.second_order,
    )
