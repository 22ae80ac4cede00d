"""A layered velocity model as a CSV."""

from __future__ import annotations

from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa

from relocate.errors import RelocateError
from relocate.formats.plumbing.delimited import read_strictly
from relocate.formats.plumbing.fields import Fields

COLUMNS = ("top_km", "vp_km_s", "vs_km_s")
_FASTEST_KM_S = 20


def read_layers(path: Path) -> pd.DataFrame:
    """`top_km`, `vp_km_s` and `vs_km_s` of each layer, from the top down."""
    layers = read_strictly(path, _convert, COLUMNS).to_pandas()
    misplaced = layers[layers.top_km.diff() <= 0]
    if len(misplaced):
        line, top_km = misplaced.line.iloc[0], misplaced.top_km.iloc[0]
        raise RelocateError(f"{path}, line {line}: top_km {top_km:g} is not below the top of the layer before it")
    return layers[list(COLUMNS)]


def _convert(fields: Fields) -> pa.Table:
    values = {name: fields.number(name, required=True) for name in COLUMNS}
    for name in COLUMNS[1:]:
        fields.refuse_value(values[name] <= 0, name, "is not a positive speed")
        fields.refuse_value(values[name] > _FASTEST_KM_S, name, "is too fast for rock: speeds are in km/s")
    fields.refuse_value(np.greater_equal(values["vs_km_s"], values["vp_km_s"]), "vs_km_s", "is not below vp_km_s")
    return fields.table(**values)
