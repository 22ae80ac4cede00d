"""Residuals and derivatives of readings in an Earth that varies in three dimensions."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import sparse

from relocate.catalog.phases import DIRECT_P
from relocate.compiled import Array
from relocate.earth.basis import Basis
from relocate.earth.field import Field
from relocate.locate.event import linearise
from relocate.locate.guesses import station_vectors
from relocate.locate.problem import DOWN, ORIGIN, TIME, Problem
from relocate.locate.results import vectors_of

_RAYS_AT_ONCE = 200_000


def is_traced(field: Field | None, rows: Array) -> Array:
    """First arrivals at stations in the box are traced. Other readings keep the model's own travel times."""
    if field is None:
        return np.zeros(len(rows), bool)
    traced = rows["first"] & (rows["kind"] == TIME) & (rows["active"] != 0)
    traced[traced] = field.box.holds(station_vectors(rows[traced]))
    return np.asarray(traced)


class Forward(NamedTuple):
    """The user's model, and the velocities that replace it near the events."""

    problem: Problem
    field: Field | None = None

    def evaluate(self, rows: Array, offsets: Array, hypocentres: Array, basis: Basis | None = None) -> sparse.csr_array:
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
            rays = self.field.rays(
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
