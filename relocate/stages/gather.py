"""Bring each cluster's picks together from the partitions, reading each partition once."""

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
from relocate.stages.tasks import run_jobs


class Slice(NamedTuple):
    """Some rows of a partition whose picks and single-event arrivals were sorted by cluster."""

    folder: Path
    start: int
    length: int


def read_slices(slices: Sequence[Slice], name: str) -> pd.DataFrame:
    """The `picks` or the `arrivals` of a cluster."""
    tables = [
        pa.ipc.open_file(pa.memory_map(str(piece.folder / name))).read_all().slice(*piece[1:]) for piece in slices
    ]
    return pa.concat_tables(tables).to_pandas()


def gather(store: Store, settings: Settings, members: pd.DataFrame, folder: Path) -> dict[str, list[Slice]]:
    """Each cluster's rows, in files under `folder`. `members` has `event_id`, `cluster_id` and `partition`."""
    picks, arrivals = store.parts("catalog/picks"), store.parts("single/arrivals")
    jobs = [
        (_sort_partition, picks[number], arrivals[number], events[["event_id", "cluster_id"]], folder / str(number))
        for number, events in members.groupby("partition")
    ]
    slices = defaultdict(list)
    for found in run_jobs(settings, "gather", jobs, light=True):
        for cluster_id, piece in found.items():
            slices[cluster_id].append(piece)
    return slices


def _sort_partition(picks: Path, arrivals: Path, members: pd.DataFrame, folder: Path) -> dict[str, Slice]:
    table = read_part(picks, PICK_COLUMNS)
    clusters, cluster_ids = pd.factorize(members.cluster_id)
    event, ids = pd.factorize(table["event_id"].to_pandas())
    cluster = np.append(clusters, -1)[pd.Index(members.event_id).get_indexer(ids)][event]
    order = np.argsort(cluster, kind="stable")[np.count_nonzero(cluster < 0) :]
    with atomic(folder) as draft:
        draft.mkdir()
        for name, whole in (("picks", table), ("arrivals", read_part(arrivals))):
            with pa.ipc.new_file(str(draft / name), whole.schema) as writer:
                writer.write_table(whole.take(order))
    ends = np.searchsorted(cluster[order], np.arange(len(cluster_ids) + 1)).tolist()
    return {name: Slice(folder, ends[at], ends[at + 1] - ends[at]) for at, name in enumerate(cluster_ids)}
