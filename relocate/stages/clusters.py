"""Stage: decide which cluster each event belongs to."""

from __future__ import annotations

import logging
from collections.abc import Iterable, Iterator
from itertools import chain
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow.compute as pc
import scipy
from scipy import sparse

from relocate.catalog import schemas
from relocate.catalog.edits import EXCLUDED
from relocate.catalog.ids import among
from relocate.catalog.selection import NOT_SELECTED
from relocate.catalog.stations import match_stations
from relocate.catalog.store import Store, read_part
from relocate.concerns import Concern
from relocate.config import Settings
from relocate.formats.differential import DIFFERENTIAL, read_differential
from relocate.formats.membership import read_membership
from relocate.formats.plumbing.source import Spelling
from relocate.geodesy import KM_PER_DEGREE, distance_azimuth, unit_vectors
from relocate.locate.problem import DEFAULT_DEPTH_KM
from relocate.locate.results import LOCATED
from relocate.relative.clusters import Recordings, find_clusters
from relocate.running.graph import files_of
from relocate.stored.held import Held
from relocate.stored.joining import joined_to_held
from relocate.stored.origins import prime_origins
from relocate.stored.snippets import index_of

log = logging.getLogger(__name__)
_PAIR = ("event_id_1", "event_id_2")
_NEAREST_STATIONS = 20


def run(store: Store, settings: Settings) -> None:
    events = store.read("single/origins", ["event_id", "status", *schemas.HYPOCENTRE])
    if (settings.differential or settings.waveforms) and "dd" not in settings.methods:
        Concern.IGNORED.warn("only dd uses the differential times, and it is not among the methods")
    if settings.clusters.membership:
        events["cluster_id"] = _supplied(settings.clusters.membership, events, Spelling.of(settings))
        events["region_id"] = events.cluster_id  # clusters that the user drew are meant to stand apart
        events.loc[events.cluster_id.isna(), "reason"] = "the file of clusters.membership does not list it"
    else:
        measured = read_measured(settings)
        members = starting_origins(events, prime_origins(store), None if settings.waveforms else measured)
        ids = pd.Index(members.event_id)
        used = chain(_with_waveforms(store, settings, members), _used_stations(store, members, measured))
        stations, readings, station_km = _recordings(ids, used)
        linked = measured[list(_PAIR)].drop_duplicates()
        pairs = np.column_stack([ids.get_indexer(linked[name]) for name in _PAIR])
        recorded = Recordings(stations, readings, pairs[(pairs >= 0).all(axis=1)])
        events = events.join(find_clusters(members.assign(station_km=station_km), recorded, settings.clusters))
    if held := Held.of(store, settings):
        events = joined_to_held(events, held)
    store.write("clusters/membership", events, schemas.MEMBERSHIP)
    clustered = events.cluster_id.notna()
    log.info("%d found, which hold %d of the %d events", events.cluster_id.nunique(), clustered.sum(), len(events))
    for reason, count in events.reason[events.status == LOCATED].value_counts().items():
        log.info("%d in no cluster: %s", count, reason)


def _supplied(path: Path, events: pd.DataFrame, spelling: Spelling) -> pd.Series:
    given = read_membership(path, spelling)
    if len(unknown := given.event_id[~among(given.event_id, events.event_id)]):
        Concern.IGNORED.warn("%s: %d events are not in the catalog, such as %s", path, len(unknown), unknown.iloc[0])
    return events.event_id.map(given.drop_duplicates("event_id").set_index("event_id").cluster_id)


def read_measured(settings: Settings) -> pd.DataFrame:
    tables = [read_differential(path, Spelling.of(settings)) for path in files_of(settings, "differential")]
    return pd.concat([schemas.empty(DIFFERENTIAL), *tables], ignore_index=True)


