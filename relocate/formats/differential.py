"""Measured differential times: hypoDD's `dt.cc`, or a CSV."""

from __future__ import annotations

import logging
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from relocate.catalog import schemas
from relocate.errors import RelocateError
from relocate.formats.plumbing import delimited
from relocate.formats.plumbing.archives import sources
from relocate.formats.plumbing.fields import Fields
from relocate.formats.plumbing.lines import mask, whole_events
from relocate.formats.plumbing.source import Source

log = logging.getLogger(__name__)

_NAMES = ("event_id_1", "event_id_2", "station", "phase")
_DIFFERENCES = ("travel_time_difference_s", "arrival_time_difference_s")
DIFFERENTIAL = schemas.schema(
    **dict.fromkeys(_NAMES, schemas.TEXT), **schemas.reals(*_DIFFERENCES, "weight", "error_s")
)
_PAIR = r"^\s*#"
_NO_CORRECTION = -999


def read_differential(path: Path) -> pd.DataFrame:
    """One row for each measurement, with the columns of `DIFFERENTIAL`. Differences are event 1 minus event 2.

    A travel-time difference is relative to the catalog's origin times. Absent values are NaN.
    """
    tables = [
        schemas.conform(table, DIFFERENTIAL)
        for source in sources(path, strict=True)
        for table in (_read_csv(source) if _is_csv(source) else _read_dt_cc(source))
    ]
    return pa.concat_tables(tables).to_pandas()


def _is_csv(source: Source) -> bool:
    first = next((line for line in source.head if line.strip()), "")
    return not first.lstrip().startswith("#") or delimited.find_header(source, _NAMES) is not None


def _read_csv(source: Source) -> Iterator[pa.Table]:
    header = delimited.require_header(source, _NAMES)
    if not any(header.has(name) for name in _DIFFERENCES):
        raise RelocateError(f"{source.name}, line {header.line}: no column {' or '.join(_DIFFERENCES)}")
    for fields in delimited.rows(source, _NAMES, (*_DIFFERENCES, "weight", "error_s")):
        names = {name: fields.text(name, required=True) for name in _NAMES}
        differences = fields.numbers(*_DIFFERENCES)
        fields.refuse(
            np.isnan(np.array(list(differences.values()))).sum(axis=0) == len(differences),
            "the time difference is missing",
        )
        _refuse_self_pairs(fields)
        weight = np.abs(fields.number("weight"))
        yield fields.table(**names, **differences, weight=weight, **fields.uncertainties("error_s"))


def _read_dt_cc(source: Source) -> Iterator[pa.Table]:
    """`# ID1 ID2 OTC` heads lines of `STATION DT WEIGHT PHASE`. The origin time correction OTC is taken off each."""
    skipped_pairs = skipped_times = 0
    for block in whole_events(source.blocks(), _PAIR):
        is_pair = block.matching(_PAIR)
        pairs = Fields.words(source, block[is_pair], ("event_id_1", "event_id_2", "origin_time_correction"), "#")
        _refuse_self_pairs(pairs)
        pairs.refuse(pairs.given("surplus"), "expected `# ID1 ID2 OTC`")
        correction_s = np.nan_to_num(pairs.number("origin_time_correction"))
        ids = pairs.table(**{name: pairs.text(name, required=True) for name in _NAMES[:2]})

        is_time = ~is_pair & block.matching(r"\S")
        pair = (np.cumsum(is_pair) - 1)[is_time]
        fields = Fields.words(source, block[is_time], ("station", "time_difference", "weight", "phase"))
        fields.refuse(fields.given("surplus"), "expected `STATION DT WEIGHT PHASE`, as in dt.cc")
        table = fields.table(
            **{name: ids[name].combine_chunks().take(pair) for name in _NAMES[:2]},
            station=fields.text("station"),
            travel_time_difference_s=fields.number("time_difference", required=True) - correction_s[pair],
            weight=np.abs(fields.number("weight", required=True)),
            phase=fields.text("phase", required=True),
        )
        skipped = np.isclose(correction_s, _NO_CORRECTION, rtol=0, atol=0.001)
        skipped_pairs += skipped.sum()
        skipped_times += skipped[pair].sum()
        yield table.filter(~skipped[pair])
    if skipped_pairs:
        message = "%s: skipped %d pairs, with %d times, whose origin time correction is -999"
        log.warning(message, source.name, skipped_pairs, skipped_times)


def _refuse_self_pairs(fields: Fields) -> None:
    same = pc.equal(fields.text("event_id_1"), fields.text("event_id_2"))
    fields.refuse(mask(same), "an event is paired with itself")
