"""The command that writes results for other tools."""

from __future__ import annotations

import sys
from pathlib import Path
from typing import Annotated

import typer

from relocate.catalog.store import Store
from relocate.cli.options import Folder
from relocate.config import ExportSelection
from relocate.config_text import parse_assignments

app = typer.Typer()


@app.command()
def export(
    folder: Folder,
    out: Annotated[Path, typer.Option(metavar="FILE", help="The file to write.")],
    format: Annotated[
        str | None,
        typer.Option(
            metavar="NAME",
            help="quakeml, isf, csv, geojson, pha, reloc, cnv, nonlinloc, dtcc, growclust, skhash, corrections, "
            "the learned 1-D model "
            "and its delays (model, delays), or the 3-D one (netcdf, nonlinloc-grid); by default by suffix.",
        ),
    ] = None,
    method: Annotated[
        str | None, typer.Option(metavar="NAME", help="By default the first there is of dd, jhd, master and single.")
    ] = None,
    select: Annotated[
        list[str] | None,
        typer.Option(metavar="KEY=VALUE", help="Write only some events, such as max_smaj_km=5 or without_flags=any."),
    ] = None,
    force: Annotated[bool, typer.Option("--force", help="Replace the file if it exists.")] = False,
) -> None:
    """Write locations as QuakeML, ISF, CSV, GeoJSON or the files of other locators, or the corrections or model."""
    from relocate.commands import export

    limits = ExportSelection.of(parse_assignments(select)) if select else None
    for loss in export.export(Store(folder), out, format, method, force=force, select=limits):
        print(f"export: warning: {loss}", file=sys.stderr)
    print(f"Wrote {out}")
