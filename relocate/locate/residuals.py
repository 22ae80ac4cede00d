"""Predict an event's observations: which phase each one is, its residual, and its derivatives."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from relocate.catalog.phases import ARRIVES_AS_S, CORE, DIRECT_P, DIRECT_S
from relocate.compiled import Array, lean, scalar
from relocate.geodesy import KM_PER_DEGREE, RADIUS_KM
from relocate.locate.algebra import Vector, axes, dot, offset_km
from relocate.locate.errors.sizes import model_error_s, reading_error_s, uncorrected_share
from relocate.locate.problem import (
    BACKAZIMUTH,
    DIFFERENCE,
    DOWN,
    DUPLICATE,
    EAST,
    HELD_BACK,
    NO_PHASE,
    NORTH,
    ORIGIN,
    SLOWNESS,
    TIME,
    UNCORRECTED,
    USED,
    Hypocentre,
    Problem,
)
from relocate.traveltime.interpolation import cell_of
from relocate.traveltime.layers import Ray, no_ray
from relocate.traveltime.model import EarthModel
from relocate.traveltime.predict import Path, earliest, legendre_weights, predict, sphere_radius_km

# The prior odds of an identification, against the reported name.
_ODDS_OF_FIRST_ARRIVAL = 0.5
_ODDS_OF_ANOTHER = 0.08
#: A first arrival that leads by this much will not be overtaken before it is identified again.
_SAFE_LEAD_S = 2.5
#: A phase can stand in for a later arrival that has ceased to exist if it fits no worse than by this many errors.
_NEAR_ERRORS = 2.0
#: Powers of two leave different remainders by this prime, so a short table finds the lowest bit of a set of phases.
_PRIME = 37
_PHASE_OF_REMAINDER = np.zeros(_PRIME, np.int64)
_PHASE_OF_REMAINDER[2 ** np.arange(32) % _PRIME] = np.arange(32)
#: In compiled code `int` keeps a field's width, for which the callee would be compiled a second time.
_widened: Any = np.int64


@lean
def _measure(model: EarthModel, rows: Array, frame: tuple[Vector, Vector, Vector]) -> None:
    """Note each row's distance and azimuth. In a loop of its own, the processor works on several rows at once."""
    radius_km = sphere_radius_km(model, frame[2][2])
    nodes = model.distances_km
    for index in range(len(rows)):
        row = rows[index]
        station = row["x"], row["y"], row["z"]
        east = dot(station, frame[0])
        north = dot(station, frame[1]) + 1e-15
        up = dot(station, frame[2])
        sine = math.sqrt(east**2 + north**2)
        distance = radius_km * (math.atan(sine / up) if up > 0 else math.atan2(sine, up))  # the first is twice as fast
        row["distance_km"] = distance
        row["sin_azimuth"] = east / sine
        row["cos_azimuth"] = north / sine
        row["on_sphere"] = not model.flat
        column = min(row["column"], len(nodes) - 2)
        row["column"] = column if nodes[column] < distance <= nodes[column + 1] else cell_of(nodes, distance)


@scalar
def _path_to(row: Any, frame: tuple[Vector, Vector, Vector], depth_km: float, level: int) -> Path:
    legendre = legendre_weights(frame[2][2], frame[1][2], row["cos_azimuth"])
    return Path(row["distance_km"], depth_km, row["elevation_km"] * 1.0, legendre, level, _widened(row["column"]))


@scalar
def _travel_time_s(rows: Array, index: int, phase: int, source: Hypocentre) -> float:
    """The travel time that a reading implies, if it is this phase."""
    row = rows[index]
    delay = row["s_delay_s"] if ARRIVES_AS_S >> phase & 1 else row["p_delay_s"]
    clock = rows[index - row["partner"]]["residual"] if row["kind"] == DIFFERENCE else 0.0
    return row["observed"] - source.time_s - delay - clock


@scalar
def _set_gradient(row: Any, by_distance: float, by_depth: float, by_time: float) -> None:
    gradient = row["gradient"]
    gradient[EAST] = -by_distance * row["sin_azimuth"]
    gradient[NORTH] = -by_distance * row["cos_azimuth"]
    gradient[DOWN] = by_depth
    gradient[ORIGIN] = by_time


@scalar
def _record_time(rows: Array, index: int, phase: int, ray: Ray, source: Hypocentre) -> None:
    row = rows[index]
    row["phase"] = phase
    row["residual"] = _travel_time_s(rows, index, phase, source) - ray.time - row["correction"]
    row["dx"] = ray.dx
    row["dxx"] = ray.dxx
    row["dxz"] = ray.dxz
    row["dzz"] = ray.dzz
    _set_gradient(row, ray.dx, ray.dz, 1.0)
    if row["kind"] == DIFFERENCE:
        for part in range(4):
            row["gradient"][part] -= rows[index - row["partner"]]["gradient"][part]


