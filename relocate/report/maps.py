"""Maps that keep distance and direction from their centre, so that poles and the antimeridian need no care."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from relocate import geodesy
from relocate.geodesy import Array
from relocate.locate.errors.ellipse import rims_of
from relocate.report import coastlines
from relocate.report.chart import FAINT, INK, WHITE, Chart, Series, even_step, polylines, sampled

#: Only so many ellipses are drawn, with rims of so many widths of the map in all: more would hide the events.
MOST_ELLIPSES = 400
_RIM_WIDTHS = 5
#: The coastlines are good to a few km, and would mislead on a narrower map than this.
_COAST_WIDTH_KM = 60
#: The share of the events that a map must hold along each axis.
EVENT_SHARE = 0.96
MOST_SHIFTS = 1500
_MOST_NAMED_STATIONS = 15
#: A map carries the stations within this many times its width, for a reader who zooms out.
_STATION_REACH = 5
#: A frame grows by up to this factor to take in the points just beyond its share, and then by its margin.
_REACH = 1.5
_MARGIN = 1.08


@dataclass(frozen=True)
class Map:
    centre: Array
    half_width_km: float

    @classmethod
    def around(cls, latitude: Any, longitude: Any, share: float = 1.0, at_least_km: float = 0.005) -> Map:
        """Shows at first this `share` of the points, with a margin."""
        vectors = geodesy.unit_vectors(latitude, longitude)
        vectors = vectors[np.isfinite(vectors[:, 0])]
        middle = np.median(vectors, axis=0) + 1e-6 * vectors[0]
        middle /= np.linalg.norm(middle)
        points = geodesy.project(middle, vectors)
        low = np.quantile(points, (1 - share) / 2, axis=0, method="nearest")
        high = np.quantile(points, (1 + share) / 2, axis=0, method="nearest")
        near = points[np.abs(points - (low + high) / 2).max(axis=1) <= _REACH * (high - low).max() / 2 + 1e-6]
        low, high = (near.min(axis=0), near.max(axis=0)) if len(near) else (low, high)
        return cls(
            geodesy.unproject(middle, (low + high) / 2), max(float(_MARGIN * (high - low).max() / 2), at_least_km)
        )

    @classmethod
    def of_events(cls, events: pd.DataFrame) -> Map:
        """Most of a catalog, and no narrower than its errors."""
        own = events.relative_smaj_km.fillna(events.smaj_km)
        return cls.around(events.latitude, events.longitude, EVENT_SHARE, 1.2 * own.median())

    def place(self, latitude: Any, longitude: Any) -> tuple[Array, Array]:
        offsets = geodesy.project(self.centre, geodesy.unit_vectors(latitude, longitude))
        return offsets[..., 0], offsets[..., 1]

    def points(self, label: str, table: pd.DataFrame, colour: str, **style: Any) -> Series:
        return Series(label, *self.place(table.latitude, table.longitude), colour, **style)

    def stations(self, stations: pd.DataFrame) -> Series:
        """Their names are written if the window holds only a few."""
        near = stations[self.holds(stations, _STATION_REACH)]
        shown = int(self.holds(near).sum())
        style = {"symbol": "triangle-up", "edge": INK, "size": 11 if shown <= _MOST_NAMED_STATIONS else 7}
        named = 0 < shown <= _MOST_NAMED_STATIONS
        return self.points("station" if shown else "", near, WHITE, names=list(near.station), named=named, **style)

    def ellipses(self, origins: pd.DataFrame, colour: str, label: str = "90% ellipses") -> Series:
        """Of an even sample of the origins, leaving out those wider than a fifth of the map."""
        origins = origins[(origins.smaj_km < self.half_width_km / 5) & self.holds(origins, 3)].dropna(
            subset=["smin_km", "strike_deg"]
        )
        rims_km = np.pi * (origins.smaj_km + origins.smin_km)
        step = even_step(rims_km, MOST_ELLIPSES, _RIM_WIDTHS * 2 * self.half_width_km)
        lines = polylines(np.stack(self.place(*rims_of(origins[::step])), axis=-1))
        return Series(sampled(label, step), *lines, colour + "70", "lines", size=3)

    @cached_property
    def _coast(self) -> Series:
        longitude, latitude = coastlines.load().T
        reach = min(max(4 * self.half_width_km, 500), 19_000)
        band = np.abs(latitude - geodesy.coordinates(self.centre)[0]) < reach / geodesy.KM_PER_DEGREE + 1
        band |= np.roll(band, 1)  # with the point that ends each line
        x, y = self.place(latitude[band], longitude[band])
        near = np.hypot(x, y) < reach
        # A wide map needs only some of the points, but every break between two lines.
        keep = near & (np.arange(len(x)) % int(reach // 3000 + 1) == 0) | (~near & np.roll(near, 1))
        return Series("", np.where(near, x, np.nan)[keep], y[keep], FAINT, "lines", size=4)

    def shifts(self, before: pd.DataFrame, after: pd.DataFrame, colour: str) -> Series:
        """A line from each epicentre to its new place, for an even sample of the events. Both tables have the same."""
        ends = np.stack([np.column_stack(self.place(at.latitude, at.longitude)) for at in (before, after)], axis=1)
        ends = ends[np.isfinite(ends).all(axis=(1, 2))]
        step = len(ends) // MOST_SHIFTS + 1
        return Series(sampled("shift", step), *polylines(ends[::step]), colour, "lines", size=3)

    def holds(self, table: pd.DataFrame, margin: float = 1.0) -> Array:
        """Which rows lie in the window, widened by the factor `margin`."""
        x, y = self.place(table.latitude, table.longitude)
        return np.asarray(np.maximum(np.abs(x), np.abs(y)) <= margin * self.half_width_km)

    def chart(self, title: str, series: list[Series], caption: str = "", **more: Any) -> Chart:
        half = self.half_width_km
        drawn = [self._coast] if 2 * half >= _COAST_WIDTH_KM else []
        drawn += [own for own in series if len(own.x)]
        return Chart(
            title,
            "",
            "",
            drawn,
            caption,
            true_scale=True,
            window=(-half, half, -half, half),
            centre=self.centre,
            **more,
        )
