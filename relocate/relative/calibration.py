"""Tie a cluster to ground-truth events, each as firmly as it deserves."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd

from relocate.geodesy import Array
from relocate.locate.ellipse import CHI_SQUARE_90, ellipse_columns
from relocate.locate.readings import Readings
from relocate.locate.results import hypocentres_of
from relocate.relative.cluster import offsets_between, stepped

#: Taken for ground truth that states no `gt_km`.
DEFAULT_GT_KM = 1.0
#: The 99.9th percentile of chi-square with two degrees of freedom.
_CONTRADICTION = 13.8
_UNKNOWN = 1e8
_SHARED_BY_TRUTHS = 0.3


@dataclass(frozen=True)
class Ties:
    """The calibration events of a cluster."""

    #: Their positions among the cluster's events.
    events: Array
    gt_km: Array
    #: NaN for a depth or a time that is not known.
    hypocentres: Array

    @classmethod
    def of(cls, known: pd.DataFrame, readings: Readings) -> Ties:
        events = readings.event_ids.get_indexer(known.event_id)
        known, events = known[events >= 0].iloc[np.argsort(events[events >= 0])], np.sort(events[events >= 0])
        gt_km = known.gt_km.fillna(DEFAULT_GT_KM).to_numpy(float)
        return cls(events, gt_km, hypocentres_of(known, readings.epochs[events]))

    def among(self, events: Array) -> Ties:
        """Those that the mask `events` selects."""
        keep = events[self.events]
        return Ties(self.events[keep], self.gt_km[keep], self.hypocentres[keep])

    @property
    def covariance(self) -> Array:
        """`gt_km` is the epicentre's 90% radius. Depth is taken to be known half as well, and time as depth allows."""
        across = np.maximum(self.gt_km, 1e-3) / np.sqrt(CHI_SQUARE_90[2])
        variances = np.column_stack([across, across, 2 * across, 2 * across / 5]) ** 2
        return np.where(np.isnan(self.hypocentres), _UNKNOWN, variances)[:, :, None] * np.eye(4)

    def misses(self, hypocentres: Array) -> Array:
        """From the cluster's hypocentres to the true ones; zero where the truth is not known."""
        return np.nan_to_num(offsets_between(hypocentres[self.events], self.hypocentres))


@dataclass(frozen=True)
class Shift:
    """Where the whole cluster should move, and how well its position is then known."""

    step: Array
    covariance: Array
    #: For each calibration event: whether it was used, and the step and covariance without it.
    used: Array
    steps_without: Array
    covariances_without: Array


def tie(information: Array, pull: Array, ties: Ties, hypocentres: Array, relative: Array) -> Shift:
    """Combine the cluster's own normal equations with its calibration events, whose `relative` covariances count too.

    While several are in use, the one that most contradicts the rest is set aside.
    """
    misses, covariances = ties.misses(hypocentres), ties.covariance + relative[ties.events]
    weights, used = np.linalg.inv(covariances), np.ones(len(misses), bool)
    while True:
        each = weights * used[:, None, None]
        pulls = np.einsum("kij,kj->ki", each, misses)
        total, total_pull = information + each.sum(axis=0), pull + pulls.sum(axis=0)
        without = np.linalg.inv(total - each)
        steps = np.einsum("kij,kj->ki", without, total_pull - pulls)
        error = (misses - steps)[:, :2]
        surprise = used * np.einsum("ki,kij,kj->k", error, np.linalg.inv((without + covariances)[:, :2, :2]), error)
        if used.sum() < 2 or surprise.max() < _CONTRADICTION:
            covariance = np.linalg.inv(total)
            step = covariance @ total_pull
            if used.sum() > 1:
                # Ground truths of one place mostly come from one study, so part of their error does not average out.
                gain, best = covariance @ each.sum(axis=0), ties.covariance[used].min(axis=0)
                covariance = covariance + _SHARED_BY_TRUTHS * (1 - 1 / used.sum()) * gain @ best @ gain.T
            return Shift(step, covariance, used, steps, without)
        used[np.argmax(surprise)] = False


def calibration_table(
    ties: Ties, shift: Shift, event_ids: pd.Index, hypocentres: Array, relative: Array
) -> pd.DataFrame:
    """Each calibration event as the others would have placed it, minus its truth: `schemas.CALIBRATION`."""
    errors = np.where(np.isnan(ties.hypocentres), np.nan, shift.steps_without - shift.step - ties.misses(hypocentres))
    return pd.DataFrame(
        {
            "event_id": event_ids[ties.events],
            "used": shift.used,
            "gt_km": ties.gt_km,
            **dict(zip(("east_km", "north_km", "down_km", "time_s"), errors.T, strict=True)),
            **ellipse_columns(shift.covariances_without + relative[ties.events]),
        }
    )


def contradictions(table: pd.DataFrame) -> list[str]:
    """A warning for each event of a calibration table that was set aside, or that the readings alone dispute."""
    distance = np.hypot(table.east_km, table.north_km)
    disputed = distance**2 * CHI_SQUARE_90[2] > _CONTRADICTION * (table.smaj_km**2 + table.gt_km**2)
    return [
        f"calibration event {event} is {km:.1f} km from where "
        + ("the readings put it; it was used all the same" if used else "the others put it; it was not used")
        for event, km, used in zip(
            *(column[disputed | ~table.used] for column in (table.event_id, distance, table.used)), strict=True
        )
    ]


def with_truth(ties: Ties, used: Array, hypocentres: Array, relative: Array, absolute: Array) -> tuple[Array, Array]:
    """Hypocentres and absolute covariances, with each calibration event drawn toward its own truth."""
    hypocentres, absolute, events = hypocentres.copy(), absolute.copy(), ties.events[used]
    truth = ties.covariance[used]
    gain = relative[events] @ np.linalg.inv(relative[events] + truth)
    hypocentres[events] = stepped(hypocentres[events], np.einsum("kij,kj->ki", gain, ties.misses(hypocentres)[used]))
    rest, common = np.eye(4) - gain, absolute[events] - relative[events]
    absolute[events] = rest @ relative[events] + rest @ common @ rest.transpose(0, 2, 1)
    return hypocentres, absolute
