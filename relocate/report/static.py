"""Charts as PNG and PDF files, drawn by Matplotlib."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from io import BytesIO
from pathlib import Path
from string import ascii_lowercase
from textwrap import shorten
from typing import Any

import numpy as np
from matplotlib import rc_context
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import BoundaryNorm, LinearSegmentedColormap, Normalize
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patheffects import withStroke

from relocate.report.chart import DARKENING, FAINT, INK, MANY, ONE_IN, Chart, Field, Scale, Series, Window, polylines
from relocate.report.graticule import bar_length_km, graticule
from relocate.report.layout import Panel, arrange

_SYMBOLS = {"circle": "o", "cross": "+", "triangle-up": "^", "star": "*", "diamond": "D", "square": "s"}
#: The PDF is for print. Its images, and the PNG, have this resolution.
_DOTS_PER_INCH = 200
_COLOUR_STEPS = 11
_SIZE_RATIO = 1.2
#: A series of more points than this is an image inside a PDF.
_RASTER = 20_000
_POINTS_PER_PIXEL = 0.52
_POINTS_PER_LINE_SIZE = 0.16
_FONT_POINTS = 7
#: In inches: a colour bar's gap, width and greatest height; a line of a legend, its symbol and one of its letters.
_BAR = (0.07, 0.09, 2.4)
_LEGEND_LINE = 0.15
_LEGEND_SYMBOL = 0.42
_LEGEND_LETTER = 0.055
_HALO: list[Any] = [withStroke(linewidth=1.6, foreground="white")]
_ON_TOP: dict[str, Any] = {"path_effects": _HALO, "zorder": 4}
#: Texts are taken literally, and need no hinting at this resolution. Titles have fixed places, which saves
#: measuring every tick.
_STYLE = {
    "text.parse_math": False,
    "text.hinting": "none",
    "font.size": _FONT_POINTS,
    "axes.titlesize": _FONT_POINTS + 1,
    "axes.titley": 1,
    "axes.titlepad": 4,
    "axes.linewidth": 0.6,
    "axes.formatter.useoffset": False,
    "legend.frameon": False,
    "legend.borderpad": 0,
    "legend.columnspacing": 1.2,
}


def load() -> None:
    """Matplotlib reads its fonts and imports its writers only when it first draws."""
    figure = Figure(figsize=(1, 1))
    figure.add_subplot()
    for kind in ("png", "pdf"):
        figure.savefig(BytesIO(), format=kind)


def save(charts: Sequence[Chart], *paths: Path) -> None:
    """Draw the charts as one figure, into a file for each path, in the format of its suffix."""
    charts = _with_common_labels(charts)
    panels, width, height = arrange(charts)
    legends = _legends(charts, width)
    whole = height + _LEGEND_LINE * (sum(lines + 0.4 for _, _, lines in legends) + 0.2)
    with rc_context(_STYLE):  # type: ignore[arg-type]
        figure = Figure(figsize=(width, whole))
        handles: dict[str, Any] = {}
        for letter, panel in zip(ascii_lowercase, panels, strict=False):
            box = np.array([panel.left, whole - panel.top - panel.height, panel.width, panel.height])
            axes = figure.add_axes(tuple(box / [width, whole, width, whole]))
            _draw(axes, panel, f"({letter}) " * (len(panels) > 1))
            handles |= {label: handle for handle, label in zip(*axes.get_legend_handles_labels(), strict=True)}
        for key, labels, lines in legends:
            title = {f"{key}:": Line2D([], [], linestyle="")} if key else {}
            entries = title | {label: handles[label] for label in labels}
            place: dict[str, Any] = {"loc": "upper center", "bbox_to_anchor": (0.5, 1 - height / whole)}
            figure.legend(entries.values(), entries, ncols=-(-len(entries) // lines), borderaxespad=0, **place)
            height += _LEGEND_LINE * (lines + 0.4)
        for path in paths:
            quick: dict[str, Any] = {"pil_kwargs": {"compress_level": 2}} if path.suffix == ".png" else {}
            figure.savefig(path, dpi=_DOTS_PER_INCH, **quick)


def _with_common_labels(charts: Sequence[Chart]) -> list[Chart]:
    """Panels that show different shares of the same marks get one entry in the legend."""
    labels = {series.label for chart in charts for series in chart.series}
    kinds = Counter(label.partition(ONE_IN)[0] for label in labels)

    def named(series: Series) -> Series:
        kind = series.label.partition(ONE_IN)[0]
        return replace(series, label=f"{kind}, a sample") if kinds[kind] > 1 else series

    return [replace(chart, series=list(map(named, chart.series))) for chart in charts]


def _legends(charts: Sequence[Chart], width: float) -> list[tuple[str, list[str], int]]:
    """The panels share them. Each has a title, its labels, and the number of lines that they need."""
    named = [series for chart in charts for series in chart.series if series.label and len(series.x)]
    legends = []
    for key in sorted({series.key for series in named}):
        labels = list(dict.fromkeys(series.label for series in named if series.key == key))
        inches = [_LEGEND_SYMBOL + _LEGEND_LETTER * len(label) for label in labels]
        columns = len(labels) if sum(inches) < width else max(int(width // max(inches)), 1)
        legends.append((key, labels, -(-len(labels) // columns)))
    return legends


def _bar_of(axes: Axes, panel: Panel) -> Axes:
    gap, across, highest = _BAR
    share = min(highest / panel.height, 0.9)
    return axes.inset_axes((1 + gap / panel.width, (1 - share) / 2, across / panel.width, share))


def _draw(axes: Axes, panel: Panel, letter: str) -> None:
    chart = panel.chart
    scale = next(iter(chart.colour_scales), None)
    if chart.filled:
        _fill(axes, chart.filled, _bar_of(axes, panel))
    for series in chart.series:
        _series(axes, series, scale)
    if scale and panel.has_bar:
        bar = axes.figure.colorbar(_colours(scale), _bar_of(axes, panel))
        if scale.ticks:
            bar.set_ticks(list(scale.ticks), labels=list(scale.ticks.values()))
        else:
            bar.set_label(scale.title)
    for x, y, text in chart.labels:
        axes.text(x, y, text, ha="center", va="center", clip_on=True, **_ON_TOP)
    axes.set(xlabel=chart.x_label, ylabel=chart.y_label)
    letters = int((panel.width + 0.5) / _LEGEND_LETTER / 1.15)
    axes.set_title(shorten(letter + chart.title, max(letters, 12), placeholder="…"), loc="left")
    axes.locator_params("x", nbins=max(int(1.8 * panel.width), 2))
    if chart.log_x:
        axes.set_xscale("log")
        axes.xaxis.set_major_formatter("{x:g}")
        axes.minorticks_off()
    if chart.dated:
        axes.xaxis_date()
    if window := panel.window:
        axes.set(xlim=window[:2], ylim=window[2:])
        if chart.centre is not None:
            _furnish(axes, chart, window, panel.width)
        if outside := chart.n_outside(window):
            note = f"{outside:,} outside"
            axes.annotate(note, (1, 0), (-3, 3), "axes fraction", "offset points", ha="right", color="#666", **_ON_TOP)
    if chart.downward:
        axes.invert_yaxis()
    if chart.bare:
        axes.set_axis_off()


def _colours(scale: Scale) -> ScalarMappable:
    colours = LinearSegmentedColormap.from_list("", list(scale.colours), _COLOUR_STEPS)
    return ScalarMappable(Normalize(scale.low, scale.high), colours)


def _series(axes: Axes, series: Series, scale: Scale | None) -> None:
    style: dict[str, Any] = {
        "color": series.colour,
        "label": series.label or None,
        "rasterized": len(series.x) > _RASTER,
    }
    x, y = np.asarray(series.x, float), np.asarray(series.y, float)
    if series.kind == "area":
        axes.fill(x, y, linewidth=0, **style)
        return
    if series.kind == "cells":
        assert scale
        _cells(axes, x, y, np.asarray(series.values)[0], scale)
        return
    if series.kind == "lines":
        axes.plot(x, y, "--" if series.dashed else "-", linewidth=series.size * _POINTS_PER_LINE_SIZE, **style)
        return
    hollow = series.symbol.endswith("-open") or series.symbol == "cross"
    style |= {"marker": _SYMBOLS[series.symbol.removesuffix("-open")], "linestyle": ""}
    if hollow:
        style |= {"mfc": "none", "mew": 0.6}
    else:
        style |= {"mew": 0.6 if series.edge else 0, "mec": series.edge or INK}
    # Points of one size and colour are drawn together, which is many times quicker than giving each its own.
    size_step = np.broadcast_to(np.round(np.log(series.size) / np.log(_SIZE_RATIO)), x.shape)
    colour_step = np.zeros(len(x))
    colours = None
    if series.values is not None and scale:
        colours = _colours(scale)
        if not hollow:
            style["mew"] = 0.2 if len(x) <= MANY else 0
        share = np.asarray(colours.norm(np.atleast_2d(series.values)[0]))
        colour_step = np.nan_to_num(np.floor(share * _COLOUR_STEPS).clip(0, _COLOUR_STEPS - 1), nan=-1)
    for size, colour in np.unique(np.column_stack([size_step, colour_step]), axis=0)[::-1]:
        if colours:
            style["color"] = colours.cmap(int(colour)) if colour >= 0 else FAINT
        own = (size_step == size) & (colour_step == colour)
        axes.add_line(Line2D(x[own], y[own], markersize=_POINTS_PER_PIXEL * _SIZE_RATIO**size, **style))
        style["label"] = None
    axes.autoscale_view()
    if series.named:
        for x, y, name in zip(series.x, series.y, series.names or (), strict=True):
            axes.annotate(
                name, (x, y), (0, 5), textcoords="offset points", ha="center", fontsize=_FONT_POINTS - 1, **_ON_TOP
            )


def _cells(axes: Axes, x: np.ndarray, y: np.ndarray, values: np.ndarray, scale: Scale) -> None:
    (across, column), (up, row) = (np.unique(axis, return_inverse=True) for axis in (x, y))
    grid = np.full((len(up), len(across)), np.nan)
    grid[row, column] = values
    axes.pcolormesh(
        across, up, grid, shading="nearest", cmap=_colours(scale).cmap, vmin=scale.low, vmax=scale.high, rasterized=True
    )


def _fill(axes: Axes, field: Field, bar: Axes) -> None:
    colours = LinearSegmentedColormap.from_list("", list(DARKENING))
    bands = BoundaryNorm(list(field.levels), colours.N, extend="max")
    values = np.ma.masked_invalid(field.values)
    filled = axes.contourf(field.x, field.y, values, field.levels, cmap=colours, norm=bands, extend="max", alpha=0.65)
    axes.figure.colorbar(filled, bar, label=field.title, format="{x:g}", ticks=field.levels)


def _furnish(axes: Axes, chart: Chart, window: Window, inches: float) -> None:
    """Meridians and parallels, their names on the edges, and a scale bar."""
    assert chart.centre is not None
    grid = graticule(chart.centre, window)
    length_km = bar_length_km(window)
    axes.plot(*polylines(grid.lines), color="#0000001c", linewidth=0.6, zorder=1.5)
    for axis, ticks, turn in ((axes.xaxis, grid.x_ticks, 0), (axes.yaxis, grid.y_ticks, 90)):
        step = int(_LEGEND_LETTER * sum(len(name) + 2 for name in ticks.values()) / inches) + 1
        centred: dict[str, Any] = {"va": "center"} if turn else {}
        axis.set_ticks(list(ticks)[::step], list(ticks.values())[::step], rotation=turn, **centred)
    x, y = window[0] + 0.04 * (window[1] - window[0]), window[2] + 0.04 * (window[3] - window[2])
    axes.plot([x, x + length_km], [y, y], color=INK, linewidth=2, solid_capstyle="butt", zorder=3)
    axes.annotate(f"{length_km:g} km", (x + length_km / 2, y), (0, 4), textcoords="offset points", ha="center")
