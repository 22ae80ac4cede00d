"""The stations of SEISAN's `STATION0.HYP`, which are HYPO71's station cards with room for a fifth letter."""

from __future__ import annotations

import re
from collections.abc import Iterator

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from relocate.formats.bulletins.phase_cards import CARD_LINE
from relocate.formats.plumbing import cards
from relocate.formats.plumbing.chunk import Chunk
from relocate.formats.plumbing.fields import Fields
from relocate.formats.plumbing.lines import Lines, matches
from relocate.formats.plumbing.source import Source

_LAYOUT = {
    **{"station": (2, 6), "latitude_degrees": (7, 8), "latitude_minutes": (9, 13), "latitude_side": (14, 14)},
    **{"longitude_degrees": (15, 17), "longitude_minutes": (18, 22), "longitude_side": (23, 23)},
    **{"elevation_m": (24, 27), "p_delay_s": (28, 33), "s_delay_s": (34, 38)},
}
_MINUTES = r"(?:[ \d]{2}[.,]\d\d|[ \d]{2}\d{3})"
STATION = rf"(?i)^[ -].{{5}}[ \d]{{2}}{_MINUTES}[NS ][ \d]{{3}}{_MINUTES}(?:[EW ]|$)"
#: An elevation that was typed one column too far right.
_SHIFTED = r"^.{23} (?P<elevation_m>[ \d-]{2}\d\d)(?: +(?P<p_delay_s>-?\d*\.\d+))?(?: +(?P<s_delay_s>-?\d*\.\d+))?\s*$"
#: Settings, headings, the layers, the control line and the agency's code.
_OTHER = r"(?i)^\s*($|#|RESET\s|HEAD\s|\S{1,6}\s*$|(?:\d*[.,])?\d+[.,\s][-\s\d.,BN]*$)"
#: Where no S delay is given, SEISAN's is this many times the P delay.
_S_DELAY_RATIO = 1.78


def deck_length(source: Source) -> int:
    """How many lines of a HYPO71 input deck come before its phase cards; 0 for any other file."""
    head = pa.array(source.head, pa.string())
    is_station = matches(head, STATION)
    first_card = int((matches(head, CARD_LINE) & ~is_station).argmax())
    return first_card if is_station[:first_card].any() else 0


def recognise(source: Source) -> bool:
    head = source.head[: min(deck_length(source) or 400, 400)]
    lines = [line for line in head if re.match(STATION, line) or not re.match(_OTHER, line)]
    return sum(bool(re.match(STATION, line)) for line in lines) >= max(1, len(lines) / 2)


def read(source: Source) -> Iterator[Chunk]:
    """Minutes without a point have three decimals, and a minus in column 1 belongs to the elevation.

    A file is SEISAN's, and no deck of HYPO71, if it has no phase cards and shows its name, or ends in an agency's code.
    """
    lines = source.lines()
    deck = deck_length(source)
    lines = Lines(lines.numbers, pc.replace_substring_regex(lines.text, r"\s*!.*", ""))[: deck or None]
    fields = Fields.fixed(source, lines[lines.matching(STATION) | ~lines.matching(_OTHER)], _LAYOUT)
    last = next(line for line in reversed(source.head) if line.strip())
    is_seisan = not deck and bool(
        re.search(r"(?i)STATION\w\.HYP", source.name) or re.fullmatch(r"[A-Za-z]\w{1,4}\s*", last)
    )
    weightless = fields.lines.matching(r"^ \*")
    if weightless.any():
        source.note(
            f"{weightless.sum()} stations are marked * to have no weight"
            + ("" if deck else ", and are used all the same")
        )
    shifted = Fields.parts(source, fields.lines, _SHIFTED, "")
    for name in ("elevation_m", "p_delay_s", "s_delay_s"):
        fields.columns[name] = pc.if_else(shifted.good, shifted.text(name), fields.text(name))
    elevation_m = fields.number("elevation_m")
    p_delay_s = cards.implied(fields, "p_delay_s", 2)
    s_delay_s = cards.implied(fields, "s_delay_s", 2)
    ratio = _S_DELAY_RATIO
    if deck:  # it has no S delays: those columns hold a magnitude correction
        s_delay_s = np.full(len(p_delay_s), np.nan)
        ratio = _deck_ratio(source.head[:deck])
    stations = fields.table(
        station=pc.utf8_ltrim(fields.text("station", required=True), "* "),
        **cards.position(fields, decimals=3, blank_is_west=not is_seisan),
        elevation_m=np.where(fields.lines.matching("^-"), -np.abs(elevation_m), elevation_m),
        p_delay_s=p_delay_s,
        s_delay_s=np.where(np.isnan(s_delay_s), ratio * p_delay_s, s_delay_s),
    )
    yield Chunk(stations=_first_of_each(source, stations))


def _deck_ratio(lines: list[str]) -> float:
    """Vp/Vs, from the control card."""
    found = [card[1] for line in lines if (card := re.match(r"(?:[ \d.]{4}[\d.]){3}( \d\.\d\d|\d\.\d{3})", line))]
    return float(found[-1]) if found else _S_DELAY_RATIO


def weightless_stations(source: Source) -> list[str]:
    """Those of a deck that have `*` in column 2."""
    return [
        line[2:6].strip() for line in source.head[: deck_length(source)] if re.match(STATION, line) and line[1] == "*"
    ]


def _first_of_each(source: Source, stations: pa.Table) -> pa.Table:
    rows = stations.select(["station", "latitude", "longitude"]).to_pandas()
    repeated = rows.duplicated("station")
    if codes := rows.station[repeated & ~rows.duplicated()].unique().tolist():
        source.note(f"{len(codes)} codes have several places, and the first is used: {', '.join(codes[:10])}")
    return stations.filter(~repeated.to_numpy())
