"""Stage: locate each event on its own, one partition at a time."""

from __future__ import annotations

import hashlib
import logging
from pathlib import Path

import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from relocate.catalog import schemas
from relocate.catalog.stations import stations_for
from relocate.catalog.store import Store, read_part, write_part
from relocate.config import Settings
from relocate.files import digest, source_digest
from relocate.formats.corrections import read_corrections
from relocate.locate.corrected import with_corrections
from relocate.locate.locator import locate
from relocate.locate.readings import PICK_COLUMNS
from relocate.locate.results import LOCATED, Locations
from relocate.stages.graph import STAGES
from relocate.stages.tasks import Task, is_done, run_tasks, settings_key
from relocate.traveltime.model import load_model

log = logging.getLogger(__name__)


def content_key(table: pd.DataFrame) -> str:
    """A digest of a table's values, whichever file they came from."""
    rows = pd.util.hash_pandas_object(table.drop(columns="file", errors="ignore"), index=False)
    return hashlib.sha256(rows.to_numpy().tobytes()).hexdigest()


def write_locations(folder: Path, locations: Locations) -> None:
    write_part(schemas.conform(locations.origins, schemas.ORIGINS), folder / "origins.parquet")
    write_part(schemas.conform(locations.arrivals, schemas.ARRIVALS), folder / "arrivals.parquet")


def run(store: Store, settings: Settings) -> None:
    common = settings_key(settings, *STAGES["locate"].settings), source_digest("locate", "traveltime", "catalog")
    all_stations = store.read("catalog/stations")
    tasks = []
    for events, origins, (picks, key) in zip(
        store.parts("catalog/events"), store.parts("catalog/origins"), store.keys("catalog/picks").items(), strict=True
    ):
        stations = stations_for(pc.unique(read_part(picks, ["station"])["station"]).to_pylist(), all_stations)
        arguments = events, origins, picks, stations, settings
        tasks.append(Task(digest(common, key, content_key(stations)), _locate_partition, arguments))
    fresh = [not is_done(store, "locate", task.key) for task in tasks]
    folders, keys = run_tasks(store, settings, "locate", tasks), [task.key for task in tasks]
    for name, schema in (("origins", schemas.ORIGINS), ("arrivals", schemas.ARRIVALS)):
        store.link(f"single/{name}", [folder / f"{name}.parquet" for folder in folders], schema, keys)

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


def read_starts(events: Path, origins: Path) -> pd.DataFrame:
    """Each event of a partition, with its prime origin if it has one."""
    reported = read_part(origins, ["event_id", "prime", *schemas.HYPOCENTRE]).to_pandas()
    return read_part(events, ["event_id"]).to_pandas().merge(reported[reported.prime.eq(True)], "left", "event_id")


def _locate_partition(
    folder: Path, events: Path, origins: Path, picks: Path, stations: pd.DataFrame, settings: Settings
) -> None:
    table = read_part(picks, PICK_COLUMNS).to_pandas()
    model = load_model(settings)
    locations = locate(read_starts(events, origins), table, stations, model, settings)
    if settings.corrections:
        locations = with_corrections(
            locations, table, stations, read_corrections(settings.corrections), model, settings
        )
    write_locations(folder, locations)
