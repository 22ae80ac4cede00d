"""A velocity model that varies with depth, from a file in any format of `MODELS`."""

from __future__ import annotations

import logging
from pathlib import Path

import pandas as pd

from relocate.config import Settings
from relocate.errors import RelocateError
from relocate.formats.models import bare, hypodd, hypoinverse, nonlinloc, seisan, table, velest, volume
from relocate.formats.models.profile import Model, layers_of
from relocate.formats.plumbing import delimited
from relocate.formats.plumbing.archives import sources
from relocate.formats.plumbing.source import Source, Spelling

#: Files with these endings are whole Earths, which TauP reads.
TAUP_SUFFIXES = (".npz", ".nd", ".tvel")
#: Each has `recognise` and `read`. The first that recognises a text reads it.
MODELS = {
    "a table": table,
    "NonLinLoc": nonlinloc,
    "hypoDD": hypodd,
    "SEISAN": seisan,
    "VELEST": velest,
    "rows of depth, Vp and Vs": bare,
    "Hypoinverse": hypoinverse,
}


def read_layers(path: Path, settings: Settings | None = None, quiet: bool = False) -> pd.DataFrame:
    """`top_km`, `vp_km_s` and `vs_km_s` of each layer, from the top down.

    A model with gradients also has `vp_gradient_per_s` and `vs_gradient_per_s`, and its speeds are those at the tops.
    A 3-D model gives its mean.
    """
    settings = settings or Settings()
    options = settings.traveltime
    spelling = Spelling.of(settings, quiet)
    if volume.is_volume(path, Spelling.of(settings, quiet=True)):
        return volume.mean_layers(volume.read_volume(path, spelling, options))
    source, (p, s) = _read(path, spelling, options.nodes)
    if options.s_model:
        given = _read(options.s_model, spelling, options.nodes)[1]
        s = given.s or given.p
    elif options.vp_vs:
        if s is not None:
            source.note("its S speeds are replaced by those of traveltime.vp_vs", logging.INFO)
        s = p.divided(options.vp_vs)
    if s is None:
        raise RelocateError(
            f"{source.name}: gives Vp but no Vs. Set traveltime.vp_vs to a Vp/Vs ratio such as 1.73, "
            "or traveltime.s_model to a file of S speeds"
        )
    return layers_of(source, p, s)


def is_model(source: Source) -> bool:
    return table.recognise(source) if source.is_parquet else any(kind.recognise(source) for kind in MODELS.values())


def _read(path: Path, spelling: Spelling, nodes: bool) -> tuple[Source, Model]:
    found = []
    for source in sources(path, strict=True, spelling=spelling, wanted=is_model):
        if not is_model(source):
            if len(delimited.nearest_header(source, table.REQUIRED)[1]) < len(table.REQUIRED):
                delimited.require_header(source, table.REQUIRED)
            raise RelocateError(
                f"{source.name}, line 1: is not a velocity model in a known format ({'; '.join(MODELS)}). "
                "A table needs the columns top_km, vp_km_s and vs_km_s"
            )
        found.append((source, next(kind for kind in MODELS.values() if kind.recognise(source)).read(source, nodes)))
    if len(found) > 1:
        raise RelocateError(f"{path}: holds {len(found)} models, and only one can be used")
    return found[0]
