"""Minimise the objective by Gauss–Newton steps with a line search, and estimate its variances on the way."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np
import scipy
from scipy import sparse

from relocate.earth.forward import Medium
from relocate.geodesy import Array
from relocate.locate.guesses import sum_by
from relocate.locate.problem import DOWN, ORIGIN
from relocate.relative.calibration import Constraints, Ties, Verdict
from relocate.relative.cluster import ClusterFailure, cartesian_km, offsets_between
from relocate.relative.joint.assembly import Design
from relocate.relative.joint.clocks import Clocks
from relocate.relative.joint.events import Events, Fit, Surroundings
from relocate.relative.joint.mislocation import Mislocation, share_in_common, share_left
from relocate.relative.joint.noise import Noise
from relocate.relative.joint.position import MedianPosition
from relocate.relative.joint.priors import DepthPrior, Prior
from relocate.relative.joint.system import Step, System
from relocate.relative.joint.unknowns import Unknowns
from relocate.relative.linear import LOOSE, RIGID, centroid_weights

#: The shares of a step that are tried, and how many steps the events then take by themselves.
_SHARES = (1.0, 0.4, 0.12)
_EVENT_STEPS = 2
#: The minimum is reached when a step gains less than this for each reading, and moves the region by less than this
#: share of its standard error.
_NEGLIGIBLE_GAIN = 0.01
_NEGLIGIBLE_SHIFT = 0.25
#: The variances need so many iterations to come near their values.
_FEWEST_ITERATIONS = 6
#: New starts compete with the kept rays, and the clocks are judged again, at every so many iterations.
_AFRESH = 4


@dataclass(frozen=True)
class Objective:
    """All that stays the same while it is minimised."""

    events: Events
    unknowns: Unknowns
    depths: DepthPrior
    ties: Ties
    #: By event: the number of its cluster.
    cluster: Array
    #: What the bulletin says of the region's position, and what its single locations say. One at most has any axis.
    reported: MedianPosition
    anchor: MedianPosition
    #: Velocities that are not to be changed, in place of unknown ones.
    given: Medium | None = None


@dataclass(frozen=True)
class State:
    """All that an iteration changes."""

    fit: Fit
    values: Array
    medium: Medium | None
    prior: Prior
    noise: Noise
    clocks: Clocks
    #: By event: see `Events.descend`.
    damping: Array
    history: list[dict[str, float]] = field(default_factory=list)
    #: The region's step at each iteration.
    shifts: tuple[Array, ...] = ()
    converged: bool = False

    def surroundings(self, objective: Objective, force: Array | float = 0.0) -> Surroundings:
        unknowns = objective.unknowns
        depths = objective.depths.shifted(unknowns.split(self.values).depth_shift[0])
        return Surroundings(self.medium, unknowns.term_s(self.values) + self.clocks.late_s, self.noise, depths, force)

    def residual(self, objective: Objective) -> Array:
        return np.asarray(self.fit.residual - self.surroundings(objective).term_s)

    def cost(self, objective: Objective) -> float:
        """The objective, apart from what is known of the events' positions."""
        return float(objective.events.cost(self.fit, self.surroundings(objective)).sum()) + self.prior.cost(self.values)


class Linearised(NamedTuple):
    system: System
    step: Step
    verdict: Verdict
    #: By event and axis: the pull of the ground truth and of the bulletin.
    force: Array
    mislocation: Mislocation
    #: The shift of all the events that those two show it to be.
    shift: Array
    #: The part of the solution, and of that shift, which is owed to the bulletin.
    owed: Step
    owed_shift: Array


def _design(objective: Objective) -> Design:
    """The rows of the readings, and then one for the prior on each event's depth."""
    unknowns = objective.unknowns
    forward = objective.events.forward
    count = len(objective.cluster)
    by_nodes = sparse.csr_array((len(forward.rows), 0))
    by_others = unknowns.by_terms
    if unknowns.basis:
        by_nodes = forward.by_nodes(unknowns.basis)
        by_others = sparse.hstack([sparse.csr_array(forward.by_layering()[:, None]), by_others], "csr")
    by_nodes.resize(len(forward.rows) + count, by_nodes.shape[1])
    by_others = _with_new_column(by_others, -np.ones(count))
    term = np.append(unknowns.paths.term, np.full(count, len(unknowns.modes)))
    return Design(by_nodes, by_others, term, np.pad(unknowns.modes, ((0, 1), (0, 0))))


def _with_new_column(matrix: sparse.csr_array, values: Array) -> sparse.csr_array:
    """With a further row for each of the values, which lies in a further column."""
    count = len(values)
    column = matrix.shape[1]
    starts = np.append(matrix.indptr, matrix.nnz + np.arange(1, count + 1, dtype=np.int32))
    columns = np.append(matrix.indices, np.full(count, column, np.int32))
    return sparse.csr_array((np.append(matrix.data, values), columns, starts), (len(starts) - 1, column + 1))


