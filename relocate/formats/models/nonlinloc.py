"""NonLinLoc's `LAYER` statements, alone or in a control file: depth, then Vp and Vs, each with its gradient."""

from __future__ import annotations

import re

import numpy as np

from relocate.formats.models.profile import Model, profile
from relocate.formats.plumbing.fields import Fields
from relocate.formats.plumbing.source import Source

_LAYER = r"(?i)^\s*LAYER\s+[-+.\d]"
_FIELDS = ("LAYER", "top_km", "vp_km_s", "vp_gradient_per_s", "vs_km_s", "vs_gradient_per_s")
_LATERAL = r"(?i)^\s*(2DTO3DTRANS|POLYGON2|POLYGON3|VERTEX)\s"


def recognise(source: Source) -> bool:
    return any(re.match(_LAYER, line) for line in source.head)


def read(source: Source, nodes: bool) -> Model:
    lines = source.lines()
    if lines.matching(_LATERAL).any():
        source.note("only the LAYER statements are read, and not the polygons")
    fields = Fields.words(source, lines[lines.matching(r"(?i)^\s*LAYER\s")], _FIELDS)
    fields.refuse(~fields.given(_FIELDS[-1]), "expected `LAYER depth Vp gradient Vs gradient density gradient`")
    p = profile(fields, "vp_km_s", "vp_gradient_per_s")
    has_s = np.any(fields.number("vs_km_s") > 0)
    return Model(p, profile(fields, "vs_km_s", "vs_gradient_per_s") if has_s else None)
