"""What a finished inversion leaves: the backbone's places and errors, and what locates further events."""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from relocate.geodesy import Array
from relocate.locate.ellipse import CHI_SQUARE_90
from relocate.relative.arrivals import KINDS
from relocate.relative.calibration import Verdict
from relocate.relative.cluster import cartesian_km, offsets_between
from relocate.relative.learned import Learned, LearnedTerms
from relocate.relative.linear import step_sizes
from relocate.relative.placement import Placement
from relocate.relative.position import dispute
from relocate.relative.step import (
    DRIFTS,
    Backbone,
    State,
    centroid_covariance,
    drift_root,
    drift_shares,
    gain_of,
    solve_step,
)

#: The random draws that stand for the errors which events share.
_SAMPLES = 96


def _wander(state: State) -> Array:
    """The mean square of the region's distances from where it ended, after each change of the velocities.

    It is slight where the problem is nearly linear, and otherwise shows an error that the covariance misses.
    """
    away = np.cumsum(np.reshape(state.shifts_km[:0:-1], (-1, 3)), axis=0)
    return np.pad(away.T @ away / max(len(away), 1), (0, 1))


class Inverted(NamedTuple):
    placement: Placement
    learned: Learned
    verdict: Verdict
    warnings: list[str]


def conclude(backbone: Backbone, state: State, sites: pd.Index) -> Inverted:
    """The errors of a state, and its station terms. The events stay where they are."""
    step, terms, arrivals, count = (
        solve_step(backbone, state),
        backbone.terms,
        backbone.arrivals,
        len(state.hypocentres),
    )
    system, ties = step.system, step.verdict.constraints
    mean, centroid = centroid_covariance(system)
    # Errors of the centroid, of a uniform stretch and of the ground truth matter to all events, and are kept exactly.
    offsets = offsets_between(state.hypocentres[:1], state.hypocentres)[:, :3] * mean[0, ::4, None]
    exact = np.vstack([mean, np.kron(offsets.T, np.eye(4)[:3]), ties.matrix])
    exact = np.pad(exact, ((0, 0), (0, len(system.root) - 4 * count))).T
    errors, own = system.errors(exact, np.random.default_rng(backbone.settings.seed), _SAMPLES)
    spread, covariance = gain_of(system, ties)
    gain = np.linalg.solve(covariance, spread.T).T
    errors = np.column_stack(
        [errors - gain @ ties.matrix @ errors[: 4 * count], gain @ np.linalg.cholesky(ties.covariance)]
    )
    # The position that the readings prefer stays within the errors of a cluster that is held elsewhere.
    errors = np.column_stack([errors, step.forced / np.sqrt(CHI_SQUARE_90[1])])
    tied = np.isin(np.arange(count), backbone.ties.events[step.verdict.used])[:, None, None]
    own = np.pad(own, ((0, 0), (0, 0), (0, errors.shape[1] - own.shape[2]))) * ~tied

    # The velocities stay as they are, so any change that they still want is left to the terms.
    last = solve_step(backbone, state, frozen=True) if state.velocities else step
    moves, drift, modes = last.system.split(last.unknowns)
    coefficients = np.column_stack([last.alpha, -system.weighted(system.predict(errors))])
    station, kind = np.divmod(terms.keys, len(KINDS))
    drift = drift_root(terms) @ np.column_stack([drift, system.split(errors)[1][:DRIFTS]])
    shared = (
        system.modes @ np.column_stack([modes, system.split(errors)[2]])
        - (terms.gradient[:, :3] * drift_shares(step.explained)) @ drift
    )
    learned_terms = LearnedTerms(
        sites[station].to_numpy(str), kind, state.scatter_s, state.prior.sizes, shared, drift,
        drift_shares(step.explained),
        state.prior.scales_km, cartesian_km(state.hypocentres), system.design.offsets, system.design.event, step.noise,
        coefficients.astype(np.float32),
    )  # fmt: skip
    earth = system.split(errors)[1][DRIFTS:].astype(np.float32)
    velocities = state.velocities and replace(state.velocities, errors=earth)
    learned = Learned(learned_terms, velocities, backbone.field, terms.bias, _wander(state))
    left = (last.alpha * step.noise)[np.argsort(terms.order)] + np.einsum(
        "ij,ij->i", arrivals.rows["gradient"], moves[arrivals.event]
    )
    placement = Placement(
        state.hypocentres, system.conditional * ~tied, own, system.split(errors)[0] - own, system.conditional,
        step.bounds_km, step_sizes(moves, system.conditional), left, state.weights,
    )  # fmt: skip
    return Inverted(
        placement, learned, step.verdict, dispute(step.held_axes, mean @ step.forced[: 4 * count], centroid)
    )
