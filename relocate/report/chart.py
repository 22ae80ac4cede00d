"""A chart, described once and drawn twice: interactive in a page, and as PNG and PDF."""

from __future__ import annotations

import html
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Literal

import numpy as np

from relocate.geodesy import Array

#: Okabe and Ito's palette, which the colour-blind can tell apart.
COLOURS = {"input": "#8c8c8c", "single": "#e69f00", "master": "#009e73", "jhd": "#0072b2", "dd": "#cc79a7"}
PALETTE = ("#0072b2", "#e69f00", "#009e73", "#cc79a7", "#56b4e9", "#d55e00", "#8c8c8c", "#000000")
INK, ACCENT, FAINT = "#222222", "#d55e00", "#a9b8c2"
_SYMBOLS = {"circle": "o", "cross": "+", "triangle-up": "^", "star": "*"}
#: More points than this are drawn by the graphics card, and as an image inside a PDF.
_MANY = 4000


@dataclass(frozen=True)
class Series:
    """Points, or lines that NaN interrupts. `values` colours the points, from blue through white to red."""

    label: str
    x: Any
    y: Any
    colour: str = INK
    kind: Literal["points", "lines"] = "points"
    size: float = 6
    symbol: str = "circle"
    #: What the pointer shows at each point.
    names: Sequence[str] | None = None
    values: Any = None

    @property
    def limit(self) -> float:
        """The value at both ends of the colour scale."""
        return float(np.nanquantile(np.abs(self.values), 0.95)) or 1.0


@dataclass(frozen=True)
class Chart:
    title: str
    x_label: str
    y_label: str
    series: list[Series]
    caption: str = ""
    #: Whether a unit is as long on both axes, and whether y grows downward.
    true_scale: bool = False
    downward: bool = False
    log_x: bool = False
    #: What to show at first: x from, x to, y from, y to.
    window: tuple[float, float, float, float] | None = None
    #: Texts to write at points, such as the levels of contours.
    labels: list[tuple[float, float, str]] = field(default_factory=list)


def _numbers(values: Any) -> list[float | None]:
    """To six digits, which keeps the page small."""
    values = np.asarray(values, float)
    with np.errstate(all="ignore"):
        scale = 10.0 ** np.clip(5 - np.floor(np.log10(np.abs(values))), 0, 20)
        return list(np.where(np.isfinite(values), np.round(values * scale) / scale, np.array(None)).tolist())


def for_plotly(chart: Chart) -> dict[str, Any]:
    """Plotly reads markup in its texts, so they are escaped."""
    data = []
    for series in chart.series:
        trace: dict[str, Any] = {
            "x": _numbers(series.x),
            "y": _numbers(series.y),
            "name": html.escape(series.label, False),
        }
        trace |= {
            "type": "scattergl" if len(series.x) > _MANY and series.kind == "points" else "scatter",
            "showlegend": bool(series.label),
        }
        if series.kind == "lines":
            trace |= {"mode": "lines", "line": {"color": series.colour, "width": series.size / 4}, "hoverinfo": "skip"}
        else:
            symbol, edge = (
                ("cross-thin", 1.2) if series.symbol == "cross" else (series.symbol, 0.4 * (series.values is not None))
            )
            marker = {
                "size": series.size,
                "color": series.colour,
                "symbol": symbol,
                "line": {"width": edge, "color": series.colour},
            }
            if series.values is not None:
                marker |= {
                    "color": _numbers(series.values),
                    "colorscale": "RdBu",
                    "cmin": -series.limit,
                    "cmax": series.limit,
                }
                marker["colorbar"] = {"thickness": 10, "title": {"text": "s"}}
            trace |= {"mode": "markers", "marker": marker, "hoverinfo": "x+y" if series.names is None else "text"}
            if series.names is not None:
                trace["text"] = [html.escape(name, False) for name in series.names]
        data.append(trace)
    x_axis: dict[str, Any] = {"title": {"text": chart.x_label}, "type": "log" if chart.log_x else "linear"}
    y_axis: dict[str, Any] = {"title": {"text": chart.y_label}, **({"scaleanchor": "x"} if chart.true_scale else {})}
    if chart.window:
        x_axis["range"], y_axis["range"] = chart.window[:2], chart.window[2:][:: -1 if chart.downward else 1]
    elif chart.downward:
        y_axis["autorange"] = "reversed"
    notes = [{"x": x, "y": y, "text": text, "showarrow": False, "bgcolor": "white"} for x, y, text in chart.labels]
    return {"data": data, "layout": {"xaxis": x_axis, "yaxis": y_axis, "annotations": notes}}


