"""Linear algebra that the joint methods share."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from relocate.geodesy import Array

_MAX_ITERATIONS = 1000
_STRAIGHT_SHARE = 0.3
_LEAST_REACH_KM = 1.0
#: An event has turned back if its step undoes this share of the last. Its steps then shrink, and otherwise regrow.
_TURNED = 0.3
_SHRINK = 0.5
_REGROW = 1.2
#: The precision that holds a coordinate still, and the one that merely keeps the equations solvable.
RIGID = 1e12
LOOSE = 1e-6
#: A difference of so many standard errors is no accident.
SIGNIFICANT = 3.0


def solvable(blocks: Array) -> Array:
    """4×4 normal matrices, of which some may be singular, with a trifle added to their diagonals."""
    trifle = LOOSE * (np.einsum("pii->p", blocks[:, :3, :3]) + 1)
    return np.asarray(blocks + trifle[:, None, None] * np.eye(4))


def centroid_weights(covariances: Array) -> Array:
    """Well-placed events define the centroid; a weakly linked one has next to no say."""
    spread = covariances[:, 0, 0] + covariances[:, 1, 1]
    weights = 1 / (spread + np.median(spread))
    return weights / weights.sum()


def step_sizes(steps: Array, covariances: Array) -> Array:
    """The length of each event's step, in its standard errors."""
    return np.linalg.norm(steps[:, :3], axis=1) / np.sqrt(np.einsum("eii->e", covariances[:, :3, :3]))


def reach_km(station_km: Array) -> Array:
    """How far an event may move in one step: travel times are straight only over a share of the stations' distance."""
    return _STRAIGHT_SHARE * station_km + _LEAST_REACH_KM


def conjugate_gradients(apply: Callable[[Array], Array], right: Array, tolerance: float) -> Array:
    """Solve a positive semi-definite system for all the columns of `right` at once, which SciPy's solver cannot."""
    solution = np.zeros_like(right)
    residual = right.copy()
    direction = right.copy()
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
        previous = size
        size = (residual**2).sum(axis=0)
        direction = residual + np.divide(size, previous, out=np.zeros_like(size), where=open_) * direction
    return solution


class Damping(NamedTuple):
    """The share of its step that each event takes, and its last step.

    Damping changes neither the solution nor its errors. It is set for each event by itself: it rises when the event
    turns back, as at a kink in the travel times, and fades while it moves on.
    """

    share: Array
    last: Array

    def restrain(self, steps: Array, reach: Array) -> tuple[Damping, Array]:
        """The damping from now on, and the steps to take, which are no longer than `reach`."""
        turned = (steps[:, :3] * self.last).sum(axis=1) < -_TURNED * (self.last**2).sum(axis=1)
        share = np.minimum(self.share * np.where(turned, _SHRINK, _REGROW), 1)
        taken = np.minimum(share, reach / (np.linalg.norm(steps[:, :3], axis=1) + 1e-12))
        return Damping(share, steps[:, :3]), steps * taken[:, None]
