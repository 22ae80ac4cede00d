"""The commands that run the workflow or one of its stages."""

from __future__ import annotations

from pathlib import Path
from typing import Annotated

import typer

from relocate.catalog.store import Store
from relocate.cli.options import Changes, Folder, with_settings
from relocate.config import Settings
from relocate.errors import RelocateError
from relocate.files import shipped
from relocate.running import graph, runner
from relocate.running.preview import preview

app = typer.Typer()

Inputs = Annotated[
    list[Path] | None, typer.Argument(metavar="INPUT", help="Bulletins, or folders of them.", show_default=False)
]
Out = Annotated[Path | None, typer.Option("--out", metavar="DIR", help="The output folder.", show_default=False)]
DryRun = Annotated[bool, typer.Option("--dry-run", "-n", help="Say what would run, and compute nothing.")]


def _new_settings(inputs: list[Path] | None, out: Path | None, changes: Changes) -> Settings:
    settings = Settings().changed(changes | ({"inputs": inputs} if inputs else {}) | ({"out": out} if out else {}))
    if not settings.inputs:
        raise RelocateError("no input: name a bulletin, or give `inputs` in the settings")
    return settings


def _run_workflow(settings: Settings, dry_run: bool) -> None:
    runner.check(settings, graph.LAST)
    for name in graph.plan(graph.LAST, settings):
        graph.marker(name, settings)  # a missing file is refused before the folder is made
    if dry_run:
        print("\n".join(preview(settings)))
        return
    runner.run_up_to(settings, graph.LAST, again=False)
    _conclude(settings)


def _conclude(settings: Settings) -> None:
    from relocate.cli.summary import print_summary

    print_summary(runner.store_of(settings), settings)


@app.command()
@with_settings
def run(inputs: Inputs = None, out: Out = None, dry_run: DryRun = False, *, changes: Changes) -> None:
    """Run the whole workflow. Only what is out of date is computed."""
    _run_workflow(_new_settings(inputs, out, changes), dry_run)


@app.command()
@with_settings
def demo(out: Out = Path("results/demo"), dry_run: DryRun = False, *, changes: Changes) -> None:
    """Run the whole workflow on a small synthetic bulletin."""
    data = shipped("catalogs") / "synthetic"
    files = {"stations": data / "stations.csv", "reference": data / "truth.csv"}
    methods = {"methods": "single,jhd"}  # the stations are too near for a master event
    _run_workflow(_new_settings([data / "bulletin.isf"], out, files | methods | changes), dry_run)


@app.command()
@with_settings
def ingest(inputs: Inputs = None, out: Out = None, *, changes: Changes) -> None:
    """Read bulletins and stations into Parquet tables."""
    runner.run_up_to(_new_settings(inputs, out, changes), "ingest")


def _stage_command(name: str, purpose: str) -> None:
    def command(folder: Folder, *, changes: Changes) -> None:
        settings = runner.stored_settings(Store(folder.resolve())).changed(changes | {"out": folder})
        if name in ("master", "jhd", "dd") and name not in settings.methods:
            settings = settings.changed({"methods": (*settings.methods, name)})
        runner.run_up_to(settings, name)
        if name == "evaluate":
            _conclude(settings)
        elif name == "report":
            print(f"Wrote {folder / 'report.html'}")

    app.command(name, help=purpose)(with_settings(command))


_stage_command("locate", "Locate each event on its own.")
_stage_command("master", "Relocate each cluster against its master event.")
_stage_command("jhd", "Invert each region for hypocentres, velocities and station corrections.")
_stage_command("correlate", "Measure differential times from the waveforms.")
_stage_command("dd", "Relocate each region by double differences.")
_stage_command("magnitudes", "Compute magnitudes from the amplitudes.")
_stage_command("structure", "Find each cluster's planes, migration and b-value.")
_stage_command("evaluate", "Score each method against the reference events.")
_stage_command("report", "Write report.html and the main figures.")


@app.command(hidden=True)
def job(stage: str, cores: int = 1, out: Path = Path()) -> None:
    """One stage, on behalf of a workflow rule."""
    runner.run_job(Store(out.resolve()), stage, cores)
