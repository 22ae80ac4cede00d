"""Locate events one by one with what a joint inversion has learned, which they do not change."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import pandas as pd

from relocate.config import Settings
from relocate.earth.forward import Forward, Memory
from relocate.geodesy import Array
from relocate.locate.guesses import sum_by
from relocate.locate.problem import DOWN, Problem
from relocate.relative.arrivals import Arrivals
from relocate.relative.cluster import cartesian_km, stepped
from relocate.relative.learned import Learned
from relocate.relative.linear import LOOSE, RIGID, Damping, block_normals, depth_precision, reach_km, step_sizes
from relocate.relative.weights import HeldOut, Weights, first_weights, reweighted, row_scatter

#: Travel times are computed this many times, and the terms with them. In between, the weights take several steps.
_PASSES, _STEPS_IN_A_PASS = 4, 3


class Placement(NamedTuple):
    """Where some events lie. An event's error is its own part plus a part that it inherits from the others."""

    hypocentres: Array
    #: The covariance of the own part; and, by event, axis and sample, the own and the inherited part.
    own: Array
    own_errors: Array
    inherited: Array
    #: The covariance that an event's readings alone would give it, if the Earth and the terms were known.
    conditional: Array
    #: The least and greatest depth allowed, and the step that each event still wants to take, in its own errors.
    bounds_km: tuple[Array, Array]
    unrest: Array
    #: By row.
    residual: Array
    weights: Weights


def _bounded(covariance: Array, steps: Array, room_km: tuple[Array, Array]) -> Array:
    """The best steps whose depths stay within their room."""
    excess = steps[:, DOWN].clip(*room_km) - steps[:, DOWN]
    return steps + covariance[:, :, DOWN] * (excess / covariance[:, DOWN, DOWN])[:, None]


def place(
    arrivals: Arrivals, hypocentres: Array, priors_km: Array, learned: Learned, sites: pd.Index, problem: Problem,
    settings: Settings, held_km: Array,
) -> Placement:  # fmt: skip
    """The rows come evaluated at the events' single locations. `hypocentres` are the best guesses to start from,
    and `held_km` the depths of the events that are held, or NaN."""
    rows, event, count, depth = arrivals.rows, arrivals.event, len(hypocentres), settings.depth
    assert learned.terms
    term = learned.terms.lookup(arrivals, sites)
    # A reading at a station that the inversion has not seen keeps the errors of a single location.
    scatter = np.where(
        term >= 0, row_scatter(arrivals, np.append(learned.terms.scatter_s, 0)[term]), rows["reading_error"]
    )
    unseen = np.where(term >= 0, 0, rows["model_error"].astype(float) ** 2)
    weights = first_weights(arrivals, problem.options, np.hypot(scatter, rows["model_error"] / 4))
    damping, reach = Damping.none(count), reach_km(arrivals.median_by_event(rows["distance_km"]))
    forward, memory = Forward(problem, learned.field), Memory(scatter)
    # The errors that come from the velocities change little with position, so the first rays serve for them.
    basis = learned.velocities.basis if learned.velocities else None
    by_node = forward.evaluate(rows, arrivals.offsets, hypocentres, basis, memory)
    for number in range(_PASSES + 1):
        if number:
            forward.evaluate(rows, arrivals.offsets, hypocentres, memory=memory)
        if number < _PASSES - 1:
            terms = learned.terms.at(
                term, event, rows["gradient"], cartesian_km(hypocentres), errors=number == _PASSES - 2
            )
        residual, gradient = rows["residual"] - terms.value_s, np.ascontiguousarray(rows["gradient"])
        bounds = arrivals.ground_km(problem), np.full(count, problem.model.max_depth_km)
        prior, pull = np.full((count, 4), LOOSE), np.zeros((count, 4))
        if depth.fixed_km is None:
            prior[:, DOWN] = depth_precision(depth, priors_km, hypocentres[:, DOWN])
            pull[:, DOWN] = prior[:, DOWN] * (priors_km - hypocentres[:, DOWN])
        else:
            prior[:, DOWN], bounds = RIGID, (np.full(count, float(depth.fixed_km)),) * 2
        held = np.isfinite(held_km)
        prior[held, DOWN], bounds = RIGID, (np.where(held, held_km, bounds[0]), np.where(held, held_km, bounds[1]))
        for steps_left in reversed(range(1 if number == _PASSES else _STEPS_IN_A_PASS)):
            noise = weights.variance(arrivals)
            weight = 1 / (noise + terms.variance + unseen)
            covariance = np.linalg.inv(block_normals(event, gradient, weight, count) + prior[:, :, None] * np.eye(4))
            steps = np.einsum(
                "eij,ej->ei", covariance, sum_by(event, gradient * (weight * residual)[:, None], count) + pull
            )
            steps = _bounded(covariance, steps, (bounds[0] - hypocentres[:, DOWN], bounds[1] - hypocentres[:, DOWN]))
            if steps_left:
                free = (
                    1 - weight * np.einsum("ni,nij,nj->n", gradient, covariance[event], gradient, optimize=True)
                ).clip(1e-6)
                left = residual - np.einsum("ij,ij->i", gradient, steps[event])
                held_out = HeldOut(left / free, (1 / (weight * free) - noise).clip(min=0))
                weights = reweighted(arrivals, problem.options, weights, held_out, scatter)
        if number < _PASSES:
            damping, moves = damping.restrain(steps, reach)
            hypocentres = stepped(hypocentres, moves)
            hypocentres[:, DOWN] = hypocentres[:, DOWN].clip(*bounds)

    errors = terms.errors + (by_node @ learned.velocities.errors if learned.velocities else 0)
    inherited = -covariance @ arrivals.weighted_sums(gradient * weight[:, None], errors)
    draws = np.random.default_rng(settings.seed).standard_normal(inherited.shape) / np.sqrt(max(inherited.shape[2], 1))
    own_errors, unrest = np.linalg.cholesky(covariance) @ draws, step_sizes(steps, covariance)
    weights = weights._replace(scatter_s=np.sqrt(scatter**2 + terms.variance + unseen))
    return Placement(hypocentres, covariance, own_errors, inherited, covariance, bounds, unrest, residual, weights)
