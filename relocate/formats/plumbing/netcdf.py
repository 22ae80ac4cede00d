"""Grids in NetCDF files, classic or HDF5. The library is imported only when one is opened."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from relocate.errors import RelocateError
from relocate.formats.plumbing.columns import plain, spellings
from relocate.geodesy import Array

_NAMES = {"longitude": ("longitude", "lon", "x"), "latitude": ("latitude", "lat", "y"), "depth": ("depth", "z")}
_LIMITS = {"longitude": 361, "latitude": 91, "depth": np.inf}


def is_netcdf(path: Path) -> bool:
    with path.open("rb") as file:
        return file.read(4) in (b"CDF\1", b"CDF\2", b"CDF\5", b"\x89HDF")


@contextmanager
def opened(path: Path) -> Iterator[Any]:
    import netCDF4

    try:
        with netCDF4.Dataset(path) as file:
            yield file
    except (OSError, RuntimeError) as error:
        raise RelocateError(f"{path}: cannot be read as NetCDF: {error}") from None


def variable(file: Any, names: Sequence[str]) -> Any:
    """The first of these names that the file has, in any case; or None."""
    present = {name.lower(): own for name, own in file.variables.items()}
    return next((present[name] for name in names if name in present), None)


def axis(file: Any, path: Path, name: str) -> Any:
    found = variable(file, _NAMES[name])
    is_length = name != "depth" and spellings("elevation_m").get("elevation" + plain(getattr(found, "units", "")))
    if found is None or found.ndim != 1 or np.abs(found[:]).max() > _LIMITS[name] or is_length:
        raise RelocateError(f"{path}: has no axis of {name}. Its variables are {', '.join(file.variables)}")
    return found


def values(grid: Any, axes: Sequence[Any], steps: Sequence[int]) -> Array:
    """A variable, thinned by these steps, with its dimensions in the order of the axes. NaN where it has no value."""
    order = [grid.dimensions.index(own.dimensions[0]) for own in axes]
    slices = tuple(slice(None, None, steps[order.index(place)]) for place in range(len(axes)))
    return np.ma.filled(np.ma.asarray(grid[slices], np.float32), np.nan).transpose(order)


def metres_in(own: Any, path: Path, default: float) -> float:
    """The metres in the unit of a length, or in that of a speed's numerator."""
    unit = plain(getattr(own, "units", ""))
    for stem, name, ours_m in (("elevation", "elevation_m", 1), ("vp", "vp_km_s", 1000)):
        if size := spellings(name).get(stem + unit):
            return size * ours_m
    if unit:
        raise RelocateError(f"{path}: the unit of {own.name}, {own.units!r}, is not known")
    return default