def linearise(objective: Objective, state: State, *, final: bool = False) -> Linearised:
    """The step to the minimum of the linear problem. Events that press on a bound stay there, except in the
    `final` one, which gives the errors."""
    events = objective.events
    fit = state.fit
    around = state.surroundings(objective)
    count = len(fit.hypocentres)
    depths_km = fit.hypocentres[:, DOWN]
    residual = fit.residual - around.term_s
    held = events.bounds_km[0] == events.bounds_km[1]
    if not final:
        held = held | events.pressing(fit, *events.equations(fit, around))
    event_prior = np.full((count, 4), LOOSE)
    event_prior[held, DOWN] = RIGID
    system = System(
        _design(objective),
        event=np.append(events.arrivals.event, np.arange(count)),
        gradient=np.vstack([fit.gradient, np.tile(np.eye(4)[DOWN], (count, 1))]),
        weight=np.append(state.noise.weight(residual), around.depths.precision(depths_km)),
        event_prior=event_prior,
        prior=state.prior.precision(state.values),
        rank=np.argsort(scipy.spatial.KDTree(cartesian_km(fit.hypocentres)).indices),
        rough=not final,
    )
    pull = system.pull_of(np.append(residual, around.depths.centre_km - depths_km))
    occam = _occam_force(objective, state, system)
    step = system.solve(Step(pull.events + occam, pull.shared - system.prior * state.values))

    linear = _with_what_is_known(objective, state, system, step)
    return linear._replace(force=linear.force + occam)


def _occam_force(objective: Objective, state: State, system: System) -> Array:
    """By event: the pull of the term `Σ h log T²`, for each ray's time `T` and its share `h` of the resolved nodes.

    Longer rays explain the same delays with weaker anomalies, so the prior alone would push events away from their
    stations. Integrating the velocities out adds a determinant that cancels this, and the term is its leading part.
    """
    arrivals = objective.events.arrivals
    unknowns = objective.unknowns
    fit = state.fit
    travel_s = (arrivals.rows["observed"] - fit.hypocentres[arrivals.event, ORIGIN] - fit.residual).clip(min=1e-6)
    shares = system.weight[: len(travel_s)] * unknowns.lateral[unknowns.paths.term] * travel_s
    shares *= unknowns.split(system.resolution).nodes.sum() / (shares.sum() + 1e-300)
    force = -sum_by(arrivals.event, fit.gradient * (shares / travel_s)[:, None], len(fit.hypocentres))
    return np.asarray(force * (np.arange(4) < DOWN))


def _mislocation(objective: Objective, state: State, system: System) -> Mislocation:
    """Without learned velocities there is none: the region is then anchored, and has the errors of its anchor."""
    unknowns = objective.unknowns
    rows = objective.events.arrivals.rows
    if unknowns.basis is None:
        return Mislocation.none()
    lateral = unknowns.lateral[unknowns.paths.term]
    if not lateral.any():
        return Mislocation.of(1.0, 1.0, unknowns.paths.bias, state.shifts)
    weight = system.weight[: len(rows)]
    traced = rows[lateral]
    share = share_left(traced, unknowns.term_s(state.values)[lateral], weight[lateral])
    mislocation = Mislocation.of(
        share, share_in_common(traced, state.fit.hypocentres), unknowns.paths.bias, state.shifts
    )
    return mislocation._replace(root=mislocation.root * weight[lateral].sum() / weight.sum())


def _with_what_is_known(objective: Objective, state: State, system: System, step: Step) -> Linearised:
    """Add the ground truth and the bulletin's position to a step. They are data on a few sums of the events'
    coordinates, and see the mislocation besides."""
    hypocentres = state.fit.hypocentres
    mislocation = _mislocation(objective, state, system)

    def predicted(known: Constraints) -> tuple[Step, Array, Array]:
        """`Σ Cᵀ`, what the step leaves of the misses, and the covariance of that."""
        spread, covariance = system.response(known.matrix)
        seen = mislocation.seen_by(known.matrix)
        return spread, known.miss - known.matrix @ step.events.ravel(), covariance + seen @ seen.T + known.covariance

    truth = objective.ties.constraints(hypocentres, objective.cluster)
    verdict = objective.ties.judge(truth, *predicted(truth)[1:])
    known = (
        verdict.constraints + objective.reported.constraints(hypocentres) + objective.anchor.constraints(hypocentres)
    )
    spread, miss, covariance = predicted(known)
    forces = np.linalg.solve(covariance, miss)
    shifts = mislocation.root @ mislocation.seen_by(known.matrix).T
    of_bulletin = forces * (np.arange(len(forces)) >= len(verdict.constraints.miss))
    return Linearised(
        system=system,
        step=Step(step.events + spread.events @ forces, step.shared + spread.shared @ forces),
        verdict=verdict,
        force=(forces @ known.matrix).reshape(-1, 4),
        mislocation=mislocation,
        shift=shifts @ forces,
        owed=Step(spread.events @ of_bulletin, spread.shared @ of_bulletin),
        owed_shift=shifts @ of_bulletin,
    )


