"""The sections of an event's page that show the manual methods, and Newton's method beside Geiger's."""

from __future__ import annotations

import numpy as np
import pandas as pd

from relocate import geodesy
from relocate.evaluate import manual, second_order
from relocate.evaluate.event import LocatedEvent
from relocate.geodesy import Array
from relocate.locate.guesses import construct, station_vectors
from relocate.locate.problem import BACKAZIMUTH
from relocate.locate.readings import prepare
from relocate.report.chart import ACCENT, FAINT, INK, PALETTE, Chart, Series, polylines
from relocate.report.page import Section, Table

#: A chart reaches this many times as far as its farthest station or estimate.
_MARGIN = 1.2
_CIRCLE_DEG = np.linspace(0, 360, 91)
_RAY_SHARES = np.linspace(0, 1.5, 25)


def _travelled(points: Array, azimuths_deg: Array, distances_km: Array) -> Array:
    """Unit vectors by point and step. The azimuths and distances broadcast to that shape."""
    angle = np.radians(azimuths_deg)
    offsets = np.stack([distances_km * np.sin(angle), distances_km * np.cos(angle)], axis=-1)
    return geodesy.unproject(points[:, None], offsets)


def chord_ends(centres_km: Array, radii_km: Array) -> Array:
    """By pair of circles that cross, their two crossing points."""
    first, second = np.triu_indices(len(radii_km), 1)
    apart = centres_km[second] - centres_km[first]
    with np.errstate(all="ignore"):
        squared = (apart**2).sum(axis=1)
        share = (1 + (radii_km[first] ** 2 - radii_km[second] ** 2) / squared) / 2
        half = np.sqrt(radii_km[first] ** 2 / squared - share**2)[:, None] * apart[:, ::-1] * [1, -1]
        middle = centres_km[first] + share[:, None] * apart
        return np.stack([middle - half, middle + half], axis=1)[np.isfinite(half).all(axis=1)]


def _chart(title: str, caption: str, lines: list[Series], stations_km: Array, found: pd.DataFrame) -> Chart:
    series = [
        *lines,
        Series("stations", stations_km[:, 0], stations_km[:, 1], INK, symbol="triangle-up", size=9),
        *(
            Series(row.method, [row.east_km], [row.north_km], colour, symbol="star", size=12)
            for row, colour in zip(found.itertuples(), (ACCENT, PALETTE[2]), strict=False)
        ),
        Series("solution", [0], [0], INK, symbol="cross", size=10),
    ]
    half = _MARGIN * np.abs(np.concatenate([stations_km, found[["east_km", "north_km"]].to_numpy()])).max()
    return Chart(title, "km east", "km north", series, caption, true_scale=True, window=(-half, half, -half, half))


def manual_methods(event: LocatedEvent) -> Section:
    origin = event.origin
    readings = prepare(pd.Index([origin.event_id], dtype="str"), event.picks, event.stations, event.settings.data)
    made = construct(event.model, readings)
    epicentre = geodesy.unit_vectors(origin.latitude, origin.longitude)
    table = manual.estimates(event.model, readings, made).drop(columns="event_id")
    east, north = geodesy.offset_km(origin.latitude, origin.longitude, table.latitude, table.longitude)
    table = table.assign(east_km=east, north_km=north)
    charts = []

    def drawn(label: str, points: Array, colour: str = PALETTE[0]) -> Series:
        return Series(label, *polylines(geodesy.project(epicentre, points)), colour, "lines", size=4)

    def rays(label: str, points: Array, azimuths_deg: Array) -> Series:
        lengths_km = np.outer(geodesy.separation_km(points, epicentre), _RAY_SHARES)
        return drawn(label, _travelled(points, azimuths_deg[:, None], lengths_km))

    if len(made.circle_rows):
        centres = station_vectors(readings.rows[made.circle_rows])
        centres_km = geodesy.project(epicentre, centres)
        lines = [
            drawn("circles", _travelled(centres, _CIRCLE_DEG, made.radii_km[:, None])),
            Series("chords", *polylines(chord_ends(centres_km, made.radii_km)), FAINT, "lines", size=3),
        ]
        caption = "Each radius follows from the station's S − P time, or from its P time and Wadati's origin time."
        found = table[table.method == "circles and chords"]
        charts.append(_chart("Circles and chords", caption, lines, centres_km, found))
    if len(found := table[table.method == "plane wave"]):
        first_station = made.epicentres[0, :1]
        wave = found.iloc[0]
        lines = [rays("back azimuth", first_station, found.backazimuth_deg.to_numpy())]
        caption = (
            f"A plane wave through the earliest stations comes from {wave.backazimuth_deg:.0f}° at "
            f"{wave.slowness_s_deg:.1f} s/deg. It suits only an event far outside them."
        )
        charts.append(_chart("Plane wave", caption, lines, geodesy.project(epicentre, first_station), found))
    if len(pointing := readings.rows[readings.rows["kind"] == BACKAZIMUTH]):
        points = station_vectors(pointing)
        found = table[table.method.isin(["one station", "crossed back azimuths"])]
        caption = "One station gives an epicentre from its back azimuth and its distance; several, from their crossing."
        lines = [rays("back azimuths", points, pointing["observed"])]
        charts.append(_chart("Back azimuths", caption, lines, geodesy.project(epicentre, points), found))
    text = (
        "These estimates take the readings as reported, outliers included. A method that they do not allow is absent."
    )
    return Section("Manual methods", [text], [Table("Manual estimates", table, folded=False)], charts)


def geiger_and_newton(event: LocatedEvent) -> Section:
    text = (
        "Newton's matrices hold the second derivatives of the travel times, weighted by the residuals, so they differ "
        "from Geiger's only where the residuals are large. Both are taken at one point, without the depth's posterior."
    )
    return Section("Geiger and Newton", [text], [Table("Geiger and Newton", second_order.comparison(event), False)])
