"""Maps and sections with the ground drawn on them, and in the user's own grid."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from relocate import geodesy
from relocate.catalog.grid import Grid
from relocate.catalog.topography import Topography
from relocate.geodesy import Array
from relocate.report.axis import round_values
from relocate.report.chart import Chart, Series, Window, contours
from relocate.report.profiles import Profile

_GROUND = "#a0805080"
_POINTS = 120
_MOST_LEVELS = 8


def with_contours(chart: Chart, ground: Topography) -> Chart:
    assert chart.window and chart.centre is not None
    x, y = np.linspace(*chart.window[:2], _POINTS), np.linspace(*chart.window[2:], _POINTS)
    heights_m = ground.elevation_m(
        *geodesy.coordinates(geodesy.unproject(chart.centre, np.stack(np.meshgrid(x, y), -1)))
    )
    if np.isnan(heights_m).all() or np.nanmin(heights_m) == np.nanmax(heights_m):
        return chart
    levels = round_values(np.nanmin(heights_m), np.nanmax(heights_m), _MOST_LEVELS)
    lines, _ = contours(x, y, heights_m, dict.fromkeys(levels, ""), _GROUND)
    return replace(
        chart, series=[replace(lines, label=f"ground, every {levels[1] - levels[0]:g} m", size=3), *chart.series]
    )


def with_ground_line(chart: Chart, profile: Profile, ground: Topography) -> Chart:
    """The section reaches up to the ground, unless that would more than double its height."""
    assert chart.window
    shares = np.linspace(0, 1, _POINTS)
    places = geodesy.unproject(profile.start, shares[:, None] * geodesy.project(profile.start, profile.end))
    depths_km = -ground.elevation_m(*geodesy.coordinates(places)) / 1000
    left, right, top, bottom = chart.window
    if np.isnan(depths_km).all() or (highest := float(np.nanmin(depths_km))) < 2 * top - bottom:
        return chart
    line = Series("ground", shares * profile.length_km, depths_km, _GROUND, "lines", size=8)
    return replace(
        chart, series=[line, *chart.series], window=(left, right, min(top, highest - (bottom - top) / 30), bottom)
    )


def _moved(chart: Chart, move: Callable[[Array, Array], tuple[Array, Array]], window: Window) -> Chart:
    series = []
    for own in chart.series:
        x, y = move(np.asarray(own.x, float), np.asarray(own.y, float))
        series.append(replace(own, x=x, y=y))
    labels = [(*map(float, move(np.array(x), np.array(y))), text) for x, y, text in chart.labels]
    return replace(chart, series=series, labels=labels, window=window)  # type: ignore[arg-type]


def map_on_grid(chart: Chart, grid: Grid) -> Chart:
    centre = chart.centre
    assert chart.window and centre is not None

    def move(east_km: Array, north_km: Array) -> tuple[Array, Array]:
        return grid.metres(*geodesy.coordinates(geodesy.unproject(centre, np.stack([east_km, north_km], axis=-1))))

    x, y = map(float, grid.metres(*geodesy.coordinates(centre)))
    half_m = 1000 * chart.window[1]
    moved = _moved(chart, move, (x - half_m, x + half_m, y - half_m, y + half_m))
    return replace(moved, centre=None, x_label="x, m", y_label="y, m")


def section_in_metres(chart: Chart) -> Chart:
    assert chart.window
    left, right, top, bottom = (1000 * value for value in chart.window)
    moved = _moved(chart, lambda along, depth: (1000 * along, -1000 * depth), (left, right, -bottom, -top))
    y_label = chart.y_label.replace("depth, km", "z, m")
    return replace(moved, downward=False, x_label=chart.x_label.removeprefix("k"), y_label=y_label)
