"""The tables that warnings point to, as CSV files that a spreadsheet opens."""

from __future__ import annotations

import pandas as pd

from relocate.catalog.store import Store
from relocate.formats.write.tables import csv_text


def write_csv(store: Store, name: str, table: pd.DataFrame) -> None:
    with store.writing(name) as draft:
        draft.write_text(csv_text(table), encoding="utf-8")


def write_problems(store: Store, name: str, table: pd.DataFrame) -> None:
    """`problems/NAME.csv` exists only while there is such a problem."""
    if len(table):
        write_csv(store, f"problems/{name}.csv", table)
    else:
        store.discard(f"problems/{name}.csv")
