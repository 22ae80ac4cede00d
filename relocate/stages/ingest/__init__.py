"""Read bulletins and station lists into the catalog.

Files are parsed into records, records that are one event are joined, and runs of whole events are assembled into
partitions. Both the parsing and the assembly are kept under keys of their inputs, so only what changed is done again.
"""

from __future__ import annotations

import logging
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from itertools import pairwise
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from relocate.catalog import schemas
from relocate.catalog.assemble import SCHEMAS, assemble
from relocate.catalog.identity import identify
from relocate.catalog.spill import combined, read_spill
from relocate.catalog.store import Store, write_part
from relocate.concerns import Concern
from relocate.config import Settings
from relocate.errors import EXAMPLES_SHOWN, RelocateError
from relocate.files import digest, source_digest
from relocate.formats.plumbing.source import Reject, Spelling
from relocate.formats.topography import topography_of
from relocate.running.graph import files_of
from relocate.running.side_files import check_masters
from relocate.running.tasks import Task, available_cores, is_done, keep_only, run_tasks, work_folder
from relocate.stages.ingest import parsing
from relocate.stages.ingest.parsing import InputFile
from relocate.stages.ingest.stations import write_stations
from relocate.stored.merge import MERGED, merge_records
from relocate.stored.problems import write_problems

log = logging.getLogger(__name__)

PARSING = "parse"
ASSEMBLY = "assemble"
UNMERGED = "unmerged"
_CSS_EVENTS = (".origin", ".assoc", ".arrival", ".event")
_NOTES_SHOWN = 20


def run(store: Store, settings: Settings) -> None:
    files = _input_files(settings)
    places = {file.key: place for place, file in enumerate(files)}
    groups = parsing.group_files(files, work_folder(store, PARSING))
    keys = [parsing.group_key(group) for group in groups]
    large = [key for key, group in zip(keys, groups, strict=True) if group[0].size >= parsing.SMALL_BYTES]
    cores = available_cores(settings)
    n_large = sum(not is_done(store, PARSING, key) for key in large)
    threads = cores if n_large <= cores and not settings.scheduler else 1  # else there is a file for each core
    tasks = [Task(key, parsing.parse, (group, threads)) for key, group in zip(keys, groups, strict=True)]
    parsed = run_tasks(store, settings, PARSING, tasks)

    accounts = pd.DataFrame(
        [account | {"folder": folder} for folder in parsed for account in parsing.read_accounts(folder)]
    )
    accounts = accounts.iloc[np.argsort(accounts.file_key.map(places), kind="stable")]
    accounts["place"] = np.arange(len(accounts))
    rejects = _gather(parsed, "rejects", schemas.REJECTS, places)
    _report_faults(accounts, rejects, settings.ingest.strict)

    records = _records(parsed, places)
    check_masters(settings, records.event_id)
    records = _merged(store, settings, records, parsed)
    tasks = [_assembly(members, parsed) for members in _partitions(records, settings.ingest.partition_picks)]
    partitions = run_tasks(store, settings, ASSEMBLY, tasks)
    for name, schema in SCHEMAS.items():
        parts = [folder / f"{name}.parquet" for folder in partitions]
        store.link(f"catalog/{name}", parts, schema, [task.key for task in tasks])

    listed, stated = (
        _gather(parsed, name, schemas.STATIONS, places).to_pandas() for name in ("stations", "stated stations")
    )
    stations = write_stations(
        store, listed, stated, dict(list(accounts.sort_index().groupby("folder"))), topography_of(settings)
    )
    store.write("catalog/rejects", rejects, schemas.REJECTS)
    write_problems(store, "rejects", rejects.to_pandas())
    _give_account(store, accounts, records, stations)
    if not records.n_picks.any() and not (settings.differential or settings.waveforms):
        Concern.NO_RESULT.warn(
            "the inputs have origins but no picks, so nothing can be located. Add a bulletin with phases, or a table "
            "with event_id, station, phase and time; or give --differential or --waveforms"
        )


