"""What the relative stages share: a task for each cluster or region, and the fallback to single locations."""

from __future__ import annotations

import logging
import uuid
from collections.abc import Callable, Collection, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from relocate.catalog import schemas
from relocate.catalog.ids import among
from relocate.catalog.matching import match_reference
from relocate.catalog.stations import stations_for
from relocate.catalog.store import Store, read_part, write_part
from relocate.concerns import Concern
from relocate.config import Settings
from relocate.doubt.duplicates import inherit_duplicates
from relocate.doubt.fallback import joined_notes, with_fallback
from relocate.errors import MESSAGES_SHOWN
from relocate.files import digest, remove, source_digest
from relocate.formats.plumbing.source import Spelling
from relocate.formats.reference import read_reference
from relocate.formats.topography import topography_of
from relocate.locate.errors.ellipse import ellipse_columns
from relocate.locate.errors.joint import JointErrors
from relocate.locate.ground import with_topography
from relocate.locate.results import LOCATED, Locations
from relocate.locate.verdicts import VERDICT_COLUMNS, with_corrections_applied, with_verdicts
from relocate.models import load_model
from relocate.relative.cluster import Cluster, ClusterFailure, Relocation, extent_of
from relocate.relative.joint.inversion import Inversion, invert
from relocate.running.graph import STAGES
from relocate.running.tasks import Task, is_done, run_tasks, settings_key, work_folder
from relocate.stages.locate import revisions_of
from relocate.stored.earths import given_earths, serving
from relocate.stored.gather import Slice, gather, read_slices
from relocate.stored.held import SELECTED, Held, earth_in, select_events
from relocate.stored.joining import placed_among_held
from relocate.stored.origins import prime_origins
from relocate.stored.packing import unpack
from relocate.stored.partitions import content_key, write_locations
from relocate.stored.problems import write_problems

log = logging.getLogger(__name__)

#: `method(cluster, model, settings, *extras)`
Method = Callable[..., Relocation]

RELOCATED = "relocated"
INVERSION = "inversion.npz"
#: What leaves a cluster or a region as it was, and lets the run go on.
FAILURES = (ClusterFailure, np.linalg.LinAlgError)
_SCHEMAS = {
    "clusters": schemas.CLUSTERS,
    "station_terms": schemas.STATION_TERMS,
    "convergence": schemas.CONVERGENCE,
    "calibration": schemas.CALIBRATION,
    "misfit": schemas.MISFIT,
}


@dataclass(frozen=True)
class Job:
    """All that a worker needs to relocate one cluster or region, and its identity."""

    group_id: str
    key: str
    origins: pd.DataFrame
    known: pd.DataFrame
    reported: pd.DataFrame
    #: Further arguments of the method, and the stations that they need beyond those of the picks.
    extras: tuple[Any, ...] = ()
    more_stations: tuple[str, ...] = ()
    #: Whether the method starts from the picks as a given Earth has corrected them in the single locations.
    corrected: bool = False
    #: For a joint method: where the region's packed inversion is, if it could be inverted.
    inversion: Path | None = None
    #: Under `--append`: the region's stored Earth and joint errors; and this method's earlier origins of the held
    #: events that take part, which only place the new ones.
    earth: Path | None = None
    errors: Path | None = None
    held: pd.DataFrame | None = None


