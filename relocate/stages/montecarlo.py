"""Stage: each event's errors from picking alone, by Monte Carlo."""

from __future__ import annotations

from pathlib import Path

import pandas as pd

from relocate.catalog import schemas
from relocate.catalog.store import Store, write_part
from relocate.config import Settings
from relocate.evaluate.event import LocatedEvent
from relocate.evaluate.montecarlo import ERRORS, cloud, cloud_errors
from relocate.models import load_model
from relocate.stored.partitions import Partition, over_located_partitions


def run(store: Store, settings: Settings) -> None:
    store.link("montecarlo/errors", over_located_partitions(store, settings, "montecarlo", _perturb), ERRORS)


def _perturb(folder: Path, partition: Partition, settings: Settings) -> None:
    model = load_model(settings)
    picks = partition.picks()
    arrivals = partition.read("arrivals")
    positions = picks.groupby("event_id").indices
    rows = []
    for _, origin in partition.read("origins").iterrows():
        rows.append({"event_id": origin.event_id, "n_relocations": 0})
        if origin.status == "located":
            own = positions[origin.event_id]
            event = LocatedEvent.of(origin, picks.iloc[own], arrivals.iloc[own], partition.stations, model, settings)
            rows[-1] |= cloud_errors(cloud(event, settings.uncertainty.monte_carlo))
    write_part(schemas.conform(pd.DataFrame(rows), ERRORS), folder / "result.parquet")
