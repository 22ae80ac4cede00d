"""Residuals and derivatives of readings in an Earth that varies in three dimensions."""

from __future__ import annotations

from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import sparse

from relocate import geodesy
from relocate.catalog.phases import DIRECT_P
from relocate.compiled import Array
from relocate.earth.basis import Basis
from relocate.earth.field import Field, Rays
from relocate.locate.event import linearise
from relocate.locate.guesses import station_vectors
from relocate.locate.problem import DOWN, ORIGIN, TIME, Problem
from relocate.locate.results import vectors_of

_RAYS_AT_ONCE = 200_000
#: How much a travel time can curve with the source's depth, where the ray leaves level in a gradient.
_CURVATURE_S_KM2 = 0.02
_NEGLIGIBLE_SHARE = 0.05


def is_traced(field: Field | None, rows: Array) -> Array:
    """First arrivals at stations in the box are traced. Other readings keep the model's own travel times."""
    if field is None:
        return np.zeros(len(rows), bool)
    traced = rows["first"] & (rows["kind"] == TIME) & (rows["active"] != 0)
    traced[traced] = field.box.holds(station_vectors(rows[traced]))
    return np.asarray(traced)


class Memory:
    """The rays of some rows as they were last traced. While a source has moved so little that its travel time is
    linear to within a small share of the row's error, the ray is not traced again."""

    def __init__(self, errors_s: Array) -> None:
        rows, self._tolerance_s = len(errors_s), _NEGLIGIBLE_SHARE * errors_s
        self._time_s, self._gradient = np.full(rows, np.nan), np.zeros((rows, 3))
        self._source, self._depth_km = np.tile([1.0, 0.0, 0.0], (rows, 1)), np.zeros(rows)

    def rays(
        self, field: Field, rows: Array, is_s: Array, sources: Array, depths_km: Array, *ends: Array, pieces: bool
    ) -> Rays:
        """As `Field.rays`, for the rows at these positions."""
        moves = np.column_stack([geodesy.project(self._source[rows], sources), depths_km - self._depth_km[rows]])
        time_s, gradient = self._time_s[rows], self._gradient[rows]
        curvature = (gradient**2).sum(axis=1) / (time_s + 1e-6) + _CURVATURE_S_KM2
        stale = ~(curvature * (moves**2).sum(axis=1) / 2 < self._tolerance_s[rows]) | pieces
        new = field.rays(*(part[stale] for part in (is_s, sources, depths_km, *ends)), pieces=pieces)
        time_s += (gradient * moves).sum(axis=1)
        self._time_s[rows[stale]] = time_s[stale] = new.time_s
        self._gradient[rows[stale]] = gradient[stale] = new.gradient
        self._source[rows[stale]], self._depth_km[rows[stale]] = sources[stale], depths_km[stale]
        return Rays(time_s, gradient, new.pieces)


class Forward(NamedTuple):
    """The user's model, and the velocities that replace it near the events."""

    problem: Problem
    field: Field | None = None

    def evaluate(
        self, rows: Array, offsets: Array, hypocentres: Array, basis: Basis | None = None, memory: Memory | None = None
    ) -> sparse.csr_array:
        """As `linearise`. Returns the derivatives of the predictions by the unknowns of a `basis`."""
        linearise(self.problem, rows, offsets, hypocentres, False)
        rows["earth_s"] = 0
        traced, size = np.flatnonzero(is_traced(self.field, rows)), basis.column_of.max() + 1 if basis else 0
        parts, sources = [sparse.csr_array((0, size))], vectors_of(hypocentres)
        for start in range(0, len(traced), _RAYS_AT_ONCE):
            assert self.field
            chosen = traced[start : start + _RAYS_AT_ONCE]
            own, event = rows[chosen], np.searchsorted(offsets, chosen, "right") - 1
            is_s, stations = own["active"] & DIRECT_P == 0, station_vectors(own)
            trace = partial(memory.rays, self.field, chosen) if memory else self.field.rays
            rays = trace(
                is_s, sources[event], hypocentres[event, DOWN], stations, own["elevation_km"], pieces=bool(basis)
            )
            delay = np.where(is_s, own["s_delay_s"], own["p_delay_s"]) + own["correction"]
            residual = own["observed"] - hypocentres[event, ORIGIN] - delay - rays.time_s
            rows["earth_s"][chosen], rows["residual"][chosen] = own["residual"] - residual, residual
            rows["gradient"][chosen] = np.column_stack([rays.gradient, np.ones(len(own))])
            parts.append(basis.derivative(is_s, rays.pieces) if basis else sparse.csr_array((len(own), 0)))
        matrix = sparse.vstack(parts, "csr")
        starts = matrix.indptr[np.searchsorted(traced, np.arange(len(rows) + 1))]
        return sparse.csr_array((matrix.data, matrix.indices, starts), (len(rows), size))
