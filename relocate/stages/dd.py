"""Stage: relocate each region by double differences."""

from __future__ import annotations

import logging
from dataclasses import replace

import numpy as np
import pandas as pd

from relocate.catalog import schemas
from relocate.catalog.ids import positions_in
from relocate.catalog.store import Store
from relocate.concerns import Concern
from relocate.config import Settings
from relocate.errors import RelocateError
from relocate.files import digest
from relocate.formats.differential import DIFFERENTIAL
from relocate.locate.results import LOCATED
from relocate.relative.dd import relocate_by_differences
from relocate.stages.by_region import RelativeStage
from relocate.stages.clusters import read_measured, starting_origins
from relocate.stored.partitions import content_key

log = logging.getLogger(__name__)


def run(store: Store, settings: Settings) -> None:
    if not settings.dd.catalog and not settings.differential and not settings.waveforms:
        raise RelocateError(
            "dd.catalog is false and there is no --differential file and no --waveforms: dd has no data"
        )
    stage = RelativeStage("dd", store, settings)
    measured = read_measured(settings)
    if settings.waveforms:
        measured = pd.concat(
            [measured, schemas.frame(store.read("correlate/differences"), DIFFERENTIAL)], ignore_index=True
        )
    members = starting_origins(stage.origins, stage.reported, measured)
    region, names = pd.factorize(members.group_id)
    ids = pd.Index(members.event_id)
    first, second = (np.append(region, -1)[positions_in(ids, measured[name])] for name in ("event_id_1", "event_id_2"))
    together = (first == second) & (first >= 0)
    if apart := (~together).sum():
        Concern.DIFFERENCES.warn(
            "%d of %d measured differences do not join two events that are relocated together", apart, len(measured)
        )
    by_region = {names[number]: own for number, own in measured[together].groupby(first[together])}
    jobs = []
    for job in stage.jobs(members, companions=members.event_id):
        own = by_region.get(job.group_id, measured[:0])
        key = digest(job.key, content_key(own), content_key(stage.stations_for(own.station)))
        stations = own.station.unique()
        jobs.append(replace(job, key=key, extras=(own,), more_stations=tuple(stations)))
    stage.relocate(relocate_by_differences, stage.inverted(jobs))
    if settings.differential and (alone := (members.status != LOCATED).sum()):
        log.info("%d events have no single location and start from their reported origins", alone)
