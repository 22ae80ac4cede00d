"""Tell a station's wrong clock from its wrong position.

A clock shifts every pick alike. A position delays S more than P, and waves from one side as it advances those from the
other. With P alone from one direction the two cannot be told apart.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import pandas as pd

from relocate import geodesy
from relocate.catalog import phases, schemas
from relocate.doubt.onsets import P_WAVE, seconds_of
from relocate.geodesy import Array
from relocate.traveltime.model import EarthModel
from relocate.traveltime.predict import travel_times

CLOCK = schemas.CLOCK
POSITION = "position"
EITHER = "clock or position"
UNEXPLAINED = "unexplained"

#: A station is suspect when its median residual is this many standard errors.
SUSPECT_ERRORS = 2.5
#: Unmodelled rock mimics a wrong position, and reaches four standard errors in real networks. So all faults but a
#: clock, which rock does not mimic, need this many.
_BEYOND_GEOLOGY_ERRORS = 5.0
#: A cause explains the residuals if it leaves at most this share of them,
_SHARE_LEFT = 0.35
#: and is the better cause if it leaves at most this share of what the other leaves.
_CLEARLY_BETTER = 0.67
#: The share of the readings, the worst, that a cause need not explain.
_TRIMMED = 0.1
_MOST_READINGS = 200
_CURVE_KM = np.concatenate([[0], np.geomspace(0.5, 20_000, 160)])
_STEPS = 12
#: The station is not moved in a direction that its events constrain this much less than the other.
_UNRESOLVED = 0.2
_FIRST_P = phases.DIRECT_P | phases.mask("PKPdf")


class Cause(NamedTuple):
    """`late_s` is the median residual. The kilometres lead from the listed position to the nearest that fits."""

    fault: str
    late_s: float
    offset_km: float = np.nan
    east_km: float = np.nan
    north_km: float = np.nan


def explain(readings: pd.DataFrame, model: EarthModel, scale: float) -> Cause | None:
    """Why a station's first onsets miss, or None if geology could be why. Their errors are multiplied by `scale`.

    `readings` are arrivals in order of time, with their `wave` and their events' hypocentres and `origin_time`.
    """
    readings = readings.iloc[np.unique(np.linspace(0, len(readings) - 1, _MOST_READINGS).round().astype(int))]
    first = np.where(readings.wave == P_WAVE, _FIRST_P, phases.DIRECT_S)
    distance_km = readings.distance_deg.to_numpy() * geodesy.KM_PER_DEGREE
    depth_km = readings.depth_km.to_numpy()
    predicted_s = travel_times(model, first, distance_km, depth_km).time.to_numpy()
    residual_s = _residuals(readings, model, predicted_s)
    known = np.isfinite(residual_s + predicted_s)
    if not known.any():
        return None
    readings = readings[known]
    first = first[known]
    predicted_s = predicted_s[known]
    residual_s = residual_s[known]

    late_s = float(np.median(residual_s))
    curves_s = travel_times(model, first[:, None], _CURVE_KM, depth_km[known, None]).time.to_numpy()
    move_km, moved_residual_s = _best_position(readings, curves_s.reshape(len(first), -1), predicted_s + residual_s)
    as_read, by_clock, by_position = map(_typical, (residual_s, residual_s - late_s, moved_residual_s))
    explained = min(by_clock, by_position) <= _SHARE_LEFT * as_read
    if explained and by_clock <= _CLEARLY_BETTER * by_position:
        return Cause(CLOCK, late_s)
    sizes = (readings.residual_s / readings.error_s).abs().fillna(np.inf)
    if sizes.groupby(readings.wave).median().max() < _BEYOND_GEOLOGY_ERRORS * scale:
        return None
    if not explained:
        return Cause(UNEXPLAINED, late_s)
    fault = POSITION if by_position <= _CLEARLY_BETTER * by_clock else EITHER
    return Cause(fault, late_s, float(np.hypot(*move_km)), *move_km)


def _residuals(readings: pd.DataFrame, model: EarthModel, first_s: Array) -> Array:
    """Residuals against the phase that was reported, since a late pick may have been taken for a later phase."""

    def time_of(names: Array) -> Array:
        distance_km = readings.distance_deg.to_numpy() * geodesy.KM_PER_DEGREE
        sets = np.where(names >= 0, 1 << names.clip(min=0), 0)
        return travel_times(model, sets, distance_km, readings.depth_km.to_numpy()).time.to_numpy()

    reported_s = time_of(np.array([phases.interpret(name).named for name in readings.reported_phase]))
    identified_s = time_of(np.array([phases.INDEX.get(name, phases.NONE) for name in readings.phase]))
    # Going by the stored residual keeps the corrections that it holds, for elevation above all.
    travel_s = identified_s + readings.residual_s.to_numpy()
    travel_s = np.where(np.isnan(travel_s), seconds_of(readings.time) - seconds_of(readings.origin_time), travel_s)
    return travel_s - np.where(np.isnan(reported_s), first_s, reported_s)


def _best_position(readings: pd.DataFrame, curves_s: Array, travel_s: Array) -> tuple[Array, Array]:
    """East and north km to the place whose distances best give the travel times, and the residuals there."""
    curves = [(_CURVE_KM[np.isfinite(curve)], curve[np.isfinite(curve)]) for curve in curves_s]
    wanted_km = np.array([np.interp(time, times, km) for time, (km, times) in zip(travel_s, curves, strict=True)])
    events = geodesy.unit_vectors(readings.latitude, readings.longitude)
    azimuth = np.radians(readings.azimuth_deg)
    rays_km = np.column_stack([np.sin(azimuth), np.cos(azimuth)]) * readings[["distance_deg"]].to_numpy()
    place = listed = geodesy.centre(geodesy.unproject(events, rays_km * geodesy.KM_PER_DEGREE))
    for _ in range(_STEPS):
        towards = geodesy.project(place, events)
        distance_km = np.hypot(*towards.T)
        excess_km = distance_km - wanted_km
        weight = 1 / np.sqrt(np.abs(excess_km) + np.median(np.abs(excess_km)) + np.finfo(float).eps)
        design = towards * (weight / distance_km.clip(min=np.finfo(float).eps))[:, None]
        place = geodesy.unproject(place, np.linalg.lstsq(design, weight * excess_km, rcond=_UNRESOLVED)[0])
    distance_km = geodesy.separation_km(place, events)
    fitted_s = np.array([np.interp(at, km, times) for at, (km, times) in zip(distance_km, curves, strict=True)])
    return geodesy.project(listed, place), travel_s - fitted_s


def _typical(residual_s: Array) -> float:
    """The mean size, without the worst. A median would overlook the S readings where P readings are the most."""
    sizes = np.sort(np.abs(residual_s))
    return float(sizes[: len(sizes) - int(_TRIMMED * len(sizes))].mean())
