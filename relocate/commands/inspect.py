"""Write the page on one event, with its tables as CSV files."""

from __future__ import annotations

import re
from pathlib import Path
from urllib.parse import quote

import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from relocate.catalog import schemas
from relocate.catalog.stations import stations_for
from relocate.catalog.store import Store, read_part
from relocate.commands.alignment import waveform_sections
from relocate.commands.export import available_method
from relocate.config import Settings
from relocate.errors import RelocateError
from relocate.evaluate import manual
from relocate.evaluate.event import LocatedEvent
from relocate.formats.write.tables import csv_text
from relocate.locate.guesses import construct
from relocate.locate.readings import PICK_COLUMNS, prepare
from relocate.models import load_model
from relocate.report import event_page, method_origins, page
from relocate.running.standing import require_current
from relocate.stored.edits import picks_table
from relocate.stored.migration import current_arrivals, read_current
from relocate.stored.origins import INPUT, origins_of


def manual_estimates(store: Store, settings: Settings) -> pd.DataFrame:
    """The results of the manual methods for every event of the catalog, located or not."""
    model = load_model(settings)
    stations = store.read("catalog/stations")
    tables = []
    for path in store.parts("catalog/picks"):
        picks = read_part(path, PICK_COLUMNS).to_pandas()
        own = stations_for(picks.station.unique(), stations)
        readings = prepare(pd.Index(picks.event_id.unique()), picks, own, settings.data)
        tables.append(manual.estimates(model, readings, construct(model, readings)))
    return pd.concat(tables, ignore_index=True)


def inspect(store: Store, settings: Settings, event_id: str, relocations: int, method: str = "single") -> Path:
    """Returns the page's path."""
    method = available_method(store, method)
    parts = zip(*(store.parts(name) for name in ("catalog/events", picks_table(store))), strict=True)
    paths = next((own for own in parts if event_id in read_part(own[0], ["event_id"])["event_id"].to_pylist()), None)
    if paths is None:
        raise RelocateError(f"{store.root}: has no event {event_id}")
    is_event = pc.field("event_id") == event_id
    picks = read_part(paths[1]).filter(is_event).to_pandas()
    arrivals = pa.concat_tables(read_part(path).filter(is_event) for path in store.parts(f"{method}/arrivals"))
    arrivals = current_arrivals(arrivals.sort_by("pick_index").to_pandas(), picks)
    origins = read_current(store, f"{method}/origins")
    origin = origins[origins.event_id == event_id].iloc[0]
    if origin.status == "located":
        stations = stations_for(picks.station.unique(), store.read("catalog/stations"))
        event = LocatedEvent.of(origin, picks, arrivals, stations, load_model(settings), settings)
        sections = event_page.sections(event, relocations, method)
    else:
        sections = event_page.not_located(origin, arrivals)

    sections.insert(1, method_origins.section(_every_origin(store, event_id)))
    sections += waveform_sections(store, event_id)

    stem = f"inspect/{quote(event_id, safe='').replace('.', '%2E')}" + ("" if method == "single" else f".{method}")
    texts = {
        f"{stem}-{re.sub(r'[^a-z0-9]+', '-', table.title.lower())}.csv": csv_text(table.data)
        for section in sections
        for table in section.tables
    }
    for name, text in (texts | {f"{stem}.html": page.render(f"Event {event_id}", sections)}).items():
        with store.writing(name) as draft:
            draft.write_text(text, encoding="utf-8")
    return store.root / f"{stem}.html"


def _every_origin(store: Store, event_id: str) -> pd.DataFrame:
    methods = [name for name in ("single", "master", "jhd", "dd") if store.has(f"{name}/origins")]
    for method in methods:
        require_current(store, f"{method}/origins")
    tables = {INPUT: origins_of(store, INPUT, schemas.ORIGINS.names)}
    tables |= {method: read_current(store, f"{method}/origins") for method in methods}
    rows = [table[table.event_id == event_id].assign(method=method) for method, table in tables.items()]
    return pd.concat(rows, ignore_index=True)
