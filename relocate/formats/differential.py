"""Measured differential times: hypoDD's `dt.cc` and `dt.ct`, or a table."""

from __future__ import annotations

from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from relocate.catalog import schemas
from relocate.errors import RelocateError
from relocate.files import checksum
from relocate.formats.plumbing import delimited
from relocate.formats.plumbing.archives import sources
from relocate.formats.plumbing.blocks import whole_events
from relocate.formats.plumbing.fields import Fields
from relocate.formats.plumbing.lines import mask, matches
from relocate.formats.plumbing.source import Source, Spelling, refusing_damage

_NAMES = ("event_id_1", "event_id_2", "station", "phase")
_DIFFERENCES = ("travel_time_difference_s", "arrival_time_difference_s")
DIFFERENTIAL = schemas.schema(
    **dict.fromkeys(_NAMES, schemas.TEXT), **schemas.reals(*_DIFFERENCES, "weight", "error_s")
)
_CATALOG_LINE = "STATION T1 T2 WEIGHT PHASE"
_PAIR = r"^\s*#"
_NO_CORRECTION = -999
#: The standard errors of a difference between two picks, each good to 0.05 s for P and 0.1 s for S.
_CATALOG_P_ERROR_S = 0.07
_CATALOG_S_ERROR_S = 0.14

#: Several stages read the same files, so a process keeps this much of them, by their content and spelling.
_KEPT_BYTES = 256 * 2**20
_read: dict[object, pa.Table] = {}


def read_differential(path: Path, spelling: Spelling | None = None) -> pd.DataFrame:
    """One row for each measurement, with the columns of `DIFFERENTIAL`. Differences are event 1 minus event 2.

    A travel-time difference is relative to the catalog's origin times. Absent values are NaN.
    """
    with refusing_damage(str(path)):
        key = checksum(path), spelling and spelling._replace(quiet=True)
    if key not in _read or not (spelling and spelling.quiet):
        table = _table(path, spelling)
        if sum(kept.nbytes for kept in _read.values()) + table.nbytes > _KEPT_BYTES:
            _read.clear()
        if table.nbytes > _KEPT_BYTES:
            return table.to_pandas()
        _read[key] = table
    return _read[key].to_pandas()


def _table(path: Path, spelling: Spelling | None) -> pa.Table:
    return pa.concat_tables(
        schemas.conform(table, DIFFERENTIAL)
        for source in sources(path, True, spelling, lambda sheet: delimited.find_header(sheet, _NAMES) is not None)
        for table in (_read_csv(source) if _is_csv(source) else _read_dt_cc(source))
    )


def _is_csv(source: Source) -> bool:
    if source.is_parquet:
        return True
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
    """`# ID1 ID2 OTC` heads lines of `STATION DT WEIGHT PHASE`. The origin time correction OTC is taken off each.

    In `dt.ct`, the two travel times stand in place of DT.
    """
    skipped_pairs = skipped_times = 0
    first = next((line.split() for line in source.head if line.strip() and not line.lstrip().startswith("#")), [])
    from_picks = len(first) == len(_CATALOG_LINE.split()) and first[-1][0].isalpha() and not first[-2][0].isalpha()
    times = ("travel_time_1", "travel_time_2") if from_picks else ("time_difference",)
    expected = (
        f"expected `{_CATALOG_LINE}`, as in dt.ct" if from_picks else "expected `STATION DT WEIGHT PHASE`, as in dt.cc"
    )
    for block in whole_events(source, _PAIR):
        is_pair = block.matching(_PAIR)
        pairs = Fields.words(source, block[is_pair], ("event_id_1", "event_id_2", "origin_time_correction"), "#")
        _refuse_self_pairs(pairs)
        pairs.refuse(pairs.given("surplus"), "expected `# ID1 ID2 OTC`")
        correction_s = np.nan_to_num(pairs.number("origin_time_correction"))
        ids = pairs.table(**{name: pairs.text(name, required=True) for name in _NAMES[:2]})

        is_time = ~is_pair & block.matching(r"\S")
        pair = (np.cumsum(is_pair) - 1)[is_time]
        fields = Fields.words(source, block[is_time], ("station", *times, "weight", "phase"))
        fields.refuse(fields.given("surplus") | ~fields.given("weight"), expected)
        difference_s = fields.number(times[0], required=True)
        error_s = np.full(len(pair), np.nan)
        weight = np.abs(fields.number("weight", required=True))
        if from_picks:
            difference_s = difference_s - fields.number(times[-1], required=True)
            error_s = np.where(matches(fields.text("phase"), "(?i)^S"), _CATALOG_S_ERROR_S, _CATALOG_P_ERROR_S)
            error_s /= np.where(weight > 0, weight, np.nan)
        table = fields.table(
            **{name: ids[name].combine_chunks().take(pair) for name in _NAMES[:2]},
            station=fields.text("station"),
            travel_time_difference_s=difference_s - correction_s[pair],
            weight=weight,
            phase=fields.text("phase", required=True),
            error_s=error_s,
        )
        skipped = np.isclose(correction_s, _NO_CORRECTION, rtol=0, atol=0.001)
        skipped_pairs += skipped.sum()
        skipped_times += skipped[pair].sum()
        yield table.filter(~skipped[pair])
    if skipped_pairs:
        source.note(f"skipped {skipped_pairs} pairs, with {skipped_times} times, whose origin time correction is -999")


def _refuse_self_pairs(fields: Fields) -> None:
    same = pc.equal(fields.text("event_id_1"), fields.text("event_id_2"))
    fields.refuse(mask(same), "an event is paired with itself")
