"""Where a region's velocities are learned, and on which nodes."""

from __future__ import annotations

import numpy as np

from relocate import geodesy
from relocate.compiled import in_python
from relocate.earth.basis import Basis
from relocate.earth.field import LEVELS, Box, Field, smooth_profile
from relocate.earth.forward import Forward, is_traced
from relocate.geodesy import Array
from relocate.locate.guesses import station_vectors
from relocate.locate.hypocentres import vectors_of
from relocate.locate.problem import DOWN
from relocate.traveltime.model import EarthModel
from relocate.traveltime.predict import sphere_radius_km

#: Rays are traced out to this distance, where a flat map still serves, and only if this share of the readings, and
#: this many beyond the events' own unknowns, are first arrivals within it.
_FARTHEST_KM = 400.0
_LEAST_SHARE = 0.4
_FEWEST_SPARE = 60
#: Beyond about this distance, or a deep source's depth, first arrivals all leave it at one angle. Unless the typical
#: event has two nearer stations, velocities only let a region run away: one station's terms can stand for any of them.
_DIRECT_KM = 100.0
#: A few far stations do not widen the box, and with it the cells, beyond twice the reach of most readings or events.
_MOST_READINGS = 0.75
_MOST_EVENTS = 0.95
_WIDER = 2.0
#: The box reaches below the events, and to where rays turn at this share of its half-width, but not below this.
_TURNING_SHARE = 0.4
_DEEPEST_TURN_KM = 70.0
#: The finest cells are at least this share of the typical ray's length.
_FINEST_SHARE = 0.12
#: There is a 3-D unknown for every few readings, up to a limit.
_READINGS_PER_NODE = 4
_MOST_NODES = 600


def starting_field(rows: Array, event: Array, model: EarthModel, hypocentres: Array) -> Field | None:
    """The user's model, smoothed, in a box around the events and their stations. None if the rays cannot tell of it."""
    sources = vectors_of(hypocentres)
    near = rows[rows["first"] & (rows["distance_km"] < _FARTHEST_KM)]
    new_station = (np.diff(rows["station"], prepend=-1) != 0) | (np.diff(event, prepend=-1) != 0)
    direct = rows["distance_km"] < np.hypot(_DIRECT_KM, hypocentres[event, DOWN])
    if np.median(np.bincount(event, new_station & direct, len(hypocentres))) < 2:
        return None
    if len(near) < max(_LEAST_SHARE * len(rows), 4 * len(hypocentres) + _FEWEST_SPARE):
        return None
    centre = geodesy.centre(sources)
    reach = np.abs(geodesy.project(centre, station_vectors(near))).max(axis=1)
    most = max(
        np.quantile(reach, _MOST_READINGS),
        np.quantile(np.abs(geodesy.project(centre, sources)).max(axis=1), _MOST_EVENTS),
    )
    half_width = 1.05 * max(reach[reach <= _WIDER * most].max(), most)
    scale = float(np.median(near["scale"]))
    top = -float(near["elevation_km"].max())
    top = min(top, 0.0 if scale == 1 else float(hypocentres[:, DOWN].min())) - 0.1 * scale
    typical, deepest = np.quantile(hypocentres[:, DOWN] - top, [0.5, 0.99]).clip(min=scale)
    bottom = top + max(1.5 * deepest + 5 * scale, min(_TURNING_SHARE * half_width, _DEEPEST_TURN_KM))
    radius = float(in_python(sphere_radius_km)(model, centre[2]))
    latitude, longitude = map(float, geodesy.coordinates(centre))
    box = Box(
        latitude,
        longitude,
        half_width,
        top,
        min(bottom, model.max_depth_km),
        max(typical / 2, 2 * scale),
        radius / geodesy.RADIUS_KM,
    )
    return Field(box, smooth_profile(model, box), np.zeros((2, 2, 2, LEVELS + 1)), not model.flat)


def volume_basis(start: Field, forward: Forward, hypocentres: Array, noise: Array) -> Basis:
    """The profiles, and the 3-D nodes that the rays resolve best, for readings with this variance of noise."""
    traced = is_traced(start.box, forward.rows)
    depth_km = float(np.median(hypocentres[:, DOWN]))
    ray_km = np.hypot(np.median(forward.rows["distance_km"][traced]), depth_km - start.box.top_km)
    basis = Basis.of(start, _FINEST_SHARE * ray_km, depth_km)
    return basis.kept(forward.by_nodes(basis), noise, min(traced.sum() // _READINGS_PER_NODE, _MOST_NODES))
