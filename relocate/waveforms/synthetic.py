"""Synthetic waveforms: a coda for each station and wave, which changes slowly with the source's position."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
import pandas as pd

from relocate import geodesy
from relocate.catalog.phases import DIRECT_P, DIRECT_S
from relocate.geodesy import Array
from relocate.locate.hypocentres import positions_km
from relocate.traveltime.model import EarthModel
from relocate.traveltime.predict import travel_times

RATE_HZ = 100.0
COMPONENTS = "ZNE"
_TONES = 30
_BAND_HZ = (3.0, 14.0)
_BEFORE_S = 6.0
_AFTER_S = 7.0
#: By wave and component.
_SIZES = np.array([[1.0, 0.4, 0.4], [0.7, 2.0, 2.0]])
_RISE_S = 0.03
_DECAY_S = 0.6
_NOISE = 0.4
#: The share of the coda that changes, and over what distance.
_CHANGING = 0.4
_ALIKE_KM = 0.6


def arrival_times_s(truth: pd.DataFrame, stations: pd.DataFrame, model: EarthModel) -> Array:
    """By event, station and wave, from the origin."""
    latitude, longitude, depth_km = (truth[[name]].to_numpy() for name in ("latitude", "longitude", "depth_km"))
    distance_km = geodesy.distance_azimuth(latitude, longitude, stations.latitude, stations.longitude)[0]
    distance_km = distance_km * (geodesy.local_radius_km(latitude) / geodesy.RADIUS_KM if model.flat else 1)
    heights_m = stations.elevation_m.to_numpy()[:, None]
    rays = travel_times(model, [DIRECT_P, DIRECT_S], distance_km[..., None], depth_km[..., None], elevation_m=heights_m)
    return rays.time.to_numpy().reshape(*distance_km.shape, 2)


def records(
    truth: pd.DataFrame, stations: pd.DataFrame, model: EarthModel, seed: int
) -> Iterator[tuple[int, int, float, Array]]:
    """The event's and the station's position, the start in s from the origin, and the samples by component."""
    random = np.random.default_rng(seed)
    arrivals_s = arrival_times_s(truth, stations, model)
    hertz = random.uniform(*_BAND_HZ, _TONES)
    places = positions_km(truth) @ random.normal(0, 1 / _ALIKE_KM, (3, _TONES)) + random.uniform(0, 2 * np.pi, _TONES)
    tones = random.normal(size=(2, len(stations), 2, 3, _TONES, 2)) @ [1, 1j]
    for event, station in np.ndindex(arrivals_s.shape[:2]):
        onsets_s = arrivals_s[event, station]
        times_s = np.arange(onsets_s[0] - _BEFORE_S - random.uniform(), onsets_s[1] + _AFTER_S, 1 / RATE_HZ)
        motion = random.normal(0, _NOISE, (3, len(times_s)))
        for wave, onset_s in enumerate(onsets_s):
            since_s = (times_s - onset_s).clip(min=0)
            shape = tones[0, station, wave] + _CHANGING * np.cos(places[event]) * tones[1, station, wave]
            coda = (shape @ np.exp(2j * np.pi * hertz[:, None] * since_s)).real
            motion += _SIZES[wave][:, None] * coda * -np.expm1(-since_s / _RISE_S) * np.exp(-since_s / _DECAY_S)
        yield event, station, float(times_s[0]), np.rint(1000 * motion).astype(np.int32)
