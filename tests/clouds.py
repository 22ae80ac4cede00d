"""Synthetic hypocentres with errors of known size."""

import numpy as np
import pandas as pd

from relocate import geodesy
from relocate.locate.errors.joint import JointErrors
from relocate.structure.cloud import Cloud


def on_plane(random, count, strike_deg, dip_deg, length_km=6.0, width_km=4.0, centre=(0, 0, 8), thickness_km=0.0):
    """Aki and Richards's convention, from turning a plane that strikes north and dips east."""
    along, down = (random.uniform(-0.5, 0.5, (count, 2)) * [length_km, width_km]).T
    across = random.normal(0, thickness_km, count)
    dip, strike = np.radians([dip_deg, strike_deg])
    right = down * np.cos(dip) + across * np.sin(dip)
    level = (right + 1j * along) * np.exp(-1j * strike)
    return np.column_stack([level.real, level.imag, down * np.sin(dip) - across * np.cos(dip)]) + centre


def observed(random, true_km, errors_km=(0.05, 0.05, 0.1), strain=0.0, stated=1.0, place=(36, -120), clusters="c"):
    """Events differ in quality, and share a random linear distortion whose nine terms have the size `strain`."""
    count = len(true_km)
    sizes = np.append(errors_km, 0.01) * random.lognormal(0, 0.3, (count, 1))
    shared = np.zeros((count, 4, 9))
    shared[:, :3] = strain * np.einsum("ij,ek->eijk", np.eye(3), true_km - true_km.mean(axis=0)).reshape(count, 3, 9)
    seen = true_km + (sizes * random.standard_normal((count, 4)) + shared @ random.standard_normal(9))[:, :3]
    latitude, longitude = geodesy.displaced(*place, seen[:, 0], seen[:, 1])
    origins = pd.DataFrame({"latitude": latitude, "longitude": longitude, "depth_km": seen[:, 2]})
    own = (stated * sizes[:, None]) ** 2 * np.eye(4)
    return Cloud.of(origins.assign(cluster_id=clusters), JointErrors(origins.index.astype(str), own, shared))
