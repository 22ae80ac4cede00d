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
            help="By default by suffix. Events: quakeml, isf, csv, geojson, pha, reloc, cnv, nonlinloc, dtcc, "
            "growclust, skhash, realisations. For QGIS and GMT: ellipses, planes, profiles, sections. "
            "The Earth: corrections, model, delays, netcdf, nonlinloc-grid.",
        ),
    ] = None,
    method: Annotated[
        str | None, typer.Option(metavar="NAME", help="By default the first there is of dd, jhd, master and single.")
    ] = None,
    select: Annotated[
        list[str] | None,
        typer.Option(metavar="KEY=VALUE", help="Write only some events, such as max_smaj_km=5 or without_flags=any."),
    ] = None,
    count: Annotated[int | None, typer.Option(min=1, help="How many realisations to draw. The default is 100.")] = None,
    force: Annotated[bool, typer.Option("--force", help="Replace the file if it exists.")] = False,
) -> None:
    """Write locations for other programs, maps or further analysis, or the corrections or the model."""
    from relocate.commands import export

    limits = ExportSelection.of(parse_assignments(select)) if select else None
    for loss in export.export(Store(folder), out, format, method, force=force, select=limits, count=count):
        print(f"export: warning: {loss}", file=sys.stderr)
    print(f"Wrote {out}")
