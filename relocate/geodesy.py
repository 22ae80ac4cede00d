"""Positions on the Earth, for whole arrays.

Tables hold geographic (WGS84) degrees. Angles and azimuths are taken on the sphere, between geocentric unit vectors.
"""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]

RADIUS_KM = 6371.0
EQUATORIAL_RADIUS_KM = 6378.137
FLATTENING = 1 / 298.257223563
KM_PER_DEGREE = RADIUS_KM * np.pi / 180
_SQUASH = (1 - FLATTENING) ** 2


def geocentric(latitude: Any) -> Array:
    """Geocentric latitude in radians, from geographic latitude in degrees (NMSOP eq. 25)."""
    angle = np.radians(np.asarray(latitude, dtype=float))
    return np.arctan2(_SQUASH * np.sin(angle), np.cos(angle))


def geographic(angle: Any) -> Array:
    """The inverse of `geocentric`."""
    return np.degrees(np.arctan2(np.sin(angle), _SQUASH * np.cos(angle)))


def local_radius_km(latitude: Any) -> Array:
    return EQUATORIAL_RADIUS_KM * (1 - FLATTENING * np.sin(geocentric(latitude)) ** 2)


def unit_vectors(latitude: Any, longitude: Any) -> Array:
    """Directions from the Earth's centre, along a new last axis."""
    return directions(*np.broadcast_arrays(geocentric(latitude), np.radians(np.asarray(longitude, dtype=float))))


def directions(north: Array, east: Array) -> Array:
    """The same, from geocentric latitude and longitude in radians."""
    level = np.cos(north)
    return np.stack([level * np.cos(east), level * np.sin(east), np.sin(north)], axis=-1)


def normalised(vectors: Array) -> Array:
    """Of length one along the last axis. A vector of zeros stays as it is."""
    return np.asarray(vectors / (np.linalg.norm(vectors, axis=-1, keepdims=True) + 1e-300))


def coordinates(vectors: Array) -> tuple[Array, Array]:
    """Latitude and longitude of directions of any length."""
    x, y, z = np.moveaxis(vectors, -1, 0)
    return geographic(np.arctan2(z, np.hypot(x, y))), np.degrees(np.arctan2(y, x))


def tangents(vectors: Array) -> tuple[Array, Array]:
    """The unit vectors that point east and north at each position."""
    x, y, z = vectors[..., 0], vectors[..., 1], vectors[..., 2]
    x = x + ((x == 0) & (y == 0)) * 1e-100  # a pole has the longitude 0
    level = np.sqrt(x * x + y * y)
    sine = y / level
    cosine = x / level
    east, north = np.zeros((2, *vectors.shape))
    east[..., 0] = -sine
    east[..., 1] = cosine
    north[..., 0] = -z * cosine
    north[..., 1] = -z * sine
    north[..., 2] = level
    return east, north


def project(origin: Array, vectors: Array) -> Array:
    """East and north km of `vectors` from `origin`, keeping distance and azimuth true."""
    east, north, up = (np.einsum("...i,...i", vectors, axis) for axis in (*tangents(origin), origin))
    sine = np.sqrt(east * east + north * north) + 1e-100
    return np.stack([east, north], axis=-1) * (RADIUS_KM * np.arctan2(sine, up) / sine)[..., None]


def unproject(origin: Array, offsets_km: Array) -> Array:
    """The inverse of `project`."""
    east, north = tangents(origin)
    angle = np.hypot(offsets_km[..., :1], offsets_km[..., 1:2]) / RADIUS_KM
    heading = (offsets_km[..., :1] * east + offsets_km[..., 1:2] * north) / RADIUS_KM
    return np.cos(angle) * origin + np.sinc(angle / np.pi) * heading


def centre(vectors: Array) -> Array:
    """The mean position."""
    return normalised(vectors.sum(axis=0))


def separation_km(first: Array, second: Array) -> Array:
    """Great-circle distance between unit vectors."""
    return 2 * RADIUS_KM * np.arcsin(np.minimum(np.linalg.norm(first - second, axis=-1) / 2, 1))


def offset_km(latitude: Any, longitude: Any, to_latitude: Any, to_longitude: Any) -> tuple[Array, Array]:
    """East and north km from the first position to the second."""
    offsets = project(unit_vectors(latitude, longitude), unit_vectors(to_latitude, to_longitude))
    return offsets[..., 0], offsets[..., 1]


def distance_azimuth(latitude: Any, longitude: Any, to_latitude: Any, to_longitude: Any) -> tuple[Array, Array]:
    """Distance in km, and azimuth in degrees clockwise from north, from the first position to the second."""
    east, north = offset_km(latitude, longitude, to_latitude, to_longitude)
    return np.hypot(east, north), np.degrees(np.arctan2(east, north)) % 360


def displaced(latitude: Any, longitude: Any, east_km: Any, north_km: Any) -> tuple[Array, Array]:
    """The inverse of `offset_km`."""
    offsets = np.stack(np.broadcast_arrays(np.asarray(east_km, float), np.asarray(north_km, float)), axis=-1)
    return coordinates(unproject(unit_vectors(latitude, longitude), offsets))


def azimuthal_gaps(event: Array, azimuth_deg: Array, count: int) -> tuple[Array, Array]:
    """Each event's widest azimuthal gap, and the widest that the loss of one station would leave."""
    order = np.lexsort((azimuth_deg, event))
    event = event[order]
    azimuth = azimuth_deg[order]
    first = np.searchsorted(event, event)
    place = np.arange(len(event)) - first
    stations = np.bincount(event, minlength=count)[event]
    widest = np.full((2, count), np.nan)
    for skip in (1, 2):
        turns, later = np.divmod(place + skip, stations)
        np.fmax.at(widest[skip - 1], event, np.minimum(azimuth[first + later] + 360 * turns - azimuth, 360))
    return widest[0], widest[1]
