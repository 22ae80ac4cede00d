"""The priors of the shared unknowns, whose sizes are estimated from the data; and those of the depths."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from relocate.config import Depth
from relocate.geodesy import Array
from relocate.locate.errors import depth_prior
from relocate.locate.errors.ellipse import CHI_SQUARE_90
from relocate.robust import CAUCHY, student_cost, student_weight

#: How many data a first guess at a variance counts as, against the evidence.
_PRIOR_DATA = 0.7
#: The degrees of freedom that stand for a normal distribution.
NORMAL = 1e9
#: The members of an ensemble believe in errors of so many of their priors' standard deviations.
BELIEF = 0.8


@dataclass(frozen=True)
class Prior:
    """Independent Student-t distributions. Arrays are by unknown.

    The square of a scale is the first `guess` at it, times a `factor` that the unknowns of one `group` share. The
    factor stays within its `bounds`.
    """

    centre: Array
    guess: Array
    group: Array
    freedom: Array
    factor: Array
    bounds: Array

    @classmethod
    def of(
        cls,
        guess: Array,
        group: Array | int = 0,
        freedom: Array | float = NORMAL,
        bounds: tuple[float, float] = (0, np.inf),
    ) -> Prior:
        count = len(guess)
        group = np.unique(np.broadcast_to(group, count), return_inverse=True)[1]
        limits = np.tile(np.array(bounds, float), (count, 1))
        return cls(np.zeros(count), guess + 1e-20, group, np.full(count, freedom), np.ones(count), limits)

    @classmethod
    def joined(cls, parts: list[Prior]) -> Prior:
        firsts = np.cumsum([0, *(part.group.max(initial=-1) + 1 for part in parts)])
        parts = [replace(part, group=part.group + first) for part, first in zip(parts, firsts, strict=False)]
        return cls(*(np.concatenate([getattr(part, name) for part in parts]) for name in cls.__dataclass_fields__))

    @property
    def variance(self) -> Array:
        return np.asarray(self.guess * self.factor)

    def cost(self, values: Array) -> float:
        return float(student_cost((values - self.centre) ** 2 / self.variance, self.freedom).sum())

    def precision(self, values: Array) -> Array:
        """That of the normal distribution which pulls on these values as hard."""
        return np.asarray(student_weight((values - self.centre) ** 2 / self.variance, self.freedom) / self.variance)

    def updated(self, values: Array, resolution: Array) -> Prior:
        """MacKay's step toward the factors that maximise the evidence: each group's squares, over the number of its
        unknowns that the data resolve. Structure that the data do not call for thus shrinks away."""
        squares = np.bincount(self.group, (values - self.centre) ** 2 * self.precision(values) * self.factor)
        factor = (squares + _PRIOR_DATA) / (np.bincount(self.group, resolution) + _PRIOR_DATA)
        return replace(self, factor=factor[self.group].clip(*self.bounds.T))


class DepthPrior(NamedTuple):
    """A Cauchy distribution for each event's depth. In an inversion, one unknown shifts all the centres, so the many
    events of a region do not add up to knowledge of its depth."""

    centre_km: Array
    width_km: Array

    @classmethod
    def of(cls, origins: pd.DataFrame, cluster: Array, depth: Depth) -> DepthPrior:
        """From single locations. The centre is the cluster's median, or a lone event's own prior.

        As far as an event's picks resolve its depth, the centre moves to that depth. Otherwise the pulls of thousands
        of events would flatten the cluster, and the velocities with it.
        """
        depths = origins.depth_km.groupby(cluster)
        priors_km = origins.depth_prior_km.fillna(origins.depth_km)
        usual_km = np.where(depths.transform("size") > 1, depths.transform("median"), priors_km)
        width_km = depth_prior.width_km(depth.prior_width_km, usual_km)
        error_km = origins.depth_error_km.fillna(np.inf).to_numpy() / np.sqrt(CHI_SQUARE_90[1])
        resolved = 1 / (1 + (2 * error_km / width_km) ** 2) ** 2
        return cls(usual_km + resolved * (origins.depth_km.to_numpy() - usual_km), width_km)

    def among(self, events: Array) -> DepthPrior:
        return DepthPrior(self.centre_km[events], self.width_km[events])

    def cost(self, depths_km: Array) -> Array:
        return np.asarray(student_cost(((depths_km - self.centre_km) / self.width_km) ** 2, CAUCHY))

    def precision(self, depths_km: Array) -> Array:
        squares = ((depths_km - self.centre_km) / self.width_km) ** 2
        return np.asarray(student_weight(squares, CAUCHY) / self.width_km**2)
