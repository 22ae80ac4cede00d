"""Build one partition of the catalog from the records of its events."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from relocate.catalog import schemas

#: The tables that are partitioned alike, by event.
SCHEMAS = {
    "events": schemas.EVENTS,
    "origins": schemas.REPORTED_ORIGINS,
    "magnitudes": schemas.MAGNITUDES,
    "picks": schemas.PICKS,
    "amplitudes": schemas.AMPLITUDES,
}
#: Programs write such values as 999, 99 and -9.9 where they have no magnitude.
_NO_MAGNITUDE = 9.85
#: Rows of one event that come from different records and agree in these columns are kept once.
_SAME = {
    "origins": ["author", "time", "latitude", "longitude", "depth_km"],
    "magnitudes": ["author", "origin_id", "magnitude_type", "magnitude"],
    "picks": ["station", "phase", "time"],
    "amplitudes": ["station", "channel", "amplitude_type", "amplitude"],
}


def assemble(members: pd.DataFrame, rows: Mapping[str, pa.Table]) -> dict[str, pa.Table]:
    """The tables of `SCHEMAS`, in the order of the events.

    `members` has the `event_id` and `file` of each record, with the records of an event adjacent, the one to
    prefer first. Each table of `rows` names its records in `member`, a position in `members`.
    """
    event_of = pd.factorize(members.event_id)[0]
    labels = {name: pa.array(members[name], pa.string()) for name in ("event_id", "file")}
    tables = {}
    for name, schema in SCHEMAS.items():
        table = rows[name].take(np.argsort(rows[name]["member"].to_numpy(), kind="stable"))
        if name == "origins":
            table = _with_column(table, "prime", _primes(table, event_of, members.file))
        if name == "magnitudes" and "magnitude" in table.column_names:
            table = table.filter(pc.less(pc.abs(table["magnitude"]), _NO_MAGNITUDE).fill_null(True))
        if name == "events":
            table = table.filter(_place_in_event(event_of[table["member"].to_numpy()]) == 0)
        else:
            table = _without_repeats(table, event_of, _SAME[name])
        member = table["member"].to_numpy()
        for column, values in labels.items():
            table = _with_column(table, column, values.take(member))
        if name == "picks":
            table = _with_column(table, "pick_index", _place_in_event(event_of[member]))
        tables[name] = _flags_false(schemas.conform(table, schema))
    return tables | {"origins": _with_withdrawn(tables["origins"], tables["events"])}


def _with_withdrawn(origins: pa.Table, events: pa.Table) -> pa.Table:
    deleted = events.filter(pc.field("event_type") == schemas.DELETED)["event_id"].combine_chunks()
    rejected = pc.equal(origins["status"], schemas.REJECTED).fill_null(False)
    withdrawn = pc.or_(rejected, pc.is_in(origins["event_id"], deleted))
    return origins.set_column(origins.column_names.index("withdrawn"), "withdrawn", withdrawn)


def _with_column(table: pa.Table, name: str, values: np.ndarray | pa.Array) -> pa.Table:
    others = table.drop_columns([name]) if name in table.column_names else table
    return others.append_column(name, pa.array(values) if isinstance(values, np.ndarray) else values)


def _flags_false(table: pa.Table) -> pa.Table:
    """A flag that the format does not have is false."""
    columns = [column.fill_null(False) if column.type == schemas.FLAG else column for column in table.columns]
    return pa.Table.from_arrays(columns, schema=table.schema)


def _place_in_event(event: np.ndarray) -> np.ndarray:
    return np.arange(len(event)) - np.searchsorted(event, event)


def _primes(origins: pa.Table, event_of: np.ndarray, files: pd.Series) -> np.ndarray:
    """In the event's first file that has origins: the first that is marked prime, or else the first not rejected."""
    member = origins["member"].to_numpy()
    marked = _flags_false(schemas.conform(origins, schemas.schema(prime=schemas.FLAG)))["prime"].to_numpy()
    file_turn = files.ne(files.shift()).cumsum().to_numpy()[member]
    rejected = schemas.frame(origins, schemas.schema(status=schemas.TEXT)).status.eq(schemas.REJECTED).to_numpy()
    order = np.lexsort((rejected, ~marked, file_turn, event_of[member]))
    prime = np.zeros(len(member), bool)
    prime[order[_place_in_event(event_of[member[order]]) == 0]] = True
    return prime


def _without_repeats(table: pa.Table, event_of: np.ndarray, columns: list[str]) -> pa.Table:
    """Drop what an earlier record of the event already said. Repeats within one record are as reported, and stay."""
    member = table["member"].to_numpy()
    if not ((np.diff(member) != 0) & (np.diff(event_of[member]) == 0)).any():
        return table
    keys = table.select(["member", *(name for name in columns if name in table.column_names)]).to_pandas()
    keys["occurrence"] = keys.groupby(list(keys.columns), dropna=False, sort=False).cumcount()
    return table.filter(~keys.assign(member=event_of[member]).duplicated().to_numpy())
