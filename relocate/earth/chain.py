"""A ray as a chain of straight segments, and the time along it.

Positions are east, north and down in km. The slowness is a profile in depth times `exp` of a field that is trilinear on
a grid. Along each segment the profile is integrated exactly, so a sharp Moho needs no short segments.

Each loop does one kind of work for all the nodes, in arrays of a fixed size. The compiler can then use vector
instructions for all but the reading of tables.
"""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np

from relocate.compiled import Array, lean, scalar

SEGMENTS = 20
NODES = SEGMENTS + 1
#: Arrays by node or by segment have this length, a whole number of vectors.
PADDED = 24
#: A thread takes so many rays in turn.
RAYS_AT_ONCE = 2000
EAST, NORTH, DOWN = range(3)
#: The columns of `Lattice.profile`.
_SLOWNESS, _INTEGRAL, _LEVEL, _SLOWNESS_CHANGE, _LEVEL_CHANGE = range(5)
#: A segment that falls by less is level.
_LEVEL_KM = 1e-3

CHAIN = np.dtype(
    [
        # By axis and node: its position, and the time's derivative by that.
        ("position", "f8", (3, PADDED)),
        ("gradient", "f8", (3, PADDED)),
        # By node: how firmly the profile's curvature holds it, as a spring would.
        ("curvature", "f8", (PADDED,)),
        # By node: the profile's slowness, its integral and its slope; and the level and its slope.
        *((name, "f8", (PADDED,)) for name in ("slowness", "integral", "slope", "level", "rise")),
        # By segment: its time, and its mean slowness over its length.
        ("time_s", "f8", (PADDED,)),
        ("stiffness", "f8", (PADDED,)),
        # By segment, at its middle: the field's cell, the place within that, and its cells per km, or 0 outside.
        ("cell", "i4", (PADDED,)),
        ("within", "f8", (3, PADDED)),
        ("inside", "f8", (2, PADDED)),
        # By segment: the field at the cell's corners; and at its middle, with its slopes by km, km and level.
        ("corners", "f4", (8, PADDED)),
        ("anomaly", "f8", (PADDED,)),
        ("anomaly_slope", "f8", (3, PADDED)),
        # By segment: its part of the gradient and curvature of the node that ends it.
        ("passed_on", "f8", (4, PADDED)),
    ]
)


class Lattice(NamedTuple):
    """One wave's slowness. Depths are counted in levels, `log(1 + (depth - top_km) / stretch_km) / level_step`, which
    lie closer together near the surface."""

    top_km: float
    #: From `profile_table`, for depths `step_km` apart from the top.
    step_km: float
    profile: Array
    #: The field, flattened from its nodes east, north and down; how many it has across and down; the coordinates of
    #: its corner, which are equal; and the spacing of its nodes east and north.
    field: Array
    across: int
    down: int
    corner_km: float
    spacing_km: float


def profile_table(slowness: Array, levels: Array, step_km: float) -> Array:
    """For each step of depth: the slowness, its integral and the level at its top, and their changes within it."""
    integral = np.append(0, np.cumsum(slowness[1:] + slowness[:-1]) * step_km / 2)
    return np.column_stack([slowness[:-1], integral[:-1], levels[:-1], np.diff(slowness), np.diff(levels)])


@scalar
def clipped(value: float, low: float, high: float) -> float:
    """Unlike `min` and `max`, this turns NaN into `low`, so it is safe for an index."""
    value = value if value > low else low
    return value if value < high else high


@scalar
def _exp(value: float) -> float:
    """To a part in 10⁸ for an anomaly of a factor of two. A call to the library would rule out vector instructions."""
    x = value / 8
    root = 1 + x * (1 + x * (1 / 2 + x * (1 / 6 + x * (1 / 24 + x * (1 / 120 + x / 720)))))
    root *= root
    root *= root
    return root * root


@scalar
def _read_profile(lattice: Lattice, chain: Any) -> None:
    """Beyond its ends the profile is uniform."""
    profile = lattice.profile
    per_km = 1 / lattice.step_km
    for node in range(NODES):
        at = (chain["position"][DOWN, node] - lattice.top_km) * per_km
        bounded = clipped(at, 0.0, len(profile) - 1e-9)
        index = np.uint32(bounded)
        within = bounded - index
        upper = profile[index, _SLOWNESS]
        slowness = upper + profile[index, _SLOWNESS_CHANGE] * within
        below = within * (upper + slowness) / 2 + (at - bounded) * slowness
        slope_per_km = per_km if at == bounded else 0.0
        chain["slowness"][node] = slowness
        chain["integral"][node] = profile[index, _INTEGRAL] + lattice.step_km * below
        chain["slope"][node] = profile[index, _SLOWNESS_CHANGE] * slope_per_km
        chain["level"][node] = profile[index, _LEVEL] + profile[index, _LEVEL_CHANGE] * within
        chain["rise"][node] = profile[index, _LEVEL_CHANGE] * slope_per_km


