"""The outline of a region: GeoJSON, a CSV of `longitude, latitude`, or GMT's two columns of numbers."""

from __future__ import annotations

import json
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from relocate.errors import RelocateError
from relocate.formats.plumbing import delimited
from relocate.formats.plumbing.archives import sources
from relocate.formats.plumbing.fields import Fields
from relocate.formats.plumbing.source import Source, Spelling
from relocate.geodesy import Array

#: Rings of longitude and latitude: the outline, and then any holes.
Polygon = list[Array]
_COLUMNS = ("longitude", "latitude")


def read_polygons(path: Path, spelling: Spelling | None = None) -> list[Polygon]:
    polygons = [polygon for source in sources(path, True, spelling) for polygon in _read(source)]
    if not polygons:
        raise RelocateError(f"{path}: holds no polygon")
    if any(len(np.unique(ring, axis=0)) < 3 for polygon in polygons for ring in polygon):
        raise RelocateError(f"{path}: a polygon needs at least 3 corners")
    return polygons


def _read(source: Source) -> list[Polygon]:
    if "".join(source.head).lstrip().startswith("{"):
        return _geojson(source)
    if delimited.find_header(source, _COLUMNS[:1]) or delimited.find_header(source, _COLUMNS[1:]):
        return [[np.concatenate([_corners(fields) for fields in delimited.rows(source, _COLUMNS)])]]
    corners = []
    segments = []
    n_breaks = 0
    for block in source.blocks():
        breaks = block.matching(r"^\s*>")
        data = block.matching(r"^\s*[^#>\s]")
        fields = Fields.words(source, block[data], _COLUMNS)
        fields.refuse(~fields.given("latitude"), "needs a longitude and a latitude, or a header that names them")
        corners.append(_corners(fields))
        segments.append(n_breaks + np.cumsum(breaks)[data])
        n_breaks += int(breaks.sum())
    points = np.concatenate(corners)
    segment = np.concatenate(segments)
    return [[points[segment == number]] for number in np.unique(segment)]


def _corners(fields: Fields) -> Array:
    table = fields.table(**{name: fields.number(name, required=True) for name in _COLUMNS})
    return np.column_stack([table[name].to_numpy() for name in _COLUMNS])


def _geojson(source: Source) -> list[Polygon]:
    try:
        content = json.loads(re.sub(r"\r\n?", "\n", "".join(source.texts())))
        polygons = [[np.array(ring, float)[:, :2] for ring in rings] for rings in _coordinates(content) if rings]
    except json.JSONDecodeError as error:
        raise RelocateError(f"{source.name}, line {error.lineno}: is not valid JSON: {error.msg}") from None
    except (AttributeError, LookupError, TypeError, ValueError, RecursionError):
        raise RelocateError(f"{source.name}: is not a GeoJSON polygon with rings of [longitude, latitude]") from None
    for ring in (ring for polygon in polygons for ring in polygon):
        if ring.shape[1] != len(_COLUMNS) or not (np.abs(ring) <= [360, 90]).all():
            raise RelocateError(f"{source.name}: a corner is not a [longitude, latitude] in degrees")
    return polygons


def _coordinates(item: dict[str, Any]) -> Iterator[Any]:
    if item.get("type") == "Polygon":
        yield item["coordinates"]
    elif item.get("type") == "MultiPolygon":
        yield from item["coordinates"]
    for inner in (*item.get("features", ()), *item.get("geometries", ()), item.get("geometry")):
        if inner:
            yield from _coordinates(inner)
