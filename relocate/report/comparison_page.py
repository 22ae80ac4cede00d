"""The sections of the page that compares two catalogs."""

from __future__ import annotations

import pandas as pd

from relocate.evaluate.comparison import BOTH, ONLY_A, ONLY_B
from relocate.report.page import Section, Table, cell


def summary(table: pd.DataFrame) -> dict[str, str]:
    counts = table.found_in.value_counts()
    figures = {
        "events in both": f"{counts.get(BOTH, 0):,}",
        "only in A": f"{counts.get(ONLY_A, 0):,}",
        "only in B": f"{counts.get(ONLY_B, 0):,}",
        "located in both": f"{table.shift_km.count():,}",
    }
    if table.shift_km.count():
        figures["median shift"] = f"{cell(table.shift_km.median())} km"
        figures["90th percentile"] = f"{cell(table.shift_km.quantile(0.9))} km"
    if changed := (table.flags_gained.notna() | table.flags_lost.notna()).sum():
        figures["with changed flags"] = f"{changed:,}"
    return figures


def sections(table: pd.DataFrame, name_a: str, name_b: str) -> list[Section]:
    text = f"A is {name_a}. B is {name_b}. Shifts and changes are B minus A."
    events = Table(
        "Events, the farthest moved first", table.sort_values("shift_km", ascending=False).iloc[:, :11], False
    )
    return [Section("Summary", [text], [events], tiles=summary(table))]
