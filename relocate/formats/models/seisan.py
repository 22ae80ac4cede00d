"""The model in SEISAN's `STATION0.HYP`: after the stations come the layers, a blank line, and a line with Vp/Vs."""

from __future__ import annotations

import re

import numpy as np
import pyarrow.compute as pc

from relocate.errors import RelocateError
from relocate.formats.models.profile import Model, profile
from relocate.formats.plumbing.fields import Fields
from relocate.formats.plumbing.lines import Lines
from relocate.formats.plumbing.source import Source
from relocate.formats.stations import seisan

#: The control line has the starting depth, two distances and the ratio, in five columns each.
_RATIO = re.compile(r"^.{15} ?(\d\.\d+)|^\s*(?:\d+\.?\d*\s+){3}(\d\.\d+)")


def recognise(source: Source) -> bool:
    return seisan.recognise(source)


def read(source: Source, nodes: bool) -> Model:
    lines = source.lines()
    lines = Lines(lines.numbers, pc.replace_substring_regex(lines.text, r"\s*!.*", ""))
    lines = lines[np.flatnonzero(lines.matching(seisan.STATION)).max(initial=-1) + 1 :]
    numeric = lines.matching(r"^\s*\d*[.,]?\d+[.,\s]")
    blank = lines.matching(r"^\s*$")
    if not numeric.any():
        raise RelocateError(f"{source.name}: has no velocity model after its stations")
    start = int(numeric.argmax())
    end = start + int(np.append(blank[start:], True).argmax())
    unmarked = pc.replace_substring_regex(lines.text[start:end], r"(?i)\s*[BN]\b.*", "")
    fields = Fields.words(source, Lines(lines.numbers[start:end], unmarked), ("vp_km_s", "top_km", "vs_km_s"))
    p = profile(fields, "vp_km_s")
    vs_km_s = np.nan_to_num(fields.number("vs_km_s"))
    control = _RATIO.match(next(iter(lines[end:][numeric[end:]].text.to_pylist()), ""))
    if control and (ratio := float(control[1] or control[2])) > 1:
        vs_km_s = np.where(vs_km_s > 0, vs_km_s, p.speed_km_s / ratio)
    fields.refuse((vs_km_s <= 0) & vs_km_s.any(), "has no Vs, and the control line has no Vp/Vs")
    fields.table()
    return Model(p, p._replace(speed_km_s=vs_km_s) if vs_km_s.any() else None)
