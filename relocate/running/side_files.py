"""Check a run's side files, model, phases and masters before any work starts, so that no fault shows only late."""

from __future__ import annotations

from collections.abc import Collection, Iterable
from pathlib import Path

from relocate.catalog.phases import check_names
from relocate.config import Settings
from relocate.errors import RelocateError
from relocate.formats.corrections import read_corrections
from relocate.formats.differential import read_differential
from relocate.formats.edits import read_edits
from relocate.formats.event_ids import read_event_ids
from relocate.formats.layers import TAUP_SUFFIXES, read_layers
from relocate.formats.membership import read_membership
from relocate.formats.models.learned import starting_model
from relocate.formats.plumbing.source import Spelling
from relocate.formats.polygons import read_polygons
from relocate.formats.reference import read_reference
from relocate.formats.topography import topography_of
from relocate.running.graph import files_of


def check(settings: Settings, keys: Collection[str]) -> None:
    """Check the files of these settings or sections, and give their warnings, which later readings do not repeat."""
    spelling = Spelling.of(settings, quiet=False)
    named = {key for key, value in settings.named(*keys).items() if value}
    for path in files_of(settings, *named & {"traveltime.crust"}):
        read_layers(path, settings)
    if "model" in named and (model := Path(settings.model)).is_file() and model.suffix not in TAUP_SUFFIXES:
        read_layers(model, settings)
    if "model" in named and model.is_absolute() and model.is_dir():
        starting_model(model)
        if settings.out and model.resolve().is_relative_to(settings.out):
            raise RelocateError(f"--model {model}: this run would replace that Earth. Choose another --out")
    for path in dict.fromkeys(files_of(settings, *named & {"reference", "calibrate"})):
        read_reference(path, spelling)
    for path in files_of(settings, *named & {"differential"}):
        read_differential(path, spelling)
    for path in files_of(settings, *named & {"clusters.membership"}):
        read_membership(path, spelling)
    if "topography" in named:
        topography_of(settings, quiet=False)
    read_edits(files_of(settings, *named & {"edits"}), spelling)
    for path in files_of(settings, *named & {"select.polygon"}):
        read_polygons(path, spelling)
    for path in files_of(settings, *named & {"select.events_file"}):
        read_event_ids(path, spelling)
    if "corrections" in named and settings.corrections:
        read_corrections(settings.corrections, spelling)
    if named & {"model", "traveltime.crust"}:
        from relocate.models import check_model  # it imports Numba, which ingest can do without

        check_model(settings)
    if "data.phases" in named:
        check_names(settings.data.phases)


def check_masters(settings: Settings, event_ids: Iterable[str]) -> None:
    if settings.master and "master" in settings.methods and (unknown := set(settings.master).difference(event_ids)):
        raise RelocateError(f"--master {', '.join(sorted(unknown))}: the catalog has no such event")
