"""The part of ingest that joins the records of one earthquake which have different ids."""

from __future__ import annotations

import logging
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa

from relocate.catalog import schemas
from relocate.catalog.store import Store, read_part

log = logging.getLogger(__name__)

MERGED = "catalog/merged"


def merge_records(records: pd.DataFrame, partitions: Sequence[Path]) -> tuple[pd.DataFrame, pd.DataFrame]:
    """`records` under the id of each earthquake's first event, in the catalog's order; and `schemas.MERGED`.

    `partitions` are the folders into which the records were assembled as they are.
    """
    from relocate.doubt.records import same_earthquake

    events, origins = (
        pa.concat_tables(read_part(folder / f"{name}.parquet") for folder in partitions).to_pandas()
        for name in ("events", "origins")
    )
    events = events[["event_id", "file", "line"]].merge(origins[origins.prime], "left", "event_id")
    columns = ["event_id", "station", "phase", "time"]
    picks = (read_part(folder / "picks.parquet", columns).to_pandas() for folder in partitions)
    first = same_earthquake(events.assign(source=events.file + " " + events.author.fillna("")), picks)

    merged = events.assign(merged_id=events.event_id, event_id=events.event_id.array[first])
    merged = schemas.frame(merged[merged.event_id != merged.merged_id], schemas.MERGED)
    log.info("%d events are merged into %d others: see %s", len(merged), merged.event_id.nunique(), MERGED)
    home = first[pd.Index(events.event_id).get_indexer(records.event_id)]
    leaders = records.drop_duplicates("event_id")
    records = records.assign(**{name: leaders[name].array[home] for name in ("event", "event_id", "home")})
    return records.iloc[np.argsort(home, kind="stable")], merged


def merged_ids(store: Store) -> pd.DataFrame:
    return store.read(MERGED) if store.has(MERGED) else schemas.empty(schemas.MERGED)


def current_ids(store: Store, event_ids: pd.Series) -> pd.Series:
    """The ids, with that of each merged record replaced by its event's."""
    return event_ids.map(merged_ids(store).set_index("merged_id").event_id).astype("str").fillna(event_ids)
