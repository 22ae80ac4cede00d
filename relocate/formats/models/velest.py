"""VELEST's model file: a title, then for P and perhaps for S a count of layers and lines of speed, top and damping."""

from __future__ import annotations

import re
from itertools import pairwise

import numpy as np

from relocate.errors import RelocateError
from relocate.formats.models.profile import Model, Profile, profile
from relocate.formats.plumbing.fields import Fields
from relocate.formats.plumbing.lines import NUMBER
from relocate.formats.plumbing.source import Source

_COUNT = r"^\s*\d{1,3}(\s*$|\s+[^-+.\d\s])"
_LAYER = rf"^\s*\d+[.,]\d*\s+{NUMBER}(\s|$)"


def recognise(source: Source) -> bool:
    lines = [line for line in source.head if line.strip()][:6]
    return any(re.match(_COUNT, line) and re.match(_LAYER, after) for line, after in pairwise(lines))


def read(source: Source, nodes: bool) -> Model:
    lines = source.lines()
    lines = lines[lines.matching(r"^\s*[^#\s]")]
    counts = np.flatnonzero(lines.matching(_COUNT) & ~np.append(lines.matching(_COUNT)[1:], False)).tolist()
    waves: list[Profile] = []
    for start, end in zip(counts, [*counts[1:], len(lines)], strict=True):
        stated = int(lines.text[start].as_py().split()[0])
        where = f"{source.name}, line {lines.numbers[start]}"
        if stated != end - start - 1:
            raise RelocateError(f"{where}: announces {stated} layers, and {end - start - 1} lines follow")
        if len(waves) == len(Model._fields):
            raise RelocateError(f"{where}: a third model follows those for P and S")
        fields = Fields.words(source, lines[start + 1 : end], ("speed", "top_km"))
        has_thickness = np.append(np.diff(fields.number("top_km")) != 0, True)
        waves.append(profile(fields.only(has_thickness), "speed"))
    return Model(*waves)
