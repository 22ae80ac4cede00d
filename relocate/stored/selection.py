"""Read the files that a selection names, and apply it to what an export writes."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import fields, replace

import pandas as pd

from relocate.catalog.ids import among
from relocate.catalog.magnitudes import event_magnitudes
from relocate.catalog.selection import Selector, fails_quality
from relocate.catalog.store import Store
from relocate.concerns import Concern
from relocate.config import ExportSelection, Selection
from relocate.formats.event_ids import read_event_ids
from relocate.formats.plumbing.source import Spelling
from relocate.formats.polygons import read_polygons
from relocate.formats.write.batch import Batch, Losses
from relocate.stored.merge import current_ids


def selector_of(store: Store, limits: Selection, spelling: Spelling | None = None) -> Selector:
    polygons = read_polygons(limits.polygon, spelling) if limits.polygon else []
    if not (limits.events or limits.events_file):
        return Selector(limits, polygons)
    listed = [*limits.events, *(read_event_ids(limits.events_file, spelling) if limits.events_file else ())]
    named = current_ids(store, pd.Series(listed, dtype="str"))
    if len(unknown := named[~among(named, store.read("catalog/events", ["event_id"]).event_id)]):
        Concern.IGNORED.warn("%d of the selected ids are not in the catalog, such as %s", len(unknown), unknown.iloc[0])
    return Selector(limits, polygons, frozenset(named))


def selected_batches(
    store: Store, batches: Iterable[Batch], limits: ExportSelection, losses: Losses
) -> Iterator[Batch]:
    """The events whose new origins meet the limits. The others are counted in `losses`."""
    selector = selector_of(store, limits)
    for batch in batches:
        sizes = event_magnitudes(batch.magnitudes, batch.reported)
        fails = selector.rejects(batch.origins.join(sizes.magnitude, on="event_id"), unknown=True)
        ours = batch.new_magnitudes[batch.new_magnitudes.preferred.eq(True)].set_index("event_id").magnitude
        fails |= fails_quality(
            batch.origins.assign(new_magnitude=batch.origins.event_id.map(ours).astype(float)), limits
        )
        losses["events are not selected, and are left out"] += int(fails.sum())
        kept = batch.origins.event_id[~fails]
        tables = {field.name: getattr(batch, field.name) for field in fields(batch)}
        yield replace(
            batch,
            **{
                name: table[table.event_id.isin(kept)].reset_index(drop=True)
                for name, table in tables.items()
                if isinstance(table, pd.DataFrame) and "event_id" in table
            },
        )
