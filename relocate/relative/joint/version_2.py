"""Read an Earth of store format version 2, whose station terms were kriged between the events, as today's."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from relocate.earth.basis import Velocities
from relocate.earth.field import Field
from relocate.geodesy import Array
from relocate.relative.joint.earth import Earth, StationTerms
from relocate.relative.joint.terms import SourceFunctions, Terms, likeness

#: So many functions reproduce a kriged term.
_FUNCTIONS = 120
#: That version enlarged the errors that events inherit from 3-D velocities by this factor, and took them to leave this
#: share of a wrong model's distortion.
_ERROR_FACTOR = 1.55
_UNEXPLAINED_SHARE = 0.35


def _station_terms(**old: Array) -> StationTerms:
    positions_km, offsets = old["positions_km"], old["offsets"]
    functions = SourceFunctions.of(positions_km, _FUNCTIONS)
    n_readings = np.diff(offsets)
    n_unknowns = 1 + np.minimum(n_readings, len(functions.shares))
    # The functions are orthonormal over their landmarks.
    projection = functions.at(functions.landmarks_km).T / len(functions.landmarks_km)
    kernels = np.array([projection @ likeness(functions.landmarks_km, positions_km, km) for km in old["scales_km"]])
    values = []
    for term, count in enumerate(n_unknowns):
        own = slice(offsets[term], offsets[term + 1])
        cross = np.tensordot(old["sizes"][term], kernels[:, :count, old["event"][own]], 1)
        values.append(cross @ old["coefficients"][own])
    return StationTerms(
        layout=Terms(old["station"], old["kind"], n_unknowns, old["drifts"][:, 0], functions),
        values=np.vstack([*values, old["drift_km"]]),
        shared_s=old["shared"],
        n_readings=n_readings,
        scatter_s=old["scatter_s"],
        unexplained=np.zeros(len(n_readings)),
        positions_km=positions_km,
    )


def _earth(
    terms: StationTerms, velocities: Velocities | None, given: Field | None, bias: Array, wander: Array
) -> Earth:
    """The spread of the region's position over the iterations becomes four more columns of errors."""
    factor = _ERROR_FACTOR if velocities and velocities.is_3d else 1.0

    def widened(errors: Any) -> Array:
        return np.pad(factor * errors, ((0, 0), (0, 4)))

    values, shared_s = (np.hstack([own[:, :1], widened(own[:, 1:])]) for own in (terms.values, terms.shared_s))
    variances, directions = np.linalg.eigh(wander)
    return Earth(
        terms=replace(terms, values=values, shared_s=shared_s),
        velocities=velocities and replace(velocities, errors=widened(velocities.errors)),
        layering=np.zeros(values.shape[1]),
        given=given,
        bias=bias,
        mislocation=np.pad(directions * np.sqrt(variances.clip(min=0)), ((0, 0), (values.shape[1] - 4, 0))),
        unexplained_share=_UNEXPLAINED_SHARE,
    )


#: By the name of a class of that version.
CONVERTERS: dict[str, Any] = {"LearnedTerms": _station_terms, "Learned": _earth}
