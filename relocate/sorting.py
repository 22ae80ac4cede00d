"""Sort the long columns of picks by several keys."""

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
