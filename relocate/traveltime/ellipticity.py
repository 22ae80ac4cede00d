"""Ellipticity corrections, tabulated with EllipticiPy for ak135.

The correction is `Σ σ_m P_2m(cos θ) cos(m ζ)` for source colatitude θ and azimuth ζ (Dziewonski & Gilbert). The table
holds each `σ_m` as a share of the travel time, which varies slowly and hardly depends on the model. Tracing its rays
takes minutes, so it ships with the package; `python -m relocate.traveltime.ellipticity` writes it again.
"""

from __future__ import annotations

from pathlib import Path

import numpy as np

from relocate.catalog.phases import INDEX, PHASES
from relocate.geodesy import KM_PER_DEGREE, Array

DEPTH_STEP_KM = 100.0
DISTANCE_STEP_KM = 5 * KM_PER_DEGREE
_SHAPE = (len(PHASES), 8, 37, 3)
_FILE = Path(__file__).with_name("ellipticity.npy")


def load_shares() -> Array:
    """The coefficients by phase, depth, distance and order `m`."""
    return np.load(_FILE)


def no_shares() -> Array:
    return np.zeros(_SHAPE, dtype=np.float32)


def _tabulate() -> Array:
    from ellipticipy.tools import ellipticity_coefficients
    from obspy.taup import TauPyModel

    from relocate.traveltime.tables import TAUP_NAMES

    taup = TauPyModel("ak135")
    shares = np.full(_SHAPE, np.nan, dtype=np.float32)
    for level in range(_SHAPE[1]):
        for column in range(_SHAPE[2]):
            degrees = np.clip(column * DISTANCE_STEP_KM / KM_PER_DEGREE, 0.5, 179.5)
            for name in set(TAUP_NAMES) - {"Pg", "Pb", "Pn", "Sg", "Sb", "Sn"}:
                arrivals = taup.get_ray_paths(max(level * DEPTH_STEP_KM, 1), degrees, TAUP_NAMES[name][:2])
                arrivals = [arrival for arrival in arrivals if arrival.purist_distance <= 180]
                if arrivals:
                    arrival = arrivals[-1 if name == "PKPab" else 0]
                    shares[INDEX[name], level, column] = np.divide(ellipticity_coefficients(arrival), arrival.time)
    columns = np.arange(_SHAPE[2])
    for phase, level, order in np.ndindex(_SHAPE[0], _SHAPE[1], 3):
        curve = shares[phase, level, :, order]
        known = np.isfinite(curve)
        curve[:] = np.interp(columns, columns[known], curve[known]) if known.any() else 0
    for source, names in (("P", "Pg Pb Pn"), ("S", "Sg Sb Sn Lg"), ("pP", "pwP")):
        shares[[INDEX[name] for name in names.split()]] = shares[INDEX[source]]
    return shares


if __name__ == "__main__":
    np.save(_FILE, _tabulate())
