"""Stage: measure differential times from waveforms, station by station."""

from __future__ import annotations

import logging
from dataclasses import dataclass
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from relocate import geodesy
from relocate.catalog import schemas
from relocate.catalog.phases import DIRECT_P, DIRECT_S
from relocate.catalog.stations import SITE_MARK, match_stations, names_of, site_names
from relocate.catalog.store import Store, read_part, write_part
from relocate.concerns import Concern
from relocate.config import Settings
from relocate.errors import EXAMPLES_SHOWN, RelocateError
from relocate.files import digest, source_digest
from relocate.formats.differential import DIFFERENTIAL
from relocate.geodesy import Array
from relocate.locate.hypocentres import hypocentres_of, positions_km
from relocate.locate.problem import Problem, no_corrections, options_of
from relocate.models import load_model
from relocate.relative.cluster import Cluster
from relocate.relative.differences import measured_differences, pairs_at_all_scales
from relocate.running.graph import MODEL
from relocate.running.tasks import Task, run_tasks, settings_key
from relocate.stages.by_region import concatenate
from relocate.stages.clusters import starting_origins
from relocate.stored.origins import prime_origins
from relocate.stored.partitions import content_key
from relocate.stored.problems import write_problems
from relocate.stored.snippets import index_of, snippets_of
from relocate.traveltime.predict import travel_times
from relocate.waveforms.errors import ErrorLaw, fit_error_law
from relocate.waveforms.families import families_of
from relocate.waveforms.measurement import measure
from relocate.waveforms.outcomes import MEASURED, PAIRS, WINDOWS
from relocate.waveforms.windows import Lengths

log = logging.getLogger(__name__)

_WAVES = {"P": DIRECT_P, "S": DIRECT_S}
_FAULTS = schemas.schema(file=schemas.TEXT, fault=schemas.TEXT)
#: An event is sought at stations up to this many times as far as the farthest that picked it.
_BEYOND_PICKS = 2.0
_SAMPLED_EVENTS = 100


@dataclass(frozen=True)
class _Station:
    """Its rows of the station table, of the archive's index, and of the first arrivals that JHD used."""

    name: str
    rows: pd.DataFrame
    index: pd.DataFrame
    picks: pd.DataFrame


def run(store: Store, settings: Settings) -> None:
    if not settings.waveforms:
        raise RelocateError("there is nothing to correlate: give --waveforms")
    index = index_of(store, settings)
    faults = index.dropna(subset="fault")
    index = index[index.fault.isna()]
    picks, farthest_km = _first_arrivals(store)
    events = store.read("jhd/origins", ["event_id", "status", *schemas.HYPOCENTRE])
    events["region_id"] = store.read("clusters/membership").region_id
    events = starting_origins(events, prime_origins(store)).dropna(subset="region_id")
    events = events.sort_values(["time", "event_id"], ignore_index=True)
    events["farthest_km"] = events.event_id.map(farthest_km).astype(float).fillna(np.inf)
    pairs = _pairs(events, settings.correlate.neighbours)

    stations = _stations(store.read("catalog/stations"), index, picks)
    code = source_digest("waveforms", "stages/correlate", "stored/snippets", "formats/waveforms", "formats/miniseed")
    common = settings_key(settings, *MODEL, "correlate"), code, content_key(events)
    tasks = [
        Task(
            digest(common, *map(content_key, (own.rows, own.index, own.picks))),
            _correlate,
            (own, events, pairs, store, settings),
        )
        for own in (stations if len(pairs) else ())
    ]
    folders = run_tasks(store, settings, "correlate", tasks)
    parts = [folder / "differences.parquet" for folder in folders]
    _publish(store, parts, _error_law(store, settings, events, parts))
    for name in ("windows", "outcomes"):
        store.write(f"correlate/{name}", concatenate(folders, name, schemas.CORRELATE[name]), schemas.CORRELATE[name])
    alike = store.read("correlate/differences", ["event_id_1", "event_id_2", "station", "cc"])
    store.write("correlate/families", families_of(alike, events), schemas.CORRELATE["families"])
    faults = pd.concat([faults[_FAULTS.names], concatenate(folders, "faults", _FAULTS)]).drop_duplicates("file")
    write_problems(store, "waveforms", faults)
    _give_account(store, faults, set(index.station).difference(*(own.index.station for own in stations)), len(pairs))


