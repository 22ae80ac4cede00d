"""What the pages show of the waveforms."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import pandas as pd

from relocate.geodesy import Array
from relocate.report.catalog_charts import thinned
from relocate.report.chart import ACCENT, INK, PALETTE, Chart, Series, polylines
from relocate.report.page import Section, Table


class Correlations(NamedTuple):
    """The tables of `correlate/`."""

    differences: pd.DataFrame
    windows: pd.DataFrame
    outcomes: pd.DataFrame
    families: pd.DataFrame


def section(tables: Correlations) -> Section:
    shown = thinned(tables.differences)
    series = [
        Series(str(wave), own.separation_km, own.cc, colour, size=3)
        for (wave, own), colour in zip(shown.groupby("phase"), PALETTE, strict=False)
    ]
    caption = "A sample of the differential times that were kept. Separations are those of JHD."
    charts = [Chart("Likeness against separation", "separation, km", "correlation coefficient", series, caption)]
    pairs = tables.outcomes[tables.outcomes.counted == "pairs"]
    by_station = pairs.pivot_table("count", ["station", "phase"], "outcome", "sum", 0)
    by_station.insert(0, "yield, %", 100 * by_station.get("measured", 0) / by_station.sum(axis=1))
    listed = [
        Table("Pairs by station", by_station.rename_axis(columns=None).reset_index(), folded=False),
        Table("Channels that were left out, and reversed pairs", tables.outcomes.drop(pairs.index)),
        Table("Bands and windows", tables.windows),
        Table("Families of repeating events", tables.families),
    ]
    text = f"{len(tables.differences):,} differential times were measured."
    return Section("Waveforms", [text], listed, charts if len(shown) else [])


def aligned(title: str, times_s: Array, traces: Array, names: list[str]) -> Chart:
    """The first trace is the event's own."""
    heights = 0.45 * traces / (np.abs(traces).max(axis=1, keepdims=True) + 1e-30) - np.arange(len(traces))[:, None]
    lines = np.stack(np.broadcast_arrays(times_s, heights), axis=-1)
    series = [
        Series("", *polylines(lines[:1]), ACCENT, "lines"),
        Series("", *polylines(lines[1:]), INK, "lines", size=4),
    ]
    labels = [(float(times_s[len(times_s) // 8]), 0.3 - number, name) for number, name in enumerate(names)]
    caption = "This event on top, and its likest neighbours, each shifted by its measured time."
    return Chart(title, "s from the arrival", "", series, caption, labels=labels)
