"""The height of the ground and of the sea floor."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from relocate.geodesy import Array


@dataclass(frozen=True)
class Topography:
    #: From rows of x and y to metres above sea level, NaN outside.
    interpolate: Callable[[Array], Array]
    #: From longitude and latitude to x and y.
    project: Callable[[Array, Array], tuple[Array, Array]]

    def elevation_m(self, latitude: Any, longitude: Any) -> Array:
        latitude, longitude = np.broadcast_arrays(np.asarray(latitude, float), np.asarray(longitude, float))
        points = np.stack(self.project(longitude, latitude), axis=-1)
        known = np.isfinite(points).all(axis=-1)
        found = np.full(latitude.shape, np.nan)
        found[known] = self.interpolate(points[known])
        return found
