"""The state of a joint inversion, and the linear step that its readings, priors and constraints ask for."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy import sparse

from relocate.config import Settings
from relocate.earth.basis import Velocities
from relocate.earth.field import Field
from relocate.earth.forward import Forward, is_traced
from relocate.geodesy import Array
from relocate.locate.ellipse import CHI_SQUARE_90
from relocate.locate.problem import DOWN, EAST, NORTH, Problem
from relocate.relative.arrivals import Arrivals
from relocate.relative.calibration import Ties, Verdict
from relocate.relative.cluster import cartesian_km
from relocate.relative.linear import Damping, centroid_weights
from relocate.relative.position import Constraints, ReportedPosition, SinglePosition, event_priors
from relocate.relative.system import Design, JointSystem, inverse_covariances
from relocate.relative.terms import TermPrior, Terms, likeness, smooth_scales
from relocate.relative.weights import HeldOut, Weights, first_weights, row_scatter

_BOUND_ROUNDS = 6
#: The squared distance, in standard errors, at which a learned epicentre and that of the single locations count alike.
#: It is the edge of the 90% ellipse, for errors that the linear system understates by half.
_CONTRADICTED = 4 * CHI_SQUARE_90[2]
#: The drift's unknowns come first among those of the Earth.
DRIFTS = 3
#: The share of the drift that is left where 3-D velocities are learned, for structure finer than the grids.
_LEARNED_DRIFT = 0.25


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
    #: Otherwise, the axes along which it stays where the single locations have it.
    anchored_axes: tuple[int, ...] = (EAST, NORTH, DOWN)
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


def gain_of(system: JointSystem, rows: Constraints) -> tuple[Array, Array]:
    """`Σ Bᵀ`, and `B Σ Bᵀ` plus the rows' own covariance, for the matrix `B` of some constraints."""
    spread = system.solve(np.pad(rows.matrix, ((0, 0), (0, len(system.root) - rows.matrix.shape[1]))).T)
    return spread, rows.matrix @ spread[: rows.matrix.shape[1]] + rows.covariance


def _constrained(system: JointSystem, unknowns: Array, rows: Constraints) -> tuple[Array, Array]:
    """The solution with further rows, and the force with which each of them acts."""
    if not len(rows.miss):
        return unknowns, np.zeros(0)
    spread, covariance = gain_of(system, rows)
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


def centroid_covariance(system: JointSystem) -> tuple[Array, Array]:
    """The matrix that gives the centroid's step, and that step's covariance."""
    mean = np.kron(centroid_weights(system.conditional), np.eye(4))
    return mean, gain_of(system, Constraints(mean, np.zeros(4), np.zeros((4, 4))))[1]


def drift_root(terms: Terms) -> Array:
    """From three unknowns of unit variance to a drift in km.

    The rays of neighbouring events differ slightly, and by more the nearer the station. Thousands of precise readings
    would drag a region kilometres after those differences, which a wrong model does not describe so well. So they are
    allowed to look as they would from another place, a drift away, which is as uncertain as the model's bias.
    """
    return np.asarray(np.linalg.cholesky(terms.bias[:3, :3]))


def drift_shares(explained: Array) -> Array:
    """By term, in one column: the share of the drift that applies."""
    return np.where(explained[:, None], _LEARNED_DRIFT, 1.0)


def solve_step(backbone: Backbone, state: State, *, frozen: bool = False) -> Step:
    """`frozen` velocities are no unknowns, and nor is the region's position, which was found together with them."""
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
        (gradient - terms.gradient[terms.of_row[order]])[:, :3] * drift_shares(explained)[terms.of_row[order]]
    ) @ drift_root(terms)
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
    others = np.concatenate([np.ones(DRIFTS), 1 / variance, np.ones(modes.shape[1])])
    prior = sparse.block_diag([of_events, sparse.diags_array(others)], "coo")
    system = JointSystem.of(design, inverses, by_earth, modes, prior)
    pull = system.pull(residual)
    pull[: 4 * count] += event_pull
    system.split(pull)[1][DRIFTS:] -= values / variance
    unknowns = system.solve(pull)
    system.split(unknowns)[0][:] += np.einsum("eij,ej->ei", system.conditional, alone)

    preferred = unknowns
    if anchored := state.anchored_axes and not (state.held_axes or frozen):
        # This moves the solution but leaves its errors, so ground truth still counts for as much as it deserves.
        anchor = backbone.singles.constraints(hypocentres, state.anchored_axes)
        unknowns, force = _constrained(system, unknowns, anchor)
        if state.velocities:  # these overrule the single locations, as far as they contradict them
            contradiction = force @ (anchor.miss - anchor.matrix @ preferred[: 4 * count])
            unknowns = preferred + (unknowns - preferred) / (1 + (contradiction / _CONTRADICTED) ** 2)
    known = backbone.ties.constraints(hypocentres, backbone.cluster)
    verdict = backbone.ties.judge(known, known.miss - known.matrix @ unknowns[: 4 * count], gain_of(system, known)[1])
    known, held_axes = verdict.constraints, state.held_axes or []
    free = _constrained(system, preferred, known)[0]
    if backbone.reported:
        if state.held_axes is None:
            mean, covariance = centroid_covariance(system)
            miss = backbone.reported.constraints(hypocentres, [0, 1, 2]).miss - (mean @ free[: 4 * count])[:3]
            held_axes = backbone.reported.axes_to_hold(covariance, miss, bool(len(known.miss)))
        known += backbone.reported.constraints(hypocentres, held_axes)
    if frozen:
        axes = [axis for axis in (EAST, NORTH, DOWN) if axis not in held_axes]
        known += Constraints.exact(np.kron(centroid_weights(system.conditional), np.eye(4))[axes], np.zeros(len(axes)))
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
