"""Joint hypocentre determination (NMSOP 5.2) of a region: all its hypocentres, and the terms of its stations.

The events are inverted together with their Earth (`joint`). In a region that is too large for that, the others are
then located in the result.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import pandas as pd

from relocate import geodesy
from relocate.catalog.phases import PHASES
from relocate.catalog.schemas import COVARIANCE
from relocate.config import Settings
from relocate.geodesy import Array
from relocate.locate.event import linearise
from relocate.locate.guesses import station_vectors
from relocate.locate.hypocentres import extent_of, moved_alike
from relocate.locate.problem import DOWN, MIN_READINGS, OUTLIER, USED
from relocate.locate.readings import Readings
from relocate.locate.results import LOCATED
from relocate.locate.sums import block_normals
from relocate.relative.arrivals import Arrivals, batches
from relocate.relative.cluster import Cluster, ClusterFailure, Relocation
from relocate.relative.joint.inversion import Inversion, invert
from relocate.relative.joint.neighbours import among_neighbours
from relocate.relative.joint.placement import Placement, place
from relocate.relative.joint.priors import DepthPrior
from relocate.relative.joint.setup import Setup
from relocate.relative.solution import JointSolution, conclude
from relocate.robust import STUDENT_INFLATION
from relocate.traveltime.model import EarthModel

UNPLACED = f"fewer than {MIN_READINGS} readings shared with the cluster"


def _precision(placement: Placement) -> Array:
    """By row: that of the normal noise which carries as much information."""
    return np.asarray(placement.robust / (STUDENT_INFLATION * placement.scale_s**2))


def _record(readings: Readings, arrivals: Arrivals, placement: Placement) -> None:
    """Leave the outcome in the readings' own rows. Those of `arrivals` come evaluated at the placement."""
    rows = arrivals.rows
    rows["correction"] = placement.correction_s
    rows["residual"] = placement.residual
    rows["gradient"] = placement.gradient
    rows["robust"] = np.minimum(placement.robust, 1)
    rows["status"] = np.where(placement.robust > 0, USED, OUTLIER)
    # A bad event's large residuals must not look ordinary beside errors that they have themselves enlarged.
    rows["reading_error"] = np.minimum(placement.scale_s, placement.usual_scale_s)
    rows["model_error"] = 0
    rows["precision"] = _precision(placement)
    readings.rows[arrivals.source] = rows


def _resampled(arrivals: Arrivals, placement: Placement, count: int, seed: int) -> Placement:
    """With each event's own covariance from the scatter of its solutions to resampled residuals."""
    event = arrivals.event
    gradient = placement.gradient
    weight = _precision(placement)
    generator = np.random.default_rng(seed)
    freedom = 1 - weight * np.einsum("ni,nij,nj->n", gradient, placement.conditional[event], gradient)
    pool = (placement.residual * np.sqrt(STUDENT_INFLATION * weight / freedom.clip(min=0.3)))[weight > 0]
    draws = generator.choice(pool, (len(event), count))
    pulls = arrivals.weighted_sums(gradient * np.sqrt(weight)[:, None], draws)
    # Where the prior, not the readings, limits an error, that part is kept.
    change = pulls @ pulls.transpose(0, 2, 1) / draws.shape[1] - block_normals(event, gradient, weight, len(pulls))
    return replace(placement, own=placement.own + placement.own @ change @ placement.own)


