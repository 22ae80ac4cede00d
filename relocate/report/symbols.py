"""How events are drawn in every chart of a run: sized by magnitude, coloured by depth or time, shaped by method."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from relocate.geodesy import Array
from relocate.report.catalog_charts import NAMES
from relocate.report.chart import ACCENT, WARMING, Scale, Series
from relocate.report.event_table import days_of

#: The diameter of a plain symbol, in catalogs of up to so many events.
_PIXELS = {200: 7.0, 1000: 5.5, 5000: 4.0, np.inf: 2.5}
#: The smallest and the largest magnitude have these multiples of that diameter.
_SMALLEST, _LARGEST = 0.7, 2.8
_RING_PIXELS = 5
#: The scales of depth and of time leave out these shares of the events at either end.
_TAIL, _TIME_TAIL = 0.02, 0.05
_KEY_COLOUR = "#8c8c8c"


@dataclass(frozen=True)
class Symbols:
    """Tables of events have a hypocentre, `magnitude` and `relocated`, and their rows in the event table as index."""

    pixels: float
    magnitudes: tuple[float, float]
    depth: Scale
    time: Scale
    first_day: float

    @classmethod
    def of(cls, events: pd.DataFrame) -> Symbols:
        low, high = events.depth_km.quantile([_TAIL, 1 - _TAIL])
        first, last = events.time.quantile([_TIME_TAIL, 1 - _TIME_TAIL])
        span = max(last - first, pd.Timedelta(minutes=1)) / pd.Timedelta(days=1)
        form = "%Y" if span > 3650 else "%Y-%m" if span > 180 else "%Y-%m-%d" if span > 4 else "%m-%d %H:%M"
        ticks = {float(day): f"{first + pd.Timedelta(days=day):{form}}" for day in np.linspace(0, span, 4)}
        return cls(
            next(pixels for most, pixels in _PIXELS.items() if len(events) <= most),
            (events.magnitude.min(), events.magnitude.max()),
            Scale("depth, km", float(low), float(max(high, low + 0.1))),
            Scale("time", 0, float(span), WARMING, ticks),
            days_of(first),
        )

    def sizes(self, magnitudes: Any) -> Any:
        """An event without a magnitude is drawn as the smallest."""
        low, high = self.magnitudes
        if not high > low:
            return self.pixels
        share = np.nan_to_num((np.asarray(magnitudes, float) - low) / (high - low)).clip(0, 1)
        return self.pixels * _SMALLEST * (_LARGEST / _SMALLEST) ** share

    def scales(self, by_time: bool = False) -> list[Scale]:
        return [self.time, self.depth] if by_time else [self.depth, self.time]

    def series(
        self, events: pd.DataFrame, method: str, *axes: Any, by_time: bool = False, labelled: bool = True
    ) -> list[Series]:
        """`axes` are x, y and perhaps z. Large events are drawn first, so that they hide no small ones."""
        order = np.argsort(-events.magnitude.fillna(-np.inf).to_numpy(), kind="stable")
        values = np.array([events.depth_km, days_of(events.time) - self.first_day])[:: -1 if by_time else 1]
        relocated = events.relocated.to_numpy(bool)[order]
        groups = [(NAMES[method], "circle", order)]
        if method not in ("input", "single"):
            groups = [("not relocated", "diamond", order[~relocated]), (NAMES[method], "circle", order[relocated])]
        drawn = []
        for label, symbol, rows in groups:
            x, y, *z = (np.asarray(axis)[rows] for axis in axes)
            size = self.sizes(events.magnitude.iloc[rows])
            style = {"size": size, "symbol": symbol, "values": values[:, rows], "rows": events.index[rows]}
            drawn += [Series("", x, y, z=z[0] if z else None, **style)] * bool(len(rows))
            if labelled and len(rows) and not z:
                drawn.append(_key(label, self.pixels * 1.3, symbol))
        return drawn

    def rings(self, events: pd.DataFrame, x: Array, y: Array) -> Series:
        """Around the flagged events."""
        flagged = events["flags"].notna().to_numpy()
        size = self.sizes(events.magnitude[flagged]) + _RING_PIXELS
        return Series("flagged", x[flagged], y[flagged], ACCENT, size=size, symbol="circle-open")

    def key(self) -> list[Series]:
        """Entries for the legend, at up to three whole magnitudes."""
        low, high = self.magnitudes
        if not high > low:
            return []
        marks = np.unique(np.linspace(np.ceil(low), np.floor(high), 3).round()) if high - low >= 2 else (low, high)
        return [_key(f"M {mark + 0:.2g}", float(self.sizes(mark)), "circle") for mark in marks]


def _key(label: str, size: float, symbol: str) -> Series:
    return Series(label, [np.nan], [np.nan], _KEY_COLOUR, size=size, symbol=symbol)
