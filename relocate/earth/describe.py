"""A learned Earth as tables: `docs/earth.md` explains the columns."""

from __future__ import annotations

import numpy as np
import pandas as pd
from scipy import sparse

from relocate import geodesy
from relocate.catalog.phases import DIRECT_P, DIRECT_S
from relocate.earth.basis import Velocities
from relocate.earth.bending import Rays
from relocate.earth.field import LEVELS, Field, model_slowness
from relocate.earth.forward import is_traced
from relocate.geodesy import Array
from relocate.locate.errors.ellipse import CHI_SQUARE_90
from relocate.locate.guesses import station_vectors
from relocate.locate.hypocentres import vectors_of
from relocate.locate.problem import DOWN, ORIGIN
from relocate.traveltime.model import EarthModel, flat_model
from relocate.traveltime.predict import travel_times

#: The table of nodes has this many across the area that holds this share of the rays, and one for every few levels.
_NODES_ACROSS = 25
_MOST_RAYS = 0.98
_LEVELS_APART = 2
_POINTS_IN_A_SEGMENT = 3
#: Rays that are only counted are not bent further for less than this share of their model error.
_ROUGH_SHARE = np.float64(0.02)


def velocity_tables(velocities: Velocities, model: EarthModel, rows: Array, sources: Array) -> dict[str, pd.DataFrame]:
    """`nodes` and `profile`. `sources` holds the hypocentre of each of the rows that were inverted."""
    field = velocities.field
    box = field.box
    traced = is_traced(field.box, rows)
    rows = rows[traced]
    sources = sources[traced]
    middles = _middles_of_segments(field, rows, sources)
    half_km = min(float(np.quantile(np.abs(middles[:2]).max(axis=0), _MOST_RAYS)), box.half_width_km)
    axis = np.linspace(-half_km, half_km, _NODES_ACROSS)
    levels = np.arange(0, LEVELS + 1, _LEVELS_APART)
    east, north, depth = (grid.ravel() for grid in np.meshgrid(axis, axis, box.depth_km(levels), indexing="ij"))
    rays = _count_rays(middles, half_km, len(levels))

    speeds = field.velocities(east, north, depth)
    latitude, longitude = box.coordinates(np.column_stack([east, north]))
    nodes = {"longitude": longitude, "latitude": latitude, "depth_km": depth, "n_rays": rays}

    # The profile is the mean where the rays go.
    weights = rays.reshape(-1, len(levels)) + 1e-9
    weights /= weights.sum(axis=0)
    mean = sparse.csr_array((weights.ravel(), (np.arange(len(east)) % len(levels), np.arange(len(east)))))
    depths = depth[: len(levels)]
    before = 1 / model_slowness(model, depths)
    profile = {"depth_km": depths, "n_rays": rays.reshape(weights.shape).sum(axis=0)}
    profile |= {"model_vp_km_s": before[0], "model_vs_km_s": before[1]}
    points_km = np.array([east, north, depth])
    variances = [velocities.variances(np.full(len(east), wave), points_km, mean) for wave in (0, 1)]
    of_nodes, of_profile = np.hsplit(np.array(variances), [len(east)])
    return {
        "nodes": pd.DataFrame(nodes | _speed_columns(speeds, of_nodes)),
        "profile": pd.DataFrame(profile | _speed_columns(speeds @ mean.T, of_profile)),
    }


def _middles_of_segments(field: Field, rows: Array, sources: Array) -> Array:
    """By east km, north km and level, then by ray and segment."""
    count = len(rows)
    rays = Rays.untraced(count, pieces=True)
    ends = field.ends(vectors_of(sources), sources[:, DOWN], station_vectors(rows), rows["elevation_km"])
    field.trace(np.arange(count), rows["active"] & DIRECT_P == 0, ends, rays, rows["model_error"] * _ROUGH_SHARE)
    return np.ascontiguousarray(rays.pieces[:, :3].transpose(1, 0, 2))


def _count_rays(middles: Array, half_km: float, levels: int) -> Array:
    """By node of the table. Each ray counts once at every node that is the nearest to a part of it."""
    spacing_km = 2 * half_km / (_NODES_ACROSS - 1)
    east, north = (middles[:2] + half_km) / spacing_km
    places = np.array([east, north, middles[2] / _LEVELS_APART])
    # Points between the middles keep a steep or long segment from skipping a node.
    segments = middles.shape[2]
    along = np.linspace(0, segments - 1, _POINTS_IN_A_SEGMENT * (segments - 1) + 1)
    hats = np.maximum(1 - np.abs(np.arange(segments)[:, None] - along), 0).astype(np.float32)
    east, north, level = np.rint(places @ hats).astype(np.int32)
    node = (east * _NODES_ACROSS + north) * levels + level
    within = (np.minimum(east, north) >= 0) & (np.maximum(east, north) < _NODES_ACROSS)
    enters = np.diff(node, prepend=np.int32(-1)) != 0
    return np.bincount(node[enters & within], minlength=_NODES_ACROSS**2 * levels)


def _speed_columns(speeds: Array, variances: Array) -> dict[str, Array]:
    """From P and S velocities, and the variances of their logarithms."""
    spread = speeds * np.sqrt(CHI_SQUARE_90[1] * variances)
    return {"vp_km_s": speeds[0], "vs_km_s": speeds[1], "vp_error_km_s": spread[0], "vs_error_km_s": spread[1]}


def layered_tables(
    field: Field, profile: pd.DataFrame, rows: Array, sources: Array, sites: pd.Index
) -> dict[str, pd.DataFrame]:
    """`layers` and `delays` from the mean `profile`. A delay is its station's median residual in those layers."""
    edges = field.box.depth_km(np.arange(LEVELS + 1)).round(3)
    traced = is_traced(field.box, rows)
    middles = (edges[1:] + edges[:-1]) / 2
    vp, vs = (np.interp(middles, profile.depth_km, profile[name]).round(4) for name in ("vp_km_s", "vs_km_s"))
    layers = pd.DataFrame({"top_km": edges[:-1], "vp_km_s": vp, "vs_km_s": vs})

    rows = rows[traced]
    sources = sources[traced]
    is_s = rows["active"] & DIRECT_P == 0
    stations = station_vectors(rows)
    distance_km = field.box.scale * geodesy.separation_km(vectors_of(sources), stations)
    elevation_m = 1000 * rows["elevation_km"].astype(float)
    rays = travel_times(
        flat_model(layers), np.where(is_s, DIRECT_S, DIRECT_P), distance_km, sources[:, DOWN], elevation_m=elevation_m
    )
    late = rows["observed"] - sources[:, ORIGIN] - rays.time.to_numpy()
    latitude, longitude = geodesy.coordinates(stations)
    readings = {
        "station": sites[rows["station"]],
        "latitude": latitude,
        "longitude": longitude,
        "elevation_m": elevation_m.round(1),
    }
    readings |= {"p_delay_s": np.where(is_s, np.nan, late), "s_delay_s": np.where(is_s, late, np.nan)}
    return {"layers": layers, "delays": pd.DataFrame(readings).groupby("station", as_index=False).median()}
