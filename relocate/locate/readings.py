"""Turn a table of picks into the rows that the kernels read, and say why a pick gives none."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from relocate.catalog import phases
from relocate.catalog.stations import match_stations, site_names
from relocate.compiled import Array
from relocate.config import Data
from relocate.errors import RelocateError
from relocate.geodesy import unit_vectors
from relocate.locate.problem import BACKAZIMUTH, DIFFERENCE, ROW, SLOWNESS, TIME

#: Reports of one kind of wave at one station, this close in time, are of the same onset.
SAME_ONSET_S = 0.7
#: No modelled phase arrives this long before or after an event's median pick.
GROSS_ERROR_S = 3600.0
DUPLICATE_REASON = "duplicate"
#: The columns of the picks that locating needs.
PICK_COLUMNS = (
    *("event_id", "pick_index", "station", "network", "phase", "time", "time_error_s", "weight", "flagged"),
    *("backazimuth_deg", "backazimuth_error_deg", "slowness_s_deg", "slowness_error_s_deg"),
)
#: Where a quarter of an event's picks are whole seconds, those were read from paper: the errors of P and of the rest.
_WHOLE_SECOND_ERRORS_S = (1.0, 2.0)
_EARLY_ROWS = 6
_LAST_PRIORITY = 2**30


@dataclass(frozen=True)
class Readings:
    """The usable observations of some events. Nothing here depends on the order in which the picks were given."""

    event_ids: pd.Index
    picks: pd.DataFrame
    rows: Array
    #: Event `i` has the rows from `offsets[i]` up to `offsets[i + 1]`.
    offsets: Array
    #: The time that each event's seconds are counted from.
    epochs: Array
    #: The names that `rows["station"]` indexes.
    sites: pd.Index
    #: For each row, the position of its pick.
    row_pick: Array
    #: For each pick: its event's position, its station's unit vector, the row of its onset or -1, and the reason why
    #: it has no row of its own.
    pick_event: Array
    pick_vectors: Array
    pick_row: Array
    pick_reason: Array

    @cached_property
    def row_event(self) -> Array:
        return np.repeat(np.arange(len(self.event_ids)), np.diff(self.offsets))


def prepare(event_ids: pd.Index, picks: pd.DataFrame, stations: pd.DataFrame, data: Data) -> Readings:
    """`picks` and `stations` follow the catalog's schemas, and every pick belongs to one of `event_ids`."""
    codes, ids = pd.factorize(picks.event_id)
    event = event_ids.get_indexer(ids)[codes]
    station, station_reason = match_stations(picks, stations)
    site_of_station, sites = pd.factorize(site_names(stations), sort=True)
    site = np.append(site_of_station, -1)[station]
    vectors = np.vstack([unit_vectors(stations.latitude, stations.longitude), [np.nan] * 3])[station]
    named, candidates, unnamed = _meanings(picks.phase, data)

    time = picks.time.to_numpy("datetime64[us]")
    timed = ~np.isnat(time)
    microseconds = np.where(timed, time.astype(np.int64), np.nan)
    middle = pd.Series(microseconds).groupby(event).quantile(0.5, "lower").reindex(range(len(event_ids)))
    epochs = middle.fillna(0).to_numpy().astype(np.int64)
    seconds = (time.astype(np.int64) - epochs[event]) / 1e6

    reason = station_reason.copy()
    for text, unusable in (
        ("gross error", np.abs(seconds) > GROSS_ERROR_S),
        ("zero weight", (picks.weight == 0).to_numpy()),
        ("flagged", picks.flagged.eq(True).to_numpy() & (not data.flagged)),
        ("phase not modelled or not selected", candidates == 0),
        ("no time", ~timed),
    ):
        reason[unusable] = text

    usable = np.flatnonzero(reason == "")
    place = event.astype(np.int64) * (len(sites) + 1) + site
    members, onset, leaders = _merge_onsets(usable, place, seconds, named, candidates, unnamed)
    reason[members] = DUPLICATE_REASON
    reason[leaders] = ""

    # An onset has a row for its time, then perhaps one for its back azimuth and one for its slowness.
    source = np.full((len(leaders), 3), -1)
    source[:, 0] = leaders
    for position, column, wanted in ((1, "backazimuth_deg", data.backazimuths), (2, "slowness_s_deg", data.slownesses)):
        if wanted:
            has = picks[column].to_numpy()[members] >= (0 if position == 1 else 1e-3)
            source[onset[has], position] = members[has]
    row_onset, slot = np.nonzero(source >= 0)
    row_pick, time_row = source[row_onset, slot], np.flatnonzero(slot == 0)

    rows = np.zeros(len(row_pick), ROW)
    rows["kind"] = np.array([TIME, BACKAZIMUTH, SLOWNESS])[slot]
    rows["partner"] = np.where(slot == 2, np.arange(len(rows)) - time_row[row_onset], 0)
    rows["x"], rows["y"], rows["z"] = vectors[row_pick].T
    rows["station"], rows["named"], rows["candidates"] = site[row_pick], named[row_pick], candidates[row_pick]
    rows["observed"] = np.choose(
        slot, [seconds[row_pick], *_columns(picks, row_pick, "backazimuth_deg slowness_s_deg")]
    )
    stated = np.choose(slot, _columns(picks, row_pick, "time_error_s backazimuth_error_deg slowness_error_s_deg"))
    rows["stated_error"] = np.where(stated > 0, stated, np.nan)
    whole = timed & (time.astype(np.int64) % 1_000_000 == 0)
    on_paper = np.bincount(event, whole, len(event_ids)) >= np.maximum(np.bincount(event, timed, len(event_ids)) / 4, 3)
    coarse = (whole & on_paper[event])[row_pick] & (slot == 0) & ~(stated > 0)
    rows["stated_error"][coarse] = np.where(rows["candidates"][coarse] & phases.DIRECT_P, *_WHOLE_SECOND_ERRORS_S)
    elevation, burial, p_delay, s_delay = np.nan_to_num(
        _columns(stations, station[row_pick], "elevation_m depth_m p_delay_s s_delay_s")
    )
    rows["elevation_km"], rows["p_delay_s"], rows["s_delay_s"] = (elevation - burial) / 1000, p_delay, s_delay
    rows["phase"] = rows["cell"] = -1

    # A station's first reading is most likely P, named or not. A later one without a name may be anything.
    opens = np.diff(place[leaders], prepend=-1) != 0
    rows["unnamed"] = (unnamed[leaders] & ~opens)[row_onset]
    weight = np.nan_to_num(np.abs(picks.weight.to_numpy()[row_pick]), nan=1)
    rows["trust"] = np.sqrt(weight) * np.where(unnamed[row_pick], 0.5, 1)
    rows["priority"] = _priorities(rows, event[row_pick])
    if data.differences:
        opener = np.flatnonzero(opens)[np.cumsum(opens) - 1]
        later = ~opens & ((candidates[leaders] & phases.DIRECT_P) != 0)[opener]
        later &= (candidates[leaders] & phases.DIRECT_P) == 0
        rows["kind"][time_row[later]] = DIFFERENCE
        rows["partner"][time_row[later]] = (time_row - time_row[opener])[later]

    pick_row = np.full(len(picks), -1)
    pick_row[members] = time_row[onset]
    offsets = np.searchsorted(event[row_pick], np.arange(len(event_ids) + 1))
    epoch_times = epochs.astype("datetime64[us]")
    return Readings(
        event_ids, picks, rows, offsets, epoch_times, pd.Index(sites), row_pick, event, vectors, pick_row, reason
    )


