"""Stage: the joint locations of each region's events, with their errors and station corrections."""

from __future__ import annotations

from relocate.catalog.store import Store
from relocate.config import Settings
from relocate.relative.jhd import relocate_jointly
from relocate.stages.by_region import RelativeStage


def run(store: Store, settings: Settings) -> None:
    stage = RelativeStage("jhd", store, settings)
    stage.relocate(relocate_jointly, stage.inverted(stage.jobs()))
