"""FDSN StationXML, read as a stream that keeps only where the stations and their sensors are."""

from __future__ import annotations

import re
from collections.abc import Iterator
from typing import Any, NoReturn
from xml.parsers import expat

import numpy as np
import pyarrow as pa

from relocate.errors import RelocateError
from relocate.formats import fdsn
from relocate.formats.chunk import Chunk
from relocate.formats.fields import Fields, trimmed
from relocate.formats.text import MAX_LINE_BYTES, Lines, Source

MAX_NESTING = 100

_BATCH_ROWS = 10_000
_VALUES = {"Latitude": "latitude", "Longitude": "longitude", "Elevation": "elevation_m", "Depth": "depth_m"}
_DATES = {"startDate": "start", "endDate": "end"}
_COLUMNS = ("network", "station", "location", "channel", *_VALUES.values(), *_DATES.values(), "ground_m")


def recognise(source: Source) -> bool:
    return any(re.search(r"<(\w{1,20}:)?FDSNStationXML\b", line) for line in source.head[:100])


def read(source: Source) -> Iterator[Chunk]:
    yield Chunk(stations=fdsn.epochs(_batches(source)))


def _batches(source: Source) -> Iterator[Fields]:
    collector = _Collector(source)
    for text in source.texts():
        collector.feed(text)
        if len(collector.rows) >= _BATCH_ROWS:
            yield collector.take()
    collector.finish()
    yield collector.take()


class _Collector:
    """Gathers a row for each station and each channel. A channel inherits what it does not state from its station."""

    def __init__(self, source: Source) -> None:
        self.source = source
        self.rows: list[dict[str, Any]] = []
        self._open: list[dict[str, Any] | None] = []
        self._text: list[str] = []
        self._unparsed = 0
        self._parser = expat.ParserCreate()
        self._parser.StartElementHandler, self._parser.EndElementHandler = self._start, self._end
        self._parser.CharacterDataHandler = self._characters
        self._parser.StartDoctypeDeclHandler = lambda *_: self._refuse("has a DOCTYPE, and no entities are resolved")

    def feed(self, text: str) -> None:
        self._unparsed += len(text)
        if self._unparsed > MAX_LINE_BYTES:
            self._refuse(f"a tag or text is longer than the limit of {MAX_LINE_BYTES} bytes")
        try:
            self._parser.Parse(text)
        except expat.ExpatError as error:
            self._refuse(f"is not well-formed XML: {expat.ErrorString(error.code)}")

    def finish(self) -> None:
        try:
            self._parser.Parse("", True)
        except expat.ExpatError:
            self.source.reject(self._parser.CurrentLineNumber, "the XML ends early: the file is cut off", "")

    def take(self) -> Fields:
        rows, self.rows = self.rows, []
        shown = [".".join(row.get(name) or "" for name in _COLUMNS[:4]) for row in rows]
        lines = Lines(np.array([row["line"] for row in rows], np.int64), pa.array(shown, pa.string()))
        columns = {name: trimmed(pa.array([row.get(name) for row in rows], pa.string())) for name in _COLUMNS}
        return Fields(self.source, lines, columns)

    def _refuse(self, reason: str) -> NoReturn:
        raise RelocateError(f"{self.source.name}, line {self._parser.CurrentLineNumber}: {reason}")

    def _start(self, tag: str, attributes: dict[str, str]) -> None:
        if len(self._open) >= MAX_NESTING:
            self._refuse(f"elements are nested deeper than the limit of {MAX_NESTING}")
        name, row = tag.rpartition(":")[2], None
        if name in ("Network", "Station", "Channel") and self._open:
            row = dict(self._open[-1] or {}) | {name.lower(): attributes.get("code")}
            row |= {"line": self._parser.CurrentLineNumber, "ground_m": row.get("elevation_m")}
            if name != "Network":
                row |= {column: attributes[date] for date, column in _DATES.items() if date in attributes}
                row["location"] = attributes.get("locationCode")
        self._open.append(row)
        self._text, self._unparsed = [], 0

    def _characters(self, text: str) -> None:
        self._text.append(text)

    def _end(self, tag: str) -> None:
        name, row = tag.rpartition(":")[2], self._open.pop()
        if name in _VALUES and self._open and (parent := self._open[-1]) is not None:
            parent[_VALUES[name]] = "".join(self._text)
        elif row is not None and name != "Network":
            self.rows.append(row)
        self._text, self._unparsed = [], 0
