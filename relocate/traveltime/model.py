"""An Earth model as the kernels see it."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import pandas as pd

from relocate.catalog.phases import PHASES
from relocate.geodesy import Array
from relocate.traveltime import ellipticity
from relocate.traveltime.gradients import thin_layers
from relocate.traveltime.layers import LAYER, head_wave_legs
from relocate.traveltime.regions import region_tops
from relocate.traveltime.tables import MAX_DEPTH_KM, Tables


class EarthModel(NamedTuple):
    """Flat layers or spherical tables. Both kinds have the same type, so each kernel is compiled once."""

    flat: bool
    p_layers: Array
    s_layers: Array
    p_legs: Array
    s_legs: Array
    depths_km: Array
    distances_km: Array
    times: Array
    ranges_km: Array
    ellipticity: Array
    surface_vp_km_s: float
    surface_vs_km_s: float
    water_depth_km: float
    max_depth_km: float


def _frozen(array: Array) -> Array:
    """Read-only, as memory-mapped tables are."""
    view = np.ascontiguousarray(array).view(np.ndarray)
    view.flags.writeable = False
    return view


def _with_legs(p_layers: Array, s_layers: Array) -> tuple[Array, ...]:
    return p_layers, s_layers, head_wave_legs(p_layers), head_wave_legs(s_layers)


def flat_model(layers: pd.DataFrame) -> EarthModel:
    """From columns `top_km`, `vp_km_s` and `vs_km_s`, and any gradients."""
    layers = thin_layers(layers)
    tops, vp, vs = (layers[name].to_numpy(float) for name in ("top_km", "vp_km_s", "vs_km_s"))
    region = np.searchsorted(region_tops(tops, vp), tops, "right")
    p_layers, s_layers = (np.array(list(zip(tops, speed, region, strict=True)), LAYER) for speed in (vp, vs))
    unused = np.zeros(2), np.zeros(2), np.zeros((0, 0, 0, 3), np.float32), np.zeros((len(PHASES), 0, 2))
    arrays = [_frozen(array) for array in (*_with_legs(p_layers, s_layers), *unused, ellipticity.no_shares())]
    return EarthModel._make([True, *arrays, float(vp[0]), float(vs[0]), 0.0, MAX_DEPTH_KM])


def spherical_model(tables: Tables, *, elliptical: bool = True, water_depth_km: float = 0) -> EarthModel:
    shares = ellipticity.load_shares() if elliptical else ellipticity.no_shares()
    arrays = [_frozen(array) for array in (*_with_legs(np.zeros(0, LAYER), np.zeros(0, LAYER)), *tables[:4], shares)]
    return EarthModel._make([False, *arrays, *tables.surface_km_s.tolist(), float(water_depth_km), MAX_DEPTH_KM])