def _line_search(objective: Objective, state: State, linear: Linearised) -> tuple[State, float]:
    """The state after as much of the step as lowers the objective, and by how much it does."""
    events = objective.events
    start = state.fit.hypocentres
    before = state.cost(objective)
    tied = np.isin(np.arange(len(start)), objective.ties.events[linear.verdict.used])
    moves = np.where(tied[:, None], linear.step.events, linear.system.follow(linear.step.shared))
    if not np.isfinite(moves).all():
        raise ClusterFailure("the iteration diverged")
    for share in _SHARES:
        values = state.values + share * linear.step.shared
        objective.unknowns.split(values).layering[:] = objective.unknowns.split(values).layering.clip(min=0)
        medium = objective.unknowns.medium(values) or objective.given
        fit = events.fit(events.moved(start, share * moves), medium)
        trial = replace(state, fit=fit, values=values, medium=medium, damping=state.damping / 2)
        around = trial.surroundings(objective, linear.force)
        trial = replace(trial, fit=events.descend(fit, around, _EVENT_STEPS, trial.damping, ~tied))
        gain = before - trial.cost(objective) + 2 * (linear.force * offsets_between(start, trial.fit.hypocentres)).sum()
        if gain > -_NEGLIGIBLE_GAIN * len(fit.residual) / 10:
            return trial, gain
    return replace(state, fit=events.fit(start, state.medium)), 0.0


def freedom_of(objective: Objective, system: System) -> Array:
    """By reading: the share of its error that stays in its residual, once the unknowns have taken theirs."""
    unknowns = objective.unknowns
    count = len(objective.events.arrivals.rows)
    event = system.event[:count]
    gradient = system.gradient[:count]
    weight = system.weight[:count]
    term = unknowns.paths.term
    n_terms = len(unknowns.lateral)
    of_event = weight * np.einsum("ni,ni->n", np.einsum("nij,nj->ni", system.conditional[event], gradient), gradient)
    resolved = np.bincount(unknowns.terms.owner, unknowns.split(system.resolution).terms, n_terms)
    of_term = weight * (resolved / (np.bincount(term, weight) + 1e-300))[term]
    of_rest = (system.resolution.sum() - resolved.sum()) / count
    return np.asarray((1 - of_event - of_term - of_rest).clip(min=0.02))


def _with_variances(objective: Objective, state: State, system: System) -> State:
    """With the sizes of the priors and of the noise, and the stations' clocks, estimated again."""
    unknowns = objective.unknowns
    freedom = freedom_of(objective, system)
    if len(state.history) <= _AFRESH or len(state.history) % _AFRESH == 0:
        state = replace(state, clocks=state.clocks.refitted(state.residual(objective) / freedom))
    prior = state.prior.updated(state.values, system.resolution)
    residual = state.residual(objective)
    prior = unknowns.with_layering_bound(prior, state.values)
    noise = replace(state.noise, unexplained=unknowns.unexplained(prior)[unknowns.paths.term])
    for _ in range(2):
        noise = noise.with_scatter(residual, freedom, unknowns.paths).with_quality(residual, freedom)
    return replace(state, prior=prior, noise=noise)


def minimise(objective: Objective, state: State, iterations: int) -> State:
    """Go on from a state for so many iterations at most."""
    events = objective.events
    converged = False
    for number in range(len(state.history), len(state.history) + iterations):
        if number % _AFRESH == _AFRESH - 1:
            state = replace(state, fit=events.fit(state.fit.hypocentres, state.medium, afresh=True))
        linear = linearise(objective, state)
        system = linear.system
        start = state.fit.hypocentres
        state, gain = _line_search(objective, state, linear)

        moves = offsets_between(start, state.fit.hypocentres)
        mean = centroid_weights(system.conditional)
        shift_km = (mean @ moves)[:3]
        covariance = system.response(np.kron(mean, np.eye(4))[:3])[1]
        still = (shift_km**2 <= _NEGLIGIBLE_SHIFT**2 * np.diag(covariance) + 1e-12).all()
        residual = state.residual(objective)
        used = state.noise.is_used(residual)
        record = {
            "iteration": len(state.history) + 1,
            "rms_s": np.sqrt(np.mean(residual[used] ** 2)),
            "step_km": np.median(np.linalg.norm(moves[:, :3], axis=1)),
            "shift_km": np.linalg.norm(shift_km),
            "n_used": used.sum(),
        }
        state = replace(state, history=[*state.history, record], shifts=(*state.shifts, mean @ moves))
        if converged := bool(number >= _FEWEST_ITERATIONS and still and gain < _NEGLIGIBLE_GAIN * len(residual)):
            break
        state = _with_variances(objective, state, system)
    return replace(state, converged=converged)
