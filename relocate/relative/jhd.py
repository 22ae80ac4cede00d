"""Joint hypocentre determination (NMSOP 5.2) of a region: all its hypocentres, and the terms of its stations.

The region's backbone is inverted exactly, together with its Earth (`lesson`). Any other events are then located with
what it has taught (`placement`), so the cost grows in step with the picks.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import pandas as pd
import scipy

from relocate import geodesy
from relocate.catalog.phases import PHASES
from relocate.catalog.schemas import COVARIANCE
from relocate.config import Settings
from relocate.earth.forward import Forward
from relocate.geodesy import Array
from relocate.locate.guesses import station_vectors
from relocate.locate.problem import DOWN, OUTLIER, USED, Problem, no_corrections, options_of
from relocate.locate.readings import Readings
from relocate.locate.results import LOCATED, Locations, hypocentres_of
from relocate.locate.verdicts import with_verdicts
from relocate.relative.arrivals import Arrivals, batches, name_phases
from relocate.relative.cluster import (
    MIN_READINGS,
    Cluster,
    ClusterFailure,
    Relocation,
    cartesian_km,
    extent_of,
    offsets_between,
    stepped,
)
from relocate.relative.clusters import positions_km
from relocate.relative.learned import Learned
from relocate.relative.lesson import Lesson, teach
from relocate.relative.linear import STUDENT_INFLATION, block_normals
from relocate.relative.placement import Placement, place
from relocate.relative.solution import JointSolution, conclude
from relocate.traveltime.model import EarthModel

_NEIGHBOURS = 8
IN_EARTH = "located in the learned Earth"
UNPLACED = f"fewer than {MIN_READINGS} readings shared with the cluster"


def _record(readings: Readings, arrivals: Arrivals, placement: Placement) -> None:
    """Leave the outcome in the readings' own rows."""
    rows, weights = arrivals.rows, placement.weights
    rows["correction"], rows["residual"] = rows["residual"] - placement.residual, placement.residual
    rows["robust"], rows["status"] = np.minimum(weights.robust, 1), np.where(weights.robust > 0, USED, OUTLIER)
    rows["reading_error"], rows["model_error"] = weights.scatter_s, 0
    rows["precision"] = (weights.robust > 0) / weights.variance(arrivals)
    readings.rows[arrivals.source] = rows


def _resampled(arrivals: Arrivals, placement: Placement, settings: Settings) -> Placement:
    """With each event's own covariance from the scatter of its solutions to resampled residuals."""
    weights, event, gradient = placement.weights, arrivals.event, arrivals.rows["gradient"]
    weight, generator = (weights.robust > 0) / weights.variance(arrivals), np.random.default_rng(settings.seed)
    freedom = 1 - weight * np.einsum("ni,nij,nj->n", gradient, placement.conditional[event], gradient)
    pool = (placement.residual * np.sqrt(STUDENT_INFLATION * weight / freedom.clip(min=0.3)))[weight > 0]
    draws = generator.choice(pool, (len(event), settings.uncertainty.bootstrap))
    pulls = arrivals.weighted_sums(gradient * np.sqrt(weight)[:, None], draws)
    # Where the prior, not the readings, limits an error, that part is kept.
    change = pulls @ pulls.transpose(0, 2, 1) / draws.shape[1] - block_normals(event, gradient, weight, len(pulls))
    return placement._replace(own=placement.own + placement.own @ change @ placement.own)


def _guesses(start: Array, taught: Array, lesson: Lesson, deepest_km: float) -> Array:
    """Where the events would lie if each moved as its neighbours in the backbone have."""
    if lesson.placement is None:
        return start
    ranks = list(range(1, min(_NEIGHBOURS, len(taught)) + 1))
    nearest = scipy.spatial.KDTree(cartesian_km(start[taught])).query(cartesian_km(start), ranks)[1]
    guesses = stepped(start, np.median(offsets_between(start[taught], lesson.placement.hypocentres)[nearest], axis=1))
    guesses[:, DOWN] = guesses[:, DOWN].clip(np.minimum(start[:, DOWN], 0), deepest_km)
    return guesses


