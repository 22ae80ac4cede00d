"""Velocity gradients in a table of layers, and the thin homogeneous layers that stand for them in a flat model."""

from __future__ import annotations

import numpy as np
import pandas as pd

from relocate.geodesy import Array

#: The most that a speed changes within one thin layer, as a share of itself.
_STEP = 0.015


def gradients_of(layers: pd.DataFrame) -> Array:
    """By layer and wave (P, S), in km/s for each km down. Zero where the table gives none."""
    return np.asarray(layers.reindex(columns=["vp_gradient_per_s", "vs_gradient_per_s"], fill_value=0.0), float)


def thin_layers(layers: pd.DataFrame) -> pd.DataFrame:
    """`top_km`, `vp_km_s` and `vs_km_s`, with each gradient as steps that have the speed at their middle."""
    tops_km = layers.top_km.to_numpy(float)
    speeds = layers[["vp_km_s", "vs_km_s"]].to_numpy(float)
    rows = []
    for top_km, height_km, speed, gradient in zip(
        tops_km, np.append(np.diff(tops_km), 0), speeds, gradients_of(layers), strict=True
    ):
        change = np.log1p(gradient * height_km / speed)
        steepest = np.abs(change).argmax()
        count = int(np.ceil(abs(change[steepest]) / _STEP))
        # Equal ratios of speed make the steps thin where the rock is slow.
        shares = np.expm1(np.linspace(0, change[steepest], count + 1)) / np.expm1(change[steepest]) if count else (0, 1)
        edges_km = height_km * np.asarray(shares)
        middles_km = (edges_km[:-1] + edges_km[1:]) / 2
        rows.append(np.column_stack([top_km + edges_km[:-1], speed + np.outer(middles_km, gradient)]))
    return pd.DataFrame(np.concatenate(rows), columns=["top_km", "vp_km_s", "vs_km_s"])
