"""Tables of picks and of starting origins, with named columns."""

from __future__ import annotations

import logging
from collections.abc import Iterator

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from relocate.catalog.schemas import DELETED
from relocate.formats.plumbing import cards, delimited
from relocate.formats.plumbing.chunk import Chunk, time_errors
from relocate.formats.plumbing.fields import Fields
from relocate.formats.plumbing.lines import matches
from relocate.formats.plumbing.source import Source

PICKS = ("event_id", "station", "phase", "time")
ORIGINS = ("event_id", "time", "latitude", "longitude")

_TIME_ERRORS = ("time_error_s", "time_lower_s", "time_upper_s")
_VERDICTS = ("weight", "weight_code", "flagged", "used", "status")
_NO_EVENT = r"^([-−]1([.,]0*)?|\(1\)|1-)$"
_WITHDRAWN = "(?i)^(rejected|deleted)$"
_PICK_ERRORS = ("backazimuth_error_deg", "slowness_error_s_deg")
_PICK_NUMBERS = ("backazimuth_deg", "slowness_s_deg", "amplitude_nm", "period_s", "snr", "duration_s")
_PICK_TEXTS = ("network", "location", "channel", "onset", "polarity", "author", "arrival_id")
_YES = r"(?i)^(1|1\.0|true|t|yes|y|x)$"
_NO = r"(?i)^(0|0\.0|false|f|no|n)$"


def recognise_picks(source: Source) -> bool:
    return delimited.find_header(source, PICKS) is not None


def recognise_origins(source: Source) -> bool:
    header = delimited.find_header(source, ORIGINS)
    return header is not None and not header.has("station")


def read_picks(source: Source) -> Iterator[Chunk]:
    """The rows may come in any order. An event starts at the first line that names it, even a rejected one."""
    first_lines: dict[str | None, int] = {None: 0}
    optional = (*_TIME_ERRORS, *_PICK_ERRORS, *_PICK_NUMBERS, *_PICK_TEXTS, *_VERDICTS)
    n_unassociated = 0
    for picks, starts, n_left_out in delimited.converted_rows(source, _picks, PICKS, optional):
        n_unassociated += n_left_out
        new = {event_id: line for event_id, line in starts.items() if event_id not in first_lines}
        first_lines.update(new)
        event_line = pa.array([first_lines[event_id] for event_id in starts], pa.int64()).take(picks["event"])
        events = {"event_id": pa.array(list(new), pa.string()), "line": pa.array(list(new.values()), pa.int64())}
        yield Chunk(events=pa.table(events), picks=picks.set_column(0, "event_line", event_line))
    if n_unassociated:
        source.note(f"{n_unassociated:,} picks are unassociated (their event is -1), and are left out", logging.INFO)


def _picks(everything: Fields) -> tuple[pa.Table, dict[str | None, int], int]:
    """The picks; the first line here of each event, which their column `event` counts; how many have no event."""
    unassociated = matches(everything.text("event_id"), _NO_EVENT)
    fields = everything.only(~unassociated) if unassociated.any() else everything
    encoded = fields.text("event_id", required=True).dictionary_encode(null_encoding="encode")
    lines = fields.lines.numbers[np.unique(encoded.indices.to_numpy(), return_index=True)[1]].tolist()
    unused = fields.given("used") & ~_flag(fields, "used")
    picks = fields.table(
        event=encoded.indices,
        station=fields.text("station", required=True),
        time=fields.time("time"),
        flagged=_flag(fields, "flagged") | unused | matches(fields.text("status"), _WITHDRAWN),
        **_weights(fields),
        **time_errors(fields),
        **fields.uncertainties(*_PICK_ERRORS),
        **fields.numbers(*_PICK_NUMBERS),
        **fields.texts("phase", *_PICK_TEXTS),
    )
    return picks, dict(zip(encoded.dictionary.to_pylist(), lines, strict=True)), int(unassociated.sum())


def _weights(fields: Fields) -> dict[str, np.ndarray]:
    weights = {name: np.abs(values) for name, values in fields.numbers("weight").items()}
    if "weight_code" not in fields.columns:
        return weights
    code = fields.number("weight_code")
    fields.refuse_value((code < 0) | (code % 1 > 0), "weight_code", "is not a quality code from 0 (best) to 4 (unused)")
    return {"weight": cards.weight_of_code(code) * np.nan_to_num(weights.get("weight", 1), nan=1)}


def read_origins(source: Source) -> Iterator[Chunk]:
    """Each row is an event of its own, until the catalog joins those that share an id."""
    optional = ("depth_km", "author", "magnitude", "magnitude_type", "prime", "event_type", "status")
    for fields in delimited.rows(source, ORIGINS, optional):
        kind = pc.if_else(matches(fields.text("status"), "(?i)^deleted$"), DELETED, fields.text("event_type"))
        events = pa.table(
            {"event_id": fields.text("event_id", required=True), "event_type": kind, "line": fields.lines.numbers}
        )
        origins = fields.table(
            event_line=fields.lines.numbers,
            time=fields.time("time", required=True),
            status=pc.utf8_lower(fields.text("status")),
            prime=_flag(fields, "prime"),
            **fields.position(required=False),
            **fields.numbers("depth_km"),
            magnitude=fields.number("magnitude"),
            **fields.texts("author", "magnitude_type"),
        )
        magnitudes = origins.filter(origins["magnitude"].is_valid())
        yield Chunk(events=events.filter(events["event_id"].is_valid()), origins=origins, magnitudes=magnitudes)


def _flag(fields: Fields, name: str) -> np.ndarray:
    yes = matches(fields.text(name), _YES)
    fields.refuse_value(fields.given(name) & ~yes & ~matches(fields.text(name), _NO), name, "is not true or false")
    return yes
