"""The errors of the shared unknowns, as a few columns `E` with `E Eᵀ` for their covariance."""

from __future__ import annotations

import numpy as np
from scipy.linalg import lapack

from relocate.geodesy import Array
from relocate.relative.joint.solver import Known
from relocate.relative.joint.system import Step, System
from relocate.relative.linear import centroid_weights

#: So many of the directions that move the events most are kept exactly, and as many random draws stand for the rest.
_EXACT = 40
#: With learned velocities, the posterior's errors of a region's shape are too small by this factor.
UNDERSTATED = 1.85


def _posterior(system: System, root: Array, seed: int) -> Array:
    inverse_root = lapack.dtrtri(root, lower=1)[0]
    first, draws = np.random.default_rng(seed).standard_normal((2, len(root), _EXACT))
    # One round of subspace iteration finds the directions. Each event counts in units of its own error.
    moves = system.follow(inverse_root.T @ first)
    spread = np.einsum("eii->e", system.conditional[:, :3, :3])
    moves[:, 3] /= 10
    exact = np.linalg.qr(inverse_root @ system.passed_on(moves / (spread + np.median(spread))[:, None, None]))[0]
    draws /= np.sqrt(_EXACT)
    return np.asarray(inverse_root.T @ np.hstack([exact, draws - exact @ (exact.T @ draws)]))


def estimate_errors(system: System, known: Known, delays_s: Array, learned: bool, held: bool, seed: int) -> Step:
    """The first columns make up for the `delays_s`, by reading and column, that the errors of held velocities cause.

    Unless velocities are `learned` or the region is `held`, it lies at its single locations, which those move too.
    """
    shared = (UNDERSTATED if learned else 1) * _posterior(system, known.root, seed)
    errors = Step(system.follow(shared), shared)
    if delays_s.size:
        residual = np.pad(-delays_s, ((0, len(system.conditional)), (0, 0)))
        errors = system.solve(system.pull_of(residual)).beside(errors)

    # The region's position has the anchor's errors, in place of those that these columns would give it.
    shifts = Step(system.follow(known.shifts), known.shifts)
    moved_km = np.tensordot(centroid_weights(system.conditional), errors.events, 1)[: len(known.errors_km)]
    moved_km[:, : delays_s.shape[1]] *= learned or held
    errors = Step(errors.events - shifts.events @ moved_km, errors.shared - shifts.shared @ moved_km)
    errors = errors.beside(Step(shifts.events @ known.errors_km, shifts.shared @ known.errors_km))
    return _tied(errors, system, known) if len(known.verdict.constraints.miss) else errors


def _tied(errors: Step, system: System, known: Known) -> Step:
    """The errors once ground truth has moved everything. Its events' own errors become shared ones."""
    truth = known.verdict.constraints
    own = system.conditional
    count = len(own)
    tied = np.flatnonzero(truth.matrix.reshape(len(truth.miss), count, 4).any(axis=(0, 2)))
    of_tied = np.zeros((count, 4, len(tied), 4))
    of_tied[tied, :, np.arange(len(tied))] = np.linalg.cholesky(own[tied])
    events = np.concatenate([errors.events, of_tied.reshape(count, 4, -1)], axis=2)
    misses = np.hstack([-truth.matrix @ events.reshape(4 * count, -1), np.linalg.cholesky(truth.covariance)])
    events_after = known.gain.events @ misses
    shared_after = known.gain.shared @ misses
    events_after[..., : events.shape[2]] += events
    shared_after[:, : errors.shared.shape[1]] += errors.shared
    return Step(events_after, shared_after)
