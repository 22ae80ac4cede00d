"""Find the stations whose picks miss the single locations for event after event, always or for a period."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd

from relocate.catalog import schemas
from relocate.doubt.onsets import ONSET_COLUMNS, StationNumbers, first_onsets, seconds_of
from relocate.doubt.station_cause import CLOCK, EITHER, POSITION, SUSPECT_ERRORS, explain
from relocate.geodesy import Array
from relocate.lengths import length
from relocate.locate.periods import FITTING_EVENT_COST, runs_of_misses
from relocate.locate.verdicts import is_far_off
from relocate.sorting import lexsort
from relocate.traveltime.model import EarthModel

#: The columns that `find_station_faults` reads.
ORIGIN_COLUMNS = ["event_id", *schemas.HYPOCENTRE]
ARRIVAL_COLUMNS = [*ONSET_COLUMNS, "phase", "distance_deg", "azimuth_deg", "residual_s", "error_s", "reason"]

#: These picks lie so far from their events in time that they were given no residual.
_FAR_OFF_REASONS = ("gross error", "another earthquake")
#: A station is judged on at least this many events. A fault holds always unless so many lie outside its periods.
_FEWEST_EVENTS = 5


class _Period(NamedTuple):
    """When a station misses: from its first such pick to its last, in seconds since 1970."""

    station: str
    start_s: float = -np.inf
    end_s: float = np.inf


def find_station_faults(
    origins: pd.DataFrame, arrivals: Callable[[], Iterable[pd.DataFrame]], model: EarthModel
) -> pd.DataFrame:
    """`STATION_FAULTS` from the single locations, the most events first.

    `arrivals()` yields tables of whole events, outliers included. It is called again only if a station is suspect.
    """
    periods, scale = _suspects(arrivals())
    rows = []
    if periods:
        codes = {period.station for period in periods}
        readings = pd.concat(_judged(table[table.station.isin(codes)]) for table in arrivals())
        readings = readings.merge(origins[ORIGIN_COLUMNS].rename(columns={"time": "origin_time"}), on="event_id")
        by_station = dict(iter(readings.sort_values(["time", "event_id", "wave"]).groupby("station")))
        for period in periods:
            own = by_station[period.station]
            always = np.isinf(period.start_s)
            seconds = pd.Series(seconds_of(own.time), own.index).groupby(own.event_id).transform("min")
            own = own[seconds.between(period.start_s, period.end_s)]
            if cause := explain(own, model, scale):
                when = {} if always else {"start": own.time.min(), "end": own.time.max()}
                far_off = is_far_off(own.residual_s.to_numpy(), own.error_s.to_numpy()) | own.residual_s.isna()
                dropped = cause.fault != CLOCK and far_off.mean() > 0.5
                counts = {"n_events": own.event_id.nunique(), "dropped": dropped}
                rows.append({"station": period.station, **counts, **when, **cause._asdict()})
    faults = schemas.frame(pd.DataFrame(rows), schemas.STATION_FAULTS)
    return faults.sort_values(["n_events", "station", "start"], ascending=[False, True, True], ignore_index=True)


def describe(fault: pd.Series) -> str:
    """A row of `STATION_FAULTS` as a warning."""
    when = "" if pd.isna(fault.start) else f" from {fault.start:%Y-%m-%d %H:%M} to {fault.end:%Y-%m-%d %H:%M}"
    timing = (
        f"about {abs(fault.late_s):.{1 if abs(fault.late_s) >= 1 else 2}f} s {'late' if fault.late_s > 0 else 'early'}"
    )
    place = f"about {length(fault.offset_km)} or more from its listed position"
    finding = {
        CLOCK: f"are {timing}. Its clock seems wrong",
        schemas.DRIFT: f"drift from on time to {timing}. Its clock seems to drift",
        POSITION: f"fit a place {place}. Its position seems wrong",
        EITHER: f"are {timing}, or fit a place {place}. Its clock or its position seems wrong",
    }.get(fault.fault, f"miss by {abs(fault.late_s):.1f} s (median), and no fixed error of clock or position fits them")
    if fault.dropped:
        finding += ", so they were left out"
    return f"station {fault.station}: its picks of {fault.n_events} events{when} {finding}"


def are_dropped(picks: pd.DataFrame, faults: pd.DataFrame) -> Array:
    """Whether each pick falls under a row of `STATION_FAULTS` that is `dropped`."""
    dropped = np.zeros(len(picks), bool)
    for fault in faults[faults.dropped].itertuples():
        dropped |= (picks.station == fault.station) & ~(picks.time < fault.start) & ~(picks.time > fault.end)
    return np.asarray(dropped)


def _judged(arrivals: pd.DataFrame) -> pd.DataFrame:
    """The direct waves of located events that have a residual, or lie too far off to have one."""
    far_off = arrivals.reason.isin(_FAR_OFF_REASONS) & arrivals.distance_deg.notna()
    return first_onsets(arrivals[arrivals.residual_s.notna() | far_off])


def _suspects(arrivals: Iterable[pd.DataFrame]) -> tuple[list[_Period], float]:
    """The periods, and the factor by which the typical station's residuals exceed their errors, if they do."""
    numbers = StationNumbers()
    parts = []
    for table in arrivals:
        onsets = _judged(table)
        station = numbers.of(onsets.station)
        event = pd.factorize(onsets.event_id)[0]
        sizes = (onsets.residual_s / onsets.error_s).abs().to_numpy(np.float32, na_value=np.inf)
        # One row for each event at each station: its first onset, of the one or two that lie together.
        firsts = np.flatnonzero((np.diff(station, prepend=-1) != 0) | (np.diff(event, prepend=-1) != 0))
        if len(firsts):
            parts.append((station[firsts], np.minimum.reduceat(seconds_of(onsets.time), firsts), sizes[firsts]))
    if not parts:
        return [], 1.0
    station, seconds, sizes = map(np.concatenate, zip(*parts, strict=True))
    order = lexsort((sizes, seconds, station))
    groups = np.split(order, np.searchsorted(station[order], np.arange(1, len(numbers.by_code))))
    judged = {code: rows for code, rows in zip(numbers.by_code, groups, strict=True) if len(rows) >= _FEWEST_EVENTS}
    by_station = pd.Series(sizes).groupby(station)
    typical = by_station.median()[by_station.size() >= _FEWEST_EVENTS]
    scale = max(1.0, float(np.median(typical))) if len(typical) else 1.0
    misses = sizes > SUSPECT_ERRORS * scale
    return [period for code, rows in judged.items() for period in _periods(code, seconds[rows], misses[rows])], scale


def _periods(station: str, seconds: Array, misses: Array) -> Iterator[_Period]:
    if misses.sum() < _FEWEST_EVENTS:
        return
    runs = runs_of_misses(misses)
    outside = np.ones(len(misses), bool)
    for start, end in runs:
        outside[start:end] = False
    if runs and outside.sum() >= _FEWEST_EVENTS and misses[outside].mean() < 1 / (1 + FITTING_EVENT_COST):
        yield from (_Period(station, seconds[start], seconds[end - 1]) for start, end in runs)
    elif misses.mean() > 0.5:
        yield _Period(station)
