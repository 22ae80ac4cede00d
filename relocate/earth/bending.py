"""First-arrival rays through a smooth Earth, by bending.

Positions are east, north and down in km. The slowness is a profile in depth times `exp` of a field that is trilinear on
a grid. A ray is a chain of straight segments. Along each, the profile is integrated exactly, so a sharp Moho needs no
short segments. The ray starts as the straight line and as the profile's best head wave, and Newton steps across it
then make its time stationary. Time errs only by the square of the path's error (Fermat).
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from relocate.compiled import Array, inner, kernel, scalar

SEGMENTS = 20
#: The nodes of a straight start crowd toward its ends, where the Earth changes fastest.
_ALONG = (np.linspace(0, 1, SEGMENTS + 1) + (1 - np.cos(np.linspace(0, np.pi, SEGMENTS + 1))) / 2 * 2) / 3
_MOST_STEPS, _MOST_TRIALS, _MOST_KEPT = 20, 5, 0.7
#: Bending ends when a step would save less than this share of the time.
_SETTLED = 1.5e-5
#: A second start is bent too if its time is within this share of the better one's.
_RIVAL_SHARE = 0.02


class Lattice(NamedTuple):
    """One wave's slowness. Depths are counted in levels, `log(1 + (depth - top_km) / stretch_km) / level_step`, which
    lie closer together near the surface."""

    top_km: float
    #: At depths `step_km` apart from the top: the profile's slowness, its integral from the top, and the level.
    step_km: float
    profile: Array
    #: The field, by node east, north and down; its corner; and the spacing of its nodes east and north.
    field: Array
    corner_km: tuple[float, float]
    spacing_km: float
    #: Depths at which a head wave may run; and by such a depth and any above it, the delay time, distance and bend of
    #: the wave's leg from there down, and the wave's slowness. The first three are NaN where faster rock lies between.
    #: The bend is the integral of the curvature to the power of 2/3, which is how a chain's nodes are best spread.
    turns_km: Array
    legs: Array


class Rays(NamedTuple):
    time_s: Array
    #: The time's derivatives by the source's move east, north and down, in km.
    gradient: Array
    #: By ray and segment: its middle (east km, north km, level) and its time. May be empty.
    pieces: Array
    #: By ray, axis and node: where it last ran, which is where it is next bent from. May be empty.
    paths: Array

    @classmethod
    def untraced(cls, count: int, *, pieces: bool = False, paths: bool = False) -> Rays:
        return cls(
            np.full(count, np.nan),
            np.zeros((count, 3)),
            np.zeros((count if pieces else 0, SEGMENTS, 4), np.float32),
            np.full((count if paths else 0, 3, SEGMENTS + 1), np.nan, np.float32),
        )


_DELAY, _REACH, _BEND, _SLOWNESS = range(4)


@scalar
def _profile_at(lattice: Lattice, depth_km: float) -> tuple[float, float, float, float, float]:
    """Slowness, its integral and its slope; and the level and its slope. Beyond its ends the profile is uniform."""
    profile, step = lattice.profile, lattice.step_km
    at = (depth_km - lattice.top_km) / step
    index = min(max(int(at), 0), len(profile) - 2)
    inside = min(max(at - index, 0.0), 1.0)
    upper, change, rise = (
        profile[index, 0],
        profile[index + 1, 0] - profile[index, 0],
        profile[index + 1, 2] - profile[index, 2],
    )
    slowness = upper + change * inside
    integral = profile[index, 1] + step * (inside * (upper + slowness) / 2 + (at - index - inside) * slowness)
    within = 1 / step if inside == at - index else 0.0
    return slowness, integral, change * within, profile[index, 2] + rise * inside, rise * within


@scalar
def _cell(at: float, nodes: int) -> tuple[int, float, float]:
    """A cell, the place within it, and 1, or 0 outside the grid."""
    index = min(max(int(at), 0), nodes - 2)
    inside = min(max(at - index, 0.0), 1.0)
    return index, inside, 1.0 if inside == at - index else 0.0


@scalar
def _field_at(lattice: Lattice, east_km: float, north_km: float, level: float) -> tuple[float, float, float, float]:
    """The field, and its slopes by km east, km north and level."""
    field, per_km = lattice.field, 1 / lattice.spacing_km
    i, x, in_x = _cell((east_km - lattice.corner_km[0]) * per_km, field.shape[0])
    j, y, in_y = _cell((north_km - lattice.corner_km[1]) * per_km, field.shape[1])
    k, z, _ = _cell(level, field.shape[2])
    d00, d01 = field[i, j, k + 1] - field[i, j, k], field[i, j + 1, k + 1] - field[i, j + 1, k]
    d10, d11 = field[i + 1, j, k + 1] - field[i + 1, j, k], field[i + 1, j + 1, k + 1] - field[i + 1, j + 1, k]
    v00, v01 = field[i, j, k] + z * d00, field[i, j + 1, k] + z * d01
    v10, v11 = field[i + 1, j, k] + z * d10, field[i + 1, j + 1, k] + z * d11
    west, east = v00 + y * (v01 - v00), v10 + y * (v11 - v10)
    by_north = (v01 - v00) * (1 - x) + (v11 - v10) * x
    by_level = (d00 + y * (d01 - d00)) * (1 - x) + (d10 + y * (d11 - d10)) * x
    return west + x * (east - west), (east - west) * per_km * in_x, by_north * per_km * in_y, by_level


# The rows of the work array, which has a column for each node: its position, the time's derivatives by that, the
# stiffness and the time of the segment that follows it, and the profile's curvature there.
_X, _Y, _Z, _BY_X, _BY_Y, _BY_Z, _STIFFNESS, _TIME, _CURVATURE = range(9)
# The rows of the steps: Newton's in two directions across the ray, those taken, scratch, and each start's time.
_WAY, _SCRATCH, _UNBENT = 2, 4, 5


@scalar
def _time(lattice: Lattice, work: Array) -> float:
    """The time along the nodes. Fills the other rows of `work`."""
    total = 0.0
    s0, integral0, slope0, level0, rise0 = _profile_at(lattice, work[_Z, 0])
    work[_BY_X, 0] = work[_BY_Y, 0] = work[_BY_Z, 0] = work[_CURVATURE, 0] = 0.0
    for node in range(SEGMENTS):
        x, y, z = work[_X, node], work[_Y, node], work[_Z, node]
        dx, dy, dz = work[_X, node + 1] - x, work[_Y, node + 1] - y, work[_Z, node + 1] - z
        s1, integral1, slope1, level1, rise1 = _profile_at(lattice, z + dz)
        if abs(dz) > 1e-3:
            mean = (integral1 - integral0) / dz
            by_upper, by_lower = (mean - s0) / dz, (s1 - mean) / dz
        else:
            mean, by_upper, by_lower = (s0 + s1) / 2, slope0 / 2, slope1 / 2
        value, by_x, by_y, by_level = _field_at(lattice, x + dx / 2, y + dy / 2, (level0 + level1) / 2)
        length, factor = math.sqrt(dx * dx + dy * dy + dz * dz) + 1e-9, math.exp(value)
        time, stiffness = length * mean * factor, mean * factor / length
        work[_BY_X, node] += time * by_x / 2 - stiffness * dx
        work[_BY_Y, node] += time * by_y / 2 - stiffness * dy
        work[_BY_Z, node] += time * (by_level * rise0 / 2 + by_upper / mean) - stiffness * dz
        work[_BY_X, node + 1] = time * by_x / 2 + stiffness * dx
        work[_BY_Y, node + 1] = time * by_y / 2 + stiffness * dy
        work[_BY_Z, node + 1] = time * (by_level * rise1 / 2 + by_lower / mean) + stiffness * dz
        # Where the profile curves, it holds a node as a spring would.
        bend = time / mean / (max(abs(dz), lattice.step_km))
        work[_CURVATURE, node] += bend * abs(2 * by_upper - slope0)
        work[_CURVATURE, node + 1] = bend * abs(2 * by_lower - slope1)
        work[_STIFFNESS, node], work[_TIME, node], total = stiffness, time, total + time
        s0, integral0, slope0, level0, rise0 = s1, integral1, slope1, level1, rise1
    return total


@scalar
def _newton(work: Array, across: tuple[float, float, float], steps: Array, scratch: Array) -> float:
    """The nodes' steps in one direction across the ray, from a tridiagonal system. Returns the time that they save."""
    for node in range(1, SEGMENTS):
        before, after = work[_STIFFNESS, node - 1], work[_STIFFNESS, node]
        diagonal = before + after + work[_CURVATURE, node] * across[2] ** 2
        pull = -(work[_BY_X, node] * across[0] + work[_BY_Y, node] * across[1] + work[_BY_Z, node] * across[2])
        if node > 1:
            diagonal, pull = diagonal - before * before * scratch[node - 1], pull + before * steps[node - 1]
        scratch[node] = 1 / diagonal
        steps[node] = pull * scratch[node]
    saved = 0.0
    for node in range(SEGMENTS - 1, 0, -1):
        saved += steps[node] ** 2 / scratch[node] / 2
        if node < SEGMENTS - 1:
            steps[node] += work[_STIFFNESS, node] * scratch[node] * steps[node + 1]
    return saved


