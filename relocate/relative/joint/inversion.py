"""Invert a region's events for their hypocentres and their Earth."""

from __future__ import annotations

from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from relocate.catalog import schemas
from relocate.config import Settings
from relocate.earth.basis import Basis, Velocities
from relocate.earth.unlearned import Unlearned
from relocate.geodesy import Array
from relocate.locate.hypocentres import cartesian_km, stepped
from relocate.locate.problem import DOWN, MIN_READINGS, ORIGIN
from relocate.relative.arrivals import Arrivals, one_sidedness
from relocate.relative.calibration import Ties
from relocate.relative.cluster import Cluster, ClusterFailure
from relocate.relative.joint.anchor import Anchor, Bulletin, single_mislocation
from relocate.relative.joint.correlation import estimate_correlation
from relocate.relative.joint.covariance import UNDERSTATED, estimate_errors
from relocate.relative.joint.earth import Earth, StationTerms
from relocate.relative.joint.ensemble import Ensemble
from relocate.relative.joint.neighbours import ranges_of
from relocate.relative.joint.placement import Placement, place
from relocate.relative.joint.priors import Prior
from relocate.relative.joint.setup import PROFILE, TERMS, VOLUME, Setup, choose_events
from relocate.relative.joint.solver import Objective, State, freedom_of, line_search, linearise, minimise
from relocate.relative.joint.system import System
from relocate.relative.joint.unknowns import Unknowns
from relocate.traveltime.model import EarthModel

GIVEN = "given"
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


def invert(region: Cluster, model: EarthModel, settings: Settings, given: Earth | None = None) -> Inversion:
    """An Earth that is `given` is not changed: its velocities stay, and so do its station terms, unless it has none or
    there is ground truth to fit."""
    if given and given.terms and region.known.empty:
        return Inversion(given)
    given = given or Earth()
    chosen = choose_events(region, settings.jhd.max_events)
    if len(chosen) < 2:
        raise ClusterFailure("no two events have usable readings")
    setup = Setup.of(region.with_picks_of(region.origins.event_id.to_numpy()[chosen]), model, settings)
    ties = Ties.of(region.known, setup.readings).among(region.origins.n_used.to_numpy() >= MIN_READINGS)
    alone, at_singles = setup.objective(chosen, setup.start[chosen], ties, given.medium)
    basis = alone.unknowns.basis
    covariances = region.single_covariances()[chosen]
    mislocation = single_mislocation(alone.unknowns.paths.bias, covariances)
    bulletin = region.reported_origins().iloc[chosen]
    reported = Bulletin.of(bulletin, setup.readings.epochs[chosen], settings, alone.unknowns.paths.scale)
    # Ground truth overrules the bulletin in whatever it gives.
    reported = reported.without(np.isfinite(ties.hypocentres[:, :ORIGIN]).sum(axis=0) > 0)
    start = at_singles.fit.hypocentres
    if ensemble := basis and Ensemble.of(setup, alone, at_singles, mislocation):
        members = ensemble.hypocentres
        start = ensemble.mean_hypocentres(start)
    else:  # nothing then tells a better position than the single locations', of whose epicentres the better half count
        spread = np.einsum("eii->e", covariances[:, :DOWN, :DOWN])
        members = start[None].copy()
        members[0, spread > np.median(spread), :DOWN] = np.nan
        reported = reported.without(not reported.held)

    one_sided = one_sidedness(alone.events.arrivals.rows, at_singles.noise.scatter_s**-2).item()
    anchor = Anchor(members, mislocation[:ORIGIN], reported, one_sided)
    start = stepped(start, np.append(anchor.target(start, np.full(ORIGIN, np.nan), np.zeros((DOWN, DOWN)))[0], 0))
    start[:, DOWN] = start[:, DOWN].clip(*alone.events.bounds_km)
    objective, state = setup.objective(chosen, start, ties, given.medium, basis)
    state = replace(state, noise=replace(state.noise, quality=at_singles.noise.quality))
    state = ensemble.in_mean_earth(objective, state) if ensemble else state
    objective = replace(objective, anchor=anchor)
    state = minimise(objective, state, settings.jhd.max_iterations)
    return _concluded(setup, objective, state, given)


