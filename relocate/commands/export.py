"""Write a method's results in another format, one partition at a time."""

from __future__ import annotations

import itertools
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from relocate.catalog import schemas
from relocate.catalog.amplitudes import gathered
from relocate.catalog.assemble import SCHEMAS
from relocate.catalog.stations import match_stations
from relocate.catalog.store import Store, read_part
from relocate.commands import derived
from relocate.config import ExportSelection, Settings
from relocate.errors import RelocateError
from relocate.files import atomic
from relocate.formats.write import differences, hypodd, isf, nonlinloc, quakeml, skhash, tables, velest, volumes
from relocate.formats.write.batch import Batch, Losses, records
from relocate.formats.write.sites import Sites
from relocate.running.graph import methods_of
from relocate.running.runner import stored_settings
from relocate.running.standing import require_current
from relocate.stored.edits import picks_table
from relocate.stored.migration import amplitudes_apart, current_arrivals, read_current
from relocate.stored.origins import new_magnitudes
from relocate.stored.selection import selected_batches


class StationFile(NamedTuple):
    """The station list that is written beside a phase file. `name` may hold the phase file's `{stem}`."""

    name: str
    code_length: int
    text: Callable[[Sites], str]


class Writer(NamedTuple):
    #: Takes the batches and the losses, and the `Sites` if the format has a station file.
    write: Callable[..., Iterator[str]]
    suffixes: tuple[str, ...]
    needs_picks: bool = True
    needs_rays: bool = False
    needs_amplitudes: bool = False
    stations: StationFile | None = None


WRITERS = {
    "quakeml": Writer(quakeml.write, (".xml", ".qml", ".quakeml"), needs_rays=True, needs_amplitudes=True),
    "isf": Writer(isf.write, (".isf", ".ims")),
    "csv": Writer(tables.write_csv, (".csv",), needs_picks=False),
    "geojson": Writer(tables.write_geojson, (".geojson", ".json"), needs_picks=False),
    "pha": Writer(
        hypodd.write_phases, (".pha",), stations=StationFile("station.dat", hypodd.CODE_LENGTH, hypodd.station_list)
    ),
    "reloc": Writer(hypodd.write_relocations, (".reloc",)),
    "cnv": Writer(velest.write, (".cnv",), stations=StationFile("{stem}.sta", velest.CODE_LENGTH, velest.station_list)),
    "dtcc": Writer(
        differences.write, (".cc",), stations=StationFile("station.dat", hypodd.CODE_LENGTH, hypodd.station_list)
    ),
    "growclust": Writer(
        differences.write,
        (),
        stations=StationFile("stlist.txt", differences.GROWCLUST_CODE_LENGTH, hypodd.station_list),
    ),
    "skhash": Writer(skhash.write, (), needs_rays=True),
    "nonlinloc": Writer(
        nonlinloc.write, (".obs",), stations=StationFile("{stem}.gtsrce", nonlinloc.CODE_LENGTH, nonlinloc.station_list)
    ),
}
#: The formats that hold no events, and the tables that they are written from.
OF_THE_EARTH = {"corrections": "jhd/station_terms", "model": "earth/layers", "delays": "earth/delays"}
VOLUMES = {"netcdf": volumes.write_netcdf, "nonlinloc-grid": volumes.write_nonlinloc}
OF_THE_EARTH |= dict.fromkeys(VOLUMES, "earth/nodes")
_VOLUME_SUFFIXES = {".nc": "netcdf", ".hdr": "nonlinloc-grid"}


def available_method(store: Store, method: str | None) -> str:
    """`method` if the store has its results; by default the most refined that it has."""
    store.check()
    present = [name for name in ("dd", "jhd", "master", "single") if store.has(f"{name}/origins")]
    if not present or (method and method not in present):
        raise RelocateError(
            f"{store.root}: has no {method or 'located'} origins. It has: {', '.join(present) or 'none'}"
        )
    require_current(store, f"{method or present[0]}/origins")
    return method or present[0]


def _of_the_earth(store: Store, name: str, losses: Losses) -> pd.DataFrame:
    """Station corrections; or the velocities or delays of the region with the most events."""
    if name.startswith("jhd"):
        available_method(store, "jhd")
        return store.read(name)
    store.check()
    if not store.has(name) or (table := store.read(name)).empty:
        raise RelocateError(f"{store.root}: no velocities were learned. logs/earth.log says why, after `jhd` or `dd`")
    regions = store.read("earth/regions").merge(table[["region_id"]].drop_duplicates())
    losses["smaller regions have models of their own: select one in a run to export its model"] += len(regions) - 1
    return table[table.region_id == regions.region_id[regions.n_events.idxmax()]].drop(columns="region_id")


