"""Where some events lie in an Earth; and locating events one by one in an Earth that they do not change."""

from __future__ import annotations

from dataclasses import dataclass, fields, replace

import numpy as np
import pandas as pd

from relocate.earth.forward import Forward
from relocate.geodesy import Array
from relocate.locate.hypocentres import cartesian_km, stepped
from relocate.locate.problem import DOWN, Problem
from relocate.relative.arrivals import Arrivals, one_sidedness
from relocate.relative.joint.anchor import widening
from relocate.relative.joint.correlation import own_covariance
from relocate.relative.joint.earth import Earth
from relocate.relative.joint.events import Events, Fit, Surroundings
from relocate.relative.joint.noise import Noise
from relocate.relative.joint.priors import DepthPrior
from relocate.relative.joint.terms import ray_errors
from relocate.relative.linear import step_sizes
from relocate.robust import STUDENT_INFLATION

#: The terms and the weights are renewed so many times, and the events take two steps in between.
_ROUNDS = 5
_ROUNDS_AT_START_DEPTHS = 3


@dataclass(frozen=True)
class Positions:
    """Arrays are by event. An event's error is its own part, plus a part that it inherits from the Earth."""

    hypocentres: Array
    #: The covariance of the own part; and by event, axis and column of the Earth's errors, the inherited part.
    own: Array
    inherited: Array
    #: The covariance that an event's readings would give it if the Earth were known, whatever else is known of it.
    conditional: Array
    #: The share of what is known of its depth that comes from the prior.
    prior_share: Array
    top_km: Array
    bottom_km: Array
    #: The step that it still wants to take, in its own errors.
    last_step: Array

    def by_event(self) -> dict[str, Array]:
        """These fields alone, without those of a subclass."""
        return {field.name: getattr(self, field.name) for field in fields(Positions)}


@dataclass(frozen=True)
class Placement(Positions):
    #: By row: the residual; all that is added to the model's travel time; the derivatives; the scale of the noise,
    #: and what that is in a typical event; and the robust weight, which is zero for a rejected reading.
    residual: Array
    correction_s: Array
    gradient: Array
    scale_s: Array
    usual_scale_s: Array
    robust: Array

    @classmethod
    def of(cls, events: Events, fit: Fit, around: Surroundings, inherited: Array, correlation: float) -> Placement:
        """The events' rows must have been evaluated last at the fit."""
        normal, pull = events.equations(fit, around)
        conditional = np.linalg.inv(normal)
        residual = fit.residual - around.term_s
        steps = np.einsum("eij,ej->ei", conditional, pull) * ~events.pressing(fit, normal, pull)[:, None]
        weight = around.noise.used_weight(residual)
        one_sided = one_sidedness(events.arrivals.rows, weight, events.arrivals.event, len(normal))
        return cls(
            hypocentres=fit.hypocentres,
            own=STUDENT_INFLATION * own_covariance(events, fit, weight, conditional, correlation),
            inherited=inherited * widening(one_sided)[:, :, None],
            conditional=STUDENT_INFLATION * conditional,
            prior_share=conditional[:, DOWN, DOWN] * around.depths.precision(fit.hypocentres[:, DOWN]),
            top_km=events.bounds_km[0],
            bottom_km=events.bounds_km[1],
            last_step=step_sizes(steps, STUDENT_INFLATION * conditional),
            residual=residual,
            correction_s=around.term_s + events.arrivals.rows["earth_s"],
            gradient=fit.gradient,
            scale_s=np.sqrt(around.noise.variance),
            usual_scale_s=np.sqrt(around.noise.picking_s**2 + around.noise.unexplained),
            robust=around.noise.robust(residual) * around.noise.is_used(residual),
        )

    def inflated(self, factor: float) -> Placement:
        return replace(self, own=factor * self.own, inherited=np.sqrt(factor) * self.inherited)


def place(
    arrivals: Arrivals,
    sites: pd.Index,
    start: Array,
    depths: DepthPrior,
    held_km: Array,
    earth: Earth,
    problem: Problem,
    trust_depths: bool = False,
) -> Placement:
    """The rows come evaluated at the events' single locations. `held_km` is NaN where the depth is free.

    With `trust_depths`, the events stay at their starting depths until the readings that disagree have no weight.
    """
    assert earth.terms
    rows = arrivals.rows
    terms = earth.terms
    count = len(start)
    term = terms.layout.lookup(arrivals, sites)
    # A reading at a station that the inversion has not seen keeps the errors of a single location.
    scatter_s = np.where(term >= 0, np.append(terms.scatter_s, 0)[term], rows["reading_error"] * rows["trust"])
    unexplained = np.where(term >= 0, np.append(terms.unexplained, 0)[term], rows["model_error"] ** 2)
    shared_s = np.pad(terms.shared_s, ((0, 1), (0, 0)))
    of_terms, of_rays = np.split(terms.values, [terms.layout.n_unknowns.sum()])
    # The scale starts wide, as far as the start may be off.
    first_quality = arrivals.median_by_event(np.hypot(1, rows["model_error"] / (2 * scatter_s)))
    noise = Noise(arrivals, problem.options, scatter_s, unexplained, first_quality)

    forward = Forward(problem, rows, arrivals.offsets, earth.box, scatter_s, keep_rays=True)
    events = Events.of(arrivals, forward, held_km)
    fit = events.fit(events.moved(start, np.zeros((count, 4))), earth.medium)
    damping = np.zeros(count)
    freedom = (1 - 4 / np.diff(arrivals.offsets).clip(min=4.5))[arrivals.event]
    at_start_depths = replace(events, bounds_km=(fit.hypocentres[:, DOWN], fit.hypocentres[:, DOWN]))
    for number in range(_ROUNDS):
        by_terms = terms.layout.design(term, arrivals, cartesian_km(fit.hypocentres))
        by_rays = ray_errors(rows) * np.append(terms.layout.shifted, 0)[term, None]
        term_s = by_terms @ of_terms[:, 0] + by_rays @ of_rays[:, 0] + shared_s[term, 0]
        for _ in range(2 if number else 0):
            noise = noise.with_quality(fit.residual - term_s, freedom)
        around = Surroundings(earth.medium, term_s, noise, depths)
        moving = at_start_depths if trust_depths and number < _ROUNDS_AT_START_DEPTHS else events
        fit = moving.descend(fit, around, damping, 2)
        if number in (1, _ROUNDS - 1):
            fit = events.fit(fit.hypocentres, earth.medium, afresh=number == 1)

    errors = by_terms @ of_terms[:, 1:]
    errors += by_rays @ of_rays[:, 1:]
    errors += shared_s[term, 1:]
    delays_s = earth.delays_s(forward, fit.hypocentres)
    errors[:, : delays_s.shape[1]] += delays_s
    weighted = fit.gradient * noise.weight(fit.residual - term_s)[:, None]
    inherited = -np.linalg.solve(events.equations(fit, around)[0], arrivals.weighted_sums(weighted, errors))
    found = Placement.of(events, fit, around, inherited, terms.correlation).inflated(terms.inflation)
    if (mislocation := earth.mislocation) is None:
        return found
    hypocentres = stepped(found.hypocentres, mislocation[:, 0])
    hypocentres[:, DOWN] = hypocentres[:, DOWN].clip(found.top_km, found.bottom_km)
    correction_s = found.correction_s - found.gradient @ mislocation[:, 0]
    inherited = found.inherited + mislocation[:, 1:]
    return replace(found, hypocentres=hypocentres, correction_s=correction_s, inherited=inherited)
