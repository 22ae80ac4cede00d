"""Hypocentres as the solvers hold them, as tables and as Cartesian positions; and the steps between them."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd
import scipy

from relocate import geodesy
from relocate.geodesy import Array


def hypocentres_of(origins: pd.DataFrame, epochs: Array) -> Array:
    """Rows of `problem.Hypocentre`, from a table with one origin for each epoch."""
    seconds = (origins.time.to_numpy("datetime64[us]") - epochs) / np.timedelta64(1, "s")
    longitude = np.radians(origins.longitude.to_numpy(float))
    depth = origins.depth_km.to_numpy(float)
    return np.ascontiguousarray(np.column_stack([geodesy.geocentric(origins.latitude), longitude, depth, seconds]))


def hypocentre_columns(hypocentres: Array, epochs: Array) -> dict[str, Any]:
    """The inverse of `hypocentres_of`."""
    return {
        "time": pd.to_datetime(epochs + np.round(hypocentres[:, 3] * 1e6).astype("m8[us]"), utc=True),
        "latitude": geodesy.geographic(hypocentres[:, 0]),
        "longitude": (np.degrees(hypocentres[:, 1]) + 180) % 360 - 180,
        "depth_km": hypocentres[:, 2],
    }


def vectors_of(hypocentres: Array) -> Array:
    return geodesy.directions(hypocentres[..., 0], hypocentres[..., 1])


def angles_of(vectors: Array) -> Array:
    """Latitude and longitude as in `problem.Hypocentre`, along the last axis."""
    x, y, z = np.moveaxis(vectors, -1, 0)
    return np.stack([np.arctan2(z, np.hypot(x, y)), np.arctan2(y, x)], axis=-1)


def stepped(hypocentres: Array, steps: Array) -> Array:
    """Rows of `Hypocentre` after steps of east km, north km, depth km and time s."""
    steps = np.broadcast_to(steps, hypocentres.shape)
    vectors = geodesy.unproject(vectors_of(hypocentres), steps[:, :2])
    return np.ascontiguousarray(np.column_stack([angles_of(vectors), hypocentres[:, 2:] + steps[:, 2:]]))


def offsets_between(start: Array, end: Array) -> Array:
    """The inverse of `stepped`."""
    return np.column_stack([geodesy.project(vectors_of(start), vectors_of(end)), (end - start)[..., 2:]])


def moved_alike(hypocentres: Array, start: Array, end: Array, neighbours: int = 8) -> Array:
    """Where events would lie if each moved as the nearest of some others have, from `start` to `end`."""
    ranks = list(range(1, min(neighbours, len(start)) + 1))
    nearest = scipy.spatial.KDTree(cartesian_km(start)).query(cartesian_km(hypocentres), ranks)[1]
    return stepped(hypocentres, np.median(offsets_between(start, end)[nearest], axis=1))


def cartesian_km(hypocentres: Array) -> Array:
    return vectors_of(hypocentres) * (geodesy.RADIUS_KM - hypocentres[:, 2:3])


def positions_km(events: pd.DataFrame) -> Array:
    """Cartesian hypocentres."""
    radius = geodesy.RADIUS_KM - events.depth_km.to_numpy(float)
    return geodesy.unit_vectors(events.latitude, events.longitude) * radius[:, None]


def extent_of(origins: pd.DataFrame) -> dict[str, float]:
    """`latitude`, `longitude`, `depth_km` and `radius_km` of some origins."""
    origins = origins.dropna(subset="latitude")
    if origins.empty:
        return {}
    vectors = geodesy.unit_vectors(origins.latitude, origins.longitude)
    centre = geodesy.centre(vectors)
    latitude, longitude = geodesy.coordinates(centre)
    depth = float(origins.depth_km.median())
    radius = np.hypot(geodesy.separation_km(vectors, centre), origins.depth_km - depth).max()
    return {"latitude": float(latitude), "longitude": float(longitude), "depth_km": depth, "radius_km": float(radius)}
