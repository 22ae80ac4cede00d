"""The errors of the velocities that an inversion leaves as they are, although its rays could tell of them.

Station terms make up for wrong velocities at one place only. Across a region, those stretch and shear the events, and
no residual shows it. So the velocities are taken to be as wrong as the prior from which they would have been learned.
"""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np

from relocate.config import Settings
from relocate.earth.basis import Basis
from relocate.earth.extent import starting_field, volume_basis
from relocate.earth.field import Field
from relocate.earth.forward import Forward, Medium
from relocate.geodesy import Array

_DRAWS = 24


@dataclass(frozen=True)
class Unlearned:
    basis: Basis | None = None
    #: By unknown of the basis and column: draws from its prior. They are the first columns of an Earth's errors.
    errors: Array = field(default_factory=lambda: np.zeros((0, 0)))

    @classmethod
    def of(cls, forward: Forward, hypocentres: Array, learned: Basis | None, settings: Settings) -> Unlearned:
        """For rows that were last evaluated at these hypocentres, in an Earth of which so much is `learned`."""
        if learned and learned.is_3d:
            return cls()
        event = np.repeat(np.arange(len(hypocentres)), np.diff(forward.offsets))
        start = starting_field(forward.rows, event, forward.problem.model, hypocentres)
        if start is None:
            return cls()
        noise = forward.rows["reading_error"] ** 2
        basis = volume_basis(start, _traced(forward, start, hypocentres), hypocentres, noise)
        sizes = settings.errors.model_scale * np.sqrt(basis.first_variance[basis.group] / _DRAWS)
        if learned:
            sizes *= basis.lateral
        draws = np.random.default_rng(settings.seed).standard_normal((len(sizes), _DRAWS))
        return cls(basis, (sizes[:, None] * draws).astype(np.float32))

    def delays_s(self, forward: Forward, hypocentres: Array) -> Array:
        """By row and column."""
        if self.basis is None:
            return np.zeros((len(forward.rows), 0))
        return np.asarray(_traced(forward, self.basis.start, hypocentres).by_nodes(self.basis) @ self.errors)


def _traced(like: Forward, smoothed: Field, hypocentres: Array) -> Forward:
    """A copy of the rows, with their rays through that field. Those need not be exact."""
    rows = like.rows.copy()
    forward = Forward(like.problem, rows, like.offsets, smoothed.box, rows["model_error"], keep_rays=True)
    forward.evaluate(hypocentres, Medium(smoothed))
    return forward
