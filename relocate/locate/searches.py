"""Grid search and simulated annealing: solvers without derivatives, for any Lp norm.

They minimise the same decorrelated residuals as Geiger's method, under the same depth prior and with the weights that
its iteration settled on. They search a box of `_REACH` standard errors along the axes of the error ellipsoid, in which
even the narrow valley of an event outside the network is round.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from relocate.compiled import Array, inner, kernel
from relocate.locate.algebra import moved, read_hypocentre
from relocate.locate.descent import depth_cost, shallowest_km
from relocate.locate.noise import MAX_MODES, Noise, decomposed, factorise, reweight, shared_errors, shared_modes
from relocate.locate.problem import ORIGIN, Hypocentre, Problem
from relocate.locate.residuals import evaluate

_REACH = 12.0
_GRID_HALF, _GRID_LEVELS = 2, 11
_ANNEAL_STEPS, _FIRST_TEMPERATURE, _LAST_TEMPERATURE = 700, 30.0, 0.0005
_STEPS_BETWEEN_RETURNS = 175


class Search(NamedTuple):
    """One event's objective. The columns of `axes` are the moves of one standard error, in km."""

    rows: Array
    noise: Noise
    centre: Hypocentre
    axes: Array
    prior_km: float
    norm: float
    top_km: float


@inner
def _whitened(rows: Array, noise: Noise) -> Array:
    """Independent unit residuals, whose squares sum to the misfit, and how each changes with origin time."""
    amplitudes, shared = decomposed(rows, noise)
    result, count = np.zeros((len(rows) + len(noise.modes), 2)), 0
    for index in range(len(rows)):
        row = rows[index]
        if row["precision"] > 0:
            residual, by_time = row["residual"] - shared[4, index], row["gradient"][ORIGIN] - shared[ORIGIN, index]
            root = math.sqrt(row["precision"])
            result[count, 0], result[count, 1], count = root * residual, root * by_time, count + 1
    for mode in range(len(noise.modes)):
        result[count, 0], result[count, 1], count = amplitudes[4, mode], amplitudes[ORIGIN, mode], count + 1
    return result[:count]


@inner
def _misfit(problem: Problem, search: Search, x: float, y: float, z: float) -> tuple[float, Hypocentre]:
    """`(2/p) Σ|u|ᵖ` plus the depth's cost, at a point of the box and with its best origin time."""
    axes, options = search.axes, problem.options
    east, north = axes[0, 0] * x + axes[0, 1] * y + axes[0, 2] * z, axes[1, 0] * x + axes[1, 1] * y + axes[1, 2] * z
    down = axes[2, 0] * x + axes[2, 1] * y + axes[2, 2] * z
    source = moved(search.centre, east, north, down, 0.0)
    if down != 0 and not search.top_km <= source.depth_km <= problem.model.max_depth_km:
        return math.inf, source
    evaluate(problem.model, search.rows, source)
    unit, later, total = _whitened(search.rows, search.noise), 0.0, 0.0
    for attempt in range(2 if search.norm == 2 else 6):  # least squares, then reweighted toward the norm
        pull = stiffness = total = 0.0
        for index in range(len(unit)):
            size = abs(unit[index, 0] - later * unit[index, 1]) + 1e-9
            weight = (
                1.0 if attempt == 0 or search.norm == 2 else 1 / size if search.norm == 1 else size ** (search.norm - 2)
            )
            pull, stiffness = pull + weight * unit[index, 0] * unit[index, 1], stiffness + weight * unit[index, 1] ** 2
            total += weight * size**2
        later = pull / stiffness
    cost = 2 / search.norm * total + depth_cost(options, search.prior_km, source.depth_km)
    return cost, Hypocentre(source.latitude, source.longitude, source.depth_km, source.time_s + later)


@inner
def _grid(problem: Problem, search: Search) -> Hypocentre:
    """Ever finer grids, each centred on the best node of the last."""
    best, lowest, spacing, at = search.centre, math.inf, _REACH / _GRID_HALF, (0.0, 0.0, 0.0)
    layers = 0 if problem.options.hold_depth else _GRID_HALF
    for _ in range(_GRID_LEVELS):
        middle = at
        for i in range(-_GRID_HALF, _GRID_HALF + 1):
            for j in range(-_GRID_HALF, _GRID_HALF + 1):
                for k in range(-layers, layers + 1):
                    node = middle[0] + i * spacing, middle[1] + j * spacing, middle[2] + k * spacing
                    cost, source = _misfit(problem, search, node[0], node[1], node[2])
                    if cost < lowest:
                        best, lowest, at = source, cost, node
        spacing /= 2
    return best


@inner
def _anneal(problem: Problem, search: Search) -> Hypocentre:
    """A Metropolis walk from a random point of the box, cooled geometrically (Billings et al.).

    Now and then it returns to the best point so far, lest it freeze in a side valley.
    """
    x, y, z = np.random.uniform(-_REACH, _REACH), np.random.uniform(-_REACH, _REACH), 0.0
    lowest, best = _misfit(problem, search, 0.0, 0.0, 0.0)
    current, best_at = math.inf, (0.0, 0.0, 0.0)
    for step in range(_ANNEAL_STEPS):
        if step and step % _STEPS_BETWEEN_RETURNS == 0:
            current, (x, y, z) = lowest, best_at
        temperature = _FIRST_TEMPERATURE * (_LAST_TEMPERATURE / _FIRST_TEMPERATURE) ** (step / _ANNEAL_STEPS)
        stride = math.sqrt(temperature) * (4.0 if step % 5 == 0 else 1.0)
        trial = x + stride * np.random.randn(), y + stride * np.random.randn(), z + stride * np.random.randn()
        cost, source = _misfit(problem, search, trial[0], trial[1], trial[2])
        if cost < current - 2 * temperature * math.log(1 - np.random.random()):
            current, (x, y, z) = cost, trial
            if cost < lowest:
                best, lowest, best_at = source, cost, trial
    return best


@kernel
def search_events(
    problem: Problem,
    rows: Array,
    offsets: Array,
    hypocentres: Array,
    axes: Array,
    priors_km: Array,
    norm: float,
    seeds: Array,
) -> None:
    """Replace each finite hypocentre by the minimum around it: by annealing, or on a grid if its seed is negative."""
    for event in range(len(hypocentres)):
        if not math.isnan(axes[event, 0, 0]):
            own = rows[offsets[event] : offsets[event + 1]]
            modes = shared_modes(own, MAX_MODES)
            reweight(problem.options, own, shared_errors(own, factorise(own, modes)))
            noise = factorise(own, modes)
            centre, top_km = read_hypocentre(hypocentres, event), shallowest_km(problem.options, own)
            search = Search(own, noise, centre, axes[event], priors_km[event], norm, top_km)
            if seeds[event] < 0:
                best = _grid(problem, search)
            else:
                np.random.seed(seeds[event])
                best = _anneal(problem, search)
            evaluate(problem.model, own, best)
            for axis in range(4):
                hypocentres[event, axis] = best[axis]
