"""ISF in the short IMS1.0 layout. The new origin is the prime one, and distances and residuals refer to it."""

from __future__ import annotations

import re
from collections.abc import Iterable, Iterator
from datetime import datetime, timedelta
from itertools import count

from relocate.errors import RelocateError
from relocate.formats.write.batch import Batch, Event, Losses, Row, first_motion

DATA_TYPE = "DATA_TYPE BULLETIN IMS1.0:short"
ORIGIN_HEADER = (
    "   Date       Time        Err   RMS Latitude Longitude  Smaj  Smin  Az Depth   Err Ndef Nsta Gap  mdist  Mdist "
    "Qual   Author      OrigID"
)
PHASE_HEADER = (
    "Sta     Dist  EvAz Phase        Time      TRes  Azim AzRes   Slow   SRes Def   SNR       Amp   Per Qual "
    "Magnitude    ArrID"
)
_MAGNITUDE_HEADER = "Magnitude  Err Nsta Author      OrigID"
_STATION_LENGTH = 5
_ID_LENGTH = 11
#: Readings have no date, and are taken to lie within these hours of the origin.
_DATED_HOURS = (-6, 18)


class _Ids:
    """Ids that are unique in the file: the reported one where it fits and is free, or else `r` and a number."""

    def __init__(self) -> None:
        self._taken: set[str] = set()
        self._spare = (f"r{number}" for number in count(1))

    def take(self, reported: str | None = None) -> str:
        name = reported or ""
        while name in self._taken or not re.fullmatch(rf"\S{{1,{_ID_LENGTH}}}", name):
            name = next(self._spare)
        self._taken.add(name)
        return name

    def reserve(self, names: Iterable[str]) -> None:
        self._taken.update(names)


def _number(value: float | None, width: int, decimals: int) -> str:
    """With as many of the decimals as fit; blank if the value is unknown or too wide."""
    texts = [] if value is None else [f"{value:{width}.{places}f}" for places in range(decimals, -1, -1)]
    return next((text for text in texts if len(text) == width), " " * width)


def _text(value: str | None, width: int) -> str:
    return f"{' '.join((value or '').split())[:width]:{width}}"


def _rounded(time: datetime, decimals: int) -> str:
    return f"{time + timedelta(seconds=0.5 / 10**decimals):%Y/%m/%d %H:%M:%S.%f}"[: 20 + decimals]


def _origin(row: Row, event_type: str | None) -> str:
    if row.get("isf_line"):
        return str(row["isf_line"])
    fixed = row.get("depth_fixed") or row.get("depth_type") == "fixed"
    flag = "d" if row.get("depth_type") == "constrained by depth phases" else "f" if fixed else " "
    return (
        f"{_rounded(row['time'], 2)}  {_number(row.get('time_error_s'), 5, 2)} {_number(row.get('rms_s'), 5, 2)} "
        f"{_number(row.get('latitude'), 8, 4)} {_number(row.get('longitude'), 9, 4)} "
        f"{_number(row.get('smaj_km'), 5, 3)} {_number(row.get('smin_km'), 5, 3)} "
        f"{_number(row.get('strike_deg'), 3, 0)} {_number(row.get('depth_km'), 5, 2)}{flag} "
        f"{_number(None if row.get('depth_type') == 'fixed' else row.get('depth_error_km'), 4, 2)} "
        f"{_number(row.get('n_used'), 4, 0)} {_number(row.get('n_stations'), 4, 0)} {_number(row.get('gap_deg'), 3, 0)}"
        f"{'':19}{event_type if re.fullmatch('uk|[ksfd][ehimnrx]|ls', event_type or '') else 'uk'} "
        f"{_text(row.get('author'), 9)} {(row.get('origin_id') or '')[:11]:>8}"
    )


def _defining(pick: Row, located: bool) -> str:
    """Which of the time, the back azimuth and the slowness the prime origin used."""
    if not located:
        return "".join(mark if mark in (pick["defining"] or "") else "_" for mark in "TAS")
    fit = pick["arrival"]
    used = {"T": fit.get("used"), "A": fit.get("backazimuth_error_deg"), "S": fit.get("slowness_error_s_deg")}
    return "".join(mark if is_used else "_" for mark, is_used in used.items())


