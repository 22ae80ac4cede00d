"""HYPO71's phase cards (Lee & Lahr, 1975), with the station codes that Hypoinverse adds after column 77.

In the program's whole input deck, settings, stations, layers and a control card come before them.
"""

from __future__ import annotations

import re
from collections.abc import Iterator
from functools import partial

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from relocate.formats.bulletins import phase_cards
from relocate.formats.plumbing.blocks import converted, whole_events
from relocate.formats.plumbing.chunk import Chunk
from relocate.formats.plumbing.fields import Fields
from relocate.formats.plumbing.lines import Lines
from relocate.formats.plumbing.source import Source
from relocate.formats.stations import seisan

_LAYOUT = phase_cards.CARD | {"clock correction": (66, 70), "fifth letter": (78, 78), "channel": (79, 81)}
_LAYOUT |= {"network": (82, 83), "location": (84, 85)}


def recognise(source: Source) -> bool:
    start = seisan.deck_length(source)
    lines = [line for line in source.head[start : start + 100] if not re.match(phase_cards.IDLE, line)]
    return sum(bool(re.match(phase_cards.CARD_LINE, line)) for line in lines) >= max(1, len(lines) / 2)


def read(source: Source) -> Iterator[Chunk]:
    if deck_length := seisan.deck_length(source):
        yield from seisan.read(source)
    blocks = (block[block.numbers > deck_length] for block in source.blocks())
    convert = partial(_chunk, weightless=seisan.weightless_stations(source))
    yield from converted(source, convert, whole_events(source, phase_cards.TERMINATOR, after=True, blocks=blocks))


def _chunk(source: Source, block: Lines, weightless: list[str]) -> Chunk:
    events = phase_cards.events(block, np.zeros(len(block), bool))
    fields = Fields.fixed(source, events.readings, _LAYOUT)
    # Columns 78 to 80 of a true card may hold its number in the deck.
    named = events.readings.matching(r"^.{77}[^\s].?[A-Za-z]|^.{77}[A-Za-z]|^.{77} +[A-Za-z]")
    for name in ("fifth letter", "channel", "network", "location"):
        fields.columns[name] = pc.if_else(named, fields.text(name), None)
    picks = phase_cards.picks(fields, events.starts, _LAYOUT["P second"][1], is_archive=False)
    weight = pc.if_else(pc.is_in(picks["station"], pa.array(weightless, pa.string())), 0.0, picks["weight"])
    return Chunk(
        events=pa.table({"event_id": events.ids, "line": events.starts}),
        picks=picks.set_column(picks.column_names.index("weight"), "weight", weight),
    )
