"""Bring the picks of each cluster or region together from the partitions, reading each partition once."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa

from relocate.catalog.store import Store, read_part
from relocate.config import Settings
from relocate.files import atomic
from relocate.locate.readings import PICK_COLUMNS
from relocate.running.tasks import run_jobs
from relocate.stored.edits import picks_table


class Slice(NamedTuple):
    """Some rows of a partition whose picks and single-event arrivals were sorted by group."""

    folder: Path
    start: int
    length: int


def read_slices(slices: Sequence[Slice], name: str, columns: Sequence[str] | None = None) -> pd.DataFrame:
    """The `picks` or the `arrivals` of a group."""
    tables = [
        pa.ipc.open_file(pa.memory_map(str(piece.folder / name))).read_all().slice(*piece[1:]) for piece in slices
    ]
    table = pa.concat_tables(tables)
    return (table.select(columns) if columns else table).to_pandas()


def gather(store: Store, settings: Settings, members: pd.DataFrame, folder: Path) -> dict[str, list[Slice]]:
    """Each group's rows, in files under `folder`. `members` has `event_id`, `group_id` and `partition`."""
    picks = store.parts(picks_table(store))
    arrivals = store.parts("single/arrivals")
    jobs = [
        (_sort_partition, picks[number], arrivals[number], events[["event_id", "group_id"]], folder / str(number))
        for number, events in members.groupby("partition")
    ]
    slices = defaultdict(list)
    for found in run_jobs(settings, "gather", jobs, light=True):
        for group_id, piece in found.items():
            slices[group_id].append(piece)
    return slices


def _sort_partition(picks: Path, arrivals: Path, members: pd.DataFrame, folder: Path) -> dict[str, Slice]:
    table = read_part(picks, PICK_COLUMNS)
    earlier = read_part(arrivals)
    groups, group_ids = pd.factorize(members.group_id)
    event, ids = pd.factorize(table["event_id"].to_pandas())
    group = np.append(groups, -1)[pd.Index(members.event_id).get_indexer(ids)][event]
    order = np.argsort(group, kind="stable")[np.count_nonzero(group < 0) :]
    with atomic(folder) as draft:
        draft.mkdir()
        for name, whole in (("picks", table), ("arrivals", earlier)):
            with pa.ipc.new_file(str(draft / name), whole.schema) as writer:
                writer.write_table(whole.take(order))
    ends = np.searchsorted(group[order], np.arange(len(group_ids) + 1)).tolist()
    return {name: Slice(folder, ends[at], ends[at + 1] - ends[at]) for at, name in enumerate(group_ids)}
