"""What each stage needs and writes, and whether its results are current.

A finished stage leaves a marker whose name is a digest of its settings and input files. The workflow asks for these
markers, so a changed setting makes exactly the stages that read it out of date, however they were last run.
This module imports nothing heavy: a dry run pays for it.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

from relocate import __version__
from relocate.catalog.store import MANIFEST, Store
from relocate.catalog.version import FORMAT_VERSION
from relocate.config import Settings
from relocate.files import checksum, companions, digest, expand, file_state

MARKERS = ".relocate/done"
SETTINGS_FILE = "run-settings.yaml"


@dataclass(frozen=True)
class Stage:
    """`relocate.stages.<name>.run(store, settings)` does the work."""

    name: str
    needs: Callable[[Settings], tuple[str, ...]]
    settings: tuple[str, ...]
    tables: tuple[str, ...] = ()
    files: tuple[str, ...] = ()
    #: Written only when there is something to show.
    optional_files: tuple[str, ...] = ()

    @property
    def written(self) -> tuple[str, ...]:
        return *self.tables, *self.files, *self.optional_files


def stage_of(method: str) -> str:
    return "locate" if method == "single" else method


def methods_of(settings: Settings) -> list[str]:
    """The methods that a run computes, in order. Every other method starts from the single locations."""
    return [method for method in ("single", "master", "jhd", "dd") if method == "single" or method in settings.methods]


def _only_if(wanted: object, stage: str) -> tuple[str, ...]:
    return (stage,) if wanted else ()


def _under(folder: str, names: str) -> tuple[str, ...]:
    return tuple(f"{folder}/{name}" for name in names.split())


CATALOG = "catalog.csv"
SUGGESTED_EDITS = "suggested-edits.csv"
SPLIT_HALF = "evaluation/split_half.csv"
FIGURES = ("map", "sections", "structure", "corrections", "accuracy", "velocities", "earth")
MODEL_COPIES = _under("earth", "model.csv model.npz model.nd model.tvel")
MODEL = ("model", "ingest.columns", "ingest.crs", "ingest.anchor", "traveltime")
WEIGHTING = (*MODEL, "topography", "data", "errors", "depth", "seed")

STAGES = {
    stage.name: stage
    for stage in (
        Stage(
            "ingest",
            lambda settings: (),
            ("inputs", "stations", "ingest", "topography"),
            _under("catalog", "events origins magnitudes picks stations station_problems rejects"),
            optional_files=("catalog/merged", "catalog/amplitudes", *_under("problems", "rejects.csv stations.csv")),
        ),
        Stage("tables", lambda settings: (), MODEL),
        Stage(
            "locate",
            lambda settings: ("ingest", "tables"),
            (*WEIGHTING, "solver", "search", "uncertainty.scaling", "corrections", "select", "edits", "append"),
            _under("single", "origins arrivals duplicates station_faults directions"),
            optional_files=(
                *_under("edited", "picks events edits.csv"),
                *_under("problems", "duplicates.csv station_faults.csv directions.csv"),
                SUGGESTED_EDITS,
            ),
        ),
        Stage(
            "clusters",
            lambda settings: ("locate",),
            ("clusters", "differential", "waveforms"),
            ("clusters/membership",),
        ),
        Stage(
            "master",
            lambda settings: ("clusters",),
            (*WEIGHTING, "master", "calibrate"),
            _under("master", "origins arrivals errors clusters"),
            optional_files=("problems/master_clusters.csv",),
        ),
        Stage(
            "earth",
            lambda settings: ("clusters",),
            (*WEIGHTING, "jhd", "calibrate"),
            _under("earth", "regions profile nodes layers delays clocks state"),
            ("earth/model.json",),
            (*MODEL_COPIES, "problems/clocks.csv"),
        ),
        Stage(
            "jhd",
            lambda settings: ("earth",),
            (*WEIGHTING, "jhd", "calibrate", "uncertainty.bootstrap"),
            _under("jhd", "origins arrivals errors clusters station_terms convergence calibration"),
            optional_files=("problems/jhd_clusters.csv",),
        ),
        Stage("signs", lambda settings: ("locate",), ("differential",)),
        Stage(
            "correlate",
            lambda settings: ("jhd",),
            ("waveforms", "correlate"),
            _under("correlate", "differences windows outcomes families"),
            optional_files=("problems/waveforms.csv",),
        ),
        Stage(
            "dd",
            lambda settings: (
                "earth",
                *_only_if(settings.differential, "signs"),
                *_only_if(settings.waveforms, "correlate"),
            ),
            (*WEIGHTING, "dd", "jhd", "calibrate", "differential", "waveforms"),
            _under("dd", "origins arrivals errors clusters convergence calibration"),
            optional_files=("dd/misfit", "problems/dd_clusters.csv"),
        ),
        Stage(
            "magnitudes",
            lambda settings: (stage_of(methods_of(settings)[-1]),),
            ("methods", "magnitudes"),
            _under("magnitudes", "events stations corrections scales conventions unused"),
        ),
        Stage(
            "structure",
            lambda settings: (stage_of(methods_of(settings)[-1]), "magnitudes"),
            ("methods", "seed"),
            _under("structure", "planes events migration sizes"),
            _under("structure", "planes.csv migration.csv sizes.csv"),
        ),
        Stage("stability", lambda settings: ("locate",), (), ("stability/moves",)),
        Stage("montecarlo", lambda settings: ("locate",), ("uncertainty.monte_carlo",), ("montecarlo/errors",)),
        Stage(
            "split_half",
            lambda settings: tuple(map(stage_of, methods_of(settings))),
            ("methods", "evaluation.splits"),
            files=(SPLIT_HALF,),
        ),
        Stage(
            "evaluate",
            lambda settings: (
                *map(stage_of, methods_of(settings)),
                "structure",
                *_only_if(settings.waveforms, "correlate"),
                *_only_if(settings.evaluation.stability, "stability"),
                *_only_if(settings.evaluation.split_half, "split_half"),
            ),
            ("methods", "reference", "calibrate", "evaluation"),
            _under("evaluation", "events quality"),
            (*_under("evaluation", "summary.csv breakdown.csv missed.csv"), CATALOG),
            ("problems/lost_or_moved.csv",),
        ),
        Stage(
            "report",
            lambda settings: ("evaluate", *_only_if(settings.uncertainty.monte_carlo, "montecarlo")),
            ("uncertainty.monte_carlo", "report"),
            files=("report.html",),
            optional_files=tuple(f"figures/{name}.{kind}" for name in FIGURES for kind in ("png", "pdf")),
        ),
    )
}
LAST = "report"

_FILE_SETTINGS = {"inputs", "stations", "reference", "calibrate", "differential", "corrections"}
_FILE_SETTINGS |= {"traveltime.crust", "traveltime.s_model", "clusters.membership"}
_FILE_SETTINGS |= {"topography", "edits", "select.polygon", "select.events_file"}


def files_of(settings: Settings, *keys: str, missing_ok: bool = False) -> list[Path]:
    """The files that the named settings or sections point to. Raises if one is missing."""
    paths = []
    for key, value in settings.named(*keys).items():
        if value and (key in _FILE_SETTINGS or (key == "model" and Path(value).is_absolute())):
            paths += [Path(path) for path in (value if isinstance(value, list) else [value])]
    paths += [other for path in paths for other in companions(path)]
    return expand((path for path in paths if not missing_ok or path.exists()), exclude=settings.out)


def marker(name: str, settings: Settings) -> str:
    """The path, in the store, that exists once the stage has run with these settings and files."""
    keys = STAGES[name].settings
    files = [(path, checksum(path)) for path in files_of(settings, *keys)]
    if name == "correlate":
        files += [(path, file_state(path)) for path in expand(settings.waveforms, settings.out)]
    return f"{MARKERS}/{name}-{digest(__version__, FORMAT_VERSION, settings.named(*keys), files)}.json"


def settings_marker(settings: Settings) -> str:
    """The path, in the store, that exists while these are its settings."""
    return f"{MARKERS}/settings-{digest(settings.to_yaml())}.json"


def outputs(name: str, settings: Settings) -> list[str]:
    stage = STAGES[name]
    return [marker(name, settings), *(f"{table}/{MANIFEST}" for table in stage.tables), *stage.files]


def plan(name: str, settings: Settings) -> list[str]:
    """The stage and all that it needs, in an order in which they can run."""
    earlier = [step for need in STAGES[name].needs(settings) for step in plan(need, settings)]
    return list(dict.fromkeys([*earlier, name]))


def markers_of(store: Store, name: str) -> list[Path]:
    """The stage's marker, under whatever settings it ran: one path or none."""
    return list((store.root / MARKERS).glob(f"{name}-*.json"))


def is_current(store: Store, name: str, settings: Settings) -> bool:
    return all((store.root / path).exists() for path in outputs(name, settings))
