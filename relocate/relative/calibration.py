"""Tie a cluster to ground-truth events, each as firmly as it deserves."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from relocate.geodesy import Array
from relocate.lengths import length
from relocate.locate.errors.ellipse import CHI_SQUARE_90, ellipse_columns
from relocate.locate.hypocentres import hypocentres_of, offsets_between
from relocate.locate.readings import Readings

#: Taken for ground truth that states no `gt_km`.
DEFAULT_GT_KM = 1.0
#: The 99.9th percentile of chi-square with two degrees of freedom.
_CONTRADICTION = 13.8
_UNKNOWN = 1e8
_SHARED_BY_TRUTHS = 0.3
#: The stated errors count as so many calibration events that bear them out.
_ERRORS_WORTH = 2


class Constraints(NamedTuple):
    """Further data of the joint system: `matrix` times the events' steps is `miss`, with errors of this covariance."""

    matrix: Array
    miss: Array
    covariance: Array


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
        known = known[events >= 0].iloc[np.argsort(events[events >= 0])]
        events = np.sort(events[events >= 0])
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

    def constraints(self, hypocentres: Array, cluster: Array) -> Constraints:
        """Four rows for each calibration event. Ground truths of one cluster mostly come from one study, so part of
        their error does not average out."""
        matrix = np.zeros((4 * len(self.events), hypocentres.size))
        matrix[np.arange(len(matrix)), (4 * self.events[:, None] + np.arange(4)).ravel()] = 1
        errors = np.sqrt(np.einsum("kii->ki", self.covariance)).ravel()
        own = cluster[self.events]
        known = np.isfinite(self.hypocentres).ravel()
        shared = _SHARED_BY_TRUTHS * np.kron(own[:, None] == own, np.eye(4)) * np.outer(known, known)
        np.fill_diagonal(shared, 1)
        misses = np.nan_to_num(offsets_between(hypocentres[self.events], self.hypocentres))
        return Constraints(matrix, misses.ravel(), shared * np.outer(errors, errors))

    def excess(self, hypocentres: Array, covariances: Array) -> float:
        """How many times its variance the error of an epicentre is, if the readings alone put these events there.

        Ground truth shows errors that no residual does, as when picks were made to fit a first location.
        """
        errors = offsets_between(hypocentres, self.hypocentres)[:, :2]
        squares = np.einsum("ki,kij,kj->k", errors, np.linalg.inv((covariances + self.covariance)[:, :2, :2]), errors)
        spare = len(squares) - 1  # they have placed the region, which has taken one event's worth of their errors
        return max(float(_ERRORS_WORTH + squares.clip(max=_CONTRADICTION).sum() / 2) / (_ERRORS_WORTH + spare), 1)

    def judge(self, rows: Constraints, miss: Array, covariance: Array) -> Verdict:
        """From what the readings alone leave of the rows' misses, and the covariance of that.

        While several calibration events are in use, the one that most contradicts the rest is set aside.
        """
        count = len(self.events)
        used = np.ones(count, bool)
        errors = np.zeros((count, 4))
        spreads = np.zeros((count, 4, 4))
        for _ in range(count):
            kept = np.repeat(used, 4)
            precision = np.linalg.inv(covariance[np.ix_(kept, kept)])
            own = np.arange(kept.sum()).reshape(-1, 4)
            spreads[used] = np.linalg.inv(precision[own[:, :, None], own[:, None, :]])
            errors[used] = -np.einsum("kij,kj->ki", spreads[used], (precision @ miss[kept]).reshape(-1, 4))
            surprise = used * np.einsum("ki,kij,kj->k", errors[:, :2], np.linalg.inv(spreads[:, :2, :2]), errors[:, :2])
            if used.sum() < 2 or surprise.max() < _CONTRADICTION:
                break
            used[np.argmax(surprise)] = False
        kept = np.repeat(used, 4) & np.isfinite(self.hypocentres).ravel()
        rows = Constraints(rows.matrix[kept], rows.miss[kept], rows.covariance[np.ix_(kept, kept)])
        return Verdict(rows, used, errors, spreads)


class Verdict(NamedTuple):
    """The rows that are used; and for each calibration event, whether it is, where the others would put it minus its
    truth, and the covariance of that difference."""

    constraints: Constraints
    used: Array
    errors: Array
    covariances: Array

    def table(self, event_ids: pd.Index, ties: Ties) -> pd.DataFrame:
        """`schemas.CALIBRATION`, whose ellipse leaves out the error of the truth itself."""
        errors = np.where(np.isnan(ties.hypocentres), np.nan, self.errors)
        own = ellipse_columns(self.covariances - (1 - _SHARED_BY_TRUTHS * (self.used.sum() > 1)) * ties.covariance)
        table = pd.DataFrame(errors, columns=["east_km", "north_km", "down_km", "time_s"])
        return table.assign(event_id=event_ids.array, used=self.used, gt_km=ties.gt_km, **own)


def contradictions(table: pd.DataFrame) -> list[str]:
    """A warning for each event of a calibration table that was set aside, or that the readings alone dispute."""
    distance = np.hypot(table.east_km, table.north_km)
    disputed = distance**2 * CHI_SQUARE_90[2] > _CONTRADICTION * (table.smaj_km**2 + table.gt_km**2)
    return [
        f"calibration event {row.event_id} is {length(row.km)} from where "
        + ("the readings put it; it was used all the same" if row.used else "the others put it; it was not used")
        for row in table.assign(km=distance)[disputed | ~table.used].itertuples()
    ]
