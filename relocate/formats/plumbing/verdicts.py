"""Count what the authors of a bulletin have withdrawn, so that the user hears of it."""

from __future__ import annotations

import logging
from collections import Counter

import pyarrow as pa
import pyarrow.compute as pc

from relocate.catalog.schemas import DELETED, REJECTED
from relocate.formats.plumbing.source import Source

#: By table: a column, the value that withdraws a row, and what to say of such rows.
_WITHDRAWN = {
    "events": ("event_type", DELETED, logging.WARNING, f"events are marked as deleted (`{DELETED}`)"),
    "origins": ("status", REJECTED, logging.WARNING, "origins are marked as rejected"),
    "picks": ("flagged", True, logging.INFO, "picks are flagged, and are used only with data.flagged"),
}


class Verdicts:
    def __init__(self) -> None:
        self._counts: Counter[str] = Counter()

    def count(self, name: str, table: pa.Table) -> None:
        column, value, _, _ = _WITHDRAWN.get(name, (None,) * 4)
        if column in table.column_names:
            self._counts[name] += pc.sum(pc.equal(table[column], value)).as_py() or 0

    def report(self, source: Source) -> None:
        for name, count in (+self._counts).items():
            _, _, level, message = _WITHDRAWN[name]
            source.note(f"{count:,} {message}", level)
