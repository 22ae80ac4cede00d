"""Minimise the objective by Gauss–Newton steps with a line search, and estimate its variances on the way."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
import scipy
from scipy import sparse

from relocate.earth.forward import Medium
from relocate.geodesy import Array
from relocate.locate.hypocentres import cartesian_km, offsets_between
from relocate.locate.problem import DOWN, ORIGIN, UNWEIGHTED
from relocate.locate.sums import sum_by
from relocate.relative.calibration import Constraints, Ties, Verdict
from relocate.relative.cluster import ClusterFailure
from relocate.relative.joint.anchor import Anchor
from relocate.relative.joint.assembly import Design
from relocate.relative.joint.clocks import Clocks
from relocate.relative.joint.events import Events, Fit, Surroundings
from relocate.relative.joint.noise import Noise
from relocate.relative.joint.priors import DepthPrior, Prior
from relocate.relative.joint.system import Step, System
from relocate.relative.joint.unknowns import Unknowns
from relocate.relative.linear import LOOSE, RIGID, centroid_weights
from relocate.robust import STUDENT_INFLATION

#: The shares of a step that are tried; and the steps in which the events then catch up, lest they bend the Earth.
_SHARES = (1.0, 0.4, 0.12)
_EVENT_STEPS = 2
#: The minimum is reached when a step gains less than this for each reading.
_NEGLIGIBLE_GAIN = 0.004
#: The variances need so many iterations to come near their values.
_FEWEST_ITERATIONS = 5
#: New starts compete with the kept rays, and the clocks are judged again, at every so many iterations.
_AFRESH = 4
#: A region's errors allow for this share of the roughness found, and its last step for all of it up to a limit.
_ROUGH_SHARE = 0.12
_ROUGHEST = 25.0


@dataclass(frozen=True)
class Objective:
    """All that stays the same while it is minimised."""

    events: Events
    unknowns: Unknowns
    depths: DepthPrior
    ties: Ties
    #: By event: the number of its cluster.
    cluster: Array
    #: Without one, the region goes where its picks take it.
    anchor: Anchor | None = None
    #: By row: a delay that is taken for known.
    delay_s: Array | float = 0.0

    @cached_property
    def by_terms(self) -> sparse.csr_array:
        """The part of `_design` that stays the same: the station terms, and the shift of the depths' prior."""
        return sparse.block_diag([self.unknowns.by_terms, -np.ones((len(self.cluster), 1))], "csr")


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
    #: Why the iteration ended short of a minimum, if it did.
    unfinished: str = ""

    def surroundings(self, objective: Objective, force: Array | float = 0.0) -> Surroundings:
        unknowns = objective.unknowns
        depths = objective.depths
        depths = depths._replace(centre_km=depths.centre_km + unknowns.split(self.values).depth_shift[0])
        term_s = unknowns.term_s(self.values) + self.clocks.late_s + objective.delay_s
        return Surroundings(self.medium, term_s, self.noise, depths, force)

    def residual(self, objective: Objective) -> Array:
        return np.asarray(self.fit.residual - self.surroundings(objective).term_s)

    def cost(self, objective: Objective) -> float:
        """The objective, apart from what is known of the events' positions."""
        return float(objective.events.cost(self.fit, self.surroundings(objective)).sum()) + self.prior.cost(self.values)


class Known(NamedTuple):
    """How the anchor and the ground truth act on a step."""

    verdict: Verdict
    #: The pulls of the ground truth on the events, and of the anchor on the shared unknowns.
    pull: Step
    #: By shared unknown and axis of the anchor: its change in the cheapest move of the region by 1 km.
    shifts: Array
    #: By axis of the anchor and column: the errors of the region's position.
    errors_km: Array
    #: The `System.root` from which the other errors are drawn.
    root: Array
    #: By row of the verdict's constraints: how everything follows a unit of its miss.
    gain: Step


class Linearised(NamedTuple):
    system: System
    step: Step
    #: The pulls that `State.cost` leaves out; and by event, whether ground truth holds it.
    pull: Step
    tied: Array
    known: Known | None = None


def _design(objective: Objective) -> Design:
    """The rows of the readings, and then one for the prior on each event's depth."""
    unknowns = objective.unknowns
    forward = objective.events.forward
    count = len(objective.cluster)
    by_nodes = sparse.csr_array((len(forward.rows), 0))
    by_others = objective.by_terms
    if unknowns.basis:
        by_nodes = forward.by_nodes(unknowns.basis)
        by_layering = sparse.csr_array(np.append(forward.by_layering(), np.zeros(count))[:, None])
        by_others = sparse.hstack([by_layering, by_others], "csr")
    by_nodes.resize(len(forward.rows) + count, by_nodes.shape[1])
    term = np.append(unknowns.paths.term, np.full(count, len(unknowns.modes)))
    return Design(by_nodes, by_others, term, np.pad(unknowns.modes, ((0, 1), (0, 0))))


