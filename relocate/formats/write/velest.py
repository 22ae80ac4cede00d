"""VELEST's phase file (`.cnv`), and the station file that goes with it."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator

import pandas as pd

from relocate.formats.bulletins.velest import CLASS_RATIO
from relocate.formats.plumbing.cards import FIRST_YEAR, UNUSED_CODE
from relocate.formats.write.batch import Batch, Losses, Row, weight_of
from relocate.formats.write.sites import Sites

CODE_LENGTH = 4
_READINGS_IN_LINE = 6
#: What six columns with two decimals can hold.
_TRAVEL_TIME_S = (-99.99, 999.99)


def _place(latitude: float, longitude: float) -> str:
    return f"{abs(latitude):7.4f}{'NS'[latitude < 0]} {abs(longitude):8.4f}{'EW'[longitude < 0]}"


def _class(pick: Row) -> int:
    return min(max(round(-math.log(weight_of(pick), CLASS_RATIO)), 0), UNUSED_CODE - 1)


def write(batches: Iterable[Batch], losses: Losses, sites: Sites) -> Iterator[str]:
    for event in (event for batch in batches for event in batch):
        if (origin := event.origin) is None:
            losses["events that were not located are left out"] += 1
            continue
        time = pd.Timestamp(origin["time"]).round("10ms")
        losses["events lie outside the century that a year of two digits stands for"] += not (
            FIRST_YEAR <= time.year < FIRST_YEAR + 100
        )
        yield (
            f"{time:%y%m%d %H%M} {time.second + time.microsecond / 1e6:5.2f} "
            f"{_place(origin['latitude'], origin['longitude'])} {origin['depth_km']:6.2f} {event.size:6.2f}"
            f"{origin['gap_deg'] or 0:7.0f}{origin['rms_s'] or 0:10.2f}  EVID: {'_'.join(origin['event_id'].split())}\n"
        )
        readings = [
            f"{sites.code(pick):{CODE_LENGTH}}{pick['arrival']['phase'][0]}{_class(pick)}{travel_s:6.2f}"
            for pick in event.first_arrivals()
            if _TRAVEL_TIME_S[0] < (travel_s := (pick["time"] - time).total_seconds()) < _TRAVEL_TIME_S[1]
        ]
        losses["readings that are not a used first P or S are left out"] += len(event.picks) - len(readings)
        for start in range(0, len(readings), _READINGS_IN_LINE):
            yield "".join(readings[start : start + _READINGS_IN_LINE]) + "\n"
        yield "\n"


def station_list(sites: Sites) -> str:
    """VELEST holds the correction of the station with the highest number, so that is the one with the most readings."""
    ordered = sorted(sites.codes.items(), key=lambda item: sites.n_readings[item[0]])
    lines = [
        f"{code:{CODE_LENGTH}}{_place(site.latitude, site.longitude)} {site.elevation_m:5.0f} 1 {number:4}"
        "  0.00   0.00\n"
        for number, (site, code) in enumerate(ordered, 1)
    ]
    return "".join(["(a4,f7.4,a1,1x,f8.4,a1,1x,i5,1x,i1,1x,i4,1x,f5.2,2x,f5.2)\n", *lines, "\n"])