def starting_origins(
    single: pd.DataFrame, reported: pd.DataFrame, measured: pd.DataFrame | None = None
) -> pd.DataFrame:
    """The events that were located, and those with a reported origin. Those need `measured` differences, if given."""
    unlocated = single[~single.status.isin([LOCATED, NOT_SELECTED, EXCLUDED])]
    given = unlocated[["event_id"]].join(reported.set_index("event_id"), on="event_id")
    given = given.fillna({"depth_km": DEFAULT_DEPTH_KM}).dropna(subset=list(schemas.HYPOCENTRE))
    if measured is not None:
        given = given[among(given.event_id, measured.event_id_1) | among(given.event_id, measured.event_id_2)]
    rescued = unlocated.loc[given.index].assign(**given[list(schemas.HYPOCENTRE)])
    return pd.concat([single[single.status == LOCATED], rescued])


def _with_waveforms(store: Store, settings: Settings, members: pd.DataFrame) -> Iterator[pd.DataFrame]:
    """As `_used_stations`: an event that has only a reported origin may be seen at the nearest ones with waveforms."""
    events = members[members.status != LOCATED]
    if not settings.waveforms or events.empty:
        return
    traces = index_of(store, settings).dropna(subset="station").drop_duplicates("station")
    stations = store.read("catalog/stations")
    row = match_stations(traces.assign(time=pd.to_datetime(traces.start_s, unit="s", utc=True)), stations)[0]
    if len(at := stations.iloc[row[row >= 0]]):
        sites, sources = (unit_vectors(own.latitude, own.longitude) for own in (at, events))
        chord, nearest = scipy.spatial.KDTree(sites).query(sources, range(1, min(_NEAREST_STATIONS, len(at)) + 1))
        legs = {"event_id": events.event_id.repeat(nearest.shape[1]), "station": at.station.array[nearest.ravel()]}
        yield pd.DataFrame(legs).assign(phase="P", distance_deg=np.degrees(2 * np.arcsin(chord.ravel() / 2)))


def _used_stations(store: Store, members: pd.DataFrame, measured: pd.DataFrame) -> Iterator[pd.DataFrame]:
    """Tables of `event_id`, `station`, `phase` and `distance_deg`: of measured differences, then of arrivals."""
    if len(measured):
        legs = pd.concat(measured[[name, "station", "phase"]].rename(columns={name: "event_id"}) for name in _PAIR)
        legs = legs.drop_duplicates().merge(members).assign(network=None)
        stations = store.read("catalog/stations")
        row = match_stations(legs, stations)[0]
        legs = legs[row >= 0]
        at = stations.iloc[row[row >= 0]]
        distance_km = distance_azimuth(legs.latitude, legs.longitude, at.latitude, at.longitude)[0]
        yield legs.assign(distance_deg=distance_km / KM_PER_DEGREE)
    for part in store.parts("single/arrivals"):
        table = read_part(part, ["event_id", "station", "phase", "distance_deg", "used", "reason"])
        # What one event's few readings cannot reconcile may well fit once the stations have corrections.
        yield table.filter(pc.or_kleene(table["used"], pc.equal(table["reason"], "outlier"))).to_pandas()


def _recordings(
    event_ids: pd.Index, tables: Iterable[pd.DataFrame]
) -> tuple[sparse.csr_array, sparse.csr_array, np.ndarray]:
    """Which stations each event used, which of their P and S waves, and their median distance."""
    columns: dict[str, int] = {}
    entries = []
    station_km = np.zeros(len(event_ids))
    for table in tables:
        event, ids = pd.factorize(table.event_id)
        station, codes = pd.factorize(table.station)
        row = event_ids.get_indexer(ids)
        column = np.array([columns.setdefault(code, len(columns)) for code in codes], int)
        is_s = table.phase.str.startswith(("S", "Lg")).to_numpy(bool, na_value=False)
        entries.append(np.array([row[event], column[station], is_s], np.int32))
        station_km[row] = table.distance_deg.groupby(event).median() * KM_PER_DEGREE
    event, station, is_s = np.concatenate(entries, axis=1)
    marks = np.ones(len(event), bool)
    shape = (len(event_ids), 2 * len(columns) + 1)
    stations, readings = (sparse.csr_array((marks, (event, at)), shape) for at in (station, 2 * station + is_s))
    return stations, readings, station_km
