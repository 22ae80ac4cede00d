"""Charts as the panels of a figure, in a PNG and a PDF file. Lengths are in points."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from string import ascii_lowercase
from textwrap import shorten
from typing import NamedTuple

import numpy as np

from relocate.report import marks
from relocate.report.axis import Axis
from relocate.report.chart import INK, ONE_IN, Chart, Series, Window, polylines
from relocate.report.graticule import bar_length_km, graticule
from relocate.report.layout import Panel, arrange
from relocate.report.sheet import FONT_POINTS, POINTS_PER_INCH, Box, Pen, Sheet, width_of

_TICK = 3.5
#: The height of a line of text, and the length of a legend's sample.
_LINE = 11
_SAMPLE = 20
#: A colour bar's gap, width and greatest height.
_BAR = (5, 6.5, 173)


class _Legend(NamedTuple):
    """An entry is a label, and the series that it stands for. A title stands for none."""

    columns: list[list[tuple[str, Series | None]]]

    @property
    def widths(self) -> list[float]:
        return [_SAMPLE + _LINE + max(width_of(label) for label, _ in column) for column in self.columns]

    @property
    def height(self) -> float:
        return _LINE * (len(self.columns[0]) + 0.4)


def save(charts: Sequence[Chart], png: Path, pdf: Path) -> None:
    charts = _with_common_labels(charts)
    panels, *inches = arrange(charts)
    width, height = POINTS_PER_INCH * np.array(inches)
    legends = _legends(charts, width)
    below = sum(legend.height for legend in legends) + 0.2 * _LINE
    sheet = Sheet(width, height + below)
    for letter, panel in zip(ascii_lowercase, panels, strict=False):
        left, top, across, up = POINTS_PER_INCH * np.array([panel.left, panel.top, panel.width, panel.height])
        _draw_panel(sheet, panel, Box(left, below + height - top - up, across, up), f"({letter}) " * (len(panels) > 1))
    for legend in legends:
        _draw_legend(sheet, legend, (width - sum(legend.widths)) / 2, below)
        below -= legend.height
    sheet.save(png, pdf)


def _with_common_labels(charts: Sequence[Chart]) -> list[Chart]:
    """Panels that show different shares of the same marks get one entry in the legend."""
    labels = {series.label for chart in charts for series in chart.series}
    kinds = Counter(label.partition(ONE_IN)[0] for label in labels)

    def named(series: Series) -> Series:
        kind = series.label.partition(ONE_IN)[0]
        return replace(series, label=f"{kind}, a sample") if kinds[kind] > 1 else series

    return [replace(chart, series=list(map(named, chart.series))) for chart in charts]


def _legends(charts: Sequence[Chart], width: float) -> list[_Legend]:
    """The panels share them. Each has as few lines as fit the width."""
    named = [series for chart in charts for series in chart.series if series.label and len(series.x)]
    legends = []
    for key in sorted({series.key for series in named}):
        entries: list[tuple[str, Series | None]] = [(f"{key}:", None)] * bool(key)
        entries += {series.label: series for series in named if series.key == key}.items()
        for lines in range(1, len(entries) + 1):
            legend = _Legend([entries[first : first + lines] for first in range(0, len(entries), lines)])
            if sum(legend.widths) <= width:
                break
        legends.append(legend)
    return legends


def _draw_legend(sheet: Sheet, legend: _Legend, left: float, top: float) -> None:
    for column, width in zip(legend.columns, legend.widths, strict=True):
        for line, (label, series) in enumerate(column):
            y = top - _LINE * (line + 0.5)
            sheet.text(left + _SAMPLE + _TICK, y, label, anchor=0)
            if series is None:
                continue
            swatch = Box(left + _TICK, y - 2.5, _SAMPLE - _TICK, 5).outline
            places = {"area": swatch, "lines": (swatch[0][:2], [y, y]), "points": ([swatch[0][:2].mean()], [y])}
            sample = replace(series, size=float(np.nanmedian(series.size)))
            marks.draw_series(sheet, sample, None, *np.array(places[series.kind]))
        left += width


def _axes(panel: Panel, box: Box) -> tuple[Axis, Axis]:
    chart = panel.chart
    along = box.left, box.left + box.width
    low, high = box.bottom, box.bottom + box.height
    upward = (high, low) if chart.downward else (low, high)
    if window := panel.window:
        ends = np.log10(window[:2]) if chart.log_x else window[:2]
        return Axis.between(ends[0], ends[1], *along, chart.log_x), Axis.between(*window[2:], *upward)
    x, y = np.hstack([np.empty((2, 0)), *(np.array([series.x, series.y], float) for series in chart.series)])
    return Axis.around(x, *along, chart.log_x), Axis.around(y, *upward)


def _most_ticks(height: float) -> int:
    return min(int(height / (2 * FONT_POINTS)), 9)


def _draw_panel(sheet: Sheet, panel: Panel, box: Box, letter: str) -> None:
    chart = panel.chart
    across, up = _axes(panel, box)
    x_ticks = across.ticks(max(int(box.width / width_of("0" * 9)), 2))
    y_ticks = up.ticks(_most_ticks(box.height))
    window = panel.window
    with sheet.within(box):
        if chart.filled:
            marks.draw_bands(sheet, chart.filled, across, up)
        _draw_kinds(sheet, chart, ("area", "cells"), across, up)
        if window and chart.centre is not None:
            grid = graticule(chart.centre, window)
            x, y = polylines(grid.lines)
            sheet.shapes(across.place(x), up.place(y), Pen("#0000001c"))
            x_ticks, y_ticks = grid.x_ticks, grid.y_ticks
        _draw_kinds(sheet, chart, ("lines", "points"), across, up)
        _write_names(sheet, chart, across, up)
    if window:
        _annotate(sheet, chart, window, box)
    letters = int(box.width / width_of("x", FONT_POINTS + 1)) + 10  # it may run on over the margin
    title = shorten(letter + chart.title, letters, placeholder="…")
    sheet.text(box.left, box.bottom + box.height + FONT_POINTS, title, anchor=0, size=FONT_POINTS + 1)
    if not chart.bare:
        sheet.shapes(*box.outline, Pen())
        _draw_side(sheet, across, x_ticks, chart.x_label, box.bottom, -1, upright=False)
        _draw_side(sheet, up, y_ticks, chart.y_label, box.left, -1, upright=True, turned=chart.centre is not None)
    if panel.has_bar:
        _draw_colour_bar(sheet, chart, box)


def _draw_kinds(sheet: Sheet, chart: Chart, kinds: Sequence[str], across: Axis, up: Axis) -> None:
    scale = next(iter(chart.colour_scales), None)
    for series in chart.series:
        if series.kind in kinds and len(series.x):
            marks.draw_series(sheet, series, scale, across.place(series.x), up.place(series.y))


def _write_names(sheet: Sheet, chart: Chart, across: Axis, up: Axis) -> None:
    for x, y, text in chart.labels:
        sheet.text(float(across.place(x)), float(up.place(y)), text, halo=True)
    for series in chart.series:
        if series.named:
            for x, y, name in zip(across.place(series.x), up.place(series.y), series.names or (), strict=True):
                sheet.text(x, y + FONT_POINTS, name, halo=True, size=FONT_POINTS - 1)


def _annotate(sheet: Sheet, chart: Chart, window: Window, box: Box) -> None:
    """How many events the window leaves out, and a map's scale bar."""
    if outside := chart.n_outside(window):
        corner = box.left + box.width - _TICK, box.bottom + FONT_POINTS
        sheet.text(*corner, f"{outside:,} outside", anchor=1, halo=True, colour="#666666")
    if chart.centre is not None:
        length_km = bar_length_km(window)
        ends = box.left + box.width * (0.04 + np.array([0, length_km / (window[1] - window[0])]))
        y = box.bottom + 0.04 * box.height
        sheet.shapes(ends, np.array([y, y]), Pen(INK, width=2))
        sheet.text(ends[0], y + FONT_POINTS, f"{length_km:g} km", anchor=0, halo=True)


