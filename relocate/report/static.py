"""Charts as PNG and PDF files, drawn by Matplotlib."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib import rc_context
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import BoundaryNorm, LinearSegmentedColormap, Normalize
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patheffects import withStroke

from relocate.report.chart import DARKENING, FAINT, INK, MANY, Chart, Field, Scale, Series, Window, polylines
from relocate.report.graticule import bar_length_km, graticule

_SYMBOLS = {"circle": "o", "cross": "+", "triangle-up": "^", "star": "*", "diamond": "D", "square": "s"}
_PANEL_INCHES = (5.6, 5.6)
_DOTS_PER_INCH = 130
_COLOUR_STEPS = 11
_SIZE_RATIO = 1.2
#: A series of more points than this is an image inside a PDF.
_RASTER = 20_000
_POINTS_PER_PIXEL = 0.7
_POINTS_PER_LINE_SIZE = 0.2
#: Left, bottom, width and height, as shares of a panel; and those of the colour bar, as shares of its chart.
_AXES_BOX = (0.135, 0.22, 0.71, 0.71)
_BAR_BOX = (1.03, 0.1, 0.03, 0.8)
#: Room beyond the last panel for the label of its colour bar.
_SPARE_INCHES = 0.55
#: A long section takes so many panels.
_WIDE = 2
_HALO: list[Any] = [withStroke(linewidth=2, foreground="white")]
_ON_TOP: dict[str, Any] = {"path_effects": _HALO, "zorder": 4}
_LEGEND: dict[str, Any] = {"ncols": 3, "frameon": False, "fontsize": 8, "labelspacing": 0.2}
#: Texts are taken literally. Titles and labels have fixed places, which saves measuring every tick.
_STYLE = {"text.parse_math": False, "font.size": 9, "axes.titley": 1.01, "axes.formatter.useoffset": False}


def save(charts: Sequence[Chart], *paths: Path) -> None:
    """Draw the charts side by side, into a file for each path, in the format of its suffix. Either may be empty."""
    with rc_context(_STYLE):  # type: ignore[arg-type]
        widths = [_WIDE if chart.wide else 1 for chart in charts]
        panels = sum(widths) + _SPARE_INCHES / _PANEL_INCHES[0]
        figure = Figure(figsize=(_PANEL_INCHES[0] * panels, _PANEL_INCHES[1]))
        left, bottom, width, height = _AXES_BOX
        for number, chart in enumerate(charts):
            start = sum(widths[:number]) + left
            across = width + widths[number] - 1
            axes = figure.add_axes((start / panels, bottom, across / panels, height))
            shares_bar = number + 1 < len(charts) and charts[number + 1].colour_scales[:1] == chart.colour_scales[:1]
            _draw(axes, chart, with_bar=not shares_bar)
            handles, labels = axes.get_legend_handles_labels()
            if handles:
                anchor = ((start + across / 2) / panels, 0.13)
                figure.legend(handles, labels, loc="upper center", bbox_to_anchor=anchor, **_LEGEND)
        for path in paths:
            quick: dict[str, Any] = {"pil_kwargs": {"compress_level": 2}} if path.suffix == ".png" else {}
            figure.savefig(path, dpi=_DOTS_PER_INCH, **quick)


def _draw(axes: Axes, chart: Chart, *, with_bar: bool) -> None:
    scale = next(iter(chart.colour_scales), None)
    if chart.filled:
        _fill(axes, chart.filled)
    for series in chart.series:
        _series(axes, series, scale)
    if scale and with_bar:
        ticks = scale.ticks or {}
        bar = axes.figure.colorbar(_colours(scale), axes.inset_axes(_BAR_BOX), label=scale.title)
        if ticks:
            bar.set_ticks(list(ticks), labels=list(ticks.values()))
    for x, y, text in chart.labels:
        axes.text(x, y, text, ha="center", va="center", fontsize=8, path_effects=_HALO, clip_on=True)
    axes.set(title=chart.title, xlabel=chart.x_label, ylabel=chart.y_label)
    if chart.log_x:
        axes.set_xscale("log")
        axes.xaxis.set_major_formatter("{x:g}")
        axes.minorticks_off()
    if chart.dated:
        axes.xaxis_date()
    if chart.window:
        axes.set(xlim=chart.window[:2], ylim=chart.window[2:])
        if chart.centre is not None:
            _furnish(axes, chart, chart.window)
        if chart.n_outside:
            axes.set_xlabel(f"{chart.x_label} (events outside the frame: {chart.n_outside:,})".strip())
    if chart.true_scale:
        axes.set_aspect("equal", "box" if chart.window else "datalim")
    if chart.downward:
        axes.invert_yaxis()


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
        style |= {"mfc": "none", "mew": 0.8}
    else:
        style |= {"mew": 0.8 if series.edge else 0, "mec": series.edge or INK}
    # Points of one size and colour are drawn together, which is many times quicker than giving each its own.
    size_step = np.broadcast_to(np.round(np.log(series.size) / np.log(_SIZE_RATIO)), x.shape)
    colour_step = np.zeros(len(x))
    colours = None
    if series.values is not None and scale:
        colours = _colours(scale)
        if not hollow:
            style["mew"] = 0.25 if len(x) <= MANY else 0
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
            axes.annotate(name, (x, y), (0, 5), textcoords="offset points", ha="center", fontsize=8, **_ON_TOP)


def _cells(axes: Axes, x: np.ndarray, y: np.ndarray, values: np.ndarray, scale: Scale) -> None:
    (across, column), (up, row) = (np.unique(axis, return_inverse=True) for axis in (x, y))
    grid = np.full((len(up), len(across)), np.nan)
    grid[row, column] = values
    axes.pcolormesh(
        across, up, grid, shading="nearest", cmap=_colours(scale).cmap, vmin=scale.low, vmax=scale.high, rasterized=True
    )


def _fill(axes: Axes, field: Field) -> None:
    colours = LinearSegmentedColormap.from_list("", list(DARKENING))
    bands = BoundaryNorm(list(field.levels), colours.N, extend="max")
    values = np.ma.masked_invalid(field.values)
    filled = axes.contourf(field.x, field.y, values, field.levels, cmap=colours, norm=bands, extend="max", alpha=0.65)
    axes.figure.colorbar(filled, axes.inset_axes(_BAR_BOX), label=field.title, format="{x:g}", ticks=field.levels)


def _furnish(axes: Axes, chart: Chart, window: Window) -> None:
    """Meridians and parallels, their names on the edges, and a scale bar."""
    assert chart.centre is not None
    grid = graticule(chart.centre, window)
    length_km = bar_length_km(window)
    axes.plot(*polylines(grid.lines), color="#0000001c", linewidth=0.6, zorder=1.5)
    axes.set_xticks(list(grid.x_ticks), list(grid.x_ticks.values()))
    axes.set_yticks(list(grid.y_ticks), list(grid.y_ticks.values()))
    x, y = window[0] + 0.04 * (window[1] - window[0]), window[2] + 0.04 * (window[3] - window[2])
    axes.plot([x, x + length_km], [y, y], color=INK, linewidth=2.5, solid_capstyle="butt", zorder=3)
    axes.annotate(f"{length_km:g} km", (x + length_km / 2, y), (0, 4), textcoords="offset points", ha="center")
