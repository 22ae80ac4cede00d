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
    known = ~np.isnan(values)
    group = group[known].astype(np.int64)
    keys = np.sort((group << 32) + _in_order_of_size(values[known].astype(np.float32).view(np.int32)))
    ordered = np.append(_in_order_of_size(keys.astype(np.int32)).view(np.float32), np.nan)
    sizes = np.bincount(group, minlength=count)
    at = np.where(sizes > 0, np.cumsum(sizes) - sizes + share * (sizes - 1), len(keys))
    lower = ordered[np.floor(at).astype(int)].astype(float)
    upper = ordered[np.ceil(at).astype(int)]
    return np.asarray(lower + at % 1 * (upper - lower))


def _in_order_of_size(bits: NDArray[np.int32]) -> NDArray[np.int32]:
    """The bits of negative numbers count backward. This reverses them, and undoes itself."""
    return np.asarray(bits ^ (bits >> 31 & np.iinfo(np.int32).max))