def solve_jointly(
    region: Cluster, model: EarthModel, settings: Settings, inversion: Inversion | None = None
) -> JointSolution:
    """`inversion` is that of this region, if it has been made already."""
    inversion = inversion or invert(region, model, settings)
    setup = Setup.of(region, model, settings)
    readings = setup.readings
    count = len(region.origins)
    earth = inversion.earth
    inverted = readings.event_ids.get_indexer(inversion.event_ids)
    held_km = region.held_depths_km(settings.depth)
    others = np.setdiff1d(np.arange(count), inverted)
    guesses = setup.start
    if inversion.placement and len(others):
        guesses = moved_alike(guesses, guesses[inverted], inversion.placement.hypocentres)
    depths = DepthPrior.of(region.origins.assign(depth_km=guesses[:, DOWN]), region.cluster_numbers(), settings.depth)
    free = np.isnan(held_km) & ~readings.event_ids.isin(inversion.calibration.event_id)

    def locate(arrivals: Arrivals, starts: Array, priors: DepthPrior, trust_depths: bool) -> Placement:
        own = arrivals.events
        return place(arrivals, readings.sites, starts, priors, held_km[own], earth, setup.problem, trust_depths)

    assert earth.terms
    parts = []
    placed = np.zeros(count, bool)
    groups = [events for events in (inverted, *batches(readings, others)) if len(events)]
    for events in groups:
        arrivals = Arrivals.of(readings, events)
        if inversion.placement and events is inverted:
            placement = inversion.placement
            linearise(setup.problem, arrivals.rows, arrivals.offsets, np.array(placement.hypocentres), False)
        else:
            placement = locate(arrivals, guesses[events], depths.among(events), False)
        placement = among_neighbours(arrivals, placement, free[events], depths.among(events), earth.terms, locate)
        if settings.uncertainty.bootstrap:
            placement = _resampled(arrivals, placement, settings.uncertainty.bootstrap, settings.seed)
        _record(readings, arrivals, placement)
        parts.append(placement.by_event())
        n_readings = np.append(earth.terms.n_readings, 0)[earth.terms.layout.lookup(arrivals, readings.sites)]
        shared = n_readings > (1 if events is inverted else 0)
        placed[events] = arrivals.sum_by_event(shared & (placement.robust > 0)) >= MIN_READINGS
    if len(inverted) and placed.sum() < 2:
        raise ClusterFailure(f"no two events have {MIN_READINGS} readings in common")
    order = np.argsort(np.concatenate(groups))
    return JointSolution(
        region=region,
        readings=readings,
        **{name: np.concatenate([part[name] for part in parts])[order] for name in parts[0]},
        placed=placed,
        earth=earth,
        calibration=inversion.calibration,
        convergence=inversion.convergence,
        warnings=inversion.warnings,
    )


def _mean_corrections(solution: JointSolution) -> pd.DataFrame:
    """The mean correction of each cluster's readings, by station and phase."""
    readings = solution.readings
    origins = solution.region.origins
    event = readings.row_event
    rows = readings.rows
    used = np.flatnonzero((rows["status"] == USED) & (solution.placed & origins.cluster_id.notna().to_numpy())[event])
    cluster, names = pd.factorize(origins.cluster_id)
    keys = (cluster[event[used]] * len(readings.sites) + rows["station"][used]) * len(PHASES) + rows["phase"][used]
    _, first, term, count = np.unique(keys, True, True, True)
    first = used[first]
    precision = rows["precision"][used]
    correction = np.bincount(term, total := rows["correction"][used]) / count
    # A constant leaves how the correction varies within the cluster to the scatter.
    noise = STUDENT_INFLATION * (rows["reading_error"] * rows["trust"])[used].astype(float) ** 2
    scatter = np.sqrt(np.bincount(term, noise + (total - correction[term]) ** 2) / count)
    latitude, longitude = geodesy.coordinates(station_vectors(rows[first]))
    return pd.DataFrame(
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


def _with_sources(table: pd.DataFrame, result: Relocation) -> pd.DataFrame:
    """`schemas.STATION_TERMS`: each cluster's position and its covariance go with the terms to whoever uses them."""
    origins = result.locations.origins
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
    region: Cluster, model: EarthModel, settings: Settings, inversion: Inversion | None = None
) -> Relocation:
    solution = solve_jointly(region, model, settings, inversion)
    corrections = _mean_corrections(solution)
    result = conclude(solution, settings, UNPLACED)
    return replace(result, tables=result.tables | {"station_terms": _with_sources(corrections, result)})