@scalar
def _bend(lattice: Lattice, work: Array, time: float, steps: Array) -> float:
    """Bend the ray in `work`, whose time has just been computed, and return its least time."""
    dx, dy, dz = work[_X, SEGMENTS] - work[_X, 0], work[_Y, SEGMENTS] - work[_Y, 0], work[_Z, SEGMENTS] - work[_Z, 0]
    flat = math.hypot(dx + 1e-9, dy)
    length = math.hypot(flat, dz)
    side = -dy / flat, (dx + 1e-9) / flat, 0.0
    down = -side[1] * dz / length, side[0] * dz / length, flat / length
    last_saved, share = math.inf, 1.0
    for _ in range(_MOST_STEPS):
        saved = _newton(work, side, steps[0], steps[_SCRATCH]) + _newton(work, down, steps[1], steps[_SCRATCH])
        if saved < _SETTLED * time:
            break
        # Conjugate gradients, with Newton's step as the preconditioner: it knows the profile, but not the field.
        keep, slope = min(saved / last_saved, _MOST_KEPT), 0.0
        for node in range(1, SEGMENTS):
            for way in range(2):
                steps[_WAY + way, node] = steps[way, node] + keep * steps[_WAY + way, node]
            for axis in range(3):
                slope += work[_BY_X + axis, node] * (
                    steps[_WAY, node] * side[axis] + steps[_WAY + 1, node] * down[axis]
                )
        if slope > -saved:
            slope = -2 * saved
            for node in range(1, SEGMENTS):
                steps[_WAY, node], steps[_WAY + 1, node] = steps[0, node], steps[1, node]
        taken, trial = 0.0, time
        for _ in range(_MOST_TRIALS):
            for node in range(1, SEGMENTS):
                for axis in range(3):
                    work[axis, node] += (share - taken) * (
                        steps[_WAY, node] * side[axis] + steps[_WAY + 1, node] * down[axis]
                    )
            trial, taken = _time(lattice, work), share
            # The lowest point of the parabola through both times.
            share = min(max(-slope * taken / (2 * max(trial - time - slope * taken, 1e-12)), 0.15), 2.0) * taken
            if trial < time + 0.1 * slope * taken:
                break
        if trial >= time - 1e-7:
            return trial
        time, last_saved, share = trial, saved, min(max(share, 0.3), 1.5)
    return time