@scalar
def _find_cells(lattice: Lattice, chain: Any) -> None:
    position = chain["position"]
    per_km = 1 / lattice.spacing_km
    last = lattice.across - 1 - 1e-9
    for segment in range(SEGMENTS):
        east = ((position[EAST, segment] + position[EAST, segment + 1]) / 2 - lattice.corner_km) * per_km
        north = ((position[NORTH, segment] + position[NORTH, segment + 1]) / 2 - lattice.corner_km) * per_km
        level = (chain["level"][segment] + chain["level"][segment + 1]) / 2
        x = clipped(east, 0.0, last)
        y = clipped(north, 0.0, last)
        z = clipped(level, 0.0, lattice.down - 1 - 1e-9)
        i, j, k = np.floor(x), np.floor(y), np.floor(z)
        chain["cell"][segment] = np.int32((i * lattice.across + j) * lattice.down + k)
        chain["within"][EAST, segment] = x - i
        chain["within"][NORTH, segment] = y - j
        chain["within"][DOWN, segment] = z - k
        chain["inside"][EAST, segment] = per_km if x == east else 0.0
        chain["inside"][NORTH, segment] = per_km if y == north else 0.0


@scalar
def _read_field(lattice: Lattice, chain: Any) -> None:
    corners = chain["corners"]
    for segment in range(SEGMENTS):
        cell = chain["cell"][segment]
        for corner in range(8):
            offset = (corner // 4 * lattice.across + corner // 2 % 2) * lattice.down + corner % 2
            corners[corner, segment] = lattice.field[np.uint32(cell + offset)]
    for segment in range(SEGMENTS):
        x, y, z = chain["within"][EAST, segment], chain["within"][NORTH, segment], chain["within"][DOWN, segment]
        # Down the cell's four edges, then northward along its two faces, and then eastward.
        change_sw = corners[1, segment] - corners[0, segment]
        change_nw = corners[3, segment] - corners[2, segment]
        change_se = corners[5, segment] - corners[4, segment]
        change_ne = corners[7, segment] - corners[6, segment]
        south_west = corners[0, segment] + z * change_sw
        south_east = corners[4, segment] + z * change_se
        northward_west = corners[2, segment] + z * change_nw - south_west
        northward_east = corners[6, segment] + z * change_ne - south_east
        west = south_west + y * northward_west
        eastward = south_east + y * northward_east - west
        northward = northward_west + x * (northward_east - northward_west)
        change_west = change_sw + y * (change_nw - change_sw)
        change_east = change_se + y * (change_ne - change_se)
        chain["anomaly"][segment] = west + x * eastward
        chain["anomaly_slope"][EAST, segment] = eastward * chain["inside"][EAST, segment]
        chain["anomaly_slope"][NORTH, segment] = northward * chain["inside"][NORTH, segment]
        chain["anomaly_slope"][DOWN, segment] = change_west + x * (change_east - change_west)


@scalar
def _time_segments(lattice: Lattice, chain: Any) -> None:
    position, slope = chain["position"], chain["anomaly_slope"]
    for start in range(SEGMENTS):
        end = start + 1
        dx = position[EAST, end] - position[EAST, start]
        dy = position[NORTH, end] - position[NORTH, start]
        dz = position[DOWN, end] - position[DOWN, start]
        length = math.sqrt(dx * dx + dy * dy + dz * dz) + 1e-9

        # The profile's mean slowness, and its derivatives by the depths of the two nodes.
        at_start, at_end = chain["slowness"][start], chain["slowness"][end]
        slope_start, slope_end = chain["slope"][start], chain["slope"][end]
        integral = chain["integral"][end] - chain["integral"][start]
        falls = abs(dz) > _LEVEL_KM
        per_fall = 1 / (dz if falls else 1.0)
        mean = integral * per_fall if falls else (at_start + at_end) / 2
        by_start = (mean - at_start) * per_fall if falls else slope_start / 2
        by_end = (at_end - mean) * per_fall if falls else slope_end / 2

        factor = _exp(chain["anomaly"][start])
        stretched = length * factor
        time = stretched * mean
        stiffness = mean * factor / length
        chain["time_s"][start] = time
        chain["stiffness"][start] = stiffness

        by_east = time * slope[EAST, start] / 2
        by_north = time * slope[NORTH, start] / 2
        by_level = time * slope[DOWN, start] / 2
        chain["gradient"][EAST, start] = by_east - stiffness * dx
        chain["gradient"][NORTH, start] = by_north - stiffness * dy
        chain["gradient"][DOWN, start] = by_level * chain["rise"][start] + stretched * by_start - stiffness * dz
        chain["passed_on"][EAST, start] = by_east + stiffness * dx
        chain["passed_on"][NORTH, start] = by_north + stiffness * dy
        chain["passed_on"][DOWN, start] = by_level * chain["rise"][end] + stretched * by_end + stiffness * dz

        spring = stretched / (abs(dz) if abs(dz) > lattice.step_km else lattice.step_km)
        chain["curvature"][start] = spring * abs(2 * by_start - slope_start)
        chain["passed_on"][3, start] = spring * abs(2 * by_end - slope_end)


@lean
def travel_time(lattice: Lattice, chain: Any) -> float:
    """The time along the nodes' positions. Fills all else in the chain."""
    chain["curvature"][SEGMENTS] = 0.0
    for axis in range(3):
        chain["gradient"][axis, SEGMENTS] = 0.0
    _read_profile(lattice, chain)
    _find_cells(lattice, chain)
    _read_field(lattice, chain)
    _time_segments(lattice, chain)
    total = 0.0
    for segment in range(SEGMENTS):
        total += chain["time_s"][segment]
        chain["curvature"][segment + 1] += chain["passed_on"][3, segment]
        for axis in range(3):
            chain["gradient"][axis, segment + 1] += chain["passed_on"][axis, segment]
    return total
