"""Lists of origins without a header, as hypoDD and GrowClust read and write them. The count of columns tells which."""

from __future__ import annotations

import re
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from relocate.formats.plumbing import cards
from relocate.formats.plumbing.chunk import Chunk
from relocate.formats.plumbing.fields import Fields
from relocate.formats.plumbing.lines import IDLE, NUMBER
from relocate.formats.plumbing.source import Source

_TIME = "year month day hour minute second"
_PLACE = "latitude longitude depth_km"
_DATED = rf"(19|20)\d\d(\s+\d\d?){{4}}\s+{NUMBER}"
_DECIMAL = r"[-+]?\d*[.,]\d+"


class Layout(NamedTuple):
    name: str
    #: How a line starts, the names of its first columns, and how many columns it may have.
    start: str
    columns: str
    widths: tuple[int, ...]

    def recognise(self, source: Source) -> bool:
        lines = source.first_data_lines()
        fitting = sum(len(line.split()) in self.widths and bool(re.match(self.start, line)) for line in lines)
        return fitting >= max(1, len(lines) / 2)

    def read(self, source: Source) -> Iterator[Chunk]:
        for block in source.blocks():
            lines = block[~block.matching(IDLE)]
            fields = Fields.words(source, lines, self.columns.split())
            width = pc.list_value_length(pc.ascii_split_whitespace(pc.ascii_trim_whitespace(lines.text))).to_numpy()
            fields.refuse(~np.isin(width, self.widths), f"does not have the {self.widths[0]} columns of {self.name}")
            origins = fields.table(
                event_line=lines.numbers,
                event_id=fields.text("event_id"),
                time=_times(fields),
                **fields.position(),
                **fields.numbers("depth_km", "magnitude"),
                **fields.uncertainties("depth_error_km", "rms_s"),
            )
            yield Chunk(
                events=origins.select(["event_id", "line"]),
                origins=origins.drop_columns("event_id"),
                magnitudes=origins.select(["event_line", "magnitude", "line"]).drop_null(),
            )


def _times(fields: Fields) -> pa.Array:
    """In `event.dat`, the date is YYYYMMDD and the time of day HHMMSSss, without leading zeros."""
    if "clock" not in fields.columns:
        return fields.time_past_minute(fields.number("second", required=True))
    date = fields.number("date", required=True)
    clock = fields.number("clock", required=True)
    parts = {"month": date // 100 % 100, "day": date % 100, "hour": clock // 10**6, "minute": clock // 10**4 % 100}
    fields.columns |= {name: pa.array(values).cast(pa.string()) for name, values in parts.items()}
    return fields.time_past_minute(clock % 10**4 / 100, cards.full_year(date // 10**4))


def as_reference(chunk: Chunk) -> pa.Table:
    assert chunk.events is not None and chunk.origins is not None
    return chunk.origins.append_column("event_id", chunk.events["event_id"])


_ERRORS = "horizontal_error depth_error_km rms_s"
LAYOUTS = (
    Layout(
        "hypoDD events",
        rf"\s*(\d\d)?\d\d[01]\d[0-3]\d\s+\d{{1,8}}(\s+{_DECIMAL}){{2}}",
        f"date clock {_PLACE} magnitude {_ERRORS} event_id",
        (10, 11),
    ),
    Layout(
        "hypoDD relocations",
        rf"\s*\d+(\s+{_DECIMAL}){{3}}(\s+\S+){{6}}\s+{_DATED}",
        f"event_id {_PLACE} x y z ex ey ez {_TIME} magnitude",
        (24, 18),
    ),
    Layout(
        "GrowClust events", rf"\s*{_DATED}(\s+{_DECIMAL}){{2}}", f"{_TIME} {_PLACE} magnitude {_ERRORS} event_id", (14,)
    ),
    Layout(
        "GrowClust relocations",
        rf"\s*{_DATED}\s+\d+(\s+{_DECIMAL}){{2}}",
        f"{_TIME} event_id {_PLACE} magnitude",
        (25,),
    ),
)
