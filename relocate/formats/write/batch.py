"""What the writers are given: some whole events, as they were read and as one method located them."""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import pandas as pd
import pyarrow as pa

from relocate.catalog import schemas

Row = dict[str, Any]
#: What a format could not hold, counted by a description such as "readings without a time are left out".
Losses = Counter[str]


class Event(NamedTuple):
    """Rows as dictionaries, with None for what is not known. Each pick has its `arrival`, which may be empty."""

    event: Row
    reported: list[Row]
    magnitudes: list[Row]
    picks: list[Row]
    #: None if the event was not located.
    origin: Row | None

    @property
    def magnitude(self) -> Row | None:
        """The first magnitude of the prime origin, or else the first of all."""
        prime = next((origin["origin_id"] for origin in self.reported if origin["prime"]), None)
        return min(self.magnitudes, key=lambda row: row["origin_id"] != prime, default=None)


@dataclass(frozen=True)
class Batch:
    method: str
    #: One row for each event, in the same order.
    events: pd.DataFrame
    origins: pd.DataFrame
    reported: pd.DataFrame
    magnitudes: pd.DataFrame
    picks: pd.DataFrame = field(default_factory=lambda: schemas.empty(schemas.PICKS))
    arrivals: pd.DataFrame = field(default_factory=lambda: schemas.empty(schemas.ARRIVALS))

    def __iter__(self) -> Iterator[Event]:
        arrivals = {(row["event_id"], row["pick_index"]): row for row in records(self.arrivals)}
        reported, magnitudes, picks = (_by_event(table) for table in (self.reported, self.magnitudes, self.picks))
        for event, origin in zip(records(self.events), records(self.origins), strict=True):
            name = event["event_id"]
            for pick in picks[name]:
                pick["arrival"] = arrivals.get((name, pick["pick_index"]), {})
            located = origin if origin["status"] == "located" else None
            yield Event(event | {"status": origin["status"]}, reported[name], magnitudes[name], picks[name], located)


def records(table: pd.DataFrame) -> list[Row]:
    rows: list[Row] = pa.Table.from_pandas(table, preserve_index=False).to_pylist()
    return rows


def _by_event(table: pd.DataFrame) -> dict[str, list[Row]]:
    rows = defaultdict(list)
    for row in records(table):
        rows[row["event_id"]].append(row)
    return rows
