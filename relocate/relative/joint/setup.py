"""Choose a region's events for an inversion, and set up its objective."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from relocate.catalog import flags
from relocate.config import Settings
from relocate.earth.basis import Basis
from relocate.earth.extent import starting_field, volume_basis
from relocate.earth.forward import Forward, Medium
from relocate.geodesy import Array
from relocate.locate.event import linearise
from relocate.locate.hypocentres import cartesian_km, hypocentres_of, positions_km
from relocate.locate.problem import Problem, no_corrections, options_of
from relocate.locate.readings import Readings
from relocate.relative.arrivals import Arrivals, name_phases
from relocate.relative.calibration import Ties
from relocate.relative.cluster import Cluster
from relocate.relative.joint.clocks import Clocks
from relocate.relative.joint.events import Events
from relocate.relative.joint.noise import Noise
from relocate.relative.joint.priors import DepthPrior
from relocate.relative.joint.solver import Objective, State
from relocate.relative.joint.terms import MOST_FUNCTIONS, Paths, SourceFunctions
from relocate.relative.joint.unknowns import Unknowns
from relocate.traveltime.model import EarthModel

TERMS = "terms"
PROFILE = "1d"
VOLUME = "3d"
#: Time and memory go by readings, so `jhd.max_events` also allows only so many for each event, but at least these.
_READINGS_PER_EVENT = 8
_FEWEST_READINGS = 24_000
#: An event that fits poorly is worth this share of another.
_POOR_WORTH = 0.01


def worth_of(origins: pd.DataFrame) -> Array:
    """By event: how much it can tell of the Earth."""
    return origins.n_used.to_numpy(float) * np.where(flags.has_flag(origins["flags"], flags.POOR_FIT), _POOR_WORTH, 1)


def choose_events(region: Cluster, most: int) -> Array:
    """The events to invert: all, or else the known ones, and each next one well recorded and far from the rest."""
    counts = region.origins.n_used.to_numpy(int)
    most_readings = max(_READINGS_PER_EVENT * most, _FEWEST_READINGS)
    if len(counts) <= most and counts.sum() <= most_readings:
        return np.flatnonzero(counts)
    known = np.flatnonzero(region.origins.event_id.isin(region.known.event_id) & (counts > 0))
    worth = worth_of(region.origins)
    places_km = positions_km(region.origins)
    chosen = np.zeros(len(counts), bool)
    distance_km = np.full(len(counts), 1e5)
    for number in range(min(max(most, len(known)), int(np.count_nonzero(counts)))):
        if number >= len(known) and counts[chosen].sum() >= most_readings:
            break
        event = known[number] if number < len(known) else np.argmax(worth * np.sqrt(distance_km + 1e-3) * ~chosen)
        chosen[event] = True
        distance_km = np.minimum(distance_km, np.linalg.norm(places_km - places_km[event], axis=1))
    return np.flatnonzero(chosen)


@dataclass(frozen=True)
class Setup:
    """A region's readings, with their phases named at its single locations."""

    region: Cluster
    readings: Readings
    problem: Problem
    settings: Settings
    #: The single locations.
    start: Array

    @classmethod
    def of(cls, region: Cluster, model: EarthModel, settings: Settings) -> Setup:
        readings = region.readings(settings.data)
        # `errors.model_scale` sizes what paths share. A station's own term is needed however good the model is.
        problem = Problem(model, options_of(settings)._replace(model_scale=1.0), no_corrections())
        start = hypocentres_of(region.origins, readings.epochs)
        name_phases(problem, readings, start)
        return cls(region, readings, problem, settings, start)

    @cached_property
    def _depths(self) -> DepthPrior:
        return DepthPrior.of(self.region.origins, self.region.cluster_numbers(), self.settings.depth)

    def objective(
        self, chosen: Array, start: Array, ties: Ties, given: Medium | None, basis: Basis | None = None, size: float = 1
    ) -> tuple[Objective, State]:
        """That of some events, with station terms laid out about `start`; and the state there in the user's model.

        Unless velocities are `given`, they are learned on `basis`, or on one that suits these events. `size` is the
        share of the usual number of station terms that may be unknowns.
        """
        settings = self.settings
        arrivals = Arrivals.of(self.readings, chosen)
        linearise(self.problem, arrivals.rows, arrivals.offsets, start, False)
        paths = Paths.of(arrivals, self.problem.options)
        local = basis.start if basis else starting_field(arrivals.rows, arrivals.event, self.problem.model, start)
        holds_speeds = bool(local and (given or settings.jhd.earth == TERMS))
        smoothed = None if holds_speeds else local
        medium = Medium(smoothed) if smoothed else given
        errors_s = paths.reading_error_s[paths.term] / 2
        box = medium.field.box if medium else None
        forward = Forward(self.problem, arrivals.rows, arrivals.offsets, box, errors_s, keep_rays=True)
        events = Events.of(arrivals, forward, self.region.held_depths_km(settings.depth)[chosen])
        fit = events.fit(events.moved(start, np.zeros(start.shape)), medium)

        if smoothed and not basis:
            in_3d = settings.jhd.earth == VOLUME
            basis = volume_basis(smoothed, forward, start, errors_s**2) if in_3d else Basis.of(smoothed)
        places_km = cartesian_km(start)
        functions = SourceFunctions.of(places_km, MOST_FUNCTIONS if settings.jhd.smooth_terms else 0)
        terms = paths.terms(self.readings.sites, functions, basis, size)
        unknowns = Unknowns.of(basis, paths, terms, arrivals, places_km, settings.errors.model_scale, holds_speeds)
        depths = self._depths.among(chosen)
        objective = Objective(
            events=events,
            unknowns=unknowns,
            depths=depths,
            ties=replace(ties, events=np.searchsorted(chosen, ties.events)),
            cluster=self.region.cluster_numbers()[chosen],
        )

        prior = unknowns.first_prior(float(np.median(depths.width_km)))
        scatter_s = np.hypot(paths.reading_error_s, paths.model_error_s / 2)[paths.term]
        unexplained = unknowns.unexplained(prior)[paths.term]
        noise = Noise(arrivals, self.problem.options, scatter_s, unexplained, np.ones(len(start)))
        state = State(
            fit=fit,
            values=np.zeros(len(prior.guess)),
            medium=medium,
            prior=prior,
            noise=noise.with_quality(fit.residual, np.ones(len(fit.residual))),
            clocks=Clocks.of(arrivals, self.readings.epochs[chosen]),
            damping=np.zeros(len(start)),
        )
        return objective, state
