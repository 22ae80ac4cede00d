"""Which depths count as upper crust, lower crust and mantle. These decide between the names Pg, Pb and Pn."""

from __future__ import annotations

import numpy as np

from relocate.geodesy import Array

LOWER_CRUST_KM_S = 6.4
MANTLE_KM_S = 7.5


def region_tops(top_km: Array, vp_km_s: Array) -> tuple[float, float]:
    """The depths of the Conrad and the Moho: the first layers that are fast enough. Infinite where there is none."""
    conrad, moho = (np.min(top_km[vp_km_s >= speed], initial=np.inf) for speed in (LOWER_CRUST_KM_S, MANTLE_KM_S))
    return float(conrad if conrad > top_km[0] else moho), float(moho)
