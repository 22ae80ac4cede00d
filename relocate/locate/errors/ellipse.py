"""From covariances to 90% ellipses, ellipsoids and intervals, and back."""

from __future__ import annotations

import numpy as np
import pandas as pd

from relocate.catalog.schemas import COVARIANCE
from relocate.geodesy import Array, displaced

#: The 90th percentiles of chi-square with one, two and three degrees of freedom.
CHI_SQUARE_90 = {1: 2.705543454, 2: 4.605170186, 3: 6.251388631}


def ellipse_columns(covariance: Array, prefix: str = "") -> dict[str, Array]:
    """The semi-axes of the epicentral ellipses, and the strike of the major one, clockwise from north."""
    ee, en, nn = covariance[..., 0, 0], covariance[..., 0, 1], covariance[..., 1, 1]
    mean = (ee + nn) / 2
    half = np.hypot((nn - ee) / 2, en)
    return {
        f"{prefix}smaj_km": np.sqrt(CHI_SQUARE_90[2] * (mean + half)),
        f"{prefix}smin_km": np.sqrt(CHI_SQUARE_90[2] * np.maximum(mean - half, 0)),
        f"{prefix}strike_deg": np.degrees(np.arctan2(2 * en, nn - ee) / 2) % 180,
    }


def rims_of(origins: pd.DataFrame) -> tuple[Array, Array]:
    """The latitudes and longitudes around each origin's ellipse, by origin and point. The last point is the first."""
    columns = ["latitude", "longitude", "smaj_km", "smin_km", "strike_deg"]
    latitude, longitude, major, minor, strike = origins[columns].to_numpy(float).T[..., None]
    angle = np.linspace(0, 2 * np.pi, 37) % (2 * np.pi)
    sine = np.sin(np.radians(strike))
    cosine = np.cos(np.radians(strike))
    along = major * np.cos(angle)
    across = minor * np.sin(angle)
    return displaced(latitude, longitude, along * sine + across * cosine, along * cosine - across * sine)


def interval(covariance: Array, axis: int) -> Array:
    """The half-width that holds 90% of one coordinate."""
    return np.sqrt(CHI_SQUARE_90[1] * np.maximum(covariance[..., axis, axis], 0))


def uncertainty_columns(covariance: Array) -> dict[str, Array]:
    """Every column of an origin that follows from its 4×4 covariance."""
    known = np.isfinite(covariance.sum(axis=(1, 2)))
    variances, axes = np.linalg.eigh(np.where(known[:, None, None], covariance[:, :3, :3], 0))
    lengths = np.where(known[:, None], np.sqrt(CHI_SQUARE_90[3] * np.maximum(variances, 0)), np.nan)
    east, north, down = np.where(known, axes[:, :, 2].T * np.where(axes[:, 2, 2] < 0, -1, 1), np.nan)
    return {
        **ellipse_columns(covariance),
        "depth_error_km": interval(covariance, 2),
        "time_error_s": interval(covariance, 3),
        **{name: covariance[:, i, j] for name, (i, j) in COVARIANCE.items()},
        **{f"ellipsoid_{name}_km": lengths[:, axis] for axis, name in enumerate(("minor", "middle", "major"))},
        "ellipsoid_azimuth_deg": np.degrees(np.arctan2(east, north)) % 360,
        "ellipsoid_plunge_deg": np.degrees(np.arctan2(down, np.hypot(east, north))),
    }


def covariance_of(table: pd.DataFrame) -> Array:
    """The 4×4 matrices in the `cov_` columns of a table."""
    covariance = np.empty((len(table), 4, 4))
    for name, (i, j) in COVARIANCE.items():
        covariance[:, i, j] = covariance[:, j, i] = table[name].to_numpy(float)
    return covariance
