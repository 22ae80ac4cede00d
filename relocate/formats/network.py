"""The stations of a planned network, with their noise."""

from __future__ import annotations

from pathlib import Path

import pandas as pd
import pyarrow as pa

from relocate.formats.plumbing.delimited import read_strictly
from relocate.formats.plumbing.fields import Fields
from relocate.formats.plumbing.source import Spelling

_LEVELS = ("noise_nm_s", "trigger_ratio")


def read_network(path: Path, spelling: Spelling | None = None) -> pd.DataFrame:
    """`station, latitude, longitude, elevation_m`, the RMS ground velocity `noise_nm_s`, and `trigger_ratio`."""
    required = ("station", "latitude", "longitude", *_LEVELS)
    return read_strictly(path, _convert, required, ("elevation_m",), spelling).to_pandas()


def _convert(fields: Fields) -> pa.Table:
    levels = {name: fields.number(name, required=True) for name in _LEVELS}
    for name, values in levels.items():
        fields.refuse_value(values <= 0, name, "is not above zero")
    station, position = fields.text("station", required=True), fields.position()
    return fields.table(station=station, **position, elevation_m=fields.number("elevation_m"), **levels)
