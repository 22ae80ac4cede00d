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
#: A head wave's leg in one layer: its vertical slowness and its slope there; and the time and distance that the layers
#: from that one's bottom down to the refractor add.
LEG = np.dtype([("vertical_s_km", "f8"), ("tangent", "f8"), ("delay_s", "f8"), ("reach_km", "f8")])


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


def head_wave_legs(layers: Array) -> Array:
    """`LEG`s by refractor and layer. A leg never gets through a layer that is as fast as the refractor."""
    slowness = 1 / layers["speed_km_s"]
    legs = np.zeros((len(layers), len(layers)), LEG)
    legs["vertical_s_km"] = np.sqrt((slowness**2 - slowness[:, None] ** 2).clip(min=0))
    legs["tangent"] = slowness[:, None] / legs["vertical_s_km"].clip(min=1e-30)
    crossed_km = np.tril(np.tile(np.diff(layers["top_km"], append=layers["top_km"][-1:]), (len(layers), 1)), -1)
    for total, per_km in (("delay_s", "vertical_s_km"), ("reach_km", "tangent")):
        legs[total][:, :-1] = np.cumsum((crossed_km * legs[per_km])[:, :0:-1], axis=1)[:, ::-1]
    return legs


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
def _direct(layers: Array, distance_km: float, source_km: float, station_km: float, to_beat_s: float) -> Ray:
    """Solve for the tangent `t` of the ray's angle in the fastest layer that it crosses, unless it is surely too late.

    The distance is concave in `t`, so Newton's method climbs from below to the root without overshooting, even for
    a ray that is all but horizontal. The steep and the grazing limit each give a start below the root, and the latter
    a time that the ray cannot beat.
    """
    if abs(source_km - station_km) < 1e-6:
        station_km = source_km - 1e-6
    upper = min(source_km, station_km)
    lower = max(source_km, station_km)
    first = _layer_at(layers, upper)
    last = _layer_at(layers, lower)
    fastest = weighted_km = 0.0
    for index in range(first, last + 1):
        height = _thickness(layers, index, upper, lower)
        weighted_km += height * layers[index]["speed_km_s"]
        if height > 0:
            fastest = max(fastest, layers[index]["speed_km_s"])

    # The grazing ray: how far it gets in the slower layers, and its delay there as a distance in the fastest.
    slower_km = lost_km = fastest_height_km = 0.0
    for index in range(first, last + 1):
        height = _thickness(layers, index, upper, lower)
        speed = layers[index]["speed_km_s"]
        if speed < fastest:
            steepness = math.sqrt((fastest - speed) * (fastest + speed)) / speed
            slower_km += height / steepness
            lost_km += height * steepness
        else:
            fastest_height_km += height
    if distance_km + lost_km > to_beat_s * fastest:
        return no_ray()

    tangent = max(distance_km * fastest / weighted_km, (distance_km - slower_km) / fastest_height_km)
    for _ in range(60):
        reach = growth = delay = 0.0
        for index in range(first, last + 1):
            height = _thickness(layers, index, upper, lower)
            speed = layers[index]["speed_km_s"]
            ratio = _ratio(speed, fastest)
            stretch = math.sqrt(1 + tangent**2 * (1 - ratio**2))
            shrink = 1 / stretch
            reach += height * ratio * tangent * shrink
            growth += height * ratio * shrink**3
            delay += height * stretch / speed
        if distance_km - reach < 1e-7 * distance_km + 1e-9:  # the time errs by the square of this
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


@lean
def layered_ray(
    layers: Array, legs: Array, region: int, distance_km: float, source_km: float, station_km: float
) -> Ray:
    """The earliest ray whose deepest point is in `region`: 0 for Pg or Sg, 1 for Pb or Sb, 2 for Pn or Sn.

    No head wave exists short of its critical distance.
    """
    source = _layer_at(layers, source_km)
    station = _layer_at(layers, station_km)
    deepest = max(source, station)
    best = no_ray()
    for refractor in range(deepest + 1, len(layers)):
        if layers[refractor]["region"] == region:
            down = legs[refractor, source]
            up = legs[refractor, station]
            down_km = layers[source + 1]["top_km"] - source_km
            up_km = layers[station + 1]["top_km"] - station_km
            reach_km = down["reach_km"] + up["reach_km"] + down_km * down["tangent"] + up_km * up["tangent"]
            delay_s = down["delay_s"] + up["delay_s"] + down_km * down["vertical_s_km"] + up_km * up["vertical_s_km"]
            slowness = 1 / layers[refractor]["speed_km_s"]
            if reach_km <= distance_km and slowness * distance_km + delay_s < best.time:
                best = Ray(slowness * distance_km + delay_s, slowness, -down["vertical_s_km"], 0.0, 0.0, 0.0)
    if layers[deepest]["region"] != region:
        return best
    direct = _direct(layers, distance_km, source_km, station_km, best.time)
    return direct if direct.time <= best.time else best
