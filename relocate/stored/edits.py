"""The part of the locate stage that applies the edits. `catalog/` stays as it was read, and `edited/` is written."""

from __future__ import annotations

import logging
from pathlib import Path

import numpy as np
import pandas as pd

from relocate.catalog import schemas
from relocate.catalog.edits import EDITED_EVENTS, EDITED_PICKS, apply_edits
from relocate.catalog.store import Store, read_part, write_part
from relocate.concerns import Concern
from relocate.config import Settings
from relocate.errors import MESSAGES_SHOWN, RelocateError
from relocate.files import digest, source_digest
from relocate.formats.edits import read_edits
from relocate.formats.plumbing.source import Spelling
from relocate.running.graph import SUGGESTED_EDITS, files_of
from relocate.running.tasks import Task, keep_only, run_tasks
from relocate.stored.merge import current_ids
from relocate.stored.problems import write_csv

log = logging.getLogger(__name__)

_PICKS = "edited/picks"
_EVENTS = "edited/events"
_ACCOUNT = "edited/edits.csv"


def picks_table(store: Store) -> str:
    """The name of the picks that the locations were made from. Both tables have the same parts and rows."""
    return _PICKS if store.has(_PICKS) else "catalog/picks"


def edited_events(store: Store) -> pd.DataFrame:
    """`EDITED_EVENTS`, by event id."""
    return (store.read(_EVENTS) if store.has(_EVENTS) else schemas.empty(EDITED_EVENTS)).set_index("event_id")


def write_edited(store: Store, settings: Settings) -> None:
    paths = files_of(settings, "edits")
    if store.root / SUGGESTED_EDITS in paths:
        raise RelocateError(f"{store.root / SUGGESTED_EDITS}: every run replaces this file. Give --edits a copy of it")
    edits = read_edits(paths, Spelling.of(settings))
    if edits.empty:
        keep_only(store, "edits", ())
        for name in (_PICKS, _EVENTS, _ACCOUNT):
            store.discard(name)
        return
    meant = edits.drop(columns=["file", "line"]).assign(event_id=current_ids(store, edits.event_id))
    common = source_digest("catalog/edits", "stored/edits"), meant.to_csv()
    parts = zip(store.parts("catalog/events"), store.keys("catalog/picks").items(), strict=True)
    tasks = [Task(digest(common, key), _edit, (meant, events, picks)) for events, (picks, key) in parts]
    folders = run_tasks(store, settings, "edits", tasks, light=True)
    store.link(_PICKS, [folder / "picks.parquet" for folder in folders], EDITED_PICKS, [task.key for task in tasks])
    store.link(_EVENTS, [folder / "events.parquet" for folder in folders], EDITED_EVENTS)

    edits["n_matched"] = sum(np.load(folder / "matched.npy") for folder in folders)
    write_csv(store, _ACCOUNT, edits.drop(columns=["number", "time"]).assign(value=_values(edits)))
    idle = edits[edits.n_matched == 0]
    log.info("%d of %d edits apply, to %d events", len(edits) - len(idle), len(edits), len(edited_events(store)))
    for edit in idle.head(MESSAGES_SHOWN).itertuples():
        Concern.IGNORED.warn("%s, line %d: this edit (%s) matches nothing", edit.file, edit.line, edit.action)
    if len(idle) > MESSAGES_SHOWN:
        Concern.IGNORED.warn("%d more edits match nothing: see %s", len(idle) - MESSAGES_SHOWN, _ACCOUNT)


def _values(edits: pd.DataFrame) -> pd.Series:
    """Numbers as numbers: as text, a negative one would be taken for a formula and quoted."""
    return edits.number.astype(object).where(edits.number.notna(), edits.value.astype(object))


def _edit(folder: Path, edits: pd.DataFrame, events: Path, picks: Path) -> None:
    edited = apply_edits(edits, read_part(events, ["event_id"]).to_pandas().event_id, read_part(picks).to_pandas())
    write_part(schemas.conform(edited.picks, EDITED_PICKS), folder / "picks.parquet")
    write_part(schemas.conform(edited.events, EDITED_EVENTS), folder / "events.parquet")
    np.save(folder / "matched.npy", edited.n_matched)
