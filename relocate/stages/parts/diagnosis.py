"""The part of the locate stage that looks at the whole catalog: duplicates, coordinates and faulty stations."""

from __future__ import annotations

import logging
from collections.abc import Iterator, Sequence
from pathlib import Path

import pandas as pd
import pyarrow as pa

from relocate.catalog import schemas
from relocate.catalog.store import Store, read_part, write_part
from relocate.config import Settings
from relocate.doubt import coordinates, duplicates, stations
from relocate.doubt.suggestions import suggest_edits
from relocate.files import digest
from relocate.models import load_model
from relocate.running.graph import SUGGESTED_EDITS
from relocate.running.tasks import Task, run_tasks
from relocate.stages.parts.origins import prime_origins
from relocate.stages.parts.problems import write_csv, write_problems

log = logging.getLogger(__name__)

_STATIONS_SHOWN = 10


def tables_of(parts: Sequence[Path], columns: Sequence[str]) -> Iterator[pd.DataFrame]:
    return (read_part(path, columns).to_pandas() for path in parts)


def with_duplicates_flagged(store: Store, settings: Settings, folders: Sequence[Path]) -> list[Path]:
    """The file of each partition's origins. Only those that hold a duplicate are written again."""
    paths = [folder / "origins.parquet" for folder in folders]
    parts = [read_part(path, duplicates.ORIGIN_COLUMNS) for path in paths]
    arrivals = tables_of([folder / "arrivals.parquet" for folder in folders], duplicates.ARRIVAL_COLUMNS)
    pairs = duplicates.find_duplicates(pa.concat_tables(parts).to_pandas(), arrivals)
    store.write("single/duplicates", pairs, schemas.DUPLICATES)
    write_problems(store, "duplicates", pairs)

    flagged, tasks = set(duplicates.duplicated_ids(pairs)), {}
    for number, part in enumerate(parts):
        if own := sorted(flagged.intersection(part["event_id"].to_pylist())):
            tasks[number] = Task(digest(folders[number].name, own), _flag_duplicates, (paths[number], own))
    rewritten = run_tasks(store, settings, "duplicates", list(tasks.values()), light=True)
    for number, folder in zip(tasks, rewritten, strict=True):
        paths[number] = folder / "origins.parquet"
    if flagged:
        message = "%d events are records of an earthquake that has another id too, such as %s and %s: see %s"
        log.warning(message, len(flagged), pairs.event_id_1[0], pairs.event_id_2[0], "problems/duplicates.csv")
    return paths


def _flag_duplicates(folder: Path, path: Path, event_ids: list[str]) -> None:
    origins = duplicates.flag_duplicates(read_part(path).to_pandas(), event_ids)
    write_part(schemas.conform(origins, schemas.ORIGINS), folder / "origins.parquet")


def diagnose(store: Store, settings: Settings) -> None:
    """Warn of what is wrong with the whole catalog or with a station, from the published single locations."""
    origins = store.read("single/origins", sorted({*coordinates.ORIGIN_COLUMNS, *stations.ORIGIN_COLUMNS}))
    for warning in coordinates.coordinate_warnings(origins, prime_origins(store)):
        log.warning("%s", warning)

    parts = store.parts("single/arrivals")
    faults = stations.find_station_faults(
        origins, lambda: tables_of(parts, stations.ARRIVAL_COLUMNS), load_model(settings)
    )
    store.write("single/station_faults", faults, schemas.STATION_FAULTS)
    write_problems(store, "station_faults", faults)
    for _, fault in faults.head(_STATIONS_SHOWN).iterrows():
        log.warning("%s", stations.describe(fault))
    if len(faults) > _STATIONS_SHOWN:
        log.warning("%d more faults of stations: see problems/station_faults.csv", len(faults) - _STATIONS_SHOWN)
    if len(suggested := suggest_edits(faults)):
        write_csv(store, SUGGESTED_EDITS, suggested)
        log.warning("%s has edits for these stations. Copy those that you agree with into --edits", SUGGESTED_EDITS)
    else:
        store.discard(SUGGESTED_EDITS)
