"""Find the one-sided groups of stations whose directions to an event cross best (Jih)."""

from __future__ import annotations

from functools import cache
from itertools import combinations
from typing import NamedTuple

import numpy as np

from relocate import geodesy
from relocate.catalog.phases import ARRIVES_AS_S
from relocate.compiled import Array
from relocate.locate.guesses import station_vectors
from relocate.locate.hypocentres import vectors_of
from relocate.locate.problem import EAST, MIN_STATIONS, NORTH, ORIGIN, PRIOR_DATA
from relocate.locate.readings import Readings

#: No line is taken to be truer than this.
FLOOR_DEG = 0.5
#: The share of a model error that differs between the stations of one subnetwork.
LOCAL_SHARE = 0.4
#: The stations of a subnetwork span less than this, as seen from the event.
_WIDEST_DEG = 175.0
#: Stations on the two sides of a gap may see different crusts. One this wide halves the worth of their subnetwork.
_DOUBTFUL_GAP_DEG = 30.0
#: The ring of azimuths is cut at up to four of this many places.
_PLACES = 10
_MOST_CUTS = 4
#: A subnetwork's speeds are known to this share, and its distance from the event to this share.
_SPEED_ERROR = 0.1
_RANGE_ERROR = 0.5
#: Its origin time is free, but for this bound that keeps the equations solvable.
_TIME_ERROR_S = 1e4
#: The least weight of a reading, whatever one model for all stations made of it.
_LEAST_WEIGHT = 0.2


class Bearing(NamedTuple):
    """The line on which one subnetwork puts the event, near a trial epicentre."""

    #: To the middle of the subnetwork.
    reach_km: float
    #: Unit vectors east and north: along the line away from the subnetwork, and at right angles to it.
    outward: Array
    across: Array
    #: How far across from the trial epicentre the line lies, and the standard error of that.
    offset_km: float
    error_km: float


def bearing(rows: Array, hypocentre: Array) -> Bearing:
    """The major axis of the ellipse after one step of Geiger's method with a subnetwork's evaluated rows alone.

    The subnetwork has its own origin time and its own scales of P and S velocity. These trade off against distance,
    which is not wanted, so weak priors settle them. A poor fit, as across two crusts, widens the error of the line.
    """
    toward = geodesy.project(vectors_of(hypocentre), geodesy.centre(station_vectors(rows)))
    reach_km = max(float(np.hypot(*toward)), 1e-6)
    travel_s = rows["observed"] - rows["residual"] - hypocentre[ORIGIN]
    shear = ARRIVES_AS_S >> rows["phase"].astype(int) & 1
    design = np.column_stack([rows["gradient"][:, [EAST, NORTH, ORIGIN]], travel_s * (1 - shear), travel_s * shear])
    error_s = np.hypot(rows["reading_error"], LOCAL_SHARE * rows["model_error"]).astype(float)
    exists = rows["gradient"][:, ORIGIN] != 0  # a phase that has ceased to exist here keeps an old residual
    weighted = design.T * exists * rows["robust"].clip(min=_LEAST_WEIGHT) / error_s**2
    priors = np.array([_RANGE_ERROR * reach_km] * 2 + [_TIME_ERROR_S, _SPEED_ERROR, _SPEED_ERROR]) ** -2.0
    covariance = np.linalg.inv(weighted @ design + np.diag(priors))
    step = covariance @ weighted @ rows["residual"]
    misfit = weighted[2] @ (rows["residual"] - design @ step) ** 2
    scale = max((PRIOR_DATA + misfit) / (PRIOR_DATA + len(rows) - MIN_STATIONS), 1)
    variances, axes = np.linalg.eigh(covariance[:2, :2])
    across, major = axes.T
    error_km = np.hypot(np.sqrt(scale * variances[0]), np.radians(FLOOR_DEG) * reach_km)
    return Bearing(reach_km, -major if major @ toward > 0 else major, across, float(step[:2] @ across), float(error_km))


def has_enough_stations(rows: Array) -> bool:
    """Several codes for one place count once."""
    return len(np.unique(rows["x"] + 1j * rows["z"])) >= MIN_STATIONS


def _places_to_cut(azimuths_deg: Array) -> Array:
    """Positions in the sorted azimuths that follow wide gaps and are spread around the ring."""
    gaps = np.diff(azimuths_deg, prepend=azimuths_deg[-1] - 360)
    count = len(azimuths_deg)
    places: list[int] = []
    room = np.full(count, count)
    while len(places) < min(_PLACES, count):
        places.append(int(np.argmax((gaps + 1e-9) * room)))
        apart = np.abs(np.arange(count) - places[-1])
        room = np.minimum(room, np.minimum(apart, count - apart))
    return np.sort(places)


def subnetworks(rows: Array, hypocentre: Array) -> list[Array]:
    """Positions of rows, in groups that each lie on one side of the event.

    Of all the ways to cut the ring of azimuths into two to four arcs, this is the one whose lines cross in the
    smallest ellipse. An arc that is too wide or has too few stations is left out.
    """
    if not has_enough_stations(rows):
        return []
    azimuths, place = np.unique(np.degrees(np.arctan2(rows["sin_azimuth"], rows["cos_azimuth"])), return_inverse=True)
    count = len(azimuths)

    @cache
    def arc(first: int, end: int) -> tuple[Array, Array]:
        """Its rows, and the inverse covariance of the epicentre that its line gives."""
        group = np.flatnonzero((place - first) % count < (end - first) % count)
        if (azimuths[end - 1] - azimuths[first]) % 360 > _WIDEST_DEG or not has_enough_stations(rows[group]):
            return group[:0], np.zeros((2, 2))
        line = bearing(rows[group], hypocentre)
        gap_deg = np.diff(np.sort((azimuths[place[group]] - azimuths[first]) % 360)).max()
        variance = line.error_km**2 * (1 + (gap_deg / _DOUBTFUL_GAP_DEG) ** 2)
        return group, np.outer(line.across, line.across) / variance

    def merit(arcs: list[tuple[Array, Array]]) -> tuple[float, int]:
        (ee, en), (_, nn) = sum((information for _, information in arcs), np.zeros((2, 2)))
        crossing = sum(len(group) > 0 for group, _ in arcs) > 1
        return (ee * nn - en**2) * crossing, sum(len(group) for group, _ in arcs)

    places = _places_to_cut(azimuths).tolist()
    ways = [
        [arc(*ends) for ends in zip(cuts, (*cuts[1:], cuts[0]), strict=True)]
        for number in range(2, _MOST_CUTS + 1)
        for cuts in combinations(places, number)
    ]
    return [group for group, _ in max(ways, key=merit, default=[]) if len(group)]


def named_rows(readings: Readings, groups: tuple[tuple[str, ...], ...]) -> Array | None:
    """By group and row, whether the group names the row's station, as `STA` or `NET.STA`. None without groups."""
    if not groups:
        return None
    station = readings.picks.station.astype("str")
    full = readings.picks.network.astype("str").fillna("") + "." + station
    return np.array([(station.isin(group) | full.isin(group)).to_numpy()[readings.row_pick] for group in groups])
