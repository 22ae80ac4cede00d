"""Sort the long columns of picks by several keys, or within groups."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray


def lexsort(keys: Sequence[NDArray[Any]]) -> NDArray[np.int64]:
    """The order of `numpy.lexsort`. That sorts everything by each key, and Arrow only the ties, in half the time."""
    names = [str(number) for number in range(len(keys))]
    batch = pa.record_batch(list(keys), names)
    return np.array(pc.sort_indices(batch, [(name, "ascending") for name in reversed(names)]), np.int64)


def quantiles_by(group: NDArray[Any], values: NDArray[Any], count: int, share: float = 0.5) -> NDArray[np.float64]:
    """For each of the groups 0 to `count`, in single precision. NaN values do not count, and an empty group gets NaN.

    A group's number and a value fit into one integer, and NumPy sorts those five times as fast as pairs.
    """
    if (unknown := np.isnan(values)).any():
        group = group[~unknown]
        values = values[~unknown]
    keys = group.astype(np.int64) << 32
    keys += _in_order_of_size(values.astype(np.float32).view(np.int32))
    keys.sort()
    sizes = np.bincount(group, minlength=count)
    at = (np.cumsum(sizes) - sizes + share * (sizes - 1))[sizes > 0]
    around = keys[np.array([np.floor(at), np.ceil(at)], int)]
    lower, upper = _in_order_of_size(around.astype(np.int32)).view(np.float32).astype(float)
    quantiles = np.full(len(sizes), np.nan)
    quantiles[sizes > 0] = lower + at % 1 * (upper - lower)
    return quantiles


def ranges(starts: NDArray[Any] | int, counts: NDArray[Any]) -> NDArray[np.int64]:
    """So many numbers from each start on, one run after the other."""
    return np.asarray(np.repeat(starts - np.cumsum(counts) + counts, counts) + np.arange(counts.sum()))


def _in_order_of_size(bits: NDArray[np.int32]) -> NDArray[np.int32]:
    """The bits of negative numbers count backward. This reverses them, and undoes itself."""
    return np.asarray(bits ^ (bits >> 31 & np.iinfo(np.int32).max))
