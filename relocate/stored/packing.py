"""Turn what an inversion has learned into bytes and back: a NumPy archive that holds arrays and JSON, and no code."""

from __future__ import annotations

import dataclasses
import io
import json
from typing import Any

import numpy as np
import pandas as pd

from relocate.catalog.version import FORMAT_VERSION
from relocate.earth.basis import Basis, Velocities
from relocate.earth.field import Box, Field
from relocate.earth.unlearned import Unlearned
from relocate.relative.joint.earth import Earth, StationTerms
from relocate.relative.joint.inversion import Inversion
from relocate.relative.joint.placement import Placement
from relocate.relative.joint.terms import SourceFunctions, Terms
from relocate.stored.earlier_earths import CONVERTERS

#: The names and fields of those that `Earth` holds are part of the store's format.
_CLASSES: dict[str, Any] = {
    kind.__name__: kind
    for kind in (
        Basis,
        Box,
        Earth,
        Field,
        Inversion,
        Placement,
        SourceFunctions,
        StationTerms,
        Terms,
        Unlearned,
        Velocities,
    )
}


def pack(value: Earth | Inversion) -> bytes:
    arrays: dict[str, Any] = {}

    def outline(part: Any) -> Any:
        if type(part).__name__ in _CLASSES:
            names = getattr(part, "_fields", None) or [field.name for field in dataclasses.fields(part)]
            return {"class": type(part).__name__, "fields": {name: outline(getattr(part, name)) for name in names}}
        if isinstance(part, pd.DataFrame):
            stream = io.BytesIO()
            part.to_parquet(stream)
            return {"table": outline(np.frombuffer(stream.getvalue(), np.uint8))}
        if isinstance(part, np.ndarray):
            arrays[key := str(len(arrays))] = part
            return {"array": key}
        if isinstance(part, list | tuple):
            return [outline(item) for item in part]
        return part.item() if isinstance(part, np.generic) else part

    text = json.dumps(outline(value) | {"version": FORMAT_VERSION})
    stream = io.BytesIO()
    np.savez(stream, outline=np.frombuffer(text.encode(), np.uint8), **arrays)
    return stream.getvalue()


def unpack(packed: bytes) -> Any:
    with np.load(io.BytesIO(packed), allow_pickle=False) as arrays:
        whole = json.loads(arrays["outline"].tobytes())
        classes = _CLASSES if "version" in whole else _CLASSES | CONVERTERS

        def build(part: Any) -> Any:
            if isinstance(part, list):
                return [build(item) for item in part]
            if not isinstance(part, dict):
                return part
            if "array" in part:
                return arrays[part["array"]]
            if "table" in part:
                return pd.read_parquet(io.BytesIO(build(part["table"]).tobytes()))
            return classes[part["class"]](**{name: build(field) for name, field in part["fields"].items()})

        return build(whole)
