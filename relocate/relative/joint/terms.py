"""Station terms: what is added to the travel times of one phase at one station.

A term is the sum of a part that like paths share (the modes of the single-event error model), a constant of its own,
and smooth functions of the source's position. The more readings it has, the more functions it gets.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd
import scipy
from scipy import sparse

from relocate.earth.basis import Basis
from relocate.earth.forward import is_traced
from relocate.geodesy import Array
from relocate.locate.errors.sizes import GROUP, UNSHARED, UPPER_S
from relocate.locate.event import weigh
from relocate.locate.problem import ROW, Options
from relocate.locate.sums import sum_by
from relocate.relative.arrivals import FIRST_P, KINDS, Arrivals
from relocate.relative.linear import LOOSE, RIGID
from relocate.sorting import ranges

#: Bounds on the size of the dense system: the constants, the modes, and the functions of one term and of all.
_MOST_CONSTANTS = 1200
_MOST_MODES = 160
MOST_FUNCTIONS = 40
_MOST_COEFFICIENTS = 300
_READINGS_PER_FUNCTION = 6
_MOST_LANDMARKS = 300
#: A phase's correction against distance has knots this far apart in its logarithm, and this share of the model error.
_KNOT_SPACING = 0.5
_PHASE_SHARE = 0.7


def likeness(first_km: Array, second_km: Array, scale_km: float) -> Array:
    """The correlation of a term between two sets of positions (Matérn 3/2). An infinite scale gives 1."""
    apart = scipy.spatial.distance.cdist(first_km, second_km) * (np.sqrt(3) / scale_km)
    return np.asarray((1 + apart) * np.exp(-apart))


@dataclass(frozen=True)
class SourceFunctions:
    """The principal components of a smooth random function over the events, the smoothest first.

    Each has a mean of zero and a mean square of one.
    """

    landmarks_km: Array
    scale_km: float
    weights: Array
    offsets: Array
    #: The share of the random function's variance in each.
    shares: Array

    @classmethod
    def of(cls, positions_km: Array, most: int) -> SourceFunctions:
        landmarks = positions_km[:: len(positions_km) // _MOST_LANDMARKS + 1]
        scale_km = float(np.quantile(np.linalg.norm(landmarks - np.median(landmarks, axis=0), axis=1), 0.9)) * 2 + 1e-6
        alike = likeness(landmarks, landmarks, scale_km)
        means = alike.mean(axis=0)
        variances, shapes = np.linalg.eigh(alike - means - means[:, None] + means.mean())
        kept = np.flatnonzero(variances > 1e-8 * len(landmarks))[::-1][:most]
        weights = shapes[:, kept] / variances[kept] * np.sqrt(len(landmarks))
        return cls(landmarks, scale_km, weights, means @ weights, variances[kept] / len(landmarks))

    def at(self, positions_km: Array) -> Array:
        """By position: a one, and then each function."""
        values = likeness(positions_km, self.landmarks_km, self.scale_km) @ self.weights - self.offsets
        return np.column_stack([np.ones(len(values)), values])


@dataclass(frozen=True)
class Terms:
    """Which terms there are, and which unknowns each has. Arrays are by term.

    The unknowns are each term's constant and coefficients in turn, and last those of `ray_errors`.
    """

    station: Array
    #: Its position in `KINDS`.
    kind: Array
    #: The number of its unknowns. A term with few readings has none: its own part counts as their noise.
    n_unknowns: Array
    #: The share of the `ray_errors` that applies to it: none where 3-D velocities are learned along its rays.
    shifted: Array
    functions: SourceFunctions

    @property
    def owner(self) -> Array:
        """The term of each constant and coefficient."""
        return np.repeat(np.arange(len(self.kind)), self.n_unknowns)

    @property
    def order(self) -> Array:
        """For each, 0 if it is a constant, and else the number of its function."""
        return ranges(0, self.n_unknowns)

    def lookup(self, arrivals: Arrivals, sites: pd.Index) -> Array:
        """The term of each row, or -1."""
        site = sites.get_indexer(self.station)
        keys = np.where(site >= 0, site * len(KINDS) + self.kind, -1 - np.arange(len(site)))
        return np.asarray(pd.Index(keys).get_indexer(arrivals.key))

    def design(self, term: Array, arrivals: Arrivals, positions_km: Array) -> sparse.csr_array:
        """The derivatives of the rows by the constants and coefficients, for events there. `term` may be -1."""
        counts = np.append(self.n_unknowns, 0)[term]
        firsts = np.append(np.cumsum(self.n_unknowns), 0)[term]
        order = ranges(0, counts)
        values = self.functions.at(positions_km)[np.repeat(arrivals.event, counts), order]
        layout = ranges(firsts - counts, counts).astype(np.int32), np.append(0, np.cumsum(counts)).astype(np.int32)
        return sparse.csr_array((values, *layout), (len(term), self.n_unknowns.sum()))


def ray_errors(rows: Array) -> Array:
    """By row and way: how the times of a 1-D model may be wrong, in ways that change from one event to the next.

    The rays of neighbouring events differ slightly, and may look as they would from another place: the first three
    ways are that shift, in km. In the others the model is too slow, by its assumed error: for all rays, for S, toward
    the east and toward the north. That stretches and shears a cluster.
    """
    slow = [np.ones(len(rows)), GROUP[rows["phase"]] >= UPPER_S, rows["sin_azimuth"], rows["cos_azimuth"]]
    return np.column_stack([rows["gradient"][:, :3], rows["model_error"][:, None] * np.transpose(slow)])


def _allot_unknowns(readings: Array, functions: int, size: float) -> Array:
    """The number of unknowns of each term, from its readings."""
    fewest = max(np.sort(readings)[::-1][int(size * _MOST_CONSTANTS) :][:1].sum(), 1)
    most = size * _MOST_COEFFICIENTS
    per_function = float(_READINGS_PER_FUNCTION)
    while (counts := np.minimum(readings // per_function, functions) * (readings > fewest)).sum() > most:
        per_function *= 1.05
    return np.asarray(counts + (readings > fewest), int)


class Paths(NamedTuple):
    """The mean path of each term's readings, and the errors that a single location assumes for it."""

    #: By row, its term; and by term, its `Arrivals.key`, one of its rows, and how many it has.
    term: Array
    keys: Array
    first_row: Array
    n_readings: Array
    group: Array
    distance_km: Array
    gradient: Array
    ray_errors: Array
    #: One of its rows.
    rows: Array
    reading_error_s: Array
    model_error_s: Array
    #: By term and mode: the errors that like paths share. And the variance of the model error that those leave.
    modes: Array
    unshared: Array
    #: The covariance of the events' common position under these errors.
    bias: Array
    #: That of the network: see `locate.scale`.
    scale: float

    @classmethod
    def of(cls, arrivals: Arrivals, options: Options) -> Paths:
        rows = arrivals.rows
        keys, first_row, term, count = np.unique(arrivals.key, True, True, True)
        stack = np.zeros(len(keys), ROW)
        for name in ("distance_km", "sin_azimuth", "cos_azimuth", "gradient", "model_error", "scale"):
            stack[name] = (sum_by(term, rows[name], len(keys)).T / count).T
        reading_error = np.bincount(term, rows["reading_error"] * rows["trust"]) / count
        by_distance = np.lexsort((rows["distance_km"], term))
        stack["phase"] = rows["phase"][by_distance[np.cumsum(count) - (count + 1) // 2]]
        stack["reading_error"] = reading_error / np.sqrt(count)
        normal, modes, _ = weigh(options._replace(near_km=np.inf, far_km=np.inf), stack, _MOST_MODES)
        model_error = stack["model_error"].astype(float)
        distance_km = stack["distance_km"].copy()
        depth = RIGID if options.hold_depth else options.prior_width_km**-2
        return cls(
            term=term,
            keys=keys,
            first_row=first_row,
            n_readings=count,
            group=GROUP[stack["phase"]],
            distance_km=distance_km,
            gradient=stack["gradient"].copy(),
            ray_errors=sum_by(term, ray_errors(rows), len(keys)) / count[:, None],
            rows=rows[first_row],
            reading_error_s=reading_error,
            model_error_s=model_error,
            modes=np.hstack([modes.T, _phase_modes(keys % len(KINDS), distance_km, model_error)]),
            unshared=UNSHARED * model_error**2 + stack["leftover"],
            scale=float(np.median(stack["scale"])),
            bias=np.linalg.inv(normal[:4, :4] + np.diag([LOOSE, LOOSE, depth, LOOSE])),
        )

    @property
    def kind(self) -> Array:
        return np.asarray(self.keys % len(KINDS))

    def terms(self, sites: pd.Index, functions: SourceFunctions, basis: Basis | None, size: float) -> Terms:
        """With at most the share `size` of the usual number of unknowns."""
        box = basis.start.box if basis and basis.lateral.any() else None
        return Terms(
            station=sites[self.keys // len(KINDS)].to_numpy(str),
            kind=self.kind,
            n_unknowns=_allot_unknowns(self.n_readings, len(functions.shares), size),
            shifted=1.0 * ~is_traced(box, self.rows),
            functions=functions,
        )


def _phase_modes(kind: Array, distance_km: Array, model_error_s: Array) -> Array:
    """By term and mode: each phase's own correction against distance, which all its stations share.

    It is a constant plus a broken line in the logarithm of distance. The first P needs none: the shared modes have it.
    """
    along = np.log(distance_km + 10) / _KNOT_SPACING
    hats = np.maximum(1 - np.abs(along[:, None] - np.arange(np.floor(along.min()), along.max() + 1)), 0)
    shapes = _PHASE_SHARE * model_error_s[:, None] * np.column_stack([np.ones(len(kind)), hats])
    modes = np.hstack([shapes[:, :0], *(shapes * (kind == own)[:, None] for own in np.unique(kind) if own != FIRST_P)])
    return modes[:, modes.any(axis=0)]
