"""Correct the rays at the source by measured differences, which know them far better than picks do.

Each cluster has these unknowns: for every station and wave, changes of the ray's azimuth, take-off angle and slowness;
Vp/Vs at the source; and how far the given layers serve better than the learned Earth, whose detail may be
noise. They are fitted to what is left of each pair's differences once its own separation and clock are free.

A cluster that is stretched or sheared fits as well, with rays that are changed to match. Only the priors tell those
shapes apart, so that is where the errors remain.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd
import scipy
from scipy import sparse

from relocate.compiled import Array, floats, plain_kernel
from relocate.locate.hypocentres import offsets_between
from relocate.locate.problem import ORIGIN
from relocate.locate.sums import block_normals
from relocate.matrices import square_root
from relocate.relative.differences import Differences, Prediction
from relocate.relative.linear import LOOSE, solvable
from relocate.relative.pairs import shared_among_pairs
from relocate.sorting import ranges

#: The first guesses at the errors of a ray's azimuth and take-off angle, in radians, and of its slowness, as a share.
#: The data then give their sizes, in so many rounds.
_RAY_ERRORS = np.array([np.radians(3), np.radians(10), 0.02])
_ROUNDS = 4
#: The priors of Vp/Vs at the source, and of the share of the given layers.
_OTHER_PRIORS = (0.05, 0.5)
#: A first fit sees a cluster as the learned Earth has shaped it, and so understates the given layers' share.
_FIRST_GAIN = 2.0
#: No difference tells the speed at the source. It is taken to be off by this share of the take-off angles' error.
_SPEED_BY_ANGLE = 0.3
#: A cluster's rays are fitted to about so many differences at most.
_MOST_DIFFERENCES = 40_000
#: The columns of errors: those of a 3×3 map, and the speed.
_DISTORTIONS = 10
#: A datum's row has the derivatives by its ray's three corrections and by the given layers, and its residual.
_ENTRIES = 5


class ClusterRays(NamedTuple):
    #: By `Differences.leg_rays` and axis of `_frames`.
    corrections: Array
    #: The share of the given layers.
    given: float
    #: By axis of the error, axis of the offset from the cluster's centre, and column: the errors of the shape.
    distortion: Array
    #: The share of the joint inversion's errors of the shape that remains. It is small if the rays have proved right.
    doubt: float


@dataclass(frozen=True)
class Rays:
    #: By event, the number of its cluster; and by those numbers, the clusters that have measured differences.
    cluster: Array
    found: dict[int, ClusterRays]

    def corrected(self, data: Differences, raw: Prediction) -> Array:
        """The residuals. The legs are left with their corrected derivatives.

        Picks share only the choice of the Earth. An onset need not leave the source as the waves after it do.
        """
        if not self.found:
            return raw.residual
        given = np.zeros(len(raw.gradient))
        corrections = np.zeros((len(given), ORIGIN))
        for cluster, rows in pd.Series(given).groupby(self.cluster[data.legs.row_event]).indices.items():
            if own := self.found.get(cluster):
                given[rows] = own.given
                corrections[rows] = own.corrections[data.leg_rays[rows]] if data.measured else 0
        turned = np.einsum("ni,nij->nj", corrections, _frames(raw.gradient))
        gradient = raw.gradient + given[:, None] * raw.given_gradient
        gradient[:, :ORIGIN] += turned
        data.legs.rows["gradient"] = gradient
        residual = raw.residual.copy()
        _correct((data.first, data.second, data.pair), given, raw.given_s, turned, floats(raw.apart_km), residual)
        return residual

    def refitted(self, data: Differences, raw: Prediction, precision: Array) -> Rays:
        """To measured differences."""
        ends = self.cluster[data.pairs]
        cluster = np.where(ends[:, 0] == ends[:, 1], ends[:, 0], -1)
        counts = np.bincount(data.pair, precision > 0)
        starts = np.searchsorted(data.pair, np.arange(len(counts) + 1))
        found = {}
        for number, pairs in pd.Series(counts).groupby(np.where(counts > 0, cluster, -1)).indices.items():
            if number >= 0:
                pairs = pairs[:: int(counts[pairs].sum()) // _MOST_DIFFERENCES + 1]
                chosen = ranges(starts[pairs], np.diff(starts)[pairs])
                chosen = chosen[precision[chosen] > 0]
                found[number] = _fit(data, raw, chosen, precision[chosen], 1 if self.found else _FIRST_GAIN)
        return Rays(self.cluster, found)

    def inherited(self, hypocentres: Array, joint: Array, measured: Array, reach_km: Array) -> Array:
        """The shared errors of events that the joint inversion has left with these, if some are `measured`.

        Rays that have proved right settle a cluster's shape, but only within `reach_km` of its centre.
        """
        errors = np.pad(joint, ((0, 0), (0, 0), (0, _DISTORTIONS)))
        for cluster, own in self.found.items():
            if len(events := np.flatnonzero((self.cluster == cluster) & measured)):
                offsets_km = offsets_between(hypocentres[events[0]], hypocentres[events])[:, :ORIGIN]
                offsets_km -= np.median(offsets_km, axis=0)
                kept = (np.linalg.norm(offsets_km, axis=1) / reach_km[events]).clip(own.doubt, 1)[:, None, None]
                errors[events] = kept * errors[events] + (1 - kept) * errors[events].mean(axis=0)
                errors[events, :ORIGIN, -_DISTORTIONS:] = np.einsum("ijc,ej->eic", own.distortion, offsets_km)
        return errors


@plain_kernel
def _correct(
    numbers: tuple[Array, Array, Array], given: Array, given_s: Array, turned: Array, apart_km: Array, residual: Array
) -> None:
    """`numbers` has each datum's two legs and its pair. By leg: the share of the given layers, what they add to its
    time, and the change of its slowness vector."""
    for datum in range(len(residual)):
        first, second, pair = numbers[0][datum], numbers[1][datum], numbers[2][datum]
        change_s = (given[first] + given[second]) * (given_s[first] - given_s[second])
        for axis in range(ORIGIN):
            change_s += (turned[first, axis] + turned[second, axis]) * apart_km[pair, axis]
        residual[datum] -= change_s / 2


def _frames(gradient: Array) -> Array:
    """By row: how its slowness vector changes with its azimuth, its take-off angle and its length."""
    east, north, down = gradient[:, :ORIGIN].T
    level = np.hypot(east, north) + 1e-12
    by_azimuth = north, -east, np.zeros(len(east))
    by_take_off = down * east / level, down * north / level, -level
    return np.moveaxis(np.array([by_azimuth, by_take_off, (east, north, down)]), 2, 0)


@plain_kernel
def _add_products(starts: Array, columns: Array, values: Array, weight: Array, factors: Array, half: Array) -> None:
    """`Jᵀ (W - F Fᵀ) J` is `half` plus its transpose. The rows of `J` have these `values` in these `columns`. Those of
    each pair begin at its `starts`, and have four columns of `F` to themselves."""
    for pair in range(len(starts) - 1):
        for row in range(starts[pair], starts[pair + 1]):
            for other in range(starts[pair], row + 1):
                product = weight[row] if other == row else 0.0
                for axis in range(4):
                    product -= factors[row, axis] * factors[other, axis]
                product *= 0.5 if other == row else 1.0
                for i in range(_ENTRIES):
                    line = half[columns[row, i]]
                    size = product * values[row, i]
                    for j in range(_ENTRIES):
                        line[columns[other, j]] += size * values[other, j]


def _fit(data: Differences, raw: Prediction, chosen: Array, precision: Array, gain: float) -> ClusterRays:
    first, second = data.first[chosen], data.second[chosen]
    weight = shared_among_pairs(first, second, precision, len(raw.gradient))[0]
    pair, pairs = pd.factorize(data.pair[chosen])
    ray, rays = pd.factorize(data.leg_rays[first], sort=True)
    apart_km = raw.apart_km[pairs]
    # With the corrected derivatives here, a larger cluster would make all corrections cheaper, and it would grow.
    gradient = (raw.gradient[first] + raw.gradient[second]) / 2
    by_ray = np.einsum("nij,nj->ni", _frames(gradient), apart_km[pair])
    entries = np.column_stack([by_ray, raw.given_s[first] - raw.given_s[second], raw.residual[chosen]])
    count = 3 * len(rays)
    columns = np.column_stack([3 * ray[:, None] + np.arange(3), np.tile([count + 1, count + 2], (len(ray), 1))])
    # A change of Vp/Vs, whose column follows the rays', is one of the slowness of every S.
    with_vp_vs = sparse.eye_array(count + 3, format="lil")
    with_vp_vs[3 * np.flatnonzero(rays % 2) + 2, count] = 1

    # Each pair's separation and clock are eliminated.
    blocks = block_normals(pair, gradient, weight, len(pairs))
    weighted = gradient * weight[:, None]
    factors = np.einsum("nij,nj->ni", np.linalg.inv(np.linalg.cholesky(solvable(blocks)))[pair], weighted)
    half = np.zeros((count + 3, count + 3))
    starts = np.searchsorted(pair, np.arange(len(pairs) + 1))
    _add_products(starts, columns.astype(np.uint32), floats(entries), weight, floats(factors), half)
    normal = with_vp_vs.T @ (half + half.T) @ with_vp_vs

    sizes = _RAY_ERRORS
    for _ in range(_ROUNDS):
        prior = np.append(np.tile(sizes, len(rays)), _OTHER_PRIORS)
        values, errors = _posterior(normal, prior)
        # MacKay's rule, with the first guess as one more ray.
        resolved = (1 - (errors**2).sum(axis=1) / prior**2)[:-2].reshape(-1, 3).sum(axis=0)
        sizes = np.sqrt(((values[:-2].reshape(-1, 3) ** 2).sum(axis=0) + _RAY_ERRORS**2) / (resolved + 1))
    with_given = errors @ errors[-1]
    values = values + with_given * (np.clip(gain * values[-1], 0, 1) - values[-1]) / with_given[-1]
    doubt = min(float(np.mean((sizes / _RAY_ERRORS) ** 2)), 1)
    by_maps = (weighted[:, :, None] * apart_km[pair, None]).reshape(-1, 12)
    design = sparse.csr_array((entries.ravel(), columns.ravel(), _ENTRIES * np.arange(len(ray) + 1)))
    distortion = _distortion(blocks, apart_km, (by_maps.T @ design @ with_vp_vs)[:, :-1] @ errors)
    distortion = np.dstack([distortion, _SPEED_BY_ANGLE * sizes[1] * np.eye(3)])
    corrections = np.zeros((2 * len(data.legs.sites), 3))
    corrections[rays] = values[:-2].reshape(-1, 3)
    corrections[1::2, 2] += values[-2]
    return ClusterRays(corrections, float(values[-1]), distortion, doubt)


def _posterior(normal: Array, prior: Array) -> tuple[Array, Array]:
    """The unknowns, and the columns of their errors. The last column of `normal` is that of the residuals."""
    root = np.linalg.cholesky(normal[:-1, :-1] * np.outer(prior, prior) + np.eye(len(prior)))
    errors = prior[:, None] * scipy.linalg.lapack.dtrtri(root, lower=True)[0].T
    return errors @ (errors.T @ normal[:-1, -1]), errors


def _distortion(blocks: Array, apart_km: Array, pulls: Array) -> Array:
    """The linear maps of the separations that best make up for the errors of the unknowns, which have these `pulls`."""
    normal = np.einsum("pij,pk,pl->ikjl", blocks, apart_km, apart_km, optimize=True).reshape(12, 12)
    maps = np.linalg.solve(normal + (LOOSE * np.trace(normal[:9, :9]) + LOOSE) * np.eye(12), pulls)[:9]
    return square_root(maps @ maps.T).reshape(3, 3, 9)
