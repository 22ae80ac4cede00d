"""The text of the FDSN's station service, at station or channel level, and the rules that StationXML shares with it."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable, Iterator
from itertools import pairwise
from typing import Any

import numpy as np
import pyarrow as pa

from relocate import geodesy
from relocate.catalog import schemas
from relocate.catalog.stations import SAME_SITE_KM
from relocate.errors import EXAMPLES_SHOWN
from relocate.formats.plumbing import delimited
from relocate.formats.plumbing.chunk import Chunk
from relocate.formats.plumbing.fields import Fields
from relocate.formats.plumbing.source import Source

_REQUIRED = ("network", "station", "latitude", "longitude", "elevation_m", "start")
_PLACE = ("latitude", "longitude", "elevation_m", "depth_m")
_ROWS = schemas.STATIONS.append(pa.field("line", pa.int64()))
#: Instrument codes, the second letter of a channel, in the order in which picks are likely to come from them.
_INSTRUMENTS = "HLPN"
_FIRST_US = -(2**62)
_LAST_US = 2**62
#: Elevations within this of each other are one number, written twice.
_SAME_M = 1.0


def recognise_text(source: Source) -> bool:
    header = delimited.find_header(source, _REQUIRED)
    return header is not None and header.cells[header.places("network")[0]].startswith("#")


def read_text(source: Source) -> Iterator[Chunk]:
    rows = delimited.rows(source, _REQUIRED, ("location", "channel", "depth_m", "end"), own_columns=False)
    yield Chunk(stations=epochs(rows))


def _sensors(fields: Fields) -> pa.Table:
    """The FDSN gives a sensor's own elevation, and ours is the ground's.

    Lists that break this rule are known by a buried sensor at its station's elevation (`ground_m`), or by a depth
    that repeats the depth of the sea.
    """
    sensor_m = fields.number("elevation_m")
    depth_m = np.nan_to_num(fields.number("depth_m"))
    depth_m = np.where((sensor_m < 0) & (np.abs(sensor_m + depth_m) < _SAME_M), 0, depth_m)
    at_ground = np.abs(sensor_m - fields.number("ground_m")) < _SAME_M
    latitude = fields.number("latitude")
    longitude = fields.number("longitude")
    home = fields.number("station_latitude"), fields.number("station_longitude")
    apart_km = geodesy.distance_azimuth(latitude, longitude, *home)[0]
    for row in np.flatnonzero(apart_km > SAME_SITE_KM)[:EXAMPLES_SHOWN]:
        code = ".".join(fields.text(name)[row].as_py() or "" for name in ("network", "station", "location", "channel"))
        fields.source.note(f"channel {code} lies {apart_km[row]:.1f} km from its station. Its own position is used")
    return fields.table(
        station=fields.text("station", required=True),
        **{name: fields.text(name) for name in ("network", "location", "channel")},
        **fields.position(),
        elevation_m=np.where(at_ground, sensor_m, sensor_m + depth_m),
        depth_m=depth_m,
        **{name: fields.time(name, need_seconds=False).cast(pa.int64()) for name in ("start", "end")},
    )


def _preference(sensor: dict[str, Any]) -> tuple[int, str, int]:
    """Seismometers, then accelerometers, the station itself and other instruments; each by location code."""
    instrument = (sensor["channel"] or "")[1:2].upper()
    kind = len(_INSTRUMENTS) if not instrument else _INSTRUMENTS.find(instrument) % (len(_INSTRUMENTS) + 2)
    return kind, (sensor["location"] or "").strip("-"), -sensor["start"]


def _in_turn(sensors: list[dict[str, Any]]) -> list[dict[str, Any]]:
    """Epochs that do not overlap, each of the first of these sensors that was running."""
    own: list[dict[str, Any]] = []
    for start, end in pairwise(sorted({sensor[name] for sensor in sensors for name in ("start", "end")})):
        if best := next((sensor for sensor in sensors if sensor["start"] <= start < sensor["end"]), None):
            if own and own[-1]["end"] == start and all(own[-1][name] == best[name] for name in _PLACE):
                own[-1]["end"] = end
            else:
                own.append(best | {"start": start, "end": end})
    return own


def _lies_elsewhere(sensor: dict[str, Any], other: dict[str, Any]) -> bool:
    """Whether two sensors with different location codes run at one time in different places."""
    at_once = sensor["start"] < other["end"] and other["start"] < sensor["end"]
    return at_once and _preference(sensor)[1] != _preference(other)[1] and any(sensor[x] != other[x] for x in _PLACE)


def epochs(batches: Iterable[Fields]) -> pa.Table:
    """One place for each station at any one time: that of its preferred sensor. If its location codes stand for
    different places, one for each of those too."""
    stations: dict[tuple[str, str], dict[tuple[Any, ...], dict[str, Any]]] = defaultdict(dict)
    for fields in batches:
        for row in _sensors(fields).to_pylist():
            row["start"] = _FIRST_US if row["start"] is None else row["start"]
            row["end"] = _LAST_US if row["end"] is None else max(row["end"], row["start"] + 1)
            stations[row["network"], row["station"]].setdefault((*_preference(row), row["end"]), row)
    found: list[dict[str, Any]] = []
    for distinct in stations.values():
        sensors = sorted(distinct.values(), key=_preference)
        usual = _in_turn(sensors)
        found += [row | {"location": None} for row in usual]
        channels = [sensor for sensor in sensors if sensor["channel"] and _preference(sensor)[0] < len(_INSTRUMENTS)]
        if any(_lies_elsewhere(sensor, row) for sensor in channels for row in usual):
            for code in dict.fromkeys(_preference(sensor)[1] for sensor in channels):
                found += _in_turn([sensor for sensor in channels if code and _preference(sensor)[1] == code])
    open_ended = [row | {name: None for name in ("start", "end") if abs(row[name]) == _LAST_US} for row in found]
    return pa.Table.from_pylist(open_ended, _ROWS).drop_columns(["file", "recovered"])
