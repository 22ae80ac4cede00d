"""The `relocate` command. Commands import what they need when they run, because every job pays for start-up."""

from __future__ import annotations

import sys
from typing import Annotated

import typer

from relocate import __version__
from relocate.cli import analysis, download, export, pipeline, process, simulate
from relocate.cli.wording import PlainWords
from relocate.errors import RelocateError

app = typer.Typer(
    cls=PlainWords, no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False, rich_markup_mode=None
)
app.add_typer(pipeline.app)
app.add_typer(analysis.app)
app.add_typer(export.app)
app.add_typer(download.app)
app.add_typer(simulate.app)


def _print_version(wanted: bool) -> None:
    if wanted:
        print(f"relocate {__version__}")
        raise typer.Exit


@app.callback()
def _relocate(
    version: Annotated[bool, typer.Option("--version", callback=_print_version, help="Print the version.")] = False,
) -> None:
    """Locate and relocate earthquake catalogs, with error ellipses that hold the truth."""


def main() -> None:
    process.prepare()
    try:
        app(prog_name="relocate")
    except (RelocateError, OSError) as error:
        # Dask appends a worker's traceback to the message of an error that it passes on.
        print(f"error: {getattr(error, 'exception', error)}", file=sys.stderr)
        process.end(1)
    except KeyboardInterrupt:
        process.end(process.INTERRUPTED)
    except SystemExit as ending:
        process.end(ending.code)
