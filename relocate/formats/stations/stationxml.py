"""FDSN StationXML, read as a stream that keeps only where the stations and their sensors are."""

from __future__ import annotations

import re
from collections.abc import Iterator
from typing import Any

from relocate.formats.plumbing.chunk import Chunk
from relocate.formats.plumbing.fields import Fields
from relocate.formats.plumbing.source import Source
from relocate.formats.plumbing.xml_stream import fields_of, tags
from relocate.formats.stations import fdsn

_BATCH_ROWS = 10_000
_VALUES = {"Latitude": "latitude", "Longitude": "longitude", "Elevation": "elevation_m", "Depth": "depth_m"}
_DATES = {"startDate": "start", "endDate": "end"}
COLUMNS = ("network", "station", "location", "channel", *_VALUES.values(), *_DATES.values(), "ground_m")
COLUMNS += ("station_latitude", "station_longitude")


def recognise(source: Source) -> bool:
    return any(re.search(r"<(\w{1,20}:)?FDSNStationXML\b", line) for line in source.head[:100])


def read(source: Source) -> Iterator[Chunk]:
    yield Chunk(stations=fdsn.epochs(_batches(source)))


def _batches(source: Source) -> Iterator[Fields]:
    """A row for each station and each channel. A channel inherits what it does not state from its station."""
    rows: list[dict[str, Any]] = []
    open_: list[dict[str, Any] | None] = []
    for name, line, attributes, text in tags(source):
        if attributes is not None:
            row = None
            if name in ("Network", "Station", "Channel") and open_:
                row = dict(open_[-1] or {}) | {name.lower(): attributes.get("code")}
                row |= {"line": line, "ground_m": row.get("elevation_m")}
                row |= {"station_latitude": row.get("latitude"), "station_longitude": row.get("longitude")}
                if name != "Network":
                    row |= {column: attributes[date] for date, column in _DATES.items() if date in attributes}
                    row["location"] = attributes.get("locationCode")
            open_.append(row)
            continue
        row = open_.pop()
        if name in _VALUES and open_ and (parent := open_[-1]) is not None:
            parent[_VALUES[name]] = text
        elif row is not None and name != "Network":
            rows.append(row)
        if len(rows) >= _BATCH_ROWS:
            yield fields_of(source, rows, COLUMNS, 4)
            rows = []
    yield fields_of(source, rows, COLUMNS, 4)
