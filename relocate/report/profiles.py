"""Vertical sections along profiles, which the user gives or the events suggest."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from string import ascii_uppercase

import numpy as np
import pandas as pd

from relocate import geodesy
from relocate.geodesy import Array
from relocate.locate.errors.ellipse import CHI_SQUARE_90
from relocate.report.catalog_charts import thinned
from relocate.report.chart import INK, Chart, Series, even_step, polylines, sampled
from relocate.report.maps import MOST_ELLIPSES, Map
from relocate.report.structure_section import outlines_of
from relocate.report.symbols import Symbols
from relocate.structure.planes import LEVEL_DEG

#: A catalog whose map is narrower than this has sections as a whole.
_COMPACT_KM = 300.0
_MOST_GROUPS = 3
_FEWEST_EVENTS = 4
#: A plane with this share of the events gives the profiles their directions.
_MAIN_SHARE = 1 / 3
#: The share of the events at either end that a suggested profile, and a section's depths, may leave out.
_TAIL = 0.01
#: They also leave out strays, which lie beyond the bulk by more than this many times its range.
_BULK = (0.05, 0.95)
_STRAY = 1.0
_MARGIN = 0.08
_LEAST_MARGIN_KM = 0.002
#: A section that would be more oblong than this is stretched to fill its frame.
_MOST_OBLONG = 5.0
#: A suggested profile is at least this share of its events' range of depths long, so that a steep fault looks steep.
_LEAST_LENGTH = 0.5
#: The error bars of one kind are at most so many widths and heights of their section long, in all.
_BAR_FRAMES = 20
#: A letter keeps within this share of a map's half-width, and out of the corner that has the scale bar.
_LETTER_REACH = 0.96
_BAR_CORNER = (-0.25, -0.8)
#: A section that is shorter than this share of the half-width has no room for its letters.
_ROOM_FOR_LETTERS = 0.25
_POINTS = 41
#: A 90% interval along one direction, as a share of the 90% ellipse's extent in it.
_INTERVAL_OF_ELLIPSE = np.sqrt(CHI_SQUARE_90[1] / CHI_SQUARE_90[2])


@dataclass(frozen=True)
class Profile:
    """A great circle from the unit vector `start` to `end`, and the events that are projected onto it."""

    letter: str
    start: Array
    end: Array
    events: pd.DataFrame
    about: str
    #: What a section of one cluster is called, since its line may be too short for the map.
    subject: str = ""

    @property
    def name(self) -> str:
        return f"{self.letter}–{self.letter}′"

    @property
    def length_km(self) -> float:
        return float(geodesy.separation_km(self.start, self.end))

    @property
    def course(self) -> Array:
        """Unit vectors from its start to its end."""
        return geodesy.unproject(
            self.start, np.linspace(0, 1, _POINTS)[:, None] * geodesy.project(self.start, self.end)
        )

    def along_km(self, events: pd.DataFrame) -> Array:
        return _along_and_across(self.start, self.end, events)[0]

    def left_km(self, events: pd.DataFrame) -> Array:
        return _along_and_across(self.start, self.end, events)[1]

    def along_error_km(self, events: pd.DataFrame, prefix: str = "") -> pd.Series:
        """The 90% interval along it, from the absolute or the `relative_` ellipses."""
        major, minor, strike = (events[prefix + name] for name in ("smaj_km", "smin_km", "strike_deg"))
        turn = np.radians(strike) - np.arctan2(*geodesy.project(self.start, self.end))
        return _INTERVAL_OF_ELLIPSE * np.hypot(major * np.cos(turn), minor * np.sin(turn))


def _along_and_across(start: Array, end: Array, events: pd.DataFrame) -> tuple[Array, Array]:
    pole = np.cross(start, end)
    pole /= np.linalg.norm(pole)
    places = geodesy.unit_vectors(events.latitude, events.longitude)
    along = np.arctan2(places @ np.cross(pole, start), places @ start)
    return geodesy.RADIUS_KM * along, geodesy.RADIUS_KM * np.arcsin((places @ pole).clip(-1, 1))


def given_profiles(lines: Sequence[Sequence[float]], events: pd.DataFrame) -> Iterator[Profile]:
    """Each line is the latitude and longitude of both ends, and a half-width in km."""
    for letter, (*ends, half_width_km) in zip(ascii_uppercase, lines, strict=False):
        start, end = geodesy.unit_vectors(ends[::2], ends[1::2])
        along, across = _along_and_across(start, end, events)
        near = (np.abs(across) <= half_width_km) & (along >= 0) & (along <= geodesy.separation_km(start, end))
        yield Profile(letter, start, end, events[near], f"The {near.sum():,} events within {half_width_km:g} km of it.")


def profiles_of(lines: Sequence[Sequence[float]], events: pd.DataFrame, planes: pd.DataFrame) -> list[Profile]:
    """Those of the setting `report.profiles`, or else suggested ones. `events` are located, and have `plane_id`."""
    return list(given_profiles(lines, events) if lines else suggested_profiles(Map.of_events(events), events, planes))


def suggested_profiles(frame: Map, events: pd.DataFrame, planes: pd.DataFrame) -> Iterator[Profile]:
    """Along and across a compact catalog, or else its largest clusters; by the strike of its main plane, if any."""
    sizes = events.cluster_id[events.relocated].value_counts()
    groups = {f"cluster {name}": events[events.cluster_id == name] for name in sizes.index[:_MOST_GROUPS]}
    if 2 * frame.half_width_km < _COMPACT_KM or not groups:
        groups = {"the events on the map": events[frame.holds(events)]}
    letters = iter(ascii_uppercase)
    for name, members in groups.items():
        if len(members) < _FEWEST_EVENTS:
            continue
        vectors = geodesy.unit_vectors(members.latitude, members.longitude)
        centre = geodesy.centre(vectors)
        points = geodesy.project(centre, vectors)
        longest = np.linalg.eigh(np.cov(np.clip(points, *np.quantile(points, _BULK, axis=0)).T))[1][:, 1]
        strike = np.arctan2(*longest) % np.pi
        guide = "the long axis"
        shares = planes.plane_id.map(members.plane_id.value_counts()).astype(float) / len(members)
        for plane in planes[(planes.dip_deg >= LEVEL_DEG) & (shares > _MAIN_SHARE)].head(1).itertuples():
            strike = np.radians(plane.strike_deg)
            guide = f"the plane {plane.plane_id} (strike {plane.strike_deg:.0f}°, dip {plane.dip_deg:.0f}°)"
        least_km = _LEAST_LENGTH * np.ptp(_extent(members.depth_km.to_numpy()))
        for way, azimuth in (("Along", strike), ("Across", strike + np.pi / 2)):
            heading = np.array([np.sin(azimuth), np.cos(azimuth)])
            ends_km = _extent(points @ heading)
            ends_km += np.array([-0.5, 0.5]) * max(least_km - np.ptp(ends_km), 0)
            start, end = geodesy.unproject(centre, np.outer(ends_km, heading))
            subject = name if name.startswith("cluster") else ""
            yield Profile(next(letters), start, end, members, f"{way} {guide} of {name}.", subject)


def _extent(values: Array) -> Array:
    first, last = np.quantile(values, _BULK, method="nearest")
    reach = _STRAY * max(last - first, _LEAST_MARGIN_KM)
    values = values[(values >= first - reach) & (values <= last + reach)]
    low = np.quantile(values, _TAIL, method="lower")
    high = np.quantile(values, 1 - _TAIL, method="higher")
    return np.asarray([low, high] + np.array([-1, 1]) * max(_MARGIN * (high - low), _LEAST_MARGIN_KM))


def on_map(profiles: Sequence[Profile], frame: Map) -> tuple[Series, list[tuple[float, float, str]]]:
    """The profiles' lines, and the letters at their ends, which are kept within the frame. Lines that are too short
    for that have their letters above them."""
    lines = []
    labels = []
    short: dict[object, list[tuple[str, Array]]] = {}
    for profile in profiles:
        line = geodesy.project(frame.centre, profile.course)
        shares = line / frame.half_width_km
        inside = line[(np.abs(shares).max(axis=1) < _LETTER_REACH) & (shares > _BAR_CORNER).any(axis=1)]
        lines.append(line)
        if len(inside) and np.linalg.norm(inside[-1] - inside[0]) > _ROOM_FOR_LETTERS * frame.half_width_km:
            labels += [(x, y, text) for (x, y), text in zip(inside[[0, -1]], profile.name.split("–"), strict=True)]
        elif len(inside):
            short.setdefault(id(profile.events), []).append((profile.letter, inside))
    for crossing in short.values():
        letters, parts = zip(*crossing, strict=True)
        points = np.vstack(parts)
        above = points[:, 1].max() + (1 - _LETTER_REACH) * frame.half_width_km
        labels.append((points[:, 0].mean(), above, ", ".join(letters)))
    return Series("section", *polylines(np.reshape(lines, (-1, _POINTS, 2))), INK, "lines", size=5), labels


def _error_bars(profile: Profile, events: pd.DataFrame, height_km: float) -> list[Series]:
    """Errors within the cluster where an event has them, as on the map; and otherwise absolute ones."""
    series = []
    relative = events.relocated & events.relative_smaj_km.notna()
    for own, prefix, label, colour in (
        (events[~relative], "", "90% absolute", "#22222270"),
        (events[relative], "relative_", "90% within cluster", "#0072b270"),
    ):
        wide = profile.along_error_km(own, prefix)
        down = own[f"{prefix}depth_error_km"]
        frames = (2 * wide / profile.length_km).clip(upper=1) + (2 * down.fillna(0) / height_km).clip(upper=1)
        step = even_step(frames, MOST_ELLIPSES, _BAR_FRAMES)
        own = own[::step]
        wide = wide[::step]
        down = down[::step]
        middle = np.column_stack([profile.along_km(own), own.depth_km])
        zero = np.zeros(len(own))
        arms = np.concatenate([np.column_stack([wide, zero]), np.column_stack([zero, down])])
        bars = np.tile(middle, (2, 1))[:, None] + arms[:, None] * np.array([[-1], [1]])
        if len(own):
            series.append(Series(sampled(label, step), *polylines(bars), colour, "lines", size=3, dashed=not prefix))
    return series


def section(profile: Profile, method: str, symbols: Symbols, planes: pd.DataFrame) -> Chart:
    """It starts no higher than sea level, unless events lie there."""
    events = thinned(profile.events)
    depths = profile.events.depth_km.to_numpy()
    top, bottom = _extent(depths) if len(depths) else (0, profile.length_km / 2)
    top = max(top, depths.min(initial=0))
    along_km = profile.along_km(events)
    series = _error_bars(profile, profile.events, bottom - top)
    series += symbols.series(events, method, along_km, events.depth_km, by_time=True)
    seen = planes[planes.plane_id.isin(profile.events.plane_id.dropna().unique())]
    series += [*outlines_of(seen, lambda corners: (profile.along_km(corners), corners.depth_km)), *symbols.key()]
    true_scale = 1 / _MOST_OBLONG < profile.length_km / (bottom - top) < _MOST_OBLONG
    caption = f"{profile.about} True scale." if true_scale else profile.about
    if len(events) < len(depths):
        caption += f" A sample of {len(events):,} events is drawn."
    azimuth_deg = np.degrees(np.arctan2(*geodesy.project(profile.start, profile.end))) % 360
    return Chart(
        f"{profile.name}, {profile.subject}" if profile.subject else f"Section {profile.name}",
        f"km from {profile.letter}, toward {azimuth_deg:.0f}°",
        "depth, km" if true_scale else "depth, km (not to scale)",
        series,
        caption,
        true_scale=bool(true_scale),
        downward=True,
        window=(0, profile.length_km, float(top), float(bottom)),
        scales=symbols.scales(by_time=True),
    )