def _input_files(settings: Settings) -> list[InputFile]:
    """Station lists first, so that they win over any among the inputs."""
    if not settings.inputs:
        raise RelocateError("no input: name a bulletin, or a folder of them")
    stations = [
        path for path in files_of(settings, "stations") if path in settings.stations or path.suffix not in _CSS_EVENTS
    ]
    paths = dict.fromkeys([*stations, *files_of(settings, "inputs")])
    spelling = Spelling.of(settings)
    # A table in a folder of Parquet files has side files such as `_SUCCESS` and `_manifest.json`.
    tables = {path.parent for path in paths if path.suffix == ".parquet"}
    return [
        InputFile.of(path, place < len(stations), spelling)
        for place, path in enumerate(paths)
        if not (path.name.startswith("_") and path.suffix in ("", ".json") and path.parent in tables)
    ]


def _gather(parsed: Sequence[Path], name: str, schema: pa.Schema, places: Mapping[str, int]) -> pa.Table:
    """A table that is not partitioned, in the order of the files and their lines."""
    tables = [schema.empty_table()]
    keys = [np.empty((3, 0), int)]
    for folder in parsed:
        for table in read_spill(folder, name):
            source = parsing.source_numbers(table["record"].to_numpy())
            accounts = pd.DataFrame(parsing.read_accounts(folder))
            if "file" not in table.column_names:
                table = table.append_column("file", pa.array(accounts.name).take(source))
            tables.append(schemas.conform(table, schema))
            keys.append(np.array([table["line"].to_numpy(), source, accounts.file_key.map(places).to_numpy()[source]]))
    return pa.concat_tables(tables).take(np.lexsort(np.hstack(keys)))


def _records(parsed: Sequence[Path], places: Mapping[str, int]) -> pd.DataFrame:
    """Every record, with its final `event_id`, in the order of the catalog.

    An event stands where its first picks were read, so that a table of starting origins does not reorder the events.
    `home` is the group of files that those came from.
    """
    records = pd.concat([parsing.read_index(folder).assign(group=group) for group, folder in enumerate(parsed)])
    if records.empty:
        raise RelocateError("the inputs hold no events")
    records = records.iloc[np.argsort(records.file_key.map(places), kind="stable")].reset_index(drop=True)
    records = identify(records)
    leading = records.sort_values("n_picks", key=lambda n_picks: n_picks == 0, kind="stable").drop_duplicates("event")
    position = records.event.map(pd.Series(leading.index, index=leading.event)).to_numpy()

    renamed = leading[leading.event_id != leading.reported_id].sort_index()
    message = "{0.file}, line {0.line}: another event has the id {0.reported_id}, so this one is named {0.event_id}"
    _warn(
        [message.format(event) for event in renamed.head(EXAMPLES_SHOWN).itertuples()],
        len(renamed),
        "events were renamed",
    )
    return records.assign(home=records.group.to_numpy()[position]).iloc[np.argsort(position, kind="stable")]


def _merged(store: Store, settings: Settings, records: pd.DataFrame, parsed: Sequence[Path]) -> pd.DataFrame:
    """The records, with those of one earthquake as one event if the settings ask for that."""
    if not settings.ingest.merge_events:
        keep_only(store, UNMERGED, ())
        store.discard(MERGED)
        return records
    tasks = [_assembly(members, parsed) for members in _partitions(records, settings.ingest.partition_picks)]
    records, merged = merge_records(records, run_tasks(store, settings, UNMERGED, tasks))
    store.write(MERGED, merged, schemas.MERGED)
    return records


def _partitions(records: pd.DataFrame, partition_picks: int) -> Iterator[pd.DataFrame]:
    """Runs of whole events. None spans two groups of files, so a new file leaves the others' partitions alone."""
    starts = np.flatnonzero(np.diff(records.event.to_numpy(), prepend=-1))
    sizes = np.maximum(np.maximum.reduceat(records.n_picks.to_numpy(), starts), 1)
    cuts = []
    held = 0
    previous = None
    for start, size, home in zip(
        starts.tolist(), sizes.tolist(), records.home.to_numpy()[starts].tolist(), strict=True
    ):
        if home != previous or held >= partition_picks:
            cuts.append(start)
            held = 0
            previous = home
        held += size
    return (records.iloc[start:end] for start, end in pairwise([*cuts, len(records)]))


