"""Positions in metres east and north: in a named projection, or on a local grid."""

from __future__ import annotations

from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from relocate import geodesy
from relocate.config import Ingest
from relocate.errors import RelocateError
from relocate.geodesy import Array

#: A local grid is flat, which holds to a part in 3,000 out to this distance from its anchor.
LOCAL_REACH_M = 300_000


class Grid(NamedTuple):
    """With neither setting, the grid's origin stands at 0°N 0°E."""

    crs: str | None = None
    anchor: tuple[float, float, float, float] | None = None

    @classmethod
    def of(cls, settings: Ingest) -> Grid:
        if settings.crs and settings.anchor:
            raise RelocateError("give ingest.crs or ingest.anchor, not both")
        return cls(settings.crs, settings.anchor)

    @property
    def is_placed(self) -> bool:
        return bool(self.crs or self.anchor)

    def geographic(self, x_m: Array, y_m: Array) -> tuple[Array, Array]:
        """Latitude and longitude. NaN for a point that the grid does not reach."""
        if self.crs:
            transformer, unit_m = _projection(self.crs)
            longitude, latitude = transformer.transform(x_m / unit_m, y_m / unit_m, direction="INVERSE")
            reached = np.isfinite(latitude)
        else:
            north, east, anchor_x_m, anchor_y_m = self.anchor or (0, 0, 0, 0)
            offsets_km = (np.array([x_m - anchor_x_m, y_m - anchor_y_m]) / _metres_per_km(north)).clip(-1e4, 1e4)
            latitude, longitude = geodesy.displaced(north, east, *offsets_km)
            reached = np.hypot(x_m - anchor_x_m, y_m - anchor_y_m) <= LOCAL_REACH_M
        return np.where(reached, latitude, np.nan), np.where(reached, longitude, np.nan)

    def metres(self, latitude: Any, longitude: Any) -> tuple[Array, Array]:
        """The inverse of `geographic`."""
        if self.crs:
            transformer, unit_m = _projection(self.crs)
            x, y = transformer.transform(np.asarray(longitude, float), np.asarray(latitude, float))
            return np.where(np.isfinite(x), x * unit_m, np.nan), np.where(np.isfinite(y), y * unit_m, np.nan)
        north, east, anchor_x_m, anchor_y_m = self.anchor or (0, 0, 0, 0)
        east_km, north_km = geodesy.offset_km(north, east, latitude, longitude)
        return anchor_x_m + east_km * _metres_per_km(north), anchor_y_m + north_km * _metres_per_km(north)


def _metres_per_km(latitude: float) -> float:
    """Metres on the ground for each km on the mean sphere, as flat layers measure them."""
    return float(1000 * geodesy.local_radius_km(latitude) / geodesy.RADIUS_KM)


@lru_cache
def _projection(name: str) -> tuple[Any, float]:
    """The transformer from longitude and latitude, and the projection's unit in metres."""
    import pyproj

    try:
        crs = pyproj.CRS(name)
    except pyproj.exceptions.CRSError:
        raise RelocateError(f"ingest.crs: {name!r} is not a known projection, such as EPSG:32611") from None
    if not crs.is_projected:
        raise RelocateError(f"ingest.crs: {name!r} is in degrees. Name a projection, such as EPSG:32611")
    return pyproj.Transformer.from_crs("EPSG:4326", crs, always_xy=True), crs.axis_info[0].unit_conversion_factor
