"""Stage: each cluster's planes, migration and sizes, from its best origins."""

from __future__ import annotations

import logging
from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from relocate.catalog import flags, schemas
from relocate.catalog.store import Store, read_part
from relocate.concerns import Concern
from relocate.config import Settings
from relocate.errors import EXAMPLES_SHOWN
from relocate.lengths import length
from relocate.locate.errors.joint import JointErrors
from relocate.locate.results import LOCATED
from relocate.running.graph import methods_of
from relocate.running.tasks import run_jobs
from relocate.stored.origins import magnitudes_of, preferred_new_magnitudes
from relocate.stored.problems import write_csv
from relocate.structure.cloud import Cloud
from relocate.structure.faults import FEWEST_ON_PLANE, find_faults
from relocate.structure.migration import migration
from relocate.structure.planes import describe
from relocate.structure.sizes import sizes_by_cluster

log = logging.getLogger(__name__)

_COLUMNS = ["event_id", "status", "cluster_id", "relocated", *schemas.HYPOCENTRE, "depth_type", "flags"]
_Row = dict[str, Any]


def run(store: Store, settings: Settings) -> None:
    method = methods_of(settings)[-1]
    origins = store.read(f"{method}/origins", _COLUMNS)
    members = origins[origins.cluster_id.notna() & (origins.status == LOCATED)]
    rows: dict[str, list[_Row]] = {"planes": [], "migration": [], "sizes": []}
    for planes, migrations in run_jobs(settings, "structure", list(_jobs(store, settings, members))):
        rows["planes"] += planes
        rows["migration"] += migrations
    if len(members):
        sized = members.join(magnitudes_of(store), on="event_id").join(preferred_new_magnitudes(store), on="event_id")
        rows["sizes"] += sizes_by_cluster(sized)

    tables = {name: pd.DataFrame(own) for name, own in rows.items()}
    plane_of = {event: plane["plane_id"] for plane in rows["planes"] for event in plane["event_ids"]}
    tables["events"] = origins[["event_id"]].assign(plane_id=origins.event_id.map(plane_of).astype("str"))
    for name, schema in schemas.STRUCTURE.items():
        table = schemas.frame(tables[name], schema)
        if name != "events":
            table = table.sort_values(["n_events", "cluster_id"], ascending=[False, True], ignore_index=True)
            write_csv(store, f"structure/{name}.csv", table)
        store.write(f"structure/{name}", table, schema)
    if method != "single":
        _give_account(store.read("structure/planes"), store.read("structure/migration"))
    if plane_of and method == "master":
        Concern.STRUCTURE.warn("master does not say how a cluster is distorted, so its planes' errors are too small")


def _jobs(store: Store, settings: Settings, members: pd.DataFrame) -> Iterator[tuple[object, ...]]:
    """One for each region that has a large enough cluster."""
    members = members[members.relocated.eq(True)]
    members = members[members.groupby("cluster_id").event_id.transform("size") >= FEWEST_ON_PLANE]
    if members.empty:
        return
    ids = pd.Index(members.event_id)
    for path in store.parts(f"{methods_of(settings)[-1]}/errors"):
        rows = ids.get_indexer(read_part(path, ["event_id"])["event_id"].to_pandas())
        if (rows >= 0).any():
            yield _of_region, members.iloc[rows[rows >= 0]], path, settings.seed


def _of_region(origins: pd.DataFrame, path: Path, seed: int) -> tuple[list[_Row], list[_Row]]:
    origins = origins.sort_values(["time", "latitude"], ignore_index=True)
    errors = JointErrors.of(read_part(path))
    cloud = Cloud.of(origins, errors.among(errors.event_ids.get_indexer(origins.event_id)))
    return list(_planes(origins, cloud)), list(_migrations(origins, cloud, seed))


def _planes(origins: pd.DataFrame, cloud: Cloud) -> Iterator[_Row]:
    """A plane may run through several clusters, and is filed under the one that has most of its events."""
    # Depths that are held, or stopped by the ground, would make a level plane of any cluster.
    free = np.flatnonzero((origins.depth_type != "fixed") & ~flags.has_flag(origins["flags"], flags.DEPTH_AT_LIMIT))
    cluster, names = pd.factorize(origins.cluster_id)
    counts: Counter[str] = Counter()
    for found in find_faults(cloud.positions_km[free], cloud.blur[free], cluster[free]):
        events = free[found]
        cluster_id = names[np.bincount(cluster[events]).argmax()]
        counts[cluster_id] += 1
        row = {"plane_id": f"{cluster_id}-{counts[cluster_id]}", "cluster_id": cluster_id}
        yield row | describe(cloud.among(events)) | {"event_ids": origins.event_id[events].tolist()}


def _migrations(origins: pd.DataFrame, cloud: Cloud, seed: int) -> Iterator[_Row]:
    for cluster_id, own in origins.groupby("cluster_id").time:
        start, end = own.iloc[[0, -1]]
        days = ((own - start) / pd.Timedelta(days=1)).to_numpy()
        found = migration(cloud.among(own.index.to_numpy()), days, np.random.default_rng(seed))
        yield {"cluster_id": cluster_id, "n_events": len(own), "start": start, "end": end} | found


def _give_account(planes: pd.DataFrame, migrations: pd.DataFrame) -> None:
    log.info("planes: %d, which hold %d events", len(planes), planes.n_events.sum())
    for plane in planes.head(EXAMPLES_SHOWN).itertuples():
        strike = f"strike {plane.strike_deg:.1f} ± {plane.strike_error_deg:.1f}°"
        dip = f"dip {plane.dip_deg:.1f} ± {plane.dip_error_deg:.1f}°"
        size = f"{length(plane.length_km)} long and {length(plane.width_km)} wide"
        note = f" ({plane.note})" if pd.notna(plane.note) else ""
        log.info("plane %s: %s, %s, %s, %d events%s", plane.plane_id, strike, dip, size, plane.n_events, note)
    for row in migrations[migrations.significant.eq(True)].head(EXAMPLES_SHOWN).itertuples():
        message = "cluster %s moves by %.2g ± %.2g km a day toward %.0f°, with a plunge of %.0f°"
        log.info(message, row.cluster_id, row.speed_km_day, row.speed_error_km_day, row.azimuth_deg, row.plunge_deg)
    for row in migrations[migrations.front_significant.eq(True)].head(EXAMPLES_SHOWN).itertuples():
        message = "cluster %s spreads from its first events, with a diffusivity of %.2g ± %.2g m²/s"
        log.info(message, row.cluster_id, row.diffusivity_m2_s, row.diffusivity_error_m2_s)
