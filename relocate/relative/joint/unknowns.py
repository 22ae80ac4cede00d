"""The unknowns that the events share, in one vector: velocities, station terms, a shift of the depths' prior, modes."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import accumulate, pairwise
from typing import NamedTuple

import numpy as np
import pandas as pd
import scipy
from scipy import sparse

from relocate.compiled import in_python
from relocate.earth.basis import Basis
from relocate.earth.forward import Medium
from relocate.geodesy import Array
from relocate.locate.errors.sizes import uncorrected_share
from relocate.relative.arrivals import FIRST_P, FIRST_S, Arrivals
from relocate.relative.joint.priors import NORMAL, Prior
from relocate.relative.joint.terms import Paths, Terms, ray_errors
from relocate.relative.linear import LOOSE
from relocate.robust import FREEDOM

#: The sizes of the terms are estimated apart for first P, first S and later phases, and between these distances.
_BANDS_KM = (30, 100, 300, 1000, 3000)
#: And apart for a term's constant, and for its functions from each of these on.
_OCTAVES = (1, 4, 13)
#: The first guess at the share of a path's model error that changes smoothly, independently of other paths.
_SMOOTH_SHARE = 0.03
#: What delays a station's P delays its S by so many times as much. That leaves this share of the size of an S constant.
_S_DELAY = 1.7
_S_LEFT = 0.55
#: A combination of the modes is no unknown if its variance is under this share of what the terms have by themselves.
_FAINT_MODE = 0.1
_FIXED = (1.0, 1.0)


class Parts(NamedTuple):
    """A vector of the unknowns, or several, by kind."""

    #: The nodes of the basis; and `Medium.layering`. Both are empty if no velocities are learned.
    nodes: Array
    layering: Array
    #: The terms' constants and coefficients.
    terms: Array
    #: The amounts of `terms.ray_errors`, in units of `Unknowns.ray_sizes`.
    rays: Array
    depth_shift: Array
    modes: Array


@dataclass(frozen=True)
class Unknowns:
    basis: Basis | None
    terms: Terms
    paths: Paths
    #: By term and mode.
    modes: Array
    #: From the unknowns to the terms' constants and coefficients, and to the amounts of the ray errors.
    of_sites: sparse.csr_array
    ray_sizes: Array
    #: By row: the derivatives by those two kinds of unknown, which stay as they were at the start.
    by_terms: sparse.csr_array

    @classmethod
    def of(
        cls,
        basis: Basis | None,
        paths: Paths,
        terms: Terms,
        arrivals: Arrivals,
        positions_km: Array,
        model_scale: float,
        holds_speeds: bool,
    ) -> Unknowns:
        """Local rays feel structure too fine for one error of speed. If it `holds_speeds`, `Unlearned` has theirs."""
        of_sites = _sites(paths, terms)
        speed_size = 0 if holds_speeds else model_scale
        ray_sizes = scipy.linalg.block_diag(np.linalg.cholesky(paths.bias[:3, :3]), speed_size * np.eye(4))
        by_rays = (ray_errors(arrivals.rows) - paths.ray_errors[paths.term]) * terms.shifted[paths.term, None]
        by_terms = terms.design(paths.term, arrivals, positions_km) @ of_sites
        by_terms = sparse.hstack([by_terms, sparse.csr_array(by_rays @ ray_sizes)], "csr")
        # Along their rays, 3-D velocities stand for all that like paths share.
        modes = model_scale * paths.modes * terms.shifted[:, None]
        noise = paths.unshared + paths.reading_error_s**2 / paths.n_readings
        signals, shapes = np.linalg.eigh(modes.T @ (modes / noise[:, None]))
        return cls(basis, terms, paths, modes @ shapes[:, signals > _FAINT_MODE], of_sites, ray_sizes, by_terms)

    @property
    def lateral(self) -> Array:
        """By term: whether 3-D velocities are learned along its rays."""
        return np.asarray(self.terms.shifted == 0)

    @cached_property
    def n_velocities(self) -> int:
        """The nodes and the layering."""
        return int(self.basis.column_of.max()) + 2 if self.basis else 0

    @cached_property
    def _spans(self) -> list[slice]:
        sizes = [self.n_velocities - bool(self.basis), bool(self.basis), self.of_sites.shape[0], len(self.ray_sizes), 1]
        return [slice(*ends) for ends in pairwise([0, *accumulate(sizes), None])]

    def split(self, values: Array) -> Parts:
        return Parts(*(values[span] for span in self._spans))

    def stored_terms(self, parts: Parts) -> tuple[Array, Array]:
        """`StationTerms.values` and `StationTerms.shared_s`."""
        rays = self.ray_sizes @ parts.rays
        shared_s = self.modes @ parts.modes - (self.paths.ray_errors * self.terms.shifted[:, None]) @ rays
        return np.vstack([self.of_sites @ parts.terms, rays]), shared_s

    def medium(self, values: Array) -> Medium | None:
        if self.basis is None:
            return None
        parts = self.split(values)
        return Medium(self.basis.field(parts.nodes), self.basis.start, float(parts.layering[0]))

    def term_s(self, values: Array) -> Array:
        """By row."""
        parts = self.split(values)
        by_terms = self.by_terms @ np.append(parts.terms, parts.rays)
        return np.asarray(by_terms + (self.modes @ parts.modes)[self.paths.term])

    @cached_property
    def _family(self) -> Array:
        """By term: a number for those that are alike in size."""
        kind = self.paths.kind
        band = np.searchsorted(_BANDS_KM, self.paths.distance_km)
        wave = np.select([kind == FIRST_P, kind == FIRST_S], [0, 1], 2)
        return np.ravel_multi_index((self.lateral.astype(int), wave, band), (2, 3, len(_BANDS_KM) + 1))

    def first_prior(self, depth_width_km: float) -> Prior:
        paths = self.paths
        functions = self.terms.functions
        owner = self.terms.owner
        order = self.terms.order
        shares = in_python(uncorrected_share)(functions.scale_km / paths.scale, paths.distance_km / paths.scale)
        changing = paths.model_error_s * shares
        smooth = _SMOOTH_SHARE * changing[owner] ** 2 * np.append(0, functions.shares)[order]
        group = self._family[owner] * (len(_OCTAVES) + 1) + np.searchsorted(_OCTAVES, order, "right")
        # Heavy tails keep a station with a wrong clock, or on deep sediments, from pulling on the rest.
        freedom = np.where(order == 0, FREEDOM, NORMAL)
        of_terms = Prior.of(np.where(order == 0, paths.unshared[owner], smooth), group, freedom)
        velocities = []
        if self.basis:
            velocities = [Prior.of(self.basis.first_variance[self.basis.group], self.basis.group)]
            velocities.append(Prior.of(np.ones(1), bounds=_FIXED))
        return Prior.joined(
            [
                *velocities,
                of_terms,
                Prior.of(np.ones(len(self.ray_sizes)), bounds=_FIXED),
                Prior.of(np.array([depth_width_km**2]), freedom=1, bounds=_FIXED),
                # A poor fit shows a poor model, but a good fit cannot vouch for the error that mimics a mislocation.
                Prior.of(np.ones(self.modes.shape[1]), bounds=(1, np.inf)),
            ]
        )

    def rough_prior(self, precision: Array, variance: Array) -> Array:
        """A prior's `precision`, with at least this variance of the nodes. They take over half of the constants'."""
        rough = precision.copy()
        parts = self.split(rough)
        parts.nodes[:] = 1 / np.maximum(1 / parts.nodes, variance)
        parts.terms[self.terms.order == 0] *= 1 + self.lateral[self.terms.n_unknowns > 0]
        return rough

    def unexplained(self, prior: Prior) -> Array:
        """By term: the variance of its own part if that is no unknown, as its family's constants show it."""
        terms = self.terms
        constant = terms.order == 0
        factor = np.ones(self._family.max() + 1)
        factor[self._family[terms.owner[constant]]] = self.split(prior.factor).terms[constant]
        return np.asarray(self.paths.unshared * factor[self._family] * (terms.n_unknowns == 0))

    def with_layering_bound(self, prior: Prior, values: Array) -> Prior:
        """The prior, all but forbidding the layering to go further below zero, which would be no Earth."""
        factor = prior.factor.copy()
        self.split(factor).layering[:] = np.where(self.split(values).layering > 0, 1, LOOSE)
        return replace(prior, factor=factor)


def _sites(paths: Paths, terms: Terms) -> sparse.csr_array:
    """The rock under a station slows both waves. So the unknown of an S constant is only what its P leaves of it."""
    constant = np.cumsum(terms.n_unknowns) - terms.n_unknowns
    p = pd.Index(paths.keys).get_indexer(paths.keys - FIRST_S + FIRST_P)
    s = np.flatnonzero((paths.kind == FIRST_S) & (p >= 0) & (terms.n_unknowns > 0) & (terms.n_unknowns[p] > 0))
    count = terms.n_unknowns.sum()
    from_p = sparse.csr_array((np.full(len(s), _S_DELAY), (constant[s], constant[p[s]])), (count, count))
    return sparse.csr_array(sparse.diags_array(np.where(from_p.sum(axis=1), _S_LEFT, 1)) + from_p)