class RelativeStage:
    def __init__(self, name: str, store: Store, settings: Settings) -> None:
        self.name = name
        self.store = store
        self.settings = settings
        parts = [read_part(path) for path in store.parts("single/origins")]
        self.origins: pd.DataFrame = pa.concat_tables(parts).to_pandas()
        self.origins["partition"] = np.repeat(np.arange(len(parts)), [len(part) for part in parts])
        membership = store.read("clusters/membership")
        self.origins["cluster_id"] = membership.cluster_id
        self.reasons = membership.reason
        together = name != "master" and settings.jhd.smooth_terms
        self.origins["group_id"] = (
            membership.region_id.fillna(membership.cluster_id) if together else membership.cluster_id
        )
        self.partition_keys = np.array(list(store.keys("single/origins").values()))
        self.revisions = revisions_of(store, self.origins)
        self.reported = prime_origins(store).set_index("event_id", drop=False).rename_axis(None)
        self.held = Held.of(store, settings)

    @cached_property
    def _stations(self) -> pd.DataFrame:
        return self.store.read("catalog/stations")

    def stations_for(self, codes: pd.Series) -> pd.DataFrame:
        return stations_for(codes.unique(), self._stations)

    def jobs(self, members: pd.DataFrame | None = None, companions: Collection[str] = ()) -> list[Job]:
        """One for each cluster or region, of its located events or of the `members` given.

        Of the held events, only the `companions` take part, and only where there are new ones.
        """
        own = set(STAGES[self.name].settings) - {
            "calibrate",
            "master",
            "differential",
            "waveforms",
        }  # these count by cluster
        common = settings_key(self.settings, *sorted(own)), _code()
        members = self.origins[self.origins.status == LOCATED] if members is None else members
        known = self._known(members)
        if self.held:
            is_new = ~self.held.holds(members)
            takes_part = is_new | among(members.event_id, pd.Index(companions))
            members = members[takes_part & members.group_id.isin(members.group_id[is_new])]
        jobs = []
        reported_row = pd.Series(self.reported.index.get_indexer(members.event_id), members.index)
        for group_id, events in members.sort_values(["time", "latitude", "event_id"]).groupby("group_id"):
            ids = events.event_id.tolist()
            tied = known[pd.Index(events.event_id).get_indexer(known.event_id) >= 0]
            masters = sorted(set(self.settings.master).intersection(ids))
            partitions = sorted(self.revisions[events.index].unique())
            clusters = events.cluster_id.tolist()
            key = digest(common, ids, clusters, partitions, content_key(tied), masters if self.name == "master" else 0)
            rows = reported_row.loc[events.index].to_numpy()
            reported = self.reported.iloc[rows[rows >= 0]]
            jobs.append(Job(group_id, key, events.reset_index(drop=True), tied, reported))
        return self._beside_held(jobs, self.held) if self.held and self.name != "earth" else jobs

    def _beside_held(self, jobs: Sequence[Job], held: Held) -> list[Job]:
        origins = held.rows(f"{self.name}/origins")
        earths = {} if self.name == "master" else held.earths()
        errors = {group: path for path, group in held.parts(f"{self.name}/errors", self.store, self.settings).items()}
        return [
            replace(
                job,
                key=digest(job.key, held.key),
                earth=earths.get(job.group_id),
                errors=errors.get(job.group_id),
                held=origins[among(origins.event_id, job.origins.event_id)],
            )
            for job in jobs
        ]

    def with_held_rows(self, name: str, table: pd.DataFrame, by: str) -> pd.DataFrame:
        """Of one of this stage's tables: the clusters or regions of the finished run keep their rows."""
        return self.held.beside(f"{self.name}/{name}", table, by) if self.held else table

    def _known(self, members: pd.DataFrame) -> pd.DataFrame:
        if not self.settings.calibrate:
            return schemas.empty(schemas.REFERENCE)
        known = read_reference(self.settings.calibrate, Spelling.of(self.settings))
        known["event_id"] = match_reference(known, self.origins, self.settings.evaluation)
        if self.name != "earth" and (
            lost := (~among(known.event_id, members.dropna(subset="group_id").event_id)).sum()
        ):
            Concern.CALIBRATION.warn(
                "%d of the %d calibration events match no event of a cluster, and tie nothing", lost, len(known)
            )
        return known.dropna(subset="event_id")

    def inverted(self, jobs: Sequence[Job]) -> list[Job]:
        """The jobs, each with the inversion that the stage `earth` has for its region."""
        regions = self.store.read("earth/regions", ["region_id"]).region_id
        keys = dict(zip(regions, self.store.keys("earth/state").values(), strict=False))
        home = work_folder(self.store, "earth")
        return [
            replace(job, key=digest(job.key, key := keys.get(job.group_id)), inversion=home / str(key) / INVERSION)
            for job in jobs
        ]

    def relocate(self, method: Method, jobs: Sequence[Job]) -> None:
        folders = self.run(_relocate, jobs, method)
        self._publish_errors(dict(zip((job.group_id for job in jobs), folders, strict=True)))
        self._publish(folders)

    def run(self, work: Callable[..., None], jobs: Sequence[Job], *more: Any) -> list[Path]:
        """The folder of each job's results. Only the jobs whose keys are new are computed."""
        pending = [job for job in jobs if not is_done(self.store, self.name, job.key)]
        scratch = self.store.scratch / uuid.uuid4().hex
        try:
            members = pd.concat([self.origins[:0], *(job.origins for job in pending)])
            slices = gather(self.store, self.settings, members, scratch)
            tasks = [
                Task(job.key, work, (job, slices.get(job.group_id), self.store, self.settings, *more)) for job in jobs
            ]
            folders = run_tasks(self.store, self.settings, self.name, tasks)
        finally:
            remove(scratch)
        if len(pending) < len(jobs):
            units = "clusters" if self.name == "master" else "regions"
            log.info("%d of %d %s unchanged since the last run", len(jobs) - len(pending), len(jobs), units)
        return folders

    def _publish_errors(self, folders: dict[str, Path]) -> None:
        name = f"{self.name}/errors"
        held = self.held.parts(name, self.store, self.settings) if self.held else {}
        parts = {group: path for path, group in held.items() if group}
        parts |= {group: folder / "errors.parquet" for group, folder in folders.items()}
        self.store.link(name, list(parts.values()), schemas.JOINT_ERRORS, list(parts))

    def _publish(self, folders: Sequence[Path]) -> None:
        """Write the method's tables: the clusters' results, and the single locations of all other events."""
        store = self.store
        found = concatenate(folders, "origins", schemas.ORIGINS)
        arrivals = [folder / "arrivals.parquet" for folder in folders]
        if self.held:
            found = pd.concat([self.held.rows(f"{self.name}/origins"), found])
            arrivals[:0] = self.held.parts(f"{self.name}/arrivals", store, self.settings)
        others = self.origins[pd.Index(found.event_id).get_indexer(self.origins.event_id) < 0]
        reason = (
            ("in no cluster: " + self.reasons[others.index]).fillna("in no cluster").where(others.status == LOCATED)
        )
        origins = pd.concat([found, others.assign(note=joined_notes(reason, others.note))])
        origins = origins.iloc[pd.Index(origins.event_id).get_indexer(self.origins.event_id)]
        origins = inherit_duplicates(origins, self.origins)

        parts = store.parts("single/arrivals")
        tasks = [
            Task(
                digest(self.partition_keys[number], ids := events.event_id.tolist()),
                select_events,
                (parts[number], ids),
            )
            for number, events in others.groupby("partition")
        ]
        rest = run_tasks(store, self.settings, f"{self.name}-others", tasks, light=True)
        store.write(f"{self.name}/origins", origins, schemas.ORIGINS)
        store.link(f"{self.name}/arrivals", [*arrivals, *(folder / SELECTED for folder in rest)], schemas.ARRIVALS)
        for name, schema in _SCHEMAS.items():
            if f"{self.name}/{name}" in STAGES[self.name].written:
                table = concatenate(folders, name, schema)
                table = self.with_held_rows(name, table, "station" if name == "misfit" else "cluster_id")
                store.write(f"{self.name}/{name}", _counted(table, origins) if name == "clusters" else table, schema)
        self._give_account(origins)

    def _give_account(self, origins: pd.DataFrame) -> None:
        store = self.store
        clusters = store.read(f"{self.name}/clusters")
        log.info(
            "%d of %d events relocated; clusters: %d",
            origins.relocated.sum(),
            len(origins),
            (clusters.status == RELOCATED).sum(),
        )
        left = origins.note[~origins.relocated.eq(True) & (origins.status == LOCATED)]
        for reason, count in left.str.split("; ").str[0].value_counts().head(MESSAGES_SHOWN).items():
            log.info("%d keep their single locations: %s", count, reason)
        troubled = clusters.groupby("warning", sort=False).cluster_id.agg(list)  # a region's clusters share theirs
        for warning, names in troubled.head(MESSAGES_SHOWN).items():
            others = f" and {len(names) - 1} more" if len(names) > 1 else ""
            Concern.CLUSTER.warn("cluster %s%s: %s", names[0], others, warning)
        if len(troubled) > MESSAGES_SHOWN:
            Concern.CLUSTER.warn(
                "%d more warnings: see problems/%s_clusters.csv", len(troubled) - MESSAGES_SHOWN, self.name
            )
        write_problems(self.store, f"{self.name}_clusters", clusters.dropna(subset="warning"))