@scalar
def _leg(lattice: Lattice, turn: int, depth_km: float, above: int) -> tuple[float, float, float]:
    """The delay time, distance and bend of a head wave's leg, from a depth that lies just below the turn `above`."""
    turns, upper, lower = lattice.turns_km, lattice.legs[turn, above], lattice.legs[turn, above + 1]
    share = min(max((depth_km - turns[above]) / (turns[above + 1] - turns[above]), 0.0), 1.0)
    return (
        upper[_DELAY] + share * (lower[_DELAY] - upper[_DELAY]),
        upper[_REACH] + share * (lower[_REACH] - upper[_REACH]),
        upper[_BEND] + share * (lower[_BEND] - upper[_BEND]),
    )


@scalar
def _up_the_leg(lattice: Lattice, turn: int, per_km: float, wanted: float) -> tuple[float, float]:
    """The distance from a leg's foot, and the depth, where its bend plus `per_km` times that distance is `wanted`."""
    turns, legs, index, lower, upper = lattice.turns_km, lattice.legs[turn], turn, 0.0, 0.0
    while index == turn or (upper < wanted and index > 0):
        index -= 1
        lower, upper = upper, legs[index, _BEND] + per_km * legs[index, _REACH]
    share = min((wanted - lower) / (upper - lower + 1e-15), 1.0)
    reach = legs[index + 1, _REACH] + share * (legs[index, _REACH] - legs[index + 1, _REACH])
    return reach, turns[index + 1] + share * (turns[index] - turns[index + 1])


