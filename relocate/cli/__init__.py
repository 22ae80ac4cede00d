"""The `relocate` command. Commands import what they need when they run, because every job pays for start-up."""

from __future__ import annotations

import gc
import os
import sys
from contextlib import suppress
from pathlib import Path
from typing import Annotated

import typer

from relocate import __version__
from relocate.cli import analysis, export, pipeline, simulate
from relocate.cli.wording import PlainWords
from relocate.errors import RelocateError
from relocate.files import cache_folder, can_write

app = typer.Typer(
    cls=PlainWords, no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False, rich_markup_mode=None
)
app.add_typer(pipeline.app)
app.add_typer(analysis.app)
app.add_typer(export.app)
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
    # Work is spread over partitions and clusters; threads inside the linear algebra would only compete with that.
    for variable in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
        os.environ.setdefault(variable, "1")
    # Arrow's own allocator keeps what it frees from NumPy, which adds a third to the peak.
    os.environ.setdefault("ARROW_DEFAULT_MEMORY_POOL", "system")
    # Without a folder of its own, Matplotlib warns and lists the fonts again in every run.
    if not can_write(Path(os.path.expanduser("~"))) and "MPLCONFIGDIR" not in os.environ:  # noqa: PTH111
        with suppress(RelocateError, OSError):
            os.environ["MPLCONFIGDIR"] = str(cache_folder() / "matplotlib")
    # Importing the libraries makes a million objects and next to no garbage; collecting often costs a tenth of a run.
    gc.set_threshold(100_000)
    try:
        app(prog_name="relocate")
    except (RelocateError, OSError) as error:
        # Dask appends a worker's traceback to the message of an error that it passes on.
        print(f"error: {getattr(error, 'exception', error)}", file=sys.stderr)
        sys.exit(1)
    except KeyboardInterrupt:
        sys.exit(130)
    finally:
        gc.freeze()  # nor is there any use in a last collection on the way out
