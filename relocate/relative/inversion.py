"""The joint inversion of a region's backbone: hypocentres and station terms together, and the sizes of their errors.

Every iteration solves one linear system (`system`), and from the same factors learns the weights of the readings and
the variances of the terms. The model's errors are unknowns of that system, so they weigh on the position of the whole
region just as they do on the distance between two neighbours.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.linalg import cho_factor, cho_solve

from relocate.config import Settings
from relocate.earth.basis import Velocities
from relocate.earth.field import Field
from relocate.earth.forward import Forward, is_traced
from relocate.geodesy import Array
from relocate.locate.ellipse import CHI_SQUARE_90
from relocate.locate.problem import DOWN, Problem
from relocate.relative.arrivals import KINDS, Arrivals
from relocate.relative.calibration import Ties, Verdict
from relocate.relative.cluster import ClusterFailure, cartesian_km, offsets_between, stepped
from relocate.relative.learned import Learned, LearnedTerms
from relocate.relative.linear import Damping, centroid_weights, reach_km, step_sizes
from relocate.relative.placement import Placement
from relocate.relative.position import Constraints, ReportedPosition, SinglePosition, dispute, event_priors
from relocate.relative.system import Design, JointSystem, inverse_covariances
from relocate.relative.terms import TermPrior, Terms, likeness, smooth_scales, updated_variance
from relocate.relative.weights import HeldOut, Weights, first_weights, reweighted, row_scatter

#: The random draws that stand for the errors which events share.
_SAMPLES = 96
#: The iteration ends when nine events in ten move less than this share of their error, and the typical scatter
#: changes by less than this share.
_STILL, _STEADY = 0.15, 0.03
_BOUND_ROUNDS = 6
#: The drift's unknowns come first among those of the Earth.
_DRIFTS = 3
#: The share of the drift that is left east, north and down where velocities are learned. How rays differ with depth
#: hangs on finer layering than a grid resolves.
_LEARNED_DRIFT = np.array([0.15, 0.15, 0.6])
#: The restraint on the velocities changes by this factor, so many times in an iteration at most. A step is trusted if
#: it misfits more than foreseen by less than the restraint has cost, plus this much for each reading.
_RESTRAINT_STEP, _RESTRAINTS_TRIED, _TOLERATED = 5.0, 5, 0.02


@dataclass(frozen=True)
class Backbone:
    """The events that are inverted together, and all that stays the same while they are."""

    problem: Problem
    settings: Settings
    arrivals: Arrivals
    terms: Terms
    #: By event: the number of its cluster, and the centre of its depth's prior.
    cluster: Array
    priors_km: Array
    ties: Ties
    reported: ReportedPosition | None
    singles: SinglePosition
    #: Velocities that are given, and not to be changed.
    field: Field | None = None


@dataclass(frozen=True)
class State:
    """All that an iteration changes."""

    hypocentres: Array
    damping: Damping
    weights: Weights
    #: By term.
    scatter_s: Array
    prior: TermPrior
    held_out: HeldOut
    velocities: Velocities | None = None
    #: The axes along which the centroid is held at the bulletin's. None until that is decided.
    held_axes: list[int] | None = None
    history: tuple[dict[str, float], ...] = ()
    converged: bool = False
    #: By event: the standard error of its hypocentre.
    errors_km: Array | float = np.nan
    #: The region's steps east, north and down since its present kind of velocities was first tried.
    shifts_km: tuple[Array, ...] = ()
    #: How firmly a step holds the velocities where they are, in units of their prior's precision.
    restraint: float = 1.0

    def undamped(self) -> State:
        return replace(self, damping=Damping.none(len(self.hypocentres)))


class Step(NamedTuple):
    """The solution of one linear system."""

    system: JointSystem
    #: By term: whether learned 3-D velocities account for the error of the model.
    explained: Array
    kernels: Array
    #: By row, in order of term: the residual, its noise variance, and `C⁻¹` times the residual that the step leaves.
    residual: Array
    noise: Array
    alpha: Array
    unknowns: Array
    #: The part of them that a hold on the region's position has forced.
    forced: Array
    verdict: Verdict
    held_axes: list[int]
    #: The ground truth that is used, and the hold on the centroid.
    known: Constraints
    bounds_km: tuple[Array, Array]


def first_state(backbone: Backbone, hypocentres: Array) -> State:
    terms, arrivals = backbone.terms, backbone.arrivals
    scales = smooth_scales(cartesian_km(hypocentres)) if backbone.settings.jhd.smooth_terms else np.zeros(0)
    scatter = terms.first_scatter_s
    weights = first_weights(arrivals, backbone.problem.options, row_scatter(arrivals, scatter[terms.of_row]))
    unknown = HeldOut(arrivals.rows["residual"].copy(), arrivals.rows["model_error"].astype(float) ** 2)
    return State(hypocentres, Damping.none(len(hypocentres)), weights, scatter, TermPrior.of(terms, scales), unknown)


def _gain(system: JointSystem, rows: Constraints) -> tuple[Array, Array]:
    """`Σ Bᵀ`, and `B Σ Bᵀ` plus the rows' own covariance, for the matrix `B` of some constraints."""
    spread = system.solve(np.pad(rows.matrix, ((0, 0), (0, len(system.root) - rows.matrix.shape[1]))).T)
    return spread, rows.matrix @ spread[: rows.matrix.shape[1]] + rows.covariance


