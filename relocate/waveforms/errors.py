"""How far the errors of measured times exceed what their coefficients say, and how they grow with separation.

The paths of two events part as the events do. That changes their times, and not only their likeness. It shows in what
is left of a pair's times once the pair has the separation and clock that fit them best.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import scipy

from relocate.geodesy import Array
from relocate.locate.sums import block_normals, sum_by
from relocate.relative.differences import Differences, Prediction
from relocate.relative.linear import solvable
from relocate.robust import FREEDOM, student_cost, student_weight

_ROUNDS = 4
#: A time says nothing of its error if its pair's fit takes up more than this share of it.
_MOST_LEVERAGE = 0.8


class ErrorLaw(NamedTuple):
    """The defaults serve where pairs have too few times to tell: 2% of the slownesses of the crust."""

    factor: float = 1.0
    p_s_km: float = 0.0035
    s_s_km: float = 0.006

    def error_s(self, stated_s: Array, separation_km: Array, is_s: Array) -> Array:
        return np.asarray(np.hypot(self.factor * stated_s, np.where(is_s, self.s_s_km, self.p_s_km) * separation_km))


def fit_error_law(data: Differences, prediction: Prediction) -> ErrorLaw:
    known = data.error_s, prediction.spans_km[data.pair], data.is_s
    gradient = (prediction.gradient[data.first] + prediction.gradient[data.second]) / 2
    usual = np.log(law := ErrorLaw())
    exists = data.legs.rows["phase"] >= 0
    robust = (exists[data.first] & exists[data.second]).astype(float)
    usable = robust > 0
    for _ in range(_ROUNDS):
        error_s = law.error_s(*known)
        left_s, leverage = _left_by_pairs(data, gradient, prediction.residual, robust / error_s**2)
        squares = left_s**2 / (1 - leverage.clip(max=_MOST_LEVERAGE))
        robust = usable * student_weight(squares / error_s**2, FREEDOM)
        telling = usable & (leverage < _MOST_LEVERAGE)
        arguments = usual, squares[telling], [values[telling] for values in known]
        bounds = [(0, None), (None, None), (None, None)]
        law = ErrorLaw(*np.exp(scipy.optimize.minimize(_cost, np.log(law), arguments, bounds=bounds).x))
    return law


def _cost(logs: Array, usual: Array, squares: Array, known: list[Array]) -> float:
    variances = ErrorLaw(*np.exp(logs)).error_s(*known) ** 2
    cost = (student_cost(squares / variances, FREEDOM) + np.log(variances)).sum() + ((logs - usual) ** 2).sum()
    return float(cost / (len(squares) + 1))


def _left_by_pairs(data: Differences, gradient: Array, residual: Array, weight: Array) -> tuple[Array, Array]:
    """The residuals after each pair's own fit, and their leverages in it."""
    count = len(data.pairs)
    blocks = block_normals(data.pair, gradient, weight, count)
    inverses = np.linalg.inv(solvable(blocks))
    pulls = sum_by(data.pair, gradient * (weight * residual)[:, None], count)
    gains = np.einsum("ni,nij->nj", gradient, inverses[data.pair])
    return residual - (gains * pulls[data.pair]).sum(axis=1), weight * (gains * gradient).sum(axis=1)
