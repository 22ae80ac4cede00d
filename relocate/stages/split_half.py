"""Stage: run every method on two disjoint halves of the stations, several times, and compare the answers.

Each half is a store of its own that shares the catalog and knows only its stations, so that picks and differential
times are split alike and the methods run exactly as they do for the whole.
"""

from __future__ import annotations

import importlib
import logging
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
import pandas as pd

from relocate.catalog import schemas
from relocate.catalog.assemble import SCHEMAS
from relocate.catalog.stations import names_of, stations_for
from relocate.catalog.store import Store, read_part
from relocate.concerns import Concern
from relocate.config import Settings
from relocate.evaluate.halves import ORIGIN_COLUMNS, disagreements, split_stations, summarise_halves
from relocate.files import remove
from relocate.lengths import length
from relocate.running import graph
from relocate.stored.merge import MERGED, merged_ids
from relocate.stored.problems import write_csv

log = logging.getLogger(__name__)

#: What both halves would share, and would make them agree whatever their picks say.
_NOTHING_SHARED = {"calibrate": None, "append": False, "jhd.reported_position": False}
_NOT_REPEATED = ("ingest", "tables", "signs")


def run(store: Store, settings: Settings) -> None:
    methods = graph.methods_of(settings)
    random = np.random.default_rng(settings.seed)
    stations, sites = _stations(store)
    if len(methods) > 1:
        cluster_ids = store.read("clusters/membership").cluster_id
    else:
        cluster_ids = store.read("single/origins", ["event_id"]).assign(cluster_id="all").cluster_id
    pairs: dict[str, list[pd.DataFrame]] = {method: [] for method in methods}
    for split in range(settings.evaluation.splits):
        side = stations.code.map(pd.Series(split_stations(sites, random), sites.index))
        first, second = (_solve(store, stations[side == half], settings.changed(_NOTHING_SHARED)) for half in (0, 1))
        for method in methods:
            pairs[method].append(disagreements(first[method], second[method], cluster_ids).assign(split=split))

    # Double difference can place events that have no single location. Methods are compared on the same events.
    common = pd.concat(pairs["single"])[["split", "event_id"]]
    rows: list[dict[str, Any]] = [
        {"method": method, **summarise_halves(pd.concat(own).merge(common))} for method, own in pairs.items()
    ]
    write_csv(store, graph.SPLIT_HALF, pd.DataFrame(rows))
    if common.empty:
        Concern.IGNORED.warn("no event could be located from both halves of the stations")
        return
    for row in rows:
        message = "%s: the halves lie %s apart (median of %d pairs), and the stated errors cover %.0f%% of them"
        log.info(message, row["method"], length(row["median_km"]), row["n_pairs"], 100 * row["coverage"])


def _stations(store: Store) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The entries of the stations that have picks, with their `code`; and by code, a position and `n_picks` used."""
    counts = pd.concat(
        read_part(path, ["station", "used"]).to_pandas().groupby("station").used.sum()
        for path in store.parts("single/arrivals")
    )
    codes = names_of(pd.DataFrame({"station": counts.index, "network": None})).code
    stations = stations_for(counts.index, store.read("catalog/stations"))
    stations["code"] = names_of(stations).code
    sites = stations.groupby("code")[["latitude", "longitude"]].first()
    return stations, sites.assign(n_picks=counts.groupby(codes.to_numpy()).sum())


def _solve(whole: Store, stations: pd.DataFrame, settings: Settings) -> dict[str, pd.DataFrame]:
    """Each method's origins from these stations alone."""
    half = Store(whole.scratch / uuid.uuid4().hex)
    methods = graph.methods_of(settings)
    try:
        half.create()
        for name, schema in SCHEMAS.items():
            keys = whole.keys(f"catalog/{name}")
            half.link(f"catalog/{name}", list(keys), schema, [str(key) for key in keys.values()])
        half.write("catalog/stations", stations, schemas.STATIONS)
        half.write(MERGED, merged_ids(whole), schemas.MERGED)
        steps = dict.fromkeys(step for method in methods for step in graph.plan(graph.stage_of(method), settings))
        with _quiet():
            for step in (step for step in steps if step not in _NOT_REPEATED):
                importlib.import_module(f"relocate.stages.{step}").run(half, settings)
        return {method: half.read(f"{method}/origins", ORIGIN_COLUMNS) for method in methods}
    finally:
        remove(half.root)


@contextmanager
def _quiet() -> Iterator[None]:
    """What the stages say of half a network would be taken for news of the whole."""
    logger = logging.getLogger("relocate")
    level = logger.level
    logger.setLevel(logging.ERROR)
    try:
        yield
    finally:
        logger.setLevel(level)
