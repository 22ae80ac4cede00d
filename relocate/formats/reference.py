"""Ground truth, to score against or to calibrate with: a table, mloc's HDF, an event list, or origins in a bulletin."""

from __future__ import annotations

import logging
import re
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from relocate.catalog import schemas
from relocate.errors import RelocateError
from relocate.formats.bulletins import event_lists, isf, mnf
from relocate.formats.plumbing import delimited
from relocate.formats.plumbing.archives import sources
from relocate.formats.plumbing.chunk import Chunk, best_of_each
from relocate.formats.plumbing.fields import Fields
from relocate.formats.plumbing.lines import mask, matches
from relocate.formats.plumbing.source import Source, Spelling

log = logging.getLogger(__name__)

_ROWS = schemas.REFERENCE.append(pa.field("line", pa.int64()))
_HDF = {
    **{"year": (1, 4), "month": (5, 7), "day": (8, 10), "hour": (11, 13), "minute": (14, 16), "second": (17, 22)},
    **{"latitude": (23, 32), "longitude": (33, 43), "depth_km": (44, 50), "event_id": (67, 76)},
    **{"gt_km": (147, 152), "calibration": (161, 164)},
}
_HDF_LINE = re.compile(r"\d{4}( [ \d]\d){4} [ \d]\d\.\d\d[ \d-]{4}\.\d{5}[ \d-]{5}\.\d{5}")


def read_reference(path: Path, spelling: Spelling | None = None) -> pd.DataFrame:
    """`schemas.REFERENCE`. Each row has an event id, a time, or both."""
    found = (table for source in sources(path, True, spelling, _is_table) for table in _read(source))
    table = pa.concat_tables(schemas.conform(table, _ROWS) for table in found)
    if not len(table):
        raise RelocateError(f"{path}: has a header but no rows")
    delimited.refuse_repeats(path, table, "event_id")
    return schemas.frame(table, schemas.REFERENCE)


def _is_table(source: Source) -> bool:
    header = delimited.find_header(source, ("latitude", "longitude"))
    return header is not None and not header.has("station")


def _read(source: Source) -> Iterator[pa.Table]:
    if not source.is_parquet:
        for bulletin in (isf, mnf):
            if bulletin.recognise(source):
                source.strict = False
                yield _ground_truth(source, bulletin.read(source))
                return
        for layout in event_lists.LAYOUTS:
            if layout.recognise(source):
                yield from (event_lists.as_reference(chunk) for chunk in layout.read(source))
                return
        if any(_HDF_LINE.match(line) for line in source.head[:100]):
            yield from (
                _hdf(Fields.fixed(source, block[block.matching(r"^\s*[^#\s]")], _HDF)) for block in source.blocks()
            )
            return
    yield from map(_table, delimited.rows(source, ("latitude", "longitude"), ("event_id", "time", "depth_km", "gt_km")))


def _table(fields: Fields) -> pa.Table:
    time = fields.time("time")
    fields.refuse(~fields.given("event_id") & mask(time.is_null()), "needs an event_id or a time")
    return fields.table(
        event_id=fields.text("event_id"),
        time=time,
        **fields.position(),
        depth_km=fields.number("depth_km"),
        gt_km=fields.number("gt_km"),
    )


def _hdf(fields: Fields) -> pa.Table:
    """The level is the 90% ellipse's long semi-axis. That of an uncalibrated event is only relative, and gives none."""
    fields.refuse_cut(_HDF["gt_km"][1])
    return fields.table(
        event_id=fields.text("event_id"),
        time=fields.time_from_parts(),
        **fields.position(),
        depth_km=fields.number("depth_km"),
        gt_km=np.where(matches(fields.text("calibration"), "(?i)^(C|GT)"), fields.number("gt_km"), np.nan),
    )


def _ground_truth(source: Source, chunks: Iterator[Chunk]) -> pa.Table:
    """Of each event's origins that are IASPEI's or state a level, the one with the smallest."""
    tables = []
    for chunk in chunks:
        assert chunk.events is not None and chunk.origins is not None
        origins = chunk.origins.filter(chunk.origins["latitude"].is_valid())
        origins = origins.filter(
            matches(origins["author"].combine_chunks(), "(?i)^IASPEI$")
            | mask(origins["gt_km"].combine_chunks().is_valid())
        )
        level_km = origins["gt_km"].fill_null(np.inf).to_numpy()
        origins = origins.filter(best_of_each(origins["event_line"].to_numpy(), -level_km))
        event_id = chunk.events["event_id"].take(pc.index_in(origins["event_line"], chunk.events["line"]))
        tables.append(schemas.conform(origins.append_column("event_id", event_id), _ROWS))
    for reject in source.rejects:
        if "IASPEI" in reject.text.upper():
            raise RelocateError(str(reject))
    if source.rejects:
        log.warning("%s. In all, %d lines of this reference were passed over", min(source.rejects), len(source.rejects))
    table = pa.concat_tables(tables)
    if not len(table):
        raise RelocateError(f"{source.name}: no origin is ground truth: none is by IASPEI or states a GT level")
    return table.filter(~table.to_pandas().duplicated(schemas.REFERENCE.names).to_numpy())
