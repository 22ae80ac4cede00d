"""Draw the series of a chart on a sheet, and their colours."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from relocate.geodesy import Array
from relocate.report.axis import Axis
from relocate.report.chart import DARKENING, FAINT, INK, MANY, Field, Scale, Series, polylines
from relocate.report.sheet import DOTS_PER_POINT, THIN, Pen, Sheet

_COLOUR_STEPS = 11
_SIZE_RATIO = 1.2
_POINTS_PER_PIXEL = 0.52
_POINTS_PER_LINE_SIZE = 0.16
_HAIRLINE = 0.2


def shades(colours: Sequence[str], count: int = _COLOUR_STEPS, strength: float = 1) -> list[str]:
    """So many at even steps along the colours, and paler if their `strength` is under one."""
    channels = np.array([list(bytes.fromhex(colour[1:])) for colour in colours]).T
    at = np.linspace(0, len(colours) - 1, count)
    mixed = np.column_stack([np.interp(at, np.arange(len(colours)), channel) for channel in channels])
    return [f"#{bytes(shade).hex()}" for shade in np.rint(255 - strength * (255 - mixed)).astype(int).tolist()]


def band_shades(field: Field) -> list[str]:
    """Of the band above each level."""
    return shades(DARKENING, len(field.levels), strength=0.65)


def _colour_steps(series: Series, scale: Scale) -> Array:
    """By point: which of the scale's `shades` it has, or -1 if it has no value."""
    steps = Axis.between(scale.low, scale.high, 0, _COLOUR_STEPS).place(np.atleast_2d(series.values)[0])
    return np.asarray(np.nan_to_num(steps.clip(0, _COLOUR_STEPS - 1), nan=-1).astype(int))


def draw_bands(sheet: Sheet, field: Field, across: Axis, up: Axis) -> None:
    from contourpy import contour_generator

    generator = contour_generator(field.x, field.y, np.ma.masked_invalid(field.values), fill_type="ChunkCombinedOffset")
    for low, high, shade in zip(field.levels, [*field.levels[1:], np.inf], band_shades(field), strict=True):
        (points,), (offsets,) = generator.filled(low, high)  # type: ignore[misc]
        if points is not None:
            x, y = np.insert(points, np.asarray(offsets, int), np.nan, axis=0).T
            sheet.shapes(across.place(x), up.place(y), Pen("", shade))


def draw_series(sheet: Sheet, series: Series, scale: Scale | None, x: Array, y: Array) -> None:
    """At these places on the sheet."""
    if series.kind == "area":
        sheet.shapes(x, y, Pen("", series.colour))
    elif series.kind == "lines":
        sheet.shapes(x, y, Pen(series.colour, "", series.size * _POINTS_PER_LINE_SIZE, series.dashed))
    elif series.kind == "cells":
        assert scale
        _draw_cells(sheet, _colour_steps(series, scale), shades(scale.colours), x, y)
    else:
        _draw_points(sheet, series, scale, x, y)


def _sides(centres: Array) -> Array:
    """By cell: where it begins and ends, which is halfway to its neighbours."""
    distinct, own = np.unique(centres, return_inverse=True)
    padded = np.pad(distinct, 1, "reflect", reflect_type="odd")
    edges = (padded[1:] + padded[:-1]) / 2
    return np.column_stack([edges[own], edges[own + 1]])


def _draw_cells(sheet: Sheet, steps: Array, colours: list[str], x: Array, y: Array) -> None:
    corners = np.dstack([_sides(x)[:, [0, 1, 1, 0, 0]], _sides(y)[:, [0, 0, 1, 1, 0]]])
    for step, colour in enumerate(colours):
        sheet.shapes(*polylines(corners[steps == step]), Pen(colour, colour, _HAIRLINE))  # its outline hides the seams


def _draw_points(sheet: Sheet, series: Series, scale: Scale | None, x: Array, y: Array) -> None:
    """Those of one size and colour are drawn together, and the small ones last."""
    hollow = series.symbol.endswith("-open") or series.symbol == "cross"
    pen = Pen(series.edge)
    colours = [series.colour]
    colour_step = np.zeros(len(x), int)
    if series.values is not None and scale:
        pen = Pen((series.edge or INK) if len(x) <= MANY else "", width=_HAIRLINE)
        colours = [*shades(scale.colours), FAINT]
        colour_step = _colour_steps(series, scale)
    size_step = np.broadcast_to(np.round(np.log(series.size) / np.log(_SIZE_RATIO)), x.shape)
    shown = np.isfinite(x + y + size_step)
    if len(x) > MANY:
        shown &= _on_top(x, y, size_step, colour_step)
    for size, step in np.unique(np.column_stack([size_step, colour_step])[shown], axis=0)[::-1]:
        own = shown & (size_step == size) & (colour_step == step)
        colour = colours[int(step)]
        own_pen = Pen(colour, width=THIN) if hollow else pen._replace(fill=colour)
        points = _POINTS_PER_PIXEL * _SIZE_RATIO**size
        sheet.symbols(x[own], y[own], series.symbol.removesuffix("-open"), points, own_pen)


def _on_top(x: Array, y: Array, size_step: Array, colour_step: Array) -> Array:
    """By point: whether none that is drawn later covers it, to within a dot of the print."""
    order = np.argsort(colour_step, kind="stable")
    dots = np.column_stack([np.rint(x * DOTS_PER_POINT), np.rint(y * DOTS_PER_POINT), size_step])
    return np.isin(np.arange(len(x)), order[np.unique(dots[order], axis=0, return_index=True)[1]])
