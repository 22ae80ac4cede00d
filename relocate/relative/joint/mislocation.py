"""The error that all stations share, and that no residual shows: it looks like a shift of all the events.

In a 1-D model the terms' modes carry it. In learned 3-D velocities the linear posterior all but misses it, because that
takes the rays for known. It is then a share of the bias that a single location assumes, and the picks tell the share.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from relocate.geodesy import Array

_DIRECTION = ("sin_azimuth", "cos_azimuth")


class Mislocation(NamedTuple):
    #: Columns of east, north, down and time, whose squares add up to its covariance.
    root: Array
    #: The share of the model's error that is taken to be left.
    share: float

    @classmethod
    def of(
        cls, rows: Array, lateral: Array, term_s: Array, weight: Array, bias: Array, shifts: tuple[Array, ...]
    ) -> Mislocation:
        """`rows` are evaluated in the learned velocities, which serve the `lateral` ones. `shifts` are the region's
        steps so far.

        Two sizes are measured against the model's assumed error: of all that is added to its times, and of the part
        that the velocities leave to the station terms. The share is their harmonic mean. But rays from one side never
        cross, and a good fit then proves nothing. So the share is at least the length of their mean direction,
        and in depth, where they all lead upward, their mean steepness. To that is added the spread of the region's
        earlier positions about its present one, which would be nothing if the problem were linear.
        """
        if not lateral.any():
            return cls(np.zeros((4, 4)), 1.0)
        error_s = rows["model_error"][lateral]
        added_s = (term_s + rows["earth_s"])[lateral]
        added_s -= np.average(added_s, weights=error_s**-2.0)
        # Medians, since one station on deep sediments says nothing of the velocities.
        left, whole = (1.4826 * float(np.median(np.abs(part) / error_s)) + 1e-6 for part in (term_s[lateral], added_s))
        one_sided = np.hypot(*(np.average(rows[name][lateral], weights=weight[lateral]) for name in _DIRECTION))
        share = max(2 * left * whole / (left + whole), float(one_sided))
        away = np.cumsum(np.reshape(shifts[:0:-1], (-1, 4)), axis=0)
        slowness = rows["gradient"][lateral, :3]
        steepness = np.average(slowness[:, 2] / (np.linalg.norm(slowness, axis=1) + 1e-12), weights=weight[lateral])
        shares = np.repeat([share, max(share, abs(steepness))], 2)
        root = np.linalg.cholesky(np.outer(shares, shares) * bias + away.T @ away / max(len(away), 1))
        return cls(root * weight[lateral].sum() / weight.sum(), share)

    def seen_by(self, matrix: Array) -> Array:
        """The columns, as some sums of the events' coordinates have them."""
        return np.asarray(matrix.reshape(len(matrix), matrix.shape[1] // 4, 4).sum(axis=1) @ self.root)
