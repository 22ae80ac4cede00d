"""Residuals and derivatives of readings in an Earth that varies in three dimensions."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import sparse

from relocate.catalog.phases import DIRECT_P
from relocate.compiled import Array
from relocate.earth.basis import Basis
from relocate.earth.bending import Rays
from relocate.earth.field import Box, Field
from relocate.locate.event import linearise
from relocate.locate.guesses import station_vectors
from relocate.locate.hypocentres import vectors_of
from relocate.locate.problem import DOWN, ORIGIN, TIME, Problem

#: How much a travel time can curve with the source's depth, where the ray leaves level in a gradient.
_CURVATURE_S_KM2 = 0.02
#: A ray is not traced again while its time is linear in the source's move to within this share of the pick's error.
_NEGLIGIBLE_SHARE = 0.05
#: Nor is it bent further for less than this share.
_BENT_SHARE = 0.01
#: Rays in the smoothed layers count by the layering. Its derivative needs them as if it were at least this.
_LEAST_LAYERING = 0.2


class Medium(NamedTuple):
    """The velocities that replace the user's model near the events.

    Learned velocities start from that model with its layers `smoothed`. A travel time is that through the `field`,
    plus the share `layering` of what the sharp layers add to the smoothed ones. With no anomaly and a share of one, it
    is exactly the model's own.
    """

    field: Field
    smoothed: Field | None = None
    layering: float = 0.0


def is_traced(box: Box | None, rows: Array) -> Array:
    """First arrivals at stations in the box are traced. Other readings keep the model's own travel times."""
    if box is None:
        return np.zeros(len(rows), bool)
    traced = rows["first"] & (rows["kind"] == TIME) & (rows["active"] != 0)
    return np.asarray(traced & box.holds(station_vectors(rows)))


class _Tracer:
    """The rays from some sources to their stations, as they were last traced."""

    def __init__(self, is_s: Array, stations_km: Array, errors_s: Array, rays: Rays) -> None:
        self.rays = rays
        self._is_s = is_s
        self._errors_s = errors_s
        self._ends = np.column_stack([np.zeros((len(is_s), 3)), stations_km])
        self._field: Field | None = None

    def times(self, field: Field, sources_km: Array, afresh: bool = False, share: float = 1) -> tuple[Array, Array]:
        """The times, of which this `share` counts, and their derivatives by the sources' positions on the map."""
        rays = self.rays
        errors_s = self._errors_s / share
        moves = sources_km - self._ends[:, :3]
        if afresh or field is not self._field:
            stale = np.arange(len(moves))
        else:
            curvature = np.einsum("ij,ij->i", rays.gradient, rays.gradient) / (rays.time_s + 1e-6) + _CURVATURE_S_KM2
            linear = curvature * np.einsum("ij,ij->i", moves, moves) / 2 < _NEGLIGIBLE_SHARE * errors_s
            stale = np.flatnonzero(~linear)
        self._ends[stale, :3] = sources_km[stale]
        moves[stale] = 0
        field.trace(stale, self._is_s, self._ends, rays, _BENT_SHARE * errors_s, afresh=afresh)
        self._field = field
        return rays.time_s + np.einsum("ij,ij->i", rays.gradient, moves), rays.gradient


