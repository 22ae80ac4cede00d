"""Ground truth as a CSV, to score against or to calibrate with."""

from __future__ import annotations

from pathlib import Path

import pandas as pd
import pyarrow as pa

from relocate.catalog import schemas
from relocate.formats.delimited import read_strictly, refuse_repeats
from relocate.formats.fields import Fields
from relocate.formats.text import mask


def read_reference(path: Path) -> pd.DataFrame:
    """`schemas.REFERENCE`. Each row has an event id, a time, or both."""
    table = read_strictly(path, _convert, ("latitude", "longitude"), ("event_id", "time", "depth_km", "gt_km"))
    refuse_repeats(path, table, "event_id")
    return schemas.frame(table, schemas.REFERENCE)


def _convert(fields: Fields) -> pa.Table:
    time = fields.time("time")
    fields.refuse(~fields.given("event_id") & mask(time.is_null()), "needs an event_id or a time")
    return fields.table(
        event_id=fields.text("event_id"),
        time=time,
        **fields.position(),
        depth_km=fields.number("depth_km"),
        gt_km=fields.number("gt_km"),
    )
