"""A synthetic global bulletin: many small sequences, each read at its own share of thousands of stations."""

from __future__ import annotations

from pathlib import Path

import numpy as np
import pandas as pd

from relocate import geodesy
from relocate.catalog.phases import DIRECT_P, DIRECT_S
from relocate.config import Settings
from relocate.geodesy import Array
from relocate.models import load_model
from relocate.traveltime.predict import travel_times

STATIONS = 3000
#: Stations stand in so many national networks, of about this radius.
NETWORKS = 40
NETWORK_KM = 900.0
#: The median number of a region's events, which lie about so far from its middle.
EVENTS = 15
REGION_KM = 15.0
#: Half of the stations at this distance read the smallest events. Larger ones reach farther.
REACH_KM = 120.0
FARTHEST_KM = 10_500.0
#: The standard deviations of a P pick, and of the delay that one region's paths to one station share.
PICK_ERROR_S = 0.3
PATH_ERROR_S = 0.8
S_FACTOR = 1.75
OUTLIERS = 0.03


def _anywhere(random: np.random.Generator, count: int) -> Array:
    vectors = random.normal(size=(count, 3))
    return vectors / np.linalg.norm(vectors, axis=1, keepdims=True)


def _evenly(count: int) -> Array:
    """On a Fibonacci spiral, so that no two regions merge."""
    number = np.arange(count) + 0.5
    return geodesy.unit_vectors(np.degrees(np.arcsin(2 * number / count - 1)), 137.508 * number % 360 - 180)


def _picks(random: np.random.Generator, events: pd.DataFrame, stations: pd.DataFrame) -> pd.DataFrame:
    """Those of one region."""
    sources = geodesy.unit_vectors(events.latitude, events.longitude)
    distance_km = geodesy.separation_km(sources[:, None], geodesy.unit_vectors(stations.latitude, stations.longitude))
    reach_km = REACH_KM * 10 ** random.exponential(0.4, (len(events), 1)).clip(max=1.5)
    chance = np.where(distance_km < FARTHEST_KM, reach_km / (reach_km + distance_km), 0)
    s_chance = 0.4 * chance * (distance_km < 1500)
    event, station, is_s = np.nonzero(random.random((*chance.shape, 2)) < np.dstack([chance, s_chance]))
    source = events.iloc[event]
    site = stations.iloc[station]
    distance_km, azimuth = geodesy.distance_azimuth(source.latitude, source.longitude, site.latitude, site.longitude)
    rays = travel_times(
        load_model(Settings()),
        np.where(is_s, DIRECT_S, DIRECT_P),
        distance_km,
        source.depth_km.to_numpy(),
        latitude=source.latitude.to_numpy(),
        azimuth_deg=azimuth,
    )
    path_s = random.normal(0, PATH_ERROR_S, len(stations))[station] * np.minimum(distance_km / 300, 1)
    late_s = (path_s + random.normal(0, PICK_ERROR_S, len(event))) * np.where(is_s, S_FACTOR, 1)
    late_s += np.where(random.random(len(event)) < OUTLIERS, random.uniform(-20, 20, len(event)), 0)
    time = source.time.array + pd.to_timedelta((rays.time + late_s).round(2), unit="s").array
    columns = {"event_id": source.event_id.array, "station": site.station.array, "phase": rays.phase, "time": time}
    return pd.DataFrame(columns).dropna()


def write_world(folder: Path, regions: int, seed: int = 1) -> tuple[int, int]:
    """Write `picks.parquet`, `stations.csv` and `truth.csv`. Returns the numbers of events and picks."""
    random = np.random.default_rng(seed)
    middles = _anywhere(random, NETWORKS)[random.integers(NETWORKS, size=STATIONS)]
    latitude, longitude = geodesy.coordinates(geodesy.unproject(middles, random.normal(0, NETWORK_KM, (STATIONS, 2))))
    codes = [f"W{number:04}" for number in range(STATIONS)]
    stations = pd.DataFrame({"station": codes, "latitude": latitude, "longitude": longitude, "elevation_m": 0.0})

    truths = []
    for region, middle in enumerate(_evenly(regions)):
        count = 3 + int(EVENTS * random.lognormal(0, 0.8))
        latitude, longitude = geodesy.coordinates(geodesy.unproject(middle, random.normal(0, REGION_KM, (count, 2))))
        hours = region + regions * np.arange(count)
        events = {
            "event_id": [f"{region}-{number}" for number in range(count)],
            "time": pd.Timestamp("2020-01-01", tz="UTC") + pd.to_timedelta(hours, unit="h"),
            "latitude": latitude,
            "longitude": longitude,
            "depth_km": random.choice([12, 12, 30, 110]) + random.uniform(-8, 8, count),
        }
        truths.append(pd.DataFrame(events))
    picks = pd.concat(_picks(random, events, stations) for events in truths)

    folder.mkdir(parents=True)
    picks.to_parquet(folder / "picks.parquet", index=False)
    stations.to_csv(folder / "stations.csv", index=False)
    pd.concat(truths).to_csv(folder / "truth.csv", index=False)
    return picks.event_id.nunique(), len(picks)
