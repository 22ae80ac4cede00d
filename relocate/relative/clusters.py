"""Split a catalog into compact clusters of events that share stations."""

from __future__ import annotations

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree

from relocate import geodesy
from relocate.config import Clusters
from relocate.geodesy import Array

_NEIGHBOURS = 8
_VOXELS_KM = (1.0, 4.0, 16.0)
_PAIRS_AT_ONCE = 50_000


def positions_km(events: pd.DataFrame) -> Array:
    """Cartesian hypocentres."""
    radius = geodesy.RADIUS_KM - events.depth_km.to_numpy(float)
    return geodesy.unit_vectors(events.latitude, events.longitude) * radius[:, None]


def find_clusters(events: pd.DataFrame, recorded: sparse.csr_array, settings: Clusters) -> pd.Series:
    """The cluster id of each event, or null. A cluster is named after its earliest event.

    `events` has `event_id`, `time`, the hypocentre and `station_km`, the typical distance of its stations. `recorded`
    marks the stations of each event. The result does not depend on the order of the events.
    """
    ids = np.full(len(events), None, dtype=object)
    order = events.reset_index(drop=True).sort_values(["time", "event_id"]).index.to_numpy()
    if len(order) >= settings.min_events:
        ordered, recorded = events.iloc[order], recorded[order]
        points = positions_km(ordered)
        # One correction per station holds while the paths to it stay close, compared with their length.
        radius = np.clip(ordered.station_km.to_numpy(float) / 4, 10, 100)
        radius[:] = settings.max_radius_km or radius
        reach = np.full(len(order), settings.link_km) if settings.link_km else radius / 2
        groups = _linked_groups(points, recorded, reach, settings.min_shared_stations)
        names = ordered.event_id.to_numpy(object)
        for group in _members(groups, settings.min_events):
            for part in _members(_split(points[group], float(np.median(radius[group]))), settings.min_events):
                ids[order[group[part]]] = f"c{names[group[part[0]]]}"
    return pd.Series(ids, events.index, dtype="str")


def _members(labels: Array, at_least: int) -> list[Array]:
    order = np.argsort(labels, kind="stable")
    return [part for part in np.split(order, np.flatnonzero(np.diff(labels[order])) + 1) if len(part) >= at_least]


def _voxels(points: Array, size_km: float) -> Array:
    return np.unique(np.floor(points / size_km).astype(np.int64), axis=0, return_inverse=True)[1]


def nearest_pairs(points: Array, neighbours: int) -> Array:
    """Each point with its nearest others, as rows of two positions."""
    nearest = KDTree(points).query(points, list(range(1, min(neighbours + 1, len(points)) + 1)))[1]
    pairs = np.column_stack([np.repeat(np.arange(len(points)), nearest.shape[1]), nearest.ravel()])
    return pairs[pairs[:, 0] != pairs[:, 1]]


def distinct_pairs(pairs: Array, count: int) -> Array:
    """Each unordered pair of positions below `count` once, the smaller first."""
    keys = np.sort(np.minimum(*pairs.T) * count + np.maximum(*pairs.T))  # several times faster than `np.unique`
    return np.column_stack(np.divmod(keys[np.diff(keys, prepend=-1) > 0], count))


def shared_counts(recorded: sparse.csr_array, pairs: Array) -> Array:
    """How many columns the two rows of each pair have in common."""
    batches = np.array_split(pairs, len(pairs) // _PAIRS_AT_ONCE + 1)
    return np.concatenate([np.diff((recorded[batch[:, 0]] * recorded[batch[:, 1]]).indptr) for batch in batches])


def _linked_groups(points: Array, recorded: sparse.csr_array, reach_km: Array, min_shared: int) -> Array:
    """Label the groups that chains of links connect.

    Nearest neighbours alone would leave each dense swarm linked only to itself, so the best-recorded event of each
    voxel, at several sizes, is linked as well: to the rest of its voxel, and to the nearest other voxels.
    """
    candidates = [nearest_pairs(points, _NEIGHBOURS)]
    by_quality = np.argsort(-np.diff(recorded.indptr), kind="stable")
    for size in _VOXELS_KM:
        voxel = _voxels(points, size)
        best = by_quality[np.unique(voxel[by_quality], return_index=True)[1]]
        candidates += [
            np.column_stack([np.arange(len(points)), best[voxel]]),
            best[nearest_pairs(points[best], _NEIGHBOURS)],
        ]
    pairs = distinct_pairs(np.concatenate(candidates), len(points))
    pairs = pairs[np.linalg.norm(points[pairs[:, 0]] - points[pairs[:, 1]], axis=1) <= reach_km[pairs].max(axis=1)]
    pairs = pairs[shared_counts(recorded, pairs) >= min_shared]
    links = sparse.coo_array((np.ones(len(pairs), bool), tuple(pairs.T)), shape=(len(points), len(points)))
    return np.asarray(connected_components(links, directed=False)[1])


def _split(points: Array, radius_km: float) -> Array:
    """Label parts that each lie within `radius_km` of a centre. Centres go to the densest places first, so that
    seams fall where events are few."""
    if np.linalg.norm(points - points.mean(axis=0), axis=1).max() <= radius_km:
        return np.zeros(len(points), int)
    voxel = _voxels(points, radius_km / 4)
    weights = np.bincount(voxel)
    sites = np.column_stack([np.bincount(voxel, column) for column in points.T]) / weights[:, None]
    density = np.array([weights[near].sum() for near in KDTree(sites).query_ball_point(sites, radius_km / 2)])
    tree, covered, centres = KDTree(points), np.zeros(len(points), bool), []
    for event in np.argsort(-density[voxel], kind="stable"):
        if not covered[event]:
            centres.append(sites[voxel[event]])
            covered[tree.query_ball_point(centres[-1], radius_km)] = True
    return np.asarray(KDTree(centres).query(points)[1])