def _constrained(system: JointSystem, unknowns: Array, rows: Constraints) -> tuple[Array, Array]:
    """The solution with further rows, and the force with which each of them acts."""
    if not len(rows.miss):
        return unknowns, np.zeros(0)
    spread, covariance = _gain(system, rows)
    force = np.linalg.solve(covariance, rows.miss - rows.matrix @ unknowns[: rows.matrix.shape[1]])
    return unknowns + spread @ force, force


def _within_bounds(system: JointSystem, unknowns: Array, rows: Constraints, room_km: tuple[Array, Array]) -> Array:
    """The solution with `rows`, in which no depth moves up or down by more than it has room to (an active set)."""
    count = len(room_km[0])
    side = np.zeros(count, int)
    for _ in range(_BOUND_ROUNDS):
        held = np.flatnonzero(side)
        matrix = np.zeros((len(held), 4 * count))
        matrix[np.arange(len(held)), 4 * held + DOWN] = 1
        bounds = Constraints(matrix, np.where(side < 0, *room_km)[held], 1e-4 * np.eye(len(held)))
        solution, force = _constrained(system, unknowns, rows + bounds)
        down = solution[DOWN : 4 * count : 4]
        wanted = np.where(down < room_km[0], -1, down > room_km[1])
        wanted[held] = side[held] * (force[len(rows.miss) :] * side[held] < 0)
        if (wanted == side).all():
            break
        side = wanted
    return solution


def _centroid_covariance(system: JointSystem) -> tuple[Array, Array]:
    """The matrix that gives the centroid's step, and that step's covariance."""
    mean = np.kron(centroid_weights(system.conditional), np.eye(4))
    return mean, _gain(system, Constraints(mean, np.zeros(4), np.zeros((4, 4))))[1]


def _drift(terms: Terms) -> Array:
    """From three unknowns of unit variance to a drift in km.

    The rays of neighbouring events differ slightly, and by more the nearer the station. Thousands of precise readings
    would drag a region kilometres after those differences, which a wrong model does not describe so well. So they are
    allowed to look as they would from another place, a drift away, which is as uncertain as the model's bias.
    """
    return np.asarray(np.linalg.cholesky(terms.bias[:3, :3]))


def _drift_shares(explained: Array) -> Array:
    """By term and axis, the share of the drift that applies."""
    return np.where(explained[:, None], _LEARNED_DRIFT, 1.0)


