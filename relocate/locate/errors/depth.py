"""The posterior distribution of depth, followed along the valley of the best epicentre for each depth.

Its median, unlike its peak, does not stick to the surface or to a layer boundary, and its width stays honest where
the derivatives by depth vanish.
"""

from __future__ import annotations

import math

import numpy as np

from relocate.compiled import Array, inner, lean, scalar
from relocate.locate.algebra import copied, inverse, moved, offset_km, solve
from relocate.locate.errors.depth_prior import depth_cost
from relocate.locate.errors.noise import Noise, normal_equations
from relocate.locate.problem import DOWN, EAST, NORTH, ORIGIN, Hypocentre, Problem
from relocate.locate.residuals import evaluate
from relocate.locate.solvers.descent import add_priors, highest_ground_km, shallowest_km

#: Where the profile is sampled, in linear standard errors on each side of the peak.
_STEPS = np.array([0.0, 0.5, 1.1, 1.8, 2.7, 4.0, 6.0, 10.0, 18.0, 35.0, 80.0])
_DENSITY = 4  # the column of the profile after the four offsets from the peak


@scalar
def is_depth_resolved(error_km: float, prior_width_km: float, resolution: float) -> bool:
    """Whether the data, more than the prior, decide the depth."""
    return error_km < 0.5 * prior_width_km and resolution > 0.7


@inner
def _profile(
    problem: Problem, rows: Array, noise: Noise, peak: Hypocentre, data: Array, prior_km: float, scale: float
) -> Array:
    """Offsets from the peak and their density, in order of depth. `scale` multiplies the data's variances."""
    options = problem.options
    top_km = highest_ground_km(problem.options, rows)
    normal = copied(data, 1 / scale)
    add_priors(normal, options, prior_km, peak.depth_km)
    linear = inverse(normal, options.hold_depth)
    error_km = math.sqrt(linear[DOWN, DOWN])
    middle = len(_STEPS)
    profile = np.zeros((2 * middle, 5))
    first = middle
    last = middle
    lowest = math.inf
    for side in (1, -1):
        source = peak
        for number in range(0 if side > 0 else 1, len(_STEPS)):
            wanted = peak.depth_km + side * _STEPS[number] * error_km
            depth = min(max(wanted, min(top_km, peak.depth_km)), problem.model.max_depth_km)
            source = Hypocentre(source.latitude, source.longitude, depth, source.time_s)
            if number:
                evaluate(problem.model, rows, source)
            normal = normal_equations(rows, noise) if number else copied(data, 1.0)
            misfit = normal[4, 4]
            add_priors(normal, options, prior_km, depth)
            step = solve(normal, 0.0)
            for axis in range(4):
                misfit -= step[axis] * normal[axis, 4]
            cost = misfit / scale + depth_cost(options, prior_km, depth)
            if math.isnan(cost):
                break
            source = moved(source, step[EAST], step[NORTH], 0.0, step[ORIGIN])
            index = middle + side * number
            profile[index, EAST], profile[index, NORTH] = offset_km(peak, source)
            profile[index, DOWN] = depth - peak.depth_km
            profile[index, ORIGIN] = source.time_s - peak.time_s
            profile[index, _DENSITY] = cost
            first = min(first, index)
            last = max(last, index)
            lowest = min(lowest, cost)
            if depth != wanted or cost > lowest + 13:
                break
    for index in range(first, last + 1):
        profile[index, _DENSITY] = math.exp((lowest - profile[index, _DENSITY]) / 2)
    return profile[first : last + 1]


@lean
def _mass_above(profile: Array, down_km: float) -> float:
    """The integral of the density, whose logarithm is taken to be straight between the nodes."""
    mass = 0.0
    for index in range(len(profile) - 1):
        top, bottom = profile[index, DOWN], profile[index + 1, DOWN]
        if down_km > top and bottom > top:
            upper = profile[index, _DENSITY] + 1e-300
            rate = math.log((profile[index + 1, _DENSITY] + 1e-300) / upper) / (bottom - top)
            width = min(down_km, bottom) - top
            mass += upper * (math.expm1(rate * width) / rate if abs(rate) > 1e-12 else width)
    return mass


@lean
def _along(profile: Array, down_km: float, axis: int) -> float:
    index = 0
    while index < len(profile) - 2 and profile[index + 1, DOWN] < down_km:
        index += 1
    share = (down_km - profile[index, DOWN]) / (profile[index + 1, DOWN] - profile[index, DOWN] + 1e-30)
    return profile[index, axis] + min(max(share, 0.0), 1.0) * (profile[index + 1, axis] - profile[index, axis])


@inner
def posterior_depth(
    problem: Problem,
    rows: Array,
    noise: Noise,
    peak: Hypocentre,
    data: Array,
    prior_km: float,
    scale: float,
    spread: Array,
) -> Hypocentre:
    """The hypocentre at the median depth. `spread` receives how the hypocentre moves with one standard error of depth.

    `data` are the normal equations at the peak. That standard error is the one of a normal distribution which holds
    90% within the same distance of the median. The median lies in the ground, but the error allows for a ground that is
    higher than it was guessed to be.
    """
    ground = min(shallowest_km(problem.options, rows) - peak.depth_km, 0.0)
    profile = _profile(problem, rows, noise, peak, data, prior_km, scale)
    top, bottom = profile[0, DOWN], profile[-1, DOWN]
    total = _mass_above(profile, bottom)
    if not total > 0:
        return peak
    low = max(top, ground)
    high = bottom
    middle = (_mass_above(profile, ground) + total) / 2
    for _ in range(20):
        median = (low + high) / 2
        low, high = (median, high) if _mass_above(profile, median) < middle else (low, median)
    low = 0.0
    high = bottom - top
    for _ in range(14):
        reach = (low + high) / 2
        inside = _mass_above(profile, median + reach) - _mass_above(profile, median - reach)
        low, high = (reach, high) if inside < 0.9 * total else (low, reach)
    top = max(top, median - reach)
    bottom = min(bottom, median + reach)
    for axis in range(4):
        spread[axis] = (_along(profile, bottom, axis) - _along(profile, top, axis)) / (bottom - top) * reach / 1.6449
    east = _along(profile, median, EAST)
    north = _along(profile, median, NORTH)
    later = _along(profile, median, ORIGIN)
    return moved(peak, east, north, median, later)