@scalar
def _turn_above(lattice: Lattice, depth_km: float) -> int:
    index = 0
    while index < len(lattice.turns_km) - 2 and lattice.turns_km[index + 1] <= depth_km:
        index += 1
    return index


@scalar
def _lay_straight(ends: Array, work: Array) -> None:
    for node in range(SEGMENTS + 1):
        for axis in range(3):
            work[axis, node] = ends[axis] + _ALONG[node] * (ends[3 + axis] - ends[axis])


@scalar
def _lay_head_wave(lattice: Lattice, ends: Array, work: Array) -> bool:
    """Lay the nodes along the profile's earliest head wave, half of them where it bends. False if there is none."""
    distance, earliest, best = math.hypot(ends[3] - ends[0], ends[4] - ends[1]), math.inf, -1
    source, station = _turn_above(lattice, ends[2]), _turn_above(lattice, ends[5])
    for turn in range(max(source, station) + 1, len(lattice.turns_km)):
        first, second = _leg(lattice, turn, ends[2], source), _leg(lattice, turn, ends[5], station)
        time = first[_DELAY] + second[_DELAY] + distance * lattice.legs[turn, turn, _SLOWNESS]
        if first[_REACH] + second[_REACH] < distance and time < earliest:
            earliest, best = time, turn
    if best < 0:
        return False
    first, second = _leg(lattice, best, ends[2], source), _leg(lattice, best, ends[5], station)
    bend = first[_BEND] + second[_BEND] + 1e-9
    per_km = bend / distance
    falling, rising = first[_BEND] + per_km * first[_REACH], second[_BEND] + per_km * second[_REACH]
    _lay_straight(ends, work)
    for node in range(1, SEGMENTS):
        done = 2 * bend * node / SEGMENTS
        along, depth = first[_REACH] + (done - falling) / per_km, lattice.turns_km[best]
        if done < falling:
            reach, depth = _up_the_leg(lattice, best, per_km, falling - done)
            along = first[_REACH] - reach
        elif 2 * bend - done < rising:
            reach, depth = _up_the_leg(lattice, best, per_km, rising - (2 * bend - done))
            along = distance - second[_REACH] + reach
        for axis in range(2):
            work[axis, node] = ends[axis] + along / distance * (ends[3 + axis] - ends[axis])
        work[_Z, node] = depth
    return True


@scalar
def _lay_kept(path: Array, ends: Array, work: Array) -> None:
    """Lay the nodes along an earlier ray to the same station. Those near the source follow it to where it is now."""
    for axis in range(3):
        move = ends[axis] - path[axis, 0]
        for node in range(SEGMENTS):
            work[axis, node] = path[axis, node] + move * (1 - _ALONG[node])
        work[axis, 0], work[axis, SEGMENTS] = ends[axis], ends[3 + axis]


