"""Tables that give positions as `x_m`, `y_m` and `z_m`, with z up."""

from __future__ import annotations

import logging
from collections.abc import Collection

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from relocate.catalog.grid import LOCAL_REACH_M, Grid
from relocate.formats.plumbing.fields import Fields

AXES = ("x_m", "y_m", "z_m")


def add_geographic(fields: Fields, wanted: Collection[str]) -> None:
    """Add the fields `latitude` and `longitude`; and from `z_m`, `elevation_m` or `depth_km` if it is wanted."""
    grid = fields.source.spelling.grid if fields.source.spelling else Grid()
    x_m = fields.number("x_m")
    y_m = fields.number("y_m")
    fields.refuse(np.isnan(x_m) != np.isnan(y_m), "only one of x_m and y_m is given")
    latitude, longitude = grid.geographic(x_m, y_m)
    beyond = f"lies over {LOCAL_REACH_M // 1000} km from the grid's origin: set ingest.crs or ingest.anchor"
    fields.refuse(np.isnan(latitude) & np.isfinite(x_m), f"lies outside {grid.crs}" if grid.crs else beyond)
    if not grid.is_placed:
        fields.source.note("neither ingest.crs nor ingest.anchor is set, so x = y = 0 stands at 0°N 0°E", logging.INFO)
    values = {"latitude": latitude, "longitude": longitude}
    if "z_m" in fields.columns:
        z_m = fields.number("z_m")
        values |= {name: own for name, own in (("elevation_m", z_m), ("depth_km", -z_m / 1000)) if name in wanted}
    for name, numbers in values.items():
        texts = pa.array(numbers, from_pandas=True).cast(pa.string())
        if fields.decimal_comma:
            texts = pc.replace_substring(texts, ".", ",")
        fields.columns[name] = texts
        fields.scales[name] = 1
