"""The errors of the shared unknowns, as a few columns `E` with `E Eᵀ` for their covariance.

The posterior is only as good as the priors' independence and the rays' linearity. So a jackknife over the stations is
added to it: how far everything moves when each station in turn has no say in the region's position and shape.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from relocate.geodesy import Array
from relocate.locate.errors.ellipse import CHI_SQUARE_90
from relocate.locate.problem import ORIGIN
from relocate.relative.joint.solver import Linearised
from relocate.relative.joint.system import System

#: So many of the directions that move the events most are kept exactly, and so many random draws stand for the rest.
_EXACT = 40
_DRAWS = 40
#: A station that is left out has its terms' prior variance multiplied by this.
_RELEASED = 100.0


class Errors(NamedTuple):
    #: The columns: for the events, the shared unknowns and the mislocation. The events' include the mislocation.
    events: Array
    shared: Array
    shift: Array
    #: Each event's covariance apart from those.
    own: Array


def _jackknife(system: System, values: Array, columns_by_station: list[Array]) -> Array:
    """Each station's change of the unknowns when its terms are set free, in units of the posterior (times `Lᵀ`).

    Removing the prior `V⁻¹` of some unknowns `j` changes all by `Σ[:, j] (V - Σ[j, j])⁻¹ m[j]`.
    """
    changes = np.zeros((len(values), len(columns_by_station)))
    for number, columns in enumerate(columns_by_station):
        unit = system.inverse_root[:, columns]
        left = np.diag(1 / system.prior[columns] / (1 - 1 / _RELEASED)) - unit.T @ unit
        changes[:, number] = unit @ np.linalg.solve(left, values[columns])
    return changes


def estimate_errors(linear: Linearised, values: Array, columns_by_station: list[Array], seed: int) -> Errors:
    """The last column is what the bulletin has moved, so the position that the picks prefer stays within the errors."""
    system = linear.system
    mislocation = linear.mislocation.root
    inverse_root = system.inverse_root
    draws = np.random.default_rng(seed).standard_normal((len(values), _EXACT + _DRAWS))
    # One round of subspace iteration finds the directions. Each event counts in units of its own error.
    moves = system.follow(inverse_root.T @ draws[:, :_EXACT])
    spread = np.einsum("eii->e", system.conditional[:, :3, :3])
    moves[:, 3] /= 10
    exact = np.linalg.qr(inverse_root @ system.passed_on(moves / (spread + np.median(spread))[:, None, None]))[0]

    changes = exact.T @ _jackknife(system, values, columns_by_station)
    sizes, directions = np.linalg.eigh(changes @ changes.T)
    draws = draws[:, _EXACT:] / np.sqrt(_DRAWS)
    shared = inverse_root.T @ np.hstack([exact @ (directions * np.sqrt(1 + sizes)), draws - exact @ (exact.T @ draws)])
    shift = np.pad(mislocation, ((0, 0), (shared.shape[1], 0)))
    shared = _widened(shared, mislocation.shape[1])
    errors = Errors(system.follow(shared) + shift, shared, shift, system.conditional)
    if len(linear.verdict.constraints.miss):
        errors = _tied(errors, linear)
    owed = (linear.owed.events + linear.owed_shift, linear.owed.shared, linear.owed_shift)
    columns = (
        np.concatenate([part, last[..., None] / np.sqrt(CHI_SQUARE_90[1])], axis=-1)
        for part, last in zip(errors[:3], owed, strict=True)
    )
    return errors._replace(**dict(zip(Errors._fields, columns, strict=False)))


def at_least(errors: Errors, bias: Array, scale: float, axes: Array) -> Errors:
    """With more columns, so that along these axes the median event is known no better than a single location
    with this `bias`, whose standard errors are multiplied by `scale`.

    The posterior can seem to know an anchored region's position far better than the single locations that anchor it,
    above all in depth. But it has that from the model's curvature, which was not trusted to move the region.
    """
    axes = np.append(axes, ORIGIN)
    root = np.linalg.cholesky(bias[np.ix_(axes, axes)])
    known = np.linalg.solve(root, np.median(errors.events[:, axes, :-1], axis=0))
    variances, directions = np.linalg.eigh(known @ known.T)
    missing = np.zeros((4, len(axes)))
    missing[axes] = root @ directions * np.sqrt((scale**2 - variances).clip(min=0))

    def before_last(columns: Array, more: Array | float) -> Array:
        more = np.broadcast_to(more, (*columns.shape[:-1], len(axes)))
        return np.concatenate([columns[..., :-1], more, columns[..., -1:]], axis=-1)

    return Errors(
        events=before_last(errors.events, missing),
        shared=before_last(errors.shared, 0.0),
        shift=before_last(errors.shift, missing),
        own=errors.own,
    )


def _widened(columns: Array, more: int) -> Array:
    return np.concatenate([columns, np.zeros((*columns.shape[:-1], more))], axis=-1)


def _tied(errors: Errors, linear: Linearised) -> Errors:
    """The errors once ground truth has moved everything. Its events' own errors become shared ones."""
    truth = linear.verdict.constraints
    count = len(errors.own)
    own = errors.own.copy()
    tied = np.flatnonzero(truth.matrix.reshape(len(truth.miss), count, 4).any(axis=(0, 2)))
    of_tied = np.zeros((count, 4, len(tied), 4))
    of_tied[tied, :, np.arange(len(tied))] = np.linalg.cholesky(own[tied])
    own[tied] = 0
    events = np.concatenate([errors.events, of_tied.reshape(count, 4, -1)], axis=2)

    spread, covariance = linear.system.response(truth.matrix)
    seen = linear.mislocation.seen_by(truth.matrix)
    misses = np.hstack([-truth.matrix @ events.reshape(4 * count, -1), np.linalg.cholesky(truth.covariance)])
    forces = np.linalg.solve(covariance + seen @ seen.T + truth.covariance, misses)
    shift = linear.mislocation.root @ seen.T @ forces
    more = 4 * len(tied) + len(truth.miss)
    return Errors(
        events=_widened(events, len(truth.miss)) + spread.events @ forces + shift,
        shared=_widened(errors.shared, more) + spread.shared @ forces,
        shift=_widened(errors.shift, more) + shift,
        own=own,
    )
