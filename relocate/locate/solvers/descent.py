"""Geiger's and Newton's iterations, damped, on the objective that all solvers share.

The objective is the generalised least-squares misfit (`noise`) plus the cost of the depth under its prior.
"""

from __future__ import annotations

import math

from relocate.compiled import Array, inner, lean, scalar
from relocate.geodesy import RADIUS_KM
from relocate.locate.algebra import moved, solve
from relocate.locate.errors.depth_prior import depth_cost, depth_precision
from relocate.locate.errors.noise import Noise, normal_equations, shared_residuals
from relocate.locate.problem import DIFFERENCE, DOWN, EAST, NORTH, ORIGIN, Hypocentre, Options, Problem
from relocate.locate.residuals import evaluate

#: Every epicentre is known this well, which keeps the equations solvable whatever the network.
_ANYWHERE_KM = 1e4
#: The iteration ends when a step would lower the objective by less: the step is then 2% of a standard error.
_CONVERGED = 4e-4
#: Stations tell the height of the ground out to about this distance. Farther from all, it is taken to be at sea level.
_GROUND_KNOWN_KM = 30.0
#: The slope of a mountain.
_SLOPE = 0.3


@lean
def _stations_ground(rows: Array) -> tuple[float, float]:
    """The height that the nearest stations suggest (Shepard's weights), and the distance to the nearest."""
    height = 0.0
    total = 1e-300
    nearest = math.inf
    for index in range(len(rows)):
        row = rows[index]
        if index == 0 or row["station"] != rows[index - 1]["station"]:
            weight = 1 / ((row["distance_km"] / row["scale"]) ** 2 + 1e-4) ** 2
            height = height + weight * row["elevation_km"]
            total = total + weight
            nearest = min(nearest, row["distance_km"])
    return max(height / total, 0.0), nearest


@lean
def shallowest_km(options: Options, rows: Array) -> float:
    """The least depth allowed where the rows were last evaluated: the setting, or else that of the ground.

    A ground that is not known follows the nearest stations, and is never taken below sea level.
    """
    if not math.isnan(options.min_depth_km):
        return options.min_depth_km
    if len(rows) == 0:
        return 0.0
    if rows[0]["on_known_ground"]:
        return rows[0]["ground_km"] * 1.0
    height, nearest = _stations_ground(rows)
    return -height / (1 + (nearest / _GROUND_KNOWN_KM) ** 4)


@lean
def highest_ground_km(options: Options, rows: Array) -> float:
    """The least depth that the ground could have. Among high stations, a summit may rise well above them all."""
    guess_km = shallowest_km(options, rows)
    if not math.isnan(options.min_depth_km) or rows[0]["on_known_ground"]:
        return guess_km
    height, nearest = _stations_ground(rows)
    return min(-height - min(_SLOPE * nearest, height), guess_km)


@scalar
def add_priors(normal: Array, options: Options, prior_km: float, depth_km: float) -> None:
    weight = depth_precision(options, prior_km, depth_km)
    normal[DOWN, DOWN] += weight
    normal[DOWN, 4] += weight * (prior_km - depth_km)
    normal[4, 4] += depth_cost(options, prior_km, depth_km)
    normal[EAST, EAST] += _ANYWHERE_KM**-2
    normal[NORTH, NORTH] += _ANYWHERE_KM**-2
    normal[ORIGIN, ORIGIN] += _ANYWHERE_KM**-2


@inner
def add_curvature(normal: Array, rows: Array, noise: Noise) -> None:
    """Newton's term, `-Σ (Q r) ∇²T` (Kumar & Agrawal), which Geiger's method leaves out."""
    pulls = shared_residuals(rows, noise)
    for index in range(len(rows)):
        row = rows[index]
        pulls[index] = row["precision"] * (row["residual"] - pulls[index]) if row["precision"] > 0 else 0.0
        if row["kind"] == DIFFERENCE:
            pulls[index - row["partner"]] -= pulls[index]
    for index in range(len(rows)):
        row = rows[index]
        pull = pulls[index]
        if row["kind"] <= DIFFERENCE and pull != 0:
            sine, cosine = row["sin_azimuth"], row["cos_azimuth"]
            radial = row["dxx"]
            transverse = row["dx"] / (RADIUS_KM * math.tan(max(row["distance_km"], 1e-6) / RADIUS_KM))
            normal[EAST, EAST] -= pull * (radial * sine**2 + transverse * cosine**2)
            normal[NORTH, NORTH] -= pull * (radial * cosine**2 + transverse * sine**2)
            normal[NORTH, EAST] -= pull * (radial - transverse) * sine * cosine
            normal[DOWN, EAST] += pull * row["dxz"] * sine
            normal[DOWN, NORTH] += pull * row["dxz"] * cosine
            normal[DOWN, DOWN] -= pull * row["dzz"]
    for i in range(3):
        for j in range(i):
            normal[j, i] = normal[i, j]


@inner
def bounded_step(problem: Problem, rows: Array, normal: Array, depth_km: float, hold_depth: bool) -> Array:
    """The step that solves the normal equations and keeps the source in the ground."""
    step = solve(normal, 0.0 if hold_depth else math.nan)
    allowed = min(max(depth_km + step[DOWN], shallowest_km(problem.options, rows)), problem.model.max_depth_km)
    if hold_depth or allowed == depth_km + step[DOWN]:
        return step
    return solve(normal, (allowed - depth_km) * (1 - 1e-12))  # rounding must not carry it past the bound


@inner
def descend(
    problem: Problem, rows: Array, noise: Noise, source: Hypocentre, prior_km: float, hold_depth: bool
) -> Hypocentre:
    """The minimum nearest to `source`, with the weights held. `rows` come evaluated there and leave at the result."""
    damping = 0.0
    best = source
    lowest = math.inf
    trial = source
    accepted = normal_equations(rows, noise)
    normal = accepted
    for attempt in range(40):
        if attempt:
            evaluate(problem.model, rows, trial)
            normal = normal_equations(rows, noise)
        add_priors(normal, problem.options, prior_km, trial.depth_km)
        if normal[4, 4] < lowest:
            if problem.options.second_order:
                add_curvature(normal, rows, noise)
            best = trial
            lowest = normal[4, 4]
            accepted = normal
            damping = damping / 5
        else:
            damping = max(damping * 8, 1e-3)

        for _ in range(20):  # Newton's matrix need not be positive definite until it is damped
            added = damping * (abs(accepted[EAST, EAST]) + abs(accepted[NORTH, NORTH])) / 2
            for axis in range(3):
                accepted[axis, axis] += added
            step = bounded_step(problem, rows, accepted, best.depth_km, hold_depth)
            for axis in range(3):
                accepted[axis, axis] -= added
            if not math.isnan(step[ORIGIN]):
                break
            damping = max(damping * 8, 1e-3)

        gain = 0.0
        for axis in range(4):
            gain += step[axis] * accepted[axis, 4]
        if not gain > _CONVERGED or damping > 10:
            break
        trial = moved(best, step[EAST], step[NORTH], step[DOWN], step[ORIGIN])
    if trial.time_s != best.time_s:
        evaluate(problem.model, rows, best)
    return best
