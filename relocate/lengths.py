"""Lengths as they are printed, for catalogs of any size from a mine's to the globe's."""

from __future__ import annotations

import math


def decimals_for(value: float, least: int = 0) -> int:
    """So many show two digits of a value, down to millionths."""
    if not 0 < abs(value) < math.inf:
        return least
    return min(max(1 - math.floor(math.log10(abs(value))), least), 6)


def length(km: float) -> str:
    """With its unit: in metres below 100 m."""
    value, unit = (1000 * km, "m") if abs(km) < 0.1 else (km, "km")
    return f"{value:.{decimals_for(value, int(1 <= abs(km) < 100))}f} {unit}"
