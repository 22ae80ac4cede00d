"""The commands that look at one event, or at a network."""

from __future__ import annotations

from pathlib import Path
from typing import Annotated

import typer

from relocate.catalog.store import Store
from relocate.cli.options import Folder
from relocate.config import Settings
from relocate.stages import runner

app = typer.Typer()


@app.command()
def inspect(
    folder: Folder,
    event_id: Annotated[str, typer.Argument(metavar="EVENT_ID")],
    relocations: Annotated[int, typer.Option(min=0, help="Relocations in the Monte Carlo cloud.")] = 500,
) -> None:
    """Write a page on one event: residuals, misfit, probability, Monte Carlo errors and sensitivity."""
    from relocate.stages import inspect

    store = Store(folder.resolve())
    settings = runner.stored_settings(store)
    with store.lock():
        print(f"Wrote {inspect.inspect(store, settings, event_id, relocations)}")


@app.command()
def network(
    stations: Annotated[Path, typer.Argument(help="CSV: station, latitude, longitude, noise_nm_s, trigger_ratio.")],
    out: Annotated[Path, typer.Option(metavar="DIR", help="Where to write network.csv, .png and .pdf.")],
    magnitude: Annotated[float, typer.Option(help="ML of the trial event.")],
    depth: Annotated[float, typer.Option(metavar="KM", min=0, max=700, help="Its depth.")],
    model: Annotated[str, typer.Option(metavar="NAME|FILE")] = "ak135",
    speed_error: Annotated[float, typer.Option(min=0, max=1, help="Error of the speeds, as a share of them.")] = 0.02,
    boundary_error: Annotated[float, typer.Option(metavar="KM", min=0, help="Error of flat layers' depths.")] = 1.0,
    p_error: Annotated[float, typer.Option(metavar="S", min=1e-4, help="Picking error of P.")] = 0.1,
    s_error: Annotated[float, typer.Option(metavar="S", min=1e-4, help="Picking error of S.")] = 0.2,
    frequency: Annotated[float, typer.Option(metavar="HZ", min=0.01, help="Of the signal and the noise.")] = 5.0,
    min_stations: Annotated[int, typer.Option(min=3, help="Stations that must detect an event to locate it.")] = 4,
    half_width: Annotated[float | None, typer.Option(metavar="KM", min=0.01, help="Of the map.")] = None,
    nodes: Annotated[int, typer.Option(min=5, max=1000, help="Grid nodes along each side.")] = 81,
) -> None:
    """Map a network's location errors and its smallest locatable magnitude."""
    from relocate.evaluate.network import Trial
    from relocate.stages.network import map_network
    from relocate.traveltime.model import load_model

    trial = Trial(magnitude, depth, p_error, s_error, speed_error, boundary_error, frequency, min_stations)
    map_network(stations, load_model(Settings().changed({"model": model})), trial, Store(out), nodes, half_width)
    print(f"Wrote network.csv, network.png and network.pdf to {out}")
