"""Read a table of an earlier format version as today's, in memory. No stored file changes."""

from __future__ import annotations

import pandas as pd

from relocate.catalog import schemas
from relocate.catalog.assemble import SCHEMAS
from relocate.catalog.store import Store, tables_of
from relocate.config import Errors
from relocate.doubt import duplicates
from relocate.doubt.origins import flag_origins
from relocate.locate.results import DIRECTION_COLUMNS
from relocate.stored.edits import picks_table
from relocate.stored.origins import prime_origins

_FLAGS_SINCE_VERSION = 2
#: Since then only the amplitudes have gained columns. `earlier_earths` reads the packed Earth.
_COLUMNS_SINCE_VERSION = 3
_SCHEMAS = {"membership": schemas.MEMBERSHIP, "origins": schemas.ORIGINS}


def read_current(store: Store, name: str) -> pd.DataFrame:
    """A whole table, with the columns of the present format version."""
    folder, _, table = name.strip("/").partition("/")
    if (folder, table) == ("catalog", "amplitudes") and store.has(name):
        return amplitudes_apart(store)
    if store.version_of(name) >= _COLUMNS_SINCE_VERSION:
        return store.read(name)
    if table == "stations" and folder == "catalog":
        return schemas.frame(store.read(name), schemas.STATIONS)
    if folder == "catalog":
        return schemas.frame(store.read(name), SCHEMAS[table]) if table in SCHEMAS else store.read(name)
    if table == "origins" and store.version_of(name) < _FLAGS_SINCE_VERSION:
        return _with_flags(store, folder)
    if table == "arrivals":
        return current_arrivals(store.read(name), read_current(store, picks_table(store)))
    if table == "station_faults":
        return schemas.frame(store.read(name).assign(dropped=False), schemas.STATION_FAULTS)
    return schemas.frame(store.read(name), _SCHEMAS[table]) if table in _SCHEMAS else store.read(name)


def current_arrivals(arrivals: pd.DataFrame, picks: pd.DataFrame) -> pd.DataFrame:
    """Before version 3, a direction that has a residual was offered to the solver with its stated or default error."""
    if "backazimuth_error_deg" in arrivals:
        return arrivals
    stated = arrivals[["event_id", "pick_index"]].merge(picks, "left").set_axis(arrivals.index)
    errors = {
        error: stated[error].fillna(getattr(Errors(), value)).where(arrivals[residual].notna())
        for value, (residual, error) in zip(schemas.DIRECTION_ERRORS, DIRECTION_COLUMNS.values(), strict=True)
    }
    return schemas.frame(arrivals.assign(**errors), schemas.ARRIVALS)


def amplitudes_apart(store: Store) -> pd.DataFrame:
    """`catalog/amplitudes`. Version 2 has none, and in version 3 an amplitude's pick is known only by its value."""
    if not store.has("catalog/amplitudes"):
        return schemas.empty(schemas.AMPLITUDES)
    amplitudes = store.read("catalog/amplitudes")
    if "pick_id" not in amplitudes and len(amplitudes):
        keys = ["event_id", "station", "amplitude_nm"]
        picks = store.read("catalog/picks", [*keys, "snr", "resource_id"]).dropna(subset=keys).drop_duplicates(keys)
        amplitudes = amplitudes.assign(amplitude_nm=amplitudes.amplitude * 1e9)
        amplitudes = amplitudes.merge(picks.rename(columns={"resource_id": "pick_id"}), "left")
    return schemas.frame(amplitudes, schemas.AMPLITUDES)


def _with_flags(store: Store, method: str) -> pd.DataFrame:
    """The shifts, and those flags that the stored tables can show. The solvers' own flags need a new run."""
    origins = schemas.frame(store.read(f"{method}/origins"), schemas.ORIGINS)
    reported = prime_origins(store)
    parts = [flag_origins(origins, schemas.empty(schemas.ARRIVALS), reported)]
    for arrivals in tables_of(store.parts(f"{method}/arrivals"), None):
        parts.append(flag_origins(origins[origins.event_id.isin(arrivals.event_id.unique())], arrivals, reported))
    origins = pd.concat(parts).drop_duplicates("event_id", keep="last").sort_index()

    single = store.read("single/origins", duplicates.ORIGIN_COLUMNS)
    pairs = duplicates.find_duplicates(single, tables_of(store.parts("single/arrivals"), duplicates.ARRIVAL_COLUMNS))
    return schemas.frame(duplicates.flag_duplicates(origins, duplicates.duplicated_ids(pairs)), schemas.ORIGINS)
