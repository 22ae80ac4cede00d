"""Stage: check the sign of each file of differential times, before double difference relies on it."""

from __future__ import annotations

from relocate.catalog import schemas
from relocate.catalog.store import Store, tables_of
from relocate.concerns import Concern
from relocate.config import Settings
from relocate.doubt.onsets import ONSET_COLUMNS
from relocate.doubt.signs import sign_warning
from relocate.formats.differential import read_differential
from relocate.formats.plumbing.source import Spelling
from relocate.running.graph import files_of
from relocate.stored.origins import INPUT, origins_of


def run(store: Store, settings: Settings) -> None:
    reported, single = (origins_of(store, method, ["event_id", *schemas.HYPOCENTRE]) for method in (INPUT, "single"))
    origins = reported.fillna(single)
    stations = store.read("catalog/stations")
    for path in files_of(settings, "differential"):
        arrivals = tables_of(store.parts("single/arrivals"), ONSET_COLUMNS)
        if warning := sign_warning(read_differential(path, Spelling.of(settings)), origins, arrivals, stations):
            Concern.DIFFERENCES.warn("%s: %s", path, warning)
