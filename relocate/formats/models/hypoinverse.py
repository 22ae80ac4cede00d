"""Hypoinverse's layer models (`.crh`, `.cre`): a title, then the speed and top of each layer, for one wave."""

from __future__ import annotations

import re

import pyarrow.compute as pc

from relocate.formats.models.profile import Model, profile
from relocate.formats.plumbing.fields import Fields
from relocate.formats.plumbing.lines import IDLE, Lines
from relocate.formats.plumbing.source import Source

#: Both fields are five columns wide, so a depth of 100 km or more touches the speed.
_TOUCHING = r"^([ \d]\d\.\d\d)([-\d])"
_LAYER = r"^\s*\d\d?[.,]\d{0,9}\s{0,20}-?\d{0,9}[.,]?\d{0,9}\s*$"
_TWO_NUMBERS = r"\s*[\d.,]+\s+[-\d.,]+\s*$"


def recognise(source: Source) -> bool:
    lines = [line for line in source.head if not re.match(IDLE, line)]
    first = next((line for line in lines[:2] if re.match(_LAYER, line) and re.match(_TWO_NUMBERS, line)), None)
    if first is None:
        return False
    speed, top = (float(word.replace(",", ".")) for word in first.split())
    return top < speed


def read(source: Source, nodes: bool) -> Model:
    lines = source.lines()
    lines = lines[~lines.matching(IDLE)]
    lines = lines if lines.matching(_LAYER)[0] else lines[1:]
    parted = pc.replace_substring_regex(lines.text, _TOUCHING + r"(\d*\.\d*\s*)$", r"\1 \2\3")
    fields = Fields.words(source, Lines(lines.numbers, parted), ("speed", "top_km"))
    fields.refuse(fields.given("surplus"), "expected a speed and the depth of the layer's top")
    return Model(profile(fields, "speed", nodes=nodes))
