"""Split a catalog into compact clusters of events that share stations, and gather the clusters in regions."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import pandas as pd
import scipy
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from relocate.config import Clusters
from relocate.geodesy import Array
from relocate.locate.hypocentres import positions_km

_NEIGHBOURS = 8
_VOXELS_KM = (1.0, 4.0, 16.0, 64.0)
_BEST_SHARES = (1 / 8, 1 / 64)
PAIRS_AT_ONCE = 4000
#: One correction per station holds while the paths to it stay close compared with their length: a cluster's radius is
#: this share of its stations' distance, within these bounds.
_RADIUS_SHARE = 0.25
_RADIUS_KM = (10.0, 100.0)
LEAST_WIDTH_KM = 2 * _RADIUS_KM[0]
#: Events that share stations and lie this many cluster radii apart still send rays through the same rock. A region
#: reaches this many radii, and at least as far as one flat map of velocities does.
_REGION_LINK = 8.0
_REGION_RADIUS = 10.0
_REGION_KM = 400.0


class Recordings(NamedTuple):
    """By event: which stations it used, and which station-phases; and the pairs that measured differences join."""

    stations: sparse.csr_array
    readings: sparse.csr_array
    measured: Array

    def reordered(self, order: Array) -> Recordings:
        return Recordings(self.stations[order], self.readings[order], np.argsort(order)[self.measured])


def find_clusters(events: pd.DataFrame, recorded: Recordings, settings: Clusters) -> pd.DataFrame:
    """For each event its `cluster_id` and `region_id`, which may be null, and the `reason` why it is in no cluster.

    `events` has `event_id`, `time`, the hypocentre and `station_km`, the typical distance of its stations. Clusters and
    regions are named after their earliest event. The result does not depend on the order of the events.
    """
    found = np.full((len(events), 3), None, dtype=object)
    found[:, 2] = f"fewer than {settings.min_events} events are linked (clusters.min_events)"
    order = events.reset_index(drop=True).sort_values(["time", "latitude", "event_id"]).index.to_numpy()
    if len(order) >= settings.min_events:
        found[order] = _find_in_order(events.iloc[order], recorded.reordered(order), settings, found[0, 2])
    return pd.DataFrame(found, events.index, ["cluster_id", "region_id", "reason"], dtype="str")


def _find_in_order(events: pd.DataFrame, recorded: Recordings, settings: Clusters, too_few: str) -> Array:
    points = positions_km(events)
    count = len(events)
    names = events.event_id.to_numpy(object)
    natural = np.clip(_RADIUS_SHARE * events.station_km.to_numpy(float), *_RADIUS_KM)
    radius = np.full(count, settings.max_radius_km) if settings.max_radius_km else natural
    reach = np.full(count, settings.link_km) if settings.link_km else radius / 2
    pairs = _candidate_pairs(points, np.diff(recorded.readings.indptr))
    apart = np.linalg.norm(points[pairs[:, 0]] - points[pairs[:, 1]], axis=1)
    stations = shared_counts(recorded.stations, pairs)
    wanted = settings.min_shared_stations
    sharing = stations >= wanted
    nearly = stations == wanted - 1
    sharing[nearly] = shared_counts(recorded.readings, pairs[nearly]) >= wanted
    near = apart <= reach[pairs].max(axis=1)

    found = np.full((count, 3), None, dtype=object)
    cluster = np.arange(count)
    for group in _members(_connected(count, pairs[near & sharing], recorded.measured), settings.min_events):
        for part in _members(_split(points[group], float(np.median(radius[group]))), settings.min_events):
            found[group[part], 0] = f"c{names[group[part[0]]]}"
            cluster[group[part]] = group[part[0]]
    found[:, 2] = "no other event is near enough (clusters.link_km)"
    found[pairs[near].ravel(), 2] = (
        f"it shares neither {wanted} stations, nor {wanted} readings at {wanted - 1} stations, with a neighbour "
        "(clusters.min_shared_stations)"
    )
    found[np.append(pairs[near & sharing], recorded.measured), 2] = too_few
    found[pd.notna(found[:, 0]), 2] = None

    # A wide region is split between its clusters, but never across a measured difference.
    within = np.column_stack([np.arange(count), cluster])
    neighbours = pairs[sharing & (apart <= _REGION_LINK * natural[pairs].min(axis=1))]
    region = np.arange(count)
    for group in _members(_connected(count, within, neighbours), settings.min_events):
        radius_km = max(_REGION_RADIUS * float(np.median(natural[group])), _REGION_KM)
        for part in _members(_split(points[cluster[group]], radius_km), 1):
            region[group[part]] = group[part[0]]
    for group in _members(_connected(count, np.column_stack([np.arange(count), region]), recorded.measured), 1):
        if pd.notna(found[group, 0]).any():
            found[group, 1] = f"r{names[group[0]]}"
    return found


def _connected(count: int, *links: Array) -> Array:
    """Label the groups that chains of links connect."""
    pairs = np.concatenate(links)
    graph = sparse.coo_array((np.ones(len(pairs), bool), tuple(pairs.T)), shape=(count, count))
    return np.asarray(connected_components(graph, directed=False)[1])


def _members(labels: Array, at_least: int) -> list[Array]:
    order = np.argsort(labels, kind="stable")
    return [part for part in np.split(order, np.flatnonzero(np.diff(labels[order])) + 1) if len(part) >= at_least]


def _voxels(points: Array, size_km: float) -> Array:
    return np.unique(np.floor(points / size_km).astype(np.int64), axis=0, return_inverse=True)[1]


def nearest_pairs(points: Array, neighbours: int) -> Array:
    """Each point with its nearest others, as rows of two positions."""
    nearest = scipy.spatial.KDTree(points).query(points, list(range(1, min(neighbours + 1, len(points)) + 1)))[1]
    pairs = np.column_stack([np.repeat(np.arange(len(points)), nearest.shape[1]), nearest.ravel()])
    return pairs[pairs[:, 0] != pairs[:, 1]]


def distinct_pairs(pairs: Array, count: int) -> Array:
    """Each unordered pair of positions below `count` once, the smaller first."""
    keys = np.sort(np.minimum(*pairs.T) * count + np.maximum(*pairs.T))  # several times faster than `np.unique`
    return np.column_stack(np.divmod(keys[np.diff(keys, prepend=-1) > 0], count))


def shared_counts(recorded: sparse.csr_array, pairs: Array) -> Array:
    """How many columns the two rows of each pair have in common."""
    batches = np.array_split(pairs, len(pairs) // PAIRS_AT_ONCE + 1)
    return np.concatenate([np.diff((recorded[batch[:, 0]] * recorded[batch[:, 1]]).indptr) for batch in batches])


def _candidate_pairs(points: Array, quality: Array) -> Array:
    """The pairs of events that may be linked.

    Nearest neighbours alone would leave each dense swarm linked only to itself, so the best-recorded event of each
    voxel, at several sizes, is paired as well: to the rest of its voxel, and to the nearest other voxels. And
    since neighbours on a sparse network may share few stations, each event is paired with well-recorded ones too.
    """
    candidates = [nearest_pairs(points, _NEIGHBOURS)]
    by_quality = np.argsort(-quality, kind="stable")
    for share in _BEST_SHARES:
        if len(best := by_quality[: int(share * len(points))]) >= _NEIGHBOURS:
            nearest = best[scipy.spatial.KDTree(points[best]).query(points, _NEIGHBOURS)[1]]
            candidates.append(np.column_stack([np.repeat(np.arange(len(points)), nearest.shape[1]), nearest.ravel()]))
    for size in _VOXELS_KM:
        voxel = _voxels(points, size)
        best = by_quality[np.unique(voxel[by_quality], return_index=True)[1]]
        candidates.append(np.column_stack([np.arange(len(points)), best[voxel]]))
        candidates.append(best[nearest_pairs(points[best], _NEIGHBOURS)])
    pairs = np.concatenate(candidates)
    return distinct_pairs(pairs[pairs[:, 0] != pairs[:, 1]], len(points))


def _split(points: Array, radius_km: float) -> Array:
    """Label parts that each lie within `radius_km` of a centre. Centres go to the densest places first, so that
    seams fall where events are few."""
    if np.linalg.norm(points - points.mean(axis=0), axis=1).max() <= radius_km:
        return np.zeros(len(points), int)
    voxel = _voxels(points, radius_km / 4)
    weights = np.bincount(voxel)
    sites = np.column_stack([np.bincount(voxel, column) for column in points.T]) / weights[:, None]
    density = np.array(
        [weights[near].sum() for near in scipy.spatial.KDTree(sites).query_ball_point(sites, radius_km / 2)]
    )
    tree = scipy.spatial.KDTree(points)
    covered = np.zeros(len(points), bool)
    centres = []
    for event in np.argsort(-density[voxel], kind="stable"):
        if not covered[event]:
            centres.append(sites[voxel[event]])
            covered[tree.query_ball_point(centres[-1], radius_km)] = True
    return np.asarray(scipy.spatial.KDTree(centres).query(points)[1])
