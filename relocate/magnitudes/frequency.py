"""The frequency-magnitude distribution's completeness and slope."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from relocate.geodesy import Array

BIN = 0.1
#: The fullest bin lies under the completeness by about this (Woessner & Wiemer, 2005).
_ABOVE_FULLEST = 0.2
_FEWEST = 50


class Distribution(NamedTuple):
    magnitudes: Array
    counts: Array
    completeness: float
    n_complete: int
    #: By Aki's maximum likelihood, for binned magnitudes, with its 90% error. NaN from too few events.
    b_value: float
    b_error: float

    @classmethod
    def of(cls, magnitudes: Array) -> Distribution:
        steps = np.round(np.asarray(magnitudes) / BIN).astype(int)
        counts = np.bincount(steps - steps.min())
        first = steps.min() + int(np.argmax(counts)) + round(_ABOVE_FULLEST / BIN)
        above = steps[steps >= first] - first
        b_value = np.nan
        if len(above) >= _FEWEST and above.any():
            b_value = np.log10(1 + 1 / above.mean()) / BIN
        bins = BIN * (steps.min() + np.arange(len(counts)))
        return cls(bins, counts, BIN * first, len(above), b_value, 1.645 * b_value / np.sqrt(max(len(above), 1)))
