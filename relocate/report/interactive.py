"""A chart as a Plotly figure, with what `assets/page.js` adds to it under `meta`."""

from __future__ import annotations

import base64
import html
from typing import Any

import numpy as np

from relocate.report.chart import INK, MANY, Chart, Scale, Series

#: From the south-east and a little above, far enough off to see a long fault whole.
_CAMERA = {"eye": {"x": 1.2, "y": -2.2, "z": 1.2}}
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
    if chart.true_scale:
        y_axis["scaleanchor"] = "x"
    if chart.window:
        x_axis |= {"range": chart.window[:2], "constrain": "domain"}
        y_axis |= {"range": chart.window[2:][:: -1 if chart.downward else 1], "constrain": "domain"}
    elif chart.downward:
        y_axis["autorange"] = "reversed"
    notes = [
        {"x": x, "y": y, "text": _text(text), "showarrow": False, "bgcolor": "#fffc"} for x, y, text in chart.labels
    ]
    layout: dict[str, Any] = {"xaxis": x_axis, "yaxis": y_axis, "annotations": notes}
    if chart.z_label:
        z_axis = {"title": {"text": chart.z_label}, "autorange": "reversed"}
        layout = {"scene": {"xaxis": x_axis, "yaxis": y_axis, "zaxis": z_axis, "aspectmode": "data", "camera": _CAMERA}}
    meta = {
        "centre": None if chart.centre is None else chart.centre.tolist(),
        "scales": [_colour_axis(scale) for scale in chart.colour_scales],
    }
    return {"data": [_trace(series, chart) for series in chart.series], "layout": layout, "meta": meta}


def _colour_axis(scale: Scale) -> dict[str, Any]:
    bar: dict[str, Any] = {"thickness": 10, "len": 0.7, "title": {"text": _text(scale.title), "side": "right"}}
    if scale.ticks:
        bar |= {"tickvals": list(scale.ticks), "ticktext": list(scale.ticks.values())}
    colours = list(zip(np.linspace(0, 1, len(scale.colours)).tolist(), scale.colours, strict=True))
    return {"cmin": scale.low, "cmax": scale.high, "colorscale": colours, "colorbar": bar}


def _trace(series: Series, chart: Chart) -> dict[str, Any]:
    trace: dict[str, Any] = {
        "type": "scattergl" if len(series.x) > MANY and series.kind == "points" else "scatter",
        "x": packed(np.asarray(series.x) * _DAY_MS, "f8") if chart.dated else packed(series.x),
        "y": packed(series.y),
        "name": _text(series.label),
        "showlegend": bool(series.label),
        "meta": {},
    }
    if series.z is not None:
        trace |= {"type": "scatter3d", "z": packed(series.z)}
    if series.kind == "lines":
        line = {"color": series.colour, "width": series.size * _PIXELS_PER_LINE_SIZE}
        return trace | {
            "mode": "lines",
            "line": line | {"dash": "dot" if series.dashed else "solid"},
            "hoverinfo": "skip",
        }

    size = np.asarray(series.size) / (1 if series.z is None else _SOLID_MARKER_GROWTH)
    marker: dict[str, Any] = {"size": packed(size) if size.ndim else float(size), "symbol": series.symbol, "opacity": 1}
    marker |= {"color": series.colour, "line": {"width": 0, "color": series.colour}}
    if series.symbol == "cross":
        marker |= {"symbol": "cross-thin", "line": {"width": 1.2, "color": series.colour}}
    elif series.symbol.endswith("-open"):
        marker["line"]["width"] = 1.2
    if series.values is not None:
        trace["meta"]["values"] = [packed(row) for row in np.atleast_2d(series.values)]
        marker |= {"coloraxis": "coloraxis", "line": {"width": 0.4 * (len(series.x) <= MANY), "color": INK}}
    trace |= {"mode": "markers+text" if series.named else "markers", "marker": marker, "textposition": "top center"}
    if series.rows is not None:
        trace["meta"]["rows"] = packed(series.rows, "i4")
    if series.names is not None:
        trace["text"] = [_text(name) for name in series.names]
    if series.names is not None or series.rows is not None:
        return trace | {"hoverinfo": "text"}
    return trace | {"hoverinfo": "x+y" if chart.centre is None else "skip"}
