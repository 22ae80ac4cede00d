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
from relocate.locate.problem import EAST, NORTH, ORIGIN, OUTLIER, TIME, USED, Problem
from relocate.locate.results import angles_of, vectors_of

_WIDEST_DEG, _FEWEST_STATIONS, _MOST_TRIPLES = 110.0, 3, 300
#: No line is taken to be truer than this.
_FLOOR_DEG = 0.5


class Lines(NamedTuple):
    """Great circles that leave `points` (unit vectors) at `azimuths_deg`, toward the epicentre."""

    points: Array
    azimuths_deg: Array
    errors_deg: Array


def subnetworks(rows: Array) -> list[Array]:
    """Positions of rows, in groups that each lie on one side of the event: the ring of azimuths is cut at its gaps."""
    azimuth = np.degrees(np.arctan2(rows["sin_azimuth"], rows["cos_azimuth"])) % 360
    order = np.argsort(azimuth, kind="stable")
    order = np.roll(order, -1 - int(np.argmax(np.diff(azimuth[order], append=azimuth[order[0]] + 360))))
    azimuth = (azimuth - azimuth[order[0]]) % 360
    waiting, groups = [order], []
    while waiting:
        group = waiting.pop()
        span = azimuth[group[-1]] - azimuth[group[0]]
        if span <= _WIDEST_DEG and (len(group) < len(order) or span == 0):
            groups.append(group)
        else:
            # The widest gap, with a preference for the middle so that an even ring is not shaved station by station.
            middle = np.minimum(np.arange(1, len(group)), np.arange(len(group) - 1, 0, -1))
            waiting += np.split(group, [1 + int(np.argmax(np.diff(azimuth[group]) * middle))])
    return [group for group in groups if len(np.unique(rows["station"][group])) >= _FEWEST_STATIONS]


def _heading(points: Array, target: Array) -> Array:
    east, north = np.moveaxis(geodesy.project(points, target), -1, 0)
    return np.degrees(np.arctan2(east, north)) % 360


def j0_lines(problem: Problem, rows: Array, hypocentre: Array) -> Lines:
    """Locate the event with each subnetwork alone, and keep the direction from the subnetwork to its solution.

    Each subnetwork has its own origin time and its own scale of speeds, which is all that its crust may differ in.
    """
    lines = []
    for group in subnetworks(rows):
        own, source = rows[group], hypocentre[None].copy()
        hub = geodesy.centre(station_vectors(own))
        for _ in range(6):
            linearise(problem, own, np.array([0, len(own)]), source, False)
            here = vectors_of(source[0])
            outward = -geodesy.project(here, hub)
            reach = np.hypot(*outward)
            across = np.array([outward[1], -outward[0]]) / reach
            travel = own["observed"] - own["residual"] - source[0, 3]
            horizontal = own["gradient"][:, [EAST, NORTH]]
            design = np.column_stack([horizontal @ across, horizontal @ outward / reach, np.ones(len(own)), travel])
            weight = own["robust"].clip(min=0.2) / np.hypot(own["reading_error"], 0.4 * own["model_error"]) ** 2
            # Distance and speed trade off, and neither is wanted: weak priors settle them.
            covariance = np.linalg.inv((design.T * weight) @ design + np.diag([1e-8, (2 / reach) ** 2, 0, 10.0**2]))
            step = covariance @ (design.T * weight) @ own["residual"]
            move = step[0] * across + step[1] * outward / reach / 2
            source[0, :2] = angles_of(geodesy.unproject(here, move / max(np.hypot(*move) / (0.3 * reach), 1)))
        error = np.hypot(np.degrees(np.sqrt(covariance[0, 0]) / reach), _FLOOR_DEG)
        lines.append((hub, _heading(hub, vectors_of(source[0])), error))
    return _stacked(lines)


def yzx_lines(rows: Array, hypocentre: Array) -> Lines:
    """Induced perpendicular bisectors. Between the earliest and the latest of three stations lies a point that the
    wave reaches with the middle one; the epicentre is as far from that point as from the middle station."""
    epicentre, lines = vectors_of(hypocentre), []
    for group in subnetworks(rows):
        own = rows[group]
        own = own[own["active"] & DIRECT_P != 0]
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
            if base > 0.05 * radius:
                foot = geodesy.centre(np.stack([induced, stations[middle]]))
                normal = _heading(foot, induced) + 90
                normal += 180 * (np.cos(np.radians(normal - _heading(foot, epicentre))) < 0)
                blur = np.hypot(own["reading_error"][middle], 0.4 * own["model_error"][middle]) / own["dx"][middle]
                # Triples share their stations: together they are worth no more than one line for each station.
                repeated = np.sqrt(max(min(len(triples), _MOST_TRIPLES) / max(len(own) - 2, 1), 1))
                lines.append((foot, normal % 360, repeated * np.hypot(np.degrees(1.3 * blur / base), _FLOOR_DEG)))
    return _stacked(lines)


def _stacked(lines: list[tuple[Array, Array, Array]]) -> Lines:
    return (
        Lines(*map(np.array, zip(*lines, strict=True))) if lines else Lines(np.zeros((0, 3)), np.zeros(0), np.zeros(0))
    )


def azimuth_lines(method: str, problem: Problem, rows: Array, hypocentre: Array) -> Lines:
    """The lines of `j0` or `yzx`, from an event's rows as evaluated at a trial hypocentre.

    What one model for all stations took for outliers may only be another crust, so these count, short of blunders.
    """
    travel = rows["observed"] - rows["residual"] - hypocentre[3]
    plausible = (rows["status"] == OUTLIER) & (np.abs(rows["residual"]) < 0.1 * travel) & ~rows["unnamed"]
    rows = rows[(rows["kind"] == TIME) & ((rows["status"] == USED) | plausible)]
    return j0_lines(problem, rows, hypocentre) if method == "j0" else yzx_lines(rows, hypocentre)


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
    scale = (8 + misses @ misses) / (8 + len(misses) - 2)
    return crossing, scale * np.linalg.inv(normals.T @ normals + 1e-9 * np.eye(2))


def triangulate(method: str, problem: Problem, rows: Array, solution: Array) -> bool:
    """Replace the epicentre of one `event.SOLUTION`, and its errors. The depth stays, and the time follows."""
    hypocentre, covariance, offsets = solution["hypocentre"], solution["covariance"], np.array([0, len(rows)])
    crossed = None
    for _ in range(3 if method == "yzx" else 1):
        crossed = cross_lines(azimuth_lines(method, problem, rows, hypocentre), vectors_of(hypocentre))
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
    solution["resolution"][:], solution["ambiguous"] = np.nan, False
    return True