def _assembly(members: pd.DataFrame, parsed: Sequence[Path]) -> Task:
    code = source_digest("catalog/assemble", "stages/ingest")
    layout = [schema.to_string() for schema in SCHEMAS.values()]
    key = digest(code, layout, *(members[name].tolist() for name in ("file_key", "file", "line", "event_id")))
    folders = {group: parsed[group] for group in members.group.unique().tolist()}
    return Task(key, _assemble, (members[["group", "record", "file", "event_id"]].reset_index(drop=True), folders))


def _assemble(folder: Path, members: pd.DataFrame, parsed: Mapping[int, Path]) -> None:
    rows = {}
    for name in SCHEMAS:
        tables = [pa.table({"member": pa.array([], pa.int64())})]
        for group, wanted in members.groupby("group"):
            for table in read_spill(parsed[group], name, wanted.record.to_numpy()):
                member = wanted.index.to_numpy()[pd.Index(wanted.record).get_indexer(table["record"].to_numpy())]
                tables.append(table.append_column("member", pa.array(member)))
        rows[name] = combined(tables)
    for name, table in assemble(members, rows).items():
        write_part(table, folder / f"{name}.parquet")


def _warn(first: Sequence[str], total: int, what: str) -> None:
    for message in first:
        log.warning("%s", message)
    if total > len(first):
        log.warning("%d more %s", total - len(first), what)


def _report_faults(accounts: pd.DataFrame, rejects: pa.Table, strict: bool) -> None:
    files_by_note = defaultdict(list)
    for name, notes in zip(accounts.name, accounts.notes, strict=True):
        for level, message in notes:
            files_by_note[level, message.removeprefix(f"{name}: ")].append(name)
    distinct = sorted(files_by_note.items(), key=lambda item: -item[0][0])
    for (level, message), (name, *others) in distinct[:_NOTES_SHOWN]:
        log.log(level, "%s%s: %s", name, f" and {len(others):,} more files" if others else "", message)
    _warn([], len(distinct[_NOTES_SHOWN:]), "notes on other files")
    first = [str(Reject(**row)) for row in rejects.slice(0, EXAMPLES_SHOWN).to_pylist()]
    if strict and first:
        _warn(first[1:], len(rejects) - 1, "lines were rejected")
        raise RelocateError(f"{first[0]}. Strict ingest allows no rejected lines, and found {len(rejects)}")
    _warn(first, len(rejects), "lines were rejected: see problems/rejects.csv")


def _give_account(store: Store, accounts: pd.DataFrame, records: pd.DataFrame, stations: pd.DataFrame) -> None:
    read, kept, rejected = (int(accounts[name].sum()) for name in ("read", "kept", "rejected"))
    formats = ", ".join(f"{count} {name}" for name, count in accounts["format"].value_counts(sort=False).items())
    log.info("files: %s", formats)
    log.info(
        "%s",
        f"{read:,} lines read: {kept:,} kept, {rejected:,} rejected, "
        f"{max(read - kept - rejected, 0):,} other (headers, comments, blank or of no use here)",
    )
    n_picks = sum(pq.read_metadata(part).num_rows for part in store.parts("catalog/picks"))
    if repeats := int(records.n_picks.sum()) - n_picks:
        log.info("%s picks of events that were given more than once are kept once", f"{repeats:,}")
    totals = f"{records.event.nunique():,} events, {n_picks:,} picks, {stations.station.nunique():,} stations"
    recovered = stations.station[stations.recovered].nunique()
    log.info("%s%s", totals, f" ({recovered:,} recovered from distances and azimuths)" if recovered else "")
