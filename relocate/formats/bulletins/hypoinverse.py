"""Hypoinverse's archives and summary lists, in the Y2000 layout and the older one (Klein, USGS OFR 02-171)."""

from __future__ import annotations

import re
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from relocate.formats.bulletins import phase_cards
from relocate.formats.bulletins.phase_cards import CLOCK, Columns
from relocate.formats.plumbing import cards
from relocate.formats.plumbing.blocks import converted, whole_events
from relocate.formats.plumbing.chunk import Chunk, joined
from relocate.formats.plumbing.fields import Fields
from relocate.formats.plumbing.lines import Lines, mask, matches
from relocate.formats.plumbing.source import Source

_MAGNITUDE_TYPES = {"D": "Md", "E": "Md", "Z": "Md", "L": "ML", "B": "ML", "W": "Mw", "S": "Ms"}
_EVENT_TYPES = {"Q": "quarry blast", "B": "quarry blast", "N": "nuclear explosion"}
_DATUM_NOTE = (
    "its depths may count from the stations' mean height, as with Hypoinverse's CRH and CRT models. They are taken as "
    "they stand, and ours count from sea level"
)
_PLACE = r"[ \d]{2}[NS ][ \d.]{4}[ \d]{3}[EW ][ \d.]{4}"
#: EQTransformer writes a Y2000 summary line with five columns for each number that has decimals.
_WIDE_SUMMARY = (
    r"^.{12}(?P<second>[ \d]?\d\.\d\d)(?P<latitude_degrees>[ \d]\d)(?P<latitude_side>[NS ])"
    r"(?P<latitude_minutes>[ \d]\d\.\d\d)(?P<longitude_degrees>[ \d]{2}\d)(?P<longitude_side>[EW ])"
    r"(?P<longitude_minutes>[ \d]\d\.\d\d)(?P<depth>[ \d]\d\.\d\d)"
)


class Layout(NamedTuple):
    summary_line: str
    phase_line: str
    summary: Columns
    phase: Columns
    #: Of the coda and amplitude magnitudes. The preferred one always has two.
    magnitude_decimals: int

    def recognise(self, source: Source) -> bool:
        lines = [line for line in source.head[:100] if not re.match(phase_cards.IDLE, line)]
        if any(re.match(self.summary_line + _PLACE, line) for line in lines[:3]):
            return True
        has_summary = any(re.match(self.summary_line, line) for line in lines)
        return (has_summary or self is Y2000) and sum(bool(re.match(self.phase_line, x)) for x in lines) > len(
            lines
        ) / 3

    def read(self, source: Source) -> Iterator[Chunk]:
        return converted(source, self._chunk, whole_events(source, phase_cards.TERMINATOR, after=True))

    def _chunk(self, source: Source, block: Lines) -> Chunk:
        is_summary = block.matching(self.summary_line) & ~block.matching(self.phase_line)
        events = phase_cards.events(block, is_summary)
        origins, magnitudes, stated = self._origins(source, block[is_summary])
        titles = joined(stated, events.starts)
        titles["event_id"] = pc.coalesce(events.ids, titles["event_id"])
        fields = Fields.fixed(source, events.readings, self.phase)
        return Chunk(
            events=pa.table({**titles, "line": events.starts}),
            origins=origins,
            magnitudes=magnitudes,
            picks=phase_cards.picks(fields, events.starts, self.phase["P second"][1], is_archive=True),
        )

    def _origins(self, source: Source, lines: Lines) -> tuple[pa.Table, pa.Table, pa.Table]:
        fields = Fields.fixed(source, lines, self.summary)
        wide = Fields.parts(source, lines, _WIDE_SUMMARY, "")
        for name in fields.columns.keys() - {"year", "month", "day", "hour", "minute"}:
            fields.columns[name] = pc.if_else(wide.good, wide.text(name), fields.text(name))
        place = cards.position(fields, decimals=2, required=False)
        unlocated = (np.nan_to_num(place["latitude"]) == 0) & (np.nan_to_num(place["longitude"]) == 0)
        second = np.nan_to_num(cards.implied(fields, "second", 2))
        sizes = {name: cards.implied(fields, name, self.magnitude_decimals) for name in ("Md", "Mx")}
        preferred = cards.implied(fields, "magnitude", 2)
        errors = {name: cards.implied(fields, name, 2) for name in ("rms_s", "depth_error_km")}
        origins = fields.table(
            event_line=lines.numbers,
            time=fields.time_past_minute(second, cards.full_year(fields.number("year"))),
            **{name: np.where(unlocated, np.nan, values) for name, values in place.items()},
            depth_km=np.where(unlocated, np.nan, cards.implied(fields, "depth", 2)),
            n_used=fields.count("n_used"),
            **fields.uncertainties("gap_deg"),
            **{name: np.where(values > 0, values, np.nan) for name, values in errors.items()},
        )
        if (fields.given("depth") & ~unlocated & ~matches(fields.text("datum"), "G")).any():
            source.note(_DATUM_NOTE)
        labelled = fields.given("magnitude_type")
        coda = np.nan_to_num(sizes["Md"]) != 0
        size = np.where(labelled, preferred, np.where(coda, sizes["Md"], sizes["Mx"]))
        labels = [
            _MAGNITUDE_TYPES.get(code, f"M{code}".lower().capitalize()) for code in _listed(fields, "magnitude_type")
        ]
        magnitudes = fields.table(
            event_line=lines.numbers,
            magnitude=np.where(labelled | (size != 0), size, np.nan),
            magnitude_type=pa.array(np.where(labelled, labels, np.where(coda, "Md", "Mx")).tolist(), pa.string()),
        )
        kinds = pa.array([_EVENT_TYPES.get(remark[:1]) for remark in _listed(fields, "remark")], pa.string())
        titles = pa.table(
            {"event_line": lines.numbers, "event_id": phase_cards.ids(fields.text("event_id")), "event_type": kinds}
        )
        return origins, magnitudes.filter(mask(magnitudes["magnitude"].combine_chunks().is_valid())), titles


