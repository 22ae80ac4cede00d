"""SeisComP's inventory XML, read as a stream that keeps only where the stations and their sensors are."""

from __future__ import annotations

import re
from collections.abc import Iterator
from typing import Any

from relocate.formats.plumbing.chunk import Chunk
from relocate.formats.plumbing.source import Source
from relocate.formats.plumbing.xml_stream import fields_of, tags
from relocate.formats.stations import fdsn
from relocate.formats.stations.stationxml import COLUMNS

_LEVELS = {"network": "network", "station": "station", "sensorLocation": "location", "stream": "channel"}
_VALUES = {"elevation": "elevation_m", "depth": "depth_m"} | {
    name: name for name in ("latitude", "longitude", "start", "end")
}


def recognise(source: Source) -> bool:
    return re.search(r"(?s)<(\w{1,20}:)?seiscomp\b.*<(\w{1,20}:)?Inventory\b", "\n".join(source.head)) is not None


def read(source: Source) -> Iterator[Chunk]:
    """A row for each station and each stream, which inherits what it does not state from the elements around it."""
    rows: list[dict[str, Any]] = []
    open_: list[dict[str, Any] | None] = [None]
    for name, line, attributes, text in tags(source):
        if attributes is not None:
            row = None
            parent = open_[-1] or {}
            if name in _LEVELS and "code" in attributes:
                row = parent | {_LEVELS[name]: attributes["code"], "line": line}
                if name == "sensorLocation":
                    row["ground_m"] = parent.get("elevation_m")
                    row |= {"station_latitude": parent.get("latitude"), "station_longitude": parent.get("longitude")}
            open_.append(row)
            continue
        row = open_.pop()
        if name in _VALUES and (owner := open_[-1]) is not None and "station" in owner and text.strip():
            owner[_VALUES[name]] = text
        elif row is not None and name in ("station", "stream"):
            rows.append(row)
    yield Chunk(stations=fdsn.epochs([fields_of(source, rows, COLUMNS, 4)]))
