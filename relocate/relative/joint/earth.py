"""What a joint inversion has learned, in the form that locates further events."""

from __future__ import annotations

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import scipy

from relocate.earth.basis import Velocities
from relocate.earth.field import Box, Field
from relocate.earth.forward import Forward, Medium
from relocate.earth.unlearned import Unlearned
from relocate.geodesy import RADIUS_KM, Array, normalised
from relocate.locate.corrected import MARGIN_KM
from relocate.relative.joint.terms import Terms


@dataclass(frozen=True)
class StationTerms:
    """Where an array has columns, the first is the estimate and the rest are its errors."""

    layout: Terms
    #: By unknown of the layout.
    values: Array
    #: By term: its part of the modes; its number of readings, and their scatter; and the variance of a constant that
    #: is no unknown.
    shared_s: Array
    n_readings: Array
    scatter_s: Array
    unexplained: Array
    #: That of one event's readings: see `correlation`. And a factor on its covariance, from ground truth.
    correlation: float
    inflation: float
    #: The Cartesian positions of the events that were inverted, and their `neighbours.depth_ranges`.
    positions_km: Array
    depth_ranges: Array


@dataclass(frozen=True)
class Earth:
    """A user's 3-D model has only `given` velocities. The parts' errors share their columns, from the first on."""

    terms: StationTerms | None = None
    velocities: Velocities | None = None
    #: `Medium.layering`, and then its errors.
    layering: Array | None = None
    given: Field | None = None
    #: Only from formats 2 and 3: a shift of all the events after they are located, and then its errors.
    mislocation: Array | None = None
    unlearned: Unlearned = field(default_factory=Unlearned)

    @cached_property
    def medium(self) -> Medium | None:
        if self.velocities is None:
            return Medium(self.given) if self.given else None
        if self.layering is None or not self.layering.any():
            return Medium(self.velocities.field)
        return Medium(self.velocities.field, self.velocities.basis.start, float(self.layering[0]))

    @property
    def box(self) -> Box | None:
        return self.medium.field.box if self.medium else None

    def delays_s(self, forward: Forward, hypocentres: Array) -> Array:
        """By row and the first columns: how the velocities' errors change the travel times, as last evaluated there."""
        unlearned_s = self.unlearned.delays_s(forward, hypocentres)
        if self.velocities is None:
            return unlearned_s
        assert self.layering is not None and self.velocities.errors is not None
        delays_s = forward.by_nodes(self.velocities.basis) @ self.velocities.errors
        delays_s[:, : unlearned_s.shape[1]] += unlearned_s
        return np.asarray(delays_s + np.outer(forward.by_layering(), self.layering[1:]))

    def remoteness(self, positions_km: Array) -> Array:
        """How far Cartesian positions are from the events that were inverted. Beyond 1, it does not serve them:
        that is their radius, plus a margin, from the nearest."""
        if self.terms is None:
            return np.zeros(len(positions_km))
        inverted = self.terms.positions_km
        reach_km = np.linalg.norm(inverted - inverted.mean(axis=0), axis=1).max() + MARGIN_KM
        share = scipy.spatial.KDTree(inverted).query(positions_km)[0] / reach_km
        if self.box:
            within = self.box.holds(normalised(positions_km))
            within &= RADIUS_KM - np.linalg.norm(positions_km, axis=1) < self.box.bottom_km
            share = np.where(within, share / (1 + share), share)
        return np.asarray(share)
