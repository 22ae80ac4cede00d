"""The commands that look at one event, at two catalogs, or at a network."""

from __future__ import annotations

from dataclasses import replace
from pathlib import Path
from typing import Annotated

import typer

from relocate.catalog.store import Store
from relocate.cli.options import Folder
from relocate.config import Settings
from relocate.config_text import parse_assignments
from relocate.errors import RelocateError
from relocate.running import runner

app = typer.Typer()

_METHOD_HELP = "The method of run {}, or input for its bulletin. The default is the most refined."


@app.command()
def inspect(
    folder: Folder,
    event_id: Annotated[str, typer.Argument(metavar="EVENT_ID", help="The id of the event, as in catalog.csv.")],
    relocations: Annotated[int, typer.Option(min=0, help="Relocations in the Monte Carlo cloud.")] = 500,
    method: Annotated[str, typer.Option(metavar="NAME", help="Whose location: single, master, jhd or dd.")] = "single",
) -> None:
    """Write a page on one event: each method's origin, residuals, misfit, Monte Carlo errors and sensitivity."""
    from relocate.commands import inspect

    store = Store(folder.resolve())
    settings = runner.stored_settings(store)
    with store.lock():
        print(f"Wrote {inspect.inspect(store, settings, event_id, relocations, method)}")


@app.command()
def compare(
    first: Annotated[Path, typer.Argument(metavar="A", help="The folder of a run, or a catalog in any known format.")],
    second: Annotated[Path, typer.Argument(metavar="B", help="Another. Shifts lead from A to B.")],
    out: Annotated[Path, typer.Option(metavar="DIR", help="Where to write events.csv and comparison.html.")],
    method_a: Annotated[str | None, typer.Option(metavar="NAME", help=_METHOD_HELP.format("A"))] = None,
    method_b: Annotated[str | None, typer.Option(metavar="NAME", help=_METHOD_HELP.format("B"))] = None,
    assignments: Annotated[
        list[str] | None,
        typer.Option("--set", metavar="KEY=VALUE", help="evaluation.match_s, evaluation.match_km or ingest.*."),
    ] = None,
) -> None:
    """Compare two runs or catalogs: shifts, changed errors and flags, and the events in only one."""
    from relocate.commands import compare
    from relocate.report.comparison_page import summary

    settings = Settings().changed(parse_assignments(assignments or ()))
    table = compare.compare((first.resolve(), second.resolve()), (method_a, method_b), Store(out), settings)
    for label, value in summary(table).items():
        print(f"{label}: {value}")
    print(f"Wrote {compare.TABLE} and {compare.PAGE} to {out}")


@app.command()
def network(
    stations: Annotated[
        Path,
        typer.Argument(
            metavar="STATIONS",
            help="CSV: station, latitude, longitude, and noise_nm_s, trigger_ratio or amplification.",
        ),
    ],
    out: Annotated[Path, typer.Option(metavar="DIR", help="Where to write network.csv, .png and .pdf.")],
    magnitude: Annotated[float, typer.Option(help="ML of the trial event.")],
    depth: Annotated[float, typer.Option(metavar="KM", min=0, max=700, help="Its depth.")],
    model: Annotated[str, typer.Option(metavar="NAME|FILE", help="The velocity model, as for a run.")] = "ak135",
    speed_error: Annotated[float, typer.Option(min=0, max=1, help="Error of the speeds, as a share of them.")] = 0.02,
    boundary_error: Annotated[float, typer.Option(metavar="KM", min=0, help="Error of flat layers' depths.")] = 1.0,
    p_error: Annotated[float, typer.Option(metavar="S", min=1e-4, help="Picking error of P.")] = 0.1,
    s_error: Annotated[float, typer.Option(metavar="S", min=1e-4, help="Picking error of S.")] = 0.2,
    frequency: Annotated[float, typer.Option(metavar="HZ", min=0.01, help="Of the signal and the noise.")] = 5.0,
    min_stations: Annotated[int, typer.Option(min=3, help="Stations that must detect an event to locate it.")] = 4,
    half_width: Annotated[float | None, typer.Option(metavar="KM", min=0.01, help="Of the map.")] = None,
    nodes: Annotated[int, typer.Option(min=5, max=1000, help="Grid nodes along each side.")] = 81,
    min_trace: Annotated[float, typer.Option(metavar="MM", min=1e-3, help="Least readable analogue trace.")] = 1.0,
    epicentre: Annotated[
        tuple[float, float] | None, typer.Option(metavar="LAT LON", help="List the stations that record an event here.")
    ] = None,
    attenuation: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Take the attenuation of ML that this run found.")
    ] = None,
) -> None:
    """Map a network's location errors and its smallest locatable magnitude."""
    from relocate.commands.network import attenuation_of_run, list_recording_stations, map_network
    from relocate.evaluate.network import Trial
    from relocate.models import load_model

    if epicentre and not (abs(epicentre[0]) <= 90 and abs(epicentre[1]) <= 360):
        raise RelocateError(f"--epicentre {epicentre[0]:g} {epicentre[1]:g}: expected a latitude and a longitude")
    trial = Trial(magnitude, depth, p_error, s_error, speed_error, boundary_error, frequency, min_stations, min_trace)
    if attenuation:
        trial = replace(trial, law=attenuation_of_run(Store(attenuation)))
    earth = load_model(Settings().changed({"model": model}))
    map_network(stations, earth, trial, Store(out), nodes, half_width)
    print(f"Wrote network.csv, network.png and network.pdf to {out}")
    if epicentre:
        recording = list_recording_stations(stations, earth, trial, Store(out), epicentre)
        print(f"Wrote network-stations.csv. The event is recorded by {', '.join(recording) or 'no station'}")
