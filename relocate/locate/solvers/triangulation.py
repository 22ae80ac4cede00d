"""Jih's azimuthal triangulations, for a wrong model and poor coverage.

A wrong velocity model mistakes an event's distance from a group of stations on one side of it, but hardly its
direction. Both methods therefore keep only directions, as lines, and cross them.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from relocate import geodesy
from relocate.catalog.phases import DIRECT_P, INDEX
from relocate.compiled import Array
from relocate.locate.event import linearise
from relocate.locate.guesses import cross_azimuths, station_vectors
from relocate.locate.hypocentres import angles_of, vectors_of
from relocate.locate.problem import ORIGIN, OUTLIER, PRIOR_DATA, TIME, USED, Problem
from relocate.locate.results import LOCATED
from relocate.locate.solvers.subnetworks import (
    FLOOR_DEG,
    LOCAL_SHARE,
    bearing,
    has_enough_stations,
    subnetworks,
)

#: A triple's outer readings are at most this many places from its middle one, in order of time.
_NEIGHBOURS = 3
_MOST_TRIPLES = 300
#: The error of the middle time against the one interpolated from the others, in errors of one time.
_TRIPLE_ERROR = 1.3
#: Lines that miss the crossing by far are weighted down, in this many rounds.
_REWEIGHTINGS = 4
#: Stations this near are two codes for one place.
_SAME_PLACE_KM = 1e-6
#: The lines are drawn and crossed again from each crossing, this often at most, until it moves by less than this
#: share of its least error.
_STEPS = 8
_SETTLED_SHARE = 0.02
#: The shortest base of a bisector, as a share of its distance from the event.
_SHORTEST_BASE = 0.05
#: An outlier within this share of its travel time may only have crossed another crust.
_OTHER_CRUST = 0.1


class Lines(NamedTuple):
    """Great circles that leave `points` (unit vectors) at `azimuths_deg`, toward the epicentre."""

    points: Array
    azimuths_deg: Array
    errors_deg: Array


def _heading(points: Array, target: Array) -> Array:
    east, north = np.moveaxis(geodesy.project(points, target), -1, 0)
    return np.degrees(np.arctan2(east, north)) % 360


def j0_lines(groups: list[Array], hypocentre: Array) -> Lines:
    """The major axis of each subnetwork's own ellipse, drawn from as far back as the subnetwork lies."""
    epicentre = vectors_of(hypocentre)
    lines = [bearing(own, hypocentre) for own in groups]
    nearest = np.reshape([line.offset_km * line.across for line in lines], (-1, 2))
    back = np.reshape([line.reach_km * line.outward for line in lines], (-1, 2))
    points = geodesy.unproject(epicentre, nearest - back)
    errors_deg = np.degrees([line.error_km / line.reach_km for line in lines])
    return Lines(points, _heading(points, geodesy.unproject(epicentre, nearest)), errors_deg)


def yzx_lines(groups: list[Array], hypocentre: Array) -> Lines:
    """The induced perpendicular bisectors of each subnetwork's P readings."""
    parts = [_bisectors(own, vectors_of(hypocentre)) for own in groups]
    return Lines(*map(np.concatenate, zip(Lines(np.zeros((0, 3)), np.zeros(0), np.zeros(0)), *parts, strict=True)))


def _triples(rows: Array) -> Array:
    """The early, middle and late position of the triples that lie on one branch, among rows in order of time."""
    middle, before, after = np.mgrid[: len(rows), 1 : _NEIGHBOURS + 1, 1 : _NEIGHBOURS + 1].reshape(3, -1)
    triples = np.column_stack([middle - before, middle, middle + after])
    triples = triples[(triples[:, 0] >= 0) & (triples[:, 2] < len(rows))][:_MOST_TRIPLES]
    branch = np.minimum(rows["phase"], INDEX["Pn"])  # P continues Pn
    alike = (np.ptp(branch[triples], axis=1) == 0) & (np.ptp(rows["observed"][triples], axis=1) > 0)
    return triples[alike & (rows["dx"][triples[:, 1]] > 0)].T


def _bisectors(rows: Array, epicentre: Array) -> Lines:
    """Between the earliest and the latest of three stations lies a point that the wave reaches with the middle one.
    The epicentre is as far from that point as from the middle station."""
    rows = rows[np.argsort(rows["observed"], kind="stable")]
    early, middle, late = _triples(rows)
    stations = station_vectors(rows)
    times = rows["observed"]
    predicted = rows["observed"] - rows["residual"]
    stations_km = geodesy.project(epicentre, stations)
    # The model gives only the shape of the travel-time curve: its offset and its scale drop out.
    share = (times[middle] - times[early]) / (times[late] - times[early])
    later_s = predicted[early] + share * (predicted[late] - predicted[early]) - predicted[middle]
    radius_km = np.hypot(*stations_km[middle].T) + later_s / rows["dx"][middle]
    start = stations_km[early]
    chord = stations_km[late] - stations_km[early]
    square = (chord**2).sum(axis=1)
    slant = (start * chord).sum(axis=1)
    root = np.sqrt(np.maximum(slant**2 - square * ((start**2).sum(axis=1) - radius_km**2), 0))
    induced = geodesy.unproject(
        epicentre, start + ((root - slant) / np.maximum(square, _SAME_PLACE_KM**2))[:, None] * chord
    )
    base_km = geodesy.separation_km(induced, stations[middle])
    keep = (square > _SAME_PLACE_KM**2) & (base_km > np.maximum(_SHORTEST_BASE * radius_km, _SAME_PLACE_KM))

    own = rows[middle[keep]]
    feet = geodesy.normalised((induced + stations[middle])[keep])
    normal_deg = _heading(feet, induced[keep]) + 90
    normal_deg += 180 * (np.cos(np.radians(normal_deg - _heading(feet, epicentre))) < 0)
    blur_km = _TRIPLE_ERROR * np.hypot(own["reading_error"], LOCAL_SHARE * own["model_error"]) / own["dx"]
    # Triples share their stations: together they are worth no more than one line for each middle station.
    repeated = np.sqrt(len(own) / max(len(np.unique(middle[keep])), 1))
    errors_deg = repeated * np.hypot(np.degrees(blur_km / base_km[keep]), FLOOR_DEG)
    return Lines(feet, normal_deg % 360, errors_deg)


