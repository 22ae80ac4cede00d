"""Joint hypocentre determination (NMSOP 5.2) of a region: all its hypocentres, and the terms of its stations.

The region's backbone, a well-spread choice of well-recorded events, is inverted exactly (`inversion`). Any other events
are then located with what it has learned (`placement`), so the cost grows in step with the picks.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import pandas as pd
from scipy.spatial import KDTree

from relocate import geodesy
from relocate.catalog import flags
from relocate.catalog.phases import PHASES
from relocate.catalog.schemas import COVARIANCE
from relocate.config import Settings
from relocate.geodesy import Array
from relocate.locate.guesses import station_vectors
from relocate.locate.problem import DOWN, OUTLIER, USED, Problem, no_corrections, options_of
from relocate.locate.readings import Readings
from relocate.locate.results import LOCATED, hypocentres_of
from relocate.relative import inversion
from relocate.relative.arrivals import Arrivals, batches, name_phases
from relocate.relative.calibration import Ties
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
from relocate.relative.linear import STUDENT_INFLATION, block_normals
from relocate.relative.placement import Placement, place
from relocate.relative.position import ReportedPosition
from relocate.relative.solution import JointSolution, conclude
from relocate.relative.terms import Terms
from relocate.traveltime.model import EarthModel

#: The most pairs of readings, each pair at one station-phase, that a backbone may have. Time and memory go with these.
_MOST_PAIRS = 4_000_000
_NEIGHBOURS = 8
UNPLACED = f"fewer than {MIN_READINGS} readings shared with the cluster"


def choose_backbone(origins: pd.DataFrame, everything: Arrivals, positions_km: Array, tied: Array, most: int) -> Array:
    """The positions of the events to invert. Each next one is well recorded, and far from those chosen before it."""
    worth = np.diff(everything.offsets) * np.where(flags.has_flag(origins["flags"], flags.POOR_FIT), 0.01, 1)
    worth = worth / np.hypot(1, (origins.smaj_km / (3 * origins.smaj_km.median())).fillna(1).to_numpy())
    term, distance = np.unique(everything.key, return_inverse=True)[1], np.full(len(origins), 1e5)
    readings, pairs = np.zeros(len(term), int), 0
    chosen: list[int] = []
    while len(chosen) < max(most, len(tied)) and (pairs < _MOST_PAIRS or len(chosen) < len(tied)) and worth.max() > 0:
        event = int(tied[len(chosen)] if len(chosen) < len(tied) else np.argmax(worth * np.sqrt(distance + 1e-3)))
        own = term[everything.offsets[event] : everything.offsets[event + 1]]
        pairs, worth[event] = pairs + (2 * readings[own] + 1).sum(), 0
        readings[own] += 1
        distance = np.minimum(distance, np.linalg.norm(positions_km - positions_km[event], axis=1))
        chosen.append(event)
    return np.sort(np.array(chosen, int))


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


def solve_jointly(region: Cluster, model: EarthModel, settings: Settings) -> JointSolution:
    readings, origins = region.readings(settings), region.origins
    problem, count = Problem(model, options_of(settings), no_corrections()), len(origins)
    start = hypocentres_of(origins, readings.epochs)
    name_phases(problem, readings, start)
    ties, cluster = Ties.of(region.known, readings), region.cluster_numbers()
    everything = Arrivals.of(readings, np.arange(count))
    station_km = everything.median_by_event(everything.rows["distance_km"])
    ties = ties.among(np.diff(everything.offsets) >= MIN_READINGS)
    chosen = choose_backbone(origins, everything, cartesian_km(start), ties.events, settings.jhd.max_events)
    del everything
    held_km = region.held_depths_km(settings)
    chosen = chosen[np.isnan(held_km[chosen])]  # an event whose depth is held is placed afterwards
    if len(chosen) < 2:
        raise ClusterFailure("no two events have usable readings")

    arrivals, priors_km = Arrivals.of(readings, chosen), origins.depth_prior_km.fillna(origins.depth_km).to_numpy()
    reported = ReportedPosition.of(region.reported_origins().iloc[chosen], readings.epochs[chosen], settings)
    backbone = inversion.Backbone(
        problem, settings, arrivals, Terms.of(arrivals, problem.options), pd.factorize(cluster[chosen])[0],
        priors_km[chosen], replace(ties, events=np.searchsorted(chosen, ties.events)),
        reported if np.isnan(ties.hypocentres[:, DOWN]).all() else None,
    )  # fmt: skip
    state = inversion.converge(backbone, inversion.first_state(backbone, start[chosen]), settings.jhd.max_iterations)
    inverted = inversion.conclude(backbone, state, readings.sites)

    # The others start by moving as their neighbours in the backbone have.
    others = np.setdiff1d(np.arange(count), chosen)
    nearest = KDTree(cartesian_km(start[chosen])).query(
        cartesian_km(start), list(range(1, min(_NEIGHBOURS, len(chosen)) + 1))
    )[1]
    guesses = stepped(start, np.median(offsets_between(start[chosen], state.hypocentres)[nearest], axis=1))
    guesses[:, DOWN] = guesses[:, DOWN].clip(np.minimum(start[:, DOWN], 0), model.max_depth_km)
    depths = pd.Series(guesses[:, DOWN]).groupby(cluster)
    priors_km = np.where(depths.transform("size") > 1, depths.transform("median"), priors_km)
    parts = []
    for events in (chosen, *batches(readings, others)):
        placement = inverted.placement
        if events is not chosen:
            arrivals = Arrivals.of(readings, events)
            placement = place(
                arrivals, guesses[events], priors_km[events], inverted.terms, readings.sites, problem, settings,
                held_km[events],
            )  # fmt: skip
        if settings.uncertainty.bootstrap:
            placement = _resampled(arrivals, placement, settings)
        _record(readings, arrivals, placement)
        parts.append((events, placement))

    rows = readings.rows
    used = np.flatnonzero(rows["status"] == USED)
    _, place_of, shared = np.unique(rows["station"][used] * len(PHASES) + rows["phase"][used], False, True, True)
    placed = np.bincount(readings.row_event[used], shared[place_of] > 1, count) >= MIN_READINGS
    if placed.sum() < 2:
        raise ClusterFailure(f"no two events have {MIN_READINGS} readings in common")
    unfinished = [] if state.converged else [f"still moving after {len(state.history)} iterations"]
    return JointSolution.of(
        region, readings, parts, placed, station_km, backbone.terms.bias, inverted.terms,
        inverted.verdict.table(readings.event_ids[ties.events], ties), pd.DataFrame(state.history),
        inverted.warnings + unfinished,
    )  # fmt: skip


def term_table(solution: JointSolution, result: Relocation) -> pd.DataFrame:
    """`schemas.STATION_TERMS`: the mean correction of each cluster's readings, by station and phase."""
    readings, origins = solution.readings, result.locations.origins
    event, rows = readings.row_event, readings.rows
    used = np.flatnonzero((rows["status"] == USED) & (solution.placed & origins.cluster_id.notna().to_numpy())[event])
    cluster, names = pd.factorize(origins.cluster_id)
    keys = (cluster[event[used]] * len(readings.sites) + rows["station"][used]) * len(PHASES) + rows["phase"][used]
    _, first, term, count = np.unique(keys, True, True, True)
    first, precision = used[first], rows["precision"][used]
    correction = np.bincount(term, rows["correction"][used]) / count
    # A constant leaves how the correction varies within the cluster to the scatter.
    noise = STUDENT_INFLATION * (rows["reading_error"] * rows["trust"])[used].astype(float) ** 2
    scatter = np.sqrt(np.bincount(term, noise + (rows["correction"][used] - correction[term]) ** 2) / count)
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


def relocate_jointly(region: Cluster, model: EarthModel, settings: Settings) -> Relocation:
    solution = solve_jointly(region, model, settings)
    result = conclude(solution, settings, UNPLACED)
    return replace(result, tables=result.tables | {"station_terms": term_table(solution, result)})
