"""A chart as a Plotly figure, with what `assets/page.js` adds to it under `meta`."""

from __future__ import annotations

import base64
import html
from typing import Any

import numpy as np

from relocate.report.chart import INK, MANY, Chart, Scale, Series

#: From the south-east and a little above, far enough off to see a box whose longest side is 1.
_CAMERA = {"eye": {"x": 1.0, "y": -1.8, "z": 1.0}, "center": {"z": -0.1}}
#: No side of the box is shorter than this share of the longest.
_SHORTEST_SIDE = 0.25
_HALO = "0 0 2px white, 0 0 2px white, 0 0 2px white, 0 0 3px white"
_ABOVE = {"orientation": "h", "x": 0, "y": 1, "yanchor": "bottom", "font": {"size": 11}}
_DAY_MS = 86_400_000
_PIXELS_PER_LINE_SIZE = 0.25
#: Plotly draws the markers of three dimensions this much larger than flat ones.
_SOLID_MARKER_GROWTH = 1.8


def packed(values: Any, kind: str = "f4") -> dict[str, str]:
    """Plotly's typed array, which is smaller than a list and much quicker to write and to read."""
    return {"dtype": kind, "bdata": base64.b64encode(np.asarray(values, float).astype(f"<{kind}").tobytes()).decode()}


def _text(text: str) -> str:
    """Plotly reads markup in its texts."""
    return html.escape(text, False)


def for_plotly(chart: Chart) -> dict[str, Any]:
    x_axis: dict[str, Any] = {
        "title": {"text": _text(chart.x_label)},
        "type": "log" if chart.log_x else "date" if chart.dated else "linear",
    }
    y_axis: dict[str, Any] = {"title": {"text": _text(chart.y_label)}}
    if chart.log_x:
        x_axis["minorloglabels"] = "complete"
    if chart.true_scale:
        y_axis["scaleanchor"] = "x"
    if chart.window:
        x_axis |= {"range": chart.window[:2], "constrain": "domain"}
        y_axis |= {"range": chart.window[2:][:: -1 if chart.downward else 1], "constrain": "domain"}
    elif chart.downward:
        y_axis["autorange"] = "reversed"
    notes = [
        {"x": x, "y": y, "text": _text(text), "showarrow": False, "font": {"shadow": _HALO}}
        for x, y, text in chart.labels
    ]
    layout: dict[str, Any] = {"xaxis": x_axis, "yaxis": y_axis, "annotations": notes}
    if chart.bare:
        x_axis["visible"] = y_axis["visible"] = False
    for title in {series.key for series in chart.series if series.key}:
        layout["legend2"] = {"title": {"text": title}, **_ABOVE}
    if chart.z_label:
        layout = {"scene": _scene(chart)}
    meta = {
        "centre": None if chart.centre is None else chart.centre.tolist(),
        "scales": [_colour_axis(scale) for scale in chart.colour_scales],
    }
    return {"data": [_trace(series, chart) for series in chart.series], "layout": layout, "meta": meta}


def _scene(chart: Chart) -> dict[str, Any]:
    """A box around the points, at true scale and with depth downward."""
    points = np.concatenate([np.column_stack([own.x, own.y, own.z]) for own in chart.series])
    low = points.min(axis=0)
    spans = np.ptp(points, axis=0)
    sides = 1.05 * np.maximum(spans, _SHORTEST_SIDE * (spans.max() or 1))
    low -= np.array([0.5, 0.5, 0.02]) * (sides - spans)  # spare room lies below the events, and not in the air
    scene: dict[str, Any] = {"aspectratio": dict(zip("xyz", sides / sides.max(), strict=True)), "camera": _CAMERA}
    for axis, label, start, side in zip("xyz", (chart.x_label, chart.y_label, chart.z_label), low, sides, strict=True):
        ends = [start, start + side]
        scene[f"{axis}axis"] = {"title": {"text": label}, "range": ends[::-1] if axis == "z" else ends, "nticks": 6}
    return scene


def _colour_axis(scale: Scale) -> dict[str, Any]:
    bar: dict[str, Any] = {"thickness": 10, "len": 0.7, "title": {"text": _text(scale.title), "side": "right"}}
    if scale.ticks:
        bar |= {
            "tickvals": list(scale.ticks),
            "ticktext": [text.replace("\n", "<br>") for text in scale.ticks.values()],
        }
    colours = list(zip(np.linspace(0, 1, len(scale.colours)).tolist(), scale.colours, strict=True))
    return {"cmin": scale.low, "cmax": scale.high, "colorscale": colours, "colorbar": bar}


def _trace(series: Series, chart: Chart) -> dict[str, Any]:
    trace: dict[str, Any] = {
        "type": "scattergl" if len(series.x) > MANY and series.kind == "points" else "scatter",
        "x": packed(np.asarray(series.x) * _DAY_MS, "f8") if chart.dated else packed(series.x),
        "y": packed(series.y),
        "name": _text(series.label),
        "showlegend": bool(series.label),
        "legend": "legend2" if series.key else "legend",
        "meta": {},
    }
    if series.z is not None:
        trace |= {"type": "scatter3d", "z": packed(series.z)}
    if series.kind == "area":
        return trace | {"mode": "none", "fill": "toself", "fillcolor": series.colour, "hoverinfo": "skip"}
    if series.kind == "cells":
        trace["meta"]["values"] = [packed(row) for row in series.values]
        texts = {"text": [_text(name) for name in series.names or ()], "hoverinfo": "text", "hoverongaps": False}
        return trace | texts | {"type": "heatmap", "coloraxis": "coloraxis"}
    if series.kind == "lines":
        line = {"color": series.colour, "width": series.size * _PIXELS_PER_LINE_SIZE}
        return trace | {
            "mode": "lines",
            "line": line | {"dash": "dot" if series.dashed else "solid"},
            "hoverinfo": "skip",
        }

    size = np.asarray(series.size) / (1 if series.z is None else _SOLID_MARKER_GROWTH)
    marker: dict[str, Any] = {"size": packed(size) if size.ndim else float(size), "symbol": series.symbol, "opacity": 1}
    marker |= {
        "color": series.colour,
        "line": {"width": 1.2 if series.edge else 0, "color": series.edge or series.colour},
    }
    if series.symbol == "cross":
        marker |= {"symbol": "cross-thin", "line": {"width": 1.2, "color": series.colour}}
    elif series.symbol.endswith("-open"):
        marker["line"]["width"] = 1.2
    if series.values is not None:
        trace["meta"]["values"] = [packed(row) for row in np.atleast_2d(series.values)]
        marker["coloraxis"] = "coloraxis"
        if not series.symbol.endswith("-open"):
            marker["line"] = {"width": 0.4 * (len(series.x) <= MANY), "color": INK}
    trace |= {"mode": "markers+text" if series.named else "markers", "marker": marker, "textposition": "top center"}
    if series.named:
        trace["textfont"] = {"shadow": _HALO}
    if series.rows is not None:
        trace["meta"]["rows"] = packed(series.rows, "i4")
    if series.names is not None:
        trace["text"] = [_text(name) for name in series.names]
    if series.names is not None or series.rows is not None:
        return trace | {"hoverinfo": "text"}
    return trace | {"hoverinfo": "x+y" if chart.centre is None else "skip"}
