"""Invert a region's events for their hypocentres and their Earth."""

from __future__ import annotations

from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from relocate.catalog import flags, schemas
from relocate.config import Settings
from relocate.earth.basis import Basis, Velocities
from relocate.earth.forward import Forward, Medium
from relocate.geodesy import Array
from relocate.locate.problem import DOWN, Problem, no_corrections, options_of
from relocate.locate.readings import Readings
from relocate.locate.results import hypocentres_of
from relocate.relative.arrivals import Arrivals, name_phases
from relocate.relative.calibration import Ties
from relocate.relative.cluster import MIN_READINGS, Cluster, ClusterFailure, cartesian_km, offsets_between
from relocate.relative.clusters import positions_km
from relocate.relative.joint.clocks import Clocks
from relocate.relative.joint.covariance import Errors, at_least, estimate_errors
from relocate.relative.joint.earth import Earth, StationTerms
from relocate.relative.joint.events import Events
from relocate.relative.joint.grids import starting_field, volume_basis
from relocate.relative.joint.noise import Noise
from relocate.relative.joint.placement import Placement
from relocate.relative.joint.position import MedianPosition, dispute, of_bulletin, of_single_locations
from relocate.relative.joint.priors import DepthPrior
from relocate.relative.joint.solver import Linearised, Objective, State, freedom_of, linearise, minimise
from relocate.relative.joint.system import Step, System
from relocate.relative.joint.terms import MOST_FUNCTIONS, Paths, SourceFunctions
from relocate.relative.joint.unknowns import Parts, Unknowns
from relocate.relative.linear import STUDENT_INFLATION
from relocate.traveltime.model import EarthModel

TERMS = "terms"
PROFILE = "1d"
VOLUME = "3d"
GIVEN = "given"
#: A grossly wrong clock is found within so many iterations.
_FIRST_ITERATIONS = 4
#: Time and memory go by readings, so `jhd.max_events` also allows only so many for each event, but at least these.
_READINGS_PER_EVENT = 8
_FEWEST_READINGS = 24_000
#: An event that fits poorly is worth this share of another.
_POOR_WORTH = 0.01
#: Velocities count as learned if they change the travel times by this share of the noise, beyond what the events and
#: the stations' constants could make up for.
_NOTICEABLE = 0.5


@dataclass(frozen=True)
class Inversion:
    earth: Earth
    #: The events that were inverted, and where they lie. There are none if the Earth is that of an earlier run.
    event_ids: Array = field(default_factory=lambda: np.zeros(0, str))
    placement: Placement | None = None
    calibration: pd.DataFrame = field(default_factory=lambda: schemas.empty(schemas.CALIBRATION).astype({"used": bool}))
    convergence: pd.DataFrame = field(default_factory=pd.DataFrame)
    clocks: pd.DataFrame = field(default_factory=lambda: schemas.empty(schemas.STATION_FAULTS))
    warnings: list[str] = field(default_factory=list)
    #: What was learned, why no more, and the median residual of a reading that is held out.
    learned: str = GIVEN
    reason: str = ""
    held_out_s: float = np.nan


def joint_problem(model: EarthModel, settings: Settings) -> Problem:
    """`errors.model_scale` sizes what paths share. A station's own term is needed however good the model is."""
    return Problem(model, options_of(settings)._replace(model_scale=1.0), no_corrections())


def choose_events(origins: pd.DataFrame, readings: Array, places_km: Array, tied: Array, most: int) -> Array:
    """The positions of the events to invert: all, or else each next one well recorded and far from those before it."""
    worth = readings * np.where(flags.has_flag(origins["flags"], flags.POOR_FIT), _POOR_WORTH, 1)
    most_readings = max(_READINGS_PER_EVENT * most, _FEWEST_READINGS)
    if len(origins) <= most and readings.sum() <= most_readings:
        return np.flatnonzero(readings)
    chosen = np.zeros(len(origins), bool)
    total = 0
    distance_km = np.full(len(origins), 1e5)
    for number in range(min(max(most, len(tied)), int(np.count_nonzero(readings)))):
        if number >= len(tied) and total >= most_readings:
            break
        event = tied[number] if number < len(tied) else np.argmax(worth * np.sqrt(distance_km + 1e-3) * ~chosen)
        chosen[event] = True
        total = total + readings[event]
        distance_km = np.minimum(distance_km, np.linalg.norm(places_km - places_km[event], axis=1))
    return np.flatnonzero(chosen)