def _reading(pick: Row, located: bool, arrival_id: str) -> str:
    if len(pick["station"]) > _STATION_LENGTH or " " in pick["station"]:
        raise RelocateError(
            f"ISF has {_STATION_LENGTH} columns for a station, too few for {pick['station']!r}. Use QuakeML"
        )
    fit = pick["arrival"] if located else pick
    onset = (pick["onset"] or "").lower()
    marks = {1: "c", -1: "d", 0: "_"}[first_motion(pick)] + (onset if onset in ("i", "e", "q") else "_")
    return (
        f"{pick['station']:5} {_number(fit.get('distance_deg'), 6, 2)} {_number(fit.get('azimuth_deg'), 5, 1)} "
        f"{_text(fit.get('phase') or pick['phase'], 8)} {_rounded(pick['time'], 3)[11:] if pick['time'] else '':12} "
        f"{_number(fit.get('residual_s'), 5, 2)} {_number(pick['backazimuth_deg'], 5, 1)} "
        f"{_number(fit.get('backazimuth_residual_deg'), 5, 1)} {_number(pick['slowness_s_deg'], 6, 2)} "
        f"{_number(fit.get('slowness_residual_s_deg'), 6, 2)} {_defining(pick, located)} "
        f"{_number(pick['snr'], 5, 1)} {_number(pick['amplitude_nm'], 9, 1)} {_number(pick['period_s'], 5, 2)} _{marks}"
        f" {_text(pick['station_magnitude_type'], 5)} {_number(pick['station_magnitude'], 4, 1)} {arrival_id:>8}"
    )


def _event(event: Event, losses: Losses, origin_ids: _Ids, arrival_ids: _Ids, event_ids: _Ids) -> Iterator[str]:
    name, kind = event.event["event_id"], event.event["event_type"]
    if re.search(r"\s", name):
        raise RelocateError(f"an ISF event id cannot hold blanks, as {name!r} does. Use QuakeML")
    # The prime origin comes last. An event with no origin at all still needs a date for its readings.
    origins = sorted(event.reported, key=lambda row: bool(row["prime"]))
    times = sorted(pick["time"] for pick in event.picks if pick["time"])
    origin_ids.reserve(row["origin_id"] for row in origins)
    if event.origin:
        origins.append(event.origin | {"author": "relocate", "origin_id": origin_ids.take()})
    elif not origins and times:
        origins = [{"time": times[len(times) // 2]}]
    if len(name) > _ID_LENGTH:  # other readers would cut it, and take two events for one
        losses[f"event ids of over {_ID_LENGTH} characters are replaced, and stand in a comment"] += 1
    long_name = name
    name = event_ids.take(name)
    yield f"Event {name:>8} {_text(event.event['region'], 65).rstrip()}"
    if origins:
        yield f"\n{ORIGIN_HEADER}"
        for row in origins:
            yield _origin(row, kind)
            comments = (row.get("comment") or row.get("note") or "").splitlines()
            yield from (f" ({line})" for line in comments if not line.upper().startswith("#PRIME"))
        yield " (#PRIME)"
        if name != long_name:
            yield f" (event id: {long_name})"
    ours = [row | {"author": "relocate", "origin_id": origins[-1]["origin_id"]} for row in event.new_magnitudes]
    if event.magnitudes or ours:
        yield f"\n{_MAGNITUDE_HEADER}"
        for row in sorted(
            [*event.magnitudes, *ours], key=lambda row: (row["author"] == "relocate", not row["preferred"])
        ):
            size = f"{_number(row['magnitude'], 4, 1)} {_number(row['error'], 3, 1)} {_number(row['n_stations'], 4, 0)}"
            source = f"{_text(row['author'], 9)} {(row['origin_id'] or '')[:11]:>8}"
            yield f"{_text(row['magnitude_type'], 5)} {size} {source}"
    if event.picks:
        yield f"\n{PHASE_HEADER}"
    for pick in event.picks:
        hours = (pick["time"] - origins[-1]["time"]).total_seconds() / 3600 if pick["time"] else 0
        if _DATED_HOURS[0] < hours < _DATED_HOURS[1]:
            losses["flagged readings lose their flag"] += bool(pick["flagged"])
            yield _reading(pick, event.origin is not None, arrival_ids.take(pick["arrival_id"]))
        else:
            losses["readings too far in time from their origin to be dated are left out"] += 1
    yield ""


def write(batches: Iterable[Batch], losses: Losses) -> Iterator[str]:
    yield f"{DATA_TYPE}\nLocations by relocate\n"
    ids = _Ids(), _Ids(), _Ids()
    for batch in batches:
        for event in batch:
            yield "\n".join(_event(event, losses, *ids)) + "\n"
    yield "STOP\n"
