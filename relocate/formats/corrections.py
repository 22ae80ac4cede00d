"""Station corrections: a CSV, a Parquet file, or the `jhd/station_terms` folder of an earlier run."""

from __future__ import annotations

from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa

from relocate.catalog import schemas
from relocate.catalog.store import MANIFEST, Store, read_part
from relocate.catalog.version import FORMAT_KEY, FORMAT_VERSION
from relocate.errors import RelocateError
from relocate.formats.plumbing.delimited import read_strictly, refuse_repeats
from relocate.formats.plumbing.fields import Fields
from relocate.formats.plumbing.source import Spelling

REQUIRED = ("station", "phase", "correction_s")
_OPTIONAL = [name for name in schemas.STATION_TERMS.names if name not in REQUIRED]


def read_corrections(path: Path, spelling: Spelling | None = None) -> pd.DataFrame:
    """`schemas.STATION_TERMS`. Only `station`, `phase` and `correction_s` must be given."""
    if path.is_dir():
        listed = (path / MANIFEST).is_file()
        parts = Store(path.parent).parts(path.name) if listed else sorted(path.glob("*.parquet"))
        if not parts:
            raise RelocateError(f"{path}: holds no Parquet files. Name the `jhd/station_terms` folder of a run")
        return pa.concat_tables(_read_parquet(part) for part in parts).to_pandas()
    if _is_parquet(path):
        return _read_parquet(path).to_pandas()
    table = read_strictly(path, _convert, REQUIRED, _OPTIONAL, spelling)
    refuse_repeats(path, table, *(["cluster_id"] if table["cluster_id"].null_count == 0 else []), "station", "phase")
    return schemas.frame(table, schemas.STATION_TERMS)


def _is_parquet(path: Path) -> bool:
    try:
        with path.open("rb") as stream:
            return stream.read(4) == b"PAR1"
    except OSError as error:
        raise RelocateError(f"{path}: cannot be read: {error.strerror}") from None


def _read_parquet(path: Path) -> pa.Table:
    try:
        stored = read_part(path)
        version = int((stored.schema.metadata or {}).get(FORMAT_KEY.encode(), FORMAT_VERSION))
        table = schemas.conform(stored, schemas.STATION_TERMS)
    except (OSError, ValueError, pa.ArrowException) as error:
        raise RelocateError(f"{path}: cannot be read as station corrections: {error}") from None
    if version > FORMAT_VERSION:
        raise RelocateError(f"{path}: has format version {version}, and this release reads up to {FORMAT_VERSION}")
    for name in REQUIRED:
        if name not in stored.column_names:
            raise RelocateError(f"{path}: no column {name}. Corrections need {', '.join(REQUIRED)}")
        absent = np.flatnonzero(table[name].to_pandas().replace([np.inf, -np.inf], np.nan).isna())
        if len(absent):
            raise RelocateError(f"{path}, row {absent[0] + 1}: {name} is missing")
    return table


def _convert(fields: Fields) -> pa.Table:
    return fields.table(
        cluster_id=fields.text("cluster_id"),
        station=fields.text("station", required=True),
        phase=fields.text("phase", required=True),
        correction_s=fields.number("correction_s", required=True),
        count=fields.count("count"),
        **fields.numbers(*(name for name in _OPTIONAL if name not in ("cluster_id", "count"))),
    )
