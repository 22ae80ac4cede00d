"""Read the Earths of earlier format versions as today's. Version 2 kriged its station terms between the events."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from relocate.earth.basis import Velocities
from relocate.earth.field import Field
from relocate.geodesy import RADIUS_KM, Array
from relocate.relative.joint.earth import Earth, StationTerms
from relocate.relative.joint.neighbours import depth_ranges
from relocate.relative.joint.terms import SourceFunctions, Terms, likeness

#: So many functions reproduce a kriged term.
_FUNCTIONS = 120
#: Version 2 enlarged the errors that events inherit from 3-D velocities by this factor.
_ERROR_FACTOR = 1.55


def _terms_3(**old: Any) -> StationTerms:
    """These lack the errors of the model's speed, and what is known of the readings' correlation and the depths."""
    depths_km = RADIUS_KM - np.linalg.norm(old["positions_km"], axis=1)
    ranges = depth_ranges(old["positions_km"], depths_km, np.zeros(len(depths_km)), float(np.ptp(depths_km)) + 1e-3)
    old["values"] = np.pad(old["values"], ((0, 4), (0, 0)))
    return StationTerms(**old, correlation=0, inflation=1, depth_ranges=ranges)


def _earth_3(bias: Array, unexplained_share: float, **same: Any) -> Earth:
    return Earth(**same)


def _terms_2(**old: Array) -> StationTerms:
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
    return _terms_3(
        layout=Terms(old["station"], old["kind"], n_unknowns, old["drifts"][:, 0], functions),
        values=np.vstack([*values, old["drift_km"]]),
        shared_s=old["shared"],
        n_readings=n_readings,
        scatter_s=old["scatter_s"],
        unexplained=np.zeros(len(n_readings)),
        positions_km=positions_km,
    )


def _earth_2(
    terms: StationTerms, velocities: Velocities | None, given: Field | None, bias: Array, wander: Array
) -> Earth:
    """The spread of the region's position over the iterations becomes four more columns of errors."""
    factor = _ERROR_FACTOR if velocities and velocities.basis.is_3d else 1.0

    def widened(errors: Any) -> Array:
        return np.pad(factor * errors, ((0, 0), (0, 4)))

    values, shared_s = (np.hstack([own[:, :1], widened(own[:, 1:])]) for own in (terms.values, terms.shared_s))
    variances, directions = np.linalg.eigh(wander)
    return Earth(
        terms=replace(terms, values=values, shared_s=shared_s),
        velocities=velocities and replace(velocities, errors=widened(velocities.errors)),
        layering=np.zeros(values.shape[1]),
        given=given,
        mislocation=np.pad(directions * np.sqrt(variances.clip(min=0)), ((0, 0), (values.shape[1] - 4, 0))),
    )


#: By the name of a class in those versions.
CONVERTERS: dict[str, Any] = {
    "LearnedTerms": _terms_2,
    "Learned": _earth_2,
    "StationTerms": _terms_3,
    "Earth": _earth_3,
}
