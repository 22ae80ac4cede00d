"""The stations of ingest: reported paths sampled while parsing, then the station table and its problems."""

from __future__ import annotations

import logging
from collections.abc import Collection, Iterable, Iterator, Mapping
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa

from relocate.catalog import recovery, reported_paths, schemas
from relocate.catalog.reused_codes import without_reused_codes
from relocate.catalog.spill import spilled_batches
from relocate.catalog.station_problems import (
    CONTRADICTED,
    REPLACED,
    STATION_PROBLEMS,
    UNSURE_SENSOR,
    contradictions,
    displacements,
    station_problems,
)
from relocate.catalog.stations import names_of
from relocate.catalog.store import Store, read_part, write_part
from relocate.catalog.topography import Topography
from relocate.concerns import Concern
from relocate.errors import EXAMPLES_SHOWN
from relocate.stored.problems import write_problems

log = logging.getLogger(__name__)

_FILE = "paths.spill"
_READINGS = schemas.schema(
    record=pa.int64(),
    station=schemas.TEXT,
    network=schemas.TEXT,
    time=schemas.TIME,
    **schemas.reals("distance_deg", "azimuth_deg", "from_latitude", "from_longitude"),
)
_SEEN = ["record", "station", "network"]
_EXPLAINED = {
    CONTRADICTED: "check these stations' coordinates, which were kept although the bulletin puts them elsewhere",
    UNSURE_SENSOR: "these stations have sensors far apart and the picks name none of them, so the first was taken",
    REPLACED: "these codes mean other stations in the list, so the bulletin's own distances place them",
}


def sample_paths(folder: Path, records: pd.DataFrame, sources: Collection[int]) -> None:
    """Sample the spilled picks of the given sources. `records` has each `record`'s `source` and prime epicentre."""
    records = records[records.source.isin(sources)].set_index("record")
    held = None
    finer: set[int] = set()
    for table in spilled_batches(folder, "picks", _READINGS.names):
        if "azimuth_deg" in table.column_names:
            found = _paths(schemas.conform(table, _READINGS), records)
            finer.update(found.record[found.azimuth_deg % 1 != 0].unique())
            held = reported_paths.thinned(pd.concat([held, found.drop_duplicates(_SEEN)], ignore_index=True))
    if held is not None and len(held):
        held = held.assign(step_deg=np.where(held.record.isin(finer), 0.1, 1.0))
        write_part(pa.Table.from_pandas(reported_paths.consistent(held), preserve_index=False), folder / _FILE)


def _paths(readings: pa.Table, records: pd.DataFrame) -> pd.DataFrame:
    """Bulletins write an azimuth of 0 where they have none, so readings due north are passed over too."""
    distance, azimuth = (readings[name].to_numpy() for name in ("distance_deg", "azimuth_deg"))
    readings = readings.filter((distance >= 0) & (distance <= 180) & (np.abs(azimuth) > 0) & (np.abs(azimuth) <= 360))
    rows = (
        readings.select(_READINGS.names[:-2]).to_pandas().join(records[["source", "latitude", "longitude"]], "record")
    )
    for name in ("latitude", "longitude"):
        other = readings[f"from_{name}"]
        rows[name] = np.where(other.is_valid().to_numpy(), other.to_numpy(), rows[name])
    rows = rows.dropna(subset="latitude")
    return rows.assign(network=names_of(rows).network.array, source=rows.source.astype(np.int64))


def _batches(sources: Mapping[Path, pd.DataFrame]) -> Iterator[pd.DataFrame]:
    for folder, accounts in sources.items():
        if (folder / _FILE).is_file():
            batch = read_part(folder / _FILE).to_pandas()
            own = accounts.iloc[batch.source.to_numpy()]
            yield batch.assign(source=own.place.to_numpy(), file=own.name.array)


def write_stations(
    store: Store,
    listed: pd.DataFrame,
    stated: pd.DataFrame,
    sources: Mapping[Path, pd.DataFrame],
    ground: Topography | None,
) -> pd.DataFrame:
    """Write and return the station table, once the picks are stored.

    `sources` has, for each parsed folder, the `name` of each of its sources and its `place` in the input.
    """
    batches = partial(_batches, sources)
    listed = listed[~listed.drop(columns=["file", "on_grid"]).duplicated()]
    listed, refuted = without_reused_codes(listed, batches)
    stations = recovery.with_recovered(recovery.with_stated(listed, stated).assign(recovered=False), batches)
    if ground and (missing := stations.elevation_m.isna()).any():
        found_m = ground.elevation_m(stations.latitude[missing], stations.longitude[missing])
        stations.loc[missing, "elevation_m"] = found_m
        log.info("%d stations have no elevation, and take that of the topography", np.isfinite(found_m).sum())
    store.write("catalog/stations", stations, schemas.STATIONS)

    missed_km, n_stray = contradictions(stations, batches())
    offsets_km = displacements(stations, stated).combine_first(missed_km) if len(stated) else missed_km
    partitions = (
        read_part(part, ["station", "network", "location", "time"]).to_pandas() for part in store.parts("catalog/picks")
    )
    problems = station_problems(stations, partitions, offsets_km, refuted)
    store.write("catalog/station_problems", problems, STATION_PROBLEMS)
    write_problems(store, "stations", problems)
    if n_stray:
        log.info("the distances of %d events do not fit their origins, and say nothing of the stations", n_stray)
    for message in _summaries(problems):
        Concern.STATION_LIST.warn("%s. See problems/stations.csv", message)
    return stations


def _summaries(problems: pd.DataFrame) -> Iterable[str]:
    for problem, rows in problems.groupby("problem"):
        if problem in (CONTRADICTED, REPLACED):
            named = [
                f"{row.station} ({row.offset_km:g} km)"
                for row in rows.nlargest(EXAMPLES_SHOWN, "offset_km").itertuples()
            ]
        else:
            named = [f"{row.station} ({row.n_picks:,})" for row in rows.head(EXAMPLES_SHOWN).itertuples()]
        more = f" and {len(rows) - EXAMPLES_SHOWN:,} more" if len(rows) > EXAMPLES_SHOWN else ""
        yield f"{_EXPLAINED.get(problem, problem)}, for {rows.n_picks.sum():,} picks: {', '.join(named)}{more}"
