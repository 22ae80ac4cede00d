"""Score a trial source, and follow it down to its minimum, whatever gross errors the picks hold.

All of this works on a sample of the readings, treats their errors as independent, and judges by medians.
"""

from __future__ import annotations

import math

import numpy as np

from relocate.catalog.phases import CORE, DIRECT_P, DIRECT_S, mask
from relocate.compiled import Array, inner, lean
from relocate.locate.algebra import moved, quantile
from relocate.locate.errors.depth_prior import depth_cost
from relocate.locate.errors.noise import distance_weight, independent_noise, normal_equations
from relocate.locate.problem import (
    BACKAZIMUTH,
    DIFFERENCE,
    DOWN,
    DUPLICATE,
    EAST,
    NORTH,
    ORIGIN,
    ROW,
    TIME,
    USED,
    Hypocentre,
    Problem,
)
from relocate.locate.residuals import evaluate, identify
from relocate.locate.solvers.descent import add_priors, bounded_step

SAMPLE = 40
GRID_SAMPLE = 16
CRUSTAL = mask("Pg Pb Sg Sb Lg")
#: Costs that differ by less are the same.
_SAME_COST = 0.02
#: How wrong the predictions may be at a hypocentre whose origin time is not known yet.
UNKNOWN_S = 1e3
#: A step is at most this share of the distance to the stations, since travel times curve.
_STEP_SHARE = 0.7


@inner
def sample_rows(rows: Array, limit: int) -> Array:
    """A copy of the times and back azimuths with the lowest priorities."""
    sample = np.empty(min(limit, len(rows)), ROW)
    count = 0
    for index in range(len(rows)):
        if rows[index]["priority"] < limit and count < len(sample):
            sample[count] = rows[index]
            row = sample[count]
            row["kind"] = TIME if row["kind"] == DIFFERENCE else row["kind"]
            row["partner"] = 0
            count += 1
    return sample[:count]


@lean
def _centre_times(rows: Array, work: Array) -> tuple[float, float]:
    """Remove the median time residual. Returns it, and the size that three quarters of the residuals stay within."""
    count = 0
    for index in range(len(rows)):
        if rows[index]["kind"] == TIME and rows[index]["status"] == USED:
            work[count] = rows[index]["residual"]
            count += 1
    median = quantile(work, count, 0.5)
    for index in range(count):
        work[index] = abs(work[index] - median)
    for index in range(len(rows)):
        if rows[index]["kind"] == TIME:
            rows[index]["residual"] -= median
    return median, quantile(work, count, 0.75)


@inner
def screen(problem: Problem, rows: Array, source: Hypocentre) -> float:
    """The misfit of a trial epicentre, in scaled seconds, with the readings as reported."""
    for index in range(len(rows)):
        row = rows[index]
        family = row["candidates"]
        first = DIRECT_P if family & DIRECT_P else DIRECT_S if family & DIRECT_S else CORE if family & CORE else family
        row["active"] = 1 << row["named"] if row["named"] >= 0 and CRUSTAL >> row["named"] & 1 else first & family
        row["status"], row["correction"], row["residual"] = USED, 0.0, 1e4 * (row["priority"] % 2 - 0.5)
    evaluate(problem.model, rows, source)
    _centre_times(rows, np.zeros((1, len(rows)))[0])
    total = 0.0
    for index in range(len(rows)):
        row = rows[index]
        total += abs(row["residual"]) / (15.0 if row["kind"] == BACKAZIMUTH else row["scale"])
    return total / len(rows)


@lean
def _cost(rows: Array) -> float:
    """Twice the negative log-likelihood of Student-t errors, mixed with a few that could be anything."""
    total = 0.0
    for index in range(len(rows)):
        row = rows[index]
        density = 2e-4
        if row["status"] == USED or row["status"] == DUPLICATE:
            variance = row["reading_error"] ** 2.0 + row["model_error"] ** 2.0
            spread = 1 + row["residual"] ** 2 / (4 * variance)
            unit = row["scale"] if row["kind"] == TIME else 1.0
            density += 0.375 * unit / (spread**2 * math.sqrt(variance * spread))
        total -= 2 * math.log(density)
    return total


@inner
def judge(problem: Problem, rows: Array, source: Hypocentre) -> tuple[float, float]:
    """The cost of a trial hypocentre with the phases identified afresh, and the delay of its best origin time."""
    work = np.zeros((1, len(rows)))[0]
    later_s = 0.0
    doubt_s = UNKNOWN_S
    for _ in range(2):
        timed = Hypocentre(source.latitude, source.longitude, source.depth_km, source.time_s + later_s)
        identify(problem, rows, timed, doubt_s)
        median, doubt_s = _centre_times(rows, work)
        later_s += median
    return _cost(rows), later_s


@inner
def settle(
    problem: Problem, rows: Array, source: Hypocentre, prior_km: float, doubt_s: float, steps: int, free_from: int
) -> tuple[Hypocentre, float, float]:
    """Geiger steps under Student-t weights whose scale starts wide and narrows. The depth is held until `free_from`.

    Returns the best hypocentre met, its cost, and the typical size of its residuals in s.
    """
    work = np.zeros((1, len(rows)))[0]
    options = problem.options
    independent = independent_noise()
    best = source
    lowest = math.inf
    best_doubt_s = doubt_s
    for attempt in range(steps + 1):
        identify(problem, rows, source, doubt_s)
        median, doubt_s = _centre_times(rows, work)
        source = Hypocentre(source.latitude, source.longitude, source.depth_km, source.time_s + median)
        cost = _cost(rows) + depth_cost(options, prior_km, source.depth_km)
        if cost < lowest:
            settled = lowest - cost < _SAME_COST and attempt > free_from
            best = source
            lowest = cost
            best_doubt_s = doubt_s
            if settled:
                break
        if attempt == steps:
            break

        for index in range(len(rows)):
            row = rows[index]
            variance = row["reading_error"] ** 2.0 + row["model_error"] ** 2.0
            variance += doubt_s**2 if row["kind"] == TIME else 0.0
            weight = 5 / (4 * variance + row["residual"] ** 2) * max(distance_weight(options, row["distance_km"]), 0.01)
            row["precision"], work[index] = weight if row["status"] == USED else 0.0, row["distance_km"]
        normal = normal_equations(rows, independent)
        add_priors(normal, options, prior_km, source.depth_km)
        step = bounded_step(problem, rows, normal, source.depth_km, options.hold_depth or attempt < free_from)
        if math.isnan(step[ORIGIN]):
            break
        below_km = abs(source.depth_km - rows[0]["level_km"])
        stations_km = min(quantile(work, len(rows), 0.5), 3000.0) + below_km + 5 * rows[0]["scale"]
        share = 1 / max(math.hypot(step[EAST], step[NORTH]) / (_STEP_SHARE * stations_km), 1.0)
        source = moved(source, share * step[EAST], share * step[NORTH], share * step[DOWN], share * step[ORIGIN])
    return best, lowest, best_doubt_s
