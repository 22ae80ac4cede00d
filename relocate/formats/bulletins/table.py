"""Tables of picks and of starting origins, with named columns."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
import pyarrow as pa

from relocate.formats.plumbing import delimited
from relocate.formats.plumbing.chunk import Chunk
from relocate.formats.plumbing.fields import Fields
from relocate.formats.plumbing.lines import matches
from relocate.formats.plumbing.source import Source

PICKS = ("event_id", "station", "phase", "time")
ORIGINS = ("event_id", "time", "latitude", "longitude")

_PICK_ERRORS = ("time_error_s", "backazimuth_error_deg", "slowness_error_s_deg")
_PICK_NUMBERS = ("backazimuth_deg", "slowness_s_deg", "amplitude_nm", "period_s", "snr")
_PICK_TEXTS = ("network", "location", "channel", "onset", "polarity", "author", "arrival_id")
_YES, _NO = r"(?i)^(1|1\.0|true|t|yes|y|x)$", r"(?i)^(0|0\.0|false|f|no|n)$"


def recognise_picks(source: Source) -> bool:
    return delimited.find_header(source, PICKS) is not None


def recognise_origins(source: Source) -> bool:
    header = delimited.find_header(source, ORIGINS)
    return header is not None and not header.has("station")


def read_picks(source: Source) -> Iterator[Chunk]:
    """The rows may come in any order. An event starts at the first line that names it, even a rejected one."""
    first_lines: dict[str | None, int] = {None: 0}
    optional = (*_PICK_ERRORS, *_PICK_NUMBERS, *_PICK_TEXTS, "weight", "flagged")
    for fields in delimited.rows(source, PICKS, optional):
        encoded = fields.text("event_id", required=True).dictionary_encode(null_encoding="encode")
        ids, codes = encoded.dictionary.to_pylist(), encoded.indices.to_numpy()
        lines = fields.lines.numbers[np.unique(codes, return_index=True)[1]].tolist()
        new = {event_id: line for event_id, line in zip(ids, lines, strict=True) if event_id not in first_lines}
        first_lines.update(new)
        picks = fields.table(
            event_line=np.array([first_lines[event_id] for event_id in ids], np.int64)[codes],
            station=fields.text("station", required=True),
            time=fields.time("time"),
            flagged=_flag(fields, "flagged"),
            **{name: np.abs(values) for name, values in fields.numbers("weight").items()},
            **fields.uncertainties(*_PICK_ERRORS),
            **fields.numbers(*_PICK_NUMBERS),
            **fields.texts("phase", *_PICK_TEXTS),
        )
        events = {"event_id": pa.array(list(new), pa.string()), "line": pa.array(list(new.values()), pa.int64())}
        yield Chunk(events=pa.table(events), picks=picks)


def read_origins(source: Source) -> Iterator[Chunk]:
    """Each row is an event of its own, until the catalog joins those that share an id."""
    for fields in delimited.rows(source, ORIGINS, ("depth_km", "author", "magnitude", "magnitude_type", "prime")):
        events = pa.table({"event_id": fields.text("event_id", required=True), "line": fields.lines.numbers})
        origins = fields.table(
            event_line=fields.lines.numbers,
            time=fields.time("time", required=True),
            prime=_flag(fields, "prime"),
            **fields.position(required=False),
            **fields.numbers("depth_km"),
            magnitude=fields.number("magnitude"),
            **fields.texts("author", "magnitude_type"),
        )
        magnitudes = origins.filter(origins["magnitude"].is_valid())
        yield Chunk(events=events.drop_null(), origins=origins, magnitudes=magnitudes)


def _flag(fields: Fields, name: str) -> np.ndarray:
    yes = matches(fields.text(name), _YES)
    fields.refuse_value(fields.given(name) & ~yes & ~matches(fields.text(name), _NO), name, "is not true or false")
    return yes
