"""First-arrival rays through a smooth Earth, by bending.

A ray starts as the straight line and as the profile's best head wave, or from where it last ran. Newton steps across it
then make its time stationary. Time errs only by the square of the path's error (Fermat).
"""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np

from relocate.compiled import Array, lean, plain_kernel, scalar
from relocate.earth.chain import CHAIN, DOWN, EAST, NODES, NORTH, PADDED, SEGMENTS, Lattice, clipped, travel_time
from relocate.earth.starts import HeadWaves, lay_head_wave, lay_kept, lay_straight

_MOST_STEPS = 20
_MOST_TRIALS = 5
#: The most that one direction of descent keeps of the last.
_MOST_KEPT = 0.7
#: Bending ends when a step would save less than this share of the time, or less than the ray's own tolerance.
_SETTLED = 1.5e-5
#: A second start is bent too if its time is within this share of the better one's.
_RIVAL_SHARE = 0.02
_KEPT, _STRAIGHT, _HEAD_WAVE = range(3)

#: Arrays are by the two directions across a ray, sideways and downward, and by node.
_STEPS = np.dtype([(name, "f8", (2, PADDED)) for name in ("pull", "pivot", "carry", "newton", "taken")])

Vector = tuple[float, float, float]


class Rays(NamedTuple):
    time_s: Array
    #: The time's derivatives by the source's move east, north and down, in km.
    gradient: Array
    #: By ray, quantity and segment: its middle (east km, north km, level) and its time. May be empty.
    pieces: Array
    #: By ray, axis and node: where it last ran, which is where it is next bent from. May be empty.
    paths: Array

    @classmethod
    def untraced(cls, count: int, *, pieces: bool = False, paths: bool = False) -> Rays:
        return cls(
            np.full(count, np.nan),
            np.zeros((count, 3)),
            np.zeros((count if pieces else 0, 4, SEGMENTS), np.float32),
            np.full((count if paths else 0, 3, NODES), np.nan, np.float32),
        )


@scalar
def _across(chain: Any) -> tuple[Vector, Vector]:
    """The two directions in which the nodes move."""
    position = chain["position"]
    dx = position[EAST, SEGMENTS] - position[EAST, 0] + 1e-9
    dy = position[NORTH, SEGMENTS] - position[NORTH, 0]
    dz = position[DOWN, SEGMENTS] - position[DOWN, 0]
    flat = math.sqrt(dx * dx + dy * dy)
    length = math.sqrt(flat * flat + dz * dz)
    side = -dy / flat, dx / flat, 0.0
    down = -side[NORTH] * dz / length, side[EAST] * dz / length, flat / length
    return side, down


@scalar
def _factorise(chain: Any, down: Vector, steps: Any) -> None:
    """Newton's equations are tridiagonal in each direction. They know the profile's curvature, but not the field's."""
    stiffness = chain["stiffness"]
    sideways = downward = 0.0
    for node in range(1, SEGMENTS):
        before, after = stiffness[node - 1], stiffness[node]
        sideways = 1 / (before + after - before * before * sideways)
        downward = 1 / (before + after + chain["curvature"][node] * down[DOWN] ** 2 - before * before * downward)
        steps["pivot"][0, node] = sideways
        steps["pivot"][1, node] = downward
        steps["carry"][0, node] = after * sideways
        steps["carry"][1, node] = after * downward


@scalar
def _newton(chain: Any, side: Vector, down: Vector, steps: Any) -> float:
    """Solve those equations for the nodes' steps. Returns the time that these would save."""
    gradient = chain["gradient"]
    pull = steps["pull"]
    carry = steps["carry"]
    newton = steps["newton"]
    sideways = downward = saved = 0.0
    for node in range(1, SEGMENTS):
        by_east, by_north, by_down = gradient[EAST, node], gradient[NORTH, node], gradient[DOWN, node]
        pull[0, node] = -(by_east * side[EAST] + by_north * side[NORTH])
        pull[1, node] = -(by_east * down[EAST] + by_north * down[NORTH] + by_down * down[DOWN])
    for node in range(1, SEGMENTS):
        sideways = pull[0, node] + carry[0, node - 1] * sideways
        downward = pull[1, node] + carry[1, node - 1] * downward
        newton[0, node] = sideways * steps["pivot"][0, node]
        newton[1, node] = downward * steps["pivot"][1, node]
        saved += sideways * newton[0, node] + downward * newton[1, node]
    sideways = downward = 0.0
    for node in range(SEGMENTS - 1, 0, -1):
        sideways = newton[0, node] + carry[0, node] * sideways
        downward = newton[1, node] + carry[1, node] * downward
        newton[0, node] = sideways
        newton[1, node] = downward
    return saved / 2


@scalar
def _choose_direction(steps: Any, keep: float) -> float:
    """Newton's steps plus a share of the last direction. Returns the slope of the time along that."""
    slope = 0.0
    for way in range(2):
        for node in range(SEGMENTS):
            steps["taken"][way, node] = steps["newton"][way, node] + keep * steps["taken"][way, node]
            slope -= steps["pull"][way, node] * steps["taken"][way, node]
    return slope


