"""What a region's backbone teaches. The backbone is a well-spread choice of its well-recorded events."""

from __future__ import annotations

from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from relocate.catalog import flags, schemas
from relocate.config import Settings
from relocate.earth import describe
from relocate.geodesy import Array
from relocate.locate.problem import DOWN, Problem, no_corrections, options_of
from relocate.locate.results import hypocentres_of
from relocate.relative.arrivals import Arrivals, name_phases
from relocate.relative.calibration import Ties
from relocate.relative.cluster import MIN_READINGS, Cluster, ClusterFailure, cartesian_km
from relocate.relative.conclusion import conclude
from relocate.relative.learned import Learned
from relocate.relative.learning import GIVEN, PROFILE, TERMS, learn
from relocate.relative.placement import Placement
from relocate.relative.position import LOOSE_ELLIPSE, ReportedPosition, SinglePosition
from relocate.relative.step import Backbone
from relocate.relative.terms import Terms
from relocate.traveltime.model import EarthModel

#: The most readings that a backbone may have, and the most pairs of them at one station-phase. Time goes with these.
_MOST_READINGS, _MOST_PAIRS = 30_000, 2_500_000
#: An event that fits poorly is worth this share of another.
_POOR_WORTH = 0.01


@dataclass(frozen=True)
class Lesson:
    learned: Learned
    #: The backbone's events in order of time, and where they lie. It has none if all was learned in an earlier run.
    event_ids: Array = field(default_factory=lambda: np.zeros(0, str))
    placement: Placement | None = None
    calibration: pd.DataFrame = field(default_factory=lambda: schemas.empty(schemas.CALIBRATION).astype({"used": bool}))
    convergence: pd.DataFrame = field(default_factory=pd.DataFrame)
    warnings: list[str] = field(default_factory=list)


def choose_backbone(origins: pd.DataFrame, everything: Arrivals, positions_km: Array, tied: Array, most: int) -> Array:
    """The positions of the events to invert. Each next one is well recorded, and far from those chosen before it."""
    worth = np.diff(everything.offsets) * np.where(flags.has_flag(origins["flags"], flags.POOR_FIT), _POOR_WORTH, 1)
    worth = worth / np.hypot(1, (origins.smaj_km / (LOOSE_ELLIPSE * origins.smaj_km.median())).fillna(1).to_numpy())
    term, distance = np.unique(everything.key, return_inverse=True)[1], np.full(len(origins), 1e5)
    readings, pairs = np.zeros(len(term), int), 0
    chosen: list[int] = []
    while len(chosen) < len(tied) or (
        len(chosen) < most and readings.sum() < _MOST_READINGS and pairs < _MOST_PAIRS and worth.max() > 0
    ):
        event = int(tied[len(chosen)] if len(chosen) < len(tied) else np.argmax(worth * np.sqrt(distance + 1e-3)))
        own = term[everything.offsets[event] : everything.offsets[event + 1]]
        pairs, worth[event] = pairs + (2 * readings[own] + 1).sum(), 0
        readings[own] += 1
        distance = np.minimum(distance, np.linalg.norm(positions_km - positions_km[event], axis=1))
        chosen.append(event)
    return np.sort(np.array(chosen, int))


def teach(
    region: Cluster, model: EarthModel, settings: Settings, given: Learned | None = None
) -> tuple[Lesson, dict[str, pd.DataFrame]]:
    """The lesson, and the tables that describe its Earth. An Earth that is `given` is not changed: its velocities
    stay, and so do its station terms, unless it has none or there is ground truth to fit."""
    if given and given.terms and region.known.empty:
        return Lesson(given), {"regions": pd.DataFrame({"learned": [GIVEN]})}
    readings, origins = region.readings(settings), region.origins
    problem, start = Problem(model, options_of(settings), no_corrections()), hypocentres_of(origins, readings.epochs)
    name_phases(problem, readings, start)
    everything = Arrivals.of(readings, np.arange(len(origins)))
    ties = Ties.of(region.known, readings).among(np.diff(everything.offsets) >= MIN_READINGS)
    chosen = choose_backbone(origins, everything, cartesian_km(start), ties.events, settings.jhd.max_events)
    del everything
    chosen = chosen[np.isnan(region.held_depths_km(settings)[chosen])]  # an event of held depth is placed afterwards
    if len(chosen) < 2:
        raise ClusterFailure("no two events have usable readings")

    arrivals = Arrivals.of(readings, chosen)
    reported = ReportedPosition.of(region.reported_origins().iloc[chosen], readings.epochs[chosen], settings)
    backbone = Backbone(
        problem=problem,
        settings=settings,
        arrivals=arrivals,
        terms=Terms.of(arrivals, problem.options),
        cluster=pd.factorize(region.cluster_numbers()[chosen])[0],
        priors_km=region.depth_priors_km()[chosen],
        ties=replace(ties, events=np.searchsorted(chosen, ties.events)),
        reported=reported if np.isnan(ties.hypocentres[:, DOWN]).all() else None,
        singles=SinglePosition.of(origins.iloc[chosen], start[chosen]),
        field=given.field if given else None,
    )
    learning = learn(backbone, start[chosen])
    state = learning.states[learning.chosen]
    inverted = conclude(backbone, state, readings.sites)
    lesson = Lesson(
        inverted.learned,
        readings.event_ids[chosen].to_numpy(str),
        inverted.placement,
        inverted.verdict.table(readings.event_ids[ties.events], ties),
        pd.DataFrame(state.history),
        inverted.warnings + [f"still moving after {len(state.history)} iterations"] * (not state.converged),
    )

    summary = {"learned": learning.chosen, "reason": learning.reason or None, "n_inverted": len(chosen)}
    scores = {f"held_out_{name}_s": typical for name, typical in learning.held_out_s.items()}
    tables = {"regions": pd.DataFrame([{**summary, **scores}])}
    if learning.chosen != TERMS:
        velocities, layered = inverted.learned.velocities, learning.states[PROFILE]
        assert velocities and layered.velocities
        tables |= describe.velocity_tables(velocities, model, arrivals.rows, state.hypocentres[arrivals.event])
        sources, used = layered.hypocentres[arrivals.event], layered.weights.robust > 0
        tables |= describe.layered_tables(layered.velocities, arrivals.rows[used], sources[used], readings.sites)
    return lesson, tables