def _solve(backbone: Backbone, state: State, *, frozen: bool = False) -> Step:
    """`frozen` velocities are no unknowns."""
    arrivals, terms, hypocentres, problem = backbone.arrivals, backbone.terms, state.hypocentres, backbone.problem
    order, count = terms.order, len(hypocentres)
    rows, velocities = arrivals.rows, None if frozen else state.velocities
    field = state.velocities.field if state.velocities else backbone.field
    by_node = Forward(problem, field).evaluate(
        rows, arrivals.offsets, hypocentres, velocities.basis if velocities else None
    )
    residual, gradient = rows["residual"][order], rows["gradient"][order]
    explained = is_traced(field, rows[terms.first_rows]) & bool(state.velocities and state.velocities.is_3d)
    by_drift = (
        (gradient - terms.gradient[terms.of_row[order]])[:, :3] * _drift_shares(explained)[terms.of_row[order]]
    ) @ _drift(terms)
    by_earth = sparse.hstack([sparse.csr_array(by_drift), by_node[order]], "csr")
    values, variance = (
        (velocities.values, velocities.variance[velocities.basis.group]) if velocities else np.zeros((2, 0))
    )

    positions, noise = cartesian_km(hypocentres), state.weights.variance(arrivals)[order]
    kernels, design = (
        likeness(positions, positions, state.prior.scales_km),
        Design.of(terms.offsets, arrivals.event[order], gradient, by_earth),
    )
    inverses = inverse_covariances(design.offsets, design.event, noise, kernels, state.prior.sizes)
    of_events, event_pull, alone = event_priors(
        hypocentres[:, DOWN], backbone.cluster, backbone.priors_km, backbone.settings.depth
    )
    modes = terms.modes * (state.prior.excess[state.prior.family] * ~explained)[:, None]
    modes = modes[:, :0] if explained.all() else modes
    others = np.concatenate([np.ones(_DRIFTS), 1 / variance, np.ones(modes.shape[1])])
    prior = sparse.block_diag([of_events, sparse.diags_array(others)], "coo")
    system = JointSystem.of(design, inverses, by_earth, modes, prior)
    pull = system.pull(residual)
    pull[: 4 * count] += event_pull
    system.split(pull)[1][_DRIFTS:] -= values / variance
    unknowns = system.solve(pull)
    system.split(unknowns)[0][:] += np.einsum("eij,ej->ei", system.conditional, alone)

    known = backbone.ties.constraints(hypocentres, backbone.cluster)
    verdict = backbone.ties.judge(known, known.miss - known.matrix @ unknowns[: 4 * count], _gain(system, known)[1])
    known, held_axes = verdict.constraints, state.held_axes or []
    free = _constrained(system, unknowns, known)[0]
    if backbone.reported:
        if state.held_axes is None:
            mean, covariance = _centroid_covariance(system)
            miss = backbone.reported.constraints(hypocentres, [0, 1, 2]).miss - (mean @ free[: 4 * count])[:3]
            held_axes = backbone.reported.axes_to_hold(covariance, miss, bool(len(known.miss)))
        known += backbone.reported.constraints(hypocentres, held_axes)
    if anchored := not (state.velocities or len(known.miss)):
        known = backbone.singles.constraints(hypocentres)
    bounds = arrivals.ground_km(problem), np.full(count, problem.model.max_depth_km)
    if (fixed := backbone.settings.depth.fixed_km) is not None:
        bounds = np.full(count, float(fixed)), np.full(count, float(fixed))
        unknowns = _constrained(system, unknowns, known)[0]
    else:
        unknowns = _within_bounds(
            system, unknowns, known, (bounds[0] - hypocentres[:, DOWN], bounds[1] - hypocentres[:, DOWN])
        )
    alpha = system.weighted(residual[:, None] - system.predict(unknowns[:, None]))[:, 0]
    forced = (unknowns - free) * bool(held_axes or anchored)
    return Step(system, explained, kernels, residual, noise, alpha, unknowns, forced, verdict, held_axes, known, bounds)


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
        values = velocities.values
        resolved = 1 - system.split(np.diag(covariance))[1][_DRIFTS:] / variance[group]
        observed, expected = (np.bincount(group, part, len(variance)) for part in (values**2, resolved))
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
    following = step.system.response(change * (np.arange(len(change)) >= _DRIFTS))
    damping, own = state.damping.restrain(moves - following, reach)
    moves[:] = following + own
    moves[:, DOWN] = moves[:, DOWN].clip(*(bound - state.hypocentres[:, DOWN] for bound in step.bounds_km))
    if not np.isfinite(taken).all():
        raise ClusterFailure("the iteration diverged")
    if velocities and len(change) > _DRIFTS:
        velocities = replace(velocities, values=velocities.values + change[_DRIFTS:])
    return replace(state, hypocentres=stepped(state.hypocentres, moves), damping=damping, velocities=velocities), taken


def _best_step(backbone: Backbone, state: State, step: Step, covariance: Array) -> tuple[State, Array]:
    """As `_moved`, with the velocities' change held back as far as the true misfit demands (Levenberg and Marquardt).

    First arrivals are far from linear in the velocities: where rock gets faster, rays that never went there begin to.
    """
    if not state.velocities:
        return _moved(backbone, state, step, step.unknowns)
    system, arrivals = step.system, backbone.arrivals
    nodes = system.split(np.arange(len(covariance)))[1][_DRIFTS:]
    spread, of_known = _gain(system, step.known)
    with_nodes = covariance[nodes] - spread[nodes] @ np.linalg.solve(of_known, spread.T)
    variance, rows = state.velocities.variance[state.velocities.basis.group], arrivals.rows.copy()
    best, least, restraint = (state, step.unknowns), np.inf, state.restraint
    for _ in range(_RESTRAINTS_TRIED):
        held = cho_factor(with_nodes[:, nodes] + np.diag(variance / restraint), check_finite=False)
        withheld = cho_solve(held, step.unknowns[nodes]) @ with_nodes
        moved, taken = _moved(backbone, state, step, step.unknowns - withheld)
        assert moved.velocities
        Forward(backbone.problem, moved.velocities.field).evaluate(rows, arrivals.offsets, moved.hypocentres)
        # The drift and the modes are solved for anew each time, so the new residuals still hold them.
        anew = taken.copy()
        anew[: nodes[0] - _DRIFTS] = anew[nodes] = 0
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
    step = _solve(backbone, state)
    covariance = step.system.covariance()
    moved, taken = _best_step(backbone, state, step, covariance)
    learned, moves = _learned_variances(backbone, moved, step, covariance), step.system.split(taken)[0]
    steady = np.median(np.abs(np.log(learned.scatter_s / state.scatter_s))) < _STEADY
    errors_km = np.sqrt(step.system.split(np.diag(covariance))[0][:, :3].sum(axis=1))
    return _recorded(replace(learned, errors_km=errors_km), step, moves, backbone.terms.order, steady)


