"""What the relative stages share: a job for each cluster or region, and the tables of all their results."""

from __future__ import annotations

import logging
import uuid
from collections.abc import Callable, Collection, Sequence
from dataclasses import replace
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
from relocate.catalog.store import Store, read_part
from relocate.concerns import Concern
from relocate.config import Settings
from relocate.doubt.duplicates import inherit_duplicates
from relocate.doubt.fallback import joined_notes
from relocate.errors import MESSAGES_SHOWN
from relocate.files import digest, remove, source_digest
from relocate.formats.plumbing.source import Spelling
from relocate.formats.reference import read_reference
from relocate.locate.results import LOCATED
from relocate.running.graph import STAGES
from relocate.running.tasks import Task, is_done, run_tasks, settings_key, work_folder
from relocate.stages.locate import revisions_of
from relocate.stages.one_region import INVERSION, RELOCATED, SCHEMAS, Job, Method, relocate_job
from relocate.stored.gather import gather
from relocate.stored.held import SELECTED, Held, select_events
from relocate.stored.origins import prime_origins
from relocate.stored.partitions import content_key
from relocate.stored.problems import write_problems

log = logging.getLogger(__name__)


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
        by_cluster = {"calibrate", "master", "differential", "waveforms"}
        own = set(STAGES[self.name].settings) - by_cluster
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

    @cached_property
    def _held_errors(self) -> dict[str, Path]:
        """By cluster or region."""
        parts = self.held.parts(f"{self.name}/errors", self.store, self.settings) if self.held else {}
        return {group: path for path, group in parts.items() if group}

    def _beside_held(self, jobs: Sequence[Job], held: Held) -> list[Job]:
        origins = held.rows(f"{self.name}/origins")
        earths = {} if self.name == "master" else held.earths()
        return [
            replace(
                job,
                key=digest(job.key, held.key),
                earth=earths.get(job.group_id),
                errors=self._held_errors.get(job.group_id),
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
        folders = self.run(relocate_job, jobs, method)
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
        parts = self._held_errors | {group: folder / "errors.parquet" for group, folder in folders.items()}
        self.store.link(f"{self.name}/errors", list(parts.values()), schemas.JOINT_ERRORS, list(parts))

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
        for name, schema in SCHEMAS.items():
            if f"{self.name}/{name}" in STAGES[self.name].written:
                new = concatenate(folders, name, schema)
                table = self.with_held_rows(name, new, "station" if name == "misfit" else "cluster_id")
                if name == "clusters":
                    table = _counted(_with_new_failures(table, new), origins)
                store.write(f"{self.name}/{name}", table, schema)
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
        "relative",
        "earth",
        "locate/periods",
        "doubt/fallback",
        "stages/by_region",
        "stages/one_region",
        "stages/earth",
        "stored/joining",
    )


def concatenate(folders: Sequence[Path], name: str, schema: pa.Schema) -> pd.DataFrame:
    """One table from the folders of all clusters. A cluster that failed has only some of the tables."""
    paths = [path for folder in folders if (path := folder / f"{name}.parquet").exists()]
    return pa.concat_tables([schema.empty_table(), *map(read_part, paths)]).to_pandas()


def _with_new_failures(clusters: pd.DataFrame, new: pd.DataFrame) -> pd.DataFrame:
    """A cluster that `--append` holds keeps its row, which must still tell if its new events could not join it."""
    reasons = clusters.cluster_id.map(new.set_index("cluster_id").status).astype("str")
    failed = reasons.notna() & (reasons != RELOCATED) & (clusters.status == RELOCATED)
    warnings = joined_notes(("its new events keep their single locations: " + reasons).where(failed), clusters.warning)
    return clusters.assign(warning=warnings)


def _counted(clusters: pd.DataFrame, origins: pd.DataFrame) -> pd.DataFrame:
    counts = origins.relocated.eq(True).groupby(origins.cluster_id).agg(n_events="size", n_relocated="sum")
    return clusters.drop(columns=counts.columns).join(counts, "cluster_id", "inner")
