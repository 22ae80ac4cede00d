"""Seeded synthetic catalogs with their truth: earthquakes on dipping faults, seen through an imperfect Earth."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.ndimage import gaussian_filter1d

from relocate import geodesy
from relocate.catalog import schemas
from relocate.catalog.phases import DIRECT_P, DIRECT_S
from relocate.earth.eikonal import Grid, mean_slowness, random_anomalies
from relocate.geodesy import Array
from relocate.traveltime.model import EarthModel
from relocate.traveltime.predict import travel_times

_START = np.datetime64("2020-01-01T00:00:00", "us")
_SECONDS_BETWEEN_EVENTS = 3000
_EVENTS_AT_ONCE = 2000
_WAVES = 24
#: S waves are this much slower than P, and so are delayed, and misread, this much more.
_S_FACTOR = 1.75
#: The relative error of the S speed: so much of that of the P speed, and so much of its own.
_S_WITH_P = 1.1
_S_ALONE = 1.0
_MARCHING_NODES = (72, 72, 36)
#: In a marched Earth, the model's layers grade into each other over this depth; and its error is this many times larger
#: at the surface, fading over this depth.
_GRADING_KM = 1.2
_SURFACE_FACTOR = 3.0
_SURFACE_KM = 4.0


@dataclass(frozen=True)
class Scenario:
    """Errors are standard deviations for P."""

    events: int = 80
    #: Each fault has a network of its own, and lies far enough from the others to be a cluster of its own.
    faults: int = 1
    stations: int = 45
    seed: int = 1
    latitude: float = 38.0
    longitude: float = 23.0
    fault_length_km: float = 24.0
    strike_deg: float = 40.0
    dip_deg: float = 55.0
    top_km: float = 5.0
    bottom_km: float = 16.0
    #: Stations lie between these distances from the fault's middle, within this span of azimuths.
    nearest_km: float = 12.0
    farthest_km: float = 700.0
    span_deg: float = 360.0
    pick_error_s: float = 0.06
    station_delay_s: float = 0.15
    #: The relative error of the wave speeds, which varies smoothly over `structure_km`.
    speed_error: float = 0.02
    structure_km: float = 120.0
    #: Whether that error is a true 3-D Earth, with a basin and a contrast across the fault, through which waves are
    #: marched. Otherwise it is a map, averaged along straight paths. A marched Earth suits local networks only.
    marched: bool = False
    #: The relative error that all wave speeds share.
    model_error: float = 0.015
    outliers: float = 0.03
    #: The shares of P and of S readings that are missing.
    missing_p: float = 0.2
    missing_s: float = 0.6
    #: The error of the origins that the bulletin reports.
    start_error_km: float = 8.0
    #: The clock of each network's nearest station is this late for the second half of all events.
    clock_error_s: float = 0.0


#: A swarm on a small fault, in the model itself, whose picks are rough: waveforms then give the detail.
SWARM = Scenario(
    fault_length_km=1.5,
    top_km=6.5,
    bottom_km=7.5,
    dip_deg=70,
    nearest_km=3,
    farthest_km=30,
    pick_error_s=0.04,
    station_delay_s=0,
    speed_error=0,
    model_error=0,
    outliers=0,
    start_error_km=1,
)

#: A fault inside a local network, in a 3-D Earth.
LOCAL = Scenario(
    events=200,
    stations=18,
    nearest_km=6,
    farthest_km=45,
    top_km=2,
    bottom_km=14,
    dip_deg=75,
    pick_error_s=0.025,
    station_delay_s=0.05,
    speed_error=0.04,
    structure_km=8,
    marched=True,
    model_error=0.03,
    missing_s=0.4,
    outliers=0.02,
)


@dataclass(frozen=True)
class Synthetic:
    """Tables in the catalog's schemas. `delays` has the planted `p_delay_s` of each `station`."""

    truth: pd.DataFrame
    origins: pd.DataFrame
    picks: pd.DataFrame
    stations: pd.DataFrame
    delays: pd.DataFrame