@inner
def _trace(lattice: Lattice, ends: Array, path: Array, afresh: bool, works: Array, steps: Array) -> int:
    """Bend the ray between the two positions in `ends`. Returns which of the three work arrays holds it.

    `path` is an earlier ray, or has NaN. The straight line and the head wave compete with it only `afresh`.
    """
    best, least = 0, math.inf
    for start in range(3):
        if start == 0 and math.isnan(path[0, 0]):
            continue
        if start == 0:
            _lay_kept(path, ends, works[0])
            steps[_UNBENT, 0] = _time(lattice, works[0])
        elif start == 1:
            if best == 0 and least < math.inf and not afresh:
                break
            _lay_straight(ends, works[1])
            steps[_UNBENT, 1] = _time(lattice, works[1])
            steps[_UNBENT, 2] = _time(lattice, works[2]) if _lay_head_wave(lattice, ends, works[2]) else math.inf
        unbent = steps[_UNBENT]
        if start == 0 or unbent[start] <= (1 + _RIVAL_SHARE) * min(unbent[1], unbent[2]):
            time = _bend(lattice, works[start], unbent[start], steps)
            if time < least:
                best, least = start, time
    return best


@kernel
def trace_rays(lattice: Lattice, chosen: Array, ends: Array, afresh: bool, rays: Rays) -> None:
    """Fill the `chosen` rows of `rays`. Each row of `ends` has a source and then a station."""
    works, steps = np.zeros((3, 9, SEGMENTS + 1)), np.zeros((6, SEGMENTS + 1))
    no_path = np.full((3, SEGMENTS + 1), np.nan, np.float32)
    for ray in chosen:
        path = rays.paths[ray] if len(rays.paths) else no_path
        work = works[_trace(lattice, ends[ray], path, afresh, works, steps)]
        rays.time_s[ray] = 0.0
        for axis in range(3):
            rays.gradient[ray, axis] = work[_BY_X + axis, 0]
            for node in range(SEGMENTS + 1 if len(rays.paths) else 0):
                path[axis, node] = work[axis, node]
        level = _profile_at(lattice, work[_Z, 0])[3]
        for node in range(SEGMENTS):
            rays.time_s[ray] += work[_TIME, node]
            if len(rays.pieces):
                piece, before, level = rays.pieces[ray, node], level, _profile_at(lattice, work[_Z, node + 1])[3]
                for axis in range(2):
                    piece[axis] = (work[axis, node] + work[axis, node + 1]) / 2
                piece[2], piece[3] = (before + level) / 2, work[_TIME, node]


@kernel
def sum_over_nodes(
    pieces: Array, is_s: Array, grids: Array, column_of: Array, matrix: tuple[Array, Array, Array]
) -> int:
    """Each ray's time by the value at each node of some grids, as the starts, columns and values of a compressed
    sparse matrix. Returns its entries, or -1 if they do not fit.

    A row of `grids` has the corner and the nodes per km along the map's axes, the nodes per level, the numbers of nodes
    across and down, and where the grid's nodes start in `column_of`: for both waves, and for S alone or else -1.
    `column_of` holds -1 for a node that is no unknown.
    """
    starts, columns, values = matrix
    # Sums are kept by node, and the nodes that a ray has touched are listed.
    sums, touched, count = np.zeros(len(column_of), np.float32), np.zeros(8 * SEGMENTS + 1, np.int64), 0
    for ray in range(len(pieces)):
        starts[ray] = count
        if count + 16 * SEGMENTS * len(grids) > len(values):
            return -1
        for grid in grids:
            across, down, first, twin = int(grid[3]), int(grid[4]), int(grid[5]), int(grid[6])
            n_touched, wide = 0, min(across, 2)  # a profile has no nodes across
            for piece in pieces[ray]:
                i, x, _ = _cell((piece[0] - grid[0]) * grid[1], max(across, 2))
                j, y, _ = _cell((piece[1] - grid[0]) * grid[1], max(across, 2))
                k, z, _ = _cell(piece[2] * grid[2], max(down, 2))
                for a in range(wide):
                    for b in range(wide):
                        weight = piece[3] * (x if a else 1 - x) * (y if b else 1 - y)
                        node = ((i + a) * across + j + b) * down + k
                        for c in range(min(down, 2)):
                            touched[n_touched] = node + c
                            n_touched += sums[node + c] == 0
                            sums[node + c] += weight * (z if c else 1 - z) + 1e-20
            for node in touched[:n_touched]:
                for start in (first, twin if is_s[ray] else -1):
                    if start >= 0 and column_of[start + node] >= 0:
                        columns[count], values[count] = column_of[start + node], sums[node]
                        count += 1
                sums[node] = 0
    starts[len(pieces)] = count
    return count