def solve_jointly(
    region: Cluster, model: EarthModel, settings: Settings, lesson: Lesson | None = None
) -> JointSolution:
    """`lesson` is that of this region, if it has been taught already."""
    lesson = lesson or teach(region, model, settings)[0]
    readings, count, learned = region.readings(settings), len(region.origins), lesson.learned
    problem, start = (
        Problem(model, options_of(settings), no_corrections()),
        hypocentres_of(region.origins, readings.epochs),
    )
    name_phases(problem, readings, start)
    taught, held_km = readings.event_ids.get_indexer(lesson.event_ids), region.held_depths_km(settings)
    guesses = _guesses(start, taught, lesson, model.max_depth_km)
    depths = pd.Series(guesses[:, DOWN]).groupby(region.cluster_numbers())
    priors_km = np.where(depths.transform("size") > 1, depths.transform("median"), region.depth_priors_km())

    assert learned.terms
    parts, placed, station_km = [], np.zeros(count, bool), np.zeros(count)
    readings_of_term = np.append(np.diff(learned.terms.offsets), 0)
    for events in ([taught] if len(taught) else []) + batches(readings, np.setdiff1d(np.arange(count), taught)):
        arrivals = Arrivals.of(readings, events)
        if lesson.placement and events is taught:
            placement = lesson.placement
            Forward(problem, learned.field).evaluate(arrivals.rows, arrivals.offsets, np.array(placement.hypocentres))
        else:
            placement = place(
                arrivals,
                guesses[events],
                priors_km[events],
                learned,
                readings.sites,
                problem,
                settings,
                held_km[events],
            )
        if settings.uncertainty.bootstrap:
            placement = _resampled(arrivals, placement, settings)
        _record(readings, arrivals, placement)
        parts.append((events, placement))
        shared = readings_of_term[learned.terms.lookup(arrivals, readings.sites)] > (events is taught)
        placed[events] = arrivals.sum_by_event(shared & (placement.weights.robust > 0)) >= MIN_READINGS
        station_km[events] = arrivals.median_by_event(arrivals.rows["distance_km"])
    if len(taught) and placed.sum() < 2:
        raise ClusterFailure(f"no two events have {MIN_READINGS} readings in common")
    about = learned.bias, learned, lesson.calibration, lesson.convergence, lesson.warnings
    return JointSolution.of(region, readings, parts, placed, station_km, *about)


def term_table(solution: JointSolution, result: Relocation) -> pd.DataFrame:
    """`schemas.STATION_TERMS`: the mean correction of each cluster's readings, by station and phase."""
    readings, origins = solution.readings, result.locations.origins
    event, rows = readings.row_event, readings.rows
    used = np.flatnonzero((rows["status"] == USED) & (solution.placed & origins.cluster_id.notna().to_numpy())[event])
    cluster, names = pd.factorize(origins.cluster_id)
    keys = (cluster[event[used]] * len(readings.sites) + rows["station"][used]) * len(PHASES) + rows["phase"][used]
    _, first, term, count = np.unique(keys, True, True, True)
    first, precision = used[first], rows["precision"][used]
    correction = np.bincount(term, total := rows["correction"][used]) / count
    # A constant leaves how the correction varies within the cluster to the scatter.
    noise = STUDENT_INFLATION * (rows["reading_error"] * rows["trust"])[used].astype(float) ** 2
    scatter = np.sqrt(np.bincount(term, noise + (total - correction[term]) ** 2) / count)
    latitude, longitude = geodesy.coordinates(station_vectors(rows[first]))
    table = pd.DataFrame(
        {
            "cluster_id": names[cluster[event[first]]],
            "station": readings.sites[rows["station"][first]],
            "phase": np.array(PHASES)[rows["phase"][first]],
            "correction_s": correction,
            "error_s": np.bincount(term, precision) ** -0.5,
            "count": count,
            "scatter_s": scatter,
            "station_latitude": latitude,
            "station_longitude": longitude,
        }
    )
    # The covariance of the cluster's position goes with the terms to whoever uses them.
    sources = [
        {"cluster_id": name}
        | {f"source_{column}": value for column, value in extent_of(members).items()}
        | {column: result.covariances[str(name)][index] for column, index in COVARIANCE.items()}
        for name, members in origins[origins.status == LOCATED].groupby("cluster_id")
    ]
    return (
        table.merge(pd.DataFrame(sources)).sort_values(["cluster_id", "station"], kind="stable") if sources else table
    )


def relocate_jointly(
    region: Cluster, model: EarthModel, settings: Settings, lesson: Lesson | None = None
) -> Relocation:
    solution = solve_jointly(region, model, settings, lesson)
    result = conclude(solution, settings, UNPLACED)
    return replace(result, tables=result.tables | {"station_terms": term_table(solution, result)})


def in_earths(
    found: Locations,
    picks: pd.DataFrame,
    stations: pd.DataFrame,
    earths: list[Learned],
    model: EarthModel,
    settings: Settings,
) -> Locations:
    """Single locations, with each event that a learned Earth serves located again, by itself, in the nearest such."""
    origins = found.origins[found.origins.status == LOCATED]
    if origins.empty or not earths:
        return found
    positions, alone = positions_km(origins), settings.changed({"uncertainty.bootstrap": 0})
    remoteness = np.array([earth.remoteness(positions) for earth in earths])
    picks = with_verdicts(picks, found.arrivals).set_axis(found.arrivals.index)
    for number, earth in enumerate(earths):
        own = origins[(remoteness.argmin(axis=0) == number) & (remoteness[number] < 1)]
        if len(own):
            chosen = picks[picks.event_id.isin(own.event_id)]
            region = Cluster(own.reset_index(drop=True), chosen, stations)
            better = conclude(solve_jointly(region, model, alone, Lesson(earth)), settings, UNPLACED).locations
            new = better.origins.set_axis(own.index).assign(depth_prior_km=own.depth_prior_km, note=IN_EARTH)
            new = new[new.status == LOCATED]
            found = found.replaced(new, better.arrivals.set_axis(chosen.index)[chosen.event_id.isin(new.event_id)])
    return found
