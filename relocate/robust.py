"""The heavy-tailed distributions of all the fits. Their `squares` are those of values in units of their scale.

They are plain arithmetic, so they serve arrays and compiled code alike.
"""

from __future__ import annotations

from typing import Any

import numpy as np

#: The degrees of freedom of the Student-t distribution of a reading's error. One gives Cauchy's distribution.
FREEDOM = 4.0
CAUCHY = 1.0
#: The variance of a Student-t estimate, over that of least squares with the same weights.
STUDENT_INFLATION = (FREEDOM + 3) / (FREEDOM + 1)
#: At so many of its scales, which is 5.7 standard deviations, a reading is as likely a blunder as not.
REJECT_SCALES = 8.0
#: The standard deviation of normal errors, over the median of their sizes.
MEDIAN_TO_DEVIATION = 1.4826


def student_cost(squares: Any, freedom: Any) -> Any:
    """Twice the negative logarithm of a Student-t density."""
    return (freedom + 1) * np.log1p(squares / freedom)


def student_weight(squares: Any, freedom: Any) -> Any:
    """The derivative of that by the square."""
    return (freedom + 1) / (freedom + squares)


def bisquare_weight(squares: Any, limit: Any) -> Any:
    """Tukey's, which reaches zero at a value of `limit`."""
    return np.maximum(1 - squares / limit**2, 0.0) ** 2


def deviation(values: Any) -> float:
    """A standard deviation about zero that a few blunders do not change."""
    return MEDIAN_TO_DEVIATION * float(np.median(np.abs(values)))


def weighted_medians(values: Any, weights: Any, group: Any) -> Any:
    """For each of the groups 0, 1, … The weights are positive, and equal ones give the plain median."""
    order = np.lexsort((values, group))
    group = group[order]
    share = weights[order] / np.bincount(group, weights[order])[group]
    return np.interp(np.arange(group[-1] + 1) + 0.5, np.cumsum(share) - share / 2, values[order])


def huber_correction(readings: Any) -> Any:
    """Huber's factor on the covariance of a hypocentre under Student-t noise. Robust weights follow the fit, the more
    so the fewer the readings."""
    return (1 + 0.42 * 4 / np.maximum(readings, 4)) ** 2
