"""The data of the double-difference method: differences between two events' arrivals of one phase at one station."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

from relocate.catalog import phases, schemas
from relocate.catalog.ids import positions_in
from relocate.config import Data, DoubleDifference
from relocate.earth.field import Box
from relocate.earth.forward import Forward, Medium
from relocate.geodesy import Array, project
from relocate.locate.hypocentres import cartesian_km, vectors_of
from relocate.locate.problem import DOWN, USED, Problem
from relocate.locate.readings import Readings, prepare
from relocate.relative.cluster import Cluster
from relocate.relative.clusters import PAIRS_AT_ONCE, distinct_pairs, nearest_pairs, shared_counts
from relocate.robust import MEDIAN_TO_DEVIATION
from relocate.sorting import lexsort, quantiles_by

#: The first guess at the error of a measured difference of weight one. The data then correct it.
_MEASURED_ERROR_S = 0.01


class Prediction(NamedTuple):
    """One kind of differences at some hypocentres, before their rays are corrected."""

    #: By datum; and by pair, the first event's offset from the second.
    residual: Array
    apart_km: Array
    #: By row of the legs: its derivatives; and how much its time and they would change in the given layers.
    gradient: Array
    given_s: Array
    given_gradient: Array

    @property
    def spans_km(self) -> Array:
        return np.asarray(np.linalg.norm(self.apart_km, axis=1))


@dataclass(frozen=True)
class Differences:
    """Datum `k` has the residual `offset_s[k] + residual[first[k]] - residual[second[k]]`, over the rows of `legs`."""

    legs: Readings
    first: Array
    second: Array
    offset_s: Array
    error_s: Array
    #: The events of each pair, and the pair of each datum. A pair's data follow each other.
    pairs: Array
    pair: Array
    #: Whether the differences were measured, as by correlation, and not formed from picks.
    measured: bool = False

    def forward(self, problem: Problem, box: Box | None) -> Forward:
        errors_s = np.full(len(self.legs.rows), np.quantile(self.error_s, 0.1))
        return Forward(problem, self.legs.rows, self.legs.offsets, box, errors_s)

    @cached_property
    def leg_rays(self) -> Array:
        """By row of the legs: twice the number of its site, plus one for S."""
        rows = self.legs.rows
        return np.asarray(2 * rows["station"] + (rows["active"] & phases.ARRIVES_AS_S != 0))

    @cached_property
    def is_s(self) -> Array:
        """By datum."""
        return np.asarray(self.leg_rays % 2, bool)[self.first]

    def misfit_s(self, residual: Array) -> Array:
        """The sizes of the residuals. Measured ones lose their pair's median, which is an error of its origin times."""
        shared = quantiles_by(self.pair, residual, len(self.pairs))[self.pair] if self.measured else 0
        return np.asarray(np.abs(residual - shared))

    def predict(self, forward: Forward, medium: Medium | None, hypocentres: Array, epochs: Array) -> Prediction:
        """At hypocentres whose times count from `epochs`."""
        own = hypocentres.copy()
        own[:, 3] += (epochs - self.legs.epochs) / np.timedelta64(1, "s")
        forward.evaluate(own, medium)
        residual = np.ascontiguousarray(self.legs.rows["residual"])
        first, second = self.pairs.T
        vectors = vectors_of(own)
        return Prediction(
            self.offset_s + residual[self.first] - residual[self.second],
            np.column_stack([project(vectors[second], vectors[first]), own[first, DOWN] - own[second, DOWN]]),
            self.legs.rows["gradient"].copy(),
            *forward.in_given_layers(own),
        )


def _in_order(legs: Readings, first: Array, second: Array, offset_s: Array, error_s: Array) -> Differences:
    count = len(legs.event_ids)
    order = lexsort((offset_s, (legs.row_event[first] * count + legs.row_event[second]) * len(legs.rows) + first))
    first = first[order].astype(np.int64)
    second = second[order].astype(np.int64)
    keys = legs.row_event[first] * count + legs.row_event[second]
    opens = np.diff(keys, prepend=-1) != 0
    pairs = np.column_stack(np.divmod(keys[opens], count))
    return Differences(legs, first, second, offset_s[order], error_s[order], pairs, np.cumsum(opens) - 1)


def pairs_at_all_scales(points: Array, neighbours: int) -> Array:
    """Nearest neighbours, and a few from ever thinner subsets: without those, two swarms would not be linked at all."""
    pairs = [nearest_pairs(points, neighbours)]
    stride = neighbours
    while stride * 3 <= len(points):
        for first in range(stride):
            pairs.append(first + stride * nearest_pairs(points[first::stride], 2))
        stride *= 4
    return distinct_pairs(np.concatenate(pairs), len(points))


