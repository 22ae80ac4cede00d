"""A 3-D velocity model as a table of nodes, or as the grid of another program."""

from __future__ import annotations

from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa

from relocate.config import TravelTime
from relocate.errors import RelocateError
from relocate.formats.models import earthscope, nonlinloc_grid, simul
from relocate.formats.models.profile import FASTEST_KM_S
from relocate.formats.plumbing import delimited, netcdf
from relocate.formats.plumbing.archives import sources
from relocate.formats.plumbing.fields import Fields
from relocate.formats.plumbing.source import Source, Spelling

PLACE = ("longitude", "latitude", "depth_km")
SPEEDS = ("vp_km_s", "vs_km_s")
_MOST_DEPTHS = 500
#: The mean model of a volume has this many layers between two of its depths.
_LAYERS_BETWEEN = 2


def is_volume(path: Path, spelling: Spelling | None = None) -> bool:
    if nonlinloc_grid.recognise(path) or netcdf.is_netcdf(path):
        return True
    found = sources(path, strict=True, spelling=spelling)
    return any(_is_table(source) or simul.recognise(source) for source in found)


def _is_table(source: Source) -> bool:
    return delimited.find_header(source, (*PLACE, SPEEDS[0])) is not None


def _nodes(path: Path, spelling: Spelling, options: TravelTime) -> pd.DataFrame:
    if nonlinloc_grid.recognise(path):
        return nonlinloc_grid.read(path, spelling.grid)
    if netcdf.is_netcdf(path):
        return earthscope.read(path)
    for source in sources(path, strict=True, spelling=spelling):
        if simul.recognise(source):
            return simul.read(path, source, options)
    required = (*PLACE, SPEEDS[0]) if options.vp_vs else (*PLACE, *SPEEDS)
    table = delimited.read_strictly(path, partial(_convert, required=required), required, (), spelling)
    delimited.refuse_repeats(path, table, *PLACE)
    return table.to_pandas()


def read_volume(path: Path, spelling: Spelling | None = None, options: TravelTime | None = None) -> pd.DataFrame:
    """`PLACE` and `SPEEDS` of each node. The nodes lie at a set of depths, and anywhere at each."""
    options = options or TravelTime()
    nodes = _nodes(path, spelling or Spelling(), options)
    if options.vp_vs:
        nodes = nodes.assign(vs_km_s=nodes.vp_km_s / options.vp_vs)
    if nodes.vs_km_s.isna().any():
        raise RelocateError(f"{path}: gives Vp but no Vs. Set traveltime.vp_vs to a Vp/Vs ratio such as 1.73")
    if nodes.latitude.isna().any():
        raise RelocateError(f"{path}: its nodes lie outside the grid of ingest.crs or ingest.anchor")
    depths = nodes.depth_km.nunique()
    places = len(nodes.drop_duplicates(["longitude", "latitude"]))
    if not 2 <= depths <= _MOST_DEPTHS or places < 3:
        raise RelocateError(
            f"{path}: has nodes at {depths} depths and {places} places. A 3-D model needs 2 to {_MOST_DEPTHS} depths, "
            "and 3 places or more"
        )
    return nodes[[*PLACE, *SPEEDS]]


def mean_layers(nodes: pd.DataFrame) -> pd.DataFrame:
    """The layers that follow a volume's mean velocities."""
    mean = nodes.groupby("depth_km")[list(SPEEDS)].mean()
    tops = np.interp(np.arange(_LAYERS_BETWEEN * (len(mean) - 1) + 1) / _LAYERS_BETWEEN, range(len(mean)), mean.index)
    middles = np.append((tops[1:] + tops[:-1]) / 2, tops[-1])
    return pd.DataFrame({"top_km": tops, **{name: np.interp(middles, mean.index, mean[name]) for name in SPEEDS}})


def _convert(fields: Fields, required: tuple[str, ...]) -> pa.Table:
    values = {name: fields.number(name, required=name in required) for name in (*PLACE, *SPEEDS)}
    for name in SPEEDS:
        fields.refuse_value(values[name] <= 0, name, "is not a positive speed")
        fields.refuse_value(values[name] > FASTEST_KM_S, name, "is too fast for rock: speeds are in km/s")
    fields.refuse_value(np.greater_equal(values["vs_km_s"], values["vp_km_s"]), "vs_km_s", "is not below vp_km_s")
    return fields.table(**values)
