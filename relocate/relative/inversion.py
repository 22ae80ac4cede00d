"""The joint inversion of a region's backbone: hypocentres and station terms together, and the sizes of their errors.

Every iteration solves one linear system (`system`), and from the same factors learns the weights of the readings and
the variances of the terms. The model's errors are unknowns of that system, so they weigh on the position of the whole
region just as they do on the distance between two neighbours.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy.linalg import cho_factor, cho_solve

from relocate.earth.forward import Forward
from relocate.geodesy import Array
from relocate.locate.problem import DOWN
from relocate.relative.cluster import ClusterFailure, stepped
from relocate.relative.linear import centroid_weights, reach_km
from relocate.relative.step import (
    DRIFTS,
    Backbone,
    State,
    Step,
    gain_of,
    solve_step,
)
from relocate.relative.terms import updated_variance
from relocate.relative.weights import HeldOut, reweighted, row_scatter

#: The iteration ends when nine events in ten move less than this share of their error, and the typical residual
#: of a held-out reading shrinks by less than this share, or than this time.
_STILL, _STEADY, _NEGLIGIBLE_S = 0.15, 0.03, 1e-4
#: The restraint on the velocities changes by this factor, so many times in an iteration at most. A step is trusted if
#: it misfits more than foreseen by less than the restraint has cost, plus this much for each reading.
_RESTRAINT_STEP, _RESTRAINTS_TRIED, _TOLERATED = 5.0, 5, 0.02


def _learned_variances(backbone: Backbone, state: State, step: Step, covariance: Array) -> State:
    arrivals, terms, system = backbone.arrivals, backbone.terms, step.system
    scrutiny = system.scrutinise(covariance, step.kernels, step.alpha)
    precision, by_row = scrutiny.precision.clip(1e-9 / step.noise, 1 / step.noise), np.argsort(terms.order)
    held_out = HeldOut((step.alpha / precision)[by_row], (1 / precision - step.noise).clip(min=0)[by_row])

    weights, freedom = state.weights, held_out.freedom(step.noise[by_row])
    relative = state.scatter_s[terms.of_row] / (weights.scatter_s * weights.quality[arrivals.event])
    squares = weights.robust * (held_out.residual * freedom * relative) ** 2
    # The events' factors say only which are read better than others. What they have in common is the stations'.
    typical = np.median(weights.quality)
    scatter = terms.scatter_s(squares, freedom * (weights.robust > 0)) * typical
    weights = reweighted(
        arrivals, backbone.problem.options, weights, held_out, row_scatter(arrivals, scatter[terms.of_row])
    )

    # What is left for the terms to explain, once the events have moved.
    modes = system.split(step.unknowns)[2]
    left = step.residual - system.predict(step.unknowns[:, None])[:, 0] + (system.modes @ modes)[system.term]
    weight = np.bincount(system.term, 1 / step.noise)
    prior = state.prior.updated(scrutiny).with_excess(
        terms, np.bincount(system.term, left / step.noise) / weight, 1 / weight
    )
    if velocities := state.velocities:
        group, variance = velocities.basis.group, velocities.variance
        resolved = 1 - system.split(np.diag(covariance))[1][DRIFTS:] / variance[group]
        observed, expected = (np.bincount(group, part, len(variance)) for part in (velocities.values**2, resolved))
        variance = updated_variance(
            variance, observed / variance**2, expected / variance, velocities.basis.first_variance
        )
        velocities = replace(velocities, variance=variance)
    return replace(state, weights=weights, scatter_s=scatter, prior=prior, held_out=held_out, velocities=velocities)


def _moved(backbone: Backbone, state: State, step: Step, unknowns: Array) -> tuple[State, Array]:
    """The state after a step, and the step as far as it was taken."""
    arrivals, taken, velocities = backbone.arrivals, unknowns.copy(), state.velocities
    moves, change, _ = step.system.split(taken)
    reach = reach_km(arrivals.median_by_event(arrivals.rows["distance_km"]))
    # An event always follows the change in the velocities. Only the rest of its step is damped.
    following = step.system.response(change * (np.arange(len(change)) >= DRIFTS))
    damping, own = state.damping.restrain(moves - following, reach)
    moves[:] = following + own
    moves[:, DOWN] = moves[:, DOWN].clip(*(bound - state.hypocentres[:, DOWN] for bound in step.bounds_km))
    if not np.isfinite(taken).all():
        raise ClusterFailure("the iteration diverged")
    if velocities and len(change) > DRIFTS:
        velocities = replace(velocities, values=velocities.values + change[DRIFTS:])
    return replace(state, hypocentres=stepped(state.hypocentres, moves), damping=damping, velocities=velocities), taken


def _best_step(backbone: Backbone, state: State, step: Step, covariance: Array) -> tuple[State, Array]:
    """As `_moved`, with the velocities' change held back as far as the true misfit demands (Levenberg and Marquardt).

    First arrivals are far from linear in the velocities: where rock gets faster, rays that never went there begin to.
    """
    if not state.velocities:
        return _moved(backbone, state, step, step.unknowns)
    system, arrivals = step.system, backbone.arrivals
    nodes = system.split(np.arange(len(covariance)))[1][DRIFTS:]
    spread, of_known = gain_of(system, step.known)
    with_nodes = covariance[nodes] - spread[nodes] @ np.linalg.solve(of_known, spread.T)
    variance, rows = state.velocities.variance[state.velocities.basis.group], arrivals.rows.copy()
    best, least, restraint = (state, step.unknowns), np.inf, min(state.restraint, _RESTRAINT_STEP**2)
    for _ in range(_RESTRAINTS_TRIED):
        held = cho_factor(with_nodes[:, nodes] + np.diag(variance / restraint), check_finite=False)
        withheld = cho_solve(held, step.unknowns[nodes]) @ with_nodes
        moved, taken = _moved(backbone, state, step, step.unknowns - withheld)
        assert moved.velocities
        Forward(backbone.problem, moved.velocities.field).evaluate(rows, arrivals.offsets, moved.hypocentres)
        # The drift and the modes are solved for anew each time, so the new residuals still hold them.
        anew = taken.copy()
        anew[: nodes[0] - DRIFTS] = anew[nodes] = 0
        left = np.column_stack([step.residual, rows["residual"][backbone.terms.order]])
        left -= system.predict(np.column_stack([taken, anew]))
        foreseen, found = (left * system.weighted(left)).sum(axis=0)
        cost, forgone = ((np.array([withheld, taken - step.unknowns]) @ system.root) ** 2).sum(axis=1)
        if (excess := forgone + found - foreseen) >= least:
            break
        trusted = found - foreseen < cost + _TOLERATED * len(rows)
        best, least = (replace(moved, restraint=restraint / (_RESTRAINT_STEP if trusted else 1)), taken), excess
        if trusted:
            break
        restraint = max(restraint * _RESTRAINT_STEP, 1.0)
    return best


def iterate(backbone: Backbone, state: State) -> State:
    step = solve_step(backbone, state)
    covariance = step.system.covariance()
    moved, taken = _best_step(backbone, state, step, covariance)
    learned, moves = _learned_variances(backbone, moved, step, covariance), step.system.split(taken)[0]
    before, after = (np.median(np.abs(own.held_out.residual)) for own in (state, learned))
    steady = before - after < _STEADY * after + _NEGLIGIBLE_S
    errors_km = np.sqrt(step.system.split(np.diag(covariance))[0][:, :3].sum(axis=1))
    return _recorded(replace(learned, errors_km=errors_km), step, moves, backbone.terms.order, steady)


def settle(backbone: Backbone, state: State) -> State:
    """An iteration in which only the events move."""
    step = solve_step(backbone, state, frozen=True)
    moved, taken = _moved(backbone, state, step, step.unknowns)
    return _recorded(moved, step, step.system.split(taken)[0], backbone.terms.order, True)


def _recorded(state: State, step: Step, moves: Array, order: Array, steady: bool) -> State:
    used, shift = state.weights.robust[order] > 0, centroid_weights(step.system.conditional) @ moves
    record = {
        "iteration": len(state.history) + 1,
        "rms_s": np.sqrt(np.mean((step.alpha * step.noise)[used] ** 2)),
        "step_km": np.median(np.linalg.norm(moves[:, :3], axis=1)),
        "shift_km": np.linalg.norm(shift[:3]),
        "n_used": used.sum(),
    }
    still = np.quantile(np.linalg.norm(moves[:, :3], axis=1) / state.errors_km, 0.9) < _STILL
    history, varied = (*state.history, record), step.system.by_earth.shape[1] > DRIFTS
    state = replace(state, history=history, shifts_km=(*state.shifts_km, shift[:3]) if varied else state.shifts_km)
    return replace(state, converged=bool(steady and still), held_axes=step.held_axes)


def converge(
    backbone: Backbone, state: State, iterations: int, advance: Callable[[Backbone, State], State] = iterate
) -> State:
    state = replace(state, converged=False)
    for _ in range(iterations):
        if (state := advance(backbone, state)).converged:
            break
    return state
