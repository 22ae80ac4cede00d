"""Grids in NetCDF files, classic or HDF5. The library is imported only when one is opened."""

from __future__ import annotations

import math
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import scipy

from relocate.errors import RelocateError
from relocate.formats.plumbing.columns import plain, spellings
from relocate.geodesy import Array

_NAMES = {"longitude": ("longitude", "lon", "x"), "latitude": ("latitude", "lat", "y"), "depth": ("depth", "z")}
_LIMITS = {"longitude": 361, "latitude": 91, "depth": np.inf}
_MOST_ALONG_AN_AXIS = 2_000_000
#: A grid of more than the first number of cells takes time to go through. It is refused if it has more than the second,
#: or more for each byte of its file than real values can be packed to.
_MANY_CELLS = 25_000_000
_MOST_CELLS = 5_000_000_000
_MOST_CELLS_PER_BYTE = 200


def is_netcdf(path: Path) -> bool:
    with path.open("rb") as file:
        return file.read(4) in (b"CDF\1", b"CDF\2", b"CDF\5", b"\x89HDF")


@contextmanager
def opened(path: Path) -> Iterator[Any]:
    import netCDF4

    try:
        with netCDF4.Dataset(path) as file:
            if file.data_model.startswith("NETCDF3") and _is_cut_short(file, path):
                raise RelocateError(f"{path}: is cut short, at {path.stat().st_size:,} bytes")
            yield file
    except (OSError, RuntimeError) as error:
        raise RelocateError(f"{path}: cannot be read as NetCDF: {error}") from None


def _is_cut_short(file: Any, path: Path) -> bool:
    """The library reads zeros beyond the end of a classic file. SciPy notices it, but cannot read the 64-bit kind."""
    if sum(math.prod(own.shape) * own.dtype.itemsize for own in file.variables.values()) > path.stat().st_size:
        return True
    if file.data_model == "NETCDF3_64BIT_DATA":
        return False
    with path.open("rb") as stream, warnings.catch_warnings(action="ignore", category=RuntimeWarning):
        try:
            scipy.io.netcdf_file(stream, mmap=True).close()
        except (ValueError, TypeError, IndexError):
            return True
    return False


def refuse_too_large(path: Path, shape: Sequence[int]) -> None:
    cells = math.prod(shape)
    size = path.stat().st_size
    if cells > min(max(_MANY_CELLS, _MOST_CELLS_PER_BYTE * size), _MOST_CELLS):
        raise RelocateError(f"{path}: claims {cells:,} cells in {size:,} bytes. Cut the grid to your region")


def variable(file: Any, names: Sequence[str]) -> Any:
    """The first of these names that the file has, in any case; or None."""
    present = {name.lower(): own for name, own in file.variables.items()}
    return next((present[name] for name in names if name in present), None)


def axis(file: Any, path: Path, name: str) -> Any:
    found = variable(file, _NAMES[name])
    is_length = name != "depth" and spellings("elevation_m").get("elevation" + plain(getattr(found, "units", "")))
    missing = RelocateError(f"{path}: has no axis of {name}. Its variables are {', '.join(file.variables)}")
    if found is None or found.ndim != 1 or is_length:
        raise missing
    if not 0 < found.size <= _MOST_ALONG_AN_AXIS:
        raise RelocateError(f"{path}: its axis of {name} claims {found.size:,} values")
    positions: Array = np.ma.filled(np.ma.asarray(found[:], float), np.nan)
    if np.isnan(positions).any():
        raise RelocateError(f"{path}: its axis of {name} has gaps")
    if np.abs(positions).max() > _LIMITS[name]:
        raise missing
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