def catalog_differences(readings: Readings, hypocentres: Array, settings: DoubleDifference) -> Differences:
    """Between each event and its nearest neighbours, from rows that a joint inversion has named and weighed."""
    rows = readings.rows
    count = len(hypocentres)
    usable = np.flatnonzero((rows["status"] == USED) & (rows["precision"] > 0))
    column = rows["station"][usable] * len(phases.PHASES) + rows["phase"][usable]
    shape = count, len(readings.sites) * len(phases.PHASES)
    numbered = sparse.csr_array((usable + 1, (readings.row_event[usable], column)), shape=shape)
    present = numbered.astype(bool)
    pairs = pairs_at_all_scales(cartesian_km(hypocentres), settings.neighbours)
    pairs = pairs[shared_counts(present, pairs) >= settings.min_links]
    first, second = (
        np.concatenate(
            [
                (numbered[batch[:, side]] * present[batch[:, 1 - side]]).data.astype(np.int32) - 1
                for batch in np.array_split(pairs, len(pairs) // PAIRS_AT_ONCE + 1)
            ]
        )
        for side in (0, 1)
    )
    error = rows["precision"].clip(min=1e-12) ** -0.5
    return _in_order(readings, first, second, np.zeros(len(first)), np.hypot(error[first], error[second]))


def measured_differences(cluster: Cluster, measured: pd.DataFrame) -> tuple[Differences, int]:
    """From a table of `formats.differential`, and how many of its rows could not be used.

    Each event, station and phase becomes a stand-in pick at the event's catalog origin time.
    """
    ids = pd.Index(cluster.origins.event_id)
    reported = cluster.reported_origins().time
    clocks = reported.fillna(cluster.origins.time).to_numpy("datetime64[us]")
    events = np.stack([positions_in(ids, measured[name]) for name in ("event_id_1", "event_id_2")])
    station, codes = pd.factorize(measured.station, sort=True)
    phase, names = pd.factorize(measured.phase, sort=True)
    leg, keys = pd.factorize(((events * len(codes) + station) * len(names) + phase).ravel(), sort=True)
    event, station, phase = np.unravel_index(keys, (len(ids), max(len(codes), 1), max(len(names), 1)))
    # Apart in time, so that two phases at one station are not taken for reports of one onset.
    times = pd.to_datetime(clocks[event] + phase * np.timedelta64(10, "s"), utc=True)
    picks = pd.DataFrame({"event_id": ids[event], "station": codes[station], "phase": names[phase], "time": times})
    legs = prepare(ids, schemas.frame(picks, schemas.PICKS), cluster.stations, Data())
    named = legs.rows["named"].astype(np.int32)
    family = legs.rows["candidates"]
    direct = family & (phases.DIRECT_P | phases.DIRECT_S)
    legs.rows["active"] = np.where(named >= 0, 1 << named.clip(min=0), np.where(direct, direct, family))
    legs.rows["first"] = (named < 0) & (direct > 0)

    between_s = (clocks[events[0]] - clocks[events[1]]) / np.timedelta64(1, "s")
    by_arrival = measured.arrival_time_difference_s.to_numpy() - between_s
    by_travel = np.where(reported.notna().to_numpy()[events].all(axis=0), measured.travel_time_difference_s, np.nan)
    offset = np.where(np.isnan(by_arrival), by_travel, by_arrival)
    error = measured.error_s.where(measured.error_s > 0, _MEASURED_ERROR_S / measured.weight.fillna(1).abs()).to_numpy()
    first, second = legs.pick_row[leg.reshape(2, -1)]
    usable = (first >= 0) & (second >= 0) & np.isfinite(offset) & np.isfinite(error)
    differences = _in_order(legs, first[usable], second[usable], offset[usable], error[usable])
    return replace(differences, measured=True), int((~usable).sum())


def misfit_of(data: Differences, residual: Array, spans_km: Array) -> pd.DataFrame:
    """`schemas.MISFIT`: a row for each station, wave and doubling of the separation."""
    octave = np.floor(np.log2(spans_km.clip(min=np.quantile(spans_km, 0.1) + 1e-9))).astype(int)
    octave -= octave.min()
    group, keys = pd.factorize(data.leg_rays[data.first] * (octave.max() + 1) + octave[data.pair], sort=True)
    station, is_s = np.divmod(keys // (octave.max() + 1), 2)
    sizes = {
        "residual_s": MEDIAN_TO_DEVIATION * data.misfit_s(residual),
        "error_s": data.error_s,
        "separation_km": spans_km[data.pair],
    }
    medians = pd.DataFrame({name: quantiles_by(group, values, len(keys)) for name, values in sizes.items()})
    return medians.assign(count=np.bincount(group), station=data.legs.sites[station], phase=np.where(is_s, "S", "P"))
