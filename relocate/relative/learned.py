"""What a joint inversion has learned, in the form that locates further events."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd
import scipy

from relocate.compiled import Array, kernel
from relocate.earth.basis import Velocities
from relocate.earth.field import Field
from relocate.geodesy import RADIUS_KM
from relocate.relative.arrivals import KINDS, Arrivals
from relocate.relative.system import Blocks, inverse_covariances
from relocate.relative.terms import likeness

#: Station terms serve events up to the radius of their region, plus this, from the nearest event that taught them.
_MARGIN_KM = 20.0


class TermValues(NamedTuple):
    """By reading: the term; the variance that it shares with no other station; and samples of its other errors."""

    value_s: Array
    variance: Array
    errors: Array


@kernel
def _interpolate(
    new: tuple[Array, Array], old: tuple[Array, Array], kernels: Array, sizes: Array, inverses: Blocks,
    coefficients: Array, values: Array, variance: Array,
) -> None:  # fmt: skip
    """Kriging. `new` and `old` hold the offsets and events of readings in order of term. `variance` may be empty."""
    for term in range(len(sizes)):
        first, last, start, end = new[0][term], new[0][term + 1], old[0][term], old[0][term + 1]
        if last == first:
            continue
        cross = np.zeros((last - first, end - start))
        for i in range(last - first):
            for scale in range(len(kernels)):
                size, alike = sizes[term, scale], kernels[scale, new[1][first + i]]
                for j in range(end - start):
                    cross[i, j] += size * alike[old[1][start + j]]
        np.dot(cross, coefficients[start:end], values[first:last])
        if len(variance):
            inverse = inverses.entries[inverses.starts[term] : inverses.starts[term + 1]]
            weights = np.dot(cross, inverse.reshape(end - start, end - start))
            for i in range(last - first):
                explained = 0.0
                for j in range(end - start):
                    explained += weights[i, j] * cross[i, j]
                variance[first + i] = -explained


@dataclass(frozen=True)
class LearnedTerms:
    """The posterior of the station terms. Where an array has columns, the first is the mean and the rest are errors."""

    #: By term: its station, its position in `KINDS`, its readings' scatter, its prior variance at each scale, and the
    #: columns of the part that it shares with like paths.
    station: Array
    kind: Array
    scatter_s: Array
    sizes: Array
    shared: Array
    #: The columns of the drift, east, north and down in km: see `step.drift_root`.
    drift_km: Array
    #: By term, in one column: the share of the drift that applies.
    drifts: Array
    scales_km: Array
    #: The Cartesian positions of the events that were inverted.
    positions_km: Array
    #: Their readings in order of term, which `offsets` divides: the event, the noise variance, and the columns of
    #: kriging coefficients.
    offsets: Array
    event: Array
    noise: Array
    coefficients: Array

    @cached_property
    def _inverses(self) -> Blocks:
        kernels = likeness(self.positions_km, self.positions_km, self.scales_km)
        return inverse_covariances(self.offsets, self.event, self.noise, kernels, self.sizes)

    def lookup(self, arrivals: Arrivals, sites: pd.Index) -> Array:
        """The term of each row, or -1."""
        site = sites.get_indexer(self.station)
        keys = np.where(site >= 0, site * len(KINDS) + self.kind, -1 - np.arange(len(site)))
        return np.asarray(pd.Index(keys).get_indexer(arrivals.key))

    def at(self, term: Array, event: Array, gradient: Array, positions_km: Array, *, errors: bool) -> TermValues:
        """For readings of events at these positions; zeros where `term` is -1, and without `errors` for those."""
        order = np.argsort(term, kind="stable")[np.count_nonzero(term < 0) :]
        offsets = np.searchsorted(term[order], np.arange(len(self.station) + 1))
        coefficients = np.array(self.coefficients[:, : None if errors else 1], float, order="C")
        found, explained = np.empty((len(order), coefficients.shape[1])), np.empty(len(order) if errors else 0)
        kernels = likeness(positions_km, self.positions_km, self.scales_km)
        inverses = self._inverses if errors else Blocks(np.zeros(0, np.int64), np.zeros(0))
        _interpolate(
            (offsets, event[order]),
            (self.offsets, self.event),
            kernels,
            self.sizes,
            inverses,
            coefficients,
            found,
            explained,
        )
        values, variance = np.zeros((len(term), found.shape[1])), np.zeros(len(term))
        values[order] = found + self.shared[term[order], : found.shape[1]]
        values[order] += (gradient[order, :3] * self.drifts[term[order]]) @ self.drift_km[:, : found.shape[1]]
        if errors:
            variance[order] = (self.sizes.sum(axis=1)[term[order]] + explained).clip(min=0)
        return TermValues(values[:, 0], variance, values[:, 1:])


@dataclass(frozen=True)
class Learned:
    """An Earth. A user's 3-D model has only `given` velocities."""

    terms: LearnedTerms | None = None
    velocities: Velocities | None = None
    given: Field | None = None
    #: The covariance of the region's position, under the errors that a single location assumes.
    bias: Array | None = None
    #: The covariance of that position over the iterations that learned the velocities.
    wander: Array | None = None

    @property
    def field(self) -> Field | None:
        return self.velocities.field if self.velocities else self.given

    def remoteness(self, positions_km: Array) -> Array:
        """How far Cartesian positions are from the events that taught this Earth. Beyond 1, it does not serve them."""
        if self.terms is None:
            return np.zeros(len(positions_km))
        taught = self.terms.positions_km
        reach_km = np.linalg.norm(taught - taught.mean(axis=0), axis=1).max() + _MARGIN_KM
        share = scipy.spatial.KDTree(taught).query(positions_km)[0] / reach_km
        if self.field:
            within = self.field.box.holds(positions_km / np.linalg.norm(positions_km, axis=1, keepdims=True))
            within &= RADIUS_KM - np.linalg.norm(positions_km, axis=1) < self.field.box.bottom_km
            share = np.where(within, share / (1 + share), share)
        return np.asarray(share)