class Forward:
    """Predicts some rows for their events' hypocentres, time after time.

    With `keep_rays`, each ray is bent from where it last ran, so its time changes continuously with the velocities and
    the source. That also gives the derivatives by the velocities.
    """

    def __init__(
        self,
        problem: Problem,
        rows: Array,
        offsets: Array,
        box: Box | None,
        errors_s: Array,
        *,
        keep_rays: bool = False,
    ) -> None:
        self.problem = problem
        self.rows = rows
        self.offsets = offsets
        self._box = box
        #: By traced row: its derivatives in the model's own layers.
        self._given_gradient = np.zeros((0, 4))
        self._traced = np.flatnonzero(is_traced(box, rows))
        if box is None:
            return
        own = rows[self._traced]
        count = len(self._traced)
        self._event = np.searchsorted(offsets, self._traced, "right") - 1
        self._is_s = own["active"] & DIRECT_P == 0
        self._observed = own["observed"] - np.where(self._is_s, own["s_delay_s"], own["p_delay_s"]) - own["correction"]
        stations_km = np.column_stack([box.project(station_vectors(own)), -own["elevation_km"]])
        about = self._is_s, stations_km, errors_s[self._traced]
        self._tracer = _Tracer(*about, Rays.untraced(count, pieces=keep_rays, paths=keep_rays))
        self._smoothed = _Tracer(*about, Rays.untraced(count, paths=keep_rays))
        self._sharpness_s = np.zeros(count)

    def evaluate(self, hypocentres: Array, medium: Medium | None, *, afresh: bool = False) -> None:
        """As `linearise`. `afresh` lets new starts compete with the rays that were kept."""
        rows = self.rows
        traced = self._traced
        linearise(self.problem, rows, self.offsets, hypocentres, False)
        rows["earth_s"] = 0
        if not len(traced):
            return
        assert medium and self._box
        sources = vectors_of(hypocentres)
        sources_km = np.column_stack([self._box.project(sources), hypocentres[:, DOWN]])[self._event]
        time_s, gradient = self._tracer.times(medium.field, sources_km, afresh)
        observed_s = self._observed - hypocentres[self._event, ORIGIN]
        in_layers = rows["residual"][traced]
        if medium.smoothed:
            share = min(max(medium.layering, _LEAST_LAYERING), 1)
            smooth_s, smooth_gradient = self._smoothed.times(medium.smoothed, sources_km, share=share)
            self._sharpness_s = observed_s - in_layers - smooth_s
            time_s = time_s + medium.layering * self._sharpness_s
            gradient = gradient - medium.layering * smooth_gradient
        self._given_gradient = rows["gradient"][traced]
        by_source = medium.layering * self._given_gradient
        by_source[:, :2] += np.einsum("nij,nj->ni", self._box.true_axes(sources)[self._event], gradient[:, :2])
        by_source[:, DOWN] += gradient[:, DOWN]
        by_source[:, ORIGIN] = 1
        rows["gradient"][traced] = by_source
        rows["residual"][traced] = observed_s - time_s
        rows["earth_s"][traced] = in_layers - (observed_s - time_s)

    def in_given_layers(self, hypocentres: Array) -> tuple[Array, Array]:
        """How much the last predictions and their derivatives would change in the model's own layers.

        Those are first made as fast as the medium on average, for P and for S, since the picks know that much well.
        """
        traced = self._traced
        change_s = np.zeros(len(self.rows))
        change = np.zeros((len(self.rows), 4))
        if len(traced):
            time_s = self._observed - hypocentres[self._event, ORIGIN] - self.rows["residual"][traced]
            given_s = time_s - self.rows["earth_s"][traced]
            exists = np.isfinite(given_s) & (self.rows["phase"][traced] >= 0)
            ours, given = (np.bincount(self._is_s[exists], own[exists], 2) + 1e-9 for own in (time_s, given_s))
            slower = (ours / given)[self._is_s.astype(int)]
            change_s[traced] = np.where(exists, slower * given_s - time_s, 0)
            change[traced] = slower[:, None] * self._given_gradient - self.rows["gradient"][traced]
            change[:, ORIGIN] = 0
        return change_s, change

    def by_nodes(self, basis: Basis) -> sparse.csr_array:
        """The derivatives of the last predictions by the unknowns of a basis."""
        matrix = basis.derivative(self._is_s, self._tracer.rays.pieces)
        starts = matrix.indptr[np.searchsorted(self._traced, np.arange(len(self.rows) + 1))]
        return sparse.csr_array((matrix.data, matrix.indices, starts), (len(self.rows), matrix.shape[1]))

    def by_layering(self) -> Array:
        """And by `Medium.layering`."""
        derivative = np.zeros(len(self.rows))
        derivative[self._traced] = self._sharpness_s
        return derivative
