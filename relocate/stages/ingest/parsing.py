"""The first half of ingest: parse input files, a group at a time, into spilled rows and an index of their events."""

from __future__ import annotations

import json
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from relocate.catalog import schemas
from relocate.catalog.spill import BATCH_ROWS, SpillWriter, combined
from relocate.catalog.store import read_part, write_part
from relocate.errors import RelocateError
from relocate.files import checksum, companions, digest, source_digest
from relocate.formats.detect import detect, is_known
from relocate.formats.plumbing.archives import sources
from relocate.formats.plumbing.source import Source, Spelling
from relocate.formats.plumbing.suspicion import question
from relocate.formats.plumbing.verdicts import Verdicts
from relocate.seals import is_intact
from relocate.stages.ingest.stations import sample_paths

#: Files below this size share a task, up to the limits after it.
SMALL_BYTES = 2**20
_GROUP_BYTES = 16 * 2**20
_GROUP_FILES = 1000
#: An earlier group is dissolved once other files have come between its own in this many places.
_MAX_BREAKS = 4
#: A file is given up once it has more rejected lines than this, and few others.
_MAX_REJECTS = 1_000_000
#: A file that yields something from under one line in so many is not what it was taken for.
_LINES_FOR_ONE = 20
#: A record's number is its source's, shifted by this many bits, plus the line at which its event starts.
_LINE_BITS = 32

_ACCOUNT = "account.json"
_INDEX = "index.spill"
_SUMMARY = schemas.schema(
    record=pa.int64(),
    event_id=schemas.TEXT,
    line=pa.int64(),
    **schemas.reals("origin_s", "latitude", "longitude", "first_pick_s", "last_pick_s", "n_picks"),
)
_FOLD = dict.fromkeys(_SUMMARY.names[1:], "first") | {"first_pick_s": "min", "last_pick_s": "max", "n_picks": "sum"}


@dataclass(frozen=True)
class InputFile:
    """`key` stands for the file's name and content, its role and spelling, and the code that reads it."""

    path: Path
    stations_only: bool
    spelling: Spelling
    size: int
    key: str

    @classmethod
    def of(cls, path: Path, stations_only: bool, spelling: Spelling) -> InputFile:
        catalog = ("catalog/spill", "catalog/reported_paths", "catalog/stations", "catalog/grid", "geodesy")
        code = source_digest("formats", *catalog, "stages/ingest")
        try:
            key = digest(code, path, [checksum(own) for own in (path, *companions(path))], stations_only, spelling)
            return cls(path, stations_only, spelling, path.stat().st_size, key)
        except OSError as error:
            raise RelocateError(f"{path}: cannot be read: {error.strerror}") from None


def group_key(files: Sequence[InputFile]) -> str:
    return digest([file.key for file in files])


def group_files(files: Sequence[InputFile], earlier: Path) -> list[list[InputFile]]:
    """The files of each parsing task. Groups with results under `earlier` stay as they are if their files have."""
    free = {file.key: place for place, file in enumerate(files)}
    groups: list[list[int]] = []
    for account in sorted(earlier.glob(f"*/{_ACCOUNT}")):
        if not is_intact(account.parent):
            continue
        keys = json.loads(account.read_text())["files"]
        if all(key in free for key in keys) and (np.diff([free[key] for key in keys]) != 1).sum() <= _MAX_BREAKS:
            groups.append([free.pop(key) for key in keys])

    growing: list[int] = []
    size = 0
    for place in free.values():
        file = files[place]
        if file.size >= SMALL_BYTES or file.stations_only:
            groups.append([place])
            continue
        if not growing or growing[-1] != place - 1 or size >= _GROUP_BYTES or len(growing) >= _GROUP_FILES:
            growing = []
            size = 0
            groups.append(growing)
        growing.append(place)
        size += file.size
    return [[files[place] for place in group] for group in sorted(groups)]


def parse(folder: Path, files: Sequence[InputFile], threads: int) -> None:
    spill = SpillWriter(folder)
    index = _Index()
    accounts: list[dict[str, Any]] = []
    for file in files:
        for source in sources(
            file.path, spelling=file.spelling, wanted=partial(is_known, stations_only=file.stations_only)
        ):
            source.threads = threads if file.size >= SMALL_BYTES else 1
            account = _parse_source(source, file.stations_only, len(accounts) << _LINE_BITS, spill, index)
            accounts.append(account | {"file_key": file.key})
    spill.close()
    records = index.fold()
    write_part(schemas.conform(records, _SUMMARY), folder / _INDEX)
    placing = [source for source, account in enumerate(accounts) if account["places_stations"]]
    sample_paths(folder, records.assign(source=source_numbers(records.record.to_numpy())), placing)
    (folder / _ACCOUNT).write_text(json.dumps({"files": [file.key for file in files], "sources": accounts}))


