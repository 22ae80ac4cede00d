"""Map what a network can locate: a table, and filled contour maps."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from relocate import geodesy
from relocate.catalog.store import Store
from relocate.errors import RelocateError
from relocate.evaluate.network import Trial, capability, recording_stations
from relocate.formats.network import read_network
from relocate.geodesy import Array
from relocate.magnitudes.scales import Attenuation
from relocate.report import chart, static
from relocate.report.maps import Map
from relocate.traveltime.model import EarthModel

_ERROR_LEVELS_KM = (0, 0.05, 0.1, 0.2, 0.3, 0.5, 0.7, 1, 1.5, 2, 3, 5, 7, 10, 20, 50)
_MAGNITUDE_STEP = 0.25
_MOST_NAMED = 80


def attenuation_of_run(store: Store) -> Attenuation:
    store.check()
    laws = store.read("magnitudes/scales", Attenuation._fields).dropna() if store.has("magnitudes/scales") else []
    if not len(laws):
        raise RelocateError(f"{store.root}: has no attenuation of its own. Run it with magnitudes.attenuation=true")
    return Attenuation(*np.ravel(laws))


def list_recording_stations(
    path: Path, model: EarthModel, trial: Trial, store: Store, epicentre: tuple[float, float]
) -> list[str]:
    """Write `network-stations.csv`. Returns the stations that record the trial event at this latitude and longitude."""
    table = recording_stations(read_network(path), model, trial, *epicentre)
    with store.writing("network-stations.csv") as draft:
        table.to_csv(draft, index=False, float_format="%.7g")
    return list(table.station[table.records])


def map_network(
    path: Path, model: EarthModel, trial: Trial, store: Store, nodes: int, half_width_km: float | None
) -> None:
    stations = read_network(path)
    if len(stations) < trial.min_stations:
        raise RelocateError(f"{path}: has {len(stations)} stations, and a location needs {trial.min_stations}")
    around = Map.around(stations.latitude, stations.longitude)
    frame = Map(around.centre, half_width_km or 1.65 * around.half_width_km)
    axis = np.linspace(-frame.half_width_km, frame.half_width_km, nodes)
    grid = np.stack(np.meshgrid(axis, axis), axis=-1).reshape(-1, 2)
    table = capability(stations, model, trial, *geodesy.coordinates(geodesy.unproject(frame.centre, grid)))

    event = f"ML {trial.magnitude:g} at {trial.depth_km:g} km"
    smallest = table.min_magnitude.to_numpy().reshape(nodes, nodes)
    limit = chart.contours(axis, axis, smallest, {trial.magnitude: ""}, chart.ACCENT)[0]
    names = {"names": list(stations.station), "named": len(stations) <= _MOST_NAMED}
    overlay = [
        replace(limit, label=f"limit of location at ML {trial.magnitude:g}", size=8),
        frame.points("stations", stations, chart.INK, symbol="triangle-up", size=10, **names),
    ]
    steps = np.arange(np.floor(smallest.min() / _MAGNITUDE_STEP), smallest.max() / _MAGNITUDE_STEP + 2)
    charts = []
    for column, title, unit, levels in (
        ("epicentre_error_km", f"90% epicentre error: {event}", "km", _ERROR_LEVELS_KM),
        ("hypocentre_error_km", f"90% hypocentre error: {event}", "km", _ERROR_LEVELS_KM),
        ("min_magnitude", "Smallest locatable magnitude", "ML", tuple(_MAGNITUDE_STEP * steps)),
    ):
        values = table[column].to_numpy().reshape(nodes, nodes)
        field = chart.Field(axis, axis, values, spanned := _spanning(levels, values), unit)
        lines, labels = chart.contours(axis, axis, values, {level: f"{level + 0:g}" for level in spanned}, "#00000060")
        charts.append(frame.chart(title, [replace(lines, size=2), *overlay], labels=labels, filled=field))

    store.create()
    with (
        store.writing("network.csv") as data,
        store.writing("network.png") as image,
        store.writing("network.pdf") as document,
    ):
        table.to_csv(data, index=False, float_format="%.7g")
        static.save(charts, image, document)


def _spanning(levels: Sequence[float], values: Array) -> Sequence[float]:
    """The levels from the last below the values to the first above them, and at least two."""
    finite = values[np.isfinite(values)]
    if not len(finite):
        return levels
    first = min(max(int(np.searchsorted(levels, finite.min())) - 1, 0), len(levels) - 2)
    return levels[first : max(int(np.searchsorted(levels, finite.max())) + 1, first + 2)]
