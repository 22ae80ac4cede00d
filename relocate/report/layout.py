"""Where a figure's panels go, so that it fills one column of a journal or two. Lengths are in inches."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from relocate.report.chart import Chart, Window

ONE_COLUMN = 3.35
TWO_COLUMNS = 7.0
#: Room for the labels on each side of a panel, and for a colour bar with its own.
_LEFT = 0.5
_RIGHT = 0.12
_ABOVE = 0.24
_BELOW = 0.42
_BAR = 0.78
#: The least and the greatest height of a panel, and the room for all the rows together.
_HEIGHTS = (1.3, 5.2)
_PAGE = 7.5
#: The width over the height of a panel that has no true scale.
_USUAL_ASPECT = 1.1


class Panel(NamedTuple):
    chart: Chart
    left: float
    #: From the top of the figure.
    top: float
    width: float
    height: float
    #: Neighbours that have the same colour scale share the last one's bar.
    has_bar: bool

    @property
    def window(self) -> Window | None:
        """A chart at true scale shows more than it asked for, rather than leave its panel half empty."""
        if not (self.chart.window and self.chart.true_scale):
            return self.chart.window
        left, right, low, high = self.chart.window
        per_inch = max((right - left) / self.width, (high - low) / self.height)
        wider = (per_inch * self.width - (right - left)) / 2
        return left - wider, right + wider, low, low + per_inch * self.height


def _aspect(chart: Chart) -> float:
    if chart.true_scale and chart.window:
        left, right, low, high = chart.window
        return (right - left) / (high - low)
    return 2 * _USUAL_ASPECT if chart.wide else _USUAL_ASPECT


def arrange(charts: Sequence[Chart]) -> tuple[list[Panel], float, float]:
    """The panels, and the width and height that they take."""
    width = ONE_COLUMN if len(charts) == 1 and not charts[0].wide else TWO_COLUMNS
    most = 3 if len(charts) == 3 and not any(chart.wide or chart.filled for chart in charts) else 2
    rows = [charts[first : first + most] for first in range(0, len(charts), most)]
    panels = []
    top = 0.0
    for row in rows:
        scales = [chart.colour_scales[:1] for chart in row]
        bars = [
            bool(chart.filled or (scale and scale != following))
            for chart, scale, following in zip(row, scales, [*scales[1:], None], strict=True)
        ]
        lefts = [_RIGHT if chart.bare else _LEFT for chart in row]
        is_left_over = len(row) == 1 < len(rows) and not row[0].wide
        room = (width / 2 if is_left_over else width) - sum(lefts) - len(row) * _RIGHT - sum(bars) * _BAR
        aspects = np.array([_aspect(chart) for chart in row])
        highest = min(_HEIGHTS[1], _PAGE / len(rows) - _ABOVE - _BELOW)
        height = max(min(room / aspects.sum(), highest), _HEIGHTS[0])
        left = 0.0
        for chart, margin, across, has_bar in zip(row, lefts, room * aspects / aspects.sum(), bars, strict=True):
            panels.append(Panel(chart, left + margin, top + _ABOVE, float(across), float(height), has_bar))
            left += margin + across + _RIGHT + has_bar * _BAR
        top += _ABOVE + height + _BELOW
    return panels, width, top
