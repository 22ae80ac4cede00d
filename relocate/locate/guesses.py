"""The classical first estimates of an epicentre (NMSOP 2, 3.1, 3.2 and 6.2), for all events at once.

Each function takes, for every observation, the position of its event (`event`), and the number of events. An event
with too few observations for a method gets NaN.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import pandas as pd

from relocate import geodesy
from relocate.catalog.phases import DIRECT_P, DIRECT_S
from relocate.compiled import Array
from relocate.locate.problem import BACKAZIMUTH, DEFAULT_DEPTH_KM, DIFFERENCE
from relocate.locate.readings import Readings
from relocate.locate.sums import sum_by
from relocate.sorting import lexsort
from relocate.traveltime.model import EarthModel
from relocate.traveltime.predict import travel_times

#: Only each event's earliest stations are used: they are the nearest, where a flat map and one Vp/Vs hold best.
_STATIONS = 10
METHODS = ("first station", "circles and chords", "plane wave", "one station", "crossed back azimuths")


class Constructions(NamedTuple):
    """What the manual methods give, and what they are drawn from. Positions are unit vectors."""

    #: By event and each of `METHODS`.
    epicentres: Array
    #: The row of the first P at each station that has a circle, and its radius.
    circle_rows: Array
    radii_km: Array
    #: By event: the slowness of the plane wave east and north at the first station.
    slowness_s_km: Array


def first_motion(up: float, north: float, east: float, vp_vs: float = 3**0.5) -> tuple[float, float]:
    """Back azimuth and true incidence angle, in degrees, from the signed first-motion amplitudes of a P wave.

    Ground that moves up also moves away from the source. The apparent incidence angle is corrected for the free
    surface (NMSOP eqs. 1 and 2); it is NaN if the motion is too flat for a P wave.
    """
    backazimuth = np.degrees(np.arctan2(east, north)) + (180 if up > 0 else 0)
    sine = vp_vs * np.sin(np.arctan2(np.hypot(north, east), abs(up)) / 2)
    return float(backazimuth % 360), float(np.degrees(np.arcsin(sine))) if sine <= 1 else np.nan


def _regress(event: Array, columns: Array, values: Array, count: int) -> tuple[Array, Array]:
    """Least-squares slopes and intercept of `values` on `columns`, for each event."""
    number = np.bincount(event, minlength=count)
    both = np.column_stack([columns, values])
    means = sum_by(event, both, count) / np.maximum(number, 1)[:, None]
    both = both - means[event]
    moments = sum_by(event, both[:, :, None] * both[:, None, :], count)
    slopes = (np.linalg.pinv(moments[:, :-1, :-1], 1e-9, hermitian=True) @ moments[:, :-1, -1:])[..., 0]
    slopes[number <= columns.shape[1]] = np.nan
    return slopes, means[:, -1] - (slopes * means[:, :-1]).sum(axis=1)


def wadati(event: Array, p_s: Array, s_s: Array, count: int) -> tuple[Array, Array]:
    """Origin time and Vp/Vs from the line `S - P = (Vp/Vs - 1) (P - origin)`."""
    slopes, intercept = _regress(event, p_s[:, None], s_s - p_s, count)
    slope = np.where(slopes[:, 0] > 0, slopes[:, 0], np.nan)
    return -intercept / slope, 1 + slope


def chords(event: Array, stations_km: Array, distances_km: Array, count: int) -> Array:
    """Where the chords of the circles around the stations cross. The unknown depth drops out of their equations."""
    return _regress(event, 2 * stations_km, (stations_km**2).sum(axis=1) - distances_km**2, count)[0]


def plane_wave(event: Array, stations_km: Array, times_s: Array, count: int) -> Array:
    """The slowness vector, in s/km east and north, of a plane wave that crosses the stations."""
    return _regress(event, stations_km, times_s, count)[0]


def cross_azimuths(
    event: Array, stations: Array, azimuths_deg: Array, count: int, weights: Array | None = None
) -> Array:
    """The unit vector nearest to the great circles that leave the stations at these azimuths."""
    east, north = geodesy.tangents(stations)
    angle = np.radians(azimuths_deg)[:, None]
    headings = np.sin(angle) * east + np.cos(angle) * north
    poles = np.cross(stations, headings) * (1 if weights is None else np.sqrt(weights)[:, None])
    spreads, axes = np.linalg.eigh(sum_by(event, poles[:, :, None] * poles[:, None, :], count))
    crossing = axes[:, :, 0]
    ahead = np.bincount(event, (headings * crossing[event]).sum(axis=1), count)
    return np.where(spreads[:, 1:2] > 1e-6 * spreads[:, 2:], crossing * np.where(ahead < 0, -1, 1)[:, None], np.nan)


def first_arrivals(readings: Readings, family: int) -> Array:
    """The row of each station's first reading of the direct P or S family, in order of event and station."""
    rows = readings.rows
    wrong = DIRECT_P if family == DIRECT_S else 0
    fits = (rows["candidates"] & family != 0) & (rows["candidates"] & wrong == 0)
    chosen = np.flatnonzero(fits & (rows["kind"] <= DIFFERENCE) & ~rows["unnamed"] & ~rows["held_back"])
    return chosen[np.diff(_places(readings, chosen), prepend=-1) != 0]


