"""Hold the user's model and topography against the network. A file in the wrong place or unit still reads well."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
import pandas as pd
import scipy

from relocate import geodesy
from relocate.catalog.topography import Topography
from relocate.errors import EXAMPLES_SHOWN
from relocate.geodesy import Array

#: Speeds of P in km/s.
_FLUIDS = {"air": (0.0, 0.4), "water": (1.4, 1.55)}
#: A coarse grid cuts off the peaks, so a few stations may stand this high above it.
_ALOFT_M = 300.0
_FEW = 0.25
_METRES_IN = {"km": 1000.0, "feet": 0.3048}


def sensor_depths_km(stations: pd.DataFrame) -> Array:
    return np.asarray((stations.depth_m.fillna(0) - stations.elevation_m.fillna(0)) / 1000)


def _named(stations: pd.DataFrame) -> str:
    more = f" and {len(stations) - EXAMPLES_SHOWN} more" if len(stations) > EXAMPLES_SHOWN else ""
    return ", ".join(stations.station[:EXAMPLES_SHOWN]) + more


def _on_the_map(nodes: pd.DataFrame, places: pd.DataFrame) -> Array:
    centre = geodesy.centre(geodesy.unit_vectors(nodes.latitude, nodes.longitude))
    return geodesy.project(centre, geodesy.unit_vectors(places.latitude, places.longitude))


def within(nodes: pd.DataFrame, places: pd.DataFrame) -> Array:
    """Whether each place lies within the outline of a 3-D model's nodes, and in their depths if it has a depth."""
    columns = nodes.drop_duplicates(["latitude", "longitude"])
    outline = scipy.spatial.ConvexHull(_on_the_map(columns, columns), qhull_options="QJ").equations
    inside = (_on_the_map(columns, places) @ outline[:, :2].T + outline[:, 2] <= 1e-6).all(axis=1)
    if "depth_km" in places:
        inside &= (places.depth_km.clip(lower=0) >= nodes.depth_km.min()) & (places.depth_km <= nodes.depth_km.max())
    return np.asarray(inside)


def extent(places: pd.DataFrame) -> str:
    latitudes = f"{places.latitude.min():.2f}° to {places.latitude.max():.2f}° N"
    return f"{latitudes}, {places.longitude.min():.2f}° to {places.longitude.max():.2f}° E"


def of_volume(nodes: pd.DataFrame, stations: pd.DataFrame, events: pd.DataFrame) -> Iterator[str]:
    """Doubts about a 3-D model. Distant stations, with a part of the `n_picks`, often lie outside a good one."""
    events_out, stations_out = (~within(nodes, places) for places in (events, stations))
    if events_out.mean() > _FEW or np.average(stations_out, weights=stations.n_picks) > 1 - _FEW:
        yield (
            f"{events_out.sum()} of {len(events)} events and {stations_out.sum()} of {len(stations)} stations lie "
            f"outside the model, where the speeds of its edges go on. It covers {extent(nodes)}, and "
            f"{nodes.depth_km.min():g} to {nodes.depth_km.max():g} km"
        )
    speeds = nodes.pivot_table("vp_km_s", ["latitude", "longitude"], "depth_km")
    columns = speeds.index.to_frame(index=False)
    nearest = scipy.spatial.KDTree(_on_the_map(columns, columns)).query(_on_the_map(columns, stations))[1]
    yield from of_fluids(speeds.columns.to_numpy(), speeds.to_numpy()[nearest], stations)


def of_fluids(depths_km: Array, vp_km_s: Array, stations: pd.DataFrame) -> Iterator[str]:
    """The speeds are by depth, or by station and depth. Each has a say down to the next depth."""
    below = np.append(depths_km[1:], np.inf) > sensor_depths_km(stations)[:, None]
    for fluid, (slowest, fastest) in _FLUIDS.items():
        if (over := (below & (vp_km_s >= slowest) & (vp_km_s <= fastest)).any(axis=1)).any():
            yield (
                f"the model has the speed of {fluid} where the rays to {_named(stations[over])} must pass. "
                "If that is no soft ground, give the rock's speed there, and check the stations' elevations"
            )


def of_topography(ground: Topography, stations: pd.DataFrame, events: pd.DataFrame) -> Iterator[str]:
    missed = np.isnan(ground.elevation_m(events.latitude, events.longitude)).sum()
    if missed > _FEW * len(events):
        yield f"{missed} of {len(events)} events lie outside the topography. They are at {extent(events)}"
    stations = stations.assign(ground_m=ground.elevation_m(stations.latitude, stations.longitude))
    stations = stations.dropna(subset=["ground_m", "elevation_m"])
    apart_m = stations.elevation_m - stations.ground_m
    for unit, metres in _METRES_IN.items():
        # Sensors in a mine lie far under the ground, but at no fixed share of its height.
        if 10 * (stations.elevation_m - metres * stations.ground_m).abs().median() < apart_m.abs().median():
            yield f"the topography fits the stations' elevations only if its heights are in {unit}. Give them in metres"
            return
    if len(aloft := stations[apart_m > _ALOFT_M]) > _FEW * len(stations):
        yield (
            f"the topography puts {len(aloft)} of {len(stations)} stations about {apart_m[aloft.index].median():.0f} m "
            f"above the ground ({_named(aloft)}). Check the unit and sign of its heights, and their elevations"
        )
