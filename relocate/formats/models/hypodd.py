"""The model in hypoDD's control file: a count of layers with Vp/Vs, then a line of tops and a line of speeds.

Version 2 has no count, ends each line with -9, and gives each layer's Vp/Vs on a third.
"""

from __future__ import annotations

import numpy as np
import pyarrow as pa

from relocate.formats.models.profile import Model, profile
from relocate.formats.plumbing.fields import Fields
from relocate.formats.plumbing.lines import Lines
from relocate.formats.plumbing.source import Source

_END = -9


def _numbers(line: str) -> list[float]:
    try:
        return [float(word) for word in line.split()]
    except ValueError:
        return []


def _find(lines: list[str]) -> tuple[int, list[float], list[float], list[float]] | None:
    """The line of the speeds, and the tops, speeds and ratios."""
    if not any(line.startswith("*") for line in lines):
        return None
    rows = [(number, _numbers(line)) for number, line in enumerate(lines, 1) if line.strip()[:1] not in ("", "*")]
    for (_, first), (middle, second), (last, third) in zip(rows, rows[1:], rows[2:], strict=False):
        if len(first) == 2 and first[0] == len(second) == len(third) > 0 and 1 < first[1] < 5:
            return last, second, third, [first[1]] * len(third)
        ended = len(first) == len(second) == len(third) > 1 and first[-1] == second[-1] == third[-1] == _END
        if ended and all(1 < ratio < 5 for ratio in third[:-1]):
            return middle, first[:-1], second[:-1], third[:-1]
    return None


def recognise(source: Source) -> bool:
    return _find(source.head[:500]) is not None


def read(source: Source, nodes: bool) -> Model:
    found = _find(source.head[:500])
    assert found
    line, tops_km, speeds_km_s, ratios = found
    columns = {"top_km": tops_km, "vp_km_s": speeds_km_s, "vs_km_s": np.divide(speeds_km_s, ratios)}
    lines = Lines(np.full(len(ratios), line), pa.array([source.head[line - 1]] * len(ratios)))
    fields = Fields(source, lines, {name: pa.array(values).cast(pa.string()) for name, values in columns.items()})
    return Model(profile(fields, "vp_km_s"), profile(fields, "vs_km_s"))
