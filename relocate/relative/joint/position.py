"""What a bulletin's own origins, or the single locations, say of where a region lies."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from relocate.config import Depth
from relocate.geodesy import Array
from relocate.locate.errors.ellipse import CHI_SQUARE_90
from relocate.locate.problem import DOWN, EAST, NORTH
from relocate.locate.results import hypocentres_of
from relocate.relative.calibration import Constraints
from relocate.relative.cluster import offsets_between
from relocate.relative.joint.placement import Placement
from relocate.robust import FREEDOM, student_weight

#: Whatever errors it states, a bulletin's model and its datum of depth may put all its events this far off.
_DATUM_KM = 1.0
#: Only a local network resolves depths this well, and only its position can hold a region.
_WELL_RESOLVED_KM = 1.0
_HELD_KM = 1e-4
_FEWEST_RESOLVED = 3
#: The squared distance, in standard errors, at which a bulletin that the readings dispute earns a warning.
_DISPUTED = 16.0


@dataclass(frozen=True)
class MedianPosition:
    """The median offset of the events from some other origins of theirs is one datum along each axis."""

    hypocentres: Array
    #: By axis and event: whether that coordinate counts.
    counted: Array
    #: By axis. Infinite where there is no datum.
    error_km: Array
    #: Whether the region is held there. Otherwise the error has heavy tails, so the readings can overrule it.
    held: bool = False

    def without(self, axes: Iterable[int] = (EAST, NORTH, DOWN)) -> MedianPosition:
        error_km = self.error_km.copy()
        error_km[list(axes)] = np.inf
        return replace(self, error_km=error_km)

    @property
    def axes(self) -> Array:
        return np.flatnonzero(np.isfinite(self.error_km))

    def constraints(self, hypocentres: Array) -> Constraints:
        axes = self.axes
        offsets = offsets_between(hypocentres, self.hypocentres)
        matrix = np.zeros((len(axes), len(hypocentres), 4))
        for row, axis in enumerate(axes):
            matrix[row, :, axis] = self.counted[axis] / self.counted[axis].sum()
        miss = np.array([np.median(offsets[self.counted[axis], axis]) for axis in axes])
        variance = self.error_km[axes] ** 2
        if not self.held:
            variance /= student_weight(miss**2 / variance, FREEDOM)
        return Constraints(matrix.reshape(len(axes), hypocentres.size), miss, np.diag(variance))


def of_bulletin(reported: pd.DataFrame, epochs: Array, wanted: bool | None, depth: Depth) -> MedianPosition:
    """`reported` has a row for each event, and `wanted` is the setting `jhd.reported_position`.

    The error is what the bulletin typically states for one event, since all may share that.
    """
    placed = reported[["latitude", "longitude", "depth_km"]].notna().all(axis=1)
    across = placed & (reported.smaj_km > 0)
    down = placed & (reported.depth_error_km > 0) & ~reported.depth_fixed.eq(True)
    down &= depth.fixed_km is None and depth.prior_km is None
    hypocentres = hypocentres_of(reported, epochs)
    if wanted and down.mean() > 0.5 and reported.depth_error_km[down].median() < _WELL_RESOLVED_KM:
        return MedianPosition(hypocentres, np.array([down] * 3), np.full(3, _HELD_KM), held=True)

    stated = np.array([across, across, down])
    across_km = reported.smaj_km[across].median() / np.sqrt(CHI_SQUARE_90[2])
    down_km = reported.depth_error_km[down].median() / np.sqrt(CHI_SQUARE_90[1])
    error_km = np.hypot([across_km, across_km, down_km], _DATUM_KM)
    telling = (stated.mean(axis=1) > 0.5) & (wanted is not False)
    return MedianPosition(hypocentres, stated, np.where(telling, error_km, np.inf))


def of_single_locations(hypocentres: Array, resolved: Array) -> MedianPosition:
    """Station terms can mimic any common shift. All that then pulls on it is the slight curvature of a 1-D model's
    times, which is not to be trusted, and which would carry a region tens of km. So without learned velocities, the
    median event stays where it was. In depth the `resolved` ones count, if there are some."""
    counted = np.ones((3, len(hypocentres)), bool)
    if resolved.sum() >= _FEWEST_RESOLVED:
        counted[DOWN] = resolved
    return MedianPosition(hypocentres, counted, np.full(3, _HELD_KM), held=True)


def dispute(reported: MedianPosition, placement: Placement, mislocation: Array) -> list[str]:
    """A warning if the picks alone put the region far from where the bulletin has it.

    `mislocation` is the part of the inherited errors that no pick shows. It excuses no dispute: where it is large, the
    bulletin may well be right, and the user needs the warning most.
    """
    if not len(reported.axes):
        return []
    known = reported.constraints(placement.hypocentres)
    errors = known.matrix @ placement.inherited.reshape(known.matrix.shape[1], -1)
    # The last column of the errors is what the bulletin has moved.
    miss = known.miss + errors[:, -1] * np.sqrt(CHI_SQUARE_90[1])
    shown = (errors - mislocation[reported.axes])[:, :-1]
    covariance = shown @ shown.T
    if not reported.held:
        covariance += np.diag(reported.error_km[reported.axes] ** 2) / FREEDOM
    if miss @ np.linalg.solve(covariance, miss) < _DISPUTED:
        return []

    offset = np.zeros(3)
    offset[reported.axes] = miss
    where = f"{abs(offset[DOWN]):.1f} km {'deeper' if offset[DOWN] < 0 else 'shallower'}"
    if EAST in reported.axes:
        where = f"{np.hypot(*offset[:2]):.1f} km away and {where}"
    if reported.held:
        return [f"held at the bulletin's position; the picks alone put it {where}"]
    return [
        f"the picks alone put it {where} than the bulletin does. The result weighs both by their errors. "
        "If the bulletin's position is the better one, set jhd.reported_position=true"
    ]
