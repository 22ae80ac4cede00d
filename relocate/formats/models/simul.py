"""The grids of simul, hypoDD and tomoDD: node counts, the nodes along x, y and z, then Vp and perhaps Vp/Vs.

x runs fastest. The three share the layout, but not its meaning:

    simul     x points west, and the angle turns y anticlockwise. Fixed and linked nodes are listed before the speeds.
    hypoDD    x points east, and the angle turns y clockwise: `x = E cos - N sin`, in its `dist.f`. It has the lists.
    tomoDD    As hypoDD, without the lists. Its regional form has longitudes and latitudes for x and y.
"""

from __future__ import annotations

import logging
import re
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from relocate import geodesy
from relocate.config import TravelTime
from relocate.errors import RelocateError
from relocate.formats.models.grids import nodes_of, turned
from relocate.formats.plumbing.lines import NUMBER
from relocate.formats.plumbing.source import Source
from relocate.geodesy import Array

_COUNTS = re.compile(r"\s*(?:[01]?\.\d{1,4}|1\.?)\s+(\d{1,3})\s+(\d{1,3})\s+(\d{1,3})(\s|$)")
_LISTED_NODE = re.compile(r"\s*\d+(\s+\d+){2,3}\s*$")
#: Where two numbers fill their columns, only a sign or the count of decimals parts them.
_VALUE = re.compile(r"[-+]?\d*\.\d\d(?=\d\d?\.)|" + NUMBER)
#: The outermost nodes lie far away, only to bound the rays, if their cell is this many times as wide as the next.
_PADDING = 3.0
_LARGEST_RATIO = 3.0
#: By convention: 1 if x points east, and 1 if the angle turns anticlockwise; else -1.
_SIGNS: dict[str | None, tuple[int, int]] = {"simul": (-1, 1), "hypodd": (1, -1), "tomodd": (1, -1)}


def recognise(source: Source) -> bool:
    return not source.is_parquet and _COUNTS.match(source.head[0]) is not None


class _Grid(NamedTuple):
    axes: list[Array]
    #: By block, x, y and z.
    values: Array
    #: Whether nodes are listed before the values, and whether a blank line stands there, which ends such a list too.
    has_lists: bool
    has_blanks: bool


def read(path: Path, source: Source, options: TravelTime) -> pd.DataFrame:
    grid = _parsed(path, source)
    kept = [_inner(axis) for axis in grid.axes]
    vp, *more = grid.values[(slice(None), *kept)]
    if more and np.median(more[0]) > _LARGEST_RATIO:
        raise RelocateError(f"{path}: its second block is too large to be Vp/Vs")
    x, y, depths_km = (axis[own] for axis, own in zip(grid.axes, kept, strict=True))
    if _is_in_degrees(grid, options):
        source.note("its nodes are taken as longitudes and latitudes", logging.INFO)
        longitude, latitude = np.meshgrid(x, y, indexing="ij")
    elif options.grid_origin is None:
        raise RelocateError(
            f"{path}: a grid of simul, hypoDD or tomoDD does not say where it lies. Set traveltime.grid_origin, with "
            "east longitudes positive, traveltime.grid_rotation_deg and traveltime.grid_convention"
        )
    else:
        x_east, anticlockwise = _SIGNS.get(options.grid_convention) or _guessed_signs(grid, source, options)
        east_km, north_km = turned(x_east * x, y, anticlockwise * options.grid_rotation_deg)
        scale = geodesy.RADIUS_KM / geodesy.local_radius_km(options.grid_origin[0])
        latitude, longitude = geodesy.displaced(*options.grid_origin, scale * east_km, scale * north_km)
    return nodes_of(path, latitude, longitude, depths_km, vp, vp / more[0].clip(min=1e-9) if more else None)


def _parsed(path: Path, source: Source) -> _Grid:
    title, *lines = source.lines().text.to_pylist()
    counts = _COUNTS.match(title)
    assert counts
    shape = [int(count) for count in counts.groups()[:3]]
    positions: list[float] = []
    numbers: list[float] = []
    has_lists = False
    has_blanks = False
    for number, line in enumerate(lines, 2):
        if _VALUE.sub("", line).strip():
            raise RelocateError(f"{path}, line {number}: expected only numbers")
        values = [float(word.replace(",", ".")) for word in _VALUE.findall(line)]
        if len(positions) < sum(shape):
            positions += values
        elif not numbers and (not values or _LISTED_NODE.match(line)):
            has_lists |= bool(values)
            has_blanks |= not values
        else:
            numbers += values
    size = int(np.prod(shape))
    if len(positions) != sum(shape) or min(shape) < 2 or len(numbers) not in (size, 2 * size):
        raise RelocateError(f"{path}: announces {size} nodes, and has {len(numbers)} values after their positions")
    axes = np.split(np.array(positions), np.cumsum(shape)[:2])
    if any((np.diff(axis) <= 0).any() for axis in axes):
        raise RelocateError(f"{path}: the positions of its nodes do not increase")
    return _Grid(axes, np.reshape(numbers, (-1, *shape[::-1])).transpose(0, 3, 2, 1), has_lists, has_blanks)


def _is_in_degrees(grid: _Grid, options: TravelTime) -> bool:
    """A grid in km has its own origin within it. One in degrees has `grid_origin` there, if that is given."""
    x, y, _ = grid.axes

    def holds(latitude: float, longitude: float) -> bool:
        return bool(y[0] <= latitude <= y[-1] and (longitude - x[0]) % 360 <= x[-1] - x[0])

    may_be_tomodd = options.grid_convention == "tomodd" or (options.grid_convention is None and not grid.has_lists)
    if not may_be_tomodd or np.abs(x).max() > 360 or np.abs(y).max() > 90 or holds(0, 0):
        return False
    return options.grid_origin is None or holds(*options.grid_origin)


def _guessed_signs(grid: _Grid, source: Source, options: TravelTime) -> tuple[int, int]:
    if grid.has_lists or grid.has_blanks or options.grid_rotation_deg:
        source.note(
            f"is read with x to the {'west' if grid.has_lists else 'east'} and its angle anticlockwise, and may be "
            "mirrored or turned. Set traveltime.grid_convention to simul, hypodd or tomodd"
        )
    return (-1 if grid.has_lists else 1), 1


def _inner(axis: Array) -> slice:
    cells = np.diff(axis)
    if len(cells) < 3:
        return slice(None)
    return slice(int(cells[0] > _PADDING * cells[1]), len(axis) - int(cells[-1] > _PADDING * cells[-2]))
