"""The origins of a store, as the later stages want them."""

from __future__ import annotations

from collections.abc import Sequence

import pandas as pd
import pyarrow as pa

from relocate.catalog import schemas
from relocate.catalog.magnitudes import event_magnitudes
from relocate.catalog.store import Store, read_part
from relocate.running.graph import markers_of

#: The bulletin's own prime origins, as if they were a method.
INPUT = "input"


def prime_origins(store: Store) -> pd.DataFrame:
    columns = ["event_id", "prime", *schemas.HYPOCENTRE, *schemas.ELLIPSE]
    columns += ["depth_fixed", "depth_error_km", "time_error_s", "withdrawn"]
    parts = (read_part(path, columns) for path in store.parts("catalog/origins"))
    return pa.concat_tables(part.filter(part["prime"]) for part in parts).to_pandas()


def origins_of(store: Store, method: str, columns: Sequence[str]) -> pd.DataFrame:
    """These columns of `ORIGINS`, with one row for each event."""
    if method != INPUT:
        return store.read(f"{method}/origins", columns)
    origins = store.read("catalog/events", ["event_id"]).merge(prime_origins(store), "left", "event_id")
    origins["status"] = origins.latitude.notna().map({True: "located", False: "no reported origin"})
    return schemas.frame(origins.assign(relocated=False), schemas.ORIGINS)[list(columns)]


def new_magnitudes(store: Store) -> pd.DataFrame:
    """`magnitudes/events`. A folder whose run stopped before that stage, or is of an earlier version, has none."""
    if store.has("magnitudes/events") and markers_of(store, "magnitudes"):
        return store.read("magnitudes/events")
    return schemas.empty(schemas.NEW_MAGNITUDES["events"]).astype({"preferred": bool})


def preferred_new_magnitudes(store: Store) -> pd.DataFrame:
    """`new_magnitude` with its type and error, by event id."""
    ours = new_magnitudes(store).query("preferred").set_index("event_id").rename(columns={"error": "magnitude_error"})
    return ours.filter(like="magnitude").add_prefix("new_")


def magnitudes_of(store: Store) -> pd.DataFrame:
    return event_magnitudes(
        store.read("catalog/magnitudes"), store.read("catalog/origins", ["event_id", "origin_id", "prime"])
    )
