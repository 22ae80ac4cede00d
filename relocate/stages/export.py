"""Write a method's results in another format, one partition at a time."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import NamedTuple

import pyarrow as pa
import pyarrow.compute as pc

from relocate.catalog import schemas
from relocate.catalog.store import Store, read_part
from relocate.config import ExportSelection
from relocate.errors import RelocateError
from relocate.files import atomic
from relocate.formats.write import hypodd, isf, quakeml, tables
from relocate.formats.write.batch import Batch, Losses
from relocate.stages.edits import picks_table
from relocate.stages.migration import read_current
from relocate.stages.selection import selected_batches


class Writer(NamedTuple):
    write: Callable[[Iterable[Batch], Losses], Iterator[str]]
    suffixes: tuple[str, ...]
    needs_picks: bool = True


WRITERS = {
    "quakeml": Writer(quakeml.write, (".xml", ".qml", ".quakeml")),
    "isf": Writer(isf.write, (".isf", ".ims")),
    "csv": Writer(tables.write_csv, (".csv",), needs_picks=False),
    "geojson": Writer(tables.write_geojson, (".geojson", ".json"), needs_picks=False),
    "pha": Writer(hypodd.write_phases, (".pha",)),
    "reloc": Writer(hypodd.write_relocations, (".reloc",)),
}
CORRECTIONS = "corrections"


def available_method(store: Store, method: str | None) -> str:
    """`method` if the store has its results; by default the most refined that it has."""
    store.check()
    present = [name for name in ("dd", "jhd", "master", "single") if store.has(f"{name}/origins")]
    if not present or (method and method not in present):
        raise RelocateError(
            f"{store.root}: has no {method or 'located'} origins. It has: {', '.join(present) or 'none'}"
        )
    return method or present[0]


def export(
    store: Store,
    path: Path,
    format: str | None = None,
    method: str | None = None,
    *,
    force: bool = False,
    select: ExportSelection | None = None,
) -> list[str]:
    """Returns what the format could not hold."""
    format = format or next((name for name, writer in WRITERS.items() if path.suffix.lower() in writer.suffixes), None)
    if format not in (*WRITERS, CORRECTIONS):
        raise RelocateError(f"{path}: name a format, of {', '.join(WRITERS)} and {CORRECTIONS}")
    if path.exists() and (path.is_dir() or not force):
        raise RelocateError(f"{path}: already exists" + ("" if path.is_dir() else ". --force replaces it"))
    losses: Losses = Counter()
    if format == CORRECTIONS:
        if select:
            raise RelocateError("--select chooses events, and station corrections belong to none")
        available_method(store, "jhd")
        texts: Iterable[str] = [tables.csv_text(store.read("jhd/station_terms"))]
    else:
        writer = WRITERS[format]
        batches = _batches(store, available_method(store, method), writer.needs_picks)
        texts = writer.write(selected_batches(store, batches, select, losses) if select else batches, losses)
    with atomic(path) as draft, draft.open("w", encoding="utf-8", newline="") as file:
        file.writelines(texts)
    return [f"{count} {loss}" for loss, count in losses.items() if count]


def _batches(store: Store, method: str, with_picks: bool) -> Iterator[Batch]:
    """A relative method's arrivals are stored by cluster, so each partition gathers its own from their parts."""
    origins, start = read_current(store, f"{method}/origins"), 0
    arrivals = store.parts(f"{method}/arrivals") if with_picks else []
    holds = [set(pc.unique(read_part(path, ["event_id"])["event_id"]).to_pylist()) for path in arrivals]
    names = ("catalog/events", "catalog/origins", "catalog/magnitudes", picks_table(store))
    for paths in zip(*map(store.parts, names), strict=True):
        events, reported, magnitudes = (read_part(path).to_pandas() for path in paths[:3])
        own, start = origins[start : start + len(events)], start + len(events)
        if not with_picks:
            yield Batch(method, events, own, reported, magnitudes)
            continue
        ids = set(events.event_id)
        parts = (read_part(path) for path, held in zip(arrivals, holds, strict=True) if not held.isdisjoint(ids))
        wanted = pa.array(events.event_id, pa.string())
        found = [schemas.ARRIVALS.empty_table(), *(part.filter(pc.is_in(part["event_id"], wanted)) for part in parts)]
        yield Batch(
            method,
            events,
            own,
            reported,
            magnitudes,
            read_part(paths[3]).to_pandas(),
            pa.concat_tables(found).to_pandas(),
        )
