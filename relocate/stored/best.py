"""The catalog that most people want: one row for each event, with its best origin."""

from __future__ import annotations

import pandas as pd

from relocate.catalog import schemas
from relocate.catalog.flags import SEPARATOR
from relocate.catalog.grid import Grid
from relocate.catalog.store import Store
from relocate.config import Settings
from relocate.running.graph import markers_of, methods_of
from relocate.running.runner import stored_settings
from relocate.stored.merge import merged_ids
from relocate.stored.migration import read_current
from relocate.stored.origins import magnitudes_of, preferred_new_magnitudes, prime_origins

COLUMNS = [
    *("event_id", "status", "method", *schemas.HYPOCENTRE, "magnitude", "magnitude_type"),
    *(*schemas.ELLIPSE, "depth_error_km", "time_error_s", "depth_type"),
    *(f"relative_{name}" for name in (*schemas.ELLIPSE, "depth_error_km")),
    *("rms_s", "n_used", "n_stations", "gap_deg", "nearest_km", "cluster_id"),
    *("shift_km", "time_shift_s", "flags", "note", "merged_ids"),
    *("new_magnitude", "new_magnitude_type", "new_magnitude_error"),
    *("plane_id", *(f"bulletin_{name}" for name in schemas.HYPOCENTRE)),
]


def grid_of(store: Store, settings: Settings) -> Grid | None:
    """The grid that the user works in, if any."""
    grid = Grid.of(settings.ingest)
    return grid if grid.is_placed or read_current(store, "catalog/stations").on_grid.eq(True).any() else None


def with_grid_columns(catalog: pd.DataFrame, grid: Grid | None) -> pd.DataFrame:
    if grid is None:
        return catalog
    x_m, y_m = grid.metres(catalog.latitude, catalog.longitude)
    return catalog.assign(x_m=x_m, y_m=y_m, z_m=-1000 * catalog.depth_km)


def has_planes(store: Store, method: str) -> bool:
    """They are fitted to the most refined method's origins alone."""
    return bool(markers_of(store, "structure")) and methods_of(stored_settings(store))[-1] == method


def plane_ids(store: Store, method: str, event_ids: pd.Series) -> pd.Series:
    if not has_planes(store, method):
        return pd.Series(None, event_ids.index, "str")
    return event_ids.map(store.read("structure/events").set_index("event_id").plane_id).astype("str")


def best_catalog(store: Store, method: str) -> pd.DataFrame:
    """`COLUMNS` from a method's origins. An event that it did not relocate has its single location."""
    origins = read_current(store, f"{method}/origins").join(magnitudes_of(store), on="event_id")
    origins = origins.join(preferred_new_magnitudes(store), on="event_id")
    reported = prime_origins(store).drop_duplicates("event_id").set_index("event_id")[list(schemas.HYPOCENTRE)]
    origins = origins.join(reported.add_prefix("bulletin_"), on="event_id")
    origins["plane_id"] = plane_ids(store, method, origins.event_id)
    source = origins.relocated.eq(True).map({True: method, False: "single"}).astype("str")
    others = merged_ids(store).groupby("event_id").merged_id.agg(SEPARATOR.join)
    return origins.assign(
        method=source.where(origins.status == "located"), merged_ids=origins.event_id.map(others).astype("str")
    )[COLUMNS]
