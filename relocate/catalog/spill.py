"""Hold parsed rows on disk, so that the rows of any few events can be fetched without reading the others.

A *record* is what one file says about one event. Every row carries its record's number. Rows are written in batches
that are sorted by it, and a listing gives the range of records in each row group.
"""

from __future__ import annotations

import json
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

BATCH_ROWS = 100_000
_GROUP_ROWS = 10_000
_LISTING = "ranges.json"


def combined(tables: Iterable[pa.Table]) -> pa.Table:
    """The rows of tables whose columns may differ."""
    return pa.concat_tables(tables, promote_options="permissive")


class SpillWriter:
    """Writes the named tables into a folder. They can be read once `close` has been called."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._held: dict[str, list[pa.Table]] = defaultdict(list)
        self._n_held: dict[str, int] = defaultdict(int)
        self._ranges: dict[str, dict[str, list[list[int]]]] = defaultdict(dict)

    def add(self, name: str, table: pa.Table) -> None:
        if len(table):
            self._held[name].append(table)
            self._n_held[name] += len(table)
            if self._n_held[name] >= BATCH_ROWS:
                self._flush(name)

    def close(self) -> None:
        for name in list(self._held):
            self._flush(name)
        (self._folder / _LISTING).write_text(json.dumps(self._ranges))

    def _flush(self, name: str) -> None:
        table = combined(self._held.pop(name))
        del self._n_held[name]
        records = table["record"].to_numpy()
        if (np.diff(records) < 0).any():
            table = table.take(np.argsort(records, kind="stable"))
            records = np.sort(records)
        file = f"{name}-{len(self._ranges[name]):05}.spill"
        pq.write_table(table, self._folder / file, row_group_size=_GROUP_ROWS, write_statistics=False)
        self._ranges[name][file] = [
            records[start : start + _GROUP_ROWS][[0, -1]].tolist() for start in range(0, len(records), _GROUP_ROWS)
        ]


def spilled_batches(folder: Path, name: str, columns: Sequence[str]) -> Iterator[pa.Table]:
    """All rows, a batch at a time, with those of the columns that they have."""
    for file in json.loads((folder / _LISTING).read_text()).get(name, {}):
        with pq.ParquetFile(folder / file) as batch:
            yield batch.read([column for column in columns if column in batch.schema_arrow.names], use_threads=False)


def read_spill(folder: Path, name: str, records: np.ndarray | None = None) -> list[pa.Table]:
    """The rows of the given records, or all rows. Those of one record keep the order in which they were added."""
    wanted = None if records is None else np.sort(records)
    tables = []
    for file, ranges in json.loads((folder / _LISTING).read_text()).get(name, {}).items():
        first, last = np.array(ranges).T
        needed = first <= last if wanted is None else wanted.searchsorted(first) < wanted.searchsorted(last, "right")
        if needed.any():
            with pq.ParquetFile(folder / file) as batch:
                table = batch.read_row_groups(np.flatnonzero(needed).tolist(), use_threads=False)
            tables.append(table if wanted is None else table.filter(np.isin(table["record"].to_numpy(), wanted)))
    return tables
