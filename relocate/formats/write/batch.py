"""What the writers are given: some whole events, as they were read and as one method located them."""

from __future__ import annotations

import re
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import pandas as pd
import pyarrow as pa

from relocate.catalog import schemas
from relocate.catalog.amplitudes import GATHERED

Row = dict[str, Any]
#: What a format could not hold, counted by a description such as "readings without a time are left out".
Losses = Counter[str]
_DIRECT = re.compile(r"[PS][gbn]?")
_LEAST_WEIGHT = 0.001
_FIRST_MOTIONS = {
    1: re.compile(r"(?i)[cu+]|up|positive|compression(al)?|\+?1(\.0*)?"),
    -1: re.compile(r"(?i)[d-]|down|negative|dilatation(al)?|-1(\.0*)?"),
}


class Event(NamedTuple):
    """Rows as dictionaries, with None for what is not known. Each pick has its `arrival` and `site`, or {}."""

    event: Row
    reported: list[Row]
    magnitudes: list[Row]
    picks: list[Row]
    #: None if the event was not located.
    origin: Row | None
    #: Rows of `magnitudes/events`.
    new_magnitudes: Sequence[Row] = ()
    amplitudes: Sequence[Row] = ()

    @property
    def magnitude(self) -> Row | None:
        """The preferred magnitude, or else the first of the prime origin, or else the first of all."""
        prime = next((origin["origin_id"] for origin in self.reported if origin["prime"]), None)
        return min(self.magnitudes, key=lambda row: (not row["preferred"], row["origin_id"] != prime), default=None)

    @property
    def size(self) -> float:
        """The magnitude for formats that must have one."""
        return float(self.magnitude["magnitude"]) if self.magnitude else 0.0

    def first_arrivals(self) -> list[Row]:
        """The picks of the earliest used P and S at each site."""
        first: dict[tuple[object, ...], Row] = {}
        used = [pick for pick in self.picks if pick["arrival"].get("used") and pick["time"] and pick["site"]]
        for pick in sorted(used, key=lambda pick: pick["time"]):
            if _DIRECT.fullmatch(phase := pick["arrival"]["phase"] or ""):
                first.setdefault((pick["site"]["station"], pick["site"]["network"], phase[0]), pick)
        return sorted(first.values(), key=lambda pick: pick["pick_index"])


def first_motion(pick: Row) -> int:
    """1 for a compression, -1 for a dilatation, and 0 if the pick does not say."""
    return next((sign for sign, names in _FIRST_MOTIONS.items() if names.fullmatch(pick["polarity"] or "")), 0)


def weight_of(pick: Row) -> float:
    """The reported weight of a used pick, or else the one that the locator gave it."""
    return float(max(pick["weight"] or pick["arrival"]["weight"], _LEAST_WEIGHT))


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
    #: The stations that the `site` column of the picks points into, where it has one.
    sites: Sequence[Row] = ()
    model: str | None = None
    new_magnitudes: pd.DataFrame = field(default_factory=lambda: schemas.empty(schemas.NEW_MAGNITUDES["events"]))
    amplitudes: pd.DataFrame = field(default_factory=lambda: schemas.empty(GATHERED))

    def __iter__(self) -> Iterator[Event]:
        arrivals = {(row["event_id"], row["pick_index"]): row for row in records(self.arrivals)}
        reported, magnitudes, picks = (_by_event(table) for table in (self.reported, self.magnitudes, self.picks))
        ours = _by_event(self.new_magnitudes)
        amplitudes = _by_event(self.amplitudes)
        for event, origin in zip(records(self.events), records(self.origins), strict=True):
            name = event["event_id"]
            for pick in picks[name]:
                pick["arrival"] = arrivals.get((name, pick["pick_index"]), {})
                pick["site"] = self.sites[pick["site"]] if pick.get("site", -1) >= 0 else {}
            located = origin if origin["status"] == "located" else None
            event["status"] = origin["status"]
            yield Event(event, reported[name], magnitudes[name], picks[name], located, ours[name], amplitudes[name])


def records(table: pd.DataFrame) -> list[Row]:
    rows: list[Row] = pa.Table.from_pandas(table, preserve_index=False).to_pylist()
    return rows


def _by_event(table: pd.DataFrame) -> dict[str, list[Row]]:
    rows = defaultdict(list)
    for row in records(table):
        rows[row["event_id"]].append(row)
    return rows
