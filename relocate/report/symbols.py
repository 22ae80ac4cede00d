"""How events are drawn in every chart of a run: sized by magnitude, coloured by depth or time, shaped by method."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from relocate.geodesy import Array
from relocate.report.chart import ACCENT, FAINT, WARMING, Scale, Series, Symbol
from relocate.report.event_table import days_of

#: The diameter of a plain symbol, in catalogs of up to so many events.
_PIXELS = {200: 7.0, 1000: 5.5, 5000: 4.0, np.inf: 2.5}
#: The smallest and the largest magnitude have these multiples of that diameter.
_SMALLEST = 0.7
_LARGEST = 2.8
_RING_PIXELS = 5
#: The scale of depth leaves out this share of the events at either end.
_TAIL = 0.02
#: Colour follows the order of the events, for on an even scale of time most aftershocks would look alike.
_TIME_SHARES = np.linspace(0, 1, 101)
_TIME_TICKS = np.linspace(0, 1, 5)
_KEY_COLOUR = "#8c8c8c"


@dataclass(frozen=True)
class Symbols:
    """Tables of events have a hypocentre, `magnitude` and `relocated`, and their rows in the event table as index."""

    pixels: float
    magnitudes: tuple[float, float]
    depth: Scale
    time: Scale
    #: The days by which `_TIME_SHARES` of the events had happened.
    days: Array

    @classmethod
    def of(cls, events: pd.DataFrame) -> Symbols:
        low, high = events.depth_km.quantile([_TAIL, 1 - _TAIL])
        times = events.time.quantile(_TIME_TICKS)
        form = next(
            (form for form in ("%Y", "%Y-%m", "%Y-%m-%d") if times.dt.strftime(form).is_unique), "%Y-%m-%d\n%H:%M"
        )
        return cls(
            next(pixels for most, pixels in _PIXELS.items() if len(events) <= most),
            (events.magnitude.min(), events.magnitude.max()),
            Scale("depth, km", float(low), float(max(high, low + 0.1))),
            Scale("time, in equal shares of the events", 0, 1, WARMING, times.dt.strftime(form).to_dict()),
            np.asarray(days_of(events.time).quantile(_TIME_SHARES)),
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
        shares = np.interp(days_of(events.time), self.days, _TIME_SHARES)
        values = np.array([events.depth_km, shares])[:: -1 if by_time else 1]
        relocated = events.relocated.to_numpy(bool)[order]
        groups: list[tuple[str, Symbol, Array]] = [("", "circle", order)]
        if method not in ("input", "single"):
            groups = [("not relocated", "diamond-open", order[~relocated]), ("", "circle", order[relocated])]
        drawn = []
        for label, symbol, rows in groups:
            x, y, *z = (np.asarray(axis)[rows] for axis in axes)
            size = self.sizes(events.magnitude.iloc[rows])
            style = {"size": size, "symbol": symbol, "values": values[:, rows], "rows": events.index[rows]}
            if len(rows):
                drawn.append(Series("", x, y, z=z[0] if z else None, **style))
            if label and labelled and len(rows) and not z:
                drawn.append(_key(label, self.pixels * 1.3, symbol))
        if labelled and not by_time and len(axes) == 2 and events.depth_km[events.latitude.notna()].isna().any():
            drawn.append(replace(_key("no depth given", self.pixels * 1.3, "circle"), colour=FAINT))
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
        return [replace(_key(f"{mark + 0:.2g}", float(self.sizes(mark)), "circle"), key="magnitude") for mark in marks]


def _key(label: str, size: float, symbol: Symbol) -> Series:
    return Series(label, [np.nan], [np.nan], _KEY_COLOUR, size=size, symbol=symbol)
