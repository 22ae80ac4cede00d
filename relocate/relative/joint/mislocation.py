"""The error that all stations share, and that no residual shows: it looks like a shift of all the events.

The linear posterior all but misses it, because that takes the rays for known. It is at most the bias of a single
location from all the stations, and learned 3-D velocities leave a share of that, which the picks tell.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from relocate.geodesy import Array
from relocate.locate.problem import DOWN
from relocate.relative.cluster import cartesian_km
from relocate.robust import deviation

#: The region's radius is that which holds this share of its events.
_MOST_EVENTS = 0.9


class Mislocation(NamedTuple):
    #: Columns of east, north, down and time, whose squares add up to its covariance.
    root: Array
    #: The share of the model's error that is taken to be left.
    share: float

    @classmethod
    def none(cls) -> Mislocation:
        return cls(np.zeros((4, 4)), 1.0)

    @classmethod
    def of(cls, share: float, common_share: float, bias: Array, shifts: tuple[Array, ...]) -> Mislocation:
        """From `share_left`, `share_in_common`, a single location's bias, and the region's steps so far.

        Depth trades off against the velocities far beyond the linear range, so an inversion undoes only a part of its
        bias. That bias is at least as large as the move that the inversion has made. To all this is added the spread
        of the region's earlier positions about its present one, which would be nothing if the problem were linear.
        """
        steps = np.reshape(shifts, (-1, 4))
        moved = abs(steps[:, DOWN].sum()) / np.sqrt(bias[DOWN, DOWN])
        in_depth = max(share, common_share) * max(moved, 1)
        shares = np.array([share, share, in_depth, in_depth])
        away = np.cumsum(steps[:0:-1], axis=0)
        wandering = away.T @ away / max(len(away), 1)
        return cls(np.linalg.cholesky(np.outer(shares, shares) * bias + wandering), share)

    def seen_by(self, matrix: Array) -> Array:
        """The columns, as some sums of the events' coordinates have them."""
        return np.asarray(matrix.reshape(len(matrix), matrix.shape[1] // 4, 4).sum(axis=1) @ self.root)


def share_left(rows: Array, term_s: Array, weight: Array) -> float:
    """The share of the model's error that 3-D velocities leave, from the rows that are traced through them.

    Two sizes are measured against the model's assumed error: of all that is added to its times, and of the part that
    the velocities leave to the station terms. The share is their harmonic mean. But rays from one side never cross,
    and a good fit then proves nothing. So the share is at least the length of their mean direction.
    """
    error_s = rows["model_error"]
    added_s = term_s + rows["earth_s"]
    added_s -= np.average(added_s, weights=error_s**-2.0)
    # Medians, since one station on deep sediments says nothing of the velocities.
    left = deviation(term_s / error_s) + 1e-6
    whole = deviation(added_s / error_s) + 1e-6
    east = np.average(rows["sin_azimuth"], weights=weight)
    north = np.average(rows["cos_azimuth"], weights=weight)
    return max(2 * left * whole / (left + whole), float(np.hypot(east, north)))


def share_in_common(rows: Array, hypocentres: Array) -> float:
    """The share of a typical ray that lies beyond the region. Nothing tells that part from a station's term."""
    positions_km = cartesian_km(hypocentres)
    from_middle_km = np.linalg.norm(positions_km - np.median(positions_km, axis=0), axis=1)
    ray_km = np.hypot(np.median(rows["distance_km"]), np.median(hypocentres[:, DOWN]))
    return float(max(1 - np.quantile(from_middle_km, _MOST_EVENTS) / ray_km, 0))
