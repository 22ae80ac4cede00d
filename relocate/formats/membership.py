"""The user's own clusters as a CSV."""

from __future__ import annotations

from pathlib import Path

import pandas as pd
import pyarrow as pa

from relocate.catalog import schemas
from relocate.formats.plumbing.delimited import read_strictly, refuse_repeats
from relocate.formats.plumbing.fields import Fields
from relocate.formats.plumbing.source import Spelling


def read_membership(path: Path, spelling: Spelling | None = None) -> pd.DataFrame:
    """`event_id` and `cluster_id`, as text. An event is listed once; a blank cluster is null, for none."""
    table = read_strictly(path, _convert, ("event_id", "cluster_id"), spelling=spelling)
    refuse_repeats(path, table, "event_id")
    return schemas.frame(table, schemas.MEMBERSHIP)


def _convert(fields: Fields) -> pa.Table:
    return fields.table(event_id=fields.text("event_id", required=True), cluster_id=fields.text("cluster_id"))
