"""The master event method (NMSOP 5.1): the master's residuals correct the other events' readings."""

from __future__ import annotations

import numpy as np
import pandas as pd

from relocate.config import Settings
from relocate.errors import RelocateError
from relocate.geodesy import Array
from relocate.locate import locator
from relocate.locate.errors.joint import JointErrors
from relocate.locate.errors.noise import MAX_MODES
from relocate.locate.event import linearise, weigh
from relocate.locate.hypocentres import hypocentres_of, offsets_between, stepped
from relocate.locate.problem import MIN_READINGS, USED, Corrections, Problem, no_corrections, options_of
from relocate.locate.readings import Readings
from relocate.locate.results import LOCATED
from relocate.relative.calibration import Ties
from relocate.relative.cluster import Cluster, ClusterFailure, Relocation, relative_columns
from relocate.traveltime.model import EarthModel

#: The method assumes that rays from the two events are parallel: stations should be this many separations away.
FAR_ENOUGH = 5
_TOO_NEAR = "too far from its master for the corrections to hold: prefer jhd"


def choose_master(origins: pd.DataFrame, ties: Ties, named: tuple[str, ...]) -> int:
    """The position of the named event; else of the best-recorded calibration event; else of the best-recorded."""
    chosen = np.flatnonzero(origins.event_id.isin(named))
    if len(chosen) > 1:
        raise RelocateError(f"--master: {' and '.join(origins.event_id.iloc[chosen])} are in the same cluster")
    if len(chosen):
        return int(chosen[0])
    # Many stations, all around: each event can use only those that it shares with the master.
    quality = (origins.n_stations * (1 - origins.secondary_gap_deg / 400)).to_numpy(float)
    if len(ties.events):
        return int(ties.events[np.argmax(quality[ties.events] / (1 + ties.gt_km))])
    return int(np.argmax(quality))


def relocate_by_master(cluster: Cluster, model: EarthModel, settings: Settings) -> Relocation:
    readings = cluster.readings(settings.data)
    origins = cluster.origins
    ties = Ties.of(cluster.known, readings)
    master = choose_master(origins, ties, settings.master)
    source = alone = hypocentres_of(origins, readings.epochs)[master]
    covariance = cluster.single_covariances()[master]
    if calibrated := master in ties.events:
        truth = ties.among(np.arange(len(origins)) == master)
        known = np.isfinite(truth.hypocentres[0]) & [True, True, settings.depth.fixed_km is None, True]
        source = np.where(known, truth.hypocentres[0], source)
        covariance = np.where(np.outer(~known, ~known), covariance, truth.covariance[0] * np.outer(known, known))

    corrections = _corrections(readings, master, source, Problem(model, options_of(settings), no_corrections()))
    solver = settings.model_copy(update={"solver": "geiger"})
    earlier = stepped(locator.certain_hypocentres(origins, readings), offsets_between(alone[None], source[None]))
    solved = locator.solve(readings, origins, model, solver, corrections, np.full(len(origins), source[2]), earlier)
    solutions = solved.solutions
    status = solved.status
    shared = np.bincount(readings.row_event, readings.rows["status"] == USED, len(origins))
    status[shared < MIN_READINGS] = f"fewer than {MIN_READINGS} readings shared with the master"
    if settings.depth.fixed_km is None:
        status[np.isfinite(cluster.held_depths_km(settings.depth))] = "an edit holds its depth"
    solutions["hypocentre"][master] = source
    solutions["covariance"][master] = 0
    status[master] = LOCATED
    relative = relative_columns(solutions["covariance"])
    errors = JointErrors.about(readings.event_ids, solutions["covariance"], covariance)
    solutions["covariance"] += covariance

    used = readings.rows["status"] == USED
    typical = pd.Series(readings.rows["distance_km"][used]).groupby(readings.row_event[used]).quantile(0.25)
    apart_km = np.linalg.norm(offsets_between(source, solutions["hypocentre"])[:, :3], axis=1)
    near = (typical.reindex(range(len(origins))).to_numpy() < FAR_ENOUGH * apart_km) & (status == LOCATED)
    is_master = np.arange(len(origins)) == master
    locations = locator.report(readings, solved, settings.depth, **relative, calibration=is_master & calibrated)
    locations.origins.loc[near, "note"] = _TOO_NEAR
    locations.origins.loc[is_master, "note"] = "master"
    locations.origins.loc[is_master, "depth_type"] = "fixed"
    summary = {"master_id": origins.event_id.iloc[master], "n_calibration": int(calibrated)}
    name = origins.cluster_id.iloc[master]
    return Relocation(locations, {name: covariance}, {name: summary}, errors=errors)


def _corrections(readings: Readings, master: int, source: Array, problem: Problem) -> Corrections:
    """The master's residuals, outliers aside. A corrected reading has its own picking error and the master's."""
    rows = readings.rows[readings.offsets[master] : readings.offsets[master + 1]].copy()
    linearise(problem, rows, np.array([0, len(rows)]), source[None].copy(), True)
    rows = rows[rows["status"] == USED]
    weigh(problem.options, rows, MAX_MODES)
    rows = rows[rows["status"] == USED]
    if len(rows) < MIN_READINGS:
        raise ClusterFailure(f"the master has fewer than {MIN_READINGS} usable readings")
    table = no_corrections(len(readings.sites)).table
    error = rows["reading_error"] * np.sqrt(1 + 1 / rows["robust"])
    table[rows["station"], rows["phase"]] = np.column_stack([rows["residual"], error])
    return Corrections(table, (float(source[0]), float(source[1]), float(source[2])), exclusive=True)
