"""A velocity model as a table with named columns: layers, with or without gradients, or nodes."""

from __future__ import annotations

import numpy as np
import pyarrow as pa

from relocate.errors import RelocateError
from relocate.formats.models.profile import Model, profile
from relocate.formats.plumbing import delimited
from relocate.formats.plumbing.fields import Fields
from relocate.formats.plumbing.source import Source

REQUIRED = ("top_km", "vp_km_s")
_OPTIONAL = ("vs_km_s", "vp_vs", "vp_gradient_per_s", "vs_gradient_per_s")
#: Speeds without a unit that all exceed this are in m/s. Depths beside them are in metres if they reach the second.
_SLOWEST_M_S = 100
_SURELY_METRES = 1000


def recognise(source: Source) -> bool:
    return delimited.find_header(source, REQUIRED) is not None


def read(source: Source, nodes: bool) -> Model:
    fields, *more = delimited.rows(source, REQUIRED, _OPTIONAL)
    if more:
        raise RelocateError(f"{source.name}: is too large for a model that varies only with depth")
    if not len(fields.lines):
        raise RelocateError(f"{source.name}: has a header but no rows")
    return model_of(fields, nodes)


def model_of(fields: Fields, nodes: bool) -> Model:
    """Rows are nodes if they are said to be, or if they give two speeds for one depth that is not called a top."""
    _convert_metres(fields)
    has_gradients = fields.given("vp_gradient_per_s").any() or fields.given("vs_gradient_per_s").any()
    repeated = (np.diff(fields.number("top_km")) == 0).any() and "top" not in fields.titles.get("top_km", "").lower()
    nodes = not has_gradients and bool(nodes or repeated)
    p = profile(fields, "vp_km_s", "vp_gradient_per_s", nodes)
    if not np.isnan(fields.number("vs_km_s")).all():
        s = profile(fields, "vs_km_s", "vs_gradient_per_s", nodes)
        if not fields.given("vs_gradient_per_s").any() and not nodes:
            s = s._replace(gradient_per_s=p.gradient_per_s * s.speed_km_s / p.speed_km_s)
        return Model(p, s)
    if not fields.given("vp_vs").any():
        return Model(p)
    ratio = fields.number("vp_vs", required=True)
    fields.refuse_value(ratio <= 1, "vp_vs", "is not above 1")
    fields.table()
    for name, of_p in (("vs_km_s", "vp_km_s"), ("vs_gradient_per_s", "vp_gradient_per_s")):
        fields.columns[name] = pa.array(fields.number(of_p) / ratio).cast(pa.string())
        fields.scales[name] = 1
    fields.decimal_comma = False
    return Model(p, profile(fields, "vs_km_s", "vs_gradient_per_s", nodes))


def _convert_metres(fields: Fields) -> None:
    if "vp_km_s" in fields.scales or not (fields.number("vp_km_s") > _SLOWEST_M_S).all():
        return
    in_metres = "top_km" not in fields.scales
    if in_metres and 0 < np.abs(fields.number("top_km")).max() < _SURELY_METRES:
        raise RelocateError(
            f"{fields.source.name}: the speeds are in m/s, and the depths could be in metres or km. "
            "Name the columns with their units, as in top_m, vp_m_s, vs_m_s"
        )
    fields.scales = dict.fromkeys(("top_km", "vp_km_s", "vs_km_s"), 1e-3) | fields.scales
    fields.source.note(
        f"the speeds are read as m/s{', and the depths as metres' if in_metres else ''}, because of their size"
    )
