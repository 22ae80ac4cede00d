"""The flat files of a CSS3.0 database. `NAME.arrival` is read with the `.assoc` and `.origin` beside it.

An event's picks are the arrivals of its preferred origin: the one that `NAME.event` names, or else its last.
"""

from __future__ import annotations

import logging
import re
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from relocate.errors import RelocateError
from relocate.formats.plumbing.archives import sources
from relocate.formats.plumbing.chunk import Chunk
from relocate.formats.plumbing.fields import Fields, timestamps
from relocate.formats.plumbing.lines import IDLE, matches
from relocate.formats.plumbing.source import Source
from relocate.formats.plumbing.times import DAY_US, SECOND_US

_EPOCH = r"[ \d-]{11}\.\d{5}"
_ID = r"[ \d-]{7}\d"
_NO_TIME_S = -9_999_999_999
_DEFINING = {"timedef": "T", "azdef": "A", "slodef": "S"}


class Table(NamedTuple):
    name: str
    line: str
    #: Each field's name and width, in order. One blank parts them.
    fields: str

    def recognise(self, source: Source) -> bool:
        return bool(re.match(self.line, source.head[0]))

    def rows(self, source: Source) -> Fields:
        layout = {}
        column = 1
        for name, width in (field.split(":") for field in self.fields.split()):
            layout[name] = (column, column + int(width) - 1)
            column = column + int(width) + 1
        lines = source.lines()
        fields = Fields.fixed(source, lines[~lines.matching(IDLE)], layout)
        fields.refuse(~fields.lines.matching(self.line), f"is not a row of the table {self.name}")
        for name, text in fields.columns.items():
            may_be_negative = name in (
                "latitude",
                "longitude",
                "depth_km",
                "elevation_m",
                "residual_s",
                "mb",
                "MS",
                "ML",
            )
            null = r"^(-|-999\.0*)$" if may_be_negative else r"^(-|-1(\.0*)?|-999\.0*)$"
            fields.columns[name] = pc.if_else(matches(text, null), None, text)
        return fields

    def beside(self, source: Source) -> pd.DataFrame | None:
        """This table of the same database, as text. Its own reading reports its faults."""
        path = Path(source.name).with_suffix(f".{self.name}")
        if not path.is_file():
            return None
        fields = self.rows(next(iter(sources(path, spelling=source.spelling))))
        return fields.table(**fields.columns).to_pandas()


ORIGIN = Table(
    "origin",
    rf"^[ \d-]{{4}}\.\d{{4}} [ \d-]{{4}}\.\d{{4}} [ \d-]{{4}}\.\d{{4}} {_EPOCH} {_ID} {_ID} ",
    "latitude:9 longitude:9 depth_km:9 time:17 orid:8 evid:8 jdate:8 nass:4 n_used:4 ndp:4 grn:8 srn:8 etype:7 "
    "depdp:9 dtype:1 mb:7 mbid:8 MS:7 msid:8 ML:7 mlid:8 algorithm:15 author:15",
)
ARRIVAL = Table(
    "arrival",
    rf"^\S.{{5}} {_EPOCH} {_ID} {_ID} {_ID} {_ID} ",
    "station:6 time:17 arid:8 jdate:8 stassid:8 chanid:8 channel:8 iphase:8 stype:1 time_error_s:6 backazimuth_deg:7 "
    "backazimuth_error_deg:7 slowness_s_deg:7 slowness_error_s_deg:7 ema:7 rect:7 amplitude_nm:10 period_s:7 logat:7 "
    "clip:1 polarity:2 snr:10 onset:1 author:15",
)
ASSOC = Table(
    "assoc",
    rf"^{_ID} {_ID} \S.{{5}} \S.{{7}} [ \d.-]{{4}} [ \d-]{{4}}\.\d{{3}} ",
    "arid:8 orid:8 sta:6 phase:8 belief:4 distance_deg:8 seaz:7 azimuth_deg:7 residual_s:8 timedef:1 azres:7 azdef:1 "
    "slores:7 slodef:1",
)
EVENT = Table("event", rf"^{_ID} \S.{{14}} {_ID} \S.{{14}} {_ID} ", "evid:8 evname:15 prefor:8")
SITE = Table(
    "site",
    rf"^\S.{{5}} {_ID} {_ID} [ \d-]{{4}}\.\d{{4}} [ \d-]{{4}}\.\d{{4}} [ \d-]{{4}}\.\d{{4}} ",
    "station:6 ondate:8 offdate:8 latitude:9 longitude:9 elevation_m:9",
)


def _times(fields: Fields) -> pa.Array:
    seconds = fields.number("time", required=True)
    fields.refuse(seconds < _NO_TIME_S, "time is missing")
    return timestamps(np.rint(np.nan_to_num(seconds) * SECOND_US).astype(np.int64), np.isfinite(seconds))


def _preferred(source: Source) -> pd.Series:
    """The id of each preferred origin's event, by the origin's."""
    if (origins := ORIGIN.beside(source)) is None:
        raise RelocateError(f"{source.name}: is a table of CSS3.0, which needs NAME.origin beside it, unpacked")
    events = EVENT.beside(source)
    origins = origins.assign(evid=origins.evid.fillna("origin-" + origins.orid))
    origins["named"] = origins.orid.isin([] if events is None else events.prefor)
    return origins.sort_values("named", kind="stable").drop_duplicates("evid", keep="last").set_index("orid").evid


