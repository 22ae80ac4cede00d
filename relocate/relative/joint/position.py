"""What a bulletin's own origins say of where a region lies."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from relocate.config import Settings
from relocate.geodesy import Array
from relocate.locate.errors.ellipse import CHI_SQUARE_90
from relocate.locate.problem import DOWN, EAST, NORTH
from relocate.locate.results import hypocentres_of
from relocate.relative.calibration import Constraints
from relocate.relative.cluster import offsets_between
from relocate.relative.joint.priors import student_weight
from relocate.relative.linear import FREEDOM

#: Whatever errors it states, a bulletin's model and its datum of depth may put all its events this far off.
_DATUM_KM = 1.0
#: Only a local network resolves depths this well, and only its position can hold a region.
_WELL_RESOLVED_KM = 1.0
_HELD_KM, _FEWEST_RESOLVED = 1e-4, 3
#: The squared distance, in standard errors, at which a bulletin that the readings dispute earns a warning.
_DISPUTED = 16.0


@dataclass(frozen=True)
class ReportedPosition:
    """The median offset of the events from their reported origins is one datum along each axis.

    Its error is what the bulletin typically states for one event, since all may share that, and has heavy tails.
    """

    hypocentres: Array
    #: By axis and event: whether the bulletin states an error for that coordinate.
    stated: Array
    #: By axis. Infinite if most events state none.
    error_km: Array
    held: bool = False
    #: Whether the origins are the single locations instead, which then hold.
    anchored: bool = False

    @classmethod
    def of(cls, reported: pd.DataFrame, epochs: Array, settings: Settings) -> ReportedPosition:
        """`reported` has a row for each event."""
        placed = reported[["latitude", "longitude", "depth_km"]].notna().all(axis=1)
        across = placed & (reported.smaj_km > 0)
        down = placed & (reported.depth_error_km > 0) & ~reported.depth_fixed.eq(True)
        down &= settings.depth.fixed_km is None and settings.depth.prior_km is None
        hypocentres, wanted = hypocentres_of(reported, epochs), settings.jhd.reported_position
        if wanted and down.mean() > 0.5 and reported.depth_error_km[down].median() < _WELL_RESOLVED_KM:
            return cls(hypocentres, np.array([down] * 3), np.full(3, _HELD_KM), held=True)
        stated = np.array([across, across, down])
        errors_km = [reported.smaj_km[across].median() / np.sqrt(CHI_SQUARE_90[2])] * 2
        errors_km.append(reported.depth_error_km[down].median() / np.sqrt(CHI_SQUARE_90[1]))
        telling = (stated.mean(axis=1) > 0.5) & (wanted is not False)
        return cls(hypocentres, stated, np.where(telling, np.hypot(errors_km, _DATUM_KM), np.inf))

    def without(self, axes: list[int]) -> ReportedPosition:
        error_km = np.where(np.isin((EAST, NORTH, DOWN), axes), np.inf, self.error_km)
        return replace(self, error_km=error_km)

    @classmethod
    def of_single_locations(cls, hypocentres: Array, resolved: Array) -> ReportedPosition:
        """Station terms can mimic any common shift. All that then pulls on it is the slight curvature of a 1-D
        model's times, which is not to be trusted, and which would carry a region tens of km. So without learned
        velocities, the median event stays where it was. In depth the `resolved` ones count, if there are some."""
        stated = np.ones((3, len(hypocentres)), bool)
        stated[DOWN] = resolved if resolved.sum() >= _FEWEST_RESOLVED else True
        return cls(hypocentres, stated, np.full(3, _HELD_KM), anchored=True)

    @property
    def axes(self) -> Array:
        return np.flatnonzero(np.isfinite(self.error_km))

    def constraints(self, hypocentres: Array) -> Constraints:
        axes, offsets = self.axes, offsets_between(hypocentres, self.hypocentres)
        matrix = np.zeros((len(axes), len(hypocentres), 4))
        for row, axis in enumerate(axes):
            matrix[row, :, axis] = self.stated[axis] / self.stated[axis].sum()
        miss = np.array([np.median(offsets[self.stated[axis], axis]) for axis in axes])
        variance = self.error_km[axes] ** 2
        if not (self.held or self.anchored):
            variance /= student_weight(miss**2 / variance, FREEDOM)
        return Constraints(matrix.reshape(len(axes), hypocentres.size), miss, np.diag(variance))

    def dispute(self, miss: Array, covariance: Array) -> list[str]:
        """A warning if the readings put the region far from here. `miss` and its `covariance` are along `axes`."""
        covariance = covariance + np.diag(self.error_km[self.axes] ** 2) * (not self.held) / FREEDOM
        if self.anchored or not len(miss) or miss @ np.linalg.solve(covariance, miss) < _DISPUTED:
            return []
        offset = np.zeros(3)
        offset[self.axes] = miss
        where = f"{np.hypot(*offset[:2]):.1f} km away and {abs(offset[DOWN]):.1f} km "
        where += "deeper" if offset[DOWN] < 0 else "shallower"
        if self.held:
            return [f"held at the bulletin's position; the picks alone put it {where}"]
        return [
            f"the picks put it {where} than the bulletin does, and were followed. "
            "If the bulletin's position is the better one, set jhd.reported_position=true"
        ]
