"""What every reader of bulletins and stations yields."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from relocate.formats.plumbing.fields import Fields
from relocate.formats.plumbing.lines import Lines


@dataclass(frozen=True)
class Chunk:
    """Rows for the catalog's tables, with `line` and any of the columns of their schemas.

    Other rows name their event by `event_line`: the `line` of its row in `events`, in this chunk or an earlier
    one. Of an event's origins, the first that is `prime` counts, or else the first of all.

    In the `stations` of a bulletin, `start` is when a place was first used. Picks whose distance and azimuth are not
    from the prime origin give that other epicentre in `from_latitude` and `from_longitude`.
    """

    events: pa.Table | None = None
    origins: pa.Table | None = None
    magnitudes: pa.Table | None = None
    picks: pa.Table | None = None
    stations: pa.Table | None = None
    amplitudes: pa.Table | None = None


def event_lines(lines: Lines, starts: np.ndarray) -> np.ndarray:
    """For each line, the last of the line numbers `starts` that is not after it, or 0."""
    return np.concatenate([[0], starts]).astype(np.int64)[np.searchsorted(starts, lines.numbers, side="right")]


def origin_times(origins: pa.Table, event_line: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """In microseconds, the time of each given event's prime origin, and whether it has one."""
    primes = origins.filter(origins["prime"])
    rows = pc.index_in(pa.array(event_line), value_set=primes["event_line"].combine_chunks())
    time_us = primes["time"].combine_chunks().cast(pa.int64()).take(rows)
    return time_us.fill_null(0).to_numpy(), time_us.is_valid().to_numpy(zero_copy_only=False)


def joined(table: pa.Table, event_line: np.ndarray) -> dict[str, pa.Array]:
    """The values in the first row that `table` has for each given event, and nulls where it has none."""
    rows = pc.index_in(pa.array(event_line, pa.int64()), value_set=table["event_line"].combine_chunks())
    names = [name for name in table.column_names if name not in ("event_line", "line")]
    return {name: table[name].combine_chunks().take(rows) for name in names}


def stations_of_picks(picks: pa.Table) -> pa.Table:
    """The places in `station_latitude` and `station_longitude`, once each, starting at their first pick."""
    names = ("station", "network", "station_latitude", "station_longitude", "elevation_m", "depth_m")
    keys = [name for name in names if name in picks.column_names]
    placed = picks.filter((pc.field("station_latitude") != 0) | (pc.field("station_longitude") != 0))
    places = placed.group_by(keys, use_threads=False).aggregate([("time", "min"), ("line", "min")])
    columns = {name.removeprefix("station_"): places[name] for name in keys}
    return pa.table(columns | {"start": places["time_min"], "line": places["line_min"]}).sort_by("line")


def time_errors(fields: Fields) -> dict[str, np.ndarray]:
    """A pick without a symmetric error takes the mean of its lower and upper ones."""
    found = fields.uncertainties("time_error_s", "time_lower_s", "time_upper_s")
    if sides := [found[name] for name in ("time_lower_s", "time_upper_s") if name in found]:
        mean_s = (np.fmin.reduce(sides) + np.fmax.reduce(sides)) / 2
        stated_s = found.get("time_error_s", mean_s)
        found["time_error_s"] = np.where(np.isnan(stated_s), mean_s, stated_s)
    return found


def ellipse_scale(confidence_percent: np.ndarray | float) -> np.ndarray:
    """What the axes of an ellipse of this confidence are multiplied by to make it the 90% one."""
    return np.sqrt(np.log(0.1) / np.log(1 - np.divide(confidence_percent, 100)))


def best_of_each(event_line: np.ndarray, rank: np.ndarray) -> np.ndarray:
    """True for the row of each event that has the highest rank, and the first of those."""
    order = np.lexsort((-rank, event_line))
    best = np.zeros(len(order), bool)
    best[order[np.unique(event_line[order], return_index=True)[1]]] = True
    return best
