"""HYPO71's summary cards: one origin on each line, with a year of two digits or four."""

from __future__ import annotations

import re
from collections.abc import Iterator

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from relocate.formats.plumbing import cards
from relocate.formats.plumbing.chunk import Chunk
from relocate.formats.plumbing.fields import Fields
from relocate.formats.plumbing.lines import IDLE
from relocate.formats.plumbing.source import Source

_CARD = (
    r"^(?P<year>\d{4}|[ \d]\d)(?P<month>[ \d]\d)(?P<day>[ \d]\d) (?P<hour>[ \d]{2})(?P<minute>[ \d]\d)"
    r"(?P<second>[ \d-]{3}\.\d\d)(?P<latitude_degrees>[ \d]{3})(?P<latitude_side>[NS -])"
    r"(?P<latitude_minutes>[ \d]{2}\.\d\d)"
    r"(?P<longitude_degrees>[ \d]{4})(?P<longitude_side>[EW -])(?P<longitude_minutes>[ \d]{2}\.\d\d)"
    r"(?P<depth_km>[ \d-]{4}\.\d\d)(?:..(?P<magnitude>.{5})(?P<n_used>.{3})(?P<gap_deg>.{4}).{5}(?P<rms_s>.{5}))?"
    r"(?:.{5}(?P<depth_error_km>.{5})(?:.{4} *(?P<event_id>\d+))?)?"
)


def recognise(source: Source) -> bool:
    lines = source.first_data_lines()
    return sum(bool(re.match(_CARD, line)) for line in lines) >= max(1, len(lines) / 2)


def read(source: Source) -> Iterator[Chunk]:
    for block in source.blocks():
        lines = block[~block.matching(IDLE) & ~block.matching(r"^\s*DATE\b")]
        fields = Fields.parts(
            source, lines, _CARD, "a summary card such as `220301 0000  3.10 36 12.00 118W18.00   8.00`"
        )
        for name in ("latitude_side", "longitude_side"):
            fields.columns[name] = pc.if_else(pc.equal(fields.text(name), "-"), None, fields.text(name))
        origins = fields.table(
            event_line=lines.numbers,
            event_id=fields.text("event_id"),
            time=fields.time_past_minute(fields.number("second"), cards.full_year(fields.number("year"))),
            **cards.position(fields, decimals=2),
            **fields.numbers("depth_km", "magnitude"),
            **fields.uncertainties("gap_deg", "rms_s", "depth_error_km"),
            n_used=fields.count("n_used"),
        )
        sized = pa.array(np.nan_to_num(origins["magnitude"].to_numpy()) != 0)
        yield Chunk(
            events=origins.select(["event_id", "line"]),
            origins=origins.drop_columns("event_id"),
            magnitudes=origins.select(["event_line", "magnitude", "line"]).filter(sized),
        )
