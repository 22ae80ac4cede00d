"""Say whether the model and the topography suit the located events and their stations."""

from __future__ import annotations

from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd

from relocate.catalog.stations import match_stations
from relocate.catalog.store import Store, tables_of
from relocate.concerns import Concern
from relocate.config import Settings
from relocate.doubt import surroundings
from relocate.errors import RelocateError
from relocate.formats.layers import TAUP_SUFFIXES, read_layers
from relocate.formats.models.volume import is_volume, read_volume
from relocate.formats.plumbing.source import Spelling
from relocate.formats.topography import topography_of
from relocate.locate.results import LOCATED


def check(store: Store, settings: Settings) -> None:
    model = Path(settings.model)
    is_users = model.is_file() and model.suffix not in TAUP_SUFFIXES
    ground = topography_of(settings)
    if not is_users and not ground:
        return
    events = store.read("single/origins", ["status", "latitude", "longitude", "depth_km"])
    events = events[events.status == LOCATED]
    if events.empty:
        return
    stations = _recording(store)
    for doubt in _of_model(model, settings, stations, events) if is_users else ():
        Concern.MODEL.warn("%s: %s", model, doubt)
    for doubt in surroundings.of_topography(ground, stations, events) if ground else ():
        Concern.MODEL.warn("%s: %s", settings.topography, doubt)


def _recording(store: Store) -> pd.DataFrame:
    stations = store.read("catalog/stations")
    n_picks = np.zeros(len(stations), int)
    for picks in tables_of(store.parts("catalog/picks"), ["station", "network", "location", "time"]):
        rows = match_stations(picks, stations)[0]
        n_picks += np.bincount(rows[rows >= 0], minlength=len(stations))
    return stations.assign(n_picks=n_picks)[n_picks > 0]


def _of_model(path: Path, settings: Settings, stations: pd.DataFrame, events: pd.DataFrame) -> Iterator[str]:
    spelling = Spelling.of(settings, quiet=True)
    if not is_volume(path, spelling):
        layers = read_layers(path, settings, quiet=True)
        return surroundings.of_fluids(layers.top_km.to_numpy(), layers.vp_km_s.to_numpy(), stations)
    nodes = read_volume(path, spelling, settings.traveltime)
    places = pd.concat([stations, events])[["latitude", "longitude"]]
    if not surroundings.within(nodes, places).any():
        raise RelocateError(
            f"{path}: every station and event lies outside this model. It covers {surroundings.extent(nodes)}, and "
            f"they lie at {surroundings.extent(places)}. Check its transform, or traveltime.grid_origin"
        )
    return surroundings.of_volume(nodes, stations, events)