def save(charts: Sequence[Chart], *paths: Path) -> None:
    """Draw the charts side by side, into a file for each path, in the format of its suffix."""
    from matplotlib.figure import Figure

    figure = Figure(figsize=(5.2 * len(charts), 5.4))
    figure.subplots_adjust(0.16 / len(charts), 0.2, 1 - 0.04 / len(charts), 0.93, wspace=0.25)
    for axes, chart in zip(figure.subplots(1, len(charts), squeeze=False)[0], charts, strict=True):
        for series in chart.series:
            style = {"label": series.label.replace("$", r"\$") or None, "rasterized": len(series.x) > _MANY}
            if series.kind == "lines":
                axes.plot(series.x, series.y, color=series.colour, linewidth=series.size / 5, **style)
            elif series.values is None:
                axes.plot(
                    series.x,
                    series.y,
                    _SYMBOLS[series.symbol],
                    color=series.colour,
                    markersize=0.7 * series.size,
                    **style,
                )
            else:
                scale = {
                    "cmap": "RdBu_r",
                    "vmin": -series.limit,
                    "vmax": series.limit,
                    "edgecolors": INK,
                    "linewidths": 0.3,
                }
                figure.colorbar(
                    axes.scatter(series.x, series.y, series.size**2 / 2, series.values, **scale), ax=axes, label="s"
                )
        for x, y, text in chart.labels:
            axes.text(x, y, text, ha="center", va="center", fontsize=7, backgroundcolor="white", clip_on=True)
        axes.set(
            title=chart.title.replace("$", r"\$"),
            xlabel=chart.x_label,
            ylabel=chart.y_label,
            xscale="log" if chart.log_x else "linear",
        )
        if chart.window:
            axes.set(xlim=chart.window[:2], ylim=chart.window[2:])
        if chart.true_scale:
            axes.set_aspect("equal", "box" if chart.window else "datalim")
        if chart.downward:
            axes.invert_yaxis()
        if any(series.label for series in chart.series):
            axes.legend(loc="upper center", bbox_to_anchor=(0.5, -0.12), ncols=3, frameon=False, fontsize=8)
    for path in paths:
        figure.savefig(path, dpi=130)


def polylines(lines: Array) -> tuple[Array, Array]:
    """Lines by line, point and axis, as one run of x and one of y with NaN between."""
    broken = np.concatenate([lines, np.full((len(lines), 1, 2), np.nan)], axis=1).reshape(-1, 2)
    return broken[:, 0], broken[:, 1]


def outlines(covariance: Array, factor: float) -> Array:
    """The ellipses `xᵀ C⁻¹ x = factor` of 2×2 covariances, by ellipse, point and axis."""
    variances, axes = np.linalg.eigh(covariance)
    angle = np.linspace(0, 2 * np.pi, 25)
    circle = np.column_stack([np.cos(angle), np.sin(angle)])
    return circle @ (axes * np.sqrt(factor * variances.clip(min=0))[:, None]).transpose(0, 2, 1)


def contours(
    x: Array, y: Array, values: Array, levels: dict[float, str], colour: str
) -> tuple[Series, list[tuple[float, float, str]]]:
    """The contours of `values[y, x]`, and where to write each level's text."""
    from contourpy import contour_generator

    generator, points, labels = contour_generator(x, y, np.ma.masked_invalid(values)), [np.empty((0, 2))], []
    for number, (level, text) in enumerate(levels.items()):
        if lines := [np.asarray(line) for line in generator.lines(level)]:
            points += [part for line in lines for part in (line, np.full((1, 2), np.nan))]
            longest = max(lines, key=len)
            spot = longest[int(len(longest) * ((0.3 + 0.13 * number) % 1))]
            labels.append((float(spot[0]), float(spot[1]), text))
    joined = np.concatenate(points)
    return Series("", joined[:, 0], joined[:, 1], colour, "lines"), labels
