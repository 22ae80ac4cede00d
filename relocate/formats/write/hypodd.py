"""hypoDD's phase file (`.pha`) with its `station.dat`, and its table of relocations (`.reloc`)."""

from __future__ import annotations

import math
import re
from collections.abc import Iterable, Iterator
from datetime import datetime

import pandas as pd

from relocate import geodesy
from relocate.formats.write.batch import Batch, Event, Losses, Row, weight_of
from relocate.formats.write.sites import Sites

CODE_LENGTH = 7
#: A differential time is good to about this.
_SAME_TIME_S = 0.001
#: Events whose id is no whole number that hypoDD can hold get this plus their place in the catalog.
FIRST_SPARE_ID = 900_000_000


def numbered(batches: Iterable[Batch], losses: Losses) -> Iterator[tuple[int, Event, Row]]:
    for place, event in enumerate((event for batch in batches for event in batch), 1):
        name = event.event["event_id"]
        if event.origin is None:
            losses["events that were not located are left out"] += 1
        elif re.fullmatch(r"[1-9][0-9]{0,8}", name) and int(name) < FIRST_SPARE_ID:
            yield int(name), event, event.origin
        else:
            losses[
                f"events whose id hypoDD cannot hold are numbered {FIRST_SPARE_ID} plus their row in the catalog"
            ] += 1
            yield FIRST_SPARE_ID + place, event, event.origin


def clock_of(time: datetime) -> tuple[datetime, str]:
    """The time to the millisecond, and as hypoDD writes it."""
    time = pd.Timestamp(time).round("ms")
    seconds = time.second + time.microsecond / 1e6
    return time, f"{time.year} {time.month:2} {time.day:2} {time.hour:2} {time.minute:2} {seconds:6.3f}"


def write_phases(batches: Iterable[Batch], losses: Losses, sites: Sites) -> Iterator[str]:
    for number, event, origin in numbered(batches, losses):
        time, clock = clock_of(origin["time"])
        first = event.first_arrivals()
        errors = math.sqrt(origin["cov_ee"] + origin["cov_nn"]), math.sqrt(origin["cov_zz"]), origin["rms_s"] or 0
        yield (
            f"# {clock} {origin['latitude']:10.6f} {origin['longitude']:11.6f} {origin['depth_km']:8.3f} "
            f"{event.size:5.2f} {' '.join(f'{error:6.3f}' for error in errors)} {number:10}\n"
        )
        losses["readings that are not a used first P or S are left out"] += len(event.picks) - len(first)
        losses["events have a new origin time, which outdates any dt.cc that was measured from the reported one"] += (
            abs(origin["time_shift_s"] or 0) > _SAME_TIME_S
        )
        for pick in first:
            travel_s = (pick["time"] - time).total_seconds()
            wave = pick["arrival"]["phase"][0]
            yield f"{sites.code(pick):{CODE_LENGTH}} {travel_s:9.3f} {weight_of(pick):6.3f} {wave}\n"


def station_list(sites: Sites) -> str:
    return "".join(
        f"{code:{CODE_LENGTH}} {site.latitude:10.6f} {site.longitude:11.6f} {site.elevation_m:8.1f}\n"
        for site, code in sites.codes.items()
    )


def write_relocations(batches: Iterable[Batch], losses: Losses) -> Iterator[str]:
    """X, Y and Z count in metres from each cluster's centroid; the errors are relative standard errors."""
    rows = []
    for number, event, origin in numbered(batches, losses):
        waves = [pick["arrival"]["phase"][0] for pick in event.first_arrivals()]
        counts = {wave: waves.count(wave) for wave in "PS"}
        rows.append({**origin, "number": number, "magnitude": event.size, **counts})
    if not rows:
        return
    table = pd.DataFrame(rows)
    table["cluster"] = pd.factorize(table.cluster_id)[0] + 1
    for _, members in table.groupby("cluster"):
        vectors = geodesy.unit_vectors(members.latitude, members.longitude)
        table.loc[members.index, ["x", "y"]] = 1000 * geodesy.project(geodesy.centre(vectors), vectors)
        table.loc[members.index, "z"] = 1000 * (members.depth_km - members.depth_km.mean())
    for row in table.itertuples():
        prefix = "" if pd.isna(row.relative_smaj_km) else "relative_"
        major, minor, strike, depth = (
            getattr(row, prefix + name) for name in ("smaj_km", "smin_km", "strike_deg", "depth_error_km")
        )
        sine = math.sin(math.radians(strike))
        cosine = math.cos(math.radians(strike))
        errors = (
            math.hypot(major * sine, minor * cosine) / 2.146,
            math.hypot(major * cosine, minor * sine) / 2.146,
            depth / 1.645,
        )
        yield (
            f"{row.number:9} {row.latitude:10.6f} {row.longitude:11.6f} {row.depth_km:9.3f} "
            f"{row.x:10.1f} {row.y:10.1f} {row.z:10.1f} {' '.join(f'{1000 * error:8.1f}' for error in errors)} "
            f"{clock_of(row.time)[1]} {row.magnitude:4.1f} {0:5} {0:5} {row.P:5} {row.S:5} "
            f"{-9:6.3f} {-9 if pd.isna(row.rms_s) else row.rms_s:6.3f} {row.cluster:3}\n"
        )
