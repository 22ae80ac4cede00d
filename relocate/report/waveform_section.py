"""What the pages show of the waveforms."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import pandas as pd

from relocate.geodesy import Array
from relocate.report.catalog_charts import thinned
from relocate.report.chart import ACCENT, INK, PALETTE, Chart, Series, polylines
from relocate.report.page import Section, Table
from relocate.waveforms.outcomes import MEASURED, NOT_RECORDED, PAIRS


class Correlations(NamedTuple):
    """The tables of `correlate/`, and `dd/misfit`, which is empty without `dd`."""

    differences: pd.DataFrame
    windows: pd.DataFrame
    outcomes: pd.DataFrame
    families: pd.DataFrame
    misfit: pd.DataFrame


def section(tables: Correlations) -> Section:
    shown = thinned(tables.differences)
    series = [
        Series(str(wave), own.separation_km, own.cc, colour, size=3)
        for (wave, own), colour in zip(shown.groupby("phase"), PALETTE, strict=False)
    ]
    caption = "A sample of the differential times that were kept. Separations are those of JHD."
    charts = [Chart("Likeness against separation", "separation, km", "correlation coefficient", series, caption)]
    charts += [_bands(tables.windows[tables.windows.n_measured > 0])]
    charts += [_residuals(tables.misfit)] if len(tables.misfit) else []
    pairs = tables.outcomes[tables.outcomes.counted == PAIRS]
    by_station = pairs.pivot_table("count", ["station", "phase"], "outcome", "sum", 0)
    recorded = by_station.drop(columns=NOT_RECORDED, errors="ignore").sum(axis=1)
    by_station.insert(0, "yield of the recorded, %", 100 * by_station.get(MEASURED, 0) / recorded.where(recorded > 0))
    listed = [
        Table("Pairs by station", by_station.rename_axis(columns=None).reset_index(), folded=False),
        Table("Channels that were left out or mended, and pairs to know of", tables.outcomes.drop(pairs.index)),
        Table("Bands and windows", tables.windows),
        Table("Residuals of dd by station", tables.misfit),
        Table("Families of repeating events", tables.families),
    ]
    text = f"{len(tables.differences):,} differential times were measured."
    return Section("Waveforms", [text], listed, charts if len(shown) else [])


def _bands(windows: pd.DataFrame) -> Chart:
    series = [
        Series(str(wave), own.low_hz, own.high_hz, colour, names=own.station.tolist())
        for (wave, own), colour in zip(windows.groupby("phase"), PALETTE, strict=False)
    ]
    return Chart(
        "Bands", "low corner, Hz", "high corner, Hz", series, "One point for each station and length of window."
    )


def _residuals(misfit: pd.DataFrame) -> Chart:
    series = []
    for (wave, own), colour in zip(misfit.groupby("phase"), PALETTE, strict=False):
        octave = np.floor(np.log2(own.separation_km.clip(lower=1e-4)))
        stated = own.groupby(octave)[["separation_km", "error_s"]].median()
        series += [
            Series(f"{wave} residuals", own.separation_km, 1000 * own.residual_s, colour, names=own.station.tolist()),
            Series(f"{wave} stated error", stated.separation_km, 1000 * stated.error_s, colour, "lines"),
        ]
    caption = "Robust standard deviations, for each station and doubling of the separation."
    return Chart("Residuals of dd against separation", "separation, km", "ms", series, caption)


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
