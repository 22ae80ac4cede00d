"""Stacks of small symmetric matrices, which may be singular."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray


def square_root(covariance: NDArray[Any]) -> NDArray[Any]:
    """Columns `E` with `E Eᵀ` for each covariance."""
    variances, axes = np.linalg.eigh(covariance)
    return np.asarray(axes * np.sqrt(variances.clip(min=0))[..., None, :])
