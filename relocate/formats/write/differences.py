"""Differential times as hypoDD's `dt.cc`, which GrowClust reads too; and GrowClust's lists of events and stations."""

from __future__ import annotations

from collections.abc import Iterable, Iterator

import numpy as np
import pandas as pd

from relocate.formats.write.batch import Batch, Losses
from relocate.formats.write.hypodd import clock_of, numbered
from relocate.formats.write.sites import Sites

#: GrowClust reads no more of a station's code.
GROWCLUST_CODE_LENGTH = 5


def write(
    batches: Iterable[Batch], losses: Losses, sites: Sites, differences: pd.DataFrame, events: list[str]
) -> Iterator[str]:
    """Ids, codes and origin times are those of the export `pha`. `differences` have the `site` that they were measured
    at, and `events` receives a line for each event."""
    numbers = {}
    times = {}
    for number, event, origin in numbered(batches, losses):
        numbers[origin["event_id"]] = number
        (times[origin["event_id"]], clock) = clock_of(origin["time"])
        place = f"{origin['latitude']:10.6f} {origin['longitude']:11.6f} {origin['depth_km']:8.3f}"
        errors = f"{origin['smaj_km']:6.3f} {origin['depth_error_km'] or 0:6.3f} {origin['rms_s'] or 0:6.3f}"
        events.append(f"{clock} {place} {event.size:5.2f} {errors} {number:10}\n")
        for pick in event.first_arrivals():
            sites.code(pick)
    written = differences.event_id_1.isin(numbers) & differences.event_id_2.isin(numbers)
    losses["differential times of events that are not written are left out"] += int((~written).sum())
    stations = differences[written].drop_duplicates("station")
    codes = {row.station: sites.code({"station": row.station, "site": row.site}) for row in stations.itertuples()}
    for (first, second), own in differences[written].groupby(["event_id_1", "event_id_2"]):
        travel_s = own.arrival_time_difference_s.to_numpy() - (times[first] - times[second]) / np.timedelta64(1, "s")
        yield f"# {numbers[first]} {numbers[second]} 0.0\n"
        for station, difference_s, cc, wave in zip(own.station, travel_s, own.cc, own.phase, strict=True):
            yield f"{codes[station]:{sites.width}} {difference_s:10.6f} {cc:6.4f} {wave}\n"