def _draw_side(
    sheet: Sheet,
    axis: Axis,
    ticks: dict[float, str],
    title: str,
    edge: float,
    outward: int,
    *,
    upright: bool,
    turned: bool = False,
) -> None:
    """Ticks, their names and a title, beside an `edge`. Names that have no room to stand out from it lie along it."""
    widest = max(map(width_of, ticks.values()), default=0)
    lies_along = turned or not upright or (outward < 0 and widest > width_of("0.000"))
    places = axis.place(list(ticks))
    gap = np.abs(np.diff(places)).min(initial=np.inf)
    step = int(((widest + _TICK) if lies_along else FONT_POINTS) / max(gap, 1)) + 1
    depth = FONT_POINTS if lies_along else widest

    def point(along: float, out: float) -> tuple[float, float]:
        return (edge + outward * out, along) if upright else (along, edge + outward * out)

    for place, name in list(zip(places, ticks.values(), strict=True))[::step]:
        x, y = np.transpose([point(place, 0), point(place, _TICK)])
        sheet.shapes(x, y, Pen())
        if lies_along:
            sheet.text(*point(place, 2 * _TICK + depth / 2), name, turned=upright)
        else:
            sheet.text(*point(place, 1.7 * _TICK), name, anchor=outward < 0)
    sheet.text(*point((axis.start + axis.end) / 2, 2 * _TICK + depth + FONT_POINTS), title, turned=upright)


def _draw_colour_bar(sheet: Sheet, chart: Chart, beside: Box) -> None:
    gap, width, highest = _BAR
    height = min(highest, 0.9 * beside.height)
    box = Box(beside.left + beside.width + gap, beside.bottom + (beside.height - height) / 2, width, height)
    ends = box.bottom, box.bottom + height
    if field := chart.filled:
        colours = marks.band_shades(field)
        axis = Axis(0, len(colours), *ends)
        ticks = {float(number): f"{level + 0:g}" for number, level in enumerate(field.levels)}
        title = field.title
    else:
        scale = chart.colour_scales[0]
        colours = marks.shades(scale.colours)
        axis = Axis.between(scale.low, scale.high, *ends)
        ticks = scale.ticks or axis.ticks(_most_ticks(height))
        title = "" if scale.ticks else scale.title
    for number, colour in enumerate(colours):  # each covers the rest, which leaves no seams
        done = height * number / len(colours)
        sheet.shapes(*box._replace(bottom=box.bottom + done, height=height - done).outline, Pen("", colour))
    sheet.shapes(*box.outline, Pen())
    _draw_side(sheet, axis, ticks, title, box.left + box.width, 1, upright=True)
