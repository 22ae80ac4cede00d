"""Turn a table of picks into the rows that the kernels read, and say why a pick gives none."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from relocate.catalog import phases
from relocate.catalog.ids import positions_in
from relocate.catalog.stations import match_stations, site_names
from relocate.compiled import Array
from relocate.config import Data
from relocate.geodesy import unit_vectors
from relocate.locate.problem import BACKAZIMUTH, DIFFERENCE, ROW, SLOWNESS, TIME
from relocate.locate.scale import note_small_networks
from relocate.sorting import lexsort

#: Reports of one kind of wave at one station, this close in time, are of the same onset.
SAME_ONSET_S = 0.7
#: No modelled phase arrives this long before or after an event's median pick.
GROSS_ERROR_S = 3600.0
DUPLICATE_REASON = "duplicate"
STRAY_REASON = "another earthquake"
#: The columns of the picks that locating reads. Only edited picks have `excluded`.
PICK_COLUMNS = (
    *("event_id", "pick_index", "station", "network", "location", "phase", "time", "time_error_s", "weight", "flagged"),
    *("backazimuth_deg", "backazimuth_error_deg", "slowness_s_deg", "slowness_error_s_deg", "excluded"),
)
#: Where a quarter of an event's picks are whole seconds, those were read from paper: the errors of P and of the rest.
_WHOLE_SECOND_ERRORS_S = (1.0, 2.0)
#: A wave this slow crossed its array through air or water: sound in the sea has 75 s/deg, and crustal S under 45.
_ACOUSTIC_S_DEG = 60.0
PICKS_AT_ONCE = 200_000
_SECOND = np.timedelta64(1, "s")
#: So many of an event's earliest readings are in every sample.
EARLY_ROWS = 6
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
    #: The unit vector of each station, and a last one of NaN for the picks that have none.
    station_vectors: Array
    #: For each pick: its event's position, its station's, the row of its onset or -1, and the reason why it has no
    #: row of its own, or an empty text.
    pick_event: Array
    pick_station: Array
    pick_row: Array
    pick_reason: Array

    @cached_property
    def row_event(self) -> Array:
        return np.repeat(np.arange(len(self.event_ids)), np.diff(self.offsets))

    def seconds(self, part: slice = slice(None)) -> Array:
        """The times of some picks, from their events' epochs."""
        return (self.picks.time[part].to_numpy("datetime64[us]") - self.epochs[self.pick_event[part]]) / _SECOND


