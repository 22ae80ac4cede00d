"""The prior of a depth: a Cauchy distribution, whose tails let the data carry an event to any depth."""

from __future__ import annotations

from typing import Any

import numpy as np

from relocate import robust
from relocate.compiled import scalar
from relocate.locate.problem import Options

#: The prior's width grows by this share of its centre's depth.
_WIDENING = 0.1


def width_km(least_km: float, centre_km: Any) -> Any:
    """For one centre or an array of them. `least_km` is the setting `depth.prior_width_km`."""
    return least_km + _WIDENING * np.maximum(centre_km, 0.0)


_width_km = scalar(width_km)
_student_cost = scalar(robust.student_cost)
_student_weight = scalar(robust.student_weight)


@scalar
def prior_width_km(options: Options, prior_km: float) -> float:
    return _width_km(options.prior_width_km, prior_km)


@scalar
def depth_cost(options: Options, prior_km: float, depth_km: float) -> float:
    """Twice the negative logarithm of the density."""
    return _student_cost(((depth_km - prior_km) / prior_width_km(options, prior_km)) ** 2, robust.CAUCHY)


@scalar
def depth_precision(options: Options, prior_km: float, depth_km: float) -> float:
    """That of the normal distribution which pulls as hard at this depth."""
    variance = prior_width_km(options, prior_km) ** 2
    return _student_weight((depth_km - prior_km) ** 2 / variance, robust.CAUCHY) / variance
