"""Direct and head waves in flat homogeneous layers, with their derivatives (after Kumar & Agrawal).

The first layer extends upward and the last downward without end, so sources and stations may lie at any depth.
Both kinds of ray obey `T = p x + Σ h η`, with ray parameter `p`, vertical path `h` in each layer and vertical slowness
`η = sqrt(1/v² - p²)`, and cover the distance `x = Σ h p / η`.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from relocate.compiled import Array, lean, scalar

LAYER = np.dtype([("top_km", "f8"), ("speed_km_s", "f8"), ("region", "i8")])


class Ray(NamedTuple):
    """A travel time in s, and its derivatives by distance `x` and source depth `z`, both in km."""

    time: float
    dx: float
    dz: float
    dxx: float
    dxz: float
    dzz: float


@scalar
def no_ray() -> Ray:
    """What a phase gives where it does not exist."""
    return Ray(math.inf, 0.0, 0.0, 0.0, 0.0, 0.0)


@scalar
def _layer_at(layers: Array, depth_km: float) -> int:
    """A depth on a boundary belongs to the layer above."""
    index = 0
    while index + 1 < len(layers) and layers[index + 1]["top_km"] < depth_km:
        index += 1
    return index


@scalar
def _thickness(layers: Array, index: int, upper_km: float, lower_km: float) -> float:
    """How much of a layer lies between two depths."""
    top = max(upper_km, layers[index]["top_km"]) if index > 0 else upper_km
    bottom = min(lower_km, layers[index + 1]["top_km"]) if index + 1 < len(layers) else lower_km
    return max(bottom - top, 0.0)


@scalar
def _ratio(speed: float, fastest: float) -> float:
    """Exactly 1 in the fastest layer. Compiled division may round below that, and a grazing ray then falls short."""
    return 1.0 if speed >= fastest else speed / fastest


@scalar
def _direct(layers: Array, distance_km: float, source_km: float, station_km: float) -> Ray:
    """Solve for the tangent `t` of the ray's angle in the fastest layer that it crosses.

    The distance is concave in `t`, so Newton's method climbs from `t = 0` to the root without overshooting, even for
    a ray that is all but horizontal.
    """
    if abs(source_km - station_km) < 1e-6:
        station_km = source_km - 1e-6
    upper = min(source_km, station_km)
    lower = max(source_km, station_km)
    first = _layer_at(layers, upper)
    last = _layer_at(layers, lower)
    fastest = 0.0
    for index in range(first, last + 1):
        if _thickness(layers, index, upper, lower) > 0:
            fastest = max(fastest, layers[index]["speed_km_s"])

    tangent = reach = growth = delay = 0.0
    for _ in range(60):
        reach = growth = delay = 0.0
        for index in range(first, last + 1):
            height = _thickness(layers, index, upper, lower)
            speed = layers[index]["speed_km_s"]
            ratio = _ratio(speed, fastest)
            stretch = math.sqrt(1 + tangent**2 * (1 - ratio**2))
            reach += height * ratio * tangent / stretch
            growth += height * ratio / stretch**3
            delay += height * stretch / speed
        if distance_km - reach < 1e-9 * (1 + distance_km):
            break
        tangent += (distance_km - reach) / growth

    secant = math.sqrt(1 + tangent**2)
    slowness = tangent / (secant * fastest)
    curvature = 1 / (fastest * secant**3 * growth)
    rising = source_km > station_km
    speed = layers[last if rising else _layer_at(layers, upper + 1e-9)]["speed_km_s"]
    vertical = math.sqrt(max(1 + tangent**2 * (1 - _ratio(speed, fastest) ** 2), 1.0)) / (secant * speed)
    vertical = vertical if rising else -vertical
    slope = slowness / vertical
    time = slowness * distance_km + delay / secant
    return Ray(time, slowness, vertical, curvature, -slope * curvature, slope**2 * curvature)


@scalar
def _head(layers: Array, refractor: int, distance_km: float, source_km: float, station_km: float) -> Ray:
    """No head wave exists short of the critical distance, or under a layer that is faster than its own."""
    top_km = layers[refractor]["top_km"]
    slowness = 1 / layers[refractor]["speed_km_s"]
    time = slowness * distance_km
    reach = 0.0
    for index in range(refractor - 1, -1, -1):
        height = _thickness(layers, index, source_km, top_km) + _thickness(layers, index, station_km, top_km)
        if height > 0:
            squared = 1 / layers[index]["speed_km_s"] ** 2 - slowness**2
            if squared <= 0:
                return no_ray()
            vertical = math.sqrt(squared)
            time += height * vertical
            reach += height * slowness / vertical
            if reach > distance_km:
                return no_ray()
    speed = layers[_layer_at(layers, source_km)]["speed_km_s"]
    return Ray(time, slowness, -math.sqrt(max(1 / speed**2 - slowness**2, 0.0)), 0.0, 0.0, 0.0)


@lean
def layered_ray(layers: Array, region: int, distance_km: float, source_km: float, station_km: float) -> Ray:
    """The earliest ray whose deepest point is in `region`: 0 for Pg or Sg, 1 for Pb or Sb, 2 for Pn or Sn."""
    deepest = _layer_at(layers, max(source_km, station_km))
    best = _direct(layers, distance_km, source_km, station_km) if layers[deepest]["region"] == region else no_ray()
    for refractor in range(deepest + 1, len(layers)):
        if layers[refractor]["region"] == region:
            ray = _head(layers, refractor, distance_km, source_km, station_km)
            if ray.time < best.time:
                best = ray
    return best
