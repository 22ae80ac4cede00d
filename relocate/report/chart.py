"""A chart, described once and drawn twice: by `interactive` in a page, and by `static` as PNG and PDF."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, Literal, NamedTuple

import numpy as np

from relocate.geodesy import Array
from relocate.matrices import square_root

#: Okabe and Ito's palette, which the colour-blind can tell apart.
COLOURS = {"input": "#8c8c8c", "single": "#e69f00", "master": "#009e73", "jhd": "#0072b2", "dd": "#cc79a7"}
PALETTE = ("#0072b2", "#e69f00", "#009e73", "#cc79a7", "#56b4e9", "#d55e00", "#8c8c8c", "#000000")
INK = "#222222"
WHITE = "#ffffff"
ACCENT = "#d55e00"
FAINT = "#a9b8c2"
#: Colours at even steps from the low end of a scale to the high one: ColorBrewer's RdBu, and viridis and plasma.
DIVERGING = ("#2166ac", "#67a9cf", "#f7f7f7", "#ef8a62", "#b2182b")
DARKENING = ("#fde725", "#7ad151", "#22a884", "#2a788e", "#414487", "#440154")
WARMING = ("#0d0887", "#6a00a8", "#b12a90", "#e16462", "#fca636", "#f0f921")
#: More points than this are drawn by the graphics card, and have no outlines.
MANY = 4000
ONE_IN = ", 1 in "

Window = tuple[float, float, float, float]
Symbol = Literal["circle", "circle-open", "cross", "diamond", "diamond-open", "square", "star", "triangle-up"]


class Scale(NamedTuple):
    """How values become colours. `ticks` names some values, where numbers would not do."""

    title: str
    low: float
    high: float
    colours: Sequence[str] = DARKENING
    ticks: dict[float, str] | None = None


@dataclass(frozen=True)
class Series:
    """Points, or lines that NaN interrupts. Or a filled area, or the cells of a regular grid."""

    label: str
    x: Any
    y: Any
    colour: str = INK
    kind: Literal["points", "lines", "area", "cells"] = "points"
    #: In pixels. Points may each have their own.
    size: Any = 6
    symbol: Symbol = "circle"
    #: The colour of the points' outlines, which keep them visible on top of others.
    edge: str = ""
    #: What the pointer shows at each point, and whether that is also written beside it.
    names: Sequence[str] | None = None
    named: bool = False
    #: Colours the points or cells: one row of values for each scale of the chart.
    values: Any = None
    dashed: bool = False
    #: For points that are events: their rows in the page's table of events.
    rows: Any = None
    #: Depths, in a chart of three dimensions.
    z: Any = None
    #: The title of a legend of its own.
    key: str = ""


class Field(NamedTuple):
    """`values[y, x]`, filled in bands between the levels. It is drawn in files only."""

    x: Array
    y: Array
    values: Array
    levels: Sequence[float]
    title: str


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
    #: Whether x is in days since 1970, for pages only.
    dated: bool = False
    #: What to show at first: x from, x to, y from, y to.
    window: Window | None = None
    #: Texts to write at points, such as the levels of contours.
    labels: list[tuple[float, float, str]] = field(default_factory=list)
    #: The reader of a page chooses among these, and a file has the first. Without any, `values` are seconds.
    scales: Sequence[Scale] = ()
    #: Makes it a map, with x and y in km east and north of this unit vector.
    centre: Array | None = None
    filled: Field | None = None
    #: Makes it a chart of three dimensions, for pages only.
    z_label: str = ""
    #: Without axes.
    bare: bool = False

    @property
    def colour_scales(self) -> Sequence[Scale]:
        values = [np.abs(np.ravel(series.values)) for series in self.series if series.values is not None]
        if self.scales or not values:
            return self.scales
        limit = float(np.nanquantile(np.concatenate(values), 0.95)) or 1.0
        return [Scale("seconds", -limit, limit, DIVERGING)]

    @property
    def wide(self) -> bool:
        """Whether it needs the whole width of a page."""
        left, right, low, high = self.window or (0, 1, 0, 1)
        return (
            self.centre is None and self.x_label.startswith(("km from", "m from")) and right - left > 1.5 * (high - low)
        )

    def n_outside(self, window: Window) -> int:
        """How many of its events a window leaves out."""
        left, right, low, high = window
        events = [(np.asarray(own.x), np.asarray(own.y)) for own in self.series if own.rows is not None]
        return sum(int(((x < left) | (x > right) | (y < low) | (y > high)).sum()) for x, y in events)


def polylines(lines: Array) -> tuple[Array, Array]:
    """Lines by line, point and axis, as one run of x and one of y with NaN between."""
    broken = np.concatenate([lines, np.full((len(lines), 1, 2), np.nan)], axis=1).reshape(-1, 2)
    return broken[:, 0], broken[:, 1]


def even_step(lengths: Any, most: int, total_length: float) -> int:
    """One in how many marks to draw, for at most `most` whose `lengths` add up to no more than `total_length`."""
    return max(len(lengths) // most, int(np.nansum(lengths) / total_length)) + 1


def sampled(label: str, step: int) -> str:
    return label if step == 1 else f"{label}{ONE_IN}{step}"


def outlines(covariance: Array, factor: float) -> Array:
    """The ellipses `xᵀ C⁻¹ x = factor` of 2×2 covariances, by ellipse, point and axis."""
    angle = np.linspace(0, 2 * np.pi, 25)
    circle = np.column_stack([np.cos(angle), np.sin(angle)])
    return circle @ square_root(factor * covariance).transpose(0, 2, 1)


def contours(
    x: Array, y: Array, values: Array, levels: dict[float, str], colour: str
) -> tuple[Series, list[tuple[float, float, str]]]:
    """The contours of `values[y, x]`, and where to write each level's text."""
    from contourpy import contour_generator

    generator = contour_generator(x, y, np.ma.masked_invalid(values))
    points = [np.empty((0, 2))]
    labels = []
    for number, (level, text) in enumerate(levels.items()):
        if lines := [np.asarray(line) for line in generator.lines(level)]:
            points += [part for line in lines for part in (line, np.full((1, 2), np.nan))]
            longest = max(lines, key=len)
            spot = longest[int(len(longest) * ((0.3 + 0.13 * number) % 1))]
            labels.append((float(spot[0]), float(spot[1]), text))
    joined = np.concatenate(points)
    return Series("", joined[:, 0], joined[:, 1], colour, "lines"), labels
