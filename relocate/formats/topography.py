"""Topography from a table of points, or from a NetCDF or GeoTIFF grid. Their libraries are imported only here."""

from __future__ import annotations

import logging
from collections.abc import Callable
from functools import lru_cache
from pathlib import Path

import numpy as np
import pyarrow as pa
import scipy

from relocate.catalog.topography import Topography
from relocate.config import Settings
from relocate.errors import RelocateError
from relocate.files import checksum
from relocate.formats.plumbing import delimited, netcdf
from relocate.formats.plumbing.fields import RANGES, Fields
from relocate.formats.plumbing.source import Spelling
from relocate.geodesy import Array

log = logging.getLogger(__name__)

#: A larger grid is thinned to this.
_MOST_CELLS = 25_000_000
_TIFF = (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+")
_HEIGHTS = ("elevation", "z", "band1", "topo", "topography", "altitude", "height")


def topography_of(settings: Settings, quiet: bool = True) -> Topography | None:
    path = settings.topography
    return _read(path, checksum(path), Spelling.of(settings, quiet)) if path else None


@lru_cache(maxsize=1)
def _read(path: Path, content: str, spelling: Spelling) -> Topography:
    if netcdf.is_netcdf(path):
        return _from_netcdf(path, spelling)
    with path.open("rb") as file:
        is_tiff = file.read(4) in _TIFF
    return _from_geotiff(path, spelling) if is_tiff else _from_table(path, spelling)


def _step(path: Path, columns: int, rows: int, spelling: Spelling) -> int:
    netcdf.refuse_too_large(path, (columns, rows))
    step = int(np.ceil(np.sqrt(int(columns) * int(rows) / _MOST_CELLS)))
    if step > 1 and not spelling.quiet:
        log.warning("%s: only one node in %d is used along each axis. Cut the grid to your region", path, step)
    return step


def _from_netcdf(path: Path, spelling: Spelling) -> Topography:
    with netcdf.opened(path) as file:
        east, north = (netcdf.axis(file, path, name) for name in ("longitude", "latitude"))
        grids = [own for own in file.variables.values() if set(own.dimensions) == {*east.dimensions, *north.dimensions}]
        named = [grid for grid in grids if grid.name.lower() in _HEIGHTS]
        if len(named or grids) != 1:
            raise RelocateError(f"{path}: needs one variable of heights by longitude and latitude, such as `elevation`")
        grid = (named or grids)[0]
        step = _step(path, east.size, north.size, spelling)
        heights_m = netcdf.values(grid, (east, north), [step, step]) * netcdf.metres_in(grid, path, default=1)
        if str(getattr(grid, "positive", "up")).lower() == "down":
            heights_m = -heights_m
        longitude = np.asarray(east[::step], float)
        latitude = np.asarray(north[::step], float)
    return Topography(_on_grid(path, longitude, latitude, heights_m), _degrees_from(longitude.min()))


def _from_geotiff(path: Path, spelling: Spelling) -> Topography:
    import pyproj
    import rasterio

    try:
        with rasterio.open(path, driver="GTiff") as file:
            if file.crs is None or not file.transform.is_rectilinear:
                raise RelocateError(f"{path}: has no coordinate system, or its grid is turned")
            step = _step(path, file.width, file.height, spelling)
            rows = max(file.height // step, 1)
            columns = max(file.width // step, 1)
            heights = file.read(1, out_shape=(rows, columns), masked=True).astype(np.float32).filled(np.nan)
            heights_m = heights.T * file.scales[0] + file.offsets[0]
            x = file.transform.c + file.transform.a * file.width * (np.arange(columns) + 0.5) / columns
            y = file.transform.f + file.transform.e * file.height * (np.arange(rows) + 0.5) / rows
            crs = pyproj.CRS(file.crs.to_wkt())
    except rasterio.errors.RasterioError as error:
        raise RelocateError(f"{path}: cannot be read as a GeoTIFF: {error}") from None
    projected = pyproj.Transformer.from_crs("EPSG:4326", crs, always_xy=True).transform
    return Topography(_on_grid(path, x, y, heights_m), _degrees_from(x.min()) if crs.is_geographic else projected)


def _from_table(path: Path, spelling: Spelling) -> Topography:
    table = delimited.read_strictly(path, _convert, ("longitude", "latitude", "elevation_m"), (), spelling)
    longitude, latitude, heights_m = (table[name].to_numpy() for name in ("longitude", "latitude", "elevation_m"))
    project = _degrees_from(longitude[0] - 180)
    longitude = project(longitude, latitude)[0]
    (x, column), (y, row) = (np.unique(values, return_inverse=True) for values in (longitude, latitude))
    if len(x) * len(y) == len(table):
        grid = np.full((len(x), len(y)), np.nan)
        grid[column, row] = heights_m
        return Topography(_on_grid(path, x, y, grid), project)
    try:
        return Topography(scipy.interpolate.LinearNDInterpolator((longitude, latitude), heights_m), project)
    except (scipy.spatial.QhullError, ValueError):
        raise RelocateError(f"{path}: its points cover no area") from None


def _convert(fields: Fields) -> pa.Table:
    return fields.table(**fields.position(), elevation_m=fields.number("elevation_m", required=True))


def _degrees_from(west: float) -> Callable[[Array, Array], tuple[Array, Array]]:
    return lambda longitude, latitude: (west + (longitude - west) % 360, latitude)


def _on_grid(path: Path, x: Array, y: Array, heights_m: Array) -> Callable[[Array], Array]:
    """Heights that no ground has are voids."""
    low, high = RANGES["elevation_m"]
    heights_m = np.where((heights_m >= low) & (heights_m <= high), heights_m, np.nan)
    if min(len(x), len(y)) < 2 or np.isnan(heights_m).all():
        raise RelocateError(f"{path}: holds no area of heights in metres")
    try:
        return scipy.interpolate.RegularGridInterpolator((x, y), heights_m, bounds_error=False)
    except ValueError:
        raise RelocateError(f"{path}: its coordinates do not run in one direction") from None
