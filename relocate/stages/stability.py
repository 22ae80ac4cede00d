"""Stage: how far each event moves under another model and another solver (NMSOP 7)."""

from __future__ import annotations

from pathlib import Path

from relocate import geodesy
from relocate.catalog import schemas
from relocate.catalog.store import Store, write_part
from relocate.config import Settings
from relocate.locate.locator import locate
from relocate.locate.verdicts import with_verdicts
from relocate.models import load_model
from relocate.stored.partitions import Partition, over_located_partitions

MOVES = schemas.schema(event_id=schemas.TEXT, moved_km=schemas.REAL)


def run(store: Store, settings: Settings) -> None:
    other = {"model": "iasp91" if settings.model == "ak135" else "ak135", "traveltime.crust": None}
    other |= {"solver": "geiger" if settings.solver == "newton" else "newton"}
    changed = settings.changed(other)
    load_model(changed)
    store.link("stability/moves", over_located_partitions(store, changed, "stability", _move), MOVES)


def _move(folder: Path, partition: Partition, settings: Settings) -> None:
    first = partition.read("origins")
    picks = with_verdicts(partition.picks(), partition.read("arrivals")).drop(columns="stray")
    second = locate(partition.starts(), picks, partition.stations, load_model(settings), settings).origins
    moved = geodesy.distance_azimuth(first.latitude, first.longitude, second.latitude, second.longitude)[0]
    write_part(schemas.conform(first.assign(moved_km=moved), MOVES), folder / "result.parquet")
