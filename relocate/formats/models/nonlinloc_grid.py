"""NonLinLoc's model grids: a header (`.hdr`) beside the values (`.buf`), in which depth runs fastest, then y, then x.

A value belongs to the cell that starts at its node, and so stands at that cell's middle.
"""

from __future__ import annotations

from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from relocate.catalog.grid import Grid
from relocate.errors import RelocateError
from relocate.formats.models.grids import nodes_of, steps_for, turned
from relocate.geodesy import Array

#: NonLinLoc's own figure, for its `SIMPLE` transform, since 2015.
KM_PER_DEGREE = 111.195
#: By grid type: the power of the speed that it holds, and the size of its unit in km.
_TYPES = {
    "VELOCITY": (1, 1),
    "VELOCITY_METERS": (1, 1e-3),
    "SLOWNESS": (-1, 1),
    "SLOW_LEN": (-1, 1),
    "VEL2": (2, 1),
    "SLOW2": (-2, 1),
    "SLOW2_METERS": (-2, 1e-3),
}
_PROJECTIONS = {"LAMBERT": "lcc", "TRANS_MERC": "tmerc", "AZIMUTHAL_EQUIDIST": "aeqd", "SDC": "aeqd"}
#: What the values of a control file's `TRANS` statement mean. A header's `TRANSFORM` line names each.
_POSITIONS = {
    **dict.fromkeys(("SIMPLE", "SDC"), "LatOrig LongOrig RotCW"),
    "LAMBERT": "RefEllipsoid LatOrig LongOrig FirstStdParal SecondStdParal RotCW",
    "TRANS_MERC": "RefEllipsoid LatOrig LongOrig RotCW UseFalseEasting FalseEasting ScaleFactor",
    "AZIMUTHAL_EQUIDIST": "RefEllipsoid LatOrig LongOrig RotCW",
}
_ELLIPSOIDS = {
    "WGS-84": "WGS84",
    "GRS-80": "GRS80",
    "WGS-72": "WGS72",
    "Clarke-1866": "clrk66",
    "Clarke-1880": "clrk80",
}
_ELLIPSOIDS |= {"International": "intl", "Hayford-1909": "intl", "Bessel": "bessel", "Airy": "airy"}
_ELLIPSOIDS |= {"Krasovsky": "krass", "Australian": "aust_SA", "Sphere": "sphere"}


class _Cells(NamedTuple):
    axes_km: list[Array]
    speeds_km_s: Array
    #: The words after `TRANSFORM` or `TRANS`.
    transform: list[str]


def recognise(path: Path) -> bool:
    return path.suffix in (".hdr", ".buf")


def read(path: Path, grid: Grid) -> pd.DataFrame:
    """`NAME.P.mod.hdr` takes its S speeds from `NAME.S.mod.hdr`, if that exists."""
    path = path.with_suffix(".hdr")
    if ".S.mod" in path.name:
        raise RelocateError(f"{path}: is the grid of S. Name that of P, and this one is read with it")
    p = _cells(path)
    of_s = path.with_name(path.name.replace(".P.mod", ".S.mod"))
    s = _cells(of_s) if of_s != path and of_s.is_file() else None
    if s and not all(np.array_equal(*axes) for axes in zip(p.axes_km, s.axes_km, strict=True)):
        raise RelocateError(f"{of_s}: its nodes are not those of {path.name}")
    try:
        place = _geographic(path, p, grid)
    except (KeyError, ValueError) as error:
        raise RelocateError(f"{path}: its TRANSFORM line cannot be read ({error})") from None
    return nodes_of(path, *place, p.axes_km[2], p.speeds_km_s, s.speeds_km_s if s else None)


def _cells(path: Path) -> _Cells:
    try:
        first, *others = (line.split() for line in path.read_text("latin-1").strip().splitlines())
        shape = tuple(map(int, first[:3]))
        start_km = list(map(float, first[3:6]))
        step_km = list(map(float, first[6:9]))
        kind = first[9]
        width = 8 if first[10:] == ["DOUBLE"] else 4
        stored_bytes = path.with_suffix(".buf").stat().st_size
    except (ValueError, IndexError):
        raise RelocateError(f"{path}, line 1: expected three counts, an origin, three spacings and a type") from None
    except OSError as error:
        raise RelocateError(f"{error.filename}: cannot be read: {error.strerror}") from None
    if kind not in _TYPES:
        raise RelocateError(f"{path}, line 1: a grid of {kind} is no velocity model")
    if min(shape) < 3:
        raise RelocateError(f"{path}: is a 2-D grid. Give the LAYER statements that it was made from")
    if stored_bytes != width * np.prod(shape):
        raise RelocateError(f"{path.with_suffix('.buf')}: has {stored_bytes} bytes, and not {width * np.prod(shape)}")
    power, unit_km = _TYPES[kind]
    chosen = tuple(slice(None, None, step) for step in steps_for(shape))
    values = np.memmap(path.with_suffix(".buf"), f"<f{width}", "r", shape=shape)[chosen].astype(float)
    values = np.where(values > 0, values, np.nan) / (step_km[0] if kind == "SLOW_LEN" else 1)
    axes_km = [start_km[axis] + step_km[axis] * (np.arange(shape[axis])[chosen[axis]] + 0.5) for axis in range(3)]
    transform = next((words[1:] for words in others if words[:1] in (["TRANSFORM"], ["TRANS"])), ["NONE"])
    return _Cells(axes_km, unit_km * values ** (1 / power), transform)


def _geographic(path: Path, cells: _Cells, grid: Grid) -> tuple[Array, Array]:
    """`RotCW` turns north clockwise from the y axis. Without a transform, x and y are those of the stations' grid."""
    name, *words = cells.transform
    names, values = (words[::2], words[1::2]) if "LatOrig" in words else (_POSITIONS.get(name, "").split(), words)
    stated = dict(zip(names, values, strict=False))
    east_km, north_km = turned(cells.axes_km[0], cells.axes_km[1], float(stated.get("RotCW", 0)))
    if name == "NONE":
        return grid.geographic(1000 * east_km, 1000 * north_km)
    if name == "SIMPLE":
        latitude = float(stated["LatOrig"]) + north_km / KM_PER_DEGREE
        return latitude, float(stated["LongOrig"]) + east_km / KM_PER_DEGREE / np.cos(np.radians(latitude))
    if name not in _PROJECTIONS:
        raise RelocateError(f"{path}: the transform {name} is not read. These are: SIMPLE, {', '.join(_PROJECTIONS)}")
    crs = f"+proj={_PROJECTIONS[name]} +lat_0={float(stated['LatOrig'])} +lon_0={float(stated['LongOrig'])}"
    if name == "LAMBERT":
        crs += f" +lat_1={float(stated['FirstStdParal'])} +lat_2={float(stated['SecondStdParal'])}"
    if name == "TRANS_MERC":
        crs += f" +k={float(stated.get('ScaleFactor', 1))}"
        crs += f" +x_0={float(stated.get('FalseEasting', 500_000)) if stated.get('UseFalseEasting') == '1' else 0}"
    crs += f" +ellps={_ELLIPSOIDS[stated.get('RefEllipsoid', 'WGS-84')]}"
    return Grid(crs).geographic(1000 * east_km, 1000 * north_km)