def prepare(event_ids: pd.Index, picks: pd.DataFrame, stations: pd.DataFrame, data: Data) -> Readings:
    """`picks` and `stations` follow the catalog's schemas, and every pick belongs to one of `event_ids`.

    A column `stray` may mark the picks of another earthquake, and a column `held_back` may give the reason why a pick
    must have no weight. Nor has a direction whose error is infinite. A column `delay_s` adds to the predictions,
    and `ground_km` is the depth of the ground at the event. Events are taken in batches, so that a large cluster
    needs little more memory than its rows.
    """
    event = positions_in(event_ids, picks.event_id)
    site_of_station, sites = _numbered_sites(stations)
    vectors = np.vstack([unit_vectors(stations.latitude, stations.longitude), [np.nan] * 3])
    batch = (np.cumsum(np.bincount(event, minlength=len(event_ids))) // PICKS_AT_ONCE)[event]

    directions = picks.backazimuth_deg.count() * data.backazimuths + picks.slowness_s_deg.count() * data.slownesses
    rows = np.zeros(len(picks) + directions, ROW)
    row_pick = np.zeros(len(picks) + directions, int)
    count = 0
    epochs = np.zeros(len(event_ids), "datetime64[us]")
    station = np.full(len(picks), -1)
    pick_row = np.full(len(picks), -1)
    reason = np.empty(len(picks), object)
    for number in np.unique(batch):
        chosen = np.flatnonzero(batch == number)
        part = _Batch(
            picks if len(chosen) == len(picks) else picks.iloc[chosen], event[chosen], stations, site_of_station, data
        )
        own_pick, own_row = part.fill(rows[count:], vectors)
        row_pick[count : count + len(own_pick)] = chosen[own_pick]
        pick_row[chosen] = np.where(own_row >= 0, own_row + count, -1)
        count = count + len(own_pick)
        epochs[event[chosen]] = part.epoch
        station[chosen] = part.station
        reason[chosen] = part.reason
    rows = rows[:count]
    row_pick = row_pick[:count]
    offsets = np.searchsorted(event[row_pick], np.arange(len(event_ids) + 1))
    note_small_networks(rows, event[row_pick], len(event_ids))
    return Readings(event_ids, picks, rows, offsets, epochs, sites, row_pick, vectors, event, station, pick_row, reason)


def _numbered_sites(stations: pd.DataFrame) -> tuple[Array, pd.Index]:
    """The number of each station's site, and the sites' names. They go by position, so that no name changes even the
    rounding of a sum."""
    site, names = pd.factorize(site_names(stations), sort=True)
    order = pd.unique(site[lexsort((site, stations.longitude.to_numpy(float), stations.latitude.to_numpy(float)))])
    return np.argsort(order)[site], pd.Index(names)[order]


class _Batch:
    """The picks of some whole events. Arrays are by pick."""

    def __init__(
        self, picks: pd.DataFrame, event: Array, stations: pd.DataFrame, site_of_station: Array, data: Data
    ) -> None:
        self.picks = picks
        self.event = event
        self.stations = stations
        self.data = data
        self.station, reason = match_stations(picks, stations)
        self.site = np.append(site_of_station, -1)[self.station]
        self.place = event * (len(stations) + 1) + self.site
        self.named, self.candidates, self.unnamed = _meanings(picks.phase, data)
        self.candidates[self.unnamed & (picks.slowness_s_deg.to_numpy(float) > _ACOUSTIC_S_DEG)] = 0

        time = picks.time.to_numpy("datetime64[us]")
        timed = ~np.isnat(time)
        microseconds = time.astype(np.int64)
        stray = picks.stray.to_numpy(bool) if "stray" in picks else np.zeros(len(picks), bool)
        middle = (
            pd.Series(np.where(timed & ~stray, microseconds, np.nan)).groupby(event).transform("quantile", 0.5, "lower")
        )
        self.epoch = middle.fillna(0).to_numpy().astype(np.int64).astype("datetime64[us]")
        self.seconds = (time - self.epoch) / _SECOND
        whole = timed & (microseconds % 1_000_000 == 0)
        self.from_paper = whole & (np.bincount(event, whole) >= np.maximum(np.bincount(event, timed) / 4, 3))[event]

        self.reason = reason.copy()
        for text, unusable in (
            ("gross error", np.abs(self.seconds) > GROSS_ERROR_S),
            (STRAY_REASON, stray),
            ("zero weight", (picks.weight == 0).to_numpy()),
            ("flagged", picks.flagged.eq(True).to_numpy() & (not data.flagged)),
            ("phase not modelled or not selected", self.candidates == 0),
            ("no time", ~timed),
            ("excluded", picks.excluded.to_numpy(bool) if "excluded" in picks else np.zeros(len(picks), bool)),
        ):
            self.reason[unusable] = text

    def fill(self, rows: Array, vectors: Array) -> tuple[Array, Array]:
        """Fill the first of these empty rows. Returns the pick of each, and the row of each pick's onset."""
        usable = np.flatnonzero(self.reason == "")
        stated = "slowness_s_deg backazimuth_deg weight time_error_s"
        ties = [self.picks[name].to_numpy(float) for name in stated.split() if self.picks[name].count()]
        members, onset, leaders = _merge_onsets(
            usable, self.place, self.seconds, self.named, self.candidates, self.unnamed, [*ties, self.unnamed]
        )
        self.reason[members] = DUPLICATE_REASON
        self.reason[leaders] = ""

        # An onset has a row for its time, then perhaps one for its back azimuth and one for its slowness.
        source = np.full((len(leaders), 3), -1)
        source[:, 0] = leaders
        backazimuth, slowness = _columns(self.picks, members, "backazimuth_deg slowness_s_deg")
        for column, error, has in (
            (1, "backazimuth_error_deg", (backazimuth >= 0) & self.data.backazimuths),
            (2, "slowness_error_s_deg", (slowness > 0) & self.data.slownesses),
        ):
            source[onset[has], column] = members[has]
            has &= ~np.isinf(self.picks[error].to_numpy(float)[members])  # one that may be used comes first
            source[onset[has], column] = members[has]
        row_onset, slot = np.nonzero(source >= 0)
        pick = source[row_onset, slot]
        time_row = np.flatnonzero(slot == 0)

        rows = rows[: len(pick)]
        self._observe(rows, pick, slot, vectors)
        rows["partner"] = np.where(slot == 2, np.arange(len(rows)) - time_row[row_onset], 0)
        # A station's first reading is most likely P, named or not. A later one without a name may be anything.
        opens = np.diff(self.place[leaders], prepend=-1) != 0
        rows["unnamed"] = (self.unnamed[leaders] & ~opens)[row_onset]
        rows["priority"] = _priorities(rows, self.event[pick])
        if self.data.differences:
            opener = np.flatnonzero(opens)[np.cumsum(opens) - 1]
            is_p = self.candidates[leaders] & phases.DIRECT_P != 0
            later = is_p[opener] & ~is_p
            rows["kind"][time_row[later]] = DIFFERENCE
            rows["partner"][time_row[later]] = (time_row - time_row[opener])[later]
        pick_row = np.full(len(self.picks), -1)
        pick_row[members] = time_row[onset]
        return pick, pick_row

    def _observe(self, rows: Array, pick: Array, slot: Array, vectors: Array) -> None:
        """Give each row what its pick says: the time, back azimuth or slowness, for `slot` 0, 1 or 2."""
        picks = self.picks
        station = self.station[pick]
        rows["kind"] = np.array([TIME, BACKAZIMUTH, SLOWNESS])[slot]
        rows["phase"] = -1
        rows["x"], rows["y"], rows["z"] = vectors[station].T
        rows["station"] = self.site[pick]
        rows["named"] = self.named[pick]
        rows["candidates"] = self.candidates[pick]
        rows["observed"] = np.choose(
            slot, [self.seconds[pick], *_columns(picks, pick, "backazimuth_deg slowness_s_deg")]
        )
        stated = np.choose(slot, _columns(picks, pick, "time_error_s backazimuth_error_deg slowness_error_s_deg"))
        coarse = np.where(rows["candidates"] & phases.DIRECT_P, *_WHOLE_SECOND_ERRORS_S)
        rows["stated_error"] = np.where(
            stated > 0, stated, np.where(self.from_paper[pick] & (slot == 0), coarse, np.nan)
        )
        rows["held_back"] = np.isinf(stated)
        if "held_back" in picks:
            rows["held_back"] |= picks.held_back.notna().to_numpy()[pick]
        site = np.nan_to_num(_columns(self.stations, station, "elevation_m depth_m p_delay_s s_delay_s"))
        rows["elevation_km"] = (site[0] - site[1]) / 1000
        rows["p_delay_s"] = site[2]
        rows["s_delay_s"] = site[3]
        if "delay_s" in picks:
            for name in ("p_delay_s", "s_delay_s"):
                rows[name] += picks.delay_s.to_numpy()[pick]
        if "ground_km" in picks:
            rows["ground_km"] = picks.ground_km.to_numpy()[pick]
            rows["on_known_ground"] = np.isfinite(rows["ground_km"])
        weight = np.nan_to_num(np.abs(picks.weight.to_numpy()[pick]), nan=1)
        rows["trust"] = np.sqrt(weight) * np.where(self.unnamed[pick], 0.5, 1)


def _columns(table: pd.DataFrame, positions: Array, names: str) -> list[Array]:
    return [table[name].to_numpy(float)[positions] for name in names.split()]


def _meanings(reported: pd.Series, data: Data) -> tuple[Array, Array, Array]:
    phases.check_names(data.phases)
    codes, names = pd.factorize(reported)
    meanings = np.array([phases.interpret(name) for name in [*names, ""]])[codes]
    allowed = phases.mask(" ".join(data.phases or phases.PHASES))
    named = meanings[:, 0]
    candidates = meanings[:, 1] & allowed
    candidates[(named >= 0) & (allowed >> np.maximum(named, 0) & 1 == 0)] = 0
    return named, candidates, meanings[:, 1] == phases.UNNAMED.candidates


def _merge_onsets(
    usable: Array, place: Array, seconds: Array, named: Array, candidates: Array, unnamed: Array, ties: list[Array]
) -> tuple[Array, Array, Array]:
    """Group the reports of each onset. Returns the picks, the onset of each, and each onset's median named report.

    Onsets are ordered by event, station and time. The median keeps one careless agency from moving an onset.
    `ties` orders the reports that agree in time and name, so that the order in which they were given does not.
    """
    family = np.where(unnamed | (candidates & (phases.DIRECT_P | phases.CORE) != 0), 0, candidates)
    members = usable[lexsort([key[usable] for key in (*ties, named, seconds, family, place)])]
    new = (np.diff(place[members], prepend=-1) != 0) | (np.diff(family[members], prepend=-1) != 0)
    new |= np.diff(seconds[members], prepend=-np.inf) > SAME_ONSET_S
    onset = np.cumsum(new) - 1
    total = np.bincount(onset)
    with_name = np.bincount(onset, ~unnamed[members], len(total)).astype(int)
    named_first = members[np.argsort(2 * onset + unnamed[members], kind="stable")]
    leaders = named_first[np.flatnonzero(new) + (np.where(with_name > 0, with_name, total) - 1) // 2]
    order = lexsort((seconds[leaders], place[leaders]))
    return members, np.argsort(order)[onset], leaders[order]


def _priorities(rows: Array, event: Array) -> Array:
    """Rank each event's rows: the earliest few, then a scrambled order of the rest that favours depth phases.

    A row's place in that order comes from its own time, so one pick more or less changes a sample by one row at most.
    """

    def rank(key: Array) -> Array:
        order = lexsort((key, event))
        ranks = np.empty(len(order), np.int64)
        ranks[order] = np.arange(len(order)) - np.searchsorted(event, event)
        return ranks

    spare = rows["unnamed"] | rows["held_back"] | (rows["kind"] == SLOWNESS)
    by_time = rank(np.where((rows["kind"] == TIME) & ~spare, rows["observed"], np.inf))
    first_s = np.bincount(event, np.where(by_time == 0, rows["observed"], 0))[event]
    spread = np.round(1000 * (rows["observed"] - first_s) + 0.01) * (np.sqrt(5) - 1) / 2 % 1
    spread *= np.where(rows["candidates"] & phases.DEPTH_PHASES != 0, 0.3, 1)
    key = np.where(by_time < EARLY_ROWS, by_time - EARLY_ROWS, spread)
    return np.where(spare, _LAST_PRIORITY, rank(np.where(spare, np.inf, key)))
