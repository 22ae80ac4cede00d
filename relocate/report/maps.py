"""Maps that keep distance and direction from their centre, so that poles and the antimeridian need no care."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from relocate import geodesy
from relocate.geodesy import Array
from relocate.report import coastlines
from relocate.report.chart import FAINT, Chart, Series, polylines

#: Only so many ellipses are drawn: more would hide each other, and slow the page.
MOST_ELLIPSES = 400


@dataclass(frozen=True)
class Map:
    centre: Array
    half_width_km: float

    @classmethod
    def around(cls, latitude: Any, longitude: Any, share: float = 1.0, at_least_km: float = 0.5) -> Map:
        """Shows at first this `share` of the points, with a margin."""
        vectors = geodesy.unit_vectors(latitude, longitude)
        vectors = vectors[np.isfinite(vectors[:, 0])]
        middle = np.median(vectors, axis=0) + 1e-6 * vectors[0]
        middle /= np.linalg.norm(middle)
        low, high = np.quantile(geodesy.project(middle, vectors), [(1 - share) / 2, (1 + share) / 2], axis=0)
        return cls(geodesy.unproject(middle, (low + high) / 2), max(float(0.6 * (high - low).max()), at_least_km))

    def place(self, latitude: Any, longitude: Any) -> tuple[Array, Array]:
        offsets = geodesy.project(self.centre, geodesy.unit_vectors(latitude, longitude))
        return offsets[..., 0], offsets[..., 1]

    def points(self, label: str, table: pd.DataFrame, colour: str, **style: Any) -> Series:
        return Series(label, *self.place(table.latitude, table.longitude), colour, **style)

    def ellipses(self, origins: pd.DataFrame, colour: str) -> Series:
        """Of an even sample of the origins, leaving out those wider than the map."""
        origins = origins[origins.smaj_km < self.half_width_km].dropna(subset=["smin_km", "strike_deg"])
        origins = origins[:: len(origins) // MOST_ELLIPSES + 1]
        latitude, longitude, major, minor, strike = (
            origins[["latitude", "longitude", "smaj_km", "smin_km", "strike_deg"]].to_numpy().T[..., None]
        )
        angle, sine, cosine = np.linspace(0, 2 * np.pi, 25), np.sin(np.radians(strike)), np.cos(np.radians(strike))
        along, across = major * np.cos(angle), minor * np.sin(angle)
        rims = geodesy.displaced(latitude, longitude, along * sine + across * cosine, along * cosine - across * sine)
        return Series("90% ellipses", *polylines(np.stack(self.place(*rims), axis=-1)), colour + "40", "lines", size=3)

    def _coast(self) -> Series:
        longitude, latitude = coastlines.load().T
        x, y = self.place(latitude, longitude)
        reach = min(max(4 * self.half_width_km, 500), 19_000)
        near = np.hypot(x, y) < reach
        # A wide map needs only some of the points, but every break between two lines.
        keep = near & (np.arange(len(x)) % int(reach // 3000 + 1) == 0) | (~near & np.roll(near, 1))
        return Series("", np.where(near, x, np.nan)[keep], y[keep], FAINT, "lines", size=4)

    def chart(self, title: str, series: list[Series], caption: str = "", **more: Any) -> Chart:
        latitude, longitude = map(float, geodesy.coordinates(self.centre))
        east = f"km east of {abs(longitude):.3f}°{'W' if longitude < 0 else 'E'}"
        north = f"km north of {abs(latitude):.3f}°{'S' if latitude < 0 else 'N'}"
        half = self.half_width_km
        return Chart(
            title,
            east,
            north,
            [self._coast(), *series],
            caption,
            true_scale=True,
            window=(-half, half, -half, half),
            **more,
        )
