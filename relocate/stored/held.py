"""The events that `--append` holds, and their rows in the finished run's tables."""

from __future__ import annotations

import json
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from relocate.catalog.ids import among
from relocate.catalog.store import MANIFEST, Store, read_part, write_part
from relocate.config import Settings
from relocate.files import atomic, checksum, digest
from relocate.relative.joint.earth import Earth
from relocate.running.last_run import kept_by
from relocate.running.tasks import Task, run_tasks
from relocate.stored.packing import unpack

_RELEASED = "released.json"


@dataclass(frozen=True)
class Held:
    run: Store
    event_ids: pd.Index
    #: Changes with the finished run, and with the choice of its events.
    key: str

    @classmethod
    def of(cls, store: Store, settings: Settings) -> Held | None:
        if not settings.append:
            return None
        run = kept_by(store)
        ids = pd.Index(run.read("single/origins", ["event_id"]).event_id)
        released = json.loads((run.root / _RELEASED).read_text()) if run.has(_RELEASED) else []
        key = digest([checksum(path) for path in sorted(run.root.glob(f"*/*/{MANIFEST}"))], released)
        return cls(run, ids[~among(ids, pd.Index(released))], key)

    @staticmethod
    def release(store: Store, event_ids: Sequence[str]) -> None:
        """These events of the finished run have changed or are gone, and all the stages treat them as new."""
        with atomic(kept_by(store).root / _RELEASED, store.scratch) as draft:
            draft.write_text(json.dumps(sorted(event_ids)))

    def holds(self, table: pd.DataFrame) -> pd.Series:
        return pd.Series(among(table.event_id, self.event_ids), table.index)

    def rows(self, name: str) -> pd.DataFrame:
        table = self.run.read(name)
        return table[self.holds(table)]

    def parts(self, name: str, store: Store, settings: Settings) -> dict[Path, str | None]:
        """As `Store.keys`, of a long table with the held events' rows alone."""
        keys = self.run.keys(name)
        tasks = {}
        for path in keys:
            ids = pc.unique(read_part(path, ["event_id"])["event_id"]).to_pandas()
            if not (kept := among(ids, self.event_ids)).all():
                tasks[path] = Task(digest(self.key, path.name), select_events, (path, ids[kept].tolist()))
        folders = run_tasks(store, settings, f"held-{name.replace('/', '-')}", list(tasks.values()), light=True)
        fewer = {path: folder / SELECTED for path, folder in zip(tasks, folders, strict=True)}
        return {fewer.get(path, path): key for path, key in keys.items()}

    def beside(self, name: str, new: pd.DataFrame, by: str) -> pd.DataFrame:
        """The finished run's table, and the `new` rows of the clusters or regions that it does not have."""
        old = self.run.read(name)
        return pd.concat([old, new[~new[by].isin(old[by])]], ignore_index=True)

    def earths(self) -> dict[str, Path]:
        """Each region's part of `earth/state`."""
        if not self.run.has("earth/state"):
            return {}
        return dict(zip(self.run.read("earth/regions").region_id, self.run.parts("earth/state"), strict=False))


SELECTED = "selected.parquet"


def select_events(folder: Path, part: Path, event_ids: list[str]) -> None:
    table = read_part(part)
    write_part(table.filter(pc.is_in(table["event_id"], pa.array(event_ids, pa.string()))), folder / SELECTED)


def earth_in(part: Path | None) -> Earth | None:
    """None for a region that could not be inverted."""
    return next(map(unpack, read_part(part)["state"].to_pylist()), None) if part else None
