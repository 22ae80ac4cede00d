"""The new magnitudes beside the reported ones, and their distribution."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import pandas as pd

from relocate.magnitudes.frequency import Distribution
from relocate.magnitudes.reported import independent, on_the_same_scale
from relocate.report.catalog_charts import thinned
from relocate.report.chart import ACCENT, FAINT, INK, PALETTE, Chart, Series
from relocate.report.page import Section, Table


class Sizes(NamedTuple):
    """`catalog/magnitudes`, and tables of `magnitudes/`."""

    reported: pd.DataFrame
    events: pd.DataFrame
    scales: pd.DataFrame
    conventions: pd.DataFrame
    unused: pd.DataFrame


def section(sizes: Sizes) -> Section:
    both = sizes.events.assign(reported=on_the_same_scale(sizes.events, independent(sizes.reported))["median"])
    change = (both.magnitude - both.reported).groupby(both.magnitude_type)
    summary = pd.DataFrame({"events": change.size(), "also reported": change.count(), "median change": change.median()})
    tables = [
        Table("By scale", summary.reset_index(), folded=False),
        Table("Scatter and attenuation", sizes.scales.dropna(axis=1, how="all")),
        Table("How the amplitudes were taken", sizes.conventions),
        Table("Amplitudes that were not used", sizes.unused),
    ]
    commonest = both.magnitude_type.mode().iloc[0]
    charts = [_comparison(compared)] if len(compared := both.dropna(subset="reported")) else []
    charts.append(_distribution(commonest, both.magnitude[both.magnitude_type == commonest]))
    return Section("Magnitudes", [], tables, charts)


def _comparison(both: pd.DataFrame) -> Chart:
    ends = [both.reported.min(), both.reported.max()]
    series = [
        Series(str(kind), own.reported, own.magnitude, colour, size=4, names=list(own.event_id))
        for (kind, own), colour in zip(thinned(both).groupby("magnitude_type"), PALETTE, strict=False)
    ]
    series.append(Series("equal", ends, ends, FAINT, "lines"))
    caption = "Each against the median of those reported on the same scale."
    return Chart("New against reported magnitudes", "reported", "new", series, caption, true_scale=True)


def _distribution(kind: str, magnitudes: pd.Series) -> Chart:
    found = Distribution.of(magnitudes.to_numpy())
    filled = found.counts > 0
    at_least = np.cumsum(found.counts[::-1])[::-1]
    series = [
        Series("of this size or more", found.magnitudes[filled], np.log10(at_least[filled]), INK),
        Series("in each bin", found.magnitudes[filled], np.log10(found.counts[filled]), FAINT, symbol="square"),
    ]
    caption = "Too few events lie above the completeness for a b-value."
    if np.isfinite(found.b_value):
        ends = np.array([found.completeness, found.magnitudes[-1]])
        first = np.log10(at_least[np.argmin(np.abs(found.magnitudes - found.completeness))])
        series.append(Series("fit", ends, first - found.b_value * (ends - ends[0]), ACCENT, "lines"))
        caption = f"Complete from {found.completeness:.1f}, by maximum curvature. "
        caption += f"b = {found.b_value:.2f} ± {found.b_error:.2f}, at 90%."
    return Chart("Frequency against magnitude", kind, "log10 of the number of events", series, caption)