def linearise(objective: Objective, state: State, *, final: bool = False) -> Linearised:
    """The step to the minimum of the linear problem. Events that press on a bound stay there, except in the
    `final` one, which gives the errors and places the region's epicentre."""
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
    step = system.solve(Step(pull.events + occam, pull.shared - system.prior * (state.values - state.prior.centre)))

    tied = np.zeros(count, bool)
    if objective.anchor is None:
        return Linearised(system, step, Step(occam, np.zeros(len(state.values))), tied)
    step, known = _with_known_positions(objective, state, system, step, DOWN if held.all() else ORIGIN, final)
    tied[objective.ties.events[known.verdict.used]] = True
    return Linearised(system, step, Step(known.pull.events + occam, known.pull.shared), tied, known)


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
    return np.asarray(force * (np.arange(4) < ORIGIN))


def _in_rough_earth(unknowns: Unknowns, state: State, system: System, step: Array) -> tuple[Array, Array]:
    """The shared unknowns' step and `System.root`, under priors as rough as the Earth has proved. The fit's narrow one
    keeps noise out of the shape, but hides the structure that is left, and takes a fault's contrast for a shift."""
    assert unknowns.basis
    roughness, variance = unknowns.basis.roughness(unknowns.split(state.values).nodes)
    # Robust weights overstate the curvature. An iteration makes up for that, but this one step would fall short.
    inflation = 1 if state.noise.options.weighting == UNWEIGHTED else STUDENT_INFLATION
    for_step = unknowns.rough_prior(system.prior, min(roughness, _ROUGHEST) * variance)
    for_errors = unknowns.rough_prior(system.prior, _ROUGH_SHARE * roughness * variance)
    roots = system.roots_with((for_step, for_errors), inflation)
    pull = system.root @ (system.root.T @ step) + (system.prior - for_step) * (state.values - state.prior.centre)
    rough_step = scipy.linalg.cho_solve((next(roots).T, False), pull, check_finite=False)
    return rough_step, next(roots)


def _with_known_positions(
    objective: Objective, state: State, system: System, step: Step, n_axes: int, final: bool
) -> tuple[Step, Known]:
    """The step with the region moved to its anchor along so many axes, and then as the ground truth wants.

    The anchor takes the place of what the system knows of the position, in the value and in its error. The rest of the
    solution stays the best for that position.
    """
    assert objective.anchor
    hypocentres = state.fit.hypocentres
    by_shared = system.passed_on(centroid_weights(system.conditional)[:, None, None] * np.eye(4, n_axes))
    spread = system.solve_shared(by_shared)
    believed = by_shared.T @ spread
    fitted_km = np.pad(by_shared.T @ step.shared, (0, ORIGIN - n_axes))
    free_km = np.array([np.nan, np.nan, fitted_km[DOWN]])
    root = system.root
    if final and objective.unknowns.basis:
        rough_step, root = _in_rough_earth(objective.unknowns, state, system, step.shared)
        free_km[:DOWN] = rough_step @ by_shared[:, :DOWN]
    formal_km = scipy.linalg.solve_triangular(root, by_shared[:, :DOWN], lower=True, check_finite=False)
    shift_km, errors_km = objective.anchor.target(hypocentres, free_km, formal_km.T @ formal_km)
    miss_km = (shift_km - fitted_km)[:n_axes]
    errors_km = errors_km[:n_axes]
    wanted = errors_km @ errors_km.T
    stiffness = np.linalg.inv(believed + np.eye(n_axes) / RIGID)
    shifts = spread @ stiffness
    moves = system.follow(shifts)
    step = Step(step.events + moves @ miss_km, step.shared + shifts @ miss_km)

    def response(rows: Constraints) -> tuple[Step, Array, Array]:
        """`Σ Cᵀ`, how far that shifts the region beyond what the system would, and the covariance of the misses."""
        spread = system.response(rows.matrix)
        more_km = (wanted - believed) @ (rows.matrix @ moves.reshape(hypocentres.size, n_axes)).T
        spread = Step(spread.events + moves @ more_km, spread.shared + shifts @ more_km)
        return spread, more_km, rows.matrix @ spread.events.reshape(rows.matrix.shape[::-1]) + rows.covariance

    rows = objective.ties.constraints(hypocentres, objective.cluster)
    verdict = objective.ties.judge(rows, rows.miss - rows.matrix @ step.events.ravel(), response(rows)[2])
    rows = verdict.constraints
    of_truth, more_km, covariance = response(rows)
    precision = np.linalg.inv(covariance)
    forces = precision @ (rows.miss - rows.matrix @ step.events.ravel())
    return Step(step.events + of_truth.events @ forces, step.shared + of_truth.shared @ forces), Known(
        verdict=verdict,
        pull=Step((forces @ rows.matrix).reshape(-1, 4), by_shared @ stiffness @ (miss_km + more_km @ forces)),
        shifts=shifts,
        errors_km=errors_km,
        root=root,
        gain=Step(of_truth.events @ precision, of_truth.shared @ precision),
    )


