"""Rows of depth, Vp and perhaps Vs and density, without a header, as in GrowClust's `vzmodel.txt`."""

from __future__ import annotations

import re

import numpy as np

from relocate.errors import RelocateError
from relocate.formats.models import table
from relocate.formats.models.profile import Model
from relocate.formats.plumbing.fields import Fields
from relocate.formats.plumbing.lines import IDLE, NUMBER
from relocate.formats.plumbing.source import Source

_ROW = re.compile(rf"\s*{NUMBER}(\s+{NUMBER}){{1,3}}\s*$")


def recognise(source: Source) -> bool:
    """The first number is a depth if it is smaller than the speed beside it, as it is at the top of any model."""
    rows = [line for line in source.head if not re.match(IDLE, line)]
    if not rows or not _ROW.match(rows[0]):
        return False
    depth, speed = (float(word.replace(",", ".")) for word in rows[0].split()[:2])
    return depth < speed


def read(source: Source, nodes: bool) -> Model:
    lines = source.lines()
    fields = Fields.words(source, lines[~lines.matching(IDLE)], ("top_km", "vp_km_s", "vs_km_s", "density"))
    fields.refuse(fields.given("surplus"), "expected depth, Vp, Vs and at most a density")
    if len(third := fields.number("vs_km_s")) > 1 and np.ptp(third) == 0 and 1.5 < third[0] < 2:
        raise RelocateError(f"{source.name}: the third column could be Vs or Vp/Vs. Save it as a CSV with a header")
    if not third.any():  # how GrowClust asks for a ratio
        del fields.columns["vs_km_s"]
    if not nodes and len(third) > 1 and np.diff(fields.number("top_km")).all():
        source.note(
            "its rows are read as layers. If they are nodes with gradients, as in GrowClust, set traveltime.nodes=true"
        )
    return table.model_of(fields, nodes)
