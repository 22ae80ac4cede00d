"""Keep a finished run's results until the next run has finished too.

`--append` holds the events where they have them, and any other run says how far it has moved them.
"""

from __future__ import annotations

import json
import shutil
from pathlib import Path

from relocate.catalog.store import Store
from relocate.config import Settings, within
from relocate.config_text import read_config
from relocate.errors import RelocateError
from relocate.files import atomic, checksum, link_or_copy, remove
from relocate.running import graph

#: A run counts as finished once this stage is.
ENDS_WITH = "evaluate"
_LOCATING = ("tables", "locate", "clusters", "master", "earth", "jhd", "dd")
#: These bring more data, or mend it. All the other settings of the locating stages must stay for `--append`.
_MAY_CHANGE = {"append", "select", "edits", "differential", "waveforms", "ingest.columns"}


def kept_by(store: Store) -> Store:
    return Store(store.state / "last-run")


def keep(store: Store) -> None:
    """Before a stage's marker is taken. The tables are linked, and not copied, where the file system allows."""
    from filelock import FileLock

    with FileLock(store.state / "last-run.lock"):  # Snakemake starts several stages at once
        if not (markers := graph.markers_of(store, ENDS_WITH)):
            return
        names = [name for stage in (*_LOCATING, "magnitudes") for name in graph.STAGES[stage].written]
        with atomic(kept_by(store).root, store.scratch) as draft:
            shutil.copytree(store.root / graph.MARKERS, draft / graph.MARKERS)
            if store.has(graph.SETTINGS_FILE):
                shutil.copy(store.root / graph.SETTINGS_FILE, draft)
            for name in names:
                if (store.root / name).is_dir():
                    shutil.copytree(store.root / name, draft / name, copy_function=link_or_copy)
        for marker in markers:
            marker.unlink()


def forget(store: Store) -> None:
    remove(kept_by(store).root)


def settings_of(run: Store) -> Settings:
    return Settings().changed(read_config(run.root / graph.SETTINGS_FILE) | {"out": run.root})


def check_appendable(store: Store, settings: Settings) -> None:
    """Refuse to put events that were located in different ways into one catalog."""
    run = store if graph.markers_of(store, ENDS_WITH) else kept_by(store)
    if not run.has(graph.SETTINGS_FILE):
        raise RelocateError(f"--append: {store.root} holds no finished run. Run it first without --append")
    before = settings_of(run)
    if not all(run.has(f"{method}/errors") for method in graph.methods_of(before)[1:]):
        raise RelocateError(
            f"--append: the run in {store.root} has no joint errors, which earlier releases did not store. Run it "
            f"again without --append, or locate the new events in another folder with --model {store.root / 'earth'}"
        )
    fixed = {"methods", *(key for stage in _LOCATING for key in graph.STAGES[stage].settings)} - _MAY_CHANGE
    changed = within(settings.differences(before), fixed)
    checksums = _checksums_read(run)
    changed += [
        str(path)
        for path in graph.files_of(settings, *fixed, missing_ok=True)
        if checksums.get(str(path), now := checksum(path)) != now
    ]
    if changed:
        raise RelocateError(
            f"--append locates the new events as the old ones were, but {', '.join(changed)} changed. "
            "Change it back, or locate all the events again with --set append=false"
        )


def _checksums_read(run: Store) -> dict[str, str]:
    markers: list[Path] = [path for stage in _LOCATING for path in graph.markers_of(run, stage)]
    return {name: value for path in markers for name, value in json.loads(path.read_text()).get("files", {}).items()}
