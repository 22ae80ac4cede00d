"""Where a bulletin's distances and azimuths put its stations.

A reported path leads from one event to one station: the event's `latitude` and `longitude`, `distance_deg`,
`azimuth_deg`, and `step_deg`, to which the azimuth was rounded. Distances come to 0.01°, about a kilometre, and
azimuths to 0.1° or 1°, which is 11 or 110 km at the far side of a continent. So a path confines its station to a
short arc, and the arcs of events in different places cross. All angles are geocentric, as the ISC computes them.
"""

from __future__ import annotations

import numpy as np
import pandas as pd

from relocate import geodesy
from relocate.geodesy import Array

#: A position that misses a path by more than this, beyond the azimuth's rounding, contradicts it.
AGREEMENT_DEG = 0.02
#: Rounding alone misses by half of this at the most.
_STRAY_DEG = 0.01
#: A position is recovered only if it is this close to most of its paths.
_CREDIBLE_DEG = 0.1
#: An event is judged by at least this many stations, and a station judges once this many events have seen it.
_ENOUGH = 3
_MOST_PER_STATION = 30
_DISTANCE_ERROR = np.radians(0.003)
#: The scale of the robust weights at each iteration, in standard errors.
_SCALES = (1000, 100, 30, 10, 3, 3)

#: One station in one source, which is a file or a member of an archive.
STATION = ["source", "station", "network"]


def thinned(paths: pd.DataFrame) -> pd.DataFrame:
    """A bounded number for each station: from events (`record`) spread over the file, the same for all stations.

    The draw goes by the epicentres, so it does not hang on the lines at which the events stand.
    """
    drawn = pd.util.hash_pandas_object(paths[["latitude", "longitude"]], index=False).to_numpy()
    paths = paths.iloc[np.lexsort((paths.record.to_numpy(), drawn))].drop_duplicates([*STATION, "record"])
    return paths.groupby(STATION, sort=False).head(_MOST_PER_STATION)


def _rays(paths: pd.DataFrame) -> tuple[Array, Array, Array]:
    """Unit vectors: each event, where it puts the station, and the normal to the great circle between them."""
    events = geodesy.unit_vectors(paths.latitude, paths.longitude)
    east, north = geodesy.tangents(events)
    distance, azimuth = (np.radians(paths[name].to_numpy())[:, None] for name in ("distance_deg", "azimuth_deg"))
    heading = np.sin(azimuth) * east + np.cos(azimuth) * north
    return events, np.cos(distance) * events + np.sin(distance) * heading, np.cross(events, heading)


def ends_of(paths: pd.DataFrame) -> Array:
    """The unit vector at which each path puts its station."""
    return _rays(paths)[1]


def _dot(first: Array, second: Array) -> Array:
    return np.asarray(np.einsum("ij,ij->i", first, second))


def _angle(first: Array, second: Array) -> Array:
    return geodesy.separation_km(first, second) / geodesy.RADIUS_KM


def _sweep(paths: pd.DataFrame) -> Array:
    """How far one step of azimuth moves the station, in radians."""
    return np.asarray(np.radians(paths.step_deg) * np.sin(np.radians(paths.distance_deg)))


def misses_deg(paths: pd.DataFrame, places: Array) -> Array:
    """How far each unit vector lies from its path, beyond what the rounding of the azimuth explains."""
    events, seen, _ = _rays(paths)
    along = np.abs(_angle(events, places) - np.radians(paths.distance_deg.to_numpy()))
    return np.degrees(np.maximum(along, _angle(seen, places) - _sweep(paths)))


def fit(paths: pd.DataFrame, station: Array) -> tuple[Array, Array]:
    """A unit vector for each station, numbered from 0, and whether most of its paths bear it out.

    Least squares on distance and azimuth, each by its rounding error, with Cauchy weights against stray paths.
    """
    if not len(station):
        return np.empty((0, 3)), np.empty(0, bool)
    events, seen, normals = _rays(paths)
    distance = np.radians(paths.distance_deg.to_numpy())
    across_error = np.hypot(_DISTANCE_ERROR, _sweep(paths) / np.sqrt(12))
    middle = pd.DataFrame(seen).groupby(station).median().to_numpy()
    places = seen[pd.Series(-_dot(seen, middle[station])).groupby(station).idxmin().to_numpy()]
    outward = np.cross(normals, seen)
    for scale in _SCALES:
        here = places[station]
        axes = geodesy.tangents(places)
        residuals = (
            (distance - _angle(events, here)) / _DISTANCE_ERROR,
            -_dot(normals, here) / across_error,
        )
        weight = 1 / (1 + (residuals[0] ** 2 + residuals[1] ** 2) / scale**2)
        east, north = (
            (_dot(outward, axis[station]) / _DISTANCE_ERROR, _dot(normals, axis[station]) / across_error)
            for axis in axes
        )
        pairs = ((east, east), (east, north), (north, north), (east, residuals), (north, residuals))
        ee, en, nn, er, nr = (np.bincount(station, weight * (a[0] * b[0] + a[1] * b[1])) for a, b in pairs)
        determinant = np.where(ee * nn > en**2, ee * nn - en**2, np.inf)
        steps = np.stack([nn * er - en * nr, ee * nr - en * er], axis=-1) / determinant[:, None]
        places = geodesy.unproject(places, steps * geodesy.RADIUS_KM)
    close = misses_deg(paths, places[station]) <= _CREDIBLE_DEG
    return places, np.bincount(station, close) > np.bincount(station) / 2


def from_stray_events(paths: pd.DataFrame, places: Array) -> Array:
    """True for the paths of each event that misses most of the stations whose `places` are known, not NaN.

    Such an event's origin was edited, or its distances were measured from another.
    """
    by_event = pd.Series(misses_deg(paths, places)).groupby(paths.record.to_numpy())
    return np.asarray((by_event.transform("count") >= _ENOUGH) & (by_event.transform("median") > _STRAY_DEG))


def consistent(paths: pd.DataFrame) -> pd.DataFrame:
    """Without the events that disagree with the others of their file about where the stations are."""
    judges = paths[paths.groupby(STATION).record.transform("size") >= _ENOUGH]
    station = judges.groupby(STATION).ngroup().to_numpy()
    places, credible = fit(judges, station)
    stray = from_stray_events(judges, np.where(credible[:, None], places, np.nan)[station])
    return paths[~paths.record.isin(judges.record[stray])]
