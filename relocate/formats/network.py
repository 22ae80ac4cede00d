"""The stations of a planned network, with their noise."""

from __future__ import annotations

from pathlib import Path

import pandas as pd
import pyarrow as pa

from relocate.errors import RelocateError
from relocate.formats.plumbing.delimited import read_strictly
from relocate.formats.plumbing.fields import Fields
from relocate.formats.plumbing.source import Spelling

_LEVELS = ("noise_nm_s", "trigger_ratio", "amplification")


def read_network(path: Path, spelling: Spelling | None = None) -> pd.DataFrame:
    """`station, latitude, longitude, elevation_m`; for a digital station the RMS ground velocity `noise_nm_s` and
    `trigger_ratio`, and for an analogue one its `amplification`."""
    required = ("station", "latitude", "longitude")
    table = read_strictly(path, _convert, required, ("elevation_m", *_LEVELS), spelling).to_pandas()
    unclear = table[["noise_nm_s", "trigger_ratio"]].notna().all(axis=1) == table.amplification.notna()
    if unclear.any():
        raise RelocateError(
            f"{path}: station {table.station[unclear].iloc[0]} needs either noise_nm_s and trigger_ratio, "
            "or amplification"
        )
    return table


def _convert(fields: Fields) -> pa.Table:
    levels = {name: fields.number(name) for name in _LEVELS}
    for name, values in levels.items():
        fields.refuse_value(values <= 0, name, "is not above zero")
    station = fields.text("station", required=True)
    position = fields.position()
    return fields.table(station=station, **position, elevation_m=fields.number("elevation_m"), **levels)
