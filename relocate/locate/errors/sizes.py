"""How large reading and model errors are assumed to be, and how model errors correlate.

`docs/methods.md` gives the reasoning behind the figures.
"""

from __future__ import annotations

import math

import numpy as np

from relocate.catalog.phases import DIRECT_P, DIRECT_S, INDEX, PHASES, mask
from relocate.compiled import scalar
from relocate.locate.problem import Options

Point = tuple[float, float, float, float]

UPPER_P, LOWER_P, MANTLE_P, REFLECTED_P, UPPER_S, LOWER_S, MANTLE_S, REFLECTED_S = range(8)

# Phases: the group whose paths they share, and the model error in s that they reach far from the source.
_PHASE_ERRORS = {
    "Pg": (UPPER_P, 2.6),
    "Pb": (LOWER_P, 2.6),
    "Pn P": (MANTLE_P, 1.4),
    "Pdif PcP PKiKP PKPab PKPbc PKPdf": (MANTLE_P, 1.8),
    "pP sP pwP": (REFLECTED_P, 2.2),
    "PP": (MANTLE_P, 3.0),
    "Sg": (UPPER_S, 4.5),
    "Lg": (UPPER_S, 7.0),
    "Sb": (LOWER_S, 4.5),
    "Sn S": (MANTLE_S, 3.2),
    "Sdif ScS ScP SKSac": (MANTLE_S, 4.0),
    "sS": (REFLECTED_S, 4.0),
    "SS": (MANTLE_S, 7.0),
}
_BY_PHASE = {name: values for names, values in _PHASE_ERRORS.items() for name in names.split()}
GROUP = np.array([_BY_PHASE[name][0] for name in PHASES])
_CEILING_S = np.array([_BY_PHASE[name][1] for name in PHASES])

_P_AND_S = [[1.0, 0.55], [0.55, 1.0]]
#: How alike the model errors of two groups are along one path: P against S, times the likeness of their routes.
GROUP_CORRELATION = np.kron(
    _P_AND_S, [[1.0, 0.6, 0.35, 0.2], [0.6, 1.0, 0.5, 0.3], [0.35, 0.5, 1.0, 0.6], [0.2, 0.3, 0.6, 1.0]]
)
#: Besides, a model can be too fast or too slow for all paths alike, which mimics a wrong depth and origin time.
COMMON_COVARIANCE = 0.7 * np.kron(_P_AND_S, np.ones((4, 4)))
#: All readings of a phase that is no direct wave share an offset of their own, of this share of the model error: its
#: rays pass rock that no other phase does, and its onset is picked late in the coda. Without this offset, a late PP
#: would be taken for a slow mantle, and would draw the origin time after it.
PHASE_OFFSET = np.array([0.0 if (DIRECT_P | DIRECT_S) >> phase & 1 else 0.7 for phase in range(len(PHASES))])

#: Near the source, a model is wrong by this share of the travel time. S speeds vary half as much again as P speeds.
P_SPEED_ERROR = 0.028
_S_SPEED_ERROR = 0.042
_SPEED_ERROR = np.where(GROUP >= UPPER_S, _S_SPEED_ERROR, P_SPEED_ERROR)
#: The rock just under a station is known less well: this share of the travel time, up to this many seconds.
_SITE_ERROR = 0.1
_SITE_CEILING_S = np.where(GROUP >= UPPER_S, 0.3, 0.17)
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
def _levelled(value: float, ceiling: float) -> float:
    return value * ceiling / math.sqrt(value**2 + ceiling**2)


@scalar
def model_error_s(options: Options, phase: int, distance_km: float, travel_time_s: float) -> float:
    """Grows with travel time up to the phase's ceiling, which is twice as high for paths along the upper mantle."""
    ceiling = _CEILING_S[phase]
    if _UPPER_MANTLE >> phase & 1:
        ceiling *= 1 + 1 / (1 + ((distance_km - 1500) / 1200) ** 4)
    path = _levelled(_SPEED_ERROR[phase] * travel_time_s, ceiling)
    site = _levelled(_SITE_ERROR * travel_time_s, _SITE_CEILING_S[phase])
    return options.model_scale * math.sqrt(path**2 + site**2)


@scalar
def path_coordinates(distance_km: float, sin_azimuth: float, cos_azimuth: float) -> Point:
    """A point for each path, such that paths which sample the same rock lie close together at any scale.

    Azimuth is the angle around a cylinder, and the logarithm of distance runs along it. The cylinder narrows to a
    point above the source, where azimuth means nothing. The fourth number is `exp(-third / 2.2)`.
    """
    radius = distance_km / (distance_km + 5)
    axial = 0.6 * math.log(distance_km + 10)
    return radius * sin_azimuth, radius * cos_azimuth, axial, math.exp(-axial / 2.2)


@scalar
def _decay(x: float) -> float:
    """`exp(-x)` to seven digits for x up to 4, in arithmetic that the compiler can apply to several numbers at once."""
    y = x / 32
    y = 1 - y * (1 - y * (1 / 2 - y * (1 / 6 - y * (1 / 24 - y / 120))))
    for _ in range(5):
        y *= y
    return y


@scalar
def path_correlation(first: Point, second: Point) -> float:
    """Between the model errors at two points of `path_coordinates`.

    The parts are structure near the stations; broader structure; the error of the 1-D model itself, which is the same
    in every direction; and a fast side of the source against a slow one. That last looks exactly like a mislocation,
    so no number of stations averages it away.
    """
    separation = math.sqrt((first[0] - second[0]) ** 2 + (first[1] - second[1]) ** 2 + (first[2] - second[2]) ** 2)
    facing = first[0] * second[0] + first[1] * second[1]
    slow = min(first[3], second[3]) / max(first[3], second[3])
    broad = _decay(separation / 1.5)
    return 0.3 * broad * (broad * broad) ** 2 + 0.17 * broad + 0.38 * slow**2 + 0.15 * facing * slow


@scalar
def uncorrected_share(separation_km: float, distance_km: float) -> float:
    """The share of the model error that a station correction leaves, this far from where it was measured."""
    return min(separation_km * math.hypot(1 / (distance_km + 10), 1 / 200), 1.0)
