"""The options that every pipeline command shares."""

from __future__ import annotations

import functools
import inspect
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any

import typer

from relocate.cli import process
from relocate.config_text import parse_assignments, read_config

Changes = dict[str, Any]
Folder = Annotated[Path, typer.Argument(metavar="DIR", help="The output folder of an earlier run or ingest.")]

# Option, the setting that it gives, its type, the name of its value, and its help.
_OPTIONS: list[tuple[str, str, Any, str, str]] = [
    ("--stations", "stations", list[Path], "FILE", "Station coordinates; repeatable."),
    ("--model", "model", str, "NAME|FILE", "ak135 (the default), iasp91, a 1-D or 3-D model, or DIR/earth."),
    ("--topography", "topography", Path, "FILE", "The ground and the sea floor: a table, NetCDF or GeoTIFF."),
    ("--methods", "methods", str, "LIST", "Of single,master,jhd,dd. By default dd needs differences or waveforms."),
    ("--reference", "reference", Path, "FILE", "Ground truth to score against. It never influences a location."),
    ("--calibrate", "calibrate", Path, "FILE", "Ground truth to tie clusters to; left out of the scores."),
    ("--master", "master", list[str], "ID", "The master event of its cluster; repeatable."),
    ("--solver", "solver", str, "NAME", "geiger (the default), newton, grid, anneal, j0 or yzx."),
    ("--fix-depth", "depth.fixed_km", float, "KM", "Hold all depths."),
    ("--differential", "differential", list[Path], "FILE", "Measured differential times, for dd; repeatable."),
    ("--waveforms", "waveforms", list[Path], "PATH", "Waveforms to measure differential times from; repeatable."),
    ("--corrections", "corrections", Path, "FILE", "Locate with the station corrections of an earlier run."),
    ("--edits", "edits", list[Path], "FILE", "A CSV of corrections to events and picks; repeatable."),
    ("--append", "append", bool, "", "Hold the events of the finished run in DIR, and locate only the new ones."),
    ("--strict", "ingest.strict", bool, "", "Fail if any input line is rejected."),
    ("--cores", "cores", int, "N", "Cores to use. The default is all."),
    ("--scheduler", "scheduler", str, "ADDRESS", "Run on this dask.distributed scheduler."),
    ("--config", "config", Path, "FILE", "A YAML file of settings."),
    ("--set", "set", list[str], "KEY=VALUE", "Any setting, such as errors.model_scale=0; repeatable."),
]


def with_settings(command: Callable[..., None]) -> Callable[..., None]:
    """Give a command the shared options. It receives them as `changes`: `--config`, then options, then `--set`."""
    names = {setting: setting.replace(".", "_") for _, setting, *_ in _OPTIONS}

    @functools.wraps(command)
    def wrapped(**arguments: Any) -> None:
        given = {setting: value for setting, name in names.items() if (value := arguments.pop(name)) is not None}
        config = given.pop("config", None)
        assignments = parse_assignments(given.pop("set", []))
        stored = read_config(config, assignments.get("ingest.encoding")) if config else {}
        try:
            command(**arguments, changes=stored | given | assignments)
        except KeyboardInterrupt:
            print("\nInterrupted. The same command resumes from the work that was finished.", file=sys.stderr)
            process.end_at_once(process.INTERRUPTED)

    own = [item for item in inspect.signature(command, eval_str=True).parameters.values() if item.name != "changes"]
    shared = [
        inspect.Parameter(
            names[setting],
            inspect.Parameter.KEYWORD_ONLY,
            default=None,
            annotation=Annotated[kind | None, typer.Option(flag, metavar=value or None, help=text, show_default=False)],
        )
        for flag, setting, kind, value, text in _OPTIONS
    ]
    wrapped.__signature__ = inspect.Signature([*own, *shared])  # type: ignore[attr-defined]
    wrapped.__annotations__ = {item.name: item.annotation for item in (*own, *shared)}
    return wrapped
