"""A learned Earth as EarthScope's NetCDF, and as NonLinLoc's model grids."""

from __future__ import annotations

from pathlib import Path

import numpy as np
import pandas as pd
import scipy

from relocate import geodesy
from relocate.files import atomic
from relocate.formats.models.nonlinloc_grid import KM_PER_DEGREE
from relocate.geodesy import Array

_VARIABLES = {"vp": "vp_km_s", "vs": "vs_km_s", "vp_error": "vp_error_km_s", "vs_error": "vs_error_km_s"}
_MAP_NODES = 49
#: NonLinLoc needs cubes. There are so many across.
_CUBES = 120


def _resampled(nodes: pd.DataFrame, columns: list[str], latitude: Array, longitude: Array) -> tuple[Array, Array]:
    """The depths of `earth/nodes`, and its columns by these places, depth and column. Outside, as at the nearest."""
    table = nodes.pivot(index=["latitude", "longitude"], columns="depth_km", values=columns)
    vectors = geodesy.unit_vectors(*(table.index.get_level_values(name) for name in ("latitude", "longitude")))
    centre = geodesy.centre(vectors)
    depths_km = np.unique(nodes.depth_km)
    places, points = (geodesy.project(centre, own) for own in (vectors, geodesy.unit_vectors(latitude, longitude)))
    values = np.stack([table[name][depths_km].to_numpy(float) for name in columns], axis=-1)
    linear = scipy.interpolate.LinearNDInterpolator(places, values)(points)
    return depths_km, np.where(
        np.isnan(linear), scipy.interpolate.NearestNDInterpolator(places, values)(points), linear
    )


def _extent(nodes: pd.DataFrame) -> tuple[Array, Array]:
    """The ends of the latitudes and of the longitudes, which may run past 180."""
    longitude = nodes.longitude.iloc[0] + (nodes.longitude - nodes.longitude.iloc[0] + 180) % 360 - 180
    return np.array([nodes.latitude.min(), nodes.latitude.max()]), np.array([longitude.min(), longitude.max()])


def write_netcdf(nodes: pd.DataFrame, path: Path) -> None:
    latitude, longitude = (np.linspace(ends[0], ends[1], _MAP_NODES) for ends in _extent(nodes))
    depths_km, values = _resampled(nodes, list(_VARIABLES.values()), latitude[:, None], longitude)
    axes = {
        "depth": (depths_km, "km"),
        "latitude": (latitude, "degrees_north"),
        "longitude": (longitude, "degrees_east"),
    }
    with atomic(path) as draft, scipy.io.netcdf_file(draft, "w") as file:
        file.title = "Velocities learned by relocate. Errors are at 90%"
        file.Conventions = "CF-1.0"
        for name, (positions, unit) in axes.items():
            file.createDimension(name, len(positions))
            axis = file.createVariable(name, "d", (name,))
            axis[:] = positions
            axis.units = unit
        file.variables["depth"].positive = "down"
        for number, name in enumerate(_VARIABLES):
            grid = file.createVariable(name, "f", tuple(axes))
            grid[:] = np.moveaxis(values[..., number], -1, 0)
            grid.units = "km.s-1"


def nonlinloc_files(path: Path) -> list[Path]:
    """The headers of P and S for a root name, or for the name of P's header."""
    return [path.with_name(f"{path.name.removesuffix('.P.mod.hdr')}.{wave}.mod.hdr") for wave in "PS"]


def write_nonlinloc(nodes: pd.DataFrame, path: Path) -> None:
    """Slowness times the cube's side, which is what Grid2Time takes, about a `SIMPLE` transform."""
    latitudes, longitudes = _extent(nodes)
    north = round(latitudes.mean(), 6)
    east = round(longitudes.mean(), 6)
    side_km = float(f"{np.ptp(latitudes) * KM_PER_DEGREE / _CUBES:.3g}")
    across_km = side_km * (np.arange(_CUBES) + 0.5 - _CUBES / 2)
    latitude = north + across_km / KM_PER_DEGREE
    longitude = east + across_km[:, None] / KM_PER_DEGREE / np.cos(np.radians(latitude))
    depths_km, speeds = _resampled(nodes, ["vp_km_s", "vs_km_s"], latitude, longitude)
    count = max(int(np.ceil(np.ptp(depths_km) / side_km)), 3)
    middles_km = depths_km[0] + side_km * (np.arange(count) + 0.5)
    weights = np.array([np.interp(middles_km, depths_km, unit) for unit in np.eye(len(depths_km))])
    corner_km = -side_km * _CUBES / 2
    header = (
        f"{_CUBES} {_CUBES} {count}  {corner_km:f} {corner_km:f} {depths_km[0]:f}  {side_km} {side_km} {side_km} "
        f"SLOW_LEN FLOAT\nTRANSFORM  SIMPLE LatOrig {north:f}  LongOrig {(east + 180) % 360 - 180:f}  RotCW 0.000000\n"
    )
    for wave, target in enumerate(nonlinloc_files(path)):
        with atomic(target.with_suffix(".buf")) as draft:
            (side_km / (speeds[..., wave] @ weights)).astype("<f4").tofile(draft)
        with atomic(target) as draft:
            draft.write_text(header)