def read_origins(source: Source) -> Iterator[Chunk]:
    fields = ORIGIN.rows(source)
    origin_id = fields.text("orid", required=True)
    sizes = fields.numbers("mb", "MS", "ML")
    origins = fields.table(
        event_line=fields.lines.numbers,
        event_id=pc.coalesce(fields.text("evid"), pc.binary_join_element_wise("origin", origin_id, "-")),
        origin_id=origin_id,
        prime=pc.is_in(origin_id, pa.array(_preferred(source).index.tolist(), pa.string())),
        time=_times(fields),
        depth_fixed=matches(fields.text("dtype"), "[rg]"),
        n_used=fields.count("n_used"),
        **fields.position(),
        **fields.numbers("depth_km"),
        **fields.texts("author"),
        **sizes,
    )
    magnitudes = [
        origins.select(["event_line", "origin_id", "line"])
        .append_column("magnitude", origins[name])
        .append_column("magnitude_type", pa.array([name] * len(origins), pa.string()))
        for name in sizes
    ]
    yield Chunk(
        events=origins.select(["event_id", "line"]),
        origins=origins.drop_columns(["event_id", *sizes]),
        magnitudes=pa.concat_tables(magnitudes).drop_null().sort_by("line"),
    )


def read_arrivals(source: Source) -> Iterator[Chunk]:
    if (links := ASSOC.beside(source)) is None:
        raise RelocateError(f"{source.name}: holds CSS3.0's arrivals, which need NAME.assoc beside them, unpacked")
    fields = ARRIVAL.rows(source)
    arrivals = fields.table(
        arrival_id=fields.text("arid"),
        time=_times(fields),
        **fields.texts("station", "channel", "iphase", "onset", "author"),
        **fields.numbers("backazimuth_deg", "slowness_s_deg"),
        **fields.uncertainties("time_error_s", "backazimuth_error_deg", "slowness_error_s_deg"),
        **fields.uncertainties("amplitude_nm", "period_s", "snr"),
        polarity=pc.if_else(
            matches(fields.text("polarity"), "^[cd]"), pc.utf8_slice_codeunits(fields.text("polarity"), 0, 1), None
        ),
    ).to_pandas()
    links = links.assign(event_id=links.orid.map(_preferred(source))).dropna(subset="event_id").drop(columns="line")
    picks = arrivals.merge(links, left_on="arrival_id", right_on="arid")
    if alone := (~arrivals.arrival_id.isin(links.arid)).sum():
        source.note(f"{alone:,} arrivals belong to no preferred origin, and are left out", logging.INFO)
    marks = [picks[name].map({"d": mark, "n": "_"}).fillna("?").astype("str") for name, mark in _DEFINING.items()]
    picks = picks.assign(
        phase=picks.phase.fillna(picks.iphase),
        defining=marks[0] + marks[1] + marks[2],
        **{name: pd.to_numeric(picks[name], "coerce") for name in ("distance_deg", "azimuth_deg", "residual_s")},
    )
    # An event is known by the line of its first pick, so one arrival cannot open two.
    firsts = picks.drop_duplicates("line").drop_duplicates("event_id").set_index("event_id").line
    picks = picks.assign(event_line=picks.event_id.map(firsts))
    if shared := picks.event_line.isna().sum():
        source.note(f"{shared:,} picks are left out of events that share all their arrivals with another")
    picks = picks.dropna(subset="event_line").astype({"event_line": int}).drop(columns=["event_id", "iphase"])
    yield Chunk(events=_table(firsts.reset_index()), picks=_table(picks))


def _table(frame: pd.DataFrame) -> pa.Table:
    table = pa.Table.from_pandas(frame, preserve_index=False).replace_schema_metadata()
    return table.cast(
        pa.schema(own.with_type(pa.string()) if pa.types.is_large_string(own.type) else own for own in table.schema)
    )


def read_links(source: Source) -> Iterator[Chunk]:
    """`assoc` and `event` are used by the other tables, so here their lines are only checked."""
    fields = (ASSOC if ASSOC.recognise(source) else EVENT).rows(source)
    _preferred(source)
    fields.table()
    yield Chunk()


def read_sites(source: Source) -> Iterator[Chunk]:
    fields = SITE.rows(source)
    fields.scales["elevation_m"] = 1000
    days = {}
    for name, column in (("start", "ondate"), ("end", "offdate")):
        date = np.nan_to_num(fields.number(column)).astype(np.int64)
        year_us = (date // 1000 - 1970).astype("M8[Y]").astype("M8[us]").astype(np.int64)
        time_us = year_us + (date % 1000 - 1) * DAY_US + (DAY_US - 1) * (name == "end")
        days[name] = timestamps(time_us, (date > 1_000_000) & (date < 2_286_000))
    yield Chunk(
        stations=fields.table(**fields.texts("station"), **fields.position(), **fields.numbers("elevation_m"), **days)
    )
