"""An Earth model as the kernels see it, and how one is loaded."""

from __future__ import annotations

from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from relocate.catalog.phases import PHASES
from relocate.config import Settings
from relocate.errors import RelocateError
from relocate.geodesy import Array
from relocate.traveltime import ellipticity
from relocate.traveltime.cache import cached_tables
from relocate.traveltime.gradients import thin_layers
from relocate.traveltime.layers import LAYER
from relocate.traveltime.regions import region_tops
from relocate.traveltime.tables import MAX_DEPTH_KM, Tables


class EarthModel(NamedTuple):
    """Flat layers or spherical tables. Both kinds have the same type, so each kernel is compiled once."""

    flat: bool
    p_layers: Array
    s_layers: Array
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


def flat_model(layers: pd.DataFrame) -> EarthModel:
    """From columns `top_km`, `vp_km_s` and `vs_km_s`, and any gradients."""
    layers = thin_layers(layers)
    tops, vp, vs = (layers[name].to_numpy(float) for name in ("top_km", "vp_km_s", "vs_km_s"))
    region = np.searchsorted(region_tops(tops, vp), tops, "right")
    p_layers, s_layers = (np.array(list(zip(tops, speed, region, strict=True)), LAYER) for speed in (vp, vs))
    unused = np.zeros(2), np.zeros(2), np.zeros((0, 0, 0, 3), np.float32), np.zeros((len(PHASES), 0, 2))
    arrays = [_frozen(array) for array in (p_layers, s_layers, *unused, ellipticity.no_shares())]
    return EarthModel._make([True, *arrays, float(vp[0]), float(vs[0]), 0.0, MAX_DEPTH_KM])


def spherical_model(tables: Tables, *, elliptical: bool = True, water_depth_km: float = 0) -> EarthModel:
    shares = ellipticity.load_shares() if elliptical else ellipticity.no_shares()
    arrays = [_frozen(array) for array in (np.zeros(0, LAYER), np.zeros(0, LAYER), *tables[:4], shares)]
    return EarthModel._make([False, *arrays, *tables.surface_km_s.tolist(), float(water_depth_km), MAX_DEPTH_KM])


def load_model(settings: Settings) -> EarthModel:
    """The model that the settings name. Spherical tables are built on first use.

    Of a learned Earth, it is the model that the learning started from.
    """
    from relocate.formats.layers import TAUP_SUFFIXES, read_layers
    from relocate.formats.models.learned import starting_model

    if Path(settings.model).is_absolute() and Path(settings.model).is_dir():
        settings = starting_model(Path(settings.model))
    path, options = Path(settings.model), settings.traveltime
    if path.is_file() and path.suffix not in TAUP_SUFFIXES:
        if options.crust:
            raise RelocateError(f"traveltime.crust needs a spherical model, and {path} holds flat layers")
        return flat_model(read_layers(path, settings, quiet=True))
    crust = read_layers(options.crust, settings, quiet=True) if options.crust else None
    return spherical_model(
        cached_tables(settings.model, crust), elliptical=options.ellipticity, water_depth_km=options.water_depth_km
    )
