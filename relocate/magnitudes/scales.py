"""The IASPEI standard magnitudes (2013), for ground displacement in nm.

`gutenberg-richter-q.csv` is Gutenberg and Richter's (1956) Q, as the USGS tabulates it for amplitudes in µm.
"""

from __future__ import annotations

from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import scipy

from relocate.config import Magnitudes
from relocate.geodesy import KM_PER_DEGREE, Array

ML, MB, MS, MD = "ML", "mb", "MS", "Md"
_ML_REACH_KM = 1000.0
#: The agencies' names for each scale. Capitals count for mb, since mB is another scale, as Ms_BB is.
_NAMES = {ML: r"(?i)ML[vhc]?", MB: r"mb|MB|Mb", MS: r"(?i)Ms(_?20|z)?", MD: r"(?i)M[dc]"}
#: That of the stations' magnitudes about their event's.
USUAL_SCATTER = 0.25


class Attenuation(NamedTuple):
    """ML is `log10(A) + spreading log10(R) + absorption_per_km R + constant`, at the hypocentral distance R."""

    spreading: float = 1.11
    absorption_per_km: float = 0.00189
    constant: float = -2.09

    def at(self, distance_km: Any) -> Array:
        return np.asarray(self.spreading * np.log10(distance_km) + self.absorption_per_km * distance_km + self.constant)


def law_of(settings: Magnitudes) -> Attenuation:
    return Attenuation(*settings.ml_law or ())


def named_in(names: pd.Series, patterns: dict[str, str]) -> pd.Series:
    """For each name, the key of the pattern that it matches, or an empty text."""
    names = names.astype("str").fillna("")
    keys = np.select([names.str.fullmatch(pattern) for pattern in patterns.values()], list(patterns), "")
    return pd.Series(keys, names.index, "str")


def scale_of(names: pd.Series) -> pd.Series:
    """Our scale that each type of magnitude means, or an empty text."""
    return named_in(names, _NAMES)


@cache
def _q_table() -> Any:
    table = pd.read_csv(Path(__file__).with_name("gutenberg-richter-q.csv"), index_col=0).replace(0, np.nan)
    depths_km = [float(name.split("_")[1]) for name in table]
    return scipy.interpolate.RegularGridInterpolator((table.index, depths_km), table.to_numpy(), bounds_error=False)


def hypocentral_km(readings: pd.DataFrame) -> Array:
    return np.asarray(
        np.hypot(readings.distance_deg * KM_PER_DEGREE, readings.depth_km + readings.height_km).clip(1e-3)
    )


def station_magnitudes(
    readings: pd.DataFrame, law: Attenuation, duration: tuple[float, float, float] | None = None
) -> Array:
    """From `magnitude_type`, `value`, `period_s`, `distance_deg`, `depth_km` and the station's `height_km`."""
    kind = readings.magnitude_type.to_numpy(object)
    distance_deg = readings.distance_deg.to_numpy().clip(1e-6)
    size = np.log10(readings.value.to_numpy())
    per_period = -np.log10(readings.period_s.where(readings.period_s > 0).to_numpy())
    found = np.where(kind == ML, size + law.at(hypocentral_km(readings)), np.nan)
    found = np.where(kind == MS, size + per_period + 1.66 * np.log10(distance_deg) + 0.3, found)
    if (body := kind == MB).any():
        q = _q_table()((distance_deg[body], readings.depth_km.to_numpy()[body].clip(0, 700)))
        found[body] = (size + per_period)[body] + q - 3
    if duration:
        found = np.where(
            kind == MD, duration[0] + duration[1] * size + duration[2] * distance_deg * KM_PER_DEGREE, found
        )
    return found


def outside_limits(readings: pd.DataFrame) -> Array:
    """Why the standard does not apply to each reading, or an empty text."""
    kind = readings.magnitude_type
    distance = readings.distance_deg
    period_s = readings.period_s
    limits = {
        f"ML: beyond {_ML_REACH_KM:g} km": (kind == ML) & (hypocentral_km(readings) > _ML_REACH_KM),
        "mb: not within 20° to 100°": (kind == MB) & ~distance.between(20, 100),
        "mb: no period under 3 s": (kind == MB) & ~period_s.between(0, 3, "neither"),
        "MS: not within 20° to 160°": (kind == MS) & ~distance.between(20, 160),
        "MS: no period of 18 to 22 s": (kind == MS) & ~period_s.between(18, 22),
        "MS: deeper than 60 km": (kind == MS) & (readings.depth_km > 60),
    }
    return np.select(list(limits.values()), list(limits), "")
