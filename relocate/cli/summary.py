"""The table that ends a run."""

from __future__ import annotations

import csv

from rich.console import Console
from rich.table import Table

from relocate.catalog.store import Store
from relocate.concerns import by_gravity, gravest
from relocate.config import Settings
from relocate.errors import RelocateError
from relocate.evaluate.thresholds import shortfalls
from relocate.lengths import decimals_for
from relocate.running import runner

_FLAG = "n_flag_"
#: A narrower console would cut headings and numbers short.
_WIDEST = 200
_COLUMNS = {
    "n_input": ("events", "{:.0f}"),
    "n_located": ("located", "{:.0f}"),
    "n_relocated": ("relocated", "{:.0f}"),
    "n_flagged": ("flagged", "{:.0f}"),
    "common_smaj_km": ("semi-major km", "{:.2f}"),
    "n_events": ("scored", "{:.0f}"),
    "median_km": ("median km", "{:.2f}"),
    "p90_km": ("p90 km", "{:.2f}"),
    "coverage": ("inside ellipse", "{:.0%}"),
}


def print_summary(store: Store, settings: Settings) -> None:
    """Raises, after printing, if a score misses a limit of the settings."""
    with (store.root / "evaluation/summary.csv").open(encoding="utf-8") as file:
        rows = list(csv.DictReader(file))
    columns = {name: style for name, style in _COLUMNS.items() if any(row[name] for row in rows)}
    if "median_km" not in columns:
        del columns["n_events"]
    for name in (name for name in columns if name.endswith("_km")):
        least_km = min(float(row[name]) for row in rows if row[name])
        columns[name] = (columns[name][0], f"{{:.{decimals_for(least_km, 2)}f}}")
    table = Table("method", box=None, pad_edge=False)
    for title, _ in columns.values():
        table.add_column(title.replace(" ", "\n"), justify="right")
    for row in rows:
        table.add_row(
            row["method"], *(form.format(float(row[name])) if row[name] else "" for name, (_, form) in columns.items())
        )
    Console(width=_WIDEST).print(table)
    if 0 < (common := max(int(row["n_common"]) for row in rows)) < max(int(row["n_located"]) for row in rows):
        print(f"Semi-major axes are medians over the same {common} events, which have an ellipse in every row.")
    for row in rows:
        counts = {name.removeprefix(_FLAG): float(row[name] or 0) for name in row if name.startswith(_FLAG)}
        if raised := [f"{count:.0f} {code}" for code, count in counts.items() if count]:
            print(f"Flags of {row['method']}: {', '.join(raised)}")
    for row in rows:
        if row.get("likeliest_cause"):
            lost, moved, total = (float(row[f"n_well_{name}"]) for name in ("lost", "moved_far", "recorded"))
            print(
                f"Of {total:.0f} well-recorded events, {row['method']} lost {lost:.0f} and moved {moved:.0f} far from "
                f"the reported origin. Likeliest cause: {row['likeliest_cause']}. See problems/lost_or_moved.csv"
            )
    if (best := rows[-1]).get("n_well_recorded") and not best["likeliest_cause"] and float(best["n_well_recorded"]):
        print(f"None of the {float(best['n_well_recorded']):.0f} well-recorded events is lost or moved far.")
    if found := by_gravity(runner.records_of(store, settings)):
        print(f"Warnings: {sum(map(len, found.values()))}, all in the report and in logs/. The gravest come first:")
        print("\n".join(gravest(found)))
    print(
        f"Results are in {store.root}"
        + ("; start with report.html and catalog.csv" if store.has("report.html") else "")
    )
    if missed := list(shortfalls(rows, settings)):
        raise RelocateError("; ".join(missed))