def invert(region: Cluster, model: EarthModel, settings: Settings, given: Earth | None = None) -> Inversion:
    """An Earth that is `given` is not changed: its velocities stay, and so do its station terms, unless it has none or
    there is ground truth to fit."""
    if given and given.terms and region.known.empty:
        return Inversion(given)
    readings = region.readings(settings.data)
    given = given or Earth()
    problem = joint_problem(model, settings)
    start = hypocentres_of(region.origins, readings.epochs)
    name_phases(problem, readings, start)

    def solved(objective: Objective, state: State, given: Earth, unheld: Array | None = None) -> Inversion:
        state = _minimised(objective, state, settings.jhd.max_iterations)
        return _concluded(objective, state, readings, settings, given, unheld)

    objective, state = _set_up(region, readings, problem, settings, given, start)
    reported = objective.reported
    if not reported.held:
        return solved(objective, state, given)

    # The velocities must owe nothing to the hold, so they are learned without it and then stay as they are.
    free = None
    inverted = objective.events.arrivals.events
    if objective.unknowns.basis:
        free = solved(replace(objective, reported=reported.without()), state, given)
        given = free.earth
    unheld = free.placement.hypocentres if free and free.placement else start[inverted]
    start[inverted[reported.counted[DOWN]]] = reported.hypocentres[reported.counted[DOWN]]
    held = solved(*_set_up(region, readings, problem, settings, given, start), given, unheld)
    return replace(held, learned=free.learned, reason=free.reason) if free else held


def _set_up(
    region: Cluster, readings: Readings, problem: Problem, settings: Settings, given: Earth, start: Array
) -> tuple[Objective, State]:
    """The objective, and the state with the events at `start` in the user's model."""
    origins = region.origins
    counts = Arrivals.counts(readings)
    ties = Ties.of(region.known, readings).among(counts >= MIN_READINGS)
    chosen = choose_events(origins, counts, positions_km(origins), ties.events, settings.jhd.max_events)
    if len(chosen) < 2:
        raise ClusterFailure("no two events have usable readings")
    arrivals = Arrivals.of(readings, chosen)
    start = start[chosen]
    rows = arrivals.rows
    paths = Paths.of(arrivals, problem.options)
    learning = settings.jhd.earth != TERMS and not given.medium
    smoothed = starting_field(arrivals, problem.model, start) if learning else None
    errors_s = paths.reading_error_s[paths.term] / 2
    forward = Forward(
        problem, rows, arrivals.offsets, smoothed.box if smoothed else given.box, errors_s, keep_rays=True
    )
    events = Events.of(arrivals, forward, region.held_depths_km(settings.depth)[chosen])
    medium = Medium(smoothed, smoothed) if smoothed else given.medium
    fit = events.fit(events.moved(start, np.zeros(start.shape)), medium)

    basis = None
    if smoothed and settings.jhd.earth == VOLUME:
        basis = volume_basis(smoothed, forward, start, errors_s**2)
    elif smoothed:
        basis = Basis.of(smoothed)
    functions = SourceFunctions.of(cartesian_km(start), MOST_FUNCTIONS if settings.jhd.smooth_terms else 0)
    unknowns = Unknowns.of(basis, paths, arrivals, readings.sites, functions, cartesian_km(start), settings.errors)
    depths = DepthPrior.of(origins, region.cluster_numbers(), region.depth_priors_km(), settings.depth).among(chosen)
    bulletin = region.reported_origins().iloc[chosen]
    reported = of_bulletin(bulletin, readings.epochs[chosen], settings.jhd.reported_position, settings.depth)
    anchor = of_single_locations(start, origins.depth_type.eq("free").to_numpy()[chosen])
    reported, anchor = _known_position(reported, anchor, ties, origins.smaj_km.median(), learning=basis is not None)
    objective = Objective(
        events=events,
        unknowns=unknowns,
        depths=depths,
        ties=replace(ties, events=np.searchsorted(chosen, ties.events)),
        cluster=region.cluster_numbers()[chosen],
        reported=reported,
        anchor=anchor,
        given=given.medium,
    )

    prior = unknowns.first_prior(float(np.median(depths.width_km)))
    scatter_s = np.hypot(paths.reading_error_s, paths.model_error_s / 2)[paths.term]
    noise = Noise(arrivals, problem.options, scatter_s, unknowns.unexplained(prior)[paths.term], np.ones(len(start)))
    state = State(
        fit=fit,
        values=np.zeros(len(prior.guess)),
        medium=medium,
        prior=prior,
        noise=noise.with_quality(fit.residual, np.ones(len(rows))),
        clocks=Clocks.of(arrivals, readings.epochs[chosen]),
        damping=np.zeros(len(start)),
    )
    return objective, state


def _known_position(
    reported: MedianPosition, anchor: MedianPosition, ties: Ties, single_km: float, *, learning: bool
) -> tuple[MedianPosition, MedianPosition]:
    """Both positions, along the axes where they count. `single_km` is the typical error of a single location.

    Ground truth overrules the bulletin in whatever it gives, and the single locations if it is better than they.
    """
    given_axes = np.flatnonzero(np.isfinite(ties.hypocentres[:, :3]).any(axis=0))
    if learning or reported.held:
        return reported.without(given_axes), anchor.without()
    if (ties.gt_km.clip(1e-3) ** -2.0).sum() > single_km**-2.0:
        anchor = anchor.without(given_axes)
    return reported.without(), anchor


def _minimised(objective: Objective, start: State, most: int) -> State:
    state = minimise(objective, start, min(_FIRST_ITERATIONS, most))
    # A clock that is off by more than the model may have led those steps astray.
    if (np.abs(state.clocks.late_s) > objective.events.arrivals.rows["model_error"]).any():
        state = replace(start, clocks=state.clocks, fit=objective.events.fit(start.fit.hypocentres, start.medium))
    return state if state.converged else minimise(objective, state, most - len(state.history))