def _columns(table: pd.DataFrame, positions: Array, names: str) -> list[Array]:
    return [table[name].to_numpy(float)[positions] for name in names.split()]


def _meanings(reported: pd.Series, data: Data) -> tuple[Array, Array, Array]:
    if unknown := set(data.phases) - set(phases.PHASES):
        raise RelocateError(
            f"setting data.phases: {', '.join(sorted(unknown))} is not among {', '.join(phases.PHASES)}"
        )
    codes, names = pd.factorize(reported)
    meanings = np.array([phases.interpret(name) for name in [*names, ""]])[codes]
    allowed = phases.mask(" ".join(data.phases or phases.PHASES))
    named, candidates = meanings[:, 0], meanings[:, 1] & allowed
    candidates[(named >= 0) & (allowed >> np.maximum(named, 0) & 1 == 0)] = 0
    return named, candidates, meanings[:, 1] == phases.UNNAMED.candidates


def _merge_onsets(
    usable: Array, place: Array, seconds: Array, named: Array, candidates: Array, unnamed: Array
) -> tuple[Array, Array, Array]:
    """Group the reports of each onset. Returns the picks, the onset of each, and each onset's median named report.

    Onsets are ordered by event, station and time. The median keeps one careless agency from moving an onset.
    """
    family = np.where(unnamed | (candidates & (phases.DIRECT_P | phases.CORE) != 0), 0, candidates)
    members = usable[np.lexsort((named[usable], seconds[usable], family[usable], place[usable]))]
    new = (np.diff(place[members], prepend=-1) != 0) | (np.diff(family[members], prepend=-1) != 0)
    new |= np.diff(seconds[members], prepend=-np.inf) > SAME_ONSET_S
    onset = np.cumsum(new) - 1
    total = np.bincount(onset)
    with_name = np.bincount(onset, ~unnamed[members], len(total)).astype(int)
    named_first = members[np.argsort(2 * onset + unnamed[members], kind="stable")]
    leaders = named_first[np.flatnonzero(new) + (np.where(with_name > 0, with_name, total) - 1) // 2]
    order = np.lexsort((seconds[leaders], place[leaders]))
    return members, np.argsort(order)[onset], leaders[order]


def _priorities(rows: Array, event: Array) -> Array:
    """Rank each event's rows: the earliest few, then an even spread over the rest that favours depth phases."""

    def rank(key: Array) -> Array:
        order = np.lexsort((key, event))
        ranks = np.empty(len(order), np.int64)
        ranks[order] = np.arange(len(order)) - np.searchsorted(event, event)
        return ranks

    spare = rows["unnamed"] | (rows["kind"] == SLOWNESS)
    by_time = rank(np.where((rows["kind"] == TIME) & ~spare, rows["observed"], np.inf))
    spread = by_time * (np.sqrt(5) - 1) / 2 % 1
    spread *= np.where(rows["candidates"] & phases.DEPTH_PHASES != 0, 0.3, 1)
    key = np.where(by_time < _EARLY_ROWS, by_time - _EARLY_ROWS, spread)
    return np.where(spare, _LAST_PRIORITY, rank(np.where(spare, np.inf, key)))
