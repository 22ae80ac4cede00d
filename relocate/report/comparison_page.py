"""The sections of the page that compares two catalogs."""

from __future__ import annotations

import pandas as pd

from relocate.evaluate.comparison import BOTH, ONLY_A, ONLY_B
from relocate.lengths import length
from relocate.report.catalog_charts import MOST_POINTS, thinned
from relocate.report.chart import INK, PALETTE, Chart, Series
from relocate.report.event_table import Column, EventTable
from relocate.report.maps import Map
from relocate.report.page import Section, Table

_CHANGES = {
    "east_km": "east, km",
    "north_km": "north, km",
    "down_km": "depth, km",
    "time_shift_s": "origin time, s",
    "smaj_change_km": "semi-major axis, km",
    "depth_error_change_km": "depth error, km",
}
_COLUMNS = (
    Column("event_id", "event"),
    Column("time", "time, UTC"),
    Column("shift_km", "shift, km", 2),
    Column("down_km", "deeper, km", 2),
    Column("smaj_km_a", "error in A, km", 2),
    Column("smaj_km_b", "error in B, km", 2),
    Column("flags_gained", "flags gained"),
    Column("flags_lost", "flags lost"),
    Column("found_in", "found in"),
    Column("event_id_b", "id in B"),
)


def summary(table: pd.DataFrame) -> dict[str, str]:
    counts = table.found_in.value_counts()
    figures = {
        "events in both": f"{counts.get(BOTH, 0):,}",
        "only in A": f"{counts.get(ONLY_A, 0):,}",
        "only in B": f"{counts.get(ONLY_B, 0):,}",
        "located in both": f"{table.shift_km.count():,}",
    }
    if table.shift_km.count():
        figures["median shift"] = length(table.shift_km.median())
        figures["90th percentile"] = length(table.shift_km.quantile(0.9))
    if changed := (table.flags_gained.notna() | table.flags_lost.notna()).sum():
        figures["with changed flags"] = f"{changed:,}"
    return figures


def sections(table: pd.DataFrame, name_a: str, name_b: str) -> list[Section]:
    text = f"A is {name_a}. B is {name_b}. Shifts and changes are B minus A. events.csv has every column."
    a, b = (table.filter(regex=f"_{side}$").rename(columns=lambda name: name[:-2]) for side in "ab")
    placed_a = a.latitude.notna()
    placed_b = b.latitude.notna()
    changed = table.flags_gained.notna() | table.flags_lost.notna()
    views = {
        "All events": table.found_in.notna(),
        "Changed flags": changed,
        "Only in A": table.found_in == ONLY_A,
        "Only in B": table.found_in == ONLY_B,
        "Located in only one": (table.found_in == BOTH) & (placed_a != placed_b),
    }
    events = EventTable(table.assign(time=a.time.fillna(b.time)), _COLUMNS, views, "shift_km")
    result = [
        Section("Summary", [text], [_medians(table)], tiles=summary(table)),
        Section("Events", charts=[_map(a, b)] if (placed_a | placed_b).any() else [], events=events),
    ]
    return result + ([Section("Changes", charts=_changes(table))] if table.shift_km.count() else [])


def _medians(table: pd.DataFrame) -> Table:
    rows = [
        (title, table[name].count(), *table[name].quantile([0.5, 0.05, 0.95]))
        for name, title in _CHANGES.items()
        if table[name].count()
    ]
    columns = ["B minus A", "events", "median", "5th percentile", "95th percentile"]
    return Table("Changes of the events in both", pd.DataFrame(rows, columns=columns), folded=False)


def _map(a: pd.DataFrame, b: pd.DataFrame) -> Chart:
    both = pd.concat([a, b])
    frame = Map.around(both.latitude, both.longitude, share=0.96)
    size = 6 if len(a) < MOST_POINTS // 10 else 3
    placed_a = a.latitude.notna()
    placed_b = b.latitude.notna()
    series = [frame.shifts(a, b, "#55555580")]
    for label, events, colour, symbol in (
        ("B", b[placed_a & placed_b], PALETTE[0], "circle"),
        ("located only in A", a[placed_a & ~placed_b], PALETTE[1], "diamond"),
        ("located only in B", b[placed_b & ~placed_a], PALETTE[2], "square"),
    ):
        series.append(frame.points(label, events, colour, size=size, symbol=symbol, rows=events.index))
    return frame.chart("Shifts", series, "Each line leads from the epicentre in A to the dot, which is that in B.")


def _changes(table: pd.DataFrame) -> list[Chart]:
    charts = []
    for title, x, y, x_label, y_label in (
        ("Shifts of the epicentres", "east_km", "north_km", "km east", "km north"),
        ("Depths", "depth_km_a", "depth_km_b", "km in A", "km in B"),
        ("Semi-major axes", "smaj_km_a", "smaj_km_b", "km in A", "km in B"),
    ):
        if len(own := thinned(table.dropna(subset=[x, y]))):
            ends = [own[[x, y]].min(axis=None), own[[x, y]].max(axis=None)]
            same = Series("no change", ends, ends, INK, "lines", size=3)
            if x == "east_km":
                same = Series("no change", [0], [0], INK, symbol="cross", size=12)
            points = Series("", own[x], own[y], PALETTE[0], size=5, rows=own.index)
            charts.append(Chart(title, x_label, y_label, [points, same], true_scale=True))
    return charts