def _concluded(setup: Setup, objective: Objective, state: State, given: Earth) -> Inversion:
    """Take the last step, which places the epicentre. Its system gives the errors of the events and of their Earth."""
    assert objective.anchor
    events = objective.events
    unknowns = objective.unknowns
    state = replace(state, fit=events.fit(state.fit.hypocentres, state.medium))
    linear = linearise(objective, state, final=True)
    assert linear.known
    if unknowns.basis:
        state = line_search(objective, state, linear)[0]
        state = replace(state, fit=events.fit(state.fit.hypocentres, state.medium))
    if given.velocities is None:
        unlearned = Unlearned.of(events.forward, state.fit.hypocentres, unknowns.basis, setup.settings)
        given = replace(given, unlearned=unlearned)
    delays_s = given.delays_s(events.forward, state.fit.hypocentres)
    held = objective.anchor.reported.held
    errors = estimate_errors(linear.system, linear.known, delays_s, bool(unknowns.basis), held, setup.settings.seed)
    around = state.surroundings(objective, linear.pull.events)
    correlation = estimate_correlation(events, state.fit, around)
    placement = Placement.of(events, state.fit, around, errors.events, correlation)
    placement.own[linear.tied] = 0

    parts = unknowns.split(np.column_stack([state.values, errors.shared]))
    values, shared_s = unknowns.stored_terms(parts)
    first_row = unknowns.paths.first_row
    terms = StationTerms(
        layout=unknowns.terms,
        values=values.astype(np.float32),
        shared_s=shared_s.astype(np.float32),
        n_readings=unknowns.paths.n_readings,
        scatter_s=state.noise.scatter_s[first_row],
        unexplained=state.noise.unexplained[first_row],
        correlation=correlation,
        inflation=1.0,
        positions_km=cartesian_km(state.fit.hypocentres),
        depth_ranges=ranges_of(placement, around.depths),
    )
    earth = replace(given, terms=terms, mislocation=None)
    if unknowns.basis:
        velocities = _learned_velocities(unknowns.basis, unknowns, parts.nodes, state.prior)
        earth = replace(earth, velocities=velocities, layering=parts.layering[0])
    if len(objective.ties.events):
        inflation = _inflation(setup, objective, earth)
        earth = replace(earth, terms=replace(terms, inflation=inflation))
        placement = placement.inflated(inflation)

    learned = _what_was_learned(objective, state, linear.system)
    if unknowns.basis:
        reason = "the picks call for no lateral changes" if learned == PROFILE else "your model fits the picks"
    else:
        reason = "the velocities were given" if given.medium else "too few picks are first arrivals at local distances"
    ids = setup.readings.event_ids[events.arrivals.events]
    return Inversion(
        earth=earth,
        event_ids=ids.to_numpy(str),
        placement=placement,
        calibration=linear.known.verdict.table(ids[objective.ties.events], objective.ties),
        convergence=pd.DataFrame(state.history),
        clocks=state.clocks.table(setup.readings.sites),
        warnings=[state.unfinished] * bool(state.unfinished) + objective.anchor.dispute(placement.hypocentres),
        learned=learned,
        reason="" if learned == setup.settings.jhd.earth else reason,
        held_out_s=float(np.median(np.abs(placement.residual / freedom_of(objective, linear.system)))),
    )


def _inflation(setup: Setup, objective: Objective, earth: Earth) -> float:
    """The factor on the covariances that the calibration events call for, when they are located like any other."""
    tied = objective.ties.events
    events = objective.events.arrivals.events[tied]
    arrivals = Arrivals.of(setup.readings, events)
    held_km = setup.region.held_depths_km(setup.settings.depth)[events]
    depths = objective.depths.among(tied)
    found = place(arrivals, setup.readings.sites, setup.start[events], depths, held_km, earth, setup.problem)
    return objective.ties.excess(found.hypocentres, found.own)


def _learned_velocities(basis: Basis, unknowns: Unknowns, nodes: Array, prior: Prior) -> Velocities:
    # A node that no ray passes may be as far from the model as the members have taken those that rays do.
    squares = unknowns.split(UNDERSTATED**2 * prior.variance + prior.centre**2).nodes
    variance = pd.Series(squares).groupby(basis.group).mean().combine_first(pd.Series(basis.first_variance))
    return Velocities(basis, nodes[:, 0], variance.to_numpy(), nodes[:, 1:].astype(np.float32))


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
