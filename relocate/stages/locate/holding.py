"""The part of the locate stage that decides which events `--append` holds, and gives them their earlier locations."""

from __future__ import annotations

import logging
from collections.abc import Sequence
from pathlib import Path

import pandas as pd
import pyarrow as pa

from relocate.catalog import schemas
from relocate.catalog.edits import EXCLUDED
from relocate.catalog.ids import among
from relocate.catalog.selection import NOT_SELECTED
from relocate.catalog.store import Store, read_part, tables_of, write_part
from relocate.concerns import Concern
from relocate.config import Settings
from relocate.errors import RelocateError
from relocate.files import digest
from relocate.locate.results import LOCATED, Locations
from relocate.running.graph import methods_of
from relocate.running.last_run import kept_by
from relocate.running.tasks import Task, keep_only, run_tasks
from relocate.stored.edits import edited_events
from relocate.stored.held import Held

log = logging.getLogger(__name__)

_PICK = ["event_id", "pick_index", "station", "reported_phase", "time"]
_KEYS = {"origins": ["event_id"], "arrivals": ["event_id", "pick_index"]}


def with_held(store: Store, settings: Settings, folders: list[Path]) -> list[Path]:
    """The folders of the partitions' locations, with the finished run's in place of those of the events it holds."""
    if not settings.append:
        keep_only(store, "locate-held", ())
        return folders
    run = kept_by(store)
    before = _events(run, run.parts("single/origins"), run.parts("single/arrivals"))
    now = _events(store, *([folder / f"{name}.parquet" for folder in folders] for name in Locations._fields))
    if 2 * len(gone := before.index.difference(now.index)) > len(before):
        raise RelocateError(
            f"--append: {len(gone)} of the {len(before)} earlier events are not among the inputs, and would leave the "
            "catalog. Name the earlier files too. Their locations are kept until then"
        )
    published = run.read(f"{methods_of(settings)[-1]}/origins", ["event_id", "status"]).set_index("event_id").status
    both = before.join(now.add_suffix("_now"), how="inner")
    is_same = (both.picks == both.picks_now) & (both.edits == both.edits_now) & (both.aside == both.aside_now)
    is_rescued = (published[both.index] != LOCATED) & (both.status_now == LOCATED)
    kept = both[is_same & ~is_rescued]
    Held.release(store, before.index.difference(kept.index).tolist())
    held = Held.of(store, settings)
    assert held

    log.info("%d events are held, and %d are new or have changed", len(kept), len(now) - len(kept))
    if len(changed := both.index[~is_same & (published[both.index] == LOCATED)]):
        message = "%d earlier events are not held, as their picks, edits or selection have changed, such as %s"
        Concern.MOVED.warn(message, len(changed), changed[0])
    if len(gone):
        message = "%d earlier events are no longer among the inputs, and have left the catalog, such as %s"
        Concern.NO_RESULT.warn(message, len(gone), gone[0])

    tasks = {}
    for number, own in kept.groupby("part_now"):
        arguments = folders[number], held.run, sorted(own.part.unique()), own.index.tolist()
        tasks[number] = Task(digest(folders[number].name, held.key), _overlay, arguments)
    done = dict(zip(tasks, run_tasks(store, settings, "locate-held", list(tasks.values()), light=True), strict=True))
    return [done.get(number, folder) for number, folder in enumerate(folders)]


def _events(store: Store, origins: Sequence[Path], arrivals: Sequence[Path]) -> pd.DataFrame:
    """By event id: its `part` and `status`, whether it was set `aside`, and digests of its `picks` and its `edits`."""
    tables = []
    for part, (own, picks) in enumerate(
        zip(tables_of(origins, ["event_id", "status"]), tables_of(arrivals, _PICK), strict=True)
    ):
        sums = pd.util.hash_pandas_object(picks, index=False).groupby(picks.event_id).sum()
        tables.append(own.set_index("event_id").assign(part=part, picks=sums.reindex(own.event_id, fill_value=0)))
    events = pd.concat(tables)
    edits = edited_events(store).revision.reindex(events.index, fill_value="")
    return events.assign(edits=edits, aside=events.status.isin([NOT_SELECTED, EXCLUDED]))


def _overlay(folder: Path, beneath: Path, run: Store, parts: list[int], event_ids: list[str]) -> None:
    for (name, keys), schema in zip(_KEYS.items(), (schemas.ORIGINS, schemas.ARRIVALS), strict=True):
        paths = run.parts(f"single/{name}")
        new = read_part(beneath / f"{name}.parquet").to_pandas()
        old = pa.concat_tables(read_part(paths[number]) for number in parts).to_pandas()
        held = pd.Index(event_ids)
        rows = pd.concat([old[among(old.event_id, held)], new[~among(new.event_id, held)]])
        write_part(schemas.conform(new[keys].merge(rows, "left"), schema), folder / f"{name}.parquet")
