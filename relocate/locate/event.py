"""Locate every event of a partition, in compiled code."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from relocate import threads
from relocate.compiled import Array, inner, kernel, plain_kernel, scalar
from relocate.locate.algebra import copied, inverse, offset_km, read_hypocentre, solve
from relocate.locate.errors.depth import is_depth_resolved, posterior_depth
from relocate.locate.errors.depth_prior import prior_width_km
from relocate.locate.errors.noise import (
    MAX_MODES,
    ROUGH_MODES,
    Noise,
    amplitudes_of,
    factorise,
    independent_noise,
    normal_equations,
    reweight,
    shared_errors,
    shared_modes,
    weighted_columns,
)
from relocate.locate.problem import DOWN, OUTLIER, UNWEIGHTED, USED, Hypocentre, Options, Problem
from relocate.locate.residuals import evaluate, identify
from relocate.locate.scale import scaled_depth_km, scaled_options
from relocate.locate.solvers.descent import add_curvature, add_priors, descend, highest_ground_km, shallowest_km
from relocate.locate.start import Start, find_start, start_near

SOLUTION = np.dtype(
    [
        ("hypocentre", "f8", (4,)),
        ("covariance", "f8", (4, 4)),
        ("resolution", "f8", (4, 4)),
        # The normal matrix with the priors; Newton's addition to it; and what turns its inverse into a covariance.
        ("normal", "f8", (4, 4)),
        ("curvature", "f8", (4, 4)),
        ("variance_factor", "f8"),
        # The offset of the farthest solution that fits nearly as well.
        ("rival", "f8", (4,)),
        ("depth_resolved", "?"),
        ("ambiguous", "?"),
        ("at_limit", "?"),
    ],
    align=True,
)

#: The first rounds use few modes, and the others all. Each kind ends with a step whose square, in standard errors, is
#: small, or else at this count of rounds.
_ROUGH_ROUNDS = 3
_ROUNDS = 8
_SETTLED = 0.1
#: An event with more readings than rough modes keeps their names after a step whose square is under this.
_SAME_NAMES = 1.0
#: The share of the misfit of normal errors that robust weights leave.
_LEFT_BY_WEIGHTING = 0.85
_ROWS_LOCATED_AT_ONCE = 2000
_ROWS_EVALUATED_AT_ONCE = 8000


@inner
def _refine(
    problem: Problem, rows: Array, source: Hypocentre, prior_km: float, doubt_s: float
) -> tuple[Hypocentre, Noise, Array]:
    """Name the phases, weigh the readings and descend, until the solution stays where it is.

    Also returns the data's normal equations there.
    """
    options = problem.options
    nothing = np.zeros((0, 2))
    normal = np.zeros((5, 5))
    modes = nothing
    noise = independent_noise()
    first_exact = _ROUGH_ROUNDS
    size = math.inf
    for number in range(_ROUNDS):
        if number > first_exact and len(modes) > ROUGH_MODES and size < _SAME_NAMES:
            for index in range(len(rows)):
                rows[index]["status"] = USED if rows[index]["status"] == OUTLIER else rows[index]["status"]
        else:
            identify(problem, rows, source, doubt_s if number == 0 else 0.0)
        estimates = shared_errors(rows, noise) if number else nothing
        if number == 0 or number == first_exact:
            modes = shared_modes(rows, MAX_MODES if number else ROUGH_MODES)
        reweight(options, rows, estimates)
        noise = factorise(rows, modes)
        before = source
        source = descend(problem, rows, noise, source, prior_km, options.hold_depth)
        east, north = offset_km(before, source)
        step = east, north, source.depth_km - before.depth_km, source.time_s - before.time_s
        normal = normal_equations(rows, noise)
        size = 0.0
        for i in range(4):
            for j in range(4):
                size += step[i] * normal[i, j] * step[j]
        if 0 < number < first_exact and size < (_SAME_NAMES if len(rows) > ROUGH_MODES else _SETTLED):
            first_exact = number + 1
        elif size < _SETTLED and (number > first_exact or (number == first_exact and len(modes) <= ROUGH_MODES)):
            break
    return source, noise, normal


@inner
def misfit_scale(options: Options, rows: Array, noise: Noise, data: Array) -> tuple[float, float]:
    """Jordan and Sverdrup's variance factor, and its degrees of freedom.

    Only the shared errors count, by their modes, and rows that have none: many readings along one path that agree
    with each other say nothing of the model. The degrees of freedom are those that the fit leaves to these.
    """
    amplitudes = amplitudes_of(weighted_columns(rows), noise)
    normal = copied(data, 1.0)
    for axis in range(4):
        normal[axis, axis] += 1e-8
    covariance = inverse(normal, options.hold_depth)
    counted = np.zeros((5, 5))
    spare = 0.0
    for mode in range(len(noise.root)):
        spare += 1
        for other in range(mode + 1):
            spare -= noise.root[mode, other] ** 2
        for i in range(5):
            for j in range(5):
                counted[i, j] += amplitudes[i, mode] * amplitudes[j, mode]
    for index in range(len(rows)):
        row = rows[index]
        if not row["shared"] and row["precision"] > 0:
            counted[4, 4] = counted[4, 4] + row["precision"] * row["residual"] ** 2
            spare += 1
            for i in range(4):
                for j in range(4):
                    counted[i, j] += row["precision"] * row["gradient"][i] * row["gradient"][j]
    for i in range(4):
        for j in range(4):
            spare -= covariance[i, j] * counted[i, j]
    misfit = counted[4, 4]
    misfit /= 1.0 if options.weighting == UNWEIGHTED else _LEFT_BY_WEIGHTING
    # Flinn's estimate does not exist without a spare datum; the stated errors then stand in for one.
    spare = spare if spare > 0 else 0.0
    prior = max(options.prior_data, 1 - spare)
    scale = max((prior + misfit) / (prior + spare), 1e-6)
    if len(noise.root) and options.prior_data > 0:
        # A poor fit shows a poor model, but a good fit cannot vouch for the error that mimics a mislocation.
        return max(scale, 1 / f_over_chi_square(prior + spare)), prior + spare
    return scale, prior + spare


@scalar
def f_over_chi_square(freedom: float) -> float:
    """How much wider a 90% ellipse is, in variance, when the variance factor is estimated: `2 F(2, ν) / χ²(2)`."""
    return freedom * math.expm1(2 * math.log(10.0) / freedom) / (2 * math.log(10.0))


@inner
def _presses_on_limit(
    problem: Problem, rows: Array, data: Array, peak: Hypocentre, prior_km: float, scale: float
) -> bool:
    """Whether the readings would put the event beyond the allowed depths, by more than its 90% error."""
    normal = copied(data, 1.0)
    add_priors(normal, problem.options, prior_km, peak.depth_km)
    wanted_km = peak.depth_km + solve(normal, math.nan)[DOWN]
    beyond_km = max(shallowest_km(problem.options, rows) - wanted_km, wanted_km - problem.model.max_depth_km)
    return beyond_km > 1.645 * math.sqrt(scale * inverse(normal, False)[DOWN, DOWN])


@inner
def _locate(problem: Problem, rows: Array, found: Start, at_peak: bool, solution: Any) -> None:
    options = problem.options
    start, rival, doubt_s, prior_km = found
    source, noise, data = _refine(problem, rows, start, prior_km, doubt_s)
    scale, freedom = misfit_scale(options, rows, noise, data)
    spread = np.zeros((1, 4))[0]
    if not options.hold_depth:
        solution["at_limit"] = _presses_on_limit(problem, rows, data, source, prior_km, scale)
        median = posterior_depth(problem, rows, noise, source, data, prior_km, scale, spread)
        source = source if at_peak else median
        evaluate(problem.model, rows, source)
        source = descend(problem, rows, noise, source, prior_km, True)
        data = normal_equations(rows, noise)

    normal = copied(data, 1.0)
    add_priors(normal, options, prior_km, source.depth_km)
    at_this_depth = inverse(normal, True)
    linear = inverse(normal, options.hold_depth)
    curvature = np.zeros((4, 4))
    factor = f_over_chi_square(freedom)
    if options.second_order:
        add_curvature(curvature, rows, noise)
    east, north = offset_km(start, rival)
    apart = east, north, (rival.depth_km - start.depth_km) * (rows[0]["scale"] < 1), rival.time_s - start.time_s
    covariance = solution["covariance"]
    resolution = solution["resolution"]
    solution["variance_factor"] = factor * scale
    for i in range(4):
        solution["hypocentre"][i] = source[i]
        solution["rival"][i] = apart[i]
        for j in range(4):
            solution["normal"][i, j] = normal[i, j]
            solution["curvature"][i, j] = curvature[i, j]
            covariance[i, j] = factor * (scale * at_this_depth[i, j] + spread[i] * spread[j])
            for k in range(4):
                resolution[i, j] += linear[i, k] * data[k, j]
    width_km = prior_width_km(options, source.depth_km)
    solution["depth_resolved"] = is_depth_resolved(spread[DOWN], width_km, resolution[DOWN, DOWN])


def _parts(offsets: Array, rows_at_once: int) -> list[tuple[slice, Array]]:
    """Some events for each thread's turn, and their offsets."""
    firsts = np.unique(np.searchsorted(offsets[:-1], np.arange(0, offsets[-1] + 1, rows_at_once)))
    ends = [*firsts[1:], len(offsets) - 1]
    return [(slice(first, end), offsets[first : end + 1]) for first, end in zip(firsts, ends, strict=True)]


