"""Look ids up in long columns."""

from __future__ import annotations

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray


def among(ids: pd.Series | pd.Index, others: pd.Series | pd.Index) -> np.ndarray:
    """`ids.isin(others)`, a hundred times as fast: pandas makes a Python object of each of the `others`."""
    wanted, known = (pa.array(pd.Series(column, dtype="str"), pa.large_string()) for column in (ids, others))
    return np.array(pc.is_in(wanted, known), bool)


def positions_in(ids: pd.Index, column: pd.Series) -> NDArray[np.int64]:
    """As `ids.get_indexer`, but looks up each id of a long column only once."""
    codes, distinct = pd.factorize(column)
    return np.append(ids.get_indexer(distinct), -1)[codes]