def groups_of(method: str, rows: Array, hypocentre: Array, named: Array | None) -> list[Array]:
    """The positions of each subnetwork's rows. `named` marks them by group and row; without it they are searched for.

    What one model for all stations took for outliers may only be another crust, so these count, short of blunders.
    """
    travel = rows["observed"] - rows["residual"] - hypocentre[3]
    plausible = (rows["status"] == OUTLIER) & (np.abs(rows["residual"]) < _OTHER_CRUST * travel) & ~rows["unnamed"]
    timed = (rows["kind"] == TIME) & ((rows["active"] & DIRECT_P != 0) | (method == "j0"))
    timed &= rows["gradient"][:, ORIGIN] != 0
    usable = np.flatnonzero(timed & ((rows["status"] == USED) | plausible))
    if named is None:
        return [usable[group] for group in subnetworks(rows[usable], hypocentre)]
    return [usable[marks[usable]] for marks in named if has_enough_stations(rows[usable[marks[usable]]])]


def azimuth_lines(method: str, rows: Array, hypocentre: Array, groups: list[Array]) -> Lines:
    """The lines of `j0` or `yzx`, from an event's rows as evaluated at a trial hypocentre."""
    return (j0_lines if method == "j0" else yzx_lines)([rows[group] for group in groups], hypocentre)


def cross_lines(lines: Lines, trial: Array) -> tuple[Array, Array] | None:
    """Where the lines cross, as a unit vector, and the covariance of that point east and north. None if they do not."""
    if len(lines.points) < 2:
        return None
    widths_km = np.radians(lines.errors_deg) * np.maximum(geodesy.separation_km(lines.points, trial), 1)
    weights = np.ones(len(widths_km))
    for _ in range(_REWEIGHTINGS):
        crossing = cross_azimuths(np.zeros(len(weights), int), *lines[:2], 1, weights / widths_km**2)[0]
        if not np.isfinite(crossing).all():
            return None
        misses = ((_heading(lines.points, crossing) - lines.azimuths_deg + 180) % 360 - 180) / lines.errors_deg
        weights = np.minimum(5 / (4 + misses**2 / max(np.median(misses**2), 1)), 1)  # Student's, for four degrees
    back = geodesy.project(crossing, lines.points)
    normals = np.column_stack([back[:, 1], -back[:, 0]]) / (np.hypot(*back.T) * widths_km)[:, None]
    scale = (PRIOR_DATA + weights @ misses**2) / (PRIOR_DATA + len(misses) - 2)
    return crossing, scale * np.linalg.inv((normals.T * weights) @ normals + 1e-9 * np.eye(2))


def triangulate(method: str, problem: Problem, rows: Array, solution: Array, named: Array | None) -> str:
    """Replace the epicentre of one `event.SOLUTION`, and its errors. The depth stays, and the time follows.

    Returns the event's status. Lines that are all but parallel may meet anywhere, even at the antipode, so a crossing
    counts only if it is nearer to Geiger's epicentre than the farthest station is.
    """
    hypocentre = solution["hypocentre"]
    covariance = solution["covariance"]
    offsets = np.array([0, len(rows)])
    crossed = None
    groups = groups_of(method, rows, hypocentre, named)
    if len(groups) < 2:
        return f"{method} needs two groups of three stations in different directions"
    astray = f"the lines of {method} do not cross near the stations"
    first = vectors_of(hypocentre)
    farthest_km = rows["distance_km"][np.concatenate(groups)].max()
    for _ in range(_STEPS):
        crossed = cross_lines(azimuth_lines(method, rows, hypocentre, groups), vectors_of(hypocentre))
        if crossed is None or geodesy.separation_km(first, crossed[0]) > farthest_km:
            return astray
        moved_km = geodesy.separation_km(vectors_of(hypocentre), crossed[0])
        hypocentre[:2] = angles_of(crossed[0])
        linearise(problem, rows, offsets, hypocentre[None].copy(), False)
        timed = rows["kind"] == TIME
        later = np.median(rows["residual"][timed & (rows["status"] == USED)])
        hypocentre[ORIGIN] += later
        rows["residual"][timed] -= later
        if moved_km**2 < _SETTLED_SHARE**2 * np.linalg.eigvalsh(crossed[1])[0]:
            break
    if crossed is None or moved_km**2 > np.trace(crossed[1]):  # still wandering, by more than its error
        return astray
    covariance[:2, 2:] = covariance[2:, :2] = 0
    covariance[:2, :2] = crossed[1]
    # What bends one bisector of a subnetwork bends them all, and their scatter cannot show it. The lines of J0 do.
    if method == "yzx" and (shared := cross_lines(azimuth_lines("j0", rows, hypocentre, groups), crossed[0])):
        covariance[:2, :2] += shared[1]
    solution["resolution"][:] = np.nan
    solution["rival"][:] = 0.0
    return LOCATED
