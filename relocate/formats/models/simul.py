"""The grids of simul and tomoDD: node counts, the nodes along x, y and z, then Vp and perhaps Vp/Vs, with x fastest.

simul lists its fixed and linked nodes before the speeds, and its x points west.
tomoDD lists none, and its x points east.
"""

from __future__ import annotations

import re
from pathlib import Path

import numpy as np
import pandas as pd

from relocate import geodesy
from relocate.config import TravelTime
from relocate.errors import RelocateError
from relocate.formats.models.grids import nodes_of, turned
from relocate.formats.plumbing.lines import NUMBER
from relocate.formats.plumbing.source import Source

_COUNTS = re.compile(r"\s*[01]?\.\d{1,4}\s+(\d{1,3})\s+(\d{1,3})\s+(\d{1,3})(\s|$)")
_LISTED_NODE = re.compile(r"\s*\d+(\s+\d+){2,3}\s*$")
#: Where two numbers fill their columns, only a sign or the count of decimals parts them.
_VALUE = re.compile(r"[-+]?\d*\.\d\d(?=\d\d?\.)|" + NUMBER)
#: The outermost nodes lie far away, only to bound the rays, if their cell is this many times as wide as the next.
_PADDING = 3.0
_LARGEST_RATIO = 3.0


def recognise(source: Source) -> bool:
    return not source.is_parquet and _COUNTS.match(source.head[0]) is not None


def read(path: Path, source: Source, options: TravelTime) -> pd.DataFrame:
    if options.grid_origin is None:
        raise RelocateError(
            f"{path}: a grid of simul or tomoDD does not say where it lies. Set traveltime.grid_origin, with east "
            "longitudes positive, and traveltime.grid_rotation_deg"
        )
    title, *lines = source.lines().text.to_pylist()
    counts = _COUNTS.match(title)
    assert counts
    shape = [int(count) for count in counts.groups()[:3]]
    positions: list[float] = []
    numbers: list[float] = []
    is_simul = False
    for number, line in enumerate(lines, 2):
        if _VALUE.sub("", line).strip():
            raise RelocateError(f"{path}, line {number}: expected only numbers")
        values = [float(word.replace(",", ".")) for word in _VALUE.findall(line)]
        if len(positions) < sum(shape):
            positions += values
        elif not numbers and _LISTED_NODE.match(line):
            is_simul = True
        else:
            numbers += values
    size = int(np.prod(shape))
    if len(positions) != sum(shape) or min(shape) < 2 or len(numbers) not in (size, 2 * size):
        raise RelocateError(f"{path}: announces {size} nodes, and has {len(numbers)} values after their positions")
    axes = np.split(np.array(positions), np.cumsum(shape)[:2])
    if any((np.diff(axis) <= 0).any() for axis in axes):
        raise RelocateError(f"{path}: the positions of its nodes do not increase")

    kept = [_inner(axis) for axis in axes]
    vp, *more = np.reshape(numbers, (-1, *shape[::-1])).transpose(0, 3, 2, 1)[(slice(None), *kept)]
    if more and np.median(more[0]) > _LARGEST_RATIO:
        raise RelocateError(f"{path}: its second block is too large to be Vp/Vs")
    x_km, y_km, depths_km = (axis[own] for axis, own in zip(axes, kept, strict=True))
    scale = geodesy.RADIUS_KM / geodesy.local_radius_km(options.grid_origin[0])
    east_km, north_km = turned(-x_km if is_simul else x_km, y_km, options.grid_rotation_deg)
    place = geodesy.displaced(*options.grid_origin, scale * east_km, scale * north_km)
    return nodes_of(path, *place, depths_km, vp, vp / more[0].clip(min=1e-9) if more else None)


def _inner(axis: np.ndarray) -> slice:
    cells = np.diff(axis)
    if len(cells) < 3:
        return slice(None)
    return slice(int(cells[0] > _PADDING * cells[1]), len(axis) - int(cells[-1] > _PADDING * cells[-2]))
