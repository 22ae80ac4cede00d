"""What every reader of bulletins and stations yields."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from relocate.formats.text import Lines


@dataclass(frozen=True)
class Chunk:
    """Rows for the catalog's tables, with `line` and any of the columns of their schemas.

    Origins, magnitudes and picks name their event by `event_line`: the `line` of its row in `events`, in this chunk
    or an earlier one. Of an event's origins, the first that is `prime` counts, or else the first of all.
    """

    events: pa.Table | None = None
    origins: pa.Table | None = None
    magnitudes: pa.Table | None = None
    picks: pa.Table | None = None
    stations: pa.Table | None = None


def event_lines(lines: Lines, starts: np.ndarray) -> np.ndarray:
    """For each line, the last of the line numbers `starts` that is not after it, or 0."""
    return np.concatenate([[0], starts]).astype(np.int64)[np.searchsorted(starts, lines.numbers, side="right")]


def origin_times(origins: pa.Table, event_line: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """In microseconds, the time of each given event's prime origin, and whether it has one."""
    primes = origins.filter(origins["prime"])
    rows = pc.index_in(pa.array(event_line), value_set=primes["event_line"].combine_chunks())
    time_us = primes["time"].combine_chunks().cast(pa.int64()).take(rows)
    return time_us.fill_null(0).to_numpy(), time_us.is_valid().to_numpy(zero_copy_only=False)


def best_of_each(event_line: np.ndarray, rank: np.ndarray) -> np.ndarray:
    """True for the row of each event that has the highest rank, and the first of those."""
    order = np.lexsort((-rank, event_line))
    best = np.zeros(len(order), bool)
    best[order[np.unique(event_line[order], return_index=True)[1]]] = True
    return best
