"""Read a spherical travel-time table: cubic Hermite interpolation in distance, then in depth."""

from __future__ import annotations

import numpy as np

from relocate.compiled import Array, scalar
from relocate.traveltime.layers import Ray, no_ray

#: Where the slope falls by more than this many seconds per cell, two branches cross inside the cell.
_KINK_S = 0.04


@scalar
def cell_of(nodes: Array, value: float) -> int:
    """The index of the interval that holds `value`. A value on a node belongs to the interval before it."""
    low = 0
    high = len(nodes) - 1
    while high - low > 1:
        middle = (low + high) >> 1
        if nodes[middle] < value:
            low = middle
        else:
            high = middle
    return low


@scalar
def _hermite(
    start: float, start_slope: float, end: float, end_slope: float, width: float, at: float
) -> tuple[float, float, float]:
    """The cubic with these end values and slopes, and its two derivatives, `at` from its start."""
    mean_slope = (end - start) / width
    share = at / width
    second = 3 * mean_slope - 2 * start_slope - end_slope
    third = start_slope + end_slope - 2 * mean_slope
    return (
        start + at * (start_slope + share * (second + share * third)),
        start_slope + share * (2 * second + 3 * share * third),
        (2 * second + 6 * share * third) / width,
    )


@scalar
def _node(times: Array, phase: int, level: int, column: int) -> tuple[float, float, float]:
    """Tables are stored in single precision and used in double."""
    node = times[phase, level, column]
    return np.float64(node[0]), np.float64(node[1]), np.float64(node[2])


@scalar
def _along_distance(times: Array, phase: int, level: int, column: int, width: float, at: float) -> Ray:
    near, near_dx, near_dz = _node(times, phase, level, column)
    far, far_dx, far_dz = _node(times, phase, level, column + 1)
    if (near_dx - far_dx) * width > _KINK_S:  # follow whichever branch is earlier; a cubic would round the corner
        onward = near + near_dx * at
        backward = far - far_dx * (width - at)
        if onward < backward:
            return Ray(onward, near_dx, near_dz, 0.0, 0.0, 0.0)
        return Ray(backward, far_dx, far_dz, 0.0, 0.0, 0.0)
    time, dx, dxx = _hermite(near, near_dx, far, far_dx, width, at)
    dxz = (far_dz - near_dz) / width
    return Ray(time, dx, near_dz + dxz * at, dxx, dxz, 0.0)


@scalar
def table_ray(
    times: Array, phase: int, level: int, column: int, cell_km: tuple[float, float], at_km: tuple[float, float]
) -> Ray:
    """The ray at `at_km` (distance, depth) from the corner of a cell of size `cell_km`."""
    above = _along_distance(times, phase, level, column, cell_km[0], at_km[0])
    below = _along_distance(times, phase, level + 1, column, cell_km[0], at_km[0])
    height = cell_km[1]
    down = at_km[1]
    if (above.dz - below.dz) * height > _KINK_S:
        downward = above.time + above.dz * down
        upward = below.time - below.dz * (height - down)
        nearer = above if downward < upward else below
        return Ray(min(downward, upward), nearer.dx, nearer.dz, nearer.dxx, nearer.dxz, 0.0)
    time, dz, dzz = _hermite(above.time, above.dz, below.time, below.dz, height, down)
    dx, dxz, _ = _hermite(above.dx, above.dxz, below.dx, below.dxz, height, down)
    dxx = above.dxx + (below.dxx - above.dxx) * down / height
    return Ray(time, dx, dz, dxx, dxz, dzz) if time == time else no_ray()
