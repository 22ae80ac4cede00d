"""Stage: score each method against the reference events."""

from __future__ import annotations

import logging

import pandas as pd

from relocate.catalog import schemas
from relocate.catalog.matching import match_reference
from relocate.catalog.store import Store
from relocate.config import Settings
from relocate.evaluate.scores import MISLOCATIONS, mislocations, summarise
from relocate.formats.reference import read_reference
from relocate.stages.graph import methods_of

log = logging.getLogger(__name__)


def run(store: Store, settings: Settings) -> None:
    origins = {method: store.read(f"{method}/origins") for method in methods_of(settings)}
    reference = read_reference(settings.reference) if settings.reference else schemas.empty(schemas.REFERENCE)
    reference["event_id"] = match_reference(reference, origins["single"], settings.evaluation)
    if unmatched := reference.event_id.isna().sum():
        log.warning("%d of the %d reference events match no event of the catalog", unmatched, len(reference))
    if settings.calibrate:
        tied = match_reference(read_reference(settings.calibrate), origins["single"], settings.evaluation)
        reference = reference[~reference.event_id.isin(tied.dropna())]
    reference = reference.dropna(subset="event_id")
    errors = {method: mislocations(table, reference).assign(method=method) for method, table in origins.items()}
    store.write("evaluation/events", pd.concat(errors.values()), MISLOCATIONS)
    summary = pd.DataFrame({"method": method, **summarise(errors[method], origins[method])} for method in origins)
    with store.writing("evaluation/summary.csv") as draft:
        summary.to_csv(draft, index=False, float_format="%.6g")
