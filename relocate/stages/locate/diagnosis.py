"""The part of the locate stage that looks at the whole catalog: duplicates, coordinates, stations and directions."""

from __future__ import annotations

import logging
from collections.abc import Sequence
from pathlib import Path

import pandas as pd
import pyarrow as pa

from relocate.catalog import schemas
from relocate.catalog.store import Store, read_part, tables_of, write_part
from relocate.concerns import Concern
from relocate.config import Settings
from relocate.doubt import coordinates, directions, duplicates, stations
from relocate.doubt.suggestions import suggest_edits
from relocate.errors import MESSAGES_SHOWN
from relocate.files import digest
from relocate.models import load_model
from relocate.running.graph import SUGGESTED_EDITS
from relocate.running.tasks import Task, run_tasks
from relocate.stored.origins import prime_origins
from relocate.stored.partitions import Partition
from relocate.stored.problems import write_csv, write_problems

log = logging.getLogger(__name__)


def with_duplicates_flagged(store: Store, settings: Settings, folders: Sequence[Path]) -> list[Path]:
    """The file of each partition's origins. Only those that hold a duplicate are written again."""
    paths = [folder / "origins.parquet" for folder in folders]
    parts = [read_part(path, duplicates.ORIGIN_COLUMNS) for path in paths]
    arrivals = tables_of([folder / "arrivals.parquet" for folder in folders], duplicates.ARRIVAL_COLUMNS)
    pairs = duplicates.find_duplicates(pa.concat_tables(parts).to_pandas(), arrivals)
    store.write("single/duplicates", pairs, schemas.DUPLICATES)
    write_problems(store, "duplicates", pairs)

    flagged = set(duplicates.duplicated_ids(pairs))
    tasks = {}
    for number, part in enumerate(parts):
        if own := sorted(flagged.intersection(part["event_id"].to_pylist())):
            tasks[number] = Task(digest(folders[number].name, own), _flag_duplicates, (paths[number], own))
    rewritten = run_tasks(store, settings, "duplicates", list(tasks.values()), light=True)
    for number, folder in zip(tasks, rewritten, strict=True):
        paths[number] = folder / "origins.parquet"
    if flagged:
        message = "%d events are records of an earthquake that has another id too, such as %s and %s: see %s"
        Concern.DUPLICATES.warn(
            message, len(flagged), pairs.event_id_1[0], pairs.event_id_2[0], "problems/duplicates.csv"
        )
    return paths


def _flag_duplicates(folder: Path, path: Path, event_ids: list[str]) -> None:
    origins = duplicates.flag_duplicates(read_part(path).to_pandas(), event_ids)
    write_part(schemas.conform(origins, schemas.ORIGINS), folder / "origins.parquet")


def station_faults(settings: Settings, folders: Sequence[Path]) -> pd.DataFrame:
    """`STATION_FAULTS`, from the folders of the partitions' locations."""
    origins = pd.concat(tables_of([folder / "origins.parquet" for folder in folders], stations.ORIGIN_COLUMNS))
    parts = [folder / "arrivals.parquet" for folder in folders]
    return stations.find_station_faults(
        origins, lambda: tables_of(parts, stations.ARRIVAL_COLUMNS), load_model(settings)
    )


def judged_directions(settings: Settings, partitions: Sequence[Partition], folders: Sequence[Path]) -> pd.DataFrame:
    """`DIRECTIONS`, of the kinds that the settings use."""
    wanted = {directions.BACK_AZIMUTH: settings.data.backazimuths, directions.SLOWNESS: settings.data.slownesses}
    kinds = [kind for kind, is_wanted in wanted.items() if is_wanted]
    tables = (
        (
            partition.read("picks", directions.PICK_COLUMNS),
            read_part(folder / "arrivals.parquet", directions.ARRIVAL_COLUMNS).to_pandas(),
            read_part(folder / "origins.parquet", directions.ORIGIN_COLUMNS).to_pandas(),
        )
        for partition, folder in zip(partitions, folders, strict=True)
        if partition.read("picks", [kind.value for kind in kinds]).count().any()
    )
    judged = directions.judge_directions(tables, settings.errors)
    return judged[judged.kind.isin([kind.name for kind in kinds])]


def publish(store: Store, faults: pd.DataFrame, judged: pd.DataFrame) -> None:
    """Store what is wrong with the stations and their directions. Warn of that, and of the catalog's coordinates."""
    origins = store.read("single/origins", coordinates.ORIGIN_COLUMNS)
    for warning in coordinates.coordinate_warnings(origins, prime_origins(store)):
        Concern.COORDINATES.warn("%s", warning)
    store.write("single/directions", judged, schemas.DIRECTIONS)
    write_problems(store, "directions", judged[judged.verdict != directions.RELIABLE])
    for warning in directions.direction_warnings(judged)[:MESSAGES_SHOWN]:
        Concern.DIRECTIONS.warn("%s", warning)

    store.write("single/station_faults", faults, schemas.STATION_FAULTS)
    write_problems(store, "station_faults", faults)
    for _, fault in faults.head(MESSAGES_SHOWN).iterrows():
        Concern.STATION_FAULT.warn("%s", stations.describe(fault))
    if len(faults) > MESSAGES_SHOWN:
        Concern.STATION_FAULT.warn(
            "%d more faults of stations: see problems/station_faults.csv", len(faults) - MESSAGES_SHOWN
        )
    if len(suggested := suggest_edits(faults)):
        write_csv(store, SUGGESTED_EDITS, suggested)
        log.info("%s has edits for these stations. Copy those that you agree with into --edits", SUGGESTED_EDITS)
    else:
        store.discard(SUGGESTED_EDITS)