@scalar
def _move(chain: Any, side: Vector, down: Vector, steps: Any, share: float) -> None:
    for node in range(SEGMENTS):
        sideways = share * steps["taken"][0, node]
        downward = share * steps["taken"][1, node]
        chain["position"][EAST, node] += sideways * side[EAST] + downward * down[EAST]
        chain["position"][NORTH, node] += sideways * side[NORTH] + downward * down[NORTH]
        chain["position"][DOWN, node] += downward * down[DOWN]


@lean
def _bend(lattice: Lattice, chain: Any, time: float, tolerance_s: float, steps: Any) -> float:
    """Bend a chain whose time has just been computed, by conjugate gradients, and return its least time."""
    side, down = _across(chain)
    last_saved = math.inf
    share = 1.0
    for node in range(SEGMENTS):
        steps["taken"][0, node] = steps["taken"][1, node] = 0.0
    for _ in range(_MOST_STEPS):
        _factorise(chain, down, steps)
        saved = _newton(chain, side, down, steps)
        if not saved > max(_SETTLED * time, tolerance_s):
            break
        slope = _choose_direction(steps, min(saved / last_saved, _MOST_KEPT))
        if slope > -saved:
            slope = _choose_direction(steps, 0.0)
        taken = 0.0
        trial = time
        for _ in range(_MOST_TRIALS):
            _move(chain, side, down, steps, share - taken)
            trial = travel_time(lattice, chain)
            taken = share
            # The lowest point of the parabola through both times.
            excess = max(trial - time - slope * taken, 1e-12)
            share = taken * clipped(-slope * taken / (2 * excess), 0.15, 2.0)
            if trial < time + 0.1 * slope * taken:
                break
        if trial >= time - 1e-7:
            return trial
        time = trial
        last_saved = saved
        share = clipped(share, 0.3, 1.5)
    return time


@scalar
def _record(chain: Any, time: float, rays: Rays, ray: int) -> None:
    position = chain["position"]
    rays.time_s[ray] = time
    for axis in range(3):
        rays.gradient[ray, axis] = chain["gradient"][axis, 0]
    if len(rays.paths):
        for axis in range(3):
            for node in range(NODES):
                rays.paths[ray, axis, node] = position[axis, node]
    if len(rays.pieces):
        for start in range(SEGMENTS):
            rays.pieces[ray, EAST, start] = (position[EAST, start] + position[EAST, start + 1]) / 2
            rays.pieces[ray, NORTH, start] = (position[NORTH, start] + position[NORTH, start + 1]) / 2
            rays.pieces[ray, DOWN, start] = (chain["level"][start] + chain["level"][start + 1]) / 2
            rays.pieces[ray, 3, start] = chain["time_s"][start]


@scalar
def _deepest_km(chain: Any) -> float:
    deepest_km = -math.inf
    for node in range(NODES):
        deepest_km = max(deepest_km, chain["position"][DOWN, node])
    return deepest_km


@plain_kernel
def _trace_rays(
    lattice: Lattice,
    waves: HeadWaves,
    chosen: Array,
    ends: Array,
    tolerance_s: Array,
    afresh: bool,
    rays: Rays,
    chains: Array,
    steps: Array,
) -> None:
    for ray in chosen:
        kept = straight = head_wave = math.inf
        known_km = math.inf
        if len(rays.paths) and not math.isnan(rays.paths[ray, 0, 0]):
            lay_kept(rays.paths[ray], ends[ray], chains[_KEPT])
            kept = travel_time(lattice, chains[_KEPT])
        if afresh or kept == math.inf:
            lay_straight(ends[ray], chains[_STRAIGHT])
            straight = travel_time(lattice, chains[_STRAIGHT])
        else:
            known_km = _deepest_km(chains[_KEPT])
        if lay_head_wave(waves, ends[ray], known_km, chains[_HEAD_WAVE]):
            head_wave = travel_time(lattice, chains[_HEAD_WAVE])

        best = _STRAIGHT
        least = math.nan
        to_beat = min(straight, head_wave) if straight < math.inf else kept
        for start, unbent in enumerate((kept, straight, head_wave)):
            if unbent < math.inf and (start == _KEPT or unbent <= (1 + _RIVAL_SHARE) * to_beat):
                time = _bend(lattice, chains[start], unbent, tolerance_s[ray], steps[0])
                if not time >= least:
                    best = start
                    least = time
        _record(chains[best], least, rays, ray)


def trace_rays(
    lattice: Lattice, waves: HeadWaves, chosen: Array, ends: Array, tolerance_s: Array, afresh: bool, rays: Rays
) -> None:
    """Fill the `chosen` rows of `rays`. Each row of `ends` has a source and then a station.

    Bending cannot find another branch that has overtaken a ray's earlier path, so a head wave at another depth always
    competes with that. The straight line and one at the same depth do so only `afresh`.
    """
    _trace_rays(lattice, waves, chosen, ends, tolerance_s, afresh, rays, np.zeros(3, CHAIN), np.zeros(1, _STEPS))
