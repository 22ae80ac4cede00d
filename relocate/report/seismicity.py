"""The charts of where and when a run's events lie."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from relocate.catalog import schemas
from relocate.catalog.grid import Grid
from relocate.catalog.topography import Topography
from relocate.report import profiles
from relocate.report.catalog_charts import MOST_POINTS, NAMES, thinned
from relocate.report.chart import ACCENT, COLOURS, FAINT, INK, Chart, Series
from relocate.report.event_table import days_of
from relocate.report.ground import map_on_grid, section_in_metres, with_contours, with_ground_line
from relocate.report.maps import EVENT_SHARE, Map
from relocate.report.structure_section import outlines_of
from relocate.report.symbols import Symbols

#: The share of the picks that a map of stations must hold.
_STATION_SHARE = 0.8
_MOST_CLUSTER_ELLIPSES = 10


@dataclass(frozen=True)
class Seismicity:
    """`events` are the located ones of `method`, and `earlier` those of the method `before`. Both have `magnitude`,
    and their rows in the event table as index."""

    method: str
    events: pd.DataFrame
    before: str
    earlier: pd.DataFrame
    stations: pd.DataFrame
    reference: pd.DataFrame
    clusters: pd.DataFrame
    lines: Sequence[Sequence[float]]
    planes: pd.DataFrame
    ground: Topography | None = None
    grid: Grid | None = None

    def _set(self, chart: Chart) -> Chart:
        chart = with_contours(chart, self.ground) if self.ground else chart
        return chart if self.grid is None else map_on_grid(chart, self.grid)

    @cached_property
    def frame(self) -> Map:
        return Map.of_events(self.events)

    @cached_property
    def symbols(self) -> Symbols:
        return Symbols.of(self.events)

    @cached_property
    def profiles(self) -> list[profiles.Profile]:
        return profiles.profiles_of(self.lines, self.events, self.planes)

    def _planes(self, frame: Map) -> list[Series]:
        return outlines_of(self.planes, lambda corners: frame.place(corners.latitude, corners.longitude))

    def _events(self, frame: Map, method: str, events: pd.DataFrame) -> list[Series]:
        return self.symbols.series(events, method, *frame.place(events.latitude, events.longitude))

    def overview(self) -> Chart:
        frame = self.frame
        events = self.events
        lines, letters = profiles.on_map(self.profiles, frame)
        rings = self.symbols.rings(events, *frame.place(events.latitude, events.longitude))
        series = [
            rings,
            *self._events(frame, self.method, events),
            lines,
            *self._planes(frame),
            frame.stations(self.stations),
            *self.symbols.key(),
        ]
        caption = "Drag to zoom, and double-click to go back. Lettered lines are the sections."
        title = f"Epicentres after {NAMES[self.method]}" if self.method != "single" else "Epicentres"
        return self._set(frame.chart(title, series, caption, labels=letters, scales=self.symbols.scales()))

    def _ellipses(self, frame: Map, events: pd.DataFrame) -> list[Series]:
        """The error that a cluster's events share is drawn once: around each of them, it would hide them all."""
        relative = events.relocated & events.relative_smaj_km.notna()
        series = [replace(frame.ellipses(events[~relative], INK, "90% absolute"), dashed=True)]
        if relative.any():
            own = events[relative].assign(**{name: events[f"relative_{name}"] for name in schemas.ELLIPSE})
            largest = self.clusters.nlargest(_MOST_CLUSTER_ELLIPSES, "n_relocated")
            series += [
                frame.ellipses(own, COLOURS["jhd"], "90% within cluster"),
                replace(frame.ellipses(largest, INK, "90% of a cluster"), colour=COLOURS["dd"], size=7),
            ]
        return series

    def before_and_after(self) -> list[Chart]:
        """Two maps with errors and one of the shifts, in one frame. With nothing to compare, one map."""
        both = pd.concat([table[["latitude", "longitude"]] for table in (self.earlier, self.events)])
        frame = Map.around(both.latitude, both.longitude, EVENT_SHARE, self.frame.half_width_km)
        reference = thinned(self.reference)
        names = list("reference " + reference.event_id.fillna(""))
        crosses = frame.points("reference", reference, INK, symbol="cross", size=self.symbols.pixels, names=names)
        shown = {self.before: ("Before: ", self.earlier), self.method: ("After: ", self.events)}
        maps = []
        for method, (when, events) in shown.items():
            lines, letters = profiles.on_map(self.profiles if method == self.method else (), frame)
            series = [*self._ellipses(frame, events), crosses, *self._events(frame, method, events), lines]
            series += self._planes(frame) if method == self.method else []
            series += [replace(frame.stations(self.stations), named=False, size=8), *self.symbols.key()]
            title = when + NAMES[method] if len(shown) > 1 else NAMES[method]
            maps.append(frame.chart(title, series, labels=letters, scales=self.symbols.scales()))
        if len(shown) > 1:
            shifts = frame.shifts(self.earlier.reindex(self.events.index), self.events, "#55555580")
            ends = thinned(self.events)
            dots = frame.points(
                NAMES[self.method], ends, COLOURS[self.method], size=0.7 * self.symbols.pixels, rows=ends.index
            )
            caption = "Each line leads from the epicentre before to the dot, which is the epicentre after."
            maps.append(frame.chart("Shifts", [shifts, dots], caption))
        return [self._set(chart) for chart in maps]

    def network(self) -> Chart:
        shown = thinned(self.events)
        weighted = self.stations.sample(MOST_POINTS, replace=True, weights=self.stations.n_picks, random_state=0)
        around = Map.around(weighted.latitude, weighted.longitude, _STATION_SHARE)
        near = pd.concat([self.stations[around.holds(self.stations)], shown[self.frame.holds(shown)]])
        frame = Map.around(near.latitude, near.longitude)
        stations = frame.stations(self.stations)
        dots = frame.points("event", shown, ACCENT, size=4)
        # A few stations go on top of the events, and many would hide them.
        series = [replace(dots, colour=FAINT), stations] if stations.named else [stations, dots]
        outside = int((~frame.holds(self.stations)).sum())
        caption = f"Picks were used from {len(self.stations):,} stations."
        if outside:
            caption += f" The view holds those with most of the picks, and {outside:,} lie outside it."
        return self._set(frame.chart("Stations", series, caption))

    def sections(self) -> list[Chart]:
        charts = []
        for profile in self.profiles:
            chart = profiles.section(profile, self.method, self.symbols, self.planes)
            chart = with_ground_line(chart, profile, self.ground) if self.ground else chart
            charts.append(chart if self.grid is None else section_in_metres(chart))
        return charts

    def in_three_dimensions(self) -> Chart:
        events = thinned(self.events[self.frame.holds(self.events)])
        series = self.symbols.series(
            events, self.method, *self.frame.place(events.latitude, events.longitude), events.depth_km
        )
        caption = "The events on the map, at true scale. Drag to turn."
        return Chart(
            "In three dimensions",
            "km east",
            "km north",
            series,
            caption,
            scales=self.symbols.scales(),
            z_label="depth, km",
        )

    def through_time(self) -> list[Chart]:
        """Distance along the first profile, and magnitude; or, without magnitudes, the count of events."""
        charts = []
        symbols = self.symbols

        def add(title: str, label: str, series: list[Series], caption: str = "") -> None:
            scales = [symbols.depth] if any(own.values is not None for own in series) else []
            charts.append(Chart(title, "time, UTC", label, series, caption, dated=True, scales=scales))

        for profile in self.profiles[:1]:
            events = thinned(profile.events)
            series = symbols.series(events, self.method, days_of(events.time), profile.along_km(events))
            add(f"Distance along {profile.name} against time", f"km from {profile.letter}", series, profile.about)
        sized = self.events.dropna(subset="magnitude")
        if sized.magnitude.nunique() > 1:  # some formats cannot leave a magnitude out, and have 0 for every event
            events = thinned(sized, keep=sized.magnitude)
            caption = "The largest events, and a sample of the others." if len(events) < len(sized) else ""
            series = symbols.series(events, self.method, days_of(events.time), events.magnitude)
            add("Magnitude against time", "magnitude, as reported", series, caption)
        else:
            days = thinned(pd.DataFrame({"day": np.sort(days_of(self.events.time))}))
            series = [Series("", days.day, days.index + 1, COLOURS[self.method], "lines")]
            caption = "The magnitudes in the input are all the same." if len(sized) else "The input has no magnitudes."
            add("Events against time", "events so far", series, caption)
        return charts
