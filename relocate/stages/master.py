"""Stage: relocate each cluster against its master event."""

from __future__ import annotations

from dataclasses import replace

from relocate.catalog.store import Store
from relocate.config import Settings
from relocate.errors import RelocateError
from relocate.locate.results import LOCATED
from relocate.relative.master import relocate_by_master
from relocate.stages.by_region import RelativeStage
from relocate.stored.earths import given_earths
from relocate.stored.held import Held


def run(store: Store, settings: Settings) -> None:
    held = Held.of(store, settings)
    masters = held.run.read("master/clusters").master_id.dropna().tolist() if held else []
    stage = RelativeStage("master", store, settings.changed({"master": [*settings.master, *masters]}))
    for event_id in settings.master:
        event = stage.origins[stage.origins.event_id == event_id]
        if event.empty:
            raise RelocateError(f"--master {event_id}: the catalog has no such event")
        if event.status.iloc[0] != LOCATED:
            raise RelocateError(f"--master {event_id}: the event was not located ({event.status.iloc[0]})")
        if event.cluster_id.isna().iloc[0]:
            raise RelocateError(f"--master {event_id}: the event is in no cluster; see the `clusters` settings")
    in_earth = bool(given_earths(settings))
    jobs = stage.jobs(companions=masters)
    stage.relocate(relocate_by_master, [replace(job, corrected=in_earth) for job in jobs])
