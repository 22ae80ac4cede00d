"""The errors of one event's readings are alike where their rays leave it alike, as P and S to one station do.

An event makes up for much of such errors by moving, so its residuals understate them. The readings' correlation is
taken to be `(1 - ρ) I + ρ K`, where `K` falls from one with the angle between two rays. The residuals give `ρ`.
"""

from __future__ import annotations

import itertools

import numpy as np

from relocate.geodesy import Array, normalised
from relocate.locate.errors.sizes import GROUP, GROUP_CORRELATION, UPPER_S
from relocate.locate.sums import block_normals
from relocate.relative.joint.events import Events, Fit, Surroundings
from relocate.robust import huber_correction

#: With this, `K` is a half for rays that are some 30° apart.
_SHARPNESS = 10.0


def _patterns(rows: Array, gradient: Array) -> Array:
    """By row: its ray's nearness to 26 directions, by wave. The products of these unit vectors are `K`."""
    directions = np.array([steps for steps in itertools.product((-1, 0, 1), repeat=3) if any(steps)])
    nearness = normalised(np.exp(_SHARPNESS * normalised(gradient[:, :3]) @ normalised(directions).T))
    waves = np.linalg.cholesky(GROUP_CORRELATION[::UPPER_S, ::UPPER_S])[GROUP[rows["phase"]] // UPPER_S]
    return (waves[:, :, None] * nearness[:, None]).reshape(len(rows), 2 * len(directions))


def estimate_correlation(events: Events, fit: Fit, around: Surroundings) -> float:
    """The mean of `ρ` under its likelihood, with each event's hypocentre and the noise's size integrated out."""
    arrivals = events.arrivals
    residual = fit.residual - around.term_s
    roots = np.sqrt(around.noise.used_weight(residual))
    normal, pull = events.equations(fit, around._replace(force=0.0))
    conditional = np.linalg.inv(normal)
    steps = np.einsum("eij,ej->ei", conditional, pull)
    residual = roots * (residual - np.einsum("ni,ni->n", fit.gradient, steps[arrivals.event]))
    patterns = _patterns(arrivals.rows, fit.gradient) * (roots > 0)[:, None]
    absorbed = arrivals.weighted_sums(fit.gradient * roots[:, None], patterns)

    # By event: the principal components of what a fit leaves of `K`, and the residuals' squares along them.
    by_event = np.split(patterns, arrivals.offsets[1:-1])
    left = np.array([own.T @ own for own in by_event]) - absorbed.transpose(0, 2, 1) @ conditional @ absorbed
    sizes, shapes = np.linalg.eigh(left)
    sums = arrivals.weighted_sums(residual[:, None], patterns)
    seen = sizes > 1e-3
    squares = (sums @ shapes)[:, 0][seen] ** 2 / sizes[seen]

    tried = np.linspace(0, 0.8, 81)
    growth = 1 + np.outer(tried / (1 - tried), sizes[seen])
    misfit = residual @ residual - (squares * (1 - 1 / growth)).sum(axis=1)
    spare = (arrivals.sum_by_event(roots > 0) - 4).clip(min=0).sum()
    cost = spare * np.log(misfit.clip(min=1e-300)) + np.log(growth).sum(axis=1)
    return float(np.average(tried, weights=np.exp((cost.min() - cost) / 2)))


def own_covariance(events: Events, fit: Fit, weight: Array, conditional: Array, correlation: float) -> Array:
    """Each event's, from the `conditional` one that independent readings of this weight would give."""
    arrivals = events.arrivals
    absorbed = arrivals.weighted_sums(fit.gradient * np.sqrt(weight)[:, None], _patterns(arrivals.rows, fit.gradient))
    alike = absorbed @ absorbed.transpose(0, 2, 1)
    count = arrivals.sum_by_event(weight > 0)
    # The weights suit the residuals, which are smaller than the errors by what the event has absorbed.
    spare = (count - 4).clip(min=1)
    left = (count - np.einsum("eij,eji->e", conditional, alike)).clip(0, spare)
    understated = huber_correction(count) * spare / ((1 - correlation) * spare + correlation * left)
    normal = block_normals(arrivals.event, fit.gradient, weight, len(count))
    change = understated[:, None, None] * ((1 - correlation) * normal + correlation * alike) - normal
    return np.asarray(conditional + conditional @ change @ conditional)
