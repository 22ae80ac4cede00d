"""Load the model that the settings name. Its files are read here, so that `traveltime` need know no format."""

from __future__ import annotations

from pathlib import Path

import pandas as pd

from relocate.config import Settings
from relocate.errors import RelocateError
from relocate.files import checksum, companions, digest
from relocate.formats.layers import TAUP_SUFFIXES, read_layers
from relocate.formats.models.learned import starting_model
from relocate.traveltime.cache import cached_tables, check_tau_model
from relocate.traveltime.model import EarthModel, flat_model, spherical_model

#: pwP exists only under a sea. With topography, each bounce point then gives the water's true depth.
_ANY_SEA_KM = 1e-6
#: Every cluster's task asks for the model, so the last flat one is kept, under all that it depends on.
_flat: dict[str, EarthModel] = {}


def load_model(settings: Settings) -> EarthModel:
    """The model that the settings name. Spherical tables are built on first use.

    Of a learned Earth, it is the model that the learning started from.
    """
    with_topography = settings.topography is not None
    settings, flat, crust = _read(settings)
    if flat is not None:
        return flat
    options = settings.traveltime
    tables = cached_tables(settings.model, crust)
    water_km = max(options.water_depth_km, _ANY_SEA_KM) if with_topography else options.water_depth_km
    return spherical_model(tables, elliptical=options.ellipticity, water_depth_km=water_km)


def check_model(settings: Settings) -> None:
    """Raise as `load_model` would, but build no tables."""
    settings, flat, crust = _read(settings)
    if flat is None:
        check_tau_model(settings.model, crust)


def _read(settings: Settings) -> tuple[Settings, EarthModel | None, pd.DataFrame | None]:
    """The settings that name the 1-D model; that model if it is flat; and the crust of a spherical one, if any."""
    if Path(settings.model).is_absolute() and Path(settings.model).is_dir():
        settings = starting_model(Path(settings.model))
    path = Path(settings.model)
    crust = settings.traveltime.crust
    if not path.is_file() or path.suffix in TAUP_SUFFIXES:
        return settings, None, read_layers(crust, settings, quiet=True) if crust else None
    if crust:
        raise RelocateError(f"traveltime.crust needs a spherical model, and {path} holds flat layers")
    files = [own for named in (path, settings.traveltime.s_model) if named for own in (named, *companions(named))]
    key = digest(settings.named("model", "traveltime", "ingest"), [checksum(own) for own in files])
    if (model := _flat.get(key)) is None:
        _flat.clear()
        model = _flat[key] = flat_model(read_layers(path, settings, quiet=True))
    return settings, model, None