def _code() -> str:
    return source_digest(
        "relative", "earth", "locate/periods", "doubt/fallback", "stages/by_region", "stages/earth", "stored/joining"
    )


def concatenate(folders: Sequence[Path], name: str, schema: pa.Schema) -> pd.DataFrame:
    """One table from the folders of all clusters. A cluster that failed has only some of the tables."""
    paths = [path for folder in folders if (path := folder / f"{name}.parquet").exists()]
    return pa.concat_tables([schema.empty_table(), *map(read_part, paths)]).to_pandas()


def _counted(clusters: pd.DataFrame, origins: pd.DataFrame) -> pd.DataFrame:
    counts = origins.relocated.eq(True).groupby(origins.cluster_id).agg(n_events="size", n_relocated="sum")
    return clusters.drop(columns=counts.columns).join(counts, "cluster_id", "inner")


def cluster_of(job: Job, slices: list[Slice], store: Store, settings: Settings) -> Cluster:
    if len(job.origins) < 2 and not job.earth:
        raise ClusterFailure("it has only one located event")
    picks = with_verdicts(read_slices(slices, "picks"), read_slices(slices, "arrivals", VERDICT_COLUMNS))
    if ground := topography_of(settings):
        single = Locations(job.origins, read_slices(slices, "arrivals"))
        picks = with_topography(picks, single, load_model(settings), ground)
    if job.corrected:
        picks = with_corrections_applied(picks, read_slices(slices, "arrivals", ["correction_s"]))
    stations = stations_for({*picks.station.unique(), *job.more_stations}, store.read("catalog/stations"))
    return Cluster(job.origins, picks, stations, job.known, job.reported)