def export(
    store: Store,
    path: Path,
    format: str | None = None,
    method: str | None = None,
    *,
    force: bool = False,
    select: ExportSelection | None = None,
    count: int | None = None,
) -> list[str]:
    """Returns what the format could not hold. `count` is that of the realisations."""
    format = format or next((name for name, writer in WRITERS.items() if path.suffix.lower() in writer.suffixes), None)
    format = format or _VOLUME_SUFFIXES.get(path.suffix.lower())
    if format not in (known := (*WRITERS, *OF_THE_EARTH, *derived.FORMATS)):
        raise RelocateError(f"{path}: name a format, of {', '.join(known)}")
    if count is not None and (format != derived.REALISATIONS or count < 1):
        raise RelocateError(f"--count {count}: is the number of catalogs in the format {derived.REALISATIONS}")
    for target in volumes.nonlinloc_files(path) if format == "nonlinloc-grid" else [path]:
        if target.exists() and (target.is_dir() or not force):
            raise RelocateError(f"{target}: already exists" + ("" if target.is_dir() else ". --force replaces it"))
    losses: Losses = Counter()
    station_file = WRITERS[format].stations if format in WRITERS else None
    sites = Sites(station_file.code_length if station_file else 0, losses)
    event_list: list[str] = []
    if format in OF_THE_EARTH:
        if select:
            raise RelocateError(f"--select chooses events, and the format {format} holds none")
        table = _of_the_earth(store, OF_THE_EARTH[format], losses)
        if format in VOLUMES:
            VOLUMES[format](table, path)
            return [f"{number} {loss}" for loss, number in losses.items() if number]
        texts: Iterable[str] = [tables.csv_text(table)]
    elif format in derived.FORMATS:
        method = available_method(store, method)
        batches = _batches(store, method, False)
        batches = selected_batches(store, batches, select, losses) if select else batches
        chosen = pd.Index(pd.concat(batch.origins.event_id for batch in batches))
        texts = derived.FORMATS[format](derived.Request(store, method, chosen, path, count, losses))
    else:
        writer = WRITERS[format]
        batches = _batches(store, available_method(store, method), writer.needs_picks)
        batches = selected_batches(store, batches, select, losses) if select else batches
        batches = _with_sites(store, batches) if writer.needs_picks else batches
        batches = _with_rays(store, batches, losses) if writer.needs_rays else batches
        batches = _with_amplitudes(store, batches) if writer.needs_amplitudes else batches
        more: list[object] = [sites] if station_file else []
        if writer.write is differences.write:
            more += [_correlated(store), event_list]
        texts = writer.write(batches, losses, *more)
    with atomic(path) as draft, draft.open("w", encoding="utf-8", newline="") as file:
        file.writelines(texts)
    warnings = [f"{number} {loss}" for loss, number in losses.items() if number]
    if station_file:
        warnings += _write_beside(path, station_file.name.format(stem=path.stem), station_file.text(sites))
        if format == "growclust":
            warnings += _write_beside(path, "evlist.txt", "".join(event_list))
        if sites.renamed:
            warnings += _write_beside(path, f"{path.stem}.codes.csv", sites.table())
    return warnings


def _correlated(store: Store) -> pd.DataFrame:
    """The measured differences, each with the `site` of its station's first."""
    if not store.has("correlate/differences"):
        raise RelocateError(f"{store.root}: has no differential times of its own. Run with --waveforms")
    require_current(store, "correlate/differences")
    measured = store.read("correlate/differences")
    stations = store.read("catalog/stations")
    times = store.read("jhd/origins", ["event_id", "time"]).set_index("event_id").time
    first = measured.drop_duplicates("station")
    rows = match_stations(first.assign(network=None, time=times.reindex(first.event_id_1).array), stations)[0]
    sites = dict(zip(first.station, records(stations.iloc[rows]), strict=True))
    return measured.assign(site=[sites[name] for name in measured.station])


def _write_beside(path: Path, name: str, text: str) -> list[str]:
    """A file that the user did not name is never replaced: if it holds something else, ours takes another name."""
    names = itertools.chain(
        [name], (f"{path.stem}.{number}.{name.removeprefix(f'{path.stem}.')}" for number in itertools.count(2))
    )
    free = (path.with_name(other) for other in names)
    target = next(file for file in free if not file.exists() or (file.is_file() and file.read_bytes() == text.encode()))
    with atomic(target) as draft:
        draft.write_bytes(text.encode())
    return [] if target.name == name else [f"{name} exists and differs, so the one for {path.name} is {target.name}"]


