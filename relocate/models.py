"""Load the model that the settings name. Its files are read here, so that `traveltime` need know no format."""

from __future__ import annotations

from pathlib import Path

from relocate.config import Settings
from relocate.errors import RelocateError
from relocate.formats.layers import TAUP_SUFFIXES, read_layers
from relocate.formats.models.learned import starting_model
from relocate.traveltime.cache import cached_tables
from relocate.traveltime.model import EarthModel, flat_model, spherical_model


def load_model(settings: Settings) -> EarthModel:
    """The model that the settings name. Spherical tables are built on first use.

    Of a learned Earth, it is the model that the learning started from.
    """
    if Path(settings.model).is_absolute() and Path(settings.model).is_dir():
        settings = starting_model(Path(settings.model))
    path, options = Path(settings.model), settings.traveltime
    if path.is_file() and path.suffix not in TAUP_SUFFIXES:
        if options.crust:
            raise RelocateError(f"traveltime.crust needs a spherical model, and {path} holds flat layers")
        return flat_model(read_layers(path, settings, quiet=True))
    crust = read_layers(options.crust, settings, quiet=True) if options.crust else None
    return spherical_model(
        cached_tables(settings.model, crust), elliptical=options.ellipticity, water_depth_km=options.water_depth_km
    )
