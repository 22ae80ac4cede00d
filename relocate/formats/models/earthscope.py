"""The NetCDF of EarthScope's Earth Model Collaboration: speeds by depth, latitude and longitude."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from relocate.errors import RelocateError
from relocate.formats.models.grids import nodes_of, steps_for
from relocate.formats.plumbing import netcdf


def read(path: Path) -> pd.DataFrame:
    with netcdf.opened(path) as file:
        axes = [netcdf.axis(file, path, name) for name in ("longitude", "latitude", "depth")]
        netcdf.refuse_too_large(path, [axis.size for axis in axes])
        steps = steps_for(tuple(axis.size for axis in axes))

        def values(*names: str, is_speed: bool = True) -> Any:
            if (grid := netcdf.variable(file, names)) is None:
                return None
            if set(grid.dimensions) != {axis.dimensions[0] for axis in axes}:
                raise RelocateError(f"{path}: {grid.name} is not given by depth, latitude and longitude")
            return netcdf.values(grid, axes, steps) * (netcdf.metres_in(grid, path, 1000) / 1000 if is_speed else 1)

        vp = values("vp", "vpv")
        vs = values("vs", "vsv")
        ratio = values("vpvs", "vp_vs", is_speed=False)
        if vp is None:
            raise RelocateError(f"{path}: has no variable vp, of absolute speeds. It has {', '.join(file.variables)}")
        longitude, latitude, depths = (np.asarray(axis[::step], float) for axis, step in zip(axes, steps, strict=True))
        depths_km = depths * netcdf.metres_in(axes[2], path, 1000) / 1000
        if str(getattr(axes[2], "positive", "down")).lower() == "up":
            depths_km = -depths_km
    longitude, latitude = np.meshgrid(longitude, latitude, indexing="ij")
    return nodes_of(path, latitude, longitude, depths_km, vp, vp / ratio if vs is None and ratio is not None else vs)
