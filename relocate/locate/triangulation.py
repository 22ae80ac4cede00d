"""Jih's azimuthal triangulations, for a wrong model and poor coverage.

A wrong velocity model mistakes an event's distance from a group of stations on one side of it, but hardly its
direction. Both methods therefore keep only directions, as lines, and cross them.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from relocate import geodesy
from relocate.catalog.phases import DIRECT_P
from relocate.compiled import Array
from relocate.locate.event import linearise
from relocate.locate.guesses import cross_azimuths, station_vectors
from relocate.locate.problem import ORIGIN, OUTLIER, TIME, USED, Problem
from relocate.locate.results import angles_of, vectors_of
from relocate.locate.subnetworks import FLOOR_DEG, LOCAL_SHARE, PRIOR_DATA, bearing, has_enough_stations, subnetworks

_MOST_TRIPLES = 300
#: A subnetwork is located in this many steps, each of at most this share of its distance.
_STEPS, _LONGEST_SHARE = 6, 0.3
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


def j0_lines(problem: Problem, groups: list[Array], hypocentre: Array) -> Lines:
    """Locate the event with each subnetwork alone, and keep the direction from the subnetwork to its solution."""
    lines = []
    for own in groups:
        source = hypocentre[None].copy()
        for _ in range(_STEPS):
            linearise(problem, own, np.array([0, len(own)]), source, False)
            line = bearing(own, source[0])
            move_km = line.move_km / max(np.hypot(*line.move_km) / (_LONGEST_SHARE * line.reach_km), 1)
            source[0, :2] = angles_of(geodesy.unproject(vectors_of(source[0]), move_km))
        lines.append((line.hub, _heading(line.hub, vectors_of(source[0])), line.error_deg))
    return _stacked(lines)


def yzx_lines(groups: list[Array], hypocentre: Array) -> Lines:
    """Induced perpendicular bisectors. Between the earliest and the latest of three stations lies a point that the
    wave reaches with the middle one; the epicentre is as far from that point as from the middle station."""
    epicentre, lines = vectors_of(hypocentre), []
    for group in groups:
        own = group[group["active"] & DIRECT_P != 0]
        own = own[np.argsort(own["observed"], kind="stable")]
        stations, times = station_vectors(own), own["observed"]
        triples = [(i - a, i, i + b) for a in (1, 2, 3) for b in (1, 2, 3) for i in range(a, len(own) - b)]
        for early, middle, late in triples[:_MOST_TRIPLES]:
            if times[late] <= times[early] or len(set(own["phase"][[early, middle, late]])) > 1:
                continue
            # The interpolation is in distance from the trial epicentre, which allows for the wavefront's curvature.
            share = (times[middle] - times[early]) / (times[late] - times[early])
            ends = geodesy.project(epicentre, stations[[early, late]])
            radius = np.hypot(*ends.T) @ [1 - share, share]
            chord = ends[1] - ends[0]
            if not chord @ chord > 1e-12:  # two codes for one place
                continue
            along = np.roots([chord @ chord, 2 * ends[0] @ chord, ends[0] @ ends[0] - radius**2]).real.max()
            induced = geodesy.unproject(epicentre, ends[0] + along * chord)
            base = float(geodesy.separation_km(induced, stations[middle]))
            if base > _SHORTEST_BASE * radius and own["dx"][middle] > 0:
                foot = geodesy.centre(np.stack([induced, stations[middle]]))
                normal = _heading(foot, induced) + 90
                normal += 180 * (np.cos(np.radians(normal - _heading(foot, epicentre))) < 0)
                blur = (
                    np.hypot(own["reading_error"][middle], LOCAL_SHARE * own["model_error"][middle]) / own["dx"][middle]
                )
                # Triples share their stations: together they are worth no more than one line for each station.
                repeated = np.sqrt(max(min(len(triples), _MOST_TRIPLES) / max(len(own) - 2, 1), 1))
                lines.append((foot, normal % 360, repeated * np.hypot(np.degrees(1.3 * blur / base), FLOOR_DEG)))
    return _stacked(lines)


def _stacked(lines: list[tuple[Array, Array, float]]) -> Lines:
    return (
        Lines(*map(np.array, zip(*lines, strict=True))) if lines else Lines(np.zeros((0, 3)), np.zeros(0), np.zeros(0))
    )


def groups_of(rows: Array, hypocentre: Array, named: Array | None) -> list[Array]:
    """The positions of each subnetwork's rows. `named` marks them by group and row; without it they are searched for.

    What one model for all stations took for outliers may only be another crust, so these count, short of blunders.
    """
    travel = rows["observed"] - rows["residual"] - hypocentre[3]
    plausible = (rows["status"] == OUTLIER) & (np.abs(rows["residual"]) < _OTHER_CRUST * travel) & ~rows["unnamed"]
    usable = np.flatnonzero((rows["kind"] == TIME) & ((rows["status"] == USED) | plausible))
    if named is None:
        return [usable[group] for group in subnetworks(rows[usable], hypocentre)]
    return [usable[marks[usable]] for marks in named if has_enough_stations(rows[usable[marks[usable]]])]


def azimuth_lines(method: str, problem: Problem, rows: Array, hypocentre: Array, groups: list[Array]) -> Lines:
    """The lines of `j0` or `yzx`, from an event's rows as evaluated at a trial hypocentre."""
    own = [rows[group] for group in groups]
    return j0_lines(problem, own, hypocentre) if method == "j0" else yzx_lines(own, hypocentre)


