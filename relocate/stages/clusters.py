"""Stage: decide which cluster each event belongs to."""

from __future__ import annotations

import logging
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import sparse

from relocate.catalog import schemas
from relocate.catalog.store import Store, read_part
from relocate.config import Settings
from relocate.formats.membership import read_membership
from relocate.geodesy import KM_PER_DEGREE
from relocate.locate.results import LOCATED
from relocate.relative.clusters import find_clusters

log = logging.getLogger(__name__)


def run(store: Store, settings: Settings) -> None:
    events = store.read("single/origins", ["event_id", "status", *schemas.HYPOCENTRE])
    if settings.clusters.membership:
        events["cluster_id"] = _supplied(settings.clusters.membership, events)
    else:
        located = events[events.status == LOCATED]
        recorded, station_km = _recordings(store, pd.Index(located.event_id))
        events["cluster_id"] = find_clusters(located.assign(station_km=station_km), recorded, settings.clusters)
    store.write("clusters/membership", events, schemas.MEMBERSHIP)
    clustered = events.cluster_id.notna()
    log.info("%d of %d events are in %d clusters", clustered.sum(), len(events), events.cluster_id.nunique())


def _supplied(path: Path, events: pd.DataFrame) -> pd.Series:
    given = read_membership(path)
    if len(unknown := given.event_id[~given.event_id.isin(events.event_id)]):
        log.warning("%s: %d events are not in the catalog, such as %s", path, len(unknown), unknown.iloc[0])
    return events.event_id.map(given.drop_duplicates("event_id").set_index("event_id").cluster_id)


def _recordings(store: Store, event_ids: pd.Index) -> tuple[sparse.csr_array, np.ndarray]:
    """Which stations each event used, and their median distance."""
    columns: dict[str, int] = {}
    pairs, station_km = [], np.zeros(len(event_ids))
    for part in store.parts("single/arrivals"):
        table = read_part(part, ["event_id", "station", "distance_deg", "used"])
        arrivals = table.filter(table["used"]).to_pandas()
        (event, ids), (station, codes) = pd.factorize(arrivals.event_id), pd.factorize(arrivals.station)
        row, column = (
            event_ids.get_indexer(ids),
            np.array([columns.setdefault(code, len(columns)) for code in codes], int),
        )
        pairs.append(np.array([row[event], column[station]], np.int32))
        station_km[row] = arrivals.distance_deg.groupby(event).median() * KM_PER_DEGREE
    where = np.concatenate(pairs, axis=1)
    shape = len(event_ids), max(len(columns), 1)
    return sparse.csr_array((np.ones(where.shape[1], bool), tuple(where)), shape=shape), station_km
