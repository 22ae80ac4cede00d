"""The readings that a joint method can use, and what the Earth predicts for them."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from relocate.catalog.phases import DIRECT_P, DIRECT_S, PHASES
from relocate.geodesy import Array
from relocate.locate.event import linearise
from relocate.locate.problem import OUTLIER, TOO_FAR, USED, Problem
from relocate.locate.readings import Readings
from relocate.sorting import quantiles_by, ranges

#: A station has one term for its first P and one for its first S, whichever branches those are, and one for each
#: later phase. These are the kinds of term.
KINDS = (*PHASES, "first P", "first S")
FIRST_P = len(PHASES)
FIRST_S = len(PHASES) + 1
#: Until a station's term is known, its prediction may be this far off. A reading takes another name than the reported
#: one only on stronger evidence, so that no term is spent on making a wrong name fit.
_UNCORRECTED_S = 1.0
_ROWS_AT_ONCE = 25_000
_ROWS_AN_EVENT_COSTS = 20


def name_phases(problem: Problem, readings: Readings, hypocentres: Array) -> None:
    """Identify the readings once. A first arrival then stays the first, and any other keeps its branch."""
    rows = readings.rows
    linearise(problem, rows, readings.offsets, hypocentres, True, _UNCORRECTED_S)
    own = np.where(rows["phase"] >= 0, 1 << rows["phase"].astype(np.int32).clip(min=0), 0)
    family = rows["candidates"] & np.where(own & DIRECT_P, DIRECT_P, DIRECT_S)
    rows["active"] = np.where(rows["first"] & (rows["active"] != own), family, own)
    rows["status"][(rows["status"] == USED) & (rows["distance_km"] >= problem.options.far_km)] = TOO_FAR


def one_sidedness(rows: Array, weight: Array, group: Array | int = 0, count: int = 1) -> Array:
    """By group: the length of its rays' mean direction. Rays to one side do not cross, so a good fit proves less."""
    group = np.broadcast_to(group, len(weight))
    total, east, north = (np.bincount(group, weight * x, count) for x in (1, rows["sin_azimuth"], rows["cos_azimuth"]))
    return np.asarray(np.hypot(east, north) / (total + 1e-300))


def batches(readings: Readings, events: Array) -> list[Array]:
    """`events` in parts that need a bounded amount of memory."""
    batch = np.cumsum(np.diff(readings.offsets)[events] + _ROWS_AN_EVENT_COSTS) // _ROWS_AT_ONCE
    return [events[batch == number] for number in np.unique(batch)]


@dataclass(frozen=True)
class Arrivals:
    """A copy of the usable rows of some events."""

    rows: Array
    offsets: Array
    #: The positions of the rows, and of the events, in their `Readings`.
    source: Array
    events: Array

    @classmethod
    def of(cls, readings: Readings, events: Array) -> Arrivals:
        """`events` must be in ascending order."""
        starts = readings.offsets[events]
        source = ranges(starts, np.diff(readings.offsets)[events])
        source = source[np.isin(readings.rows["status"][source], (USED, OUTLIER))]
        offsets = np.append(np.searchsorted(source, starts), len(source))
        return cls(readings.rows[source], offsets, source, events)

    def among(self, events: Array) -> tuple[Arrivals, Array]:
        """Those of some of the events, in ascending order; and the positions of their rows here."""
        rows = np.flatnonzero(np.isin(self.event, events))
        offsets = np.append(0, np.cumsum(np.diff(self.offsets)[events]))
        return Arrivals(self.rows[rows], offsets, self.source[rows], self.events[events]), rows

    @cached_property
    def event(self) -> Array:
        return np.repeat(np.arange(len(self.events)), np.diff(self.offsets))

    @cached_property
    def kind(self) -> Array:
        rows = self.rows
        first = np.where(rows["active"] & DIRECT_P, FIRST_P, FIRST_S)
        return np.where(rows["first"], first, rows["phase"]).astype(np.int64)

    @cached_property
    def key(self) -> Array:
        """A number for each row's station and kind of term."""
        return self.rows["station"].astype(np.int64) * len(KINDS) + self.kind

    def sum_by_event(self, values: Array) -> Array:
        return np.bincount(self.event, values, len(self.events))

    def weighted_sums(self, weights: Array, columns: Array) -> Array:
        """By event, the sum over its rows of `weights` (four to a row) times `columns`: by event, axis and column."""
        layout = np.arange(len(self.rows)), self.offsets
        matrices = (sparse.csr_array((weight, *layout), (len(self.events), len(weight))) for weight in weights.T.copy())
        return np.stack([matrix @ columns for matrix in matrices], axis=1)

    def median_by_event(self, values: Array, share: float = 0.5) -> Array:
        """Or another quantile. NaN values do not count, and an event without any gets 0."""
        return np.nan_to_num(quantiles_by(self.event, values, len(self.events), share))