def _parse_source(
    source: Source, stations_only: bool, first_record: int, spill: SpillWriter, index: _Index
) -> dict[str, Any]:
    format = detect(source, stations_only)
    n_rows = n_rejected = kept_lines = 0
    first_reject = None
    verdicts = Verdicts()

    def set_rejects_aside() -> None:
        nonlocal n_rejected, first_reject
        if source.rejects:
            first_reject = first_reject or min(source.rejects)
            n_rejected += len(source.rejects)
            table = pa.table(dict(zip(schemas.REJECTS.names, zip(*source.rejects, strict=True), strict=True)))
            spill.add("rejects", table.append_column("record", pa.array(np.full(len(table), first_record))))
            source.rejects.clear()

    for chunk in format.read(source):
        tables = {name: table for name, table in vars(chunk).items() if table is not None and len(table)}
        for name, table in tables.items():
            question(source, table)
            verdicts.count(name, table)
            anchor = "event_line" if "event_line" in table.column_names else "line"
            table = table.append_column("record", pa.array(first_record + table[anchor].to_numpy()))
            table = table.drop_columns(["event_line"]) if anchor == "event_line" else table
            spill.add("stated stations" if name == "stations" and format.holds_events else name, table)
            index.add(name, table)
            n_rows += len(table) * (name != "events")
        lines = np.concatenate([np.empty(0, int), *(table["line"].to_numpy() for table in tables.values())])
        kept_lines += len(pd.unique(lines[~np.isin(lines, [reject.line for reject in source.rejects])]))
        set_rejects_aside()
        if n_rejected > max(_MAX_REJECTS, 10 * kept_lines):
            raise RelocateError(f"{first_reject}. Over {_MAX_REJECTS:,} lines could not be read as {format.name}")
    set_rejects_aside()
    if first_reject and not n_rows and format.holds_rows:
        raise RelocateError(f"{first_reject}. No line of the file could be read as {format.name}")
    if format.holds_rows and _is_next_to_nothing(source, n_rows, kept_lines, n_rejected):
        cause = f" ({first_reject})" if first_reject else ""
        raise RelocateError(
            f"{source.name}: was taken for {format.name}, but its {source.n_lines:,} lines give only {n_rows} origins, "
            f"picks or stations{cause}. It is damaged, or in another format"
        )
    verdicts.report(source)
    if not kept_lines and format.holds_rows:
        source.note(f"looks like {format.name}, but holds no data")
    return {
        "name": source.name,
        "format": format.name,
        "places_stations": format.places_stations,
        "ids_repeat": format.ids_repeat,
        "read": source.n_lines,
        "kept": kept_lines,
        "rejected": n_rejected,
        "notes": source.notes,
    }


def _is_next_to_nothing(source: Source, n_rows: int, kept_lines: int, n_rejected: int) -> bool:
    """Nearly all is rejected, or there are only events' titles. Markup may well say little in many lines."""
    is_markup = not source.is_parquet and "".join(source.head[:5]).lstrip().startswith("<")
    only_titles = not n_rows and not is_markup and 0 < kept_lines * _LINES_FOR_ONE < source.n_lines
    return only_titles or n_rejected > _LINES_FOR_ONE * max(n_rows, 1)


class _Index:
    """A row for each record, folded from the rows that go by."""

    _COLUMNS = ("record", "event_id", "line", "time", "prime", "latitude", "longitude")

    def __init__(self) -> None:
        self._held: dict[str, list[pa.Table]] = {"events": [], "origins": [], "picks": []}
        self._n_held = 0
        self._summary = schemas.empty(_SUMMARY)

    def add(self, name: str, table: pa.Table) -> None:
        if name in self._held:
            self._held[name].append(table.select([column for column in self._COLUMNS if column in table.column_names]))
            self._n_held += len(table)
            if self._n_held >= BATCH_ROWS + len(self._summary):
                self.fold()

    def fold(self) -> pd.DataFrame:
        parts = [self._summary]
        for name, tables in self._held.items():
            if tables:
                parts.append(schemas.frame(self._summarise(name, combined(tables).to_pandas()), _SUMMARY))
                tables.clear()
        self._n_held = 0
        self._summary = pd.concat(parts).groupby("record", as_index=False).agg(_FOLD)
        return self._summary

    @staticmethod
    def _summarise(name: str, rows: pd.DataFrame) -> pd.DataFrame:
        if name == "events":
            return rows
        rows["time"] = (rows.time - pd.Timestamp(0, tz="UTC")).dt.total_seconds()
        if name == "picks":
            by_record = rows.groupby("record").time
            return by_record.agg(first_pick_s="min", last_pick_s="max", n_picks="size").reset_index()
        if "prime" in rows:
            rows = rows.iloc[np.argsort(~rows.prime.eq(True).to_numpy(), kind="stable")]
        return rows.drop_duplicates("record").drop(columns="line").rename(columns={"time": "origin_s"})


def read_accounts(folder: Path) -> list[dict[str, Any]]:
    """For each source of a group: `name`, `file_key`, `format`, `notes`, and lines `read`, `kept`, `rejected`."""
    return list(json.loads((folder / _ACCOUNT).read_text())["sources"])


def source_numbers(records: np.ndarray) -> np.ndarray:
    """The place, among a group's accounts, of each record's source."""
    return records >> _LINE_BITS


def read_index(folder: Path) -> pd.DataFrame:
    """A row for each record of a parsed group, with its `file`, `file_key` and `reported_id`.

    An event that has no id is named after its time, or failing that after its file and line.
    """
    index = read_part(folder / _INDEX).to_pandas().rename(columns={"event_id": "reported_id"})
    accounts = pd.DataFrame(read_accounts(folder)).iloc[source_numbers(index.record.to_numpy())]
    index = index.assign(
        **{name: accounts[name].array for name in ("file_key", "ids_repeat")}, file=accounts.name.array
    )
    nameless = index[index.reported_id.isna()]
    names = [
        f"{Path(record.file).name}:{record.line}" if np.isnan(time_s) else _time_name(time_s)
        for record, time_s in zip(nameless.itertuples(), nameless.origin_s.fillna(nameless.first_pick_s), strict=True)
    ]
    return index.assign(reported_id=index.reported_id.fillna(pd.Series(names, nameless.index, "str")))


def _time_name(time_s: float) -> str:
    return str(np.datetime64(round(time_s * 1000), "ms")).replace("-", "").replace(":", "")
