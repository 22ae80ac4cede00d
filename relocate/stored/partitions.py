"""The partitions of a catalog, as the stages that work event by event see them."""

from __future__ import annotations

import hashlib
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

import pandas as pd
import pyarrow.compute as pc

from relocate.catalog import schemas
from relocate.catalog.stations import stations_for
from relocate.catalog.store import Store, read_part, write_part
from relocate.config import Settings
from relocate.doubt.origins import REPORTED_COLUMNS, flag_origins
from relocate.files import digest, source_digest
from relocate.locate.readings import PICK_COLUMNS
from relocate.locate.results import Locations
from relocate.running.graph import STAGES
from relocate.running.tasks import Task, run_tasks, settings_key
from relocate.stored.edits import picks_table


def content_key(table: pd.DataFrame) -> str:
    """A digest of a table's values, whichever file they came from."""
    rows = pd.util.hash_pandas_object(table.drop(columns="file", errors="ignore"), index=False)
    return hashlib.sha256(rows.to_numpy().tobytes()).hexdigest()


def write_locations(folder: Path, locations: Locations, reported: pd.DataFrame) -> None:
    """Every method's results pass through here, and get their shifts from the `reported` origins and their flags."""
    origins = flag_origins(locations.origins, locations.arrivals, reported)
    write_part(schemas.conform(origins, schemas.ORIGINS), folder / "origins.parquet")
    write_part(schemas.conform(locations.arrivals, schemas.ARRIVALS), folder / "arrivals.parquet")


def read_locations(folder: Path) -> Locations:
    return Locations(*(read_part(folder / f"{name}.parquet").to_pandas() for name in Locations._fields))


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


def partitions_of(store: Store, **more: str) -> Iterator[Partition]:
    tables = {"events": "catalog/events", "reported": "catalog/origins", "magnitudes": "catalog/magnitudes"}
    tables |= {"picks": picks_table(store), **more}
    stations = store.read("catalog/stations")
    for paths in zip(*map(store.parts, tables.values()), strict=True):
        named = dict(zip(tables, paths, strict=True))
        codes = pc.unique(read_part(named["picks"], ["station"])["station"]).to_pylist()
        yield Partition(named, stations_for(codes, stations))


def over_located_partitions(store: Store, settings: Settings, name: str, work: Callable[..., None]) -> list[Path]:
    """Run `work(folder, partition, settings)`, which writes `result.parquet`. Partitions have their locations."""
    common = settings_key(settings, *STAGES[name].settings), source_digest("evaluate", f"stages/{name}")
    partitions = partitions_of(store, origins="single/origins", arrivals="single/arrivals")
    keys = store.keys("single/origins").values()
    tasks = [Task(digest(common, key), work, (own, settings)) for own, key in zip(partitions, keys, strict=True)]
    return [folder / "result.parquet" for folder in run_tasks(store, settings, name, tasks)]