def line_search(objective: Objective, state: State, linear: Linearised, stride: float = 1) -> tuple[State, float]:
    """The state after as much of the step as lowers the objective, and its gain for a whole step. NaN if none does."""
    events = objective.events
    start = state.fit.hypocentres
    before = state.cost(objective)
    moves = np.where(linear.tied[:, None], linear.step.events, linear.system.follow(linear.step.shared))
    if not np.isfinite(moves).all():
        raise ClusterFailure("the iteration diverged")
    for share in np.multiply(stride, _SHARES):
        values = state.values + share * linear.step.shared
        objective.unknowns.split(values).layering[:] = objective.unknowns.split(values).layering.clip(min=0)
        medium = objective.unknowns.medium(values) or state.medium
        fit = events.fit(events.moved(start, share * moves), medium)
        trial = replace(state, fit=fit, values=values, medium=medium, damping=state.damping / 2)
        around = trial.surroundings(objective, linear.pull.events)
        trial = replace(trial, fit=events.descend(fit, around, trial.damping, _EVENT_STEPS, ~linear.tied))
        work = (linear.pull.events * offsets_between(start, trial.fit.hypocentres)).sum()
        work += linear.pull.shared @ (values - state.values)
        gain = before - trial.cost(objective) + 2 * work
        if gain > 0:
            return trial, gain / share
    return replace(state, fit=events.fit(start, state.medium)), np.nan


def freedom_of(objective: Objective, system: System) -> Array:
    """By reading: the share of its error that stays in its residual, once the unknowns have taken theirs."""
    unknowns = objective.unknowns
    count = len(objective.events.arrivals.rows)
    event = system.event[:count]
    gradient = system.gradient[:count]
    weight = system.weight[:count]
    term = unknowns.paths.term
    of_event = weight * np.einsum("ni,ni->n", np.einsum("nij,nj->ni", system.conditional[event], gradient), gradient)
    resolved = np.bincount(unknowns.terms.owner, unknowns.split(system.resolution).terms, len(unknowns.lateral))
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


def minimise(objective: Objective, state: State, most: int, stride: float = 1) -> State:
    """In so many iterations at most, each of which takes at most the share `stride` of its step."""
    failures = 0
    for number in range(most):
        if number and number % _AFRESH == 0:
            state = replace(state, fit=objective.events.fit(state.fit.hypocentres, state.medium, afresh=True))
        linear = linearise(objective, state)
        promised = np.sum((linear.system.root.T @ linear.step.shared) ** 2)
        start = state.fit.hypocentres
        state, gain = line_search(objective, state, linear, stride)

        moves = offsets_between(start, state.fit.hypocentres)[:, :ORIGIN]
        residual = state.residual(objective)
        used = state.noise.is_used(residual)
        record = {
            "iteration": number + 1,
            "rms_s": np.sqrt(np.mean(residual[used] ** 2)),
            "step_km": np.median(np.linalg.norm(moves, axis=1)),
            "shift_km": np.linalg.norm(centroid_weights(linear.system.conditional) @ moves),
            "n_used": used.sum(),
        }
        state = replace(state, history=[*state.history, record])
        # A failed line search has gained nothing, but is at the minimum only if the step promised nothing.
        if number + 1 >= _FEWEST_ITERATIONS and np.fmin(gain, promised) < _NEGLIGIBLE_GAIN * len(residual):
            return replace(state, unfinished="")
        failures = failures + 1 if np.isnan(gain) else 0
        if failures == _AFRESH:
            return replace(state, unfinished=f"stuck after {number + 1} iterations, since no step improved the fit")
        if number + 1 < most:
            state = _with_variances(objective, state, linear.system)
        del linear  # two systems at once would double the memory
    return replace(state, unfinished=f"still moving after {most} iterations")
