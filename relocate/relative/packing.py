"""Turn what an inversion has learned into bytes and back: a NumPy archive that holds arrays and JSON, and no code."""

from __future__ import annotations

import dataclasses
import io
import json
from typing import Any

import numpy as np
import pandas as pd

from relocate.earth.basis import Basis, Velocities
from relocate.earth.field import Box, Field
from relocate.relative.learned import Learned, LearnedTerms
from relocate.relative.lesson import Lesson
from relocate.relative.placement import Placement
from relocate.relative.weights import Weights

#: The names and fields of those that `Learned` holds are part of the store's format.
_CLASSES: dict[str, Any] = {
    kind.__name__: kind for kind in (Basis, Box, Field, Learned, LearnedTerms, Lesson, Placement, Velocities, Weights)
}


def pack(value: Learned | Lesson) -> bytes:
    arrays: dict[str, Any] = {}

    def outline(part: Any) -> Any:
        if type(part).__name__ in _CLASSES:
            names = getattr(part, "_fields", None) or [field.name for field in dataclasses.fields(part)]
            return {"class": type(part).__name__, "fields": {name: outline(getattr(part, name)) for name in names}}
        if isinstance(part, pd.DataFrame):
            columns = {name: own.to_numpy(str if own.dtype in ("str", object) else None) for name, own in part.items()}
            return {"table": {name: outline(column) for name, column in columns.items()}}
        if isinstance(part, np.ndarray):
            arrays[key := str(len(arrays))] = part
            return {"array": key}
        if isinstance(part, list | tuple):
            return [outline(item) for item in part]
        return part.item() if isinstance(part, np.generic) else part

    text, stream = json.dumps(outline(value)), io.BytesIO()
    np.savez(stream, outline=np.frombuffer(text.encode(), np.uint8), **arrays)
    return stream.getvalue()


def unpack(packed: bytes) -> Any:
    with np.load(io.BytesIO(packed), allow_pickle=False) as arrays:

        def build(part: Any) -> Any:
            if isinstance(part, list):
                return [build(item) for item in part]
            if not isinstance(part, dict):
                return part
            if "array" in part:
                return arrays[part["array"]]
            if "table" in part:
                return pd.DataFrame({name: build(column) for name, column in part["table"].items()})
            return _CLASSES[part["class"]](**{name: build(field) for name, field in part["fields"].items()})

        return build(json.loads(arrays["outline"].tobytes()))