def locate_events(
    problem: Problem,
    rows: Array,
    offsets: Array,
    wanted: Array,
    guesses: Array,
    earlier: Array,
    priors_km: Array,
    at_peak: bool,
    solutions: Array,
) -> None:
    """Fill `solutions` for each wanted event. `at_peak` asks for the most probable depth, not the median.

    An event that has an `earlier` hypocentre starts from there, and the others are sought from their `guesses`.
    A prior that the readings refute is replaced in `priors_km`.
    """

    def some(own: slice, offsets: Array) -> None:
        _locate_events(
            problem, rows, offsets, wanted[own], guesses[own], earlier[own], priors_km[own], at_peak, solutions[own]
        )

    threads.starmap(some, _parts(offsets, _ROWS_LOCATED_AT_ONCE))


@kernel
def _locate_events(
    problem: Problem,
    rows: Array,
    offsets: Array,
    wanted: Array,
    guesses: Array,
    earlier: Array,
    priors_km: Array,
    at_peak: bool,
    solutions: Array,
) -> None:
    for event in range(len(solutions)):
        if wanted[event]:
            own = rows[offsets[event] : offsets[event + 1]]
            usual_km = scaled_depth_km(own[0], problem.options.usual_depth_km)
            options = scaled_options(problem.options, own[0]["scale"] * 1.0, usual_km)
            sized = Problem(problem.model, options, problem.corrections)
            if math.isnan(earlier[event, 0]):
                start = find_start(sized, own, guesses[event], priors_km[event])
            else:
                start = start_near(sized, own, read_hypocentre(earlier, event), priors_km[event])
            priors_km[event] = start.prior_km
            if not math.isnan(start.best.latitude):
                _locate(sized, own, start, at_peak, solutions[event])


