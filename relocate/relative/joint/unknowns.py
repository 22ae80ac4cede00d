"""The unknowns that the events share, in one vector: velocities, station terms, a shift of the depths' prior, modes."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

from relocate.compiled import in_python
from relocate.config import Errors
from relocate.earth.basis import Basis
from relocate.earth.forward import Medium, is_traced
from relocate.geodesy import Array
from relocate.locate.errors.sizes import uncorrected_share
from relocate.relative.arrivals import FIRST_P, FIRST_S, KINDS, Arrivals
from relocate.relative.joint.priors import NORMAL, Prior
from relocate.relative.joint.terms import Paths, SourceFunctions, Terms, allot_unknowns
from relocate.robust import FREEDOM

#: The sizes of the terms are estimated apart for first P, first S and later phases, and between these distances.
_BANDS_KM = (30, 100, 300, 1000, 3000)
#: And apart for a term's constant, and for its functions from each of these on.
_OCTAVES = (1, 4, 13)
#: The first guess at the share of a path's model error that changes smoothly, independently of other paths.
_SMOOTH_SHARE = 0.1
_FIXED = (1.0, 1.0)
_FORBIDDEN = 1e-6


class Parts(NamedTuple):
    """A vector of the unknowns, or several, by kind."""

    #: The nodes of the basis; and `Medium.layering`. Both are empty if no velocities are learned.
    nodes: Array
    layering: Array
    #: The terms' constants and coefficients.
    terms: Array
    #: The rays of neighbouring events differ slightly. Thousands of precise readings would drag a region kilometres
    #: after those differences, which a 1-D model does not describe so well. So its rays may look as they would from
    #: another place. This is in units of `Paths.bias_root`.
    ray_shift: Array
    depth_shift: Array
    modes: Array


@dataclass(frozen=True)
class Unknowns:
    basis: Basis | None
    terms: Terms
    paths: Paths
    #: By term: whether 3-D velocities are learned along its rays; and the share of the modes that applies to it.
    lateral: Array
    shared: Array
    #: By row: the derivatives by the terms' unknowns and the rays' shift, which stay as they were at the start.
    by_terms: sparse.csr_array

    @classmethod
    def of(
        cls,
        basis: Basis | None,
        paths: Paths,
        arrivals: Arrivals,
        sites: pd.Index,
        functions: SourceFunctions,
        positions_km: Array,
        errors: Errors,
    ) -> Unknowns:
        box = basis.start.box if basis and basis.lateral.any() else None
        lateral = is_traced(box, arrivals.rows[paths.first_row])
        terms = Terms(
            station=sites[paths.keys // len(KINDS)].to_numpy(str),
            kind=paths.kind,
            n_unknowns=allot_unknowns(paths.n_readings, len(functions.shares)),
            shifted=1.0 * ~lateral,
            functions=functions,
        )
        by_shift = (arrivals.rows["gradient"] - paths.gradient[paths.term])[:, :3] * terms.shifted[paths.term, None]
        by_terms = terms.design(paths.term, arrivals, positions_km)[:, :-3]
        by_terms = sparse.hstack([by_terms, sparse.csr_array(by_shift @ paths.bias_root)], "csr")
        # Along their rays, 3-D velocities stand for all that like paths share.
        return cls(basis, terms, paths, lateral, errors.model_scale * ~lateral, by_terms)

    @cached_property
    def modes(self) -> Array:
        """By term and mode."""
        modes = self.paths.modes * self.shared[:, None]
        return modes[:, modes.any(axis=0)]

    def split(self, values: Array) -> Parts:
        nodes = self.basis.column_of.max() + 1 if self.basis else 0
        return Parts(*np.split(values, np.cumsum([nodes, bool(self.basis), self.terms.n_unknowns.sum(), 3, 1])))

    def medium(self, values: Array) -> Medium | None:
        if self.basis is None:
            return None
        parts = self.split(values)
        return Medium(self.basis.field(parts.nodes), self.basis.start, float(parts.layering[0]))

    def term_s(self, values: Array) -> Array:
        """By row."""
        parts = self.split(values)
        by_terms = self.by_terms @ np.append(parts.terms, parts.ray_shift)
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
        terms = self.terms
        functions = self.terms.functions
        owner = terms.owner
        order = terms.order
        shares = in_python(uncorrected_share)(functions.scale_km / paths.scale, paths.distance_km / paths.scale)
        changing = paths.model_error_s * shares
        smooth = _SMOOTH_SHARE * changing[owner] ** 2 * np.append(0, functions.shares)[order]
        group = self._family[owner] * (len(_OCTAVES) + 1) + np.searchsorted(_OCTAVES, order, "right")
        # Heavy tails keep a station with a wrong clock, or on deep sediments, from pulling on the rest.
        of_terms = Prior.of(
            np.where(order == 0, paths.unshared[owner], smooth), group, np.where(order == 0, FREEDOM, NORMAL)
        )
        velocities = []
        if self.basis:
            velocities = [Prior.of(self.basis.first_variance[self.basis.group], self.basis.group)]
            velocities.append(Prior.of(np.ones(1), bounds=_FIXED))
        return Prior.joined(
            [
                *velocities,
                of_terms,
                Prior.of(np.ones(3), bounds=_FIXED),
                Prior.of(np.array([depth_width_km**2]), freedom=1, bounds=_FIXED),
                # A poor fit shows a poor model, but a good fit cannot vouch for the error that mimics a mislocation.
                Prior.of(np.ones(self.modes.shape[1]), bounds=(1, np.inf)),
            ]
        )

    def unexplained(self, prior: Prior) -> Array:
        """By term: the variance of its own part if that is no unknown, as its family's constants show it."""
        terms = self.terms
        constant = self.terms.order == 0
        factor = np.ones(self._family.max() + 1)
        factor[self._family[terms.owner[constant]]] = self.split(prior.factor).terms[constant]
        return np.asarray(self.paths.unshared * factor[self._family] * (terms.n_unknowns == 0))

    def by_station(self) -> list[Array]:
        """The positions of each station's own unknowns."""
        first = self.basis.column_of.max() + 2 if self.basis else 0
        site = self.paths.keys[self.terms.owner] // len(KINDS)
        return np.split(first + np.arange(len(site)), np.flatnonzero(np.diff(site)) + 1)

    def with_layering_bound(self, prior: Prior, values: Array) -> Prior:
        """The prior, all but forbidding the layering to go further below zero, which would be no Earth."""
        factor = prior.factor.copy()
        self.split(factor).layering[:] = np.where(self.split(values).layering > 0, 1, _FORBIDDEN)
        return replace(prior, factor=factor)
