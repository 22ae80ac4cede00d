"""Read a table of an earlier format version as today's, in memory. No stored file changes."""

from __future__ import annotations

import pandas as pd

from relocate.catalog import schemas
from relocate.catalog.assemble import SCHEMAS
from relocate.catalog.store import Store
from relocate.doubt import duplicates
from relocate.doubt.origins import flag_origins
from relocate.stages.parts.diagnosis import tables_of
from relocate.stages.parts.origins import prime_origins

_FLAGS_SINCE_VERSION = 2


def read_current(store: Store, name: str) -> pd.DataFrame:
    """A whole table, with the columns of the present format version."""
    folder, _, table = name.strip("/").partition("/")
    if table == "origins" and folder != "catalog" and store.version_of(name) < _FLAGS_SINCE_VERSION:
        return _with_flags(store, folder)
    if table == "membership":
        return schemas.frame(store.read(name), schemas.MEMBERSHIP)
    if folder == "catalog" and table in SCHEMAS and store.version_of(name) < _FLAGS_SINCE_VERSION:
        return schemas.frame(store.read(name), SCHEMAS[table])
    return store.read(name)


def _with_flags(store: Store, method: str) -> pd.DataFrame:
    """The shifts, and those flags that the stored tables can show. The solvers' own flags need a new run."""
    origins, reported = schemas.frame(store.read(f"{method}/origins"), schemas.ORIGINS), prime_origins(store)
    parts = [flag_origins(origins, schemas.empty(schemas.ARRIVALS), reported)]
    for arrivals in tables_of(store.parts(f"{method}/arrivals"), schemas.ARRIVALS.names):
        parts.append(flag_origins(origins[origins.event_id.isin(arrivals.event_id.unique())], arrivals, reported))
    origins = pd.concat(parts).drop_duplicates("event_id", keep="last").sort_index()

    single = store.read("single/origins", duplicates.ORIGIN_COLUMNS)
    pairs = duplicates.find_duplicates(single, tables_of(store.parts("single/arrivals"), duplicates.ARRIVAL_COLUMNS))
    return schemas.frame(duplicates.flag_duplicates(origins, duplicates.duplicated_ids(pairs)), schemas.ORIGINS)
