"""One linear step of double-difference relocation: a graph whose edges are 4×4 blocks between pairs of events.

A difference depends on `g₁·Δx₁ - g₂·Δx₂ = ḡ·(Δx₁ - Δx₂) + (g₁ - g₂)·mean Δx`. The last part, all that differences say
about where a pair lies, is slight and rests on the model's curvature. Left in, it pulls on the cluster and bends it,
which other programs resist by damping. Here it is left out of the derivatives, though not out of the residuals: a
common shift is then an exact null vector, and the solution does not depend on any damping.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from relocate import threads
from relocate.compiled import Array, plain_kernel
from relocate.locate.problem import BISQUARE, STUDENT
from relocate.relative.differences import Differences
from relocate.relative.linear import centroid_weights, conjugate_gradients, solvable
from relocate.robust import FREEDOM, REJECT_SCALES, bisquare_weight, student_weight
from relocate.sorting import quantiles_by

_FEWEST_IN_BIN = 50
_MIN_ERROR_S = 0.001
#: Measured differences are aligned by origin times from some catalog, or from two, which shifts a pair's alike.
_CLOCK_ERROR_S = 0.1
#: Travel-time curves fix a ray's horizontal slowness. Its vertical one hangs on the speed at the source.
_RAY_ERROR_BY_AXIS = (0.4, 0.4, 2.5)
#: The errors come from so many samples of noise, which are drawn and solved for in parts.
_SAMPLES = 64
_SAMPLES_AT_ONCE = 16
#: The scale of the residuals is taken from so many of them at most.
_MOST_SAMPLED = 50_000
#: The median of |t| for four degrees of freedom.
_STUDENT_MEDIAN = 0.741
#: One over the mean bisquare weight of such residuals.
_BISQUARE_GAIN = 1.05


@dataclass(frozen=True)
class Weights:
    """The errors of one kind of differences, as their residuals show them."""

    #: By datum.
    precision: Array
    #: By wave and pair: the error of a datum whose stated error is typical.
    typical_s: Array
    #: By pair: its separation.
    spans_km: Array

    @classmethod
    def of(cls, data: Differences, residual: Array, spans_km: Array, weighting: int) -> Weights:
        rows = data.legs.rows
        misfit = data.misfit_s(residual)
        scales, typical = np.zeros((2, 2, len(spans_km)))
        for wave in range(2):
            if len(sample := _sample_of(np.flatnonzero(data.is_s == wave))):
                stated_s = data.error_s[sample]
                scales[wave] = np.interp(spans_km, *_scales(spans_km[data.pair[sample]], misfit[sample] / stated_s))
                typical[wave] = scales[wave] * np.median(stated_s)
        least_s = _MIN_ERROR_S * rows["scale"].max()
        error = np.maximum(scales.T.ravel()[2 * data.pair + data.is_s] * data.error_s, least_s)
        precision = _robust_weights(misfit / error, weighting) / error**2
        if (absent := rows["phase"] < 0).any():
            precision[absent[data.first] | absent[data.second]] = 0
        return cls(precision, np.maximum(typical, least_s), spans_km)


@dataclass(frozen=True)
class Edges:
    """What one kind of differences says of each pair: `Σ w ḡ ḡᵀ` and `Σ w ḡ r`."""

    pairs: Array
    blocks: Array
    pulls: Array
    #: The residuals that have weight, and for each event the number of its arrivals that take part.
    residuals: Array
    arrivals: Array

    @classmethod
    def of(cls, data: Differences, residual: Array, weights: Weights) -> Edges:
        pairs = data.pairs
        weight, uses = shared_among_pairs(data.first, data.second, weights.precision, len(data.legs.rows))
        gradients = np.ascontiguousarray(data.legs.rows["gradient"])
        blocks = np.zeros((len(pairs), 4, 4))
        pulls = np.zeros((len(pairs), 4))
        _sum_by_pair((data.first, data.second, data.pair), gradients, weight, residual, blocks, pulls)
        if data.measured:
            first, pair, is_s = (_sample_of(column) for column in (data.first, data.pair, data.is_s))
            slowness = np.linalg.norm(gradients[:, :3], axis=1).clip(min=1e-3)
            error_km = weights.typical_s[is_s.astype(int), pair] / slowness[first]
            mistaken_km = _ray_error(weights.spans_km[pair], error_km) * weights.spans_km
            _eliminate_common_errors(pairs, mistaken_km, blocks, pulls)
        arrivals = np.bincount(data.legs.row_event, uses > 0, len(data.legs.event_ids))
        return cls(pairs, blocks, pulls, residual[weight > 0], arrivals)


def shared_among_pairs(first: Array, second: Array, precision: Array, n_legs: int) -> tuple[Array, Array]:
    """The data's weights, and the number of each leg's pairs.
    An arrival's error enters every pair that it is in, so those pairs share its weight among them."""
    counts = (precision > 0).astype(float)
    uses = np.bincount(first, counts, n_legs) + np.bincount(second, counts, n_legs)
    shares = (uses + 1) / 4
    return precision / (shares[first] + shares[second]), uses


