"""The command that writes a synthetic bulletin."""

from __future__ import annotations

from dataclasses import replace
from pathlib import Path
from typing import Annotated

import typer

from relocate.config import Settings
from relocate.errors import RelocateError

app = typer.Typer()


@app.command()
def simulate(
    out: Annotated[Path, typer.Option(metavar="DIR", help="Where to write bulletin.isf, stations.csv and truth.csv.")],
    events: Annotated[int, typer.Option(min=1, help="Events, on all faults together.")] = 80,
    faults: Annotated[int, typer.Option(min=1, max=2000, help="Faults, each with a network of its own.")] = 1,
    stations: Annotated[int, typer.Option(min=1, help="Stations in each network.")] = 45,
    missing: Annotated[float, typer.Option(min=0, max=1, help="Share of P readings missing; S lacks more.")] = 0.2,
    clock_error: Annotated[
        float,
        typer.Option(metavar="S", min=-3600, max=3600, help="Make the nearest station this late from halfway on."),
    ] = 0.0,
    seed: Annotated[int, typer.Option(min=0, help="The same seed gives the same bulletin.")] = 1,
    model: Annotated[str, typer.Option(metavar="NAME|FILE", help="The velocity model, as for a run.")] = "ak135",
    marched: Annotated[
        bool, typer.Option("--marched", help="A local network over a random 3-D Earth, timed by fast marching.")
    ] = False,
    waveforms: Annotated[
        bool, typer.Option("--waveforms", help="A small swarm under a local network, with miniSEED in waveforms/.")
    ] = False,
) -> None:
    """Write a seeded synthetic bulletin and its truth: dipping faults, station delays, path errors and outliers."""
    from relocate.commands.simulate import write_synthetic
    from relocate.models import load_model
    from relocate.simulate import LOCAL, SWARM, Scenario

    if faults > events:
        raise RelocateError(f"--faults {faults}: needs at least as many events")
    if marched and waveforms:
        raise RelocateError("--waveforms are made in the model itself, and not with --marched")
    scenario = replace(
        SWARM if waveforms else LOCAL if marched else Scenario(),
        events=events,
        faults=faults,
        stations=stations,
        seed=seed,
    )
    scenario = replace(scenario, missing_p=missing, missing_s=(1 + missing) / 2, clock_error_s=clock_error)
    write_synthetic(out, scenario, load_model(Settings().changed({"model": model})), waveforms)
    print(f"Wrote {events} synthetic events to {out}")