@scalar
def _record_direction(rows: Array, index: int, up: Vector) -> None:
    """A back azimuth in degrees, or a slowness in s/deg."""
    row = rows[index]
    if row["kind"] == SLOWNESS:
        onset = rows[index - row["partner"]]
        row["residual"] = row["observed"] - onset["dx"] * KM_PER_DEGREE
        _set_gradient(row, onset["dxx"] * KM_PER_DEGREE, onset["dxz"] * KM_PER_DEGREE, 0.0)
        return
    east = up[1] * row["x"] - up[0] * row["y"]
    north = up[2] - row["z"] * dot(up, (row["x"], row["y"], row["z"]))
    row["residual"] = (row["observed"] - math.degrees(math.atan2(east, north)) + 180) % 360 - 180
    turn = 1 / (KM_PER_DEGREE * max(math.sin(row["distance_km"] / RADIUS_KM), 1e-5))
    _set_gradient(row, 0.0, 0.0, 0.0)
    row["gradient"][EAST], row["gradient"][NORTH] = -turn * row["cos_azimuth"], turn * row["sin_azimuth"]


@scalar
def _nearest(model: EarthModel, phases: int, path: Path, travel_time_s: float) -> tuple[int, Ray]:
    nearest = -1
    best = no_ray()
    phase = 0
    while phases >> phase:
        if phases >> phase & 1:
            ray = predict(model, phase, path)
            if abs(ray.time - travel_time_s) < abs(best.time - travel_time_s):
                nearest = phase
                best = ray
        phase += 1
    return nearest, best


@lean
def evaluate(model: EarthModel, rows: Array, source: Hypocentre) -> None:
    """Residuals and derivatives, with the phases as last identified.

    A phase that has ceased to exist, as Pg does when the source sinks below the Conrad, passes to the nearest of its
    family. If none is near, the row keeps its residual and stops pulling: a jump in it would be a cliff in the misfit,
    which holds the event at its edge and looks like a small error.
    """
    frame = axes(source.latitude, source.longitude)
    level = cell_of(model.depths_km, source.depth_km)
    _measure(model, rows, frame)
    for index in range(len(rows)):
        row = rows[index]
        path = _path_to(row, frame, source.depth_km, level)
        if row["kind"] >= BACKAZIMUTH:
            _record_direction(rows, index, frame[2])
        elif row["active"]:
            phase, ray = earliest(model, _widened(row["active"]), path)
            if phase < 0:
                phase, ray = _nearest(model, _widened(row["candidates"]), path, row["observed"] - source.time_s)
                miss = _travel_time_s(rows, index, max(phase, 0), source) - ray.time - row["correction"]
                near = abs(row["residual"]) + _NEAR_ERRORS * math.hypot(row["reading_error"], row["model_error"])
                phase = phase if row["first"] or abs(miss) < near else -1
            if phase < 0:
                _set_gradient(row, 0.0, 0.0, 0.0)
            else:
                _record_time(rows, index, phase, ray, source)


@scalar
def _expectation(
    problem: Problem, row: Any, phase: int, travel_time_s: float, separation_km: float
) -> tuple[float, float, float]:
    """The correction (NaN for none), reading error and model error of a row, if it is this phase."""
    scale = row["scale"] * 1.0
    table = problem.corrections.table
    distance = row["distance_km"] / scale
    model_error = scale * model_error_s(problem.options, phase, distance, travel_time_s / scale)
    if row["station"] < len(table) and not math.isnan(table[row["station"], phase, 0]):
        correction, error = table[row["station"], phase, 0], table[row["station"], phase, 1]
        model_error *= uncorrected_share(separation_km / scale, distance)
    else:
        correction = math.nan
        error = 0.0
    reading_error = row["stated_error"] * 1.0
    if math.isnan(reading_error):
        reading_error = 0.0 if error > 0 else scale * reading_error_s(problem.options, phase, distance)
    return correction, max(reading_error, error) / row["trust"], model_error


@scalar
def _likelihood(
    problem: Problem, row: Any, phase: int, ray: Ray, observed_s: float, separation_km: float, doubt_s: float
) -> float:
    """A Student-t density with four degrees of freedom, up to a constant."""
    correction, reading_error, model_error = _expectation(problem, row, phase, ray.time, separation_km)
    variance = reading_error**2 + model_error**2 + doubt_s**2
    spread = 1 + (observed_s - ray.time - (0.0 if math.isnan(correction) else correction)) ** 2 / (4 * variance)
    return 1 / (spread**2 * math.sqrt(variance * spread))