@plain_kernel
def _sum_by_pair(
    numbers: tuple[Array, Array, Array], gradients: Array, weight: Array, residual: Array, blocks: Array, pulls: Array
) -> None:
    """`numbers` has each datum's two rows of `gradients`, and its pair."""
    for datum in range(len(weight)):
        first, second, pair = gradients[numbers[0][datum]], gradients[numbers[1][datum]], numbers[2][datum]
        sums = first[0] + second[0], first[1] + second[1], first[2] + second[2], first[3] + second[3]
        for i in range(4):
            weighted = weight[datum] * sums[i] / 2
            pulls[pair, i] += weighted * residual[datum]
            for j in range(4):
                blocks[pair, i, j] += weighted * sums[j] / 2


def _robust_weights(surprise: Array, weighting: int) -> Array:
    """The weights of residuals of `surprise` times their scale. They average one, so that scale can be estimated."""
    if weighting == STUDENT:
        return np.where(surprise < REJECT_SCALES, student_weight(surprise**2, FREEDOM), 0.0)
    if weighting == BISQUARE:
        return np.asarray(_BISQUARE_GAIN * bisquare_weight(surprise**2, REJECT_SCALES))
    return np.ones_like(surprise)


def _sample_of(values: Array) -> Array:
    return values[:: len(values) // _MOST_SAMPLED + 1]


def _scales(separation_km: Array, size: Array) -> tuple[Array, Array]:
    """Some separations, and the scale of the residuals there. It can only grow, as the two paths part."""
    # Each bin holds half of what the nearer ones leave, so that the few wide pairs are judged by themselves.
    halvings = int(np.log2(max(len(size) / _FEWEST_IN_BIN, 1)))
    edges_km = np.sort(separation_km)[-(len(size) // 2 ** np.arange(1, halvings + 1))]
    bins = np.searchsorted(edges_km, separation_km, "right")
    middles, scales = (quantiles_by(bins, values, halvings + 1) for values in (separation_km, size))
    filled = ~np.isnan(middles)
    return middles[filled], np.maximum.accumulate(scales[filled]) / _STUDENT_MEDIAN


def _eliminate_common_errors(pairs: Array, mistaken_km: Array, blocks: Array, pulls: Array) -> None:
    """As unknowns, the errors that all measurements of a pair share: its clock, and the part of its separation that the
    model's rays mistake. An event's pairs all make that mistake, so they share it too.

    Picks are too coarse to feel either. Thus they shape the cluster at large, and measurements its detail.
    """
    partners = np.bincount(pairs.ravel())[pairs.T].mean(axis=0)
    of_rays = partners * np.outer(_RAY_ERROR_BY_AXIS, mistaken_km) ** 2
    for axis, variance in enumerate([*of_rays, _CLOCK_ERROR_S**2]):
        gain = blocks[:, axis] / (blocks[:, axis, axis] + 1 / (variance + 1e-300))[:, None]
        pulls -= gain * pulls[:, axis, None]
        blocks -= np.einsum("pi,pj->pij", gain, blocks[:, axis])


def _ray_error(separation_km: Array, error_km: Array) -> float:
    """How wrong the rays are at the source, as a share of their slowness, from how the errors grow with separation.

    The residuals show about a third of it: the locations absorb the rest.
    """
    near, far = np.quantile(separation_km, [0.2, 0.8])
    growth = np.median(error_km[separation_km >= far]) ** 2 - np.median(error_km[separation_km <= near]) ** 2
    return float(
        np.clip(3 * np.sqrt(max(growth, 0)) / (np.median(separation_km[separation_km >= far]) + 1e-9), 0.01, 0.1)
    )


@plain_kernel
def _add_pulls(pairs: Array, blocks: Array, steps: Array, pulls: Array) -> None:
    """The pairs' normal matrix times `steps`. They and the `pulls` are by column, event and axis."""
    for column in range(len(steps)):
        own_steps = steps[column]
        own_pulls = pulls[column]
        for pair in range(len(pairs)):
            first, second, block = np.uint32(pairs[pair, 0]), np.uint32(pairs[pair, 1]), blocks[pair]
            east = own_steps[first, 0] - own_steps[second, 0]
            north = own_steps[first, 1] - own_steps[second, 1]
            down = own_steps[first, 2] - own_steps[second, 2]
            later = own_steps[first, 3] - own_steps[second, 3]
            for axis in range(4):
                pull = block[axis, 0] * east + block[axis, 1] * north + block[axis, 2] * down + block[axis, 3] * later
                own_pulls[first, axis] += pull
                own_pulls[second, axis] -= pull


class PairSystem:
    """The normal equations of all events. `priors` holds each event's prior precision."""

    def __init__(self, kinds: list[Edges], priors: Array) -> None:
        count = len(priors)
        self.priors = priors
        pairs, self._blocks, pulls = (
            np.concatenate([getattr(kind, name) for kind in kinds]) for name in ("pairs", "blocks", "pulls")
        )
        ends = np.tile([1.0, -1.0], len(pairs)), pairs.ravel(), np.arange(0, pairs.size + 1, 2)
        #: Adds what each pair has to its first event, and takes it from its second.
        self._to_events = sparse.csc_array(ends, shape=(count, len(pairs)))
        self._pull = (self._to_events @ pulls).ravel()
        self._pairs = pairs
        own = (abs(self._to_events) @ self._blocks.reshape(-1, 16)).reshape(-1, 4, 4)
        roots = np.linalg.inv(np.linalg.cholesky(own + priors))
        #: Each event's covariance if its neighbours were known.
        self.conditional = roots.transpose(0, 2, 1) @ roots
        #: From both sides, these make the diagonal blocks of the normal matrix the identity.
        self._roots = sparse.bsr_array((roots, np.arange(count), np.arange(count + 1))).tocsr()
        self._unscaled = self._roots.T
        self._forbidden = np.linalg.qr((roots * centroid_weights(self.conditional)[:, None, None]).reshape(-1, 4))[0]

    def _allowed(self, scaled: Array) -> Array:
        """Without the part that would move the centroid."""
        return scaled - self._forbidden @ (self._forbidden.T @ scaled)

    def _times(self, scaled: Array) -> Array:
        steps = (self._unscaled @ scaled).T.copy().reshape(scaled.shape[1], -1, 4)
        pulls = np.einsum("eij,cej->cei", self.priors, steps, order="C")
        _add_pulls(self._pairs, self._blocks, steps, pulls)
        return self._allowed(self._roots @ pulls.reshape(len(steps), -1).T)

    def step(self, prior_pull: Array) -> Array:
        scaled = self._allowed(self._roots @ (self._pull + prior_pull.ravel())[:, None])
        return (self._unscaled @ conjugate_gradients(self._times, scaled, 1e-4)).reshape(-1, 4)

    def covariances(self, generator: np.random.Generator) -> Array:
        """Relative to the centroid: an event's own part exactly, and its neighbours' part from solutions to noise."""
        roots = np.linalg.cholesky(solvable(self._blocks))
        of_priors = np.linalg.cholesky(self.priors)

        def inherited(generator: np.random.Generator) -> Array:
            of_pairs = roots @ generator.uniform(-np.sqrt(3), np.sqrt(3), (len(roots), 4, _SAMPLES_AT_ONCE))
            noise = (self._to_events @ of_pairs.reshape(len(roots), -1)).reshape(-1, 4, _SAMPLES_AT_ONCE)
            noise += of_priors @ generator.standard_normal(noise.shape)
            own = self._allowed(self._roots @ noise.reshape(-1, _SAMPLES_AT_ONCE))
            return (self._unscaled @ (conjugate_gradients(self._times, own, 1e-2) - own)).reshape(noise.shape)

        samples = np.dstack(list(threads.in_order(inherited, generator.spawn(_SAMPLES // _SAMPLES_AT_ONCE))))
        return self.conditional + samples @ samples.transpose(0, 2, 1) / _SAMPLES
