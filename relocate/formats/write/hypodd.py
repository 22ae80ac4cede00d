"""hypoDD's phase file (`.pha`) and its table of relocations (`.reloc`)."""

from __future__ import annotations

import math
import re
from collections.abc import Iterable, Iterator
from datetime import datetime

import pandas as pd

from relocate import geodesy
from relocate.errors import RelocateError
from relocate.formats.write.batch import Batch, Event, Losses, Row

_FIRST_ARRIVALS = re.compile(r"[PS][gbn]?")
#: Events whose id is no whole number that hypoDD can hold get this plus their place in the catalog.
FIRST_SPARE_ID = 900_000_000


def _located(batches: Iterable[Batch], losses: Losses) -> Iterator[tuple[int, Event, Row]]:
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


def _clock(time: datetime) -> tuple[datetime, str]:
    """The time to the millisecond, and as hypoDD writes it."""
    time = pd.Timestamp(time).round("ms")
    seconds = time.second + time.microsecond / 1e6
    return time, f"{time.year} {time.month:2} {time.day:2} {time.hour:2} {time.minute:2} {seconds:6.3f}"


def _magnitude(event: Event) -> float:
    return float(event.magnitude["magnitude"]) if event.magnitude else 0.0


def _first_arrivals(event: Event) -> dict[tuple[str, str], Row]:
    """The earliest used P and S at each station."""
    used = [pick["arrival"] for pick in event.picks if pick["arrival"].get("used")]
    direct = [row for row in used if _FIRST_ARRIVALS.fullmatch(row["phase"])]
    return {(row["station"], row["phase"][0]): row for row in sorted(direct, key=lambda row: row["time"], reverse=True)}


def write_phases(batches: Iterable[Batch], losses: Losses) -> Iterator[str]:
    for number, event, origin in _located(batches, losses):
        (time, clock), first = _clock(origin["time"]), _first_arrivals(event)
        errors = math.sqrt(origin["cov_ee"] + origin["cov_nn"]), math.sqrt(origin["cov_zz"]), origin["rms_s"] or 0
        yield (
            f"# {clock} {origin['latitude']:10.6f} {origin['longitude']:11.6f} {origin['depth_km']:8.3f} "
            f"{_magnitude(event):5.2f} {' '.join(f'{error:6.3f}' for error in errors)} {number:10}\n"
        )
        losses["readings that are not a used first P or S are left out"] += len(event.picks) - len(first)
        for (station, wave), row in reversed(first.items()):
            if " " in station:
                raise RelocateError(f"a hypoDD station code cannot hold blanks, as {station!r} does")
            yield f"{station:7} {(row['time'] - time).total_seconds():9.3f} {max(row['weight'], 0.001):6.3f} {wave}\n"


def write_relocations(batches: Iterable[Batch], losses: Losses) -> Iterator[str]:
    """X, Y and Z count in metres from each cluster's centroid; the errors are relative standard errors."""
    rows = []
    for number, event, origin in _located(batches, losses):
        waves = [wave for _, wave in _first_arrivals(event)]
        counts = {wave: waves.count(wave) for wave in "PS"}
        rows.append({**origin, "number": number, "magnitude": _magnitude(event), **counts})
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
        sine, cosine = math.sin(math.radians(strike)), math.cos(math.radians(strike))
        errors = (
            math.hypot(major * sine, minor * cosine) / 2.146,
            math.hypot(major * cosine, minor * sine) / 2.146,
            depth / 1.645,
        )
        yield (
            f"{row.number:9} {row.latitude:10.6f} {row.longitude:11.6f} {row.depth_km:9.3f} "
            f"{row.x:10.1f} {row.y:10.1f} {row.z:10.1f} {' '.join(f'{1000 * error:8.1f}' for error in errors)} "
            f"{_clock(row.time)[1]} {row.magnitude:4.1f} {0:5} {0:5} {row.P:5} {row.S:5} "
            f"{-9:6.3f} {-9 if pd.isna(row.rms_s) else row.rms_s:6.3f} {row.cluster:3}\n"
        )
