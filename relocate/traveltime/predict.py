"""The one forward model: a phase's travel time along a path, with first and second derivatives."""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from relocate.catalog.phases import ARRIVES_AS_S, INDEX, PHASES, mask
from relocate.compiled import Array, floats, kernel, scalar
from relocate.errors import RelocateError
from relocate.geodesy import EQUATORIAL_RADIUS_KM, FLATTENING, RADIUS_KM, geocentric
from relocate.traveltime.ellipticity import DEPTH_STEP_KM, DISTANCE_STEP_KM
from relocate.traveltime.interpolation import cell_of, table_ray
from relocate.traveltime.layers import Ray, layered_ray, no_ray
from relocate.traveltime.model import EarthModel

PG, PN, SG, SN, LG = (INDEX[name] for name in ("Pg", "Pn", "Sg", "Sn", "Lg"))
DEPTH_P, DEPTH_SP, DEPTH_WATER, DEPTH_S = (INDEX[name] for name in ("pP", "sP", "pwP", "sS"))
_UPPER_CRUST = mask("Pg Sg")
WATER_KM_S = 1.5
#: Lg is a guided wave of the crust: it has a group speed, and no ray.
LG_KM_S = 3.5
LG_MAX_DEPTH_KM = 40.0
LG_RANGE_KM = (100.0, 2500.0)
#: A ray whose sine of incidence exceeds this runs along the top layer, and one that emerges this near is vertical.
_GRAZING = 0.999
_OVERHEAD_KM = 0.01


class Path(NamedTuple):
    """What all phases from one source to one station share."""

    distance_km: float
    depth_km: float
    elevation_km: float
    #: The weights of the three ellipticity coefficients.
    legendre: tuple[float, float, float]
    #: The cell of the spherical tables.
    level: int
    column: int


@scalar
def sphere_radius_km(model: EarthModel, sin_latitude: float) -> float:
    """What turns an angle into a distance: the local radius for flat layers (NMSOP eq. 27), else the mean one."""
    return EQUATORIAL_RADIUS_KM * (1 - FLATTENING * sin_latitude**2) if model.flat else RADIUS_KM


@scalar
def legendre_weights(sin_latitude: float, cos_latitude: float, cos_azimuth: float) -> tuple[float, float, float]:
    root = math.sqrt(3.0)
    return (
        1.5 * sin_latitude**2 - 0.5,
        root * sin_latitude * cos_latitude * cos_azimuth,
        root * cos_latitude**2 * (cos_azimuth**2 - 0.5),
    )


@scalar
def _vertical_slowness(speed_km_s: float, slowness_s_km: float) -> float:
    return math.sqrt(max(1 / speed_km_s**2 - slowness_s_km**2, 0.0))


@scalar
def _ellipticity_share(shares: Array, phase: int, path: Path) -> float:
    down = max(path.depth_km, 0.0) / DEPTH_STEP_KM
    along = path.distance_km / DISTANCE_STEP_KM
    level = min(int(down), shares.shape[1] - 2)
    column = min(int(along), shares.shape[2] - 2)
    down = down - level
    along = along - column
    total = 0.0
    for order in range(3):
        above = shares[phase, level, column, order] * (1 - along) + shares[phase, level, column + 1, order] * along
        below = shares[phase, level + 1, column, order] * (1 - along)
        below += shares[phase, level + 1, column + 1, order] * along
        total += path.legendre[order] * (above + (below - above) * down)
    return total


@scalar
def _sea_floor_s(model: EarthModel, phase: int, slowness: float) -> float:
    """Depth phases turn at the sea floor, not at sea level, and pwP goes on through the water and back."""
    p_leg = model.water_depth_km * _vertical_slowness(model.surface_vp_km_s, slowness)
    s_leg = model.water_depth_km * _vertical_slowness(model.surface_vs_km_s, slowness)
    if phase == DEPTH_WATER:
        return 2 * (model.water_depth_km * _vertical_slowness(WATER_KM_S, slowness) - p_leg)
    return -2 * p_leg if phase == DEPTH_P else -p_leg - s_leg if phase == DEPTH_SP else -2 * s_leg


@scalar
def _crustal_ray_to_height(ray: Ray, speed_km_s: float, path: Path) -> Ray:
    """Carry a Pg or Sg of the tables, which end at sea level, to its station, and to a source above sea level.

    Near the source the wavefront is no plane. It is taken for a sphere about the point that the ray seems to come
    from, which is exact in a uniform top layer.
    """
    distance = path.distance_km + 1e-9
    raised = max(-path.depth_km, 0.0)
    overhead = distance < _OVERHEAD_KM or ray.dx <= 0
    # A ray that turns below its source has the source's height to descend as well. A direct one has that less to climb.
    falling = ray.dz < 0 and ray.dx * speed_km_s < _GRAZING and not overhead
    height = path.elevation_km + (raised if falling else -raised)
    if height == 0:
        return ray
    radius = max(path.depth_km, distance) if overhead else distance / min(ray.dx * speed_km_s, 1.0)
    below = math.sqrt(max(radius**2 - distance**2, 0.0)) + height
    longer = math.hypot(distance, below)
    dx = ray.dx * radius / longer
    dz = math.sqrt(max(ray.dx**2 + ray.dz**2 - dx**2, 0.0))
    time = ray.time + (longer - radius) / speed_km_s
    return Ray(time, dx, ray.dz if falling else dz if below >= 0 else -dz, ray.dxx, ray.dxz, ray.dzz)