def _with_sites(store: Store, batches: Iterable[Batch]) -> Iterator[Batch]:
    stations = store.read("catalog/stations")
    for batch in batches:
        row = match_stations(batch.picks, stations)[0]
        used = np.unique(row[row >= 0])
        site = np.where(row >= 0, np.searchsorted(used, row), -1)
        yield replace(batch, picks=batch.picks.assign(site=site), sites=records(stations.iloc[used]))


def _with_amplitudes(store: Store, batches: Iterable[Batch]) -> Iterator[Batch]:
    apart = amplitudes_apart(store)
    for batch in batches:
        yield replace(batch, amplitudes=gathered(batch.picks, apart[apart.event_id.isin(batch.events.event_id)]))


def _with_rays(store: Store, batches: Iterable[Batch], losses: Losses) -> Iterator[Batch]:
    """Name the run's model. Arrivals of an earlier version get their take-off angles from it, if it is still there."""
    from relocate.commands.takeoff import takeoff_angles
    from relocate.models import load_model

    settings = stored_settings(store)
    for batch in batches:
        arrivals = batch.arrivals
        model = None
        if lacking := arrivals.takeoff_deg.count() == 0 < arrivals.phase.count():
            with suppress(RelocateError):
                model = load_model(settings)
        if lacking and model is None:
            losses["arrivals have no take-off angle, because the run's model cannot be read"] += len(arrivals)
        elif model is not None:
            heights_m = [(site["elevation_m"] or 0) - (site["depth_m"] or 0) for site in batch.sites]
            site = arrivals[["event_id", "pick_index"]].merge(batch.picks, "left").site.fillna(-1).to_numpy(int)
            elevation_m = np.array([*heights_m, 0.0])[site]
            arrivals = arrivals.assign(takeoff_deg=takeoff_angles(model, arrivals, batch.origins, elevation_m))
        yield replace(batch, arrivals=arrivals, model=_model_name(store, settings, batch.method))


def _model_name(store: Store, settings: Settings, method: str) -> str:
    """The Earth that a method located in: the user's model, one that an earlier run learned, or this run's own."""
    path = Path(settings.model)
    name = f"earth-of-{path.parent.name}" if path.is_absolute() and path.is_dir() else path.name
    if method in ("jhd", "dd") and store.has("earth/regions"):
        learned = set(store.read("earth/regions", ["learned"]).learned)
        return next((f"{kind}-learned-from-{name}" for kind in ("3d", "1d") if kind in learned), name)
    return name


def _batches(store: Store, method: str, with_picks: bool) -> Iterator[Batch]:
    """A relative method's arrivals are stored by cluster, so each partition gathers its own from their parts."""
    origins = read_current(store, f"{method}/origins")
    start = 0
    arrivals = store.parts(f"{method}/arrivals") if with_picks else []
    holds = [set(pc.unique(read_part(path, ["event_id"])["event_id"]).to_pylist()) for path in arrivals]
    names = ("events", "origins", "magnitudes")
    ours = new_magnitudes(store)
    if len(ours) and methods_of(stored_settings(store))[-1] != method:  # they belong to another method's origins
        ours = ours[:0]
    for paths in zip(*(store.parts(f"catalog/{name}") for name in names), store.parts(picks_table(store)), strict=True):
        events, reported, magnitudes = (
            schemas.frame(read_part(path), SCHEMAS[name]) for name, path in zip(names, paths, strict=False)
        )
        own = origins[start : start + len(events)]
        start = start + len(events)
        sizes = ours[ours.event_id.isin(events.event_id)]
        if not with_picks:
            yield Batch(method, events, own, reported, magnitudes, new_magnitudes=sizes)
            continue
        ids = set(events.event_id)
        parts = (read_part(path) for path, held in zip(arrivals, holds, strict=True) if not held.isdisjoint(ids))
        wanted = pa.array(events.event_id, pa.string())
        found = [part.filter(pc.is_in(part["event_id"], wanted)) for part in parts] or [schemas.ARRIVALS.empty_table()]
        picks = schemas.frame(read_part(paths[3]), schemas.PICKS)
        fitted = current_arrivals(pa.concat_tables(found).to_pandas(), picks)
        yield Batch(method, events, own, reported, magnitudes, picks, fitted, new_magnitudes=sizes)