@scalar
def _choose(
    problem: Problem, rows: Array, index: int, path: Path, source: Hypocentre, separation_km: float, doubt_s: float
) -> tuple[int, Ray]:
    """The most probable phase of a reading. Sets `active`: a first arrival stays one as the source moves."""
    row = rows[index]
    chosen = -1
    chosen_ray = no_ray()
    highest = 0.0
    leader = -1
    row["active"] = 0
    row["first"] = False
    for family in (DIRECT_P, DIRECT_S, CORE, ~(DIRECT_P | DIRECT_S | CORE)):
        phases = left = row["candidates"] & family
        first = -1
        first_ray = no_ray()
        first_likelihood = 0.0
        second_s = math.inf
        while left:
            phase = _PHASE_OF_REMAINDER[(left & -left) % _PRIME]
            left = left & (left - 1)
            ray = predict(problem.model, phase, path)
            if ray.time < math.inf:
                observed = _travel_time_s(rows, index, phase, source)
                likelihood = _likelihood(problem, row, phase, ray, observed, separation_km, doubt_s)
                second_s = min(second_s, max(ray.time, first_ray.time))
                if ray.time < first_ray.time:
                    first = phase
                    first_ray = ray
                    first_likelihood = likelihood
                probability = likelihood * (1.0 if phase == row["named"] else _ODDS_OF_ANOTHER)
                if probability > highest:
                    chosen = phase
                    chosen_ray = ray
                    highest = probability
                    row["active"] = 1 << phase
        if first >= 0 and family > 0:
            probability = first_likelihood * (1.0 if row["named"] < 0 else _ODDS_OF_FIRST_ARRIVAL)
            if probability > highest:
                chosen = first
                chosen_ray = first_ray
                highest = probability
            if chosen == first:
                safe = family == CORE or first_ray.time + _SAFE_LEAD_S < second_s < math.inf
                row["active"] = 1 << first if safe else phases
            leader = first if chosen == first and family != CORE else leader
    row["first"] = chosen >= 0 and chosen == leader
    return chosen, chosen_ray


@scalar
def _mark_duplicate(rows: Array, index: int) -> None:
    """Of two readings of one phase at one station, keep the named one, or else the one that fits better."""
    row = rows[index]
    other = index - 1
    while other >= 0 and rows[other]["station"] == row["station"]:
        rival = rows[other]
        if rival["kind"] <= DIFFERENCE and rival["phase"] == row["phase"] and rival["status"] == USED:
            same_standing = row["unnamed"] == rival["unnamed"]
            worse = abs(row["residual"]) >= abs(rival["residual"]) if same_standing else row["unnamed"]
            rows[index if worse else other]["status"] = DUPLICATE
            return
        other -= 1


@lean
def identify(problem: Problem, rows: Array, source: Hypocentre, doubt_s: float) -> None:
    """Name every reading's phase afresh, give it its errors and correction, and evaluate it.

    `doubt_s` is how wrong the predictions may be because `source` is: if it is large, reported names prevail.
    """
    model = problem.model
    options = problem.options
    home = problem.corrections.source
    frame = axes(source.latitude, source.longitude)
    level = cell_of(model.depths_km, source.depth_km)
    east, north = offset_km(source, Hypocentre(home[0], home[1], 0.0, 0.0))
    separation = 0.0 if math.isnan(east) else math.sqrt(east**2 + north**2 + (source.depth_km - home[2]) ** 2)
    _measure(model, rows, frame)
    for index in range(len(rows)):
        row = rows[index]
        path = _path_to(row, frame, source.depth_km, level)
        orphan = row["partner"] > 0 and rows[index - row["partner"]]["phase"] < 0
        row["status"] = NO_PHASE if orphan else HELD_BACK if row["held_back"] else USED
        row["phase"] = -1
        row["active"] = 0
        if row["kind"] >= BACKAZIMUTH:
            default = options.backazimuth_deg if row["kind"] == BACKAZIMUTH else options.slowness_s_deg
            row["reading_error"] = default if math.isnan(row["stated_error"]) else row["stated_error"]
            row["model_error"] = 0.0
            _record_direction(rows, index, frame[2])
            continue
        phase, ray = (-1, no_ray()) if orphan else _choose(problem, rows, index, path, source, separation, doubt_s)
        if phase < 0:
            row["status"] = NO_PHASE
            continue
        correction, row["reading_error"], row["model_error"] = _expectation(problem, row, phase, ray.time, separation)
        row["correction"] = 0.0 if math.isnan(correction) else correction
        if row["kind"] != TIME:  # two readings, of two rays whose model errors partly cancel
            row["reading_error"] = math.hypot(row["reading_error"], rows[index - row["partner"]]["reading_error"])
            row["model_error"] *= 0.8
        _record_time(rows, index, phase, ray, source)
        if row["held_back"]:
            continue
        if math.isnan(correction) and problem.corrections.exclusive:
            row["status"] = UNCORRECTED
        else:
            _mark_duplicate(rows, index)
