"""Map what a network can locate: a table, and contour maps."""

from __future__ import annotations

from dataclasses import replace
from pathlib import Path

import numpy as np

from relocate import geodesy
from relocate.catalog.store import Store
from relocate.errors import RelocateError
from relocate.evaluate.network import Trial, capability
from relocate.formats.network import read_network
from relocate.report import chart
from relocate.report.maps import Map
from relocate.traveltime.model import EarthModel

_ERROR_LEVELS_KM = (0.05, 0.1, 0.2, 0.3, 0.5, 0.7, 1, 1.5, 2, 3, 5, 7, 10, 20, 50)


def map_network(
    path: Path, model: EarthModel, trial: Trial, store: Store, nodes: int, half_width_km: float | None
) -> None:
    stations = read_network(path)
    if len(stations) < trial.min_stations:
        raise RelocateError(f"{path}: has {len(stations)} stations, and a location needs {trial.min_stations}")
    around = Map.around(stations.latitude, stations.longitude)
    frame = Map(around.centre, half_width_km or 1.5 * around.half_width_km)
    axis = np.linspace(-frame.half_width_km, frame.half_width_km, nodes)
    grid = np.stack(np.meshgrid(axis, axis), axis=-1).reshape(-1, 2)
    table = capability(stations, model, trial, *geodesy.coordinates(geodesy.unproject(frame.centre, grid)))

    event = f"ML {trial.magnitude:g} at {trial.depth_km:g} km"
    magnitudes = np.unique(np.round(4 * table.min_magnitude)) / 4
    charts = []
    for column, title, levels in (
        ("epicentre_error_km", f"90% epicentre error, km: {event}", _ERROR_LEVELS_KM),
        ("hypocentre_error_km", f"90% hypocentre error, km: {event}", _ERROR_LEVELS_KM),
        ("min_magnitude", "Smallest locatable ML", magnitudes),
    ):
        values = table[column].to_numpy().reshape(nodes, nodes)
        lines, labels = chart.contours(
            axis, axis, values, {level: f"{level + 0:g}" for level in levels}, chart.PALETTE[0]
        )
        limit = chart.contours(
            axis, axis, table.min_magnitude.to_numpy().reshape(nodes, nodes), {trial.magnitude: ""}, chart.INK
        )[0]
        series = [
            lines,
            replace(limit, label="limit of location" * bool(len(limit.x))),
            frame.points("stations", stations, chart.ACCENT, symbol="triangle-up", size=10),
        ]
        charts.append(frame.chart(title, series, labels=labels))

    store.create()
    with (
        store.writing("network.csv") as data,
        store.writing("network.png") as image,
        store.writing("network.pdf") as document,
    ):
        table.to_csv(data, index=False, float_format="%.7g")
        chart.save(charts, image, document)