def _listed(fields: Fields, name: str) -> list[str]:
    return list(fields.text(name).fill_null("").to_pylist())


def _summary(year_digits: int, **later: tuple[int, int]) -> Columns:
    widths = {"year": year_digits, "month": 2, "day": 2, "hour": 2, "minute": 2, "second": 4}
    widths |= {"latitude_degrees": 2, "latitude_side": 1, "latitude_minutes": 4}
    widths |= {"longitude_degrees": 3, "longitude_side": 1, "longitude_minutes": 4, "depth": 5}
    ends = np.cumsum(list(widths.values())).tolist()
    return {name: (end - width + 1, end) for (name, width), end in zip(widths.items(), ends, strict=True)} | later


Y2000 = Layout(
    rf"^(19|20)\d\d{CLOCK}([ \d.-]{{4}}|\s*$)",
    rf"^\S.{{15}}[ \d](19|20)\d\d{CLOCK}",
    _summary(4, Mx=(37, 39), n_used=(40, 42), gap_deg=(43, 45), rms_s=(49, 52), Md=(71, 73), remark=(81, 82))
    | {"depth_error_km": (90, 93), "event_id": (137, 146), "magnitude_type": (147, 147), "magnitude": (148, 150)}
    | {"datum": (169, 169)},
    {
        **{"station": (1, 5), "network": (6, 7), "channel": (10, 12), "location": (112, 113)},
        **{"P remark": (14, 15), "polarity": (16, 16), "P code": (17, 17), "P second": (30, 34)},
        **{"year": (18, 21), "month": (22, 23), "day": (24, 25), "hour": (26, 27), "minute": (28, 29)},
        **{"S second": (42, 46), "S remark": (47, 48), "S code": (50, 50)},
        **{"P residual": (35, 38), "S residual": (51, 54), "distance": (75, 78), "azimuth_deg": (92, 94)},
        "duration": (88, 91),
    },
    magnitude_decimals=2,
)
OLD = Layout(
    rf"^[ \d]\d{CLOCK}[ \d.-]{{3}}\d",
    phase_cards.CARD_LINE,
    _summary(2, Mx=(35, 36), n_used=(37, 39), gap_deg=(40, 42), rms_s=(46, 49), Md=(68, 69), remark=(77, 78))
    | {"depth_error_km": (85, 88), "event_id": (129, 138), "magnitude_type": (139, 139), "magnitude": (140, 142)},
    phase_cards.CARD
    | {"P residual": (25, 28), "S residual": (41, 44), "distance": (59, 62), "azimuth_deg": (76, 78)}
    | {"duration": (72, 75)}
    | {"fifth letter": (95, 95), "channel": (96, 98), "network": (99, 100)},
    magnitude_decimals=1,
)
