"""Linear algebra that the joint methods share."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from relocate.config import Settings
from relocate.geodesy import Array
from relocate.locate.problem import BISQUARE, STUDENT

#: Degrees of freedom of the Student-t distribution of the readings, and the residual, in its scale, that is rejected.
FREEDOM, _REJECT = 4, 8.0
#: The variance of a Student-t estimate, over that of least squares with the same weights.
STUDENT_INFLATION = (FREEDOM + 3) / (FREEDOM + 1)
_MAX_ITERATIONS = 1000
#: The precision that holds a coordinate still, and the one that merely keeps the equations solvable.
RIGID, _LOOSE = 1e12, 1e-6


def student_weights(surprise: Array, weighting: int) -> Array:
    """The weights of residuals of `surprise` times their scale. They average one, so that scale can be estimated."""
    if weighting == STUDENT:
        return np.where(surprise < _REJECT, (FREEDOM + 1) / (FREEDOM + surprise**2), 0.0)
    if weighting == BISQUARE:
        return 1.1 * np.maximum(1 - (surprise / 6) ** 2, 0) ** 2
    return np.ones_like(surprise)


def block_normals(event: Array, gradient: Array, weight: Array, count: int) -> Array:
    """`Σ w g gᵀ` over each event's readings."""
    blocks = np.empty((count, 4, 4))
    for i in range(4):
        weighted = weight * gradient[:, i]
        for j in range(i + 1):
            blocks[:, i, j] = blocks[:, j, i] = np.bincount(event, weighted * gradient[:, j], count)
    return blocks


def centroid_weights(covariances: Array) -> Array:
    """Well-placed events define the centroid; a weakly linked one has next to no say."""
    spread = covariances[:, 0, 0] + covariances[:, 1, 1]
    weights = 1 / (spread + np.median(spread))
    return weights / weights.sum()


def is_still(steps: Array, covariances: Array) -> bool:
    """Whether nine events in ten moved less than a tenth of their standard error."""
    errors = np.sqrt(np.einsum("eii->e", covariances[:, :3, :3]))
    return bool(np.quantile(np.linalg.norm(steps[:, :3], axis=1) / errors, 0.9) < 0.1)


def conjugate_gradients(apply: Callable[[Array], Array], right: Array, tolerance: float) -> Array:
    """Solve a positive semi-definite system for all the columns of `right` at once, which SciPy's solver cannot."""
    solution, residual, direction = np.zeros_like(right), right.copy(), right.copy()
    size = (residual**2).sum(axis=0)
    goal = tolerance**2 * size + 1e-24
    for _ in range(_MAX_ITERATIONS):
        open_ = size > goal
        if not open_.any():
            break
        image = apply(direction)
        length = np.divide(size, (direction * image).sum(axis=0), out=np.zeros_like(size), where=open_)
        solution += length * direction
        residual -= length * image
        previous, size = size, (residual**2).sum(axis=0)
        direction = residual + np.divide(size, previous, out=np.zeros_like(size), where=open_) * direction
    return solution


class Stepper:
    """The priors of a cluster's events, and the care with which each may move.

    Damping shortens steps and changes neither the solution nor its errors. It is set for each event by itself: it
    rises when the event turns back, as at a kink in the travel times, and fades while it moves on.
    """

    def __init__(self, count: int, settings: Settings, max_depth_km: float) -> None:
        self.depth = settings.depth
        self.max_depth_km = max_depth_km
        self._share = np.ones(count)
        self._last = np.zeros((count, 3))
        self._pressing = np.zeros(count, bool)

    def held(self, *, final: bool = False) -> Array:
        """Whose depth must not change in this step. For the `final` errors, pressing on a bound is no knowledge."""
        return (self._pressing & (not final)) | (self.depth.fixed_km is not None)

    def priors(self, hypocentres: Array, *, final: bool = False) -> tuple[Array, Array]:
        """Each event's prior precisions, and their pull. Depths have a Cauchy prior about the cluster's median."""
        precision, pull = np.full(hypocentres.shape, _LOOSE), np.zeros(hypocentres.shape)
        middle = np.median(hypocentres[:, 2])
        miss = middle - hypocentres[:, 2]
        precision[:, 2] = 2 / ((self.depth.prior_width_km + 0.1 * max(middle, 0)) ** 2 + miss**2)
        pull[:, 2] = precision[:, 2] * miss
        held = self.held(final=final)
        precision[held, 2], pull[held, 2] = RIGID, 0
        return precision, pull

    def restrain(self, hypocentres: Array, steps: Array, reach_km: Array) -> Array:
        """The steps to take: damped, no longer than `reach_km`, and within the allowed depths."""
        turned = (steps[:, :3] * self._last).sum(axis=1) < -0.3 * (self._last**2).sum(axis=1)
        self._share = np.where(turned, self._share / 2, np.minimum(self._share * 1.2, 1))
        share = np.minimum(self._share, reach_km / (np.linalg.norm(steps[:, :3], axis=1) + 1e-12))
        if self.depth.fixed_km is None:
            # An event that meets a bound stops there, takes its next step along the bound, and then tries again.
            room = np.where(steps[:, 2] < 0, self.depth.min_km, self.max_depth_km) - hypocentres[:, 2]
            self._pressing = (np.abs(steps[:, 2]) * share > np.abs(room) + 1e-9) & ~self._pressing
            share = np.where(self._pressing, np.abs(room) / (np.abs(steps[:, 2]) + 1e-12), share)
        self._last = steps[:, :3] * (share > 0)[:, None]
        return steps * share[:, None]

    def confine(self, hypocentres: Array) -> Array:
        """The hypocentres with their depths held or bounded, whatever rounding did to them."""
        held = self.depth.fixed_km
        bounds = (self.depth.min_km, self.max_depth_km) if held is None else (held, held)
        hypocentres[:, 2] = np.clip(hypocentres[:, 2], *bounds)
        return hypocentres
