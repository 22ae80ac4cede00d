"""The table `catalog/station_problems`: codes whose picks have no coordinates, and coordinates that are in doubt."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np
import pandas as pd

from relocate import geodesy
from relocate.catalog import schemas, sightings
from relocate.catalog.recovery import places_of
from relocate.catalog.stations import match_stations, stations_for

CONTRADICTED = "contradicted by the bulletin"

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
    """By row of `stations`, the kilometres by which most sightings in some file miss it; and a count of stray events."""
    offsets, n_stray = [pd.Series(dtype=float)], 0
    for batch in batches:
        near = stations_for(batch.station.unique(), stations.assign(row=np.arange(len(stations))))
        rows, _, places = places_of(batch, near)
        stray = sightings.from_stray_events(batch, places)
        n_stray += batch.record[stray].nunique()
        judged = (rows >= 0) & ~stray
        misses = pd.Series(sightings.misses_deg(batch[judged], places[judged]))
        typical = misses.groupby([near.row.to_numpy()[rows[judged]], batch.source.to_numpy()[judged]]).median()
        offsets.append(typical[typical > sightings.AGREEMENT_DEG].droplevel(1) * geodesy.KM_PER_DEGREE)
    return pd.concat(offsets).groupby(level=0).max(), n_stray


def displacements(stations: pd.DataFrame, stated: pd.DataFrame) -> pd.Series:
    """By row of `stations`, the kilometres to the place that a bulletin states for it, where that is another."""
    rows, _, places = places_of(stated.assign(time=stated.start), stations)
    apart_km = pd.Series(geodesy.separation_km(places, geodesy.unit_vectors(stated.latitude, stated.longitude)), rows)
    return apart_km[apart_km > sightings.AGREEMENT_DEG * geodesy.KM_PER_DEGREE].groupby(level=0).max()


def station_problems(stations: pd.DataFrame, partitions: Iterable[pd.DataFrame], offsets_km: pd.Series) -> pd.DataFrame:
    """`STATION_PROBLEMS`, the most picks first. `partitions` are of picks, and `offsets_km` is by row of `stations`."""
    numbered = stations.assign(row=np.arange(len(stations)))
    n_picks, unmatched = np.zeros(len(stations), int), []
    for picks in partitions:
        near = stations_for(picks.station.unique(), numbered)
        rows, reasons = match_stations(picks, near)
        n_picks += np.bincount(near.row.to_numpy()[rows[rows >= 0]], minlength=len(stations))
        lost = picks.loc[rows < 0, ["station", "network"]].assign(problem=reasons[rows < 0])
        unmatched.append(lost.value_counts(dropna=False))
    counts = pd.concat(unmatched).rename("n_picks").reset_index()
    counts = counts.groupby(["station", "network", "problem"], dropna=False, as_index=False).sum()
    rows = offsets_km.index.to_numpy(int)
    doubted = stations.iloc[rows].assign(
        problem=CONTRADICTED, n_picks=n_picks[rows], offset_km=offsets_km.round(1).to_numpy()
    )
    problems = pd.concat(schemas.frame(table, STATION_PROBLEMS) for table in (counts, doubted))
    return problems.sort_values(["n_picks", "station"], ascending=[False, True], kind="stable", ignore_index=True)
