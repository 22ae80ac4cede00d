"""The noise of each reading: Student-t, with a scale for its station and phase and a factor for its event."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from relocate.geodesy import Array
from relocate.locate.problem import BISQUARE, UNWEIGHTED, Options
from relocate.relative.arrivals import Arrivals
from relocate.relative.joint.terms import Paths
from relocate.robust import FREEDOM, REJECT_SCALES, bisquare_weight, student_cost, student_weight

#: A reading without a name must fit better than others to be taken for a phase.
_REJECT_UNNAMED = REJECT_SCALES / 2
#: A station counts as read like the others of its phase, and an event like other events, by so many readings' worth.
_STATION_READINGS = 5
_EVENT_READINGS = 8
#: An event is bad if so many of its named readings lie beyond so many scales, rejected or not.
_BAD_SHARE = 0.35
_BAD_SURPRISE = 2.0
#: No station is read better than this share of its assumed error.
_LEAST_SHARE = 0.05
#: A scatter falls to no less than this share in one step, so that the fine fit does not lock the Earth too early.
_COOLING = 0.7


@dataclass(frozen=True)
class Noise:
    arrivals: Arrivals
    options: Options
    #: By row: its term's scatter, and the variance of what the term leaves unexplained.
    scatter_s: Array
    unexplained: Array
    #: By event: the factor on its readings' scatter.
    quality: Array
    #: By row: the share of its weight that it gets.
    share: Array | float = 1.0

    @cached_property
    def picking_s(self) -> Array:
        """A pick's stated error and weight still count, where its station's scatter is known."""
        rows = self.arrivals.rows
        return np.asarray(np.maximum(self.scatter_s, np.nan_to_num(rows["stated_error"]) / 2) / rows["trust"])

    @cached_property
    def variance(self) -> Array:
        """The square of the scale."""
        return np.asarray((self.picking_s * self.quality[self.arrivals.event]) ** 2 + self.unexplained)

    @cached_property
    def _limit(self) -> Array:
        return np.where(self.arrivals.rows["unnamed"], _REJECT_UNNAMED, REJECT_SCALES) ** 2

    @cached_property
    def _kept_share(self) -> Array | float:
        if np.isinf(self.options.far_km):
            return self.share
        limits_km = self.options.near_km, self.options.far_km
        return self.share * np.interp(self.arrivals.rows["distance_km"], limits_km, [1, 0])

    def _odds(self, squares: Array) -> Array:
        """Of a blunder against Student-t noise."""
        ratio = (FREEDOM + squares) / (FREEDOM + self._limit)
        return np.asarray(ratio ** ((FREEDOM + 1) / 2))

    def cost(self, residual: Array) -> Array:
        """Each row's part of the objective. It levels off, so a blunder pulls on nothing."""
        squares = residual**2 / self.variance
        if self.options.weighting == UNWEIGHTED:
            cost = squares
        elif self.options.weighting == BISQUARE:
            cost = self._limit / 3 * (1 - (1 - squares / self._limit).clip(min=0) ** 3)
        else:
            cost = student_cost(squares, FREEDOM) - 2 * np.log1p(self._odds(squares))
        return np.asarray(cost * self._kept_share)

    def robust(self, residual: Array) -> Array:
        """The derivative of the cost by the squared residual, in units of the scale."""
        squares = residual**2 / self.variance
        if self.options.weighting == UNWEIGHTED:
            weight = np.ones(len(residual))
        elif self.options.weighting == BISQUARE:
            weight = bisquare_weight(squares, np.sqrt(self._limit))
        else:
            weight = student_weight(squares, FREEDOM) / (1 + self._odds(squares))
        return np.asarray(weight * self._kept_share)

    def weight(self, residual: Array) -> Array:
        return np.asarray(self.robust(residual) / self.variance)

    def is_used(self, residual: Array) -> Array:
        return np.asarray((residual**2 < self._limit * self.variance) | (self.options.weighting == UNWEIGHTED))

    def used_weight(self, residual: Array) -> Array:
        """Zero for a reading that is rejected."""
        return np.asarray(self.weight(residual) * self.is_used(residual))

    def _evidence(self, residual: Array, freedom: Array) -> tuple[Array, Array]:
        """By row: its weighted square, and how much of it tells of the picking."""
        share = (1 - self.unexplained / self.variance) ** 2
        return share * self.weight(residual) * residual**2, share * freedom * self.is_used(residual) * self._kept_share

    def with_quality(self, residual: Array, freedom: Array) -> Noise:
        """With each event's factor estimated again. `freedom` is the share of a residual that the fit leaves."""
        arrivals = self.arrivals
        squares, spare = self._evidence(residual, freedom)
        misfit = arrivals.sum_by_event(squares) * self.quality**2
        quality = np.sqrt((_EVENT_READINGS + misfit) / (_EVENT_READINGS + arrivals.sum_by_event(spare)))
        # If most of an event's readings disagree, the few that happen to agree must not make it look good.
        excess = np.sqrt((residual**2 / _BAD_SURPRISE**2 - self.unexplained).clip(min=0)) / self.picking_s
        floor = arrivals.median_by_event(np.where(arrivals.rows["unnamed"], np.nan, excess), 1 - _BAD_SHARE)
        return replace(self, quality=np.maximum(quality, floor))

    def with_scatter(self, residual: Array, freedom: Array, paths: Paths) -> Noise:
        """With each term's scatter estimated again. The events' factors say only which are read better than others."""
        squares, spare = (np.bincount(paths.term, part) for part in self._evidence(residual, freedom))
        typical = np.median(self.quality)
        squares *= (self.scatter_s[paths.first_row] * typical / paths.reading_error_s) ** 2
        overall = (squares.sum() + _STATION_READINGS) / (spare.sum() + _STATION_READINGS)
        of_group = (np.bincount(paths.group, squares) + _STATION_READINGS * overall) / (
            np.bincount(paths.group, spare) + _STATION_READINGS
        )
        factor = np.sqrt((squares + _STATION_READINGS * of_group[paths.group]) / (spare + _STATION_READINGS))
        scatter_s = paths.reading_error_s * factor.clip(min=_LEAST_SHARE)
        scatter_s = np.maximum(scatter_s, _COOLING * self.scatter_s[paths.first_row])
        return replace(self, scatter_s=scatter_s[paths.term], quality=self.quality / typical)
