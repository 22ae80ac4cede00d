"""Divide a cloud in two, if two Student-t clouds describe it better than one by the Bayesian information criterion.

An event is drawn from a component's own spread plus its own error, so that errors alone make no structure.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from relocate.geodesy import Array
from relocate.robust import FREEDOM
from relocate.structure.cloud import variances_along, weights_of

#: The components are fitted to at most so many events.
_SAMPLE = 300
#: All the starts take so many steps of expectation and maximisation, and the best as many again.
_STEPS = 8
#: A component's share, centre and covariance.
_UNKNOWNS = 10


class _Mixtures(NamedTuple):
    """Arrays are by mixture and component."""

    shares: Array
    centres: Array
    axes: Array
    variances: Array

    def judge(self, points: Array, blur: Array) -> tuple[Array, Array]:
        """By mixture, component and event: the log density but for a constant, and Student's weight."""
        along = points @ self.axes - self.centres[..., None, :] @ self.axes
        variances = self.variances[..., None, :] + variances_along(blur, self.axes)
        squares = FREEDOM + (along**2 / variances) @ np.ones(3)
        density = (
            np.log(self.shares)[..., None] - (np.log(variances) @ np.ones(3) + (FREEDOM + 3) * np.log(squares)) / 2
        )
        return density, (FREEDOM + 3) / squares


def _fitted(points: Array, blur: Array, membership: Array) -> tuple[_Mixtures, Array, Array]:
    """From memberships by mixture, component and event: the mixtures, new memberships, and the log likelihoods."""
    moments = np.column_stack([points, (points[:, :, None] * points[:, None]).reshape(-1, 9), blur.reshape(-1, 9)])
    quality = weights_of(blur)
    robust = np.ones(membership.shape)
    for _ in range(_STEPS):
        weights = membership * robust * quality + 1e-12
        means = weights @ moments / weights.sum(axis=-1, keepdims=True)
        centres = means[..., :3]
        squares, errors = (own.reshape(*centres.shape, 3) for own in (means[..., 3:12], means[..., 12:]))
        variances, axes = np.linalg.eigh(squares - centres[..., None] * centres[..., None, :] - errors)
        mixtures = _Mixtures(membership.mean(axis=-1) + 1e-12, centres, axes, variances.clip(min=0))
        density, robust = mixtures.judge(points, blur)
        total = np.logaddexp.reduce(density, axis=1, keepdims=True)
        membership = np.exp(density - total)
    return mixtures, membership, total.sum(axis=(1, 2))


def _starts(along: Array) -> Array:
    """Ways to part events, given along their principal axes: across each axis; by opposite quadrants, for planes that
    cross; and the densest tenth from the rest, for a fault among scattered events."""
    apart = np.linalg.norm(along[:: len(along) // 50 + 1, None] - along, axis=2)
    reach = np.quantile(apart, max(0.1, 8 / len(along)), axis=1)
    densest = apart[np.argmin(reach)] <= reach.min()
    return np.vstack([along.T > 0, (along * np.roll(along, 1, axis=1)).T > 0, densest])


def divide(positions_km: Array, blur: Array) -> Array | None:
    """Which events belong to the first of two components, or None if one will do."""
    positions_km = positions_km - np.median(positions_km, axis=0)
    step = -(-len(positions_km) // _SAMPLE)
    points = positions_km[::step]
    errors = blur[::step]
    whole, _, likelihood = _fitted(points, errors, np.ones((1, 1, len(points))))

    first = _starts((points - whole.centres[0, 0]) @ whole.axes[0, 0])
    _, membership, likelihoods = _fitted(points, errors, np.stack([first, ~first], axis=1).astype(float))
    halves, _, best = _fitted(points, errors, membership[[np.argmax(likelihoods)]])
    if best[0] - likelihood[0] < _UNKNOWNS * np.log(len(points)) / 2:
        return None
    one, other = halves.judge(positions_km, blur)[0][0]
    return one > other if 0 < (one > other).sum() < len(one) else None