def cross_lines(lines: Lines, trial: Array) -> tuple[Array, Array] | None:
    """Where the lines cross, as a unit vector, and the covariance of that point east and north. None if they do not."""
    if len(lines.points) < 2:
        return None
    widths_km = np.radians(lines.errors_deg) * np.maximum(geodesy.separation_km(lines.points, trial), 1)
    crossing = cross_azimuths(np.zeros(len(widths_km), int), lines.points, lines.azimuths_deg, 1, widths_km**-2)[0]
    if not np.isfinite(crossing).all():
        return None
    back = geodesy.project(crossing, lines.points)
    normals = np.column_stack([back[:, 1], -back[:, 0]]) / (np.hypot(*back.T) * widths_km)[:, None]
    misses = ((_heading(lines.points, crossing) - lines.azimuths_deg + 180) % 360 - 180) / lines.errors_deg
    scale = (PRIOR_DATA + misses @ misses) / (PRIOR_DATA + len(misses) - 2)
    return crossing, scale * np.linalg.inv(normals.T @ normals + 1e-9 * np.eye(2))


def triangulate(method: str, problem: Problem, rows: Array, solution: Array, named: Array | None) -> bool:
    """Replace the epicentre of one `event.SOLUTION`, and its errors. The depth stays, and the time follows."""
    hypocentre, covariance, offsets = solution["hypocentre"], solution["covariance"], np.array([0, len(rows)])
    crossed, groups = None, groups_of(rows, hypocentre, named)
    if len(groups) < 2:
        return False
    for _ in range(3 if method == "yzx" else 1):
        crossed = cross_lines(azimuth_lines(method, problem, rows, hypocentre, groups), vectors_of(hypocentre))
        if crossed is None:
            return False
        hypocentre[:2] = angles_of(crossed[0])
        linearise(problem, rows, offsets, hypocentre[None].copy(), False)
        timed = rows["kind"] == TIME
        later = np.median(rows["residual"][timed & (rows["status"] == USED)])
        hypocentre[ORIGIN] += later
        rows["residual"][timed] -= later
    assert crossed is not None
    covariance[:2, 2:] = covariance[2:, :2] = 0
    covariance[:2, :2] = crossed[1]
    solution["resolution"][:], solution["rival"][:] = np.nan, 0.0
    return True
