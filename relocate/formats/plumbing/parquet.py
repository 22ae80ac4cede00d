"""Parquet files, as rows of text, so that they pass the same checks as a CSV. A row's number stands for its line."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from contextlib import contextmanager

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from relocate.errors import RelocateError
from relocate.formats.plumbing.fields import Fields, trimmed
from relocate.formats.plumbing.lines import Lines
from relocate.formats.plumbing.source import Source

_BATCH_ROWS = 100_000


def column_names(source: Source) -> tuple[str, ...]:
    with _opened(source) as file:
        return tuple(file.schema_arrow.names)


def rows(source: Source, columns: Mapping[str, str]) -> Iterator[Fields]:
    """`columns` maps our names to the file's."""
    source.n_lines = 0
    with _opened(source) as file:
        batches = file.iter_batches(_BATCH_ROWS, columns=sorted(set(columns.values())), use_threads=False)
        for batch in batches:
            text = {name: _as_text(batch[column]) for name, column in columns.items()}
            shown = pc.binary_join_element_wise(*text.values(), ",", null_handling="replace")
            source.n_lines += len(batch)
            yield Fields(source, Lines(np.arange(source.n_lines - len(batch), source.n_lines) + 1, shown), text)
        if not source.n_lines:
            nothing = pa.array([], pa.string())
            yield Fields(source, Lines(np.empty(0, int), nothing), dict.fromkeys(columns, nothing))


def _as_text(values: pa.Array) -> pa.Array:
    if pa.types.is_timestamp(values.type):
        values = values.cast(pa.timestamp("us"), safe=False)
    elif pa.types.is_floating(values.type):
        values = pc.if_else(pc.is_nan(values), None, values)
        if pc.all(pc.and_(pc.equal(values, pc.floor(values)), pc.less(pc.abs(values), 2.0**53))).as_py():
            values = values.cast(pa.int64())  # ids that pandas turned into floats
    return trimmed(values.cast(pa.string()))


@contextmanager
def _opened(source: Source) -> Iterator[pq.ParquetFile]:
    with source.seekable() as stream:
        try:
            file = pq.ParquetFile(stream)
            groups = range(file.metadata.num_row_groups)
            source.limit_size(sum(file.metadata.row_group(group).total_byte_size for group in groups))
            yield file
        except (pa.ArrowException, OSError, ValueError) as error:
            raise RelocateError(f"{source.name}: cannot be read as Parquet: {str(error).strip()}") from None
