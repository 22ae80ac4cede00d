"""The table `catalog/station_problems`: codes whose picks have no coordinates, and coordinates that are in doubt."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np
import pandas as pd

from relocate import geodesy
from relocate.catalog import reported_paths, schemas
from relocate.catalog.recovery import places_of
from relocate.catalog.stations import (
    SAME_SENSOR_KM,
    locations_of,
    match_stations,
    names_of,
    sensor_positions_km,
    stations_for,
)

CONTRADICTED = "the bulletin puts it elsewhere"
UNSURE_SENSOR = "several sensors"
REPLACED = "another station is listed under this code"
#: Another place explains the paths that miss a station if it leaves at most this share of their miss.
_SHARE_LEFT = 0.2

#: `offset_km` is how far the bulletin puts a contradicted station from the coordinates in use, which are from `file`.
STATION_PROBLEMS = schemas.schema(
    station=schemas.TEXT,
    network=schemas.TEXT,
    problem=schemas.TEXT,
    n_picks=schemas.COUNT,
    offset_km=schemas.REAL,
    file=schemas.TEXT,
)


def contradictions(stations: pd.DataFrame, batches: Iterable[pd.DataFrame]) -> tuple[pd.Series, int]:
    """By row of `stations`, the kilometres by which a quarter of a file's paths miss it; and how many events stray.

    Stray events are no evidence against a station, unless they are the most: then the fault may be the list's.
    """
    numbered = stations.assign(row=np.arange(len(stations)))
    by_all = [pd.Series(dtype=float)]
    by_sound = [pd.Series(dtype=float)]
    n_events = 0
    n_stray = 0
    for batch in batches:
        near = stations_for(batch.station.unique(), numbered)
        rows, _, places = places_of(batch, near)
        batch = batch.assign(
            row=np.append(near.row, -1)[rows],
            miss_deg=reported_paths.misses_deg(batch, places),
            stray=reported_paths.from_stray_events(batch, places),
        )
        # A file cannot contradict a station that its own paths have placed.
        placed_by = np.append(near.file.where(near.recovered, ""), "")[rows]
        batch.loc[placed_by == batch.file.to_numpy(), "row"] = -1
        n_events = n_events + batch.record.nunique()
        n_stray = n_stray + batch.record[batch.stray].nunique()
        for found, judges in ((by_all, batch), (by_sound, batch[~batch.stray])):
            found.append(_misses_deg(judges[judges.row >= 0]).droplevel(1) * geodesy.KM_PER_DEGREE)
    return pd.concat(by_all if 2 * n_stray > n_events else by_sound).groupby(level=0).max(), n_stray


def _misses_deg(paths: pd.DataFrame) -> pd.Series:
    """By `row` and `source`, for the stations that are contradicted.

    The paths that miss must agree on another place. Where a bulletin merges two agencies' readings, some were measured
    from the other's origins, and those scatter as the origins do.
    """
    keys = ["row", "source"]
    misses = paths.groupby(keys).miss_deg.quantile(0.75, "nearest")
    misses = misses[misses > reported_paths.AGREEMENT_DEG]
    missing = paths[paths.miss_deg > reported_paths.AGREEMENT_DEG].merge(misses.index.to_frame(index=False))
    station = missing.groupby(keys).ngroup().to_numpy()
    elsewhere = reported_paths.fit(missing, station)[0][station]
    left = missing.assign(miss_deg=reported_paths.misses_deg(missing, elsewhere)).groupby(keys).miss_deg.median()
    return misses[left.to_numpy() < _SHARE_LEFT * misses.to_numpy()]


def displacements(stations: pd.DataFrame, stated: pd.DataFrame) -> pd.Series:
    """By row of `stations`, the kilometres to the place that a bulletin states for it, where that is another."""
    rows, _, places = places_of(stated.assign(time=stated.start), stations)
    apart_km = pd.Series(geodesy.separation_km(places, geodesy.unit_vectors(stated.latitude, stated.longitude)), rows)
    return apart_km[apart_km > reported_paths.AGREEMENT_DEG * geodesy.KM_PER_DEGREE].groupby(level=0).max()


def _could_mean_another(picks: pd.DataFrame, stations: pd.DataFrame, rows: np.ndarray) -> np.ndarray:
    """Which picks name none of their station's sensors, although those lie far apart. `rows` are their matches."""
    listed = locations_of(stations)
    unsure = np.zeros(len(picks), bool)
    if not listed.any():
        return unsure
    positions_km = sensor_positions_km(stations)
    named = locations_of(picks)
    guessed = (rows >= 0) & ((named != listed[rows]) | (named == ""))
    for row in np.unique(rows[guessed]):
        own = stations.iloc[row]
        others = (stations.station == own.station) & (stations.file == own.file) & (listed != listed[row])
        others &= ~(stations.start >= own.end) & ~(stations.end <= own.start)
        if np.linalg.norm(positions_km[others] - positions_km[row], axis=1).max(initial=0) > SAME_SENSOR_KM:
            unsure |= guessed & (rows == row)
    return unsure


def station_problems(
    stations: pd.DataFrame, partitions: Iterable[pd.DataFrame], offsets_km: pd.Series, refuted: pd.DataFrame
) -> pd.DataFrame:
    """`STATION_PROBLEMS`, the most picks first. `partitions` are of picks, and `offsets_km` is by row of `stations`.

    `refuted` holds the listed entries that were set aside, with their `offset_km`.
    """
    numbered = stations.assign(row=np.arange(len(stations)))
    n_picks = np.zeros(len(stations), int)
    unmatched = []
    for picks in partitions:
        near = stations_for(picks.station.unique(), numbered)
        rows, reasons = match_stations(picks, near)
        n_picks += np.bincount(near.row.to_numpy()[rows[rows >= 0]], minlength=len(stations))
        lost = picks.loc[rows < 0, ["station", "network"]].assign(problem=reasons[rows < 0])
        unsure = picks.loc[_could_mean_another(picks, near, rows), ["station", "network"]].assign(problem=UNSURE_SENSOR)
        unmatched += [table.value_counts(dropna=False) for table in (lost, unsure)]
    counts = pd.concat(unmatched).rename("n_picks").reset_index()
    counts = counts.groupby(["station", "network", "problem"], dropna=False, as_index=False).sum()
    rows = offsets_km.index.to_numpy(int)
    doubted = stations.iloc[rows].assign(
        problem=CONTRADICTED, n_picks=n_picks[rows], offset_km=offsets_km.round(1).to_numpy()
    )
    by_code = pd.Series(n_picks).groupby(names_of(stations).code.to_numpy()).sum()
    replaced = refuted.assign(
        problem=REPLACED,
        n_picks=by_code.reindex(names_of(refuted).code, fill_value=0).to_numpy(),
        offset_km=refuted.offset_km.round(1),
    )
    problems = pd.concat(schemas.frame(table, STATION_PROBLEMS) for table in (counts, doubted, replaced))
    return problems.sort_values(["n_picks", "station"], ascending=[False, True], kind="stable", ignore_index=True)