def linearise(
    problem: Problem, rows: Array, offsets: Array, hypocentres: Array, rename: bool, doubt_s: float = 0.0
) -> None:
    """Residuals and derivatives of each event at its hypocentre. `rename` also identifies the phases afresh, allowing
    for predictions that are `doubt_s` off."""

    def some(own: slice, offsets: Array) -> None:
        _linearise(problem, rows, offsets, hypocentres[own], rename, doubt_s)

    threads.starmap(some, _parts(offsets, _ROWS_EVALUATED_AT_ONCE))


@plain_kernel
def _linearise(problem: Problem, rows: Array, offsets: Array, hypocentres: Array, rename: bool, doubt_s: float) -> None:
    for event in range(len(hypocentres)):
        own = rows[offsets[event] : offsets[event + 1]]
        source = read_hypocentre(hypocentres, event)
        if rename:
            identify(problem, own, source, doubt_s)
        else:
            evaluate(problem.model, own, source)


def depth_limits_km(problem: Problem, rows: Array, offsets: Array, held_km: Array | float = np.nan) -> Array:
    """The least and the greatest depth of each event, where its rows were last evaluated. `held_km` is NaN if free."""
    limits_km = np.full((2, len(offsets) - 1), problem.model.max_depth_km, float)
    _find_ground(problem.options, rows, offsets, limits_km[0])
    return np.where(np.isnan(held_km), limits_km, held_km)


@kernel
def _find_ground(options: Options, rows: Array, offsets: Array, depths_km: Array) -> None:
    for event in range(len(depths_km)):
        depths_km[event] = shallowest_km(options, rows[offsets[event] : offsets[event + 1]])


@kernel
def find_ground_doubt(options: Options, rows: Array, offsets: Array, doubts_km: Array) -> None:
    """Fill `doubts_km` with how much higher each event's ground could be."""
    for event in range(len(doubts_km)):
        own = rows[offsets[event] : offsets[event + 1]]
        if len(own):
            doubts_km[event] = shallowest_km(options, own) - highest_ground_km(options, own)


@kernel
def weigh(options: Options, rows: Array, most_modes: int) -> tuple[Array, Array, float]:
    """Weigh evaluated rows as one event's. Returns their normal equations, the shared modes, and the factor by which
    the covariance is to be scaled."""
    modes = shared_modes(rows, most_modes)
    reweight(options, rows, np.zeros((0, 2)))
    noise = factorise(rows, modes)
    for _ in range(2):
        for index in range(len(rows)):
            rows[index]["status"] = USED
        reweight(options, rows, shared_errors(rows, noise))
        noise = factorise(rows, modes)
    normal = normal_equations(rows, noise)
    scale, freedom = misfit_scale(options, rows, noise, normal)
    return normal, modes, scale * f_over_chi_square(freedom)