def _places(readings: Readings, chosen: Array) -> Array:
    return readings.row_event[chosen] * len(readings.sites) + readings.rows["station"][chosen]


def s_minus_p(readings: Readings, p_rows: Array) -> Array:
    """The S–P time at the station of each of these rows, or NaN."""
    s_rows = first_arrivals(readings, DIRECT_S)
    wanted = _places(readings, p_rows)
    places = np.append(_places(readings, s_rows), -1)
    times = np.append(readings.rows["observed"][s_rows], np.nan)
    found = np.searchsorted(places[:-1], wanted)
    return np.where(places[found] == wanted, times[found], np.nan) - readings.rows["observed"][p_rows]


def station_vectors(rows: Array) -> Array:
    return np.column_stack([rows["x"], rows["y"], rows["z"]])


def construct(model: EarthModel, readings: Readings) -> Constructions:
    """Apply every manual method. Distances follow from the model's travel times at `DEFAULT_DEPTH_KM`."""
    rows = readings.rows
    count = len(readings.event_ids)
    reach_km = np.geomspace(1, 11_000, 80)
    p_curve, s_curve = (travel_times(model, family, reach_km, DEFAULT_DEPTH_KM) for family in (DIRECT_P, DIRECT_S))

    chosen = first_arrivals(readings, DIRECT_P)
    chosen = chosen[lexsort((rows["observed"][chosen], readings.row_event[chosen]))]
    rank = np.arange(len(chosen)) - np.searchsorted(readings.row_event[chosen], readings.row_event[chosen])
    chosen = chosen[rank < _STATIONS]
    rank = rank[rank < _STATIONS]
    event = readings.row_event[chosen]
    stations = station_vectors(rows[chosen])
    p_s = rows["observed"][chosen]
    first_stations = np.full((count, 3), np.nan)
    first_stations[event[rank == 0]] = stations[rank == 0]
    stations_km = geodesy.project(first_stations[event], stations)

    # A station's distance follows from its S–P time or, failing that, from the Wadati origin time.
    lag = s_minus_p(readings, chosen)
    paired = lag > 0
    origin, ratio = wadati(event[paired], p_s[paired], (p_s + lag)[paired], count)
    origin[~((ratio > 1.5) & (ratio < 2.1))] = np.nan
    distance = np.interp(p_s - origin[event], p_curve.time, reach_km)
    distance[paired] = np.interp(lag[paired], s_curve.time - p_curve.time, reach_km)
    known = np.isfinite(distance)
    by_chords = chords(event[known], stations_km[known], distance[known], count)

    slowness = plane_wave(event, stations_km, p_s, count)
    size = np.hypot(*slowness.T) + 1e-12
    falling = np.minimum.accumulate(np.where(reach_km < 30, np.inf, p_curve.dx)).clip(max=1)
    range_km = np.interp(-size, -falling, reach_km)
    range_km[event[known][::-1]] = distance[known][::-1]
    by_plane_wave = -slowness * (range_km / size)[:, None]

    pointing = np.flatnonzero((rows["kind"] == BACKAZIMUTH) & ~rows["held_back"])
    sighted = readings.row_event[pointing]
    vectors = station_vectors(rows[pointing])
    azimuths = rows["observed"][pointing]
    by_one_station = np.full((count, 3), np.nan)
    heading = np.column_stack([np.sin(np.radians(azimuths)), np.cos(np.radians(azimuths))])
    # Of the stations that have a back azimuth and a distance, the one with the earliest P.
    ranges_km = np.where(rank == 0, range_km[event], distance)
    at = pd.Index(_places(readings, chosen)).get_indexer(_places(readings, pointing))
    near = np.flatnonzero(np.isfinite(np.append(ranges_km, np.nan)[at]))
    near = near[np.argsort(at[near], kind="stable")]
    near = near[np.unique(sighted[near], return_index=True)[1]]
    by_one_station[sighted[near]] = geodesy.unproject(vectors[near], heading[near] * ranges_km[at[near], None])

    scales = np.ones(count)
    scales[readings.row_event] = rows["scale"]
    flat = [
        geodesy.unproject(first_stations, offsets)
        for offsets in (np.full((count, 2), 0.5) * scales[:, None], by_chords, by_plane_wave)
    ]
    epicentres = np.stack([*flat, by_one_station, cross_azimuths(sighted, vectors, azimuths, count)], axis=1)
    return Constructions(epicentres, chosen[known], distance[known], slowness)