def simulate(scenario: Scenario, model: EarthModel) -> Iterator[Synthetic]:
    """The catalog in batches of bounded size. Each batch comes with the whole network of its fault."""
    for fault, numbers in enumerate(np.array_split(np.arange(scenario.events), scenario.faults)):
        generator = np.random.default_rng([scenario.seed, fault])
        # Faults stand on a spiral, some 400 km apart.
        angle = 2.4 * fault
        radius = 250 * np.sqrt(fault)
        middle = geodesy.unit_vectors(scenario.latitude, scenario.longitude)
        middle = geodesy.unproject(middle, radius * np.array([np.sin(angle), np.cos(angle)]))
        site = _Site(scenario, model, middle, fault, generator)
        for batch in np.array_split(numbers, len(numbers) // _EVENTS_AT_ONCE + 1):
            yield site.record(batch)


class _Site:
    """One fault, its network, and the structure between them."""

    def __init__(
        self, scenario: Scenario, model: EarthModel, middle: Array, fault: int, generator: np.random.Generator
    ) -> None:
        self.scenario = scenario
        self.model = model
        self.middle = middle
        self.random = generator
        count = scenario.stations
        azimuth = np.radians(generator.uniform(0, scenario.span_deg, count))
        distance = np.geomspace(scenario.nearest_km, scenario.farthest_km, count)
        self.stations_km = distance[:, None] * np.column_stack([np.sin(azimuth), np.cos(azimuth)])
        latitude, longitude = np.round(geodesy.coordinates(geodesy.unproject(middle, self.stations_km)), 4)
        codes = [f"Z{np.base_repr(fault * count + number, 36):0>4}" for number in range(count)]
        elevation = generator.uniform(0, 900, count).round()
        table = pd.DataFrame({"station": codes, "latitude": latitude, "longitude": longitude, "elevation_m": elevation})
        self.stations = schemas.frame(table, schemas.STATIONS)
        self.delays = generator.normal(0, scenario.station_delay_s, count)
        self.wavenumbers = generator.normal(0, 1 / scenario.structure_km, (2, _WAVES))
        self.phases = generator.uniform(0, 2 * np.pi, (2, _WAVES))
        self.common = generator.normal(0, scenario.model_error, 2)
        self.earth = self._march() if scenario.marched else None

    def _march(self) -> tuple[Grid, Array]:
        """A random Earth's grid, and the mean slowness to each of its nodes, by station and wave."""
        scenario = self.scenario
        self.stations_3d = np.column_stack([self.stations_km, -self.stations.elevation_m / 1000])
        reach = (scenario.fault_length_km + scenario.bottom_km - scenario.top_km) / 2
        low = np.minimum(self.stations_km.min(axis=0), -reach)
        high = np.maximum(self.stations_km.max(axis=0), reach)
        middle = (low + high) / 2
        half = 0.54 * (high - low).max()
        depths = -1.5, max(1.3 * scenario.bottom_km, min(half / 2, 50))
        grid = Grid.around(np.append(middle - half, depths[0]), np.append(middle + half, depths[1]), _MARCHING_NODES)
        depth_km = grid.nodes_km[0, 0, :, 2]
        # The true Earth has gradients where the model has layers, and differs from it more near the surface.
        rays = travel_times(self.model, np.array([[DIRECT_P], [DIRECT_S]]), 0.0, depth_km.clip(min=0.01))
        profile = gaussian_filter1d(
            1 / rays.dz.to_numpy().reshape(2, -1), _GRADING_KM / grid.spacing_km[2], mode="nearest"
        )
        error = self.random.normal(0, _SURFACE_FACTOR * scenario.model_error) * np.exp(
            -depth_km.clip(min=0) / _SURFACE_KM
        )
        error = error + np.array([[1, 0], [_S_WITH_P, _S_ALONE]]) @ self.common[:, None]
        anomalies = random_anomalies(
            grid, scenario.speed_error, scenario.structure_km, scenario.strike_deg, self.random
        )
        velocities = (profile * np.exp(error))[:, None, None] * np.exp(anomalies)
        return grid, np.array([mean_slowness(grid, velocities, station) for station in self.stations_3d], np.float32)

    def _marched_times(self, sources_km: Array, station: Array, is_s: Array) -> Array:
        assert self.earth
        grid, slowness = self.earth
        times = np.linalg.norm(sources_km - self.stations_3d[station], axis=1)
        for number, wave in np.ndindex(slowness.shape[:2]):
            own = (station == number) & (is_s == wave)
            times[own] *= grid.read(slowness[number, wave], sources_km[own])
        return times

    def _slowness_error(self, sources_km: Array, stations_km: Array, is_s: Array) -> Array:
        """The mean, along each straight path, of random fields that are sums of plane waves."""
        centre = (sources_km + stations_km) / 2 @ self.wavenumbers
        half = (stations_km - sources_km) / 2 @ self.wavenumbers
        amplitude = self.scenario.speed_error * np.sqrt(2 / _WAVES) * np.sinc(half / np.pi)
        error = self.common[0] + (amplitude * np.cos(centre + self.phases[0])).sum(axis=1)
        alone = self.common[1] + (amplitude[is_s] * np.cos(centre[is_s] + self.phases[1])).sum(axis=1)
        error[is_s] = _S_WITH_P * error[is_s] + _S_ALONE * alone
        return error

    def _origins(self, numbers: Array, offsets_km: Array, depth_km: Array, seconds: Array) -> pd.DataFrame:
        latitude, longitude = geodesy.coordinates(geodesy.unproject(self.middle, offsets_km))
        time = pd.to_datetime(_START + (seconds * 1e3).round().astype("m8[ms]"), utc=True)
        ids = (numbers + 1).astype(str)
        return pd.DataFrame(
            {"event_id": ids, "time": time, "latitude": latitude, "longitude": longitude, "depth_km": depth_km}
        )

    def record(self, numbers: Array) -> Synthetic:
        scenario = self.scenario
        random = self.random
        count = len(numbers)
        along = random.uniform(-0.5, 0.5, count) * scenario.fault_length_km
        depth = random.uniform(scenario.top_km, scenario.bottom_km, count)
        across = (depth - (scenario.top_km + scenario.bottom_km) / 2) / np.tan(np.radians(scenario.dip_deg))
        sine = np.sin(np.radians(scenario.strike_deg))
        cosine = np.cos(np.radians(scenario.strike_deg))
        sources_km = np.column_stack([along * sine + across * cosine, along * cosine - across * sine])
        seconds = ((numbers + random.uniform(0, 0.5, count)) * _SECONDS_BETWEEN_EVENTS).round(3)
        truth = self._origins(numbers, sources_km, depth, seconds).assign(gt_km=0.0)
        reported_km = sources_km + random.normal(0, scenario.start_error_km / np.sqrt(2), (count, 2))
        origins = self._origins(numbers, reported_km, np.full(count, 10.0), seconds + random.normal(0, 1, count))

        read = random.random((count, scenario.stations, 2)) >= [scenario.missing_p, scenario.missing_s]
        event, station, is_s = np.nonzero(read)
        source = truth.iloc[event]
        receiver = self.stations.iloc[station]
        distance, azimuth = geodesy.distance_azimuth(
            source.latitude, source.longitude, receiver.latitude, receiver.longitude
        )
        rays = travel_times(
            self.model,
            np.where(is_s, DIRECT_S, DIRECT_P),
            distance,
            depth[event],
            elevation_m=receiver.elevation_m.to_numpy(),
            latitude=source.latitude.to_numpy(),
            azimuth_deg=azimuth,
        )
        travel = rays.time.to_numpy() * (1 + self._slowness_error(sources_km[event], self.stations_km[station], is_s))
        if self.earth:
            travel = self._marched_times(np.column_stack([sources_km, depth])[event], station, is_s)
            rays["phase"] = np.where(is_s, "S", "P")
        errors = self.delays[station] + random.normal(0, scenario.pick_error_s, len(event)) * (1 + distance / 400)
        blunders = np.where(random.random(len(event)) < 0.2, 60.0, random.uniform(2, 10, len(event)))
        blunders *= (random.random(len(event)) < scenario.outliers) * random.choice([-1, 1], len(event))
        arrival = seconds[event] + travel + errors * np.where(is_s, _S_FACTOR, 1) + blunders
        arrival += scenario.clock_error_s * ((station == 0) & (numbers[event] >= scenario.events / 2))
        picks = pd.DataFrame(
            {
                "event_id": source.event_id.array,
                "pick_index": np.arange(len(event)) - np.searchsorted(event, event),
                "station": receiver.station.array,
                "phase": rays.phase.array,
                "time": pd.to_datetime(_START + (arrival * 1e3).round().astype("m8[ms]"), utc=True),
            }
        )
        return Synthetic(
            schemas.frame(truth, schemas.REFERENCE),
            schemas.frame(origins.assign(prime=True, author="SYNTHETIC", depth_fixed=True), schemas.REPORTED_ORIGINS),
            schemas.frame(picks.dropna(subset="time"), schemas.PICKS),
            self.stations,
            pd.DataFrame({"station": self.stations.station, "p_delay_s": self.delays}),
        )