@scalar
def _spherical_ray(model: EarthModel, phase: int, path: Path) -> Ray:
    table = DEPTH_P if phase == DEPTH_WATER and model.water_depth_km > 0 else phase
    level = path.level
    column = path.column
    ranges = model.ranges_km
    # A branch counts if it reaches the distance at either depth of the cell, so neighbouring branches leave no gap.
    first = min(ranges[table, level, 0], ranges[table, level + 1, 0])
    last = max(ranges[table, level, 1], ranges[table, level + 1, 1])
    if not (first <= path.distance_km <= last and path.depth_km <= model.max_depth_km):
        return no_ray()
    near = model.distances_km[column]
    top = model.depths_km[level]
    cell = model.distances_km[column + 1] - near, model.depths_km[level + 1] - top
    ray = table_ray(model.times, table, level, column, cell, (path.distance_km - near, max(path.depth_km, 0.0) - top))
    speed = model.surface_vs_km_s if ARRIVES_AS_S >> phase & 1 else model.surface_vp_km_s
    if _UPPER_CRUST >> phase & 1:
        ray = _crustal_ray_to_height(ray, speed, path)
        extra = 0.0
    else:
        # The tables start at sea level. Above it, the speeds of their top go on.
        extra = path.elevation_km * _vertical_slowness(speed, ray.dx) + min(path.depth_km, 0.0) * ray.dz
    if DEPTH_P <= phase <= DEPTH_S:
        extra += _sea_floor_s(model, phase, ray.dx)
    scale = 1 + _ellipticity_share(model.ellipticity, phase, path)
    return Ray(
        ray.time * scale + extra, ray.dx * scale, ray.dz * scale, ray.dxx * scale, ray.dxz * scale, ray.dzz * scale
    )


@scalar
def predict(model: EarthModel, phase: int, path: Path) -> Ray:
    """The ray of a phase. Its time is infinite where the phase does not exist."""
    if phase == LG:
        if path.depth_km > LG_MAX_DEPTH_KM or not LG_RANGE_KM[0] <= path.distance_km <= LG_RANGE_KM[1]:
            return no_ray()
        return Ray(path.distance_km / LG_KM_S, 1 / LG_KM_S, 0.0, 0.0, 0.0, 0.0)
    if not model.flat:
        return _spherical_ray(model, phase, path)
    if PG <= phase <= PN:
        return layered_ray(
            model.p_layers, model.p_legs, phase - PG, path.distance_km, path.depth_km, -path.elevation_km
        )
    if SG <= phase <= SN:
        return layered_ray(
            model.s_layers, model.s_legs, phase - SG, path.distance_km, path.depth_km, -path.elevation_km
        )
    return no_ray()


@scalar
def earliest(model: EarthModel, phases: int, path: Path) -> tuple[int, Ray]:
    """The first to arrive of a set of phases, or -1."""
    first = -1
    best = no_ray()
    phase = 0
    while phases >> phase:
        if phases >> phase & 1:
            ray = predict(model, phase, path)
            if ray.time < best.time:
                first = phase
                best = ray
        phase += 1
    return first, best


@kernel
def _predict_all(model: EarthModel, phases: Array, paths: Array, found: Array, rays: Array) -> None:
    for index in range(len(phases)):
        distance, depth, latitude = paths[index, 0], paths[index, 1], paths[index, 3]
        legendre = legendre_weights(math.sin(latitude), math.cos(latitude), math.cos(paths[index, 4]))
        level = cell_of(model.depths_km, depth)
        column = cell_of(model.distances_km, distance)
        found[index], ray = earliest(
            model, phases[index], Path(distance, depth, paths[index, 2], legendre, level, column)
        )
        for part in range(6):
            rays[index, part] = ray[part]


def travel_times(
    model: EarthModel,
    phase: Any,
    distance_km: Any,
    depth_km: Any,
    *,
    elevation_m: Any = 0.0,
    latitude: Any = 35.26,
    azimuth_deg: Any = 45.0,
) -> pd.DataFrame:
    """Columns `phase` and those of `Ray`, for arguments that broadcast together; NaN where the phase does not exist.

    `phase` is an IASPEI name, or a set of phases (`phases.mask`) of which the earliest is wanted, or an array of sets.
    """
    if isinstance(phase, str):
        if phase not in INDEX:
            raise RelocateError(f"phase {phase} is not modelled; these are: {', '.join(PHASES)}")
        phase = 1 << INDEX[phase]
    given = phase, distance_km, depth_km, np.divide(elevation_m, 1000), geocentric(latitude), np.radians(azimuth_deg)
    phases, *columns = (array.ravel() for array in np.broadcast_arrays(*given))
    found = np.empty(len(phases), np.int64)
    rays = np.empty((len(phases), 6))
    _predict_all(model, phases.astype(np.int64), floats(np.column_stack(columns)), found, rays)
    rays[found < 0] = np.nan
    names = pd.array([*PHASES, None], "str").take(found)
    return pd.DataFrame({**dict(zip(Ray._fields, rays.T, strict=True)), "phase": names}, copy=False)
