"""Question values whose size suggests another unit than the one that they were read in."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
import pyarrow as pa

from relocate.formats.plumbing.cards import UNUSED_CODE
from relocate.formats.plumbing.source import Source

_HIGHEST_GROUND_KM = 9
_DEEPEST_EVENT_KM = 750
#: Typical values beyond these would be of no use in seconds, and are usual in milliseconds.
_LARGEST_ERROR_S = _LARGEST_DELAY_S = 8
#: No crustal phase has a larger slowness in s/km, and few phases a smaller one in s/degree.
_SLOWEST_S_KM = 0.5
_MIN_VALUES = 3


def _fractional(values: np.ndarray) -> bool:
    return bool((values % 1 != 0).any())


def _delays_in_ms(values: np.ndarray) -> bool:
    return bool(np.median(values) > _LARGEST_DELAY_S)


#: By column: a test of the sizes of its values that are not zero, and what to say.
_SIGNS: dict[str, tuple[Callable[[np.ndarray], object], str]] = {
    "elevation_m": (
        lambda values: values.max() < _HIGHEST_GROUND_KM and _fractional(values),
        "the elevations are read as metres, but all are below 9. If they are in km, name the column elevation_km",
    ),
    "depth_km": (
        lambda values: np.mean(values > _DEEPEST_EVENT_KM) > 0.1,
        "the depths are read as km, but many are over 750. If they are in metres, name the column depth_m",
    ),
    "time_error_s": (
        lambda values: _LARGEST_ERROR_S < np.percentile(values, 25) < 1000,
        "the time errors are read as seconds, but most are over 8. If they are in ms, name the column time_error_ms",
    ),
    "p_delay_s": (_delays_in_ms, "the P delays are read as seconds, but most are over 8. Are they in ms?"),
    "s_delay_s": (_delays_in_ms, "the S delays are read as seconds, but most are over 8. Are they in ms?"),
    "slowness_s_deg": (
        lambda values: values.max() < _SLOWEST_S_KM,
        "the slownesses are read as s/degree, but all are below 0.5. If in s/km, name the column slowness_s_km",
    ),
    "weight": (
        lambda values: 1 < values.max() <= UNUSED_CODE and not _fractional(values),
        "the weights are whole numbers up to 4, and 0 is read as no weight. If they are quality codes, of which 0 is "
        "the best, name the column weight_code",
    ),
}


def question(source: Source, table: pa.Table) -> None:
    """Add a warning to `source` for each column of the table that looks wrong."""
    for name in _SIGNS.keys() & set(table.column_names):
        looks_wrong, message = _SIGNS[name]
        sizes = np.abs(table[name].cast(pa.float64()).to_numpy())
        if len(sizes := sizes[sizes > 0]) >= _MIN_VALUES and looks_wrong(sizes):
            source.note(message)
