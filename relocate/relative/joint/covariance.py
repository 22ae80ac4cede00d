"""The errors of the shared unknowns, as a few columns `E` with `E Eᵀ` for their covariance.

The posterior of one inversion takes its rays, its start and its priors for right. The members of the ensemble differ in
just those, so their departures from their mean are further columns.
"""

from __future__ import annotations

import numpy as np

from relocate.geodesy import Array
from relocate.relative.joint.solver import Known
from relocate.relative.joint.system import Step, System
from relocate.relative.linear import centroid_weights

#: So many of the directions that move the events most are kept exactly, and as many random draws stand for the rest.
_EXACT = 40
#: The members' narrow prior hides the structure that is left. The posterior's errors are too small by this factor.
UNDERSTATED = 2.0


def _posterior(system: System, seed: int) -> Array:
    inverse_root = system.inverse_root
    first, draws = np.random.default_rng(seed).standard_normal((2, len(inverse_root), _EXACT))
    # One round of subspace iteration finds the directions. Each event counts in units of its own error.
    moves = system.follow(inverse_root.T @ first)
    spread = np.einsum("eii->e", system.conditional[:, :3, :3])
    moves[:, 3] /= 10
    exact = np.linalg.qr(inverse_root @ system.passed_on(moves / (spread + np.median(spread))[:, None, None]))[0]
    draws /= np.sqrt(_EXACT)
    return np.asarray(inverse_root.T @ np.hstack([exact, draws - exact @ (exact.T @ draws)]))


def estimate_errors(
    system: System, known: Known, departures: Array, delays_s: Array, at_singles: bool, seed: int
) -> Step:
    """`departures` has a row for each of the first shared unknowns. The others make up for them as best they can.

    So do all for the `delays_s`, by reading and column, that the errors of held velocities cause. These columns come
    first. If the region lies `at_singles`, which were located in the same velocities, they also move it as a whole.
    """
    given = np.flatnonzero(departures.any(axis=1))
    unit = system.inverse_root[:, given]
    departures = system.inverse_root.T @ (unit @ np.linalg.solve(unit.T @ unit, departures[given]))
    shared = np.hstack([departures, (UNDERSTATED if len(given) else 1) * _posterior(system, seed)])
    errors = Step(system.follow(shared), shared)
    if delays_s.size:
        residual = np.pad(-delays_s, ((0, len(system.conditional)), (0, 0)))
        errors = system.solve(system.pull_of(residual)).beside(errors)

    # The region's position has the anchor's errors, in place of those that these columns would give it.
    shifts = Step(system.follow(known.shifts), known.shifts)
    moved_km = np.tensordot(centroid_weights(system.conditional), errors.events, 1)[: len(known.errors_km)]
    moved_km[:, : delays_s.shape[1]] *= not at_singles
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
