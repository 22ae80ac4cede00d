"""What is assumed of the station terms before the readings are seen, with sizes that the readings then correct.

A station-phase's term is the sum of a part that like paths share (the modes of the single-event error model), a
constant of its own, and parts that vary smoothly with the source's position, over several scales.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
import scipy

from relocate.compiled import in_python
from relocate.geodesy import Array
from relocate.locate.error_model import GROUP, UNSHARED, uncorrected_share
from relocate.locate.event import weigh
from relocate.locate.guesses import sum_by
from relocate.locate.problem import ROW, Options
from relocate.relative.arrivals import FIRST_P, FIRST_S, KINDS, Arrivals
from relocate.relative.linear import FREEDOM, LOOSE, RIGID
from relocate.relative.system import Scrutiny

#: How many readings the scatter of a phase's whole group counts as, when one station's is estimated.
_PRIOR_READINGS = 5
_MIN_SCATTER_S = 0.002
#: How many data a first guess at a variance counts as, against the evidence.
PRIOR_DATA = 2.0
#: The scales of the smooth parts: at most this many, each so much finer than the last.
_SCALES, _SCALE_RATIO = 3, 3.0
#: The first guess at the share of a path's model error that changes, at each scale, independently of other paths.
_FIRST_SMOOTH_SHARE = 0.1
#: The sizes of the terms are learned apart for first P, first S and later phases, and between these distances.
_BANDS_KM = (30, 100, 300, 1000, 3000)
#: A phase's correction against distance has knots this far apart in its logarithm, and this share of the model error.
_KNOT_SPACING, _PHASE_SHARE = 0.5, 0.7


def likeness(first_km: Array, second_km: Array, scales_km: Array) -> Array:
    """By scale, the correlation of a term between two sets of positions (Matérn 3/2). An infinite scale gives 1."""
    apart = scipy.spatial.distance.cdist(first_km, second_km) * (np.sqrt(3) / scales_km)[:, None, None]
    return np.asarray((1 + apart) * np.exp(-apart))


def smooth_scales(positions_km: Array) -> Array:
    """From the size of the source region down to the distance between its events."""
    size = np.quantile(np.linalg.norm(positions_km - np.median(positions_km, axis=0), axis=1), 0.9)
    spacing = np.median(scipy.spatial.KDTree(positions_km).query(positions_km, 2)[0][:, 1])
    scales = 1.5 * size / _SCALE_RATIO ** np.arange(_SCALES)
    return scales[scales > max(spacing, 1e-3)]


def _phase_modes(kind: Array, distance_km: Array, model_error_s: Array) -> Array:
    """By term and mode: each phase's own correction against distance, which all its stations share.

    It is a constant plus a broken line in the logarithm of distance. The first P needs none: the shared modes have it.
    """
    along = np.log(distance_km + 10) / _KNOT_SPACING
    hats = np.maximum(1 - np.abs(along[:, None] - np.arange(np.floor(along.min()), along.max() + 1)), 0)
    shapes = _PHASE_SHARE * model_error_s[:, None] * np.column_stack([np.ones(len(kind)), hats])
    modes = np.hstack([shapes[:, :0], *(shapes * (kind == own)[:, None] for own in np.unique(kind) if own != FIRST_P)])
    return modes[:, modes.any(axis=0)]


def updated_variance(
    variance: Array, observed: Array, expected: Array, first: Array, worth: float = PRIOR_DATA
) -> Array:
    """MacKay's step toward the variances that maximise the evidence. Each part took `variance² × observed` of the
    squared residuals and `variance × expected` of the degrees of freedom. `first` counts as `worth` more data."""
    return np.asarray((variance**2 * observed + worth * first) / (variance * expected.clip(min=0) + worth))


@dataclass(frozen=True)
class Terms:
    """The station-phases of some arrivals. Arrays are by term unless they say otherwise."""

    #: Their `Arrivals.key`.
    keys: Array
    #: By row, its term; and the rows in order of term, which `offsets` divides.
    of_row: Array
    order: Array
    offsets: Array
    #: The group of phases; the mean distance; and the reading error and model error that a single location assumes.
    group: Array
    distance_km: Array
    assumed_s: Array
    model_error_s: Array
    #: The shared modes, and the variance of the model error that they leave.
    modes: Array
    unshared: Array
    #: How the term's mean travel time changes when all the events move.
    gradient: Array
    #: The covariance of the events' common position, under the errors that a single location assumes.
    bias: Array

    @classmethod
    def of(cls, arrivals: Arrivals, options: Options) -> Terms:
        rows = arrivals.rows
        keys, of_row, count = np.unique(arrivals.key, return_inverse=True, return_counts=True)
        order, offsets = np.argsort(of_row, kind="stable"), np.append(0, np.cumsum(count))
        stack = np.zeros(len(keys), ROW)
        for name in ("distance_km", "sin_azimuth", "cos_azimuth", "gradient", "model_error"):
            stack[name] = (sum_by(of_row, rows[name], len(keys)).T / count).T
        assumed = np.bincount(of_row, rows["reading_error"] * rows["trust"]) / count
        by_distance = np.lexsort((rows["distance_km"], of_row))
        stack["phase"], stack["reading_error"] = (
            rows["phase"][by_distance[offsets[:-1] + count // 2]],
            assumed / count**0.5,
        )
        normal, modes, _ = weigh(options._replace(near_km=np.inf, far_km=np.inf), stack)
        model_error = stack["model_error"].astype(float)
        unshared = UNSHARED * model_error**2 + stack["leftover"]
        depth = RIGID if options.hold_depth else options.prior_width_km**-2
        bias = np.linalg.inv(normal[:4, :4] + np.diag([LOOSE, LOOSE, depth, LOOSE]))
        about = GROUP[stack["phase"]], stack["distance_km"].copy(), assumed, model_error
        return cls(
            keys,
            of_row,
            order,
            offsets,
            *about,
            np.hstack([modes.T, _phase_modes(keys % len(KINDS), stack["distance_km"], model_error)]),
            unshared,
            stack["gradient"].copy(),
            bias,
        )

    @property
    def first_rows(self) -> Array:
        return np.asarray(self.order[self.offsets[:-1]])

    @property
    def first_scatter_s(self) -> Array:
        return np.hypot(self.assumed_s, self.model_error_s / 4)

    def scatter_s(self, squares: Array, freedom: Array) -> Array:
        """From each reading's weighted squared residual and the share of it that the fit left free.

        A station with few readings takes after its group of phases.
        """
        total, spare = np.bincount(self.of_row, squares), np.bincount(self.of_row, freedom)
        relative = total / self.assumed_s**2
        overall = (relative.sum() + _PRIOR_READINGS) / (spare.sum() + _PRIOR_READINGS)
        factor = (np.bincount(self.group, relative) + _PRIOR_READINGS * overall) / (
            np.bincount(self.group, spare) + _PRIOR_READINGS
        )
        typical = factor[self.group] * self.assumed_s**2
        return np.sqrt((total + _PRIOR_READINGS * typical) / (spare + _PRIOR_READINGS)).clip(min=_MIN_SCATTER_S)


@dataclass(frozen=True)
class TermPrior:
    """The variances of the terms' own parts: for each scale, a `shape` by term times a `factor` by family of terms."""

    #: The first is infinite, for the constant.
    scales_km: Array
    #: By term and scale.
    shape: Array
    family: Array
    #: By family and scale.
    factor: Array
    first_factor: Array
    #: By term. Constants have Student-t tails, so that one station with a wrong clock does not pull on the rest.
    tail: Array
    #: By family: how many times larger its model errors are than a single location assumes.
    excess: Array

    @classmethod
    def of(cls, terms: Terms, smooth_km: Array) -> TermPrior:
        shares = [in_python(uncorrected_share)(scale, terms.distance_km) for scale in smooth_km]
        kind = terms.keys % len(KINDS)
        family = 3 * np.searchsorted(_BANDS_KM, terms.distance_km) + (kind == FIRST_S) + 2 * (kind < FIRST_P)
        factor = np.tile([1.0, *[_FIRST_SMOOTH_SHARE] * len(smooth_km)], (family.max() + 1, 1))
        shape = np.column_stack([terms.unshared, *((terms.model_error_s * share) ** 2 for share in shares)])
        return cls(
            np.append(np.inf, smooth_km), shape, family, factor, factor, np.ones(len(shape)), np.ones(len(factor))
        )

    @property
    def _scaled_shape(self) -> Array:
        return np.column_stack([self.shape[:, 0] * self.tail * self.excess[self.family] ** 2, self.shape[:, 1:]])

    @property
    def sizes(self) -> Array:
        """The variances, by term and scale."""
        return np.ascontiguousarray(self._scaled_shape * self.factor[self.family])

    def for_velocities(self, traced: Array) -> TermPrior:
        """With new families for the terms whose rays are `traced`, since less of the model's error is left to them.

        Their constants and shared parts start again as at first: enlarged, those would hide a wrong profile.
        """
        factor = np.column_stack([self.first_factor[:, 0], self.factor[:, 1:]])
        return replace(
            self,
            family=self.family + len(factor) * traced,
            factor=np.vstack([self.factor, factor]),
            first_factor=np.vstack([self.first_factor] * 2),
            tail=np.where(traced, 1, self.tail),
            excess=np.append(self.excess, np.ones(len(factor))),
        )

    def updated(self, scrutiny: Scrutiny) -> TermPrior:
        observed, expected = (
            sum_by(self.family, self._scaled_shape * part, len(self.factor))
            for part in (scrutiny.observed, scrutiny.expected)
        )
        factor = updated_variance(self.factor, observed, expected, self.first_factor)
        size = self.sizes[:, 0]
        tail = (FREEDOM + self.tail * size * scrutiny.observed[:, 0]) / (FREEDOM + size * scrutiny.expected[:, 0])
        return replace(self, factor=factor, tail=tail)

    def with_excess(self, terms: Terms, mean_s: Array, noise: Array) -> TermPrior:
        """From each term's mean residual and the variance that the noise gives it.

        A poor fit shows a poor model, but a good fit cannot vouch for the error that mimics a mislocation.
        """
        assumed = terms.model_error_s**2 + 1e-12
        variance = assumed * self.excess[self.family] ** 2 + noise
        weight = (FREEDOM + 1) / (FREEDOM + mean_s**2 / variance) * (1 - noise / variance) ** 2
        squares = np.bincount(self.family, weight * (mean_s**2 - noise) / assumed, len(self.factor))
        count = np.bincount(self.family, (1 - noise / variance) ** 2, len(self.factor))
        return replace(self, excess=np.sqrt(((squares + PRIOR_DATA) / (count + PRIOR_DATA)).clip(min=1)))
