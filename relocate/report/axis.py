"""An axis of a figure: where its values lie on the sheet, and which of them are named."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from relocate.geodesy import Array

_ROUND_STEPS = np.array([1, 2, 2.5, 5, 10])
_MARGIN = 0.05
_LEAST_SPAN = 1e-7


def round_values(low: float, high: float, most: int) -> Array:
    """The multiples of a round step from `low` to `high`, which lie at most so many steps apart."""
    least_step = (high - low) / most
    steps = _ROUND_STEPS * 10.0 ** np.floor(np.log10(least_step))
    step = steps[np.searchsorted(steps, least_step * (1 - 1e-9))]
    return np.asarray(step * np.arange(np.ceil(low / step - 1e-9), np.floor(high / step + 1e-9) + 1) + 0.0)


def names_of(values: Array) -> list[str]:
    """All with as many decimals as one of them needs."""
    decimals = max((len(f"{value:.8f}".rstrip("0").partition(".")[2]) for value in values), default=0)
    return [f"{value:.{decimals}f}".replace("-", "−") for value in values]


class Axis(NamedTuple):
    """From the value `low` at the place `start` to `high` at `end`. If `log`, those two values are logarithms."""

    low: float
    high: float
    start: float
    end: float
    log: bool = False

    @classmethod
    def between(cls, low: float, high: float, start: float, end: float, log: bool = False) -> Axis:
        """Ends that coincide, or are unknown, are set one apart."""
        if not high - low > _LEAST_SPAN:
            low, high = np.nan_to_num(low) + np.array([-0.5, 0.5])
        return cls(low, high, start, end, log)

    @classmethod
    def around(cls, values: Array, start: float, end: float, log: bool = False) -> Axis:
        """One that shows all the values."""
        values = np.log10(values[values > 0]) if log else values
        values = values[np.isfinite(values)]
        low, high = (values.min(), values.max()) if len(values) else (0, 0)
        margin = _MARGIN * (high - low)
        return cls.between(low - margin, high + margin, start, end, log)

    def place(self, values: Any) -> Array:
        values = np.asarray(values, float)
        if self.log:
            values = np.log10(np.where(values > 0, values, np.nan))
        return np.asarray(self.start + (values - self.low) / (self.high - self.low) * (self.end - self.start))

    def ticks(self, most: int) -> dict[float, str]:
        """Round values, with their names."""
        if not self.log:
            values = round_values(self.low, self.high, most)
            return dict(zip(values, names_of(values), strict=True))
        values = 10 ** np.arange(np.ceil(self.low), self.high)
        if len(values) < 2:
            values = round_values(10**self.low, 10**self.high, most)
        return {value: f"{value:g}" for value in values}
