"""How large reading and model errors are assumed to be, and how model errors correlate.

`docs/methods.md` gives the reasoning behind the figures.
"""

from __future__ import annotations

import math

import numpy as np

from relocate.catalog.phases import DIRECT_P, DIRECT_S, INDEX, PHASES, mask
from relocate.compiled import scalar
from relocate.locate.problem import Options

CRUSTAL_P, MANTLE_P, CRUSTAL_S, MANTLE_S, REFLECTED = range(5)

# Phases: the group whose paths they share, and the model error in s that they reach far from the source.
_PHASE_ERRORS = {
    "Pg Pb": (CRUSTAL_P, 1.5),
    "Pn P": (MANTLE_P, 0.8),
    "Pdif PcP PKiKP PKPab PKPbc PKPdf": (MANTLE_P, 1.2),
    "Sg Sb": (CRUSTAL_S, 2.6),
    "Lg": (CRUSTAL_S, 5.0),
    "Sn S": (MANTLE_S, 2.0),
    "Sdif sS ScS ScP SKSac": (MANTLE_S, 2.8),
    "SS": (MANTLE_S, 5.0),
    "pP sP pwP": (REFLECTED, 1.3),
    "PP": (REFLECTED, 2.0),
}
_BY_PHASE = {name: values for names, values in _PHASE_ERRORS.items() for name in names.split()}
GROUP = np.array([_BY_PHASE[name][0] for name in PHASES])
_CEILING_S = np.array([_BY_PHASE[name][1] for name in PHASES])

#: How alike the model errors of two groups are along one path.
GROUP_CORRELATION = np.array(
    [
        [1.0, 0.4, 0.6, 0.3, 0.2],
        [0.4, 1.0, 0.3, 0.6, 0.6],
        [0.6, 0.3, 1.0, 0.4, 0.1],
        [0.3, 0.6, 0.4, 1.0, 0.4],
        [0.2, 0.6, 0.1, 0.4, 1.0],
    ]
)

#: Near the source, a model is wrong by this share of the travel time.
_VELOCITY_ERROR = 0.03
_FLOOR_S = 0.04
#: The share of the model error's variance that is peculiar to one reading.
UNSHARED = 0.15

_UPPER_MANTLE = (DIRECT_P | DIRECT_S) & ~mask("Pg Pb Sg Sb")
_FIRST_P = DIRECT_P | mask("PKPdf PKPbc")
_LG = INDEX["Lg"]


@scalar
def reading_error_s(options: Options, phase: int, distance_km: float) -> float:
    """Local onsets are sharp, and are read several times more precisely than distant ones."""
    distant = options.p_pick_s if _FIRST_P >> phase & 1 else options.s_pick_s
    return distant * (0.1 + 0.9 * distance_km / (distance_km + 150)) * (2.0 if phase == _LG else 1.0)


@scalar
def model_error_s(options: Options, phase: int, distance_km: float, travel_time_s: float) -> float:
    """Grows with travel time up to the phase's ceiling, which is twice as high for paths along the upper mantle."""
    ceiling = _CEILING_S[phase]
    if _UPPER_MANTLE >> phase & 1:
        ceiling *= 1 + 1 / (1 + ((distance_km - 1500) / 1200) ** 4)
    growing = _VELOCITY_ERROR * travel_time_s
    return options.model_scale * (_FLOOR_S + growing * ceiling / math.sqrt(growing**2 + ceiling**2))


@scalar
def path_coordinates(distance_km: float, sin_azimuth: float, cos_azimuth: float) -> tuple[float, float, float]:
    """A point for each path, such that paths which sample the same rock lie close together at any scale.

    Azimuth is the angle around a cylinder, and the logarithm of distance runs along it. The cylinder narrows to a
    point above the source, where azimuth means nothing.
    """
    radius = distance_km / (distance_km + 5)
    return radius * sin_azimuth, radius * cos_azimuth, 0.6 * math.log(distance_km + 10)


@scalar
def path_correlation(separation: float) -> float:
    """Between two points of `path_coordinates`: structure near the stations, and broad structure near the source."""
    return 0.5 * math.exp(-separation / 0.25) + 0.5 * math.exp(-separation / 1.5)


@scalar
def uncorrected_share(separation_km: float, distance_km: float) -> float:
    """The share of the model error that a station correction leaves, this far from where it was measured."""
    return min(separation_km * math.hypot(1 / (distance_km + 10), 1 / 200), 1.0)
