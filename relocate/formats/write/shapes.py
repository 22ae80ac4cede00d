"""Polygons and lines with attributes: as GeoJSON, or in the OGR/GMT format. QGIS reads both, and GMT the second."""

from __future__ import annotations

import json
from collections.abc import Iterable, Iterator

import numpy as np
import pandas as pd

from relocate.geodesy import Array


def _continuous(points: Array) -> Array:
    """A shape that crosses the antimeridian goes on past 180°, and not around the Earth."""
    return np.column_stack([np.unwrap(points[:, 0], period=360), points[:, 1:]]).round(8)


def _as_text(table: pd.DataFrame) -> pd.DataFrame:
    times = table.select_dtypes("datetimetz")
    return table.assign(**{name: times[name].dt.strftime("%Y-%m-%dT%H:%M:%S.%fZ") for name in times})


def write_geojson(attributes: pd.DataFrame, shapes: Iterable[Array], *, closed: bool) -> Iterator[str]:
    """Each shape has rows of longitude, latitude, and perhaps depth in km. GeoJSON has heights in metres instead."""
    yield '{"type": "FeatureCollection", "features": ['
    rows = json.loads(_as_text(attributes).to_json(orient="records"))
    for number, (row, shape) in enumerate(zip(rows, shapes, strict=True)):
        points = _continuous(shape * np.array([1, 1, -1000])[: shape.shape[1]])
        x, y = (points - points[0]).T[:2]
        is_clockwise = closed and x[:-1] @ y[1:] < x[1:] @ y[:-1]
        line = points[:: -1 if is_clockwise else 1].tolist()
        geometry = {"type": "Polygon" if closed else "LineString", "coordinates": [line] if closed else line}
        yield (",\n" if number else "\n") + json.dumps({"type": "Feature", "geometry": geometry, "properties": row})
    yield "\n]}\n"


def write_gmt(attributes: pd.DataFrame, shapes: Iterable[Array], *, closed: bool) -> Iterator[str]:
    """The shapes are as for `write_geojson`. A third column is the depth in km."""
    attributes = _as_text(attributes)
    kinds = [{"f": "double", "i": "integer"}.get(dtype.kind, "string") for dtype in attributes.dtypes]
    yield f"# @VGMT1.0 @G{'POLYGON' if closed else 'LINESTRING'}\n# @Je4326\n"
    yield f"# @N{'|'.join(attributes.columns)}\n# @T{'|'.join(kinds)}\n# FEATURE_DATA\n"
    for row, shape in zip(attributes.itertuples(index=False), shapes, strict=True):
        yield f">\n# @D{'|'.join(map(_field, row))}\n" + "# @P\n" * closed
        yield "".join(" ".join(map(str, point)) + "\n" for point in _continuous(shape).tolist())


def _field(value: object) -> str:
    if pd.isna(value):
        return ""
    if isinstance(value, str):  # the format has no way to write these characters
        return '"' + value.translate(str.maketrans('"|\\\n\r', "'//  ")) + '"'
    return f"{value:.9g}"
