"""Errors for the events whose linear ellipse means nothing.

Three or four readings that no epicentre fits exactly are fitted best on a fold, where two exact solutions would merge.
There no time changes to first order along one direction, so the linear ellipse has whatever length the last step
happened to leave it, although the misfit rises within a few tens of km.
"""

from __future__ import annotations

import numpy as np

from relocate import geodesy
from relocate.compiled import Array
from relocate.locate.errors.ellipse import ellipse_columns
from relocate.locate.event import linearise
from relocate.locate.hypocentres import angles_of, vectors_of
from relocate.locate.problem import DOWN, ORIGIN, TIME, USED, Problem
from relocate.locate.readings import Readings
from relocate.locate.solvers.minimise import covariance_of_cloud, weighted_cloud

#: The density is first sampled this far out, as a share of the distance to the farthest station.
_FIRST_REACH = 0.5


def reach_past_their_stations(readings: Readings, solutions: Array) -> Array:
    """Whether each event's linear ellipse is longer than the distance to its farthest station."""
    used = readings.rows["status"] == USED
    farthest_km = np.zeros(len(solutions))
    np.fmax.at(farthest_km, readings.row_event[used], readings.rows["distance_km"][used])
    return ellipse_columns(solutions["covariance"])["smaj_km"] > farthest_km


def bound_by_misfit(problem: Problem, rows: Array, solution: Array) -> None:
    """Take the ellipse of an `event.SOLUTION` from the misfit at its depth.

    The readings count as independent here, each with its whole error. The smaller of the two ellipses stands.
    """
    used = rows["status"] == USED
    hypocentre = solution["hypocentre"]
    linear = solution["covariance"]
    farthest_km = rows["distance_km"][used].max()
    variances = solution["variance_factor"] * (rows["reading_error"] ** 2.0 + rows["model_error"] ** 2.0)[used]
    precision = rows["robust"][used] / variances
    timing = precision * (rows["kind"][used] == TIME)

    def misfits_and_delays(offsets_km: Array) -> tuple[Array, Array]:
        nodes = np.tile(hypocentre, (len(offsets_km), 1))
        copies: Array = np.tile(rows.view(np.uint8), len(nodes)).view(rows.dtype)  # bytes copy faster than records
        nodes[:, :2] = angles_of(geodesy.unproject(vectors_of(hypocentre), offsets_km))
        linearise(problem, copies, np.arange(len(nodes) + 1) * len(rows), nodes, False)
        residuals = copies["residual"].reshape(len(nodes), -1)[:, used]
        later_s = residuals @ timing / timing.sum()
        misfits = (residuals - np.outer(later_s, timing > 0)) ** 2 @ precision
        return np.where(np.hypot(*offsets_km.T) < np.pi * geodesy.RADIUS_KM, misfits, np.inf), later_s

    points, weights = weighted_cloud(lambda at: misfits_and_delays(at)[0], _FIRST_REACH * farthest_km * np.eye(2))
    covariance = covariance_of_cloud(np.column_stack([points, 0 * weights, misfits_and_delays(points)[1]]), weights)
    covariance[DOWN, DOWN] = linear[DOWN, DOWN]
    covariance[ORIGIN, ORIGIN] += 1 / timing.sum()
    if ellipse_columns(covariance)["smaj_km"] < ellipse_columns(linear)["smaj_km"]:
        solution["covariance"] = covariance
