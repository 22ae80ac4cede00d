"""The table of all events that a page sorts, searches and links to its charts. `assets/events.js` shows it."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from relocate.lengths import decimals_for
from relocate.report.interactive import packed

_EPOCH = pd.Timestamp(0, tz="UTC")


class Column(NamedTuple):
    name: str
    title: str
    #: Of a number. A time is shown to the second.
    decimals: int = 1


@dataclass(frozen=True)
class EventTable:
    """The first column names the event. `views` marks the rows of each choice; the page opens on the first with any."""

    data: pd.DataFrame
    columns: Sequence[Column]
    views: dict[str, Any]
    #: The column whose largest values come first.
    order: str
    #: The command that says more about an event, without its id.
    command: str = ""

    def content(self) -> dict[str, Any]:
        columns = [column for column in self.columns if self.data[column.name].notna().any()]
        names = [column.name for column in columns]
        # Lengths get the decimals that the smallest typical one needs.
        least_km = self.data[[name for name in names if "_km" in name]].abs().median().min()
        columns = [
            column._replace(decimals=decimals_for(least_km, column.decimals)) if "_km" in column.name else column
            for column in columns
        ]
        views = {title: np.flatnonzero(marks) for title, marks in self.views.items()}
        return {
            "columns": [column._asdict() | _values(self.data[column.name]) for column in columns],
            "views": [{"title": title, "rows": packed(rows, "i4")} for title, rows in views.items() if len(rows)],
            "order": names.index(self.order) if self.order in names else None,
            "command": self.command,
        }


def _values(values: pd.Series) -> dict[str, Any]:
    if pd.api.types.is_datetime64_any_dtype(values):
        return {"kind": "time", "values": packed((values - _EPOCH) / pd.Timedelta(milliseconds=1), "f8")}
    if pd.api.types.is_numeric_dtype(values):
        return {"kind": "number", "values": packed(values)}
    return {"kind": "text", "values": values.fillna("").tolist()}


def days_of(times: pd.Series) -> pd.Series:
    """Days since 1970."""
    return (times - _EPOCH) / pd.Timedelta(days=1)
