"""Find each pick's station."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np
import pandas as pd
from numpy.typing import NDArray

UNKNOWN_STATION = "unknown station"
OUTSIDE_EPOCHS = "no station coordinates for this date"


def match_stations(picks: pd.DataFrame, stations: pd.DataFrame) -> tuple[NDArray[np.int64], NDArray[np.object_]]:
    """For each pick, the position in `stations` of its coordinates and an empty text, or -1 and the reason for none.

    `picks` needs `station`, `network` and `time`. The first row with the pick's code and date wins.
    """
    codes, names = pd.factorize(picks.station)
    station_codes = pd.Index(names).get_indexer(stations.station)
    rows = np.flatnonzero(station_codes >= 0)
    turn = pd.Series(rows).groupby(station_codes[rows]).cumcount().to_numpy()
    time, start, end = (column.to_numpy("datetime64[us]") for column in (picks.time, stations.start, stations.end))
    found = np.full(len(picks), -1)
    for number in range(turn.max(initial=-1) + 1):
        offered = np.full(len(names) + 1, -1)
        offered[station_codes[rows[turn == number]]] = rows[turn == number]
        row = offered[codes]
        fits = (found < 0) & (row >= 0) & ~(time < start[row]) & ~(time > end[row])
        found[fits] = row[fits]
    reasons = np.array(["", UNKNOWN_STATION, OUTSIDE_EPOCHS], dtype=object)
    return found, reasons[np.where(found >= 0, 0, 1 + np.isin(codes, station_codes[rows]))]


def site_names(stations: pd.DataFrame) -> pd.Series:
    """What corrections are filed under: the code, prefixed by its network where several networks use it."""
    shared = stations.groupby("station").network.transform("nunique") > 1
    return stations.station.mask(shared & stations.network.notna(), stations.network + "." + stations.station)


def stations_for(codes: Iterable[str], stations: pd.DataFrame) -> pd.DataFrame:
    """The rows that picks with these codes could match. Matching against them alone gives the same result."""
    return stations[stations.station.isin(list(codes))].reset_index(drop=True)
