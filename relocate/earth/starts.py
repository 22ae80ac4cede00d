"""Where a ray's nodes lie before it is bent: on the straight line, on a head wave, or on an earlier ray.

`ends` holds the position of the source and then that of the station.
"""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np

from relocate.compiled import Array, lean, scalar
from relocate.earth.chain import DOWN, EAST, NODES, NORTH, SEGMENTS

#: The nodes of a straight start crowd toward its ends, where the Earth changes fastest.
_ALONG = (np.linspace(0, 1, SEGMENTS + 1) + (1 - np.cos(np.linspace(0, np.pi, SEGMENTS + 1))) / 2 * 2) / 3
#: Two rays are of one branch if their greatest depths differ by less than this factor.
_SAME_BRANCH = 1.2
_DELAY, _REACH, _BEND, _SLOWNESS = range(4)


class HeadWaves(NamedTuple):
    #: Depths at which a head wave may run.
    turns_km: Array
    #: By such a depth and any above it: the delay time, distance and bend of the wave's leg from there down, and the
    #: wave's slowness. The first three are NaN where faster rock lies between. The bend is the integral of the
    #: curvature to the power of 2/3, which is how a chain's nodes are best spread.
    legs: Array


def head_waves(turns_km: Array, slowness: Array) -> HeadWaves:
    """From a profile's slowness at each turn."""
    count = len(turns_km)
    between = (slowness[1:] + slowness[:-1]) / 2
    thickness = np.diff(turns_km)
    above = np.arange(count - 1) < np.arange(count)[:, None]
    with np.errstate(invalid="ignore"):
        vertical = np.sqrt(between**2 - slowness[:, None] ** 2 + 1e-12)
    dip = np.where(above, np.arctan2(vertical, slowness[:, None]), 0)
    turned = np.diff(dip, axis=1, append=0)
    reach = thickness * slowness[:, None] / vertical
    layers = np.stack([thickness * vertical, reach, np.cbrt(turned**2 * np.hypot(reach, thickness))], axis=-1)
    legs = np.zeros((count, count, 4))
    legs[:, :, _SLOWNESS] = slowness[:, None]
    legs[:, :-1, :_SLOWNESS] = np.cumsum(np.where(above[:, :, None], layers, 0)[:, ::-1], axis=1)[:, ::-1]
    return HeadWaves(turns_km, legs)


@scalar
def _leg(waves: HeadWaves, turn: int, above: int, share: float) -> tuple[float, float, float]:
    """The delay time, distance and bend of a head wave's leg, from a depth that `_place` has found."""
    upper, lower = waves.legs[turn, above], waves.legs[turn, above + 1]
    return (
        upper[_DELAY] + share * (lower[_DELAY] - upper[_DELAY]),
        upper[_REACH] + share * (lower[_REACH] - upper[_REACH]),
        upper[_BEND] + share * (lower[_BEND] - upper[_BEND]),
    )


@lean
def _up_the_leg(waves: HeadWaves, turn: int, per_km: float, wanted: float) -> tuple[float, float]:
    """The distance from a leg's foot, and the depth, where its bend plus `per_km` times that distance is `wanted`."""
    turns = waves.turns_km
    legs = waves.legs[turn]
    index = turn
    lower = upper = 0.0
    while index == turn or (upper < wanted and index > 0):
        index -= 1
        lower = upper
        upper = legs[index, _BEND] + per_km * legs[index, _REACH]
    share = min((wanted - lower) / (upper - lower + 1e-15), 1.0)
    reach = legs[index + 1, _REACH] + share * (legs[index, _REACH] - legs[index + 1, _REACH])
    return reach, turns[index + 1] + share * (turns[index] - turns[index + 1])


@lean
def _place(turns_km: Array, depth_km: float) -> tuple[int, float]:
    """The turn just above a depth, and the share of the way from there to the next."""
    index = 0
    while index < len(turns_km) - 2 and turns_km[index + 1] <= depth_km:
        index += 1
    share = (depth_km - turns_km[index]) / (turns_km[index + 1] - turns_km[index])
    return index, min(max(share, 0.0), 1.0)


@lean
def lay_straight(ends: Array, chain: Any) -> None:
    for axis in range(3):
        for node in range(NODES):
            chain["position"][axis, node] = ends[axis] + _ALONG[node] * (ends[3 + axis] - ends[axis])


@lean
def lay_head_wave(waves: HeadWaves, ends: Array, known_km: float, chain: Any) -> bool:
    """Lay the nodes along the profile's earliest head wave, half of them where it bends. False if there is none, or
    if it is the branch of a known ray that reaches down to `known_km`."""
    distance = math.hypot(ends[3 + EAST] - ends[EAST], ends[3 + NORTH] - ends[NORTH])
    source, source_share = _place(waves.turns_km, ends[DOWN])
    station, station_share = _place(waves.turns_km, ends[3 + DOWN])
    earliest = math.inf
    best = -1
    first = second = (0.0, 0.0, 0.0)
    for turn in range(max(source, station) + 1, len(waves.turns_km)):
        down = _leg(waves, turn, source, source_share)
        up = _leg(waves, turn, station, station_share)
        time = down[_DELAY] + up[_DELAY] + distance * waves.legs[turn, turn, _SLOWNESS]
        if down[_REACH] + up[_REACH] < distance and time < earliest:
            earliest = time
            best = turn
            first = down
            second = up
    top_km = waves.turns_km[0]
    if best < 0 or 1 / _SAME_BRANCH < (waves.turns_km[best] - top_km) / (known_km - top_km) < _SAME_BRANCH:
        return False

    bend = first[_BEND] + second[_BEND] + 1e-9
    per_km = bend / distance
    falling = first[_BEND] + per_km * first[_REACH]
    rising = second[_BEND] + per_km * second[_REACH]
    lay_straight(ends, chain)
    for node in range(1, SEGMENTS):
        done = 2 * bend * node / SEGMENTS
        along = first[_REACH] + (done - falling) / per_km
        depth = waves.turns_km[best]
        if done < falling:
            reach, depth = _up_the_leg(waves, best, per_km, falling - done)
            along = first[_REACH] - reach
        elif 2 * bend - done < rising:
            reach, depth = _up_the_leg(waves, best, per_km, rising - (2 * bend - done))
            along = distance - second[_REACH] + reach
        for axis in range(2):
            chain["position"][axis, node] = ends[axis] + along / distance * (ends[3 + axis] - ends[axis])
        chain["position"][DOWN, node] = depth
    return True


@scalar
def lay_kept(path: Array, ends: Array, chain: Any) -> None:
    """Lay the nodes along an earlier ray to the same station. Those near the source follow it to where it is now."""
    for axis in range(3):
        move = ends[axis] - path[axis, 0]
        for node in range(SEGMENTS):
            chain["position"][axis, node] = path[axis, node] + move * (1 - _ALONG[node])
        chain["position"][axis, 0] = ends[axis]
        chain["position"][axis, SEGMENTS] = ends[3 + axis]
