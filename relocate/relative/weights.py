"""The noise of each reading in a joint method: its station's scatter, its event's quality and its own weight."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from relocate.geodesy import Array
from relocate.locate.problem import BISQUARE, STUDENT, UNWEIGHTED, Options
from relocate.relative.arrivals import Arrivals
from relocate.relative.linear import FREEDOM, STUDENT_INFLATION

#: A reading is rejected if the others predict it worse than this many times its scatter, and this many times the
#: error of their prediction, taken together. One without a name must fit better to be taken for a phase.
_REJECT_NAMED, _REJECT_UNNAMED = (8.0, 4.0), (4.0, 2.5)
#: The weight that stands in for zero, so that a rejected reading is still predicted and can return.
_NO_WEIGHT = 1e-8
#: An event counts as read like the others by this many readings' worth (Jordan and Sverdrup's K).
_PRIOR_READINGS = 8
#: An event is bad if so many of its named readings lie beyond so many times their scatter, rejected or not.
_BAD_SHARE, _BAD_SURPRISE = 0.35, 2.0


class Weights(NamedTuple):
    """By reading, except for `quality`."""

    #: The scale of the Student-t distribution of a reading's noise, in an event of usual quality.
    scatter_s: Array
    #: The Student-t weight, which averages one, times the weight by distance. Zero for a rejected reading.
    robust: Array
    #: By event: the factor on its readings' scatter.
    quality: Array

    def variance(self, arrivals: Arrivals) -> Array:
        """Of the normal noise that carries as much information."""
        return STUDENT_INFLATION * (self.scatter_s * self.quality[arrivals.event]) ** 2 / self.robust.clip(_NO_WEIGHT)


class HeldOut(NamedTuple):
    """Each reading's residual from what all the others predict, and the variance of that prediction."""

    residual: Array
    variance: Array

    def freedom(self, noise: Array) -> Array:
        """The share of its held-out residual that a reading keeps when it is fitted with this variance of noise."""
        return noise / (noise + self.variance)


def row_scatter(arrivals: Arrivals, of_term: Array) -> Array:
    """A pick's stated error and weight still count, where its station's scatter is known."""
    return np.maximum(of_term, np.nan_to_num(arrivals.rows["stated_error"]) / 2) / arrivals.rows["trust"]


def first_weights(arrivals: Arrivals, options: Options, scatter_s: Array) -> Weights:
    """From the residuals of single locations, against the errors that those assume."""
    rows = arrivals.rows
    model_variance = rows["model_error"].astype(float) ** 2
    neutral = Weights(scatter_s, np.ones(len(rows)), np.ones(len(arrivals.events)))
    weights = reweighted(arrivals, options, neutral, HeldOut(rows["residual"].copy(), model_variance), scatter_s)
    surprise = rows["residual"] ** 2 / (model_variance + (scatter_s * weights.quality[arrivals.event]) ** 2)
    wary = np.minimum((FREEDOM + 1) / (FREEDOM + surprise), 1) ** 2 if options.weighting != UNWEIGHTED else 1
    return weights._replace(robust=weights.robust * wary)


def reweighted(arrivals: Arrivals, options: Options, old: Weights, held_out: HeldOut, scatter_s: Array) -> Weights:
    """One step of expectation and maximisation for the weights, and for the events' quality."""
    rows, event, noise = arrivals.rows, arrivals.event, old.variance(arrivals)
    freedom = held_out.freedom(noise)
    fitted = held_out.residual * freedom
    misfit = arrivals.sum_by_event(old.robust * (fitted / scatter_s) ** 2)
    spare = arrivals.sum_by_event(freedom * (old.robust > 0))
    # If most of an event's readings disagree, the few that happen to agree must not make it look good.
    excess = np.sqrt((held_out.residual**2 / _BAD_SURPRISE**2 - held_out.variance).clip(min=0)) / scatter_s
    floor = arrivals.median_by_event(np.where(rows["unnamed"], np.nan, excess), 1 - _BAD_SHARE)
    quality = np.maximum(np.sqrt((_PRIOR_READINGS + misfit) / (_PRIOR_READINGS + spare)), floor)

    scale = scatter_s * quality[event]
    of_noise, of_prediction = np.where(rows["unnamed"][:, None], _REJECT_UNNAMED, _REJECT_NAMED).T
    nearness = held_out.residual**2 / ((of_noise * scale) ** 2 + of_prediction**2 * held_out.variance)
    robust = np.ones(len(rows))
    if options.weighting == STUDENT:
        expected = (fitted**2 + held_out.variance * freedom / STUDENT_INFLATION) / scale**2
        robust = (FREEDOM + 1) / (FREEDOM + expected) * (3 * (1 - nearness)).clip(0, 1)
    elif options.weighting == BISQUARE:
        robust = 1.1 * (1 - nearness).clip(min=0) ** 2
    if np.isfinite(options.far_km):
        robust *= np.interp(rows["distance_km"], [options.near_km, options.far_km], [1, 0])
    return Weights(scatter_s, robust, quality)
