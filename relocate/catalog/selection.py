"""Choose events by region, time, depth, magnitude and id, and located ones by quality and flags."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from relocate import geodesy
from relocate.catalog import flags
from relocate.config import ExportSelection, Selection
from relocate.errors import RelocateError
from relocate.geodesy import Array

NOT_SELECTED = "not selected"
#: The value in a list of flags that stands for every flag.
ANY_FLAG = "any"


@dataclass(frozen=True)
class Selector:
    """A selection, with the content of the files that it names. `event_ids` is None if it names no events."""

    limits: Selection
    polygons: Sequence[Sequence[Array]] = ()
    event_ids: frozenset[str] | None = None

    @property
    def takes_all(self) -> bool:
        return self.limits == type(self.limits)()

    def rejects(self, events: pd.DataFrame, *, unknown: bool) -> Array:
        """Which `events` fail: they have `event_id`, a hypocentre and `magnitude`.

        An event whose time or magnitude is needed and null fails. For a null position or depth, `unknown` decides.
        """
        limits = self.limits
        fails = np.zeros(len(events), bool)
        if self.event_ids is not None:
            fails |= ~events.event_id.isin(self.event_ids).to_numpy()
        if limits.start:
            fails |= ~(events.time >= limits.start).to_numpy()
        if limits.end:
            fails |= ~(events.time < limits.end).to_numpy()
        fails |= _outside(events.magnitude, limits.min_magnitude, limits.max_magnitude)
        fails |= _outside(events.depth_km, limits.min_depth_km, limits.max_depth_km) & (
            events.depth_km.notna().to_numpy() | unknown
        )
        latitude = events.latitude.to_numpy(float)
        longitude = events.longitude.to_numpy(float)
        return fails | (~self._in_region(latitude, longitude) & (np.isfinite(latitude) | unknown))

    def _in_region(self, latitude: Array, longitude: Array) -> Array:
        inside = np.ones(len(latitude), bool)
        if self.limits.box:
            west, east, south, north = self.limits.box
            width = east - west if east >= west else east - west + 360
            inside &= ((longitude - west) % 360 <= width) & (latitude >= south) & (latitude <= north)
        if self.limits.circle:
            *centre, radius_km = self.limits.circle
            places = geodesy.unit_vectors(latitude, longitude)
            inside &= geodesy.separation_km(geodesy.unit_vectors(*centre), places) <= radius_km
        if self.polygons:
            counts = [sum(_in_ring(ring, latitude, longitude) for ring in rings) for rings in self.polygons]
            inside &= (np.array(counts) % 2 == 1).any(axis=0)
        return inside


def _outside(values: pd.Series, low: float | None, high: float | None) -> Array:
    """A null is outside any limit."""
    if low is None and high is None:
        return np.zeros(len(values), bool)
    return ~values.astype(float).between(-np.inf if low is None else low, np.inf if high is None else high).to_numpy()


def _in_ring(ring: Array, latitude: Array, longitude: Array) -> Array:
    """Edges are straight in longitude and latitude, and go the short way round unless they span a whole turn."""
    from matplotlib.path import Path

    ring = np.vstack([ring, ring[:1]])
    steps = np.diff(ring[:, 0])
    steps = np.where(np.abs(steps) == 360, steps, (steps + 180) % 360 - 180)
    ring = np.column_stack([ring[0, 0] + np.append(0, np.cumsum(steps)), ring[:, 1]])
    if abs(steps.sum()) > 180:  # it circles a pole
        pole = np.copysign(90.0, ring[:, 1].mean())
        ring = np.vstack([ring, [ring[-1, 0], pole], [ring[0, 0], pole]])
    west = ring[:, 0].min()
    points = np.column_stack([west + (longitude - west) % 360, latitude])
    return np.asarray(Path(ring).contains_points(points))


def fails_quality(origins: pd.DataFrame, limits: ExportSelection) -> Array:
    """Which rows of a method's origins miss a limit on quality or flags."""
    fails = _outside(origins.n_stations, limits.min_stations, None)
    if "new_magnitude" in origins:
        fails |= _outside(origins.new_magnitude, limits.min_new_magnitude, limits.max_new_magnitude)
    for column in ("smaj_km", "depth_error_km", "gap_deg", "rms_s"):
        fails |= _outside(origins[column], None, getattr(limits, f"max_{column}"))
    for wanted, actual in ((limits.located, origins.status == "located"), (limits.relocated, origins.relocated)):
        if wanted is not None:
            fails |= actual.eq(True).to_numpy() != wanted
    if limits.with_flags:
        fails |= ~_has_any(origins["flags"], limits.with_flags)
    return fails | _has_any(origins["flags"], limits.without_flags)


def _has_any(column: pd.Series, codes: Sequence[str]) -> Array:
    found = np.zeros(len(column), bool)
    for code in codes:
        if code != ANY_FLAG and code not in flags.MEANINGS:
            raise RelocateError(f"there is no flag {code!r}. Name {ANY_FLAG}, or some of {', '.join(flags.MEANINGS)}")
        found |= (column.notna() if code == ANY_FLAG else flags.has_flag(column, code)).to_numpy(bool)
    return found
