"""The direct P and S readings among the arrivals, which are what two events or two clocks can be compared by."""

from __future__ import annotations

import numpy as np
import pandas as pd

from relocate.catalog import phases
from relocate.geodesy import Array
from relocate.sorting import lexsort

OTHER_WAVE, P_WAVE, S_WAVE = range(-1, 2)
#: The columns of the arrivals that `first_onsets` reads.
ONSET_COLUMNS = ["event_id", "station", "reported_phase", "time"]


def waves_of(names: pd.Series) -> Array:
    """`P_WAVE` or `S_WAVE` for each phase name that means a direct wave, and otherwise `OTHER_WAVE`."""
    number, distinct = pd.factorize(names)
    return np.array([*map(_wave_of, distinct), OTHER_WAVE], np.int8)[number]


def _wave_of(name: str) -> int:
    named, candidates = phases.interpret(name)
    meant = candidates if named == phases.NONE else 1 << named
    is_p = bool(meant & phases.DIRECT_P)
    is_s = bool(meant & phases.DIRECT_S)
    return OTHER_WAVE if is_p == is_s else P_WAVE if is_p else S_WAVE


def first_onsets(arrivals: pd.DataFrame) -> pd.DataFrame:
    """Each event's earliest P and earliest S reading at each station, used or not, with a column `wave`."""
    wave = waves_of(arrivals.reported_phase)
    time = arrivals.time.to_numpy("datetime64[us]")
    event, _ = pd.factorize(arrivals.event_id)
    station, codes = pd.factorize(arrivals.station)
    rows = np.flatnonzero((wave != OTHER_WAVE) & ~np.isnat(time))
    key = (event[rows] * len(codes) + station[rows]) * 2 + wave[rows]
    order = lexsort((time[rows].view(np.int64), key))
    rows = rows[order[np.diff(key[order], prepend=-1) != 0]]
    return arrivals.iloc[rows].assign(wave=wave[rows])


def seconds_of(times: pd.Series) -> Array:
    """Seconds since 1970, good to a microsecond; NaN for no time."""
    return (times.to_numpy("datetime64[us]") - np.datetime64(0, "us")) / np.timedelta64(1, "s")


class StationNumbers:
    """One number for each station code, the same in every table that it is asked about."""

    def __init__(self) -> None:
        self.by_code: dict[str, int] = {}

    def of(self, stations: pd.Series) -> Array:
        local, codes = pd.factorize(stations)
        return np.array([self.by_code.setdefault(code, len(self.by_code)) for code in codes], np.int32)[local]