def settle(backbone: Backbone, state: State) -> State:
    """An iteration in which only the events move."""
    step = _solve(backbone, state, frozen=True)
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
    history, varied = (*state.history, record), step.system.by_earth.shape[1] > _DRIFTS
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


def _wander(state: State) -> Array:
    """The mean square of the region's distances from where it ended, after each change of the velocities.

    It is slight where the problem is nearly linear, and otherwise shows an error that the covariance misses.
    """
    away = np.cumsum(np.reshape(state.shifts_km[:0:-1], (-1, 3)), axis=0)
    return np.pad(away.T @ away / max(len(away), 1), (0, 1))


class Inverted(NamedTuple):
    placement: Placement
    learned: Learned
    verdict: Verdict
    warnings: list[str]


def conclude(backbone: Backbone, state: State, sites: pd.Index) -> Inverted:
    """The errors of a state, and its station terms. The events stay where they are."""
    step, terms, arrivals, count = _solve(backbone, state), backbone.terms, backbone.arrivals, len(state.hypocentres)
    system, ties = step.system, step.verdict.constraints
    mean, centroid = _centroid_covariance(system)
    # Errors of the centroid, of a uniform stretch and of the ground truth matter to all events, and are kept exactly.
    offsets = offsets_between(state.hypocentres[:1], state.hypocentres)[:, :3] * mean[0, ::4, None]
    exact = np.vstack([mean, np.kron(offsets.T, np.eye(4)[:3]), ties.matrix])
    exact = np.pad(exact, ((0, 0), (0, len(system.root) - 4 * count))).T
    errors, own = system.errors(exact, np.random.default_rng(backbone.settings.seed), _SAMPLES)
    spread, covariance = _gain(system, ties)
    gain = np.linalg.solve(covariance, spread.T).T
    errors = np.column_stack(
        [errors - gain @ ties.matrix @ errors[: 4 * count], gain @ np.linalg.cholesky(ties.covariance)]
    )
    # The position that the readings prefer stays within the errors of a cluster that is held elsewhere.
    errors = np.column_stack([errors, step.forced / np.sqrt(CHI_SQUARE_90[1])])
    tied = np.isin(np.arange(count), backbone.ties.events[step.verdict.used])[:, None, None]
    own = np.pad(own, ((0, 0), (0, 0), (0, errors.shape[1] - own.shape[2]))) * ~tied

    # The velocities stay as they are, so any change that they still want is left to the terms.
    last = _solve(backbone, state, frozen=True) if state.velocities else step
    moves, drift, modes = last.system.split(last.unknowns)
    coefficients = np.column_stack([last.alpha, -system.weighted(system.predict(errors))])
    station, kind = np.divmod(terms.keys, len(KINDS))
    drift = _drift(terms) @ np.column_stack([drift, system.split(errors)[1][:_DRIFTS]])
    shared = (
        system.modes @ np.column_stack([modes, system.split(errors)[2]])
        - (terms.gradient[:, :3] * _drift_shares(step.explained)) @ drift
    )
    learned_terms = LearnedTerms(
        sites[station].to_numpy(str), kind, state.scatter_s, state.prior.sizes, shared, drift,
        _drift_shares(step.explained),
        state.prior.scales_km, cartesian_km(state.hypocentres), system.design.offsets, system.design.event, step.noise,
        coefficients.astype(np.float32),
    )  # fmt: skip
    earth = system.split(errors)[1][_DRIFTS:].astype(np.float32)
    velocities = state.velocities and replace(state.velocities, errors=earth)
    learned = Learned(learned_terms, velocities, backbone.field, terms.bias, _wander(state))
    left = (last.alpha * step.noise)[np.argsort(terms.order)] + np.einsum(
        "ij,ij->i", arrivals.rows["gradient"], moves[arrivals.event]
    )
    placement = Placement(
        state.hypocentres, system.conditional * ~tied, own, system.split(errors)[0] - own, system.conditional,
        step.bounds_km, step_sizes(moves, system.conditional), left, state.weights,
    )  # fmt: skip
    return Inverted(placement, learned, step.verdict, dispute(step.held_axes, mean @ step.forced[: 4 * count], centroid))
