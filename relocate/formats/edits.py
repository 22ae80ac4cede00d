"""A compiler's corrections to a bulletin, as a CSV. `docs/editing.md` describes the actions."""

from __future__ import annotations

from collections.abc import Iterable
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from relocate.catalog import phases, schemas
from relocate.catalog.edits import ACTIONS, DRIFT_CLOCK, EDITS, EXCLUDE, HOLD_DEPTH, RENAME_PHASE, SET_TIME, SHIFT_CLOCK
from relocate.errors import RelocateError
from relocate.formats.plumbing import delimited
from relocate.formats.plumbing.archives import sources
from relocate.formats.plumbing.fields import Fields
from relocate.formats.plumbing.lines import mask
from relocate.formats.plumbing.source import Source, Spelling

_CONDITIONS = ("event_id", "station", "phase", "start", "end")
_REMARKS = ("comment", "note", "reason")
_HELD_DEPTH_KM = (-9, 700)
_LARGEST_SHIFT_S = 366 * 86_400


def read_edits(paths: Iterable[Path], spelling: Spelling | None = None) -> pd.DataFrame:
    """`EDITS`, in the order of the files and their lines. A file may have a header alone."""
    tables = [EDITS.empty_table()]
    for path in paths:
        for source in sources(
            path, True, spelling, lambda sheet: delimited.find_header(sheet, ("action",)) is not None
        ):
            _refuse_unknown_columns(source)
            rows = delimited.rows(source, ("action",), (*_CONDITIONS, "value"), own_columns=False)
            tables += [schemas.conform(_convert(fields), EDITS) for fields in rows]
    return pa.concat_tables(tables).to_pandas()


def _refuse_unknown_columns(source: Source) -> None:
    """An absent column matches everything, so a misspelt one would widen every edit."""
    header = delimited.require_header(source, ("action",))
    known = {place for name in ("action", *_CONDITIONS, "value", *_REMARKS) for place in header.places(name)}
    if unknown := [cell for place, cell in enumerate(header.cells) if cell and place not in known]:
        raise RelocateError(
            f"{source.name}, line {header.line}: unknown column {unknown[0]!r}. "
            f"Edits have the columns action, {', '.join(_CONDITIONS)}, value and comment"
        )


def _convert(fields: Fields) -> pa.Table:
    action = pc.replace_substring_regex(pc.utf8_lower(fields.text("action", required=True)), "[ -]", "_")
    fields.refuse_value(~mask(pc.is_in(action, pa.array(ACTIONS))), "action", f"is not one of {', '.join(ACTIONS)}")
    does = {name: mask(pc.equal(action, name)) for name in ACTIONS}
    start, end = (fields.time(name, need_seconds=False) for name in ("start", "end"))
    given = {name: fields.given(name) for name in (*_CONDITIONS, "value")}
    for name, times in (("start", start), ("end", end)):
        fields.refuse_value(given[name] & mask(times.is_null()), name, "is not a time. Leave it empty for no limit")
    of_picks = given["station"] | given["phase"] | given["start"] | given["end"]

    fields.refuse(mask(pc.greater_equal(start, end)), "end is not after start")
    fields.refuse(~of_picks & ~given["event_id"], "names no event, station, phase or period")
    fields.refuse(does[EXCLUDE] & given["value"], f"{EXCLUDE} takes no value")
    fields.refuse(~does[EXCLUDE] & ~given["value"], "value is missing")
    fields.refuse(does[SHIFT_CLOCK] & ~given["station"], f"{SHIFT_CLOCK} needs a station")
    period = given["station"] & given["start"] & given["end"]
    fields.refuse(does[DRIFT_CLOCK] & ~period, f"{DRIFT_CLOCK} needs a station, a start and an end")
    fields.refuse(does[HOLD_DEPTH] & of_picks, f"{HOLD_DEPTH} takes an event_id and a value, and nothing else")
    one_pick = given["event_id"] & given["station"] & (given["phase"] | given["start"])
    fields.refuse(does[SET_TIME] & ~one_pick, f"{SET_TIME} needs an event_id, a station, and a phase or a period")
    fields.refuse(does[RENAME_PHASE] & ~of_picks, f"{RENAME_PHASE} needs a station, a phase or a period")

    value = fields.text("value")
    of_clock = does[SHIFT_CLOCK] | does[DRIFT_CLOCK]
    for name, rows in (("number", of_clock | does[HOLD_DEPTH]), ("time", does[SET_TIME])):
        fields.columns[f"value ({name})"] = pc.if_else(rows, value, None)
    number = fields.number("value (number)")
    time = fields.time("value (time)")
    fields.columns["value"] = value
    fields.refuse_value(does[SET_TIME] & mask(time.is_null()), "value", "is not a time")
    fields.refuse_value(of_clock & ~(np.abs(number) <= _LARGEST_SHIFT_S), "value", "is not a shift in seconds")
    low, high = _HELD_DEPTH_KM
    in_range = (number >= low) & (number <= high)
    fields.refuse_value(does[HOLD_DEPTH] & ~in_range, "value", f"is not a depth from {low} to {high} km")
    modelled = np.array([phases.interpret(name or "").candidates != 0 for name in value.to_pylist()], bool)
    fields.refuse_value(does[RENAME_PHASE] & ~modelled, "value", "is not a phase that can be used for locating")
    return fields.table(
        action=action,
        **{name: fields.text(name) for name in ("event_id", "station", "phase")},
        start=start,
        end=end,
        value=value,
        number=number,
        time=time,
        file=pa.array([fields.source.name] * len(action), pa.string()),
    )
