"""Stage: locate each event on its own, one partition at a time."""

from __future__ import annotations

import hashlib
import logging
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from relocate.catalog import schemas
from relocate.catalog.stations import stations_for
from relocate.catalog.store import Store, read_part, write_part
from relocate.config import Settings
from relocate.doubt.origins import REPORTED_COLUMNS, flag_origins
from relocate.files import digest, source_digest
from relocate.formats.corrections import read_corrections
from relocate.locate.corrected import with_corrections
from relocate.locate.locator import locate
from relocate.locate.readings import PICK_COLUMNS
from relocate.locate.results import LOCATED, Locations
from relocate.stages.diagnosis import diagnose, with_duplicates_flagged
from relocate.stages.graph import STAGES
from relocate.stages.tasks import Task, is_done, run_tasks, settings_key
from relocate.traveltime.model import load_model

log = logging.getLogger(__name__)


def content_key(table: pd.DataFrame) -> str:
    """A digest of a table's values, whichever file they came from."""
    rows = pd.util.hash_pandas_object(table.drop(columns="file", errors="ignore"), index=False)
    return hashlib.sha256(rows.to_numpy().tobytes()).hexdigest()


def write_locations(folder: Path, locations: Locations, reported: pd.DataFrame) -> None:
    """Every method's results pass through here, and get their shifts from the `reported` origins and their flags."""
    origins = flag_origins(locations.origins, locations.arrivals, reported)
    write_part(schemas.conform(origins, schemas.ORIGINS), folder / "origins.parquet")
    write_part(schemas.conform(locations.arrivals, schemas.ARRIVALS), folder / "arrivals.parquet")


@dataclass(frozen=True)
class Partition:
    """Some whole events: the files of their tables, and their stations."""

    paths: dict[str, Path]
    stations: pd.DataFrame

    def read(self, name: str, columns: Sequence[str] | None = None) -> pd.DataFrame:
        return read_part(self.paths[name], columns).to_pandas()

    def picks(self) -> pd.DataFrame:
        return self.read("picks", PICK_COLUMNS)

    def prime_origins(self) -> pd.DataFrame:
        reported = self.read("reported", ["prime", *REPORTED_COLUMNS])
        return reported[reported.prime.eq(True)]

    def starts(self) -> pd.DataFrame:
        """Each event, with its prime origin if it has one."""
        reported = self.read("reported", ["event_id", "prime", *schemas.HYPOCENTRE])
        return self.read("events", ["event_id"]).merge(reported[reported.prime.eq(True)], "left", "event_id")


def _partitions(store: Store, **more: str) -> Iterator[Partition]:
    tables = {"events": "catalog/events", "reported": "catalog/origins", "picks": "catalog/picks", **more}
    stations = store.read("catalog/stations")
    for paths in zip(*map(store.parts, tables.values()), strict=True):
        named = dict(zip(tables, paths, strict=True))
        codes = pc.unique(read_part(named["picks"], ["station"])["station"]).to_pylist()
        yield Partition(named, stations_for(codes, stations))


def over_located_partitions(store: Store, settings: Settings, name: str, work: Callable[..., None]) -> list[Path]:
    """Run `work(folder, partition, settings)`, which writes `result.parquet`. Partitions have their locations."""
    common = settings_key(settings, *STAGES[name].settings), source_digest("evaluate", f"stages/{name}")
    partitions = _partitions(store, origins="single/origins", arrivals="single/arrivals")
    keys = store.keys("single/origins").values()
    tasks = [Task(digest(common, key), work, (own, settings)) for own, key in zip(partitions, keys, strict=True)]
    return [folder / "result.parquet" for folder in run_tasks(store, settings, name, tasks)]


def run(store: Store, settings: Settings) -> None:
    code = source_digest("locate", "traveltime", "catalog", "doubt/origins")
    common = settings_key(settings, *STAGES["locate"].settings), code
    tasks = [
        Task(digest(common, key, content_key(partition.stations)), _locate_partition, (partition, settings))
        for partition, key in zip(_partitions(store), store.keys("catalog/picks").values(), strict=True)
    ]
    fresh = [not is_done(store, "locate", task.key) for task in tasks]
    folders, keys = run_tasks(store, settings, "locate", tasks), [task.key for task in tasks]
    store.link("single/origins", with_duplicates_flagged(store, settings, folders), schemas.ORIGINS, keys)
    store.link("single/arrivals", [folder / "arrivals.parquet" for folder in folders], schemas.ARRIVALS, keys)

    statuses = [read_part(folder / "origins.parquet", ["status"]) for folder in folders]
    counts = pa.concat_tables(statuses).to_pandas().status.value_counts()
    reused = sum(len(part) for part, is_fresh in zip(statuses, fresh, strict=True) if not is_fresh)
    log.info(
        "%d of %d events located%s",
        *(counts.get(LOCATED, 0), counts.sum(), f" ({reused} events unchanged since the last run)" if reused else ""),
    )
    for reason, count in counts.drop(LOCATED, errors="ignore").items():
        log.info("%d not located: %s", count, reason)
    if not counts.get(LOCATED, 0):
        log.warning("no event could be located")
    diagnose(store, settings)


def _locate_partition(folder: Path, partition: Partition, settings: Settings) -> None:
    picks, model = partition.picks(), load_model(settings)
    locations = locate(partition.starts(), picks, partition.stations, model, settings)
    if settings.corrections:
        terms = read_corrections(settings.corrections)
        locations = with_corrections(locations, picks, partition.stations, terms, model, settings)
    write_locations(folder, locations, partition.prime_origins())