def _error_law(store: Store, settings: Settings, events: pd.DataFrame, parts: list[Path]) -> ErrorLaw:
    """From the pairs of some of the events."""
    some = pc.field("event_id_1").isin(events.event_id[:: len(events) // _SAMPLED_EVENTS + 1].tolist() or [""])
    tables = [schemas.CORRELATE["differences"].empty_table(), *(read_part(path).filter(some) for path in parts)]
    if (measured := schemas.frame(pa.concat_tables(tables), DIFFERENTIAL)).empty:
        return ErrorLaw()
    cluster = Cluster(events, schemas.empty(schemas.PICKS), store.read("catalog/stations"))
    data = measured_differences(cluster, measured)[0]
    forward = data.forward(Problem(load_model(settings), options_of(settings), no_corrections()), None)
    epochs = data.legs.epochs
    return fit_error_law(data, data.predict(forward, None, hypocentres_of(events, epochs), epochs))


def _publish(store: Store, parts: list[Path], law: ErrorLaw) -> None:
    """The stations' differences, with the errors that all of them together call for."""
    schema = schemas.CORRELATE["differences"]
    store.scratch.mkdir(parents=True, exist_ok=True)
    with TemporaryDirectory(dir=store.scratch) as folder:
        drafts = [Path(folder) / f"{number}.parquet" for number in range(len(parts))]
        for path, draft in zip(parts, drafts, strict=True):
            table = read_part(path)
            known = (
                own.to_numpy() for own in (table["error_s"], table["separation_km"], pc.equal(table["phase"], "S"))
            )
            write_part(table.set_column(schema.get_field_index("error_s"), "error_s", [law.error_s(*known)]), draft)
        store.link("correlate/differences", drafts, schema)
    message = "errors: %.1f times what the coefficients say, and by separation %.1f ms/km for P and %.1f for S"
    log.info(message, law.factor, 1000 * law.p_s_km, 1000 * law.s_s_km)


def _first_arrivals(store: Store) -> tuple[pd.DataFrame, pd.Series]:
    """Each event's earliest used P and S at each station, and the distance of its farthest."""
    columns = ["event_id", "station", "phase", "time", "distance_deg", "used"]
    parts = (read_part(path, columns) for path in store.parts("jhd/arrivals"))
    direct = (
        part.filter(pc.and_(part["used"], pc.match_substring_regex(part["phase"], "^[PS][gbn]?$"))) for part in parts
    )
    picks = pa.concat_tables(direct).to_pandas()
    picks = picks.assign(phase=picks.phase.str[0]).sort_values("time").drop_duplicates(["event_id", "station", "phase"])
    return picks[columns[:4]], picks.groupby("event_id").distance_deg.max() * geodesy.KM_PER_DEGREE


def _pairs(events: pd.DataFrame, neighbours: int) -> Array:
    """Rows of two events' positions, within each region."""
    regions = [members for _, members in events.groupby("region_id") if len(members) > 1]
    pairs = [members.index.to_numpy()[pairs_at_all_scales(positions_km(members), neighbours)] for members in regions]
    return np.concatenate([np.zeros((0, 2), np.int32), *pairs], dtype=np.int32)


def _stations(stations: pd.DataFrame, index: pd.DataFrame, picks: pd.DataFrame) -> list[_Station]:
    """Those that have both coordinates and waveforms. A trace is matched as a pick is."""
    names = np.append(site_names(stations).str.split(SITE_MARK).str[0], "")
    middles = pd.to_datetime((index.start_s + index.end_s) / 2, unit="s", utc=True)
    of_trace = names[match_stations(index[["station", "network"]].assign(time=middles), stations)[0]]
    by_name = dict(iter(picks.groupby(names[match_stations(picks.assign(network=None), stations)[0]])))
    codes = names_of(stations).code
    return [
        _Station(name, stations[codes.isin(codes[names[:-1] == name]).to_numpy()], own, by_name.get(name, picks[:0]))
        for name, own in index.groupby(of_trace)
        if name
    ]


def _arrivals(station: _Station, events: pd.DataFrame, settings: Settings) -> pd.DataFrame:
    """By event number: the `site`, `s_minus_p_s`, and for each wave its pick or else its predicted time."""
    row = match_stations(events[["time"]].assign(station=station.name, network=None), station.rows)[0]
    events = events[row >= 0]
    at = station.rows.iloc[row[row >= 0]]
    distance_km = geodesy.distance_azimuth(events.latitude, events.longitude, at.latitude, at.longitude)[0]
    height_m = np.nan_to_num(at.elevation_m) - np.nan_to_num(at.depth_m)
    origin_s = _seconds(events.time)
    model = load_model(settings)
    found = events[["event_id"]].assign(site=site_names(station.rows).to_numpy()[row[row >= 0]], s_minus_p_s=0.0)
    for wave, phases in _WAVES.items():
        travel_s = travel_times(model, phases, distance_km, events.depth_km, elevation_m=height_m).time.to_numpy()
        picks = station.picks[station.picks.phase == wave].drop_duplicates("event_id")
        picked_s = events.event_id.map(_seconds(picks.time).set_axis(picks.event_id)).astype(float)
        late_s = (picked_s - origin_s - travel_s).groupby(events.region_id).transform("median").fillna(0)
        found[wave] = picked_s.fillna(origin_s + travel_s + late_s)
        found[f"{wave}_picked"] = picked_s.notna()
        found["s_minus_p_s"] += travel_s * (1 if wave == "S" else -1)
    # An S that was picked early shortens the P window; one that was picked wrongly must not end it.
    found["s_minus_p_s"] = (found.S - found.P).clip(found.s_minus_p_s / 2, found.s_minus_p_s)
    return found[(found.s_minus_p_s > 0) & (distance_km <= _BEYOND_PICKS * events.farthest_km)]


def _seconds(times: pd.Series) -> pd.Series:
    return (times - pd.Timestamp(0, tz="UTC")).dt.total_seconds()


def _wanted(arrivals: pd.DataFrame, wave: str, settings: Settings) -> pd.DataFrame:
    lengths = Lengths.of(wave, arrivals.s_minus_p_s.to_numpy(), settings.correlate)
    offsets_s = dict(zip(("first_s", "last_s", "start_s", "end_s"), (*lengths.used_s, *lengths.read_s), strict=True))
    return arrivals[["event_id"]].assign(phase=wave, **{name: arrivals[wave] + own for name, own in offsets_s.items()})


def _correlate(
    folder: Path, station: _Station, events: pd.DataFrame, pairs: Array, store: Store, settings: Settings
) -> None:
    arrivals = _arrivals(station, events, settings)
    site = pd.factorize(arrivals.site.reindex(events.index))[0][pairs]
    pairs = pairs[(site[:, 0] >= 0) & (site[:, 0] == site[:, 1])]
    tables: dict[str, list[pd.DataFrame]] = {name: [pd.DataFrame()] for name in ("differences", "windows", "outcomes")}
    if len(pairs):
        wanted = pd.concat([_wanted(arrivals, wave, settings) for wave in _WAVES])
        snippets, faults = snippets_of(store, station.name, wanted, station.index)
        snippets = snippets.assign(event=pd.Index(events.event_id).get_indexer(snippets.event_id))
        write_part(
            schemas.conform(pd.DataFrame(faults.items(), columns=_FAULTS.names), _FAULTS), folder / "faults.parquet"
        )
        for wave in _WAVES:
            own = snippets[snippets.phase == wave].sort_values(["event", "location", "channel"])
            onsets = arrivals.assign(arrival_s=arrivals[wave], picked=arrivals[f"{wave}_picked"])
            found = measure(wave, onsets, own, pairs, settings.correlate)
            names = {"station": station.name, "phase": wave}
            counts = pd.DataFrame(
                [(*key, count) for key, count in found.counts.items() if count], columns=["counted", "outcome", "count"]
            )
            tables["differences"] += [_named(table, events).assign(**names) for table in found.differences]
            tables["windows"].append(pd.DataFrame(found.choices).assign(**names))
            tables["outcomes"].append(counts.assign(**names))
    for name, parts in tables.items():
        schema = schemas.CORRELATE[name]
        write_part(pa.concat_tables(schemas.conform(part, schema) for part in parts), folder / f"{name}.parquet")


def _named(differences: pd.DataFrame, events: pd.DataFrame) -> pd.DataFrame:
    first, second = (events.iloc[differences[end]] for end in ("first", "second"))
    apart_km = np.linalg.norm(positions_km(first) - positions_km(second), axis=1)
    return differences.assign(event_id_1=first.event_id.array, event_id_2=second.event_id.array, separation_km=apart_km)


def _give_account(store: Store, faults: pd.DataFrame, unknown: set[str], n_pairs: int) -> None:
    for fault in faults.head(EXAMPLES_SHOWN).itertuples():
        Concern.WAVEFORMS.warn("%s: cannot be read whole: %s", fault.file, fault.fault)
    if len(faults) > EXAMPLES_SHOWN:
        Concern.WAVEFORMS.warn("%d more files cannot be read: see problems/waveforms.csv", len(faults) - EXAMPLES_SHOWN)
    if unknown:
        Concern.WAVEFORMS.warn("%d stations have waveforms and no coordinates, such as %s", len(unknown), min(unknown))
    counts = store.read("correlate/outcomes").groupby(["counted", "outcome"])["count"].sum()
    measured = counts.get((PAIRS, MEASURED), 0)
    (log.info if measured else Concern.WAVEFORMS.warn)(
        "%d differential times from %d pairs of events",
        measured,
        n_pairs,
    )
    for (counted, outcome), count in counts.drop((PAIRS, MEASURED), errors="ignore").items():
        log.info("%d %s%s: %s", count, counted, " left out" * (counted in (PAIRS, WINDOWS)), outcome)
    if families := store.read("correlate/families").family_id.nunique():
        log.info("families of repeating events: %d", families)
