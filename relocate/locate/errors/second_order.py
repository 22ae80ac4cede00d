"""The resolution and covariance of Newton's method (Kumar & Agrawal, eqs. 91 and 93).

With Geiger's normal matrix `N = AᵀA` and the Hessian `H = N - Σ r ∇²T`, a small change `δt` of the arrival times moves
the minimum by `H⁻¹ Aᵀ δt`. Hence the resolution is `H⁻¹ N`, and the covariance `σ² H⁻¹ N H⁻¹`.

On the paper's synthetic events (Tables 5 and 7), these errors agree with Geiger's within 5%. The paper prints axes
about a fifth shorter, which equation 93 cannot give from residuals of a few milliseconds.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from relocate.compiled import Array
from relocate.locate.problem import DOWN


class Matrices(NamedTuple):
    resolution: Array
    #: For data of unit variance.
    covariance: Array


def matrices(normal: Array, curvature: Array, hold_depth: bool) -> Matrices:
    """For stacks of 4×4 matrices. A curvature of zero gives Geiger's, and so does one that leaves no minimum."""
    free = np.array([axis != DOWN or not hold_depth for axis in range(4)])
    normal, curvature = (matrix[..., free, :][..., free] for matrix in (normal, curvature))
    minimum = np.linalg.eigvalsh(normal + curvature)[..., 0] > 0
    inverse = np.linalg.inv(normal + curvature * minimum[..., None, None])
    spread = np.eye(4)[:, free]
    return Matrices(spread @ inverse @ normal @ spread.T, spread @ inverse @ normal @ inverse @ spread.T)


def to_second_order(solutions: Array, hold_depth: bool) -> Array:
    """These `event.SOLUTION`s with Newton's matrices in place of Geiger's.

    The spread along the depth's posterior stays: it already follows the misfit to every order.
    """
    normal, curvature = solutions["normal"], solutions["curvature"]
    change = matrices(normal, curvature, True).covariance - matrices(normal, 0 * curvature, True).covariance
    solutions["covariance"] += solutions["variance_factor"][:, None, None] * change
    solutions["resolution"] = matrices(normal, curvature, hold_depth).resolution @ solutions["resolution"]
    return solutions
