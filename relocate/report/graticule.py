"""The meridians, parallels and scale bar of a map in a file. `assets/map.js` does the same as a page is zoomed."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from relocate import geodesy
from relocate.geodesy import Array
from relocate.report.chart import Window

_MOST_LINES = 5
_POINTS = 41
_STEPS_DEG = np.array([*(digit * 10.0**power for power in range(-4, 1) for digit in (1, 2, 5)), 10, 20, 30, 60, 90])
_BAR_SHARE = 0.3


class Graticule(NamedTuple):
    #: By line, point and axis.
    lines: Array
    #: Where the meridians cross the lower edge and the parallels the left one, with their names.
    x_ticks: dict[float, str]
    y_ticks: dict[float, str]


def graticule(centre: Array, window: Window) -> Graticule:
    left, right, low, high = window
    grid = np.stack(np.meshgrid(np.linspace(left, right, _POINTS), np.linspace(low, high, _POINTS)), axis=-1)
    latitude, longitude = geodesy.coordinates(geodesy.unproject(centre, grid))
    middle = longitude[_POINTS // 2, _POINTS // 2]
    longitude = middle + (longitude - middle + 180) % 360 - 180
    north, east = (np.linspace(values.min(), values.max(), _POINTS) for values in (latitude, longitude))
    meridians = _round_values(east)
    parallels = _round_values(north)
    places = [(north, value) for value in meridians] + [(value, east) for value in parallels]
    lines = np.array([geodesy.project(centre, geodesy.unit_vectors(*place)) for place in places]).reshape(
        -1, _POINTS, 2
    )
    lines[np.hypot(lines[..., 0], lines[..., 1]) > 150 * geodesy.KM_PER_DEGREE] = np.nan  # torn near the antipode
    return Graticule(
        lines,
        _crossings(grid[0, :, 0], longitude[0], meridians, "EW"),
        _crossings(grid[:, 0, 1], latitude[:, 0], parallels, "NS"),
    )


def _round_values(degrees: Array) -> Array:
    step = _STEPS_DEG[min(np.searchsorted(_STEPS_DEG, np.ptp(degrees) / _MOST_LINES), len(_STEPS_DEG) - 1)]
    return np.asarray(step * np.arange(np.ceil(degrees[0] / step), np.floor(degrees[-1] / step) + 1))


def _crossings(edge_km: Array, degrees: Array, values: Array, sides: str) -> dict[float, str]:
    ticks = {}
    for value in values:
        beyond = degrees - value
        for at in np.flatnonzero((beyond[:-1] * beyond[1:] <= 0) & (np.abs(np.diff(beyond)) < 90))[:1]:
            share = beyond[at] / (beyond[at] - beyond[at + 1])
            signed = round((value + 180) % 360 - 180, 6)
            name = f"{abs(signed):.7g}°{sides[int(signed < 0)] if signed % 180 else ''}"
            ticks[float(edge_km[at] + share * (edge_km[at + 1] - edge_km[at]))] = name
    return ticks


def bar_length_km(window: Window) -> float:
    """The longest round length that suits the map."""
    most_km = _BAR_SHARE * (window[1] - window[0])
    power = 10.0 ** np.floor(np.log10(most_km))
    return float(max(digit * power for digit in (1, 2, 5) if digit * power <= most_km * (1 + 1e-9)))