def _concluded(
    objective: Objective,
    state: State,
    readings: Readings,
    settings: Settings,
    given: Earth,
    unheld: Array | None = None,
) -> Inversion:
    """The errors of a state, and its Earth. `unheld` is where the picks alone put events that the bulletin holds."""
    events = objective.events
    unknowns = objective.unknowns
    paths = objective.unknowns.paths
    state = replace(state, fit=events.fit(state.fit.hypocentres, state.medium))
    linear = linearise(objective, state, final=True)
    if unheld is not None:  # a hold can reach far beyond the linear range
        moved = np.median(offsets_between(unheld, state.fit.hypocentres), axis=0)
        moved[:3] *= np.isfinite(objective.reported.error_km)
        linear = linear._replace(owed=Step(0 * linear.owed.events, 0 * linear.owed.shared), owed_shift=moved)
    errors = estimate_errors(linear, state.values, unknowns.by_station(), settings.seed)
    if len(objective.anchor.axes):
        errors = at_least(errors, paths.bias, settings.errors.model_scale, objective.anchor.axes)
    placement = Placement.of(events, state.fit, state.surroundings(objective, linear.force), errors.events)
    placement = replace(placement, own=STUDENT_INFLATION * errors.own).shifted(linear.shift)
    earth = _learned_earth(given, unknowns, state, linear, errors)

    learned = _what_was_learned(objective, state, linear.system)
    if unknowns.basis:
        reason = "the picks call for no lateral changes" if learned == PROFILE else "your model fits the picks"
    else:
        reason = "the velocities were given" if given.medium else "too few picks are first arrivals at local distances"
    unfinished = [] if state.converged else [f"still moving after {len(state.history)} iterations"]
    ids = readings.event_ids[events.arrivals.events]
    return Inversion(
        earth=earth,
        event_ids=ids.to_numpy(str),
        placement=placement,
        calibration=linear.verdict.table(ids[objective.ties.events], objective.ties),
        convergence=pd.DataFrame(state.history),
        clocks=state.clocks.table(readings.sites),
        warnings=unfinished + dispute(objective.reported, placement, errors.shift),
        learned=learned,
        reason="" if learned == settings.jhd.earth else reason,
        held_out_s=float(np.median(np.abs(placement.residual / freedom_of(objective, linear.system)))),
    )


def _learned_earth(given: Earth, unknowns: Unknowns, state: State, linear: Linearised, errors: Errors) -> Earth:
    parts = unknowns.split(np.column_stack([state.values, errors.shared]))
    earth = replace(
        given,
        terms=_station_terms(unknowns, parts, state),
        bias=unknowns.paths.bias,
        mislocation=np.column_stack([linear.shift, errors.shift]),
    )
    if basis := unknowns.basis:
        variance = basis.first_variance
        variance[basis.group] = unknowns.split(state.prior.variance).nodes
        velocities = Velocities(basis, parts.nodes[:, 0], variance, parts.nodes[:, 1:].astype(np.float32))
        share = linear.mislocation.share
        return replace(earth, velocities=velocities, layering=parts.layering[0], unexplained_share=share)
    if given.velocities and given.medium:
        # Their errors are those of another inversion, and the new terms take their place.
        none = np.zeros(errors.shift.shape[1])
        velocities = replace(given.velocities, errors=np.outer(given.velocities.values, none))
        return replace(earth, velocities=velocities, layering=np.append(given.medium.layering, none))
    return earth


def _station_terms(unknowns: Unknowns, parts: Parts, state: State) -> StationTerms:
    """From the unknowns and their errors."""
    paths = unknowns.paths
    shift_km = unknowns.paths.bias_root @ parts.ray_shift
    shared_s = unknowns.modes @ parts.modes - (paths.gradient[:, :3] * unknowns.terms.shifted[:, None]) @ shift_km
    return StationTerms(
        layout=unknowns.terms,
        values=np.vstack([parts.terms, shift_km]).astype(np.float32),
        shared_s=shared_s.astype(np.float32),
        n_readings=paths.n_readings,
        scatter_s=state.noise.scatter_s[paths.first_row],
        unexplained=state.noise.unexplained[paths.first_row],
        positions_km=cartesian_km(state.fit.hypocentres),
    )


def _what_was_learned(objective: Objective, state: State, system: System) -> str:
    """Only a description: nothing depends on it."""
    unknowns = objective.unknowns
    count = len(state.fit.residual)
    if unknowns.basis is None:
        return TERMS
    for name, chosen in ((VOLUME, unknowns.basis.lateral), (PROFILE, ~unknowns.basis.lateral)):
        values = np.zeros(len(state.values))
        unknowns.split(values).nodes[chosen] = unknowns.split(state.values).nodes[chosen]
        moves = system.follow(values)[system.event]
        change_s = (system.design.times(values) + np.einsum("ij,ij->i", system.gradient, moves))[:count]
        if np.mean(system.weight[:count] * change_s**2) > _NOTICEABLE**2:
            return name
    return TERMS
