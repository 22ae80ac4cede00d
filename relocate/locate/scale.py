"""The size of an event's network, by which the lengths and times of a small one shrink.

The start, the priors and the error model are written for networks some kilometres wide or more. Travel times in a mine
or a laboratory are those of a larger network, divided by one factor, so all these are divided by it too.
"""

from __future__ import annotations

import math
from typing import Any

import numpy as np
import pandas as pd

from relocate.compiled import Array, scalar
from relocate.geodesy import RADIUS_KM
from relocate.locate.problem import CRUSTAL_KM_S, DIFFERENCE, Options

#: A network of this radius or more has a scale of 1.
_ORDINARY_KM = 4.0
_LEAST_SCALE = 1e-5


def note_small_networks(rows: Array, event: Array, count: int) -> None:
    """Give the rows their `scale` and `level_km`, and a ground if their sensors lie under it.

    Depths in a small network count from its sensors' mean height. Sensors that lie above one another by more than the
    network's radius are underground, since no surface is so steep. The ground is then well above them all.
    """
    rows["scale"] = _scales(rows, event, count)[event]
    if not len(small := np.flatnonzero(rows["scale"] < 1)):
        return
    scale = rows["scale"][small]
    heights = pd.Series(rows["elevation_km"][small], dtype=float).groupby(event[small])
    lowest_km, mean_km, highest_km = (heights.transform(name).to_numpy() for name in ("min", "mean", "max"))
    rows["level_km"][small] = -(1 - scale) * mean_km
    underground = (highest_km - lowest_km > _ORDINARY_KM * scale) & ~rows["on_known_ground"][small]
    rows["ground_km"][small[underground]] = np.minimum(lowest_km - 2 * highest_km, 0)[underground]
    rows["on_known_ground"][small[underground]] = True


def _scales(rows: Array, event: Array, count: int) -> Array:
    """By event. A small array that records a distant source is no small network, as the spread of its times shows."""
    radius_km = RADIUS_KM + rows["elevation_km"].astype(float)
    readings = np.bincount(event, minlength=count).clip(min=1)
    variance = np.zeros(count)
    for axis in "xyz":
        place_km = rows[axis] * radius_km
        place_km -= (np.bincount(event, place_km, count) / readings)[event]
        variance += np.bincount(event, place_km**2, count) / readings
    size_km = np.sqrt(variance)
    timed = (size_km < _ORDINARY_KM)[event] & (rows["kind"] <= DIFFERENCE)
    spread_s = pd.Series(np.abs(rows["observed"][timed])).groupby(event[timed]).quantile(0.75)
    size_km[spread_s.index] = np.maximum(size_km[spread_s.index], CRUSTAL_KM_S * spread_s)
    return np.where(variance > 1e-12, (size_km / _ORDINARY_KM).clip(_LEAST_SCALE, 1), 1)


def depths_in_network_km(rows: Any, depth_km: float) -> Any:
    """The depth in the network of a row, or of each, that stands for one in an ordinary network."""
    return rows["scale"] * depth_km + rows["level_km"]


scaled_depth_km = scalar(depths_in_network_km)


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