def reason_of(failure: Exception) -> str:
    return str(failure) if isinstance(failure, ClusterFailure) else "its equations are singular"


def _relocation(job: Job, slices: list[Slice], store: Store, settings: Settings, method: Method) -> Relocation:
    cluster = cluster_of(job, slices, store, settings)
    model = load_model(settings)
    more = {}
    if earth := earth_in(job.earth):
        more["inversion"] = Inversion(earth)
    elif job.inversion and job.inversion.is_file():
        more["inversion"] = unpack(job.inversion.read_bytes())
    elif job.inversion:  # the cached work has been removed, or the region could not be inverted
        with suppress(ClusterFailure):  # double difference can do without, and JHD will say why it cannot
            more["inversion"] = invert(cluster, model, settings, serving(given_earths(settings), job.origins))
    return method(cluster, model, settings, *job.extras, **more)


def _relocate(folder: Path, job: Job, slices: list[Slice], store: Store, settings: Settings, method: Method) -> None:
    try:
        result = _relocation(job, slices, store, settings, method)
        status = RELOCATED
    except FAILURES as failure:
        status = reason_of(failure)
        locations = Locations(
            job.origins.assign(status=f"the cluster failed: {status}"), schemas.empty(schemas.ARRIVALS)
        )
        result = Relocation(locations, {}, {}, [f"keeps its single locations: {status}"])
    locations = with_fallback(result.locations, Locations(job.origins, read_slices(slices, "arrivals")))
    errors = (result.errors or JointErrors.independent(job.origins)).among(
        locations.origins.relocated.eq(True).to_numpy()
    )
    if job.held is not None:
        locations = placed_among_held(locations, job.held)
        errors = errors.with_others(JointErrors.of(read_part(job.errors))) if job.errors else errors
    write_locations(folder, locations, job.reported)
    write_part(errors.table(job.group_id), folder / "errors.parquet")
    for name, table in {**result.tables, "clusters": _summaries(locations.origins, result, status)}.items():
        write_part(schemas.conform(table, _SCHEMAS[name]), folder / f"{name}.parquet")


def _summaries(origins: pd.DataFrame, result: Relocation, status: str) -> pd.DataFrame:
    """`schemas.CLUSTERS`."""
    rows = []
    for name, members in origins.groupby("cluster_id"):
        row = {"cluster_id": name, "status": status, "warning": "; ".join(result.warnings) or None}
        row |= extent_of(members)
        if name in result.covariances:
            row |= {column: float(value) for column, value in ellipse_columns(result.covariances[name]).items()}
        elif status == RELOCATED:
            row["status"] = "none of its events could be placed"
        rows.append(row | result.summaries.get(name, {}))
    return pd.DataFrame(rows)
