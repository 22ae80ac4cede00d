"""What the readers of gridded 3-D models share."""

from __future__ import annotations

from pathlib import Path

import numpy as np
import pandas as pd

from relocate.errors import RelocateError
from relocate.formats.models.profile import FASTEST_KM_S
from relocate.geodesy import Array

#: Along each axis. A finer grid is thinned, since rays are traced on no finer one.
MOST_NODES = (160, 160, 100)


def steps_for(shape: tuple[int, ...]) -> list[int]:
    return [-(-size // most) for size, most in zip(shape, MOST_NODES, strict=True)]


def nodes_of(
    path: Path, latitude: Array, longitude: Array, depths_km: Array, vp: Array, vs: Array | None
) -> pd.DataFrame:
    """From positions by x and y, and speeds in km/s by x, y and depth. Nodes without a value are left out."""
    columns = {
        "longitude": (longitude[:, :, None] + 180) % 360 - 180,
        "latitude": latitude[:, :, None],
        "depth_km": depths_km,
        "vp_km_s": vp,
        "vs_km_s": np.nan if vs is None else vs,
    }
    nodes = pd.DataFrame({name: np.broadcast_to(own, vp.shape).ravel() for name, own in columns.items()}, dtype=float)
    nodes = nodes.dropna(subset=["vp_km_s"] if vs is None else ["vp_km_s", "vs_km_s"])
    nodes = nodes[nodes.vs_km_s != 0]  # water
    if len(
        bad := nodes[
            (nodes.vp_km_s <= 0)
            | (nodes.vp_km_s > FASTEST_KM_S)
            | (nodes.vs_km_s >= nodes.vp_km_s)
            | (nodes.vs_km_s < 0)
        ]
    ):
        node = bad.iloc[0]
        raise RelocateError(
            f"{path}: the node at {node.latitude:.3f}, {node.longitude:.3f} and {node.depth_km:g} km has "
            f"Vp {node.vp_km_s:g} and Vs {node.vs_km_s:g} km/s, which no rock has"
        )
    return nodes.reset_index(drop=True)


def turned(x_km: Array, y_km: Array, anticlockwise_deg: float) -> tuple[Array, Array]:
    """East and north by x and y, for a y axis that is turned from north and an x axis to its right."""
    x_km, y_km = np.meshgrid(x_km, y_km, indexing="ij")
    sine = np.sin(np.radians(anticlockwise_deg))
    cosine = np.cos(np.radians(anticlockwise_deg))
    return x_km * cosine - y_km * sine, x_km * sine + y_km * cosine
