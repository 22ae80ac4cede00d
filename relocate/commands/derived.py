"""Exports that are computed from a run: catalogs drawn from its errors, and shapes and sections for maps."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from relocate import geodesy
from relocate.catalog import schemas
from relocate.catalog.ids import among
from relocate.catalog.store import Store, read_part
from relocate.errors import RelocateError
from relocate.formats.write import shapes
from relocate.formats.write.batch import Losses
from relocate.formats.write.tables import csv_text
from relocate.geodesy import Array
from relocate.locate.errors.ellipse import rims_of
from relocate.locate.errors.joint import JointErrors
from relocate.locate.results import LOCATED
from relocate.report.profiles import Profile, profiles_of
from relocate.running.runner import stored_settings
from relocate.stored.best import best_catalog, has_planes
from relocate.stored.migration import read_current
from relocate.structure.planes import outline

REALISATIONS = "realisations"
_USUAL_COUNT = 100
_ROWS_AT_ONCE = 200_000
_DESCRIBED = ["event_id", "time", "depth_km", "magnitude", "cluster_id", "plane_id", "flags"]


class Request(NamedTuple):
    store: Store
    method: str
    #: The events that are selected.
    event_ids: pd.Index
    path: Path
    n_catalogs: int | None
    losses: Losses

    def located(self, events: pd.DataFrame) -> pd.DataFrame:
        """Those that are selected and have a location."""
        events = events[among(events.event_id, self.event_ids)]
        self.losses["events have no location, and are left out"] += int((events.status != LOCATED).sum())
        return events[events.status == LOCATED]

    def shapes(self, attributes: pd.DataFrame, points: Iterable[Array], *, closed: bool) -> Iterator[str]:
        if self.path.suffix.lower() not in (".gmt", ".geojson", ".json"):
            raise RelocateError(f"{self.path}: name a .geojson file for QGIS, or a .gmt file for GMT")
        write = shapes.write_gmt if self.path.suffix.lower() == ".gmt" else shapes.write_geojson
        return write(attributes, points, closed=closed)


def realisations(request: Request) -> Iterator[str]:
    """A selection does not change how an event is drawn."""
    store = request.store
    origins = read_current(store, f"{request.method}/origins")
    chosen = request.located(origins).set_index("event_id", drop=False)
    alone = origins[(origins.status == LOCATED) & ~origins.relocated.eq(True)]
    message = "events have only single locations, which are drawn independently, although they share the model's errors"
    request.losses[message] += int(among(alone.event_id, chosen.event_id).sum())
    if origins.relocated.any() and not store.has(f"{request.method}/errors"):
        raise RelocateError(f"{store.root}: has no joint errors, which earlier releases did not store. Run it again")
    parts = store.parts(f"{request.method}/errors") if origins.relocated.any() else []
    generator = np.random.default_rng(stored_settings(store).seed)
    count = request.n_catalogs or _USUAL_COUNT
    yield ",".join(["realisation", "event_id", *schemas.HYPOCENTRE]) + "\n"
    for part in (*parts, None):
        errors = JointErrors.of(read_part(part)) if part else JointErrors.independent(alone)
        wanted = among(errors.event_ids, chosen.event_id)
        own = chosen.loc[errors.event_ids[wanted]]
        step = max(_ROWS_AT_ONCE // max(len(wanted), 1), 1)
        for first in range(0, count, step):
            moves = errors.draw(min(step, count - first), generator)[:, wanted]
            yield csv_text(_moved(own, moves, first), header=False, digits=12)


def _moved(origins: pd.DataFrame, moves: Array, first: int) -> pd.DataFrame:
    """`moves` is by realisation, event and axis."""
    rows = origins.iloc[np.tile(np.arange(len(origins)), len(moves))]
    east, north, down, later = moves.reshape(-1, 4).T
    latitude, longitude = geodesy.displaced(rows.latitude, rows.longitude, east, north)
    return pd.DataFrame(
        {
            "realisation": np.repeat(first + 1 + np.arange(len(moves)), len(origins)),
            "event_id": rows.event_id.array,
            "time": rows.time.array + np.round(1e6 * later).astype("m8[us]"),
            "latitude": latitude,
            "longitude": longitude,
            "depth_km": rows.depth_km.to_numpy() + down,
        }
    )


def ellipses(request: Request) -> Iterator[str]:
    """Each event's absolute ellipse, and then the relative ones."""
    events = request.located(best_catalog(request.store, request.method))
    relative = events.assign(**{name: events[f"relative_{name}"] for name in (*schemas.ELLIPSE, "depth_error_km")})
    both = pd.concat([events.assign(kind="absolute"), relative.assign(kind="relative")]).dropna(subset="smaj_km")
    latitude, longitude = rims_of(both)
    attributes = both[["kind", *_DESCRIBED, *schemas.ELLIPSE, "depth_error_km"]]
    return request.shapes(attributes, np.stack([longitude, latitude], axis=-1), closed=True)


def _planes(request: Request) -> pd.DataFrame:
    is_there = has_planes(request.store, request.method)
    return request.store.read("structure/planes") if is_there else schemas.empty(schemas.STRUCTURE["planes"])


def planes(request: Request) -> Iterator[str]:
    """Those that have a selected event."""
    store = request.store
    if not has_planes(store, request.method):
        raise RelocateError(
            f"{store.root}: has no planes for {request.method}. `relocate structure` fits them to the last method alone"
        )
    events = store.read("structure/events")
    found = _planes(request)
    found = found[found.plane_id.isin(events.plane_id[among(events.event_id, request.event_ids)].dropna().unique())]
    corners = (outline(plane)[["longitude", "latitude", "depth_km"]].to_numpy() for _, plane in found.iterrows())
    return request.shapes(found, corners, closed=True)


def _profiles(request: Request) -> list[Profile]:
    """Those of the report, whatever is selected."""
    events = best_catalog(request.store, request.method).query("status == @LOCATED")
    events = events.assign(relocated=events.method != "single")
    lines = stored_settings(request.store).report.profiles
    return profiles_of(lines, events, _planes(request)) if len(events) else []


def profiles(request: Request) -> Iterator[str]:
    found = _profiles(request)
    attributes = pd.DataFrame({"profile": [own.letter for own in found], "length_km": [own.length_km for own in found]})
    lines = (np.column_stack(geodesy.coordinates(own.course)[::-1]) for own in found)
    return request.shapes(attributes, lines, closed=False)


def sections(request: Request) -> Iterator[str]:
    """Numbers come first, in the order that GMT wants for error bars. Errors are relative where an event has those."""
    numbers = ["along_km", "depth_km", "along_error_km", "depth_error_km", "magnitude", "left_km"]
    columns = [*numbers, "time", "profile", "event_id", "plane_id"]
    yield ",".join(columns) + "\n"
    for profile in _profiles(request):
        events = profile.events[among(profile.events.event_id, request.event_ids)]
        events = events.assign(
            profile=profile.letter,
            along_km=profile.along_km(events),
            left_km=profile.left_km(events),
            along_error_km=profile.along_error_km(events, "relative_").fillna(profile.along_error_km(events)),
            depth_error_km=events.relative_depth_error_km.fillna(events.depth_error_km),
        )
        yield csv_text(events[columns], header=False)


FORMATS: dict[str, Callable[[Request], Iterator[str]]] = {
    write.__name__: write for write in (realisations, ellipses, planes, profiles, sections)
}
