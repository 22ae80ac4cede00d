"""The station-phase corrections of a cluster: their values, their reading errors and their prior."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd

from relocate.catalog.phases import PHASES
from relocate.geodesy import Array
from relocate.locate.error_model import GROUP
from relocate.locate.event import weigh
from relocate.locate.guesses import sum_by
from relocate.locate.problem import ROW, USED, Corrections, Options, no_corrections
from relocate.relative.position import Evidence
from relocate.relative.schur import JointSystem, TermPrior

#: How many readings the scatter of a phase's whole group counts as, when one station's is estimated.
_PRIOR_READINGS = 5
_MIN_SCATTER_S = 0.002


@dataclass
class Terms:
    """The terms that the usable rows call for. Arrays are by term, except `rows` and `of_row`."""

    #: The positions of the usable rows, and the term of each.
    rows: Array
    of_row: Array
    station: Array
    phase: Array
    correction: Array
    #: The scale of the term's residuals, for a reading of full weight.
    scatter: Array
    #: The reading error and model error that a single location would assume.
    assumed: Array
    model_error: Array

    def __len__(self) -> int:
        return len(self.station)

    @classmethod
    def of(cls, rows: Array, earlier: Terms | None = None) -> Terms:
        """For freshly identified rows. A new term with enough readings starts from their median residual."""
        usable = np.flatnonzero(rows["status"] == USED)
        keys, of_row = np.unique(rows["station"][usable] * len(PHASES) + rows["phase"][usable], return_inverse=True)
        count = np.bincount(of_row)
        raw = rows["residual"][usable] + rows["correction"][usable]
        correction = np.where(count >= 3, pd.Series(raw).groupby(of_row).median(), 0.0)
        assumed = np.bincount(of_row, (rows["reading_error"] * rows["trust"])[usable]) / count
        model_error = np.bincount(of_row, rows["model_error"][usable]) / count
        station, phase = np.divmod(keys, len(PHASES))
        terms = cls(
            usable, of_row, station, phase, correction, np.hypot(assumed, model_error / 2), assumed, model_error
        )
        if earlier:
            _, here, there = np.intersect1d(keys, earlier.station * len(PHASES) + earlier.phase, return_indices=True)
            for name in ("correction", "scatter", "assumed", "model_error"):
                getattr(terms, name)[here] = getattr(earlier, name)[there]
        return terms

    def as_corrections(self, sites: int, weight: Array) -> Corrections:
        """For naming phases again. A term that rests on few readings would only confirm them, and is left out."""
        table, readings = no_corrections(sites).table, np.bincount(self.of_row, weight, len(self))
        firm = readings >= 3
        table[self.station[firm], self.phase[firm]] = np.column_stack([self.correction, 1.5 * self.scatter])[firm]
        return Corrections(table)

    def estimate_scatter(self, squares: Array, freedom: Array) -> None:
        """From each reading's weighted squared residual and the share of it that the fit left free.

        A station with few readings takes after its group of phases.
        """
        total, spare = np.bincount(self.of_row, squares, len(self)), np.bincount(self.of_row, freedom, len(self))
        group, relative = GROUP[self.phase], total / self.assumed**2
        overall = (relative.sum() + _PRIOR_READINGS) / (spare.sum() + _PRIOR_READINGS)
        factor = (np.bincount(group, relative) + _PRIOR_READINGS * overall) / (
            np.bincount(group, spare) + _PRIOR_READINGS
        )
        typical = factor[group] * self.assumed**2
        self.scatter = np.sqrt((total + _PRIOR_READINGS * typical) / (spare + _PRIOR_READINGS)).clip(min=_MIN_SCATTER_S)


@dataclass(frozen=True)
class Centroid:
    """The cluster as one event, whose readings are the mean residuals of the station-phases (Jordan & Sverdrup)."""

    evidence: Evidence
    #: How each term's mean travel time changes with that shift.
    gradient: Array
    prior: TermPrior

    def with_loose_terms(self, system: JointSystem) -> Evidence:
        """The evidence, allowing for terms that only loosely linked events observe: those say where such events lie,
        and little of where the rest do."""
        weighted = self.prior.precision_times(self.gradient)
        gain = weighted @ np.linalg.inv(self.gradient.T @ weighted + np.diag([1e-8, 1e-8, 1e-2, 1e-8]))
        weakened = np.linalg.inv(np.eye(4) + self.evidence.information @ system.covariance_of_sums(gain))
        return Evidence(weakened @ self.evidence.information, weakened @ self.evidence.pull)

    @classmethod
    def of(cls, rows: Array, terms: Terms, weight: Array, options: Options) -> Centroid:
        """`weight` is that of each of the terms' rows."""
        weight = weight + 1e-9 * (1 / terms.scatter**2)[terms.of_row]
        total = np.bincount(terms.of_row, weight)

        def mean(values: Array) -> Array:
            return (sum_by(terms.of_row, (values[terms.rows].T * weight).T, len(terms)).T / total).T

        stack = np.zeros(len(terms), ROW)
        for name in ("distance_km", "sin_azimuth", "cos_azimuth", "gradient", "residual"):
            stack[name] = mean(rows[name])
        stack["residual"] += terms.correction
        stack["phase"], stack["model_error"] = terms.phase, terms.model_error
        stack["reading_error"] = reading_error = np.minimum(total**-0.5, 1e3)
        normal, correlation, scale = weigh(options, stack)

        # A station far out of line with its neighbours, as from a wrong clock, gets a correspondingly wide prior.
        with np.errstate(divide="ignore"):
            own = np.where(stack["precision"] > 0, 1 / stack["precision"] - reading_error**2, 0)
        rejected = (stack["precision"] == 0) & (np.bincount(terms.of_row) >= 3) & (terms.model_error > 0)
        own = np.maximum(own, terms.model_error**2 - stack["loading"] ** 2.0) + rejected * stack["residual"] ** 2
        prior = TermPrior.of_rows(own.clip(min=1e-8), stack, correlation)
        return cls(Evidence(normal[:4, :4] / scale, normal[:4, 4] / scale), stack["gradient"], prior)
