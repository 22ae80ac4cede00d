"""Complete the station table from the bulletins: first with the coordinates that they state, then from their paths.

What an earlier file settled stands, so that a new file does not move the stations of the events before it.
Paths come in batches, each of whole sources, and `source` numbers the sources in the order of the input.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator

import numpy as np
import pandas as pd

from relocate import geodesy
from relocate.catalog import reported_paths, schemas
from relocate.catalog.reported_paths import AGREEMENT_DEG, STATION
from relocate.catalog.stations import SAME_SITE_KM, UNKNOWN_STATION, match_stations, names_of, stations_for
from relocate.geodesy import Array

Batches = Callable[[], Iterator[pd.DataFrame]]

#: More than azimuths to 0.1° can put a station off. A later file that misses it by this much may know it better.
_REVISE_DEG = 0.06
_NEARER = 0.2
_NAME = ["station", "network"]


def with_stated(listed: pd.DataFrame, stated: pd.DataFrame) -> pd.DataFrame:
    """The station lists, then the places that bulletins state for other codes. Each is in force until the next."""
    if stated.empty:
        return listed.reset_index(drop=True)
    stated = stated[match_stations(stated.assign(time=stated.start), listed)[1] == UNKNOWN_STATION]
    stated = stated.assign(network=names_of(stated).network.replace("", None).array)
    place = [*_NAME, "latitude", "longitude"]
    stated = stated.assign(start=stated.groupby(place, dropna=False).start.transform("min")).drop_duplicates(place)
    starts = stated.sort_values("start", kind="stable", na_position="first").groupby(_NAME, dropna=False).start
    stated = stated.assign(start=stated.start.where(starts.cumcount() > 0), end=starts.shift(-1))
    return pd.concat([listed, stated], ignore_index=True)


def places_of(seen: pd.DataFrame, stations: pd.DataFrame) -> tuple[Array, Array, Array]:
    """For each path: its row in `stations` or -1, the reason for none, and the row's unit vector or NaN."""
    rows, reasons = match_stations(seen, stations)
    return rows, reasons, np.vstack([geodesy.unit_vectors(stations.latitude, stations.longitude), [np.nan] * 3])[rows]


def with_recovered(known: pd.DataFrame, batches: Batches) -> pd.DataFrame:
    """`known`, then each other station where the first source that can place it does."""
    first = None
    for batch in _of_unknown(known, batches):
        first = _earliest(pd.concat([first, _credible(batch if first is None else _not_before(batch, first))]))
    if first is None or first.empty:
        return known
    placed = _placed(first)

    doubts = None
    for batch in _of_unknown(known, batches, after=first.source.min()):
        batch = batch.merge(placed[[*_NAME, "x", "y", "z"]], on=_NAME)
        batch["miss_deg"] = reported_paths.misses_deg(batch, batch[["x", "y", "z"]].to_numpy())
        doubting = batch[batch.groupby(STATION).miss_deg.transform("median") > _REVISE_DEG]
        doubts = _earliest(pd.concat([doubts, doubting[first.columns]]))
    if doubts is not None and len(doubts):
        both = pd.concat([first.merge(doubts[_NAME].drop_duplicates()), doubts], ignore_index=True)
        placed = pd.concat([_reconciled(both), _placed(_much_nearer(doubts, first)), placed]).drop_duplicates(_NAME)

    placed = _once_for_each_place(placed.sort_values(STATION))
    latitude, longitude = geodesy.coordinates(placed[["x", "y", "z"]].to_numpy())
    rows = placed.assign(
        latitude=latitude.round(4),
        longitude=longitude.round(4),
        network=placed.network.replace("", None),
        recovered=True,
    )
    return pd.concat([known, schemas.frame(rows, schemas.STATIONS)], ignore_index=True)


def _of_unknown(known: pd.DataFrame, batches: Batches, after: int = -1) -> Iterator[pd.DataFrame]:
    """The paths of stations that are not known, from the events that agree with those that are."""
    for batch in (batch for batch in batches() if batch.source.max() > after):
        _, reasons, places = places_of(batch, stations_for(batch.station.unique(), known))
        yield batch[(reasons == UNKNOWN_STATION) & ~reported_paths.from_stray_events(batch, places)]


def _not_before(batch: pd.DataFrame, first: pd.DataFrame) -> pd.DataFrame:
    settled = batch[_NAME].merge(first[STATION].drop_duplicates(), "left").source.to_numpy()
    return batch[~(settled < batch.source.to_numpy())]


def _credible(seen: pd.DataFrame) -> pd.DataFrame:
    station = seen.groupby(STATION).ngroup().to_numpy()
    return seen[reported_paths.fit(seen, station)[1][station]]


def _earliest(seen: pd.DataFrame) -> pd.DataFrame:
    """Each station's paths from the first source that has any."""
    return seen[seen.source == seen.groupby(_NAME).source.transform("min")].reset_index(drop=True)


def _placed(seen: pd.DataFrame) -> pd.DataFrame:
    stations = seen.groupby(_NAME)
    x, y, z = reported_paths.fit(seen, stations.ngroup().to_numpy())[0].T
    return stations[["source", "file"]].first().reset_index().assign(x=x, y=y, z=z)


def _reconciled(both: pd.DataFrame) -> pd.DataFrame:
    """The stations for which one place satisfies the paths of two sources."""
    placed = _placed(both)
    places = both[_NAME].merge(placed, "left")[["x", "y", "z"]].to_numpy()
    misses = both.assign(miss_deg=reported_paths.misses_deg(both, places)).groupby(STATION).miss_deg.median()
    return placed[misses.groupby(_NAME).max().to_numpy() <= AGREEMENT_DEG]


def _much_nearer(seen: pd.DataFrame, first: pd.DataFrame) -> pd.DataFrame:
    """The credible paths from much closer by than the `first`. Agencies differ in how they measure long distances,
    by up to 0.2°."""
    before_deg = seen[_NAME].merge(first.groupby(_NAME, as_index=False).distance_deg.min(), "left").distance_deg
    return _credible(seen[seen.distance_deg.to_numpy() < _NEARER * before_deg.to_numpy()])


def _once_for_each_place(placed: pd.DataFrame) -> pd.DataFrame:
    """A code under a second network needs an entry of its own only if it lies elsewhere than the first."""
    places = placed[["x", "y", "z"]]
    leaders = places.groupby(placed.station.to_numpy()).transform("first")
    apart_km = geodesy.separation_km(places.to_numpy(), leaders.to_numpy())
    return placed[~placed.station.duplicated().to_numpy() | (apart_km > SAME_SITE_KM)]
