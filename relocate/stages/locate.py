"""Stage: locate each event on its own, one partition at a time."""

from __future__ import annotations

import hashlib
import logging
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

import pandas as pd
import pyarrow.compute as pc

from relocate.catalog import schemas
from relocate.catalog.magnitudes import event_magnitudes
from relocate.catalog.selection import NOT_SELECTED, Selector
from relocate.catalog.stations import stations_for
from relocate.catalog.store import Store, read_part, write_part
from relocate.config import Settings
from relocate.doubt.origins import REPORTED_COLUMNS, flag_origins
from relocate.earth.volume import in_volume
from relocate.files import digest, source_digest
from relocate.formats.corrections import read_corrections
from relocate.formats.plumbing.source import Spelling
from relocate.locate.corrected import with_corrections
from relocate.locate.locator import locate
from relocate.locate.readings import PICK_COLUMNS
from relocate.locate.results import LOCATED, Locations
from relocate.models import load_model
from relocate.relative.jhd import in_earths
from relocate.running.graph import STAGES
from relocate.running.tasks import Task, is_done, run_tasks, settings_key, work_folder
from relocate.stages.parts.choice import locate_chosen
from relocate.stages.parts.diagnosis import diagnose, with_duplicates_flagged
from relocate.stages.parts.earths import given_earths
from relocate.stages.parts.edits import edited_events, picks_table, write_edited
from relocate.stages.parts.selection import selector_of

log = logging.getLogger(__name__)

#: In a partition's key, this stands between the digest of all else and that of its edits.
_EDITED = "+"
#: Where edits touch a larger share of a partition's events, locating it unedited first would save nothing.
_MOST_OVERLAID = 0.5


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
    partitions = _partitions(store, origins="single/origins", arrivals="single/arrivals")
    keys = store.keys("single/origins").values()
    tasks = [Task(digest(common, key), work, (own, settings)) for own, key in zip(partitions, keys, strict=True)]
    return [folder / "result.parquet" for folder in run_tasks(store, settings, name, tasks)]


def revisions_of(store: Store, origins: pd.DataFrame) -> pd.Series:
    """For each `event_id` with its `partition`, a text that changes with all that its single location rests on.

    An edit changes it only for the events that it touches.
    """
    unedited = pd.Series([str(key).partition(_EDITED)[0] for key in store.keys("single/origins").values()])
    edits = origins.event_id.map(edited_events(store).revision).astype("str").fillna("")
    return origins.partition.map(unedited) + edits


def run(store: Store, settings: Settings) -> None:
    write_edited(store, settings)
    selector, edited = selector_of(store, settings.select, Spelling.of(settings)), edited_events(store)
    code = source_digest(
        "locate", "traveltime", "earth", "relative", "catalog", "doubt/origins", "stages/locate", "stages/parts/choice"
    )
    common = settings_key(settings, *(name for name in STAGES["locate"].settings if name != "edits")), code
    first: list[Task] = []
    second: list[Task] = []
    keys, reused = [], 0
    for partition, (as_read, key) in zip(_partitions(store), store.keys("catalog/picks").items(), strict=True):
        event_ids = partition.read("events", ["event_id"]).event_id
        edits = edited[edited.index.isin(event_ids)]
        key = digest(common, key, content_key(partition.stations))
        keys.append(key + (_EDITED + digest(edits.revision.to_dict()) if len(edits) else ""))
        # Edits to a few events are laid over the locations from the unedited picks, which are kept for the next edit.
        overlaid = len(edits) > 0 and (len(edits) <= _MOST_OVERLAID * len(event_ids) or is_done(store, "locate", key))
        if overlaid:
            plain = replace(partition, paths=partition.paths | {"picks": as_read})
            first.append(Task(key, _locate_partition, (plain, edits[:0], selector, settings)))
        beneath = work_folder(store, "locate") / key if overlaid else None
        task = Task(keys[-1], _locate_partition, (partition, edits, selector, settings, beneath))
        (second if len(edits) else first).append(task)
        if is_done(store, "locate-edited" if len(edits) else "locate", task.key):
            reused += len(event_ids)
        elif overlaid and is_done(store, "locate", key):
            reused += len(event_ids) - len(edits)
    done = [*run_tasks(store, settings, "locate", first), *run_tasks(store, settings, "locate-edited", second)]
    by_key = {folder.name: folder for folder in done}
    folders = [by_key[key] for key in keys]
    store.link("single/origins", with_duplicates_flagged(store, settings, folders), schemas.ORIGINS, keys)
    store.link("single/arrivals", [folder / "arrivals.parquet" for folder in folders], schemas.ARRIVALS, keys)
    _give_account(store.read("single/origins", ["status"]).status.value_counts(), reused)
    diagnose(store, settings)


def _give_account(counts: pd.Series, reused: int) -> None:
    unchanged = f" ({reused} events unchanged since the last run)" if reused else ""
    log.info("%d of %d events located%s", counts.get(LOCATED, 0), counts.sum(), unchanged)
    for reason, count in counts.drop(LOCATED, errors="ignore").items():
        log.info("%d not located: %s", count, reason)
    if not counts.get(LOCATED, 0):
        log.warning("no event is selected" if list(counts.index) == [NOT_SELECTED] else "no event could be located")


def _locate_partition(
    folder: Path,
    partition: Partition,
    edits: pd.DataFrame,
    selector: Selector,
    settings: Settings,
    beneath: Path | None = None,
) -> None:
    """`beneath` holds the locations from the unedited picks, of which only the events of `edits` are made again."""
    starts, picks = partition.starts().join(edits[["excluded", "held_depth_km"]], on="event_id"), partition.picks()
    sizes = event_magnitudes(
        partition.read("magnitudes"), partition.read("reported", ["event_id", "origin_id", "prime"])
    )
    starts = starts.join(sizes.magnitude, on="event_id")
    if beneath:
        starts, picks = (table[table.event_id.isin(edits.index)] for table in (starts, picks))
    model, earths = load_model(settings), given_earths(settings)
    terms = read_corrections(settings.corrections, Spelling.of(settings)) if settings.corrections else None

    def solve(starts: pd.DataFrame, picks: pd.DataFrame, settings: Settings) -> Locations:
        found = locate(starts, picks, partition.stations, model, settings)
        if earths and earths[0].terms:
            found = in_earths(found, picks, partition.stations, earths, model, settings)
        elif earths and earths[0].given:
            again = partial(locate, starts, stations=partition.stations, model=model, settings=settings)
            found = in_volume(found, again, picks, partition.stations, (model, earths[0].given), settings)
        return found if terms is None else with_corrections(found, picks, partition.stations, terms, model, settings)

    locations = locate_chosen(starts, picks, selector, settings, solve)
    if beneath:
        earlier = Locations(*(read_part(beneath / f"{name}.parquet").to_pandas() for name in Locations._fields))
        locations = earlier.replaced(*locations)
    write_locations(folder, locations, partition.prime_origins())
