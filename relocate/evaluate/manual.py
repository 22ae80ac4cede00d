"""The results of the manual methods of NMSOP 2, 3.1 and 6.2, as tables."""

from __future__ import annotations

import numpy as np
import pandas as pd

from relocate import geodesy
from relocate.catalog.phases import DIRECT_P
from relocate.geodesy import Array
from relocate.locate.guesses import METHODS, Constructions, first_arrivals, station_vectors
from relocate.locate.problem import DEFAULT_DEPTH_KM
from relocate.locate.readings import Readings
from relocate.traveltime.model import EarthModel
from relocate.traveltime.predict import travel_times

_PLANE_WAVE = METHODS.index("plane wave")


def _origin_times(model: EarthModel, readings: Readings, event: Array, epicentres: Array) -> pd.DatetimeIndex:
    """For each epicentre, its event's earliest P less the travel time to that station."""
    rows = first_arrivals(readings, DIRECT_P)
    rows = rows[np.lexsort((readings.rows["observed"][rows], readings.row_event[rows]))]
    events, first = np.unique(readings.row_event[rows], return_index=True)
    stations = np.zeros((len(readings.event_ids), 3))
    onsets_s = np.full(len(readings.event_ids), np.nan)
    earliest = readings.rows[rows[first]]
    stations[events] = station_vectors(earliest)
    onsets_s[events] = earliest["observed"]
    travel_s = travel_times(model, DIRECT_P, geodesy.separation_km(epicentres, stations[event]), DEFAULT_DEPTH_KM).time
    seconds = onsets_s[event] - travel_s.to_numpy()
    return pd.to_datetime(readings.epochs[event] + np.round(seconds * 1e6).astype("m8[us]"), utc=True)


def estimates(model: EarthModel, readings: Readings, made: Constructions) -> pd.DataFrame:
    """A row for each event and each method that its readings allow. The first station alone is no estimate."""
    event, method = np.nonzero(np.isfinite(made.epicentres).all(axis=2) & (np.arange(len(METHODS)) > 0))
    latitude, longitude = geodesy.coordinates(made.epicentres[event, method])
    east, north = np.where((method == _PLANE_WAVE)[:, None], made.slowness_s_km[event], np.nan).T
    return pd.DataFrame(
        {
            "event_id": readings.event_ids[event],
            "method": np.array(METHODS)[method],
            "time": _origin_times(model, readings, event, made.epicentres[event, method]),
            "latitude": latitude,
            "longitude": longitude,
            "backazimuth_deg": np.degrees(np.arctan2(-east, -north)) % 360,
            "slowness_s_deg": np.hypot(east, north) * geodesy.KM_PER_DEGREE,
        }
    )
