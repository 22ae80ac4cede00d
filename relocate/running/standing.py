"""Which results of a store still stand: not those that are damaged, nor those that new settings have overtaken."""

from __future__ import annotations

import json
import logging
import os
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from pathlib import Path

from relocate.catalog.store import MANIFEST, Store
from relocate.config import Settings, within
from relocate.errors import RelocateError
from relocate.files import atomic
from relocate.running import graph, last_run

log = logging.getLogger(__name__)


def require_current(store: Store, name: str) -> None:
    """Refuse a table that an unfinished run was about to replace."""
    for stage in graph.STAGES.values():
        if name.strip("/") in stage.written and store.has(name) and not graph.markers_of(store, stage.name):
            raise RelocateError(
                f"{store.root / name}: is out of date, because a later run has not finished. "
                f"Repeat that run, or finish it with `relocate report {store.root}`"
            )


def damage(store: Store, name: str) -> str | None:
    """What is wrong with the results of a stage that has finished, if anything."""
    for marker in graph.markers_of(store, name):
        try:
            json.loads(marker.read_bytes())
        except ValueError:
            return f"{marker}: is damaged"
        tables = (table for table in graph.STAGES[name].written if not Path(table).suffix and store.wrote(table))
        return next(filter(None, map(store.damage, tables)), None)
    return None


def outdate(store: Store, names: Collection[str], settings: Settings) -> None:
    """Take the markers of these stages, and of all that follow them."""
    if set(names).intersection(graph.plan(last_run.ENDS_WITH, settings)):
        last_run.keep(store)
    for other in graph.STAGES:
        if set(names).intersection(graph.plan(other, settings)):
            for path in graph.markers_of(store, other):
                path.unlink(missing_ok=True)


def outdate_damaged(store: Store, settings: Settings) -> None:
    for name in graph.STAGES:
        if fault := damage(store, name):
            log.warning("%s. The stage %s must run again", fault, name)
            outdate(store, [name], settings)


def outdate_changed(store: Store, before: Settings, settings: Settings) -> None:
    changed = settings.differences(before)
    outdate(store, [name for name, stage in graph.STAGES.items() if within(changed, stage.settings)], settings)


def discard_stale(store: Store) -> None:
    """Remove the results of stages that are out of date and were not asked for again."""
    stale = (stage for stage in graph.STAGES.values() if not graph.markers_of(store, stage.name))
    if removed := [stage.name for stage in stale if sum(map(store.discard, stage.written))]:
        log.warning("removed the results of %s, which were out of date and not asked for again", ", ".join(removed))


@contextmanager
def undone_if_refused(store: Store, settings_file: Path) -> Iterator[None]:
    """If the block is refused before it has replaced any result, put the settings and the markers back."""

    def records() -> list[Path]:
        return [path for path in (settings_file, *(store.root / graph.MARKERS).glob("*.json")) if path.exists()]

    def results() -> list[int]:
        paths = (store.root / name for stage in graph.STAGES.values() for name in stage.written)
        files = (path / MANIFEST if path.is_dir() else path for path in paths)
        return [file.stat().st_mtime_ns if file.exists() else 0 for file in files]

    saved = {path: (path.read_bytes(), path.stat()) for path in records()}
    before = results()
    try:
        yield
    except RelocateError:
        if results() == before:
            for path in set(records()) - set(saved):
                path.unlink()
            for path, (content, status) in saved.items():  # the settings first, as the markers vouch for them
                with atomic(path, store.scratch) as draft:
                    draft.write_bytes(content)
                    os.utime(draft, ns=(status.st_atime_ns, status.st_mtime_ns))
        raise
