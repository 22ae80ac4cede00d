"""The planes, migration and sizes of a run's clusters, as tables and charts."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pandas as pd

from relocate import geodesy
from relocate.geodesy import Array
from relocate.report.catalog_charts import thinned
from relocate.report.chart import ACCENT, FAINT, INK, PALETTE, Chart, Series, polylines
from relocate.report.page import Section, Table, cell
from relocate.structure.migration import M2_S_PER_KM2_DAY
from relocate.structure.planes import outline

_MOST_DRAWN = 100
_TURN = np.linspace(0, 2 * np.pi, 61)


class Structure(NamedTuple):
    """Tables of `structure/`, the largest first."""

    planes: pd.DataFrame
    migration: pd.DataFrame
    sizes: pd.DataFrame


def outlines_of(planes: pd.DataFrame, place: Callable[[pd.DataFrame], tuple[Array, Array]]) -> list[Series]:
    """The planes' edges, where `place` puts their corners in a chart. The upper edge is bold."""
    if planes.empty:
        return []
    corners = np.array([np.column_stack(place(outline(plane))) for _, plane in planes.head(_MOST_DRAWN).iterrows()])
    return [
        Series("plane", *polylines(corners), ACCENT, "lines", size=4),
        Series("its upper edge", *polylines(corners[:, :2]), ACCENT, "lines", size=9),
    ]


def _on_the_net(azimuth: Array, plunge: Array) -> Array:
    """Lambert's projection of the lower hemisphere, from radians."""
    radius = np.sqrt(2) * np.sin(np.pi / 4 - np.abs(plunge) / 2) * np.where(plunge < 0, -1, 1)
    points = np.stack([radius * np.sin(azimuth), radius * np.cos(azimuth)], axis=-1)
    leaps = np.diff(plunge < 0, prepend=plunge[..., :1] < 0)
    return np.where(leaps[..., None], np.nan, points)


def stereonet(planes: pd.DataFrame) -> Chart:
    planes = planes.head(_MOST_DRAWN)
    columns = ["strike_deg", "dip_deg", "strike_error_deg", "dip_error_deg"]
    strike, dip, strike_error, dip_error = np.radians(planes[columns].to_numpy(float)).T[..., None]
    rake = _TURN / 2
    circles = _on_the_net(
        strike + np.arctan2(np.sin(rake) * np.cos(dip), np.cos(rake)), np.arcsin(np.abs(np.sin(rake)) * np.sin(dip))
    )
    poles = _on_the_net(strike - np.pi / 2, np.pi / 2 - dip)[:, 0]
    rims = _on_the_net(strike - np.pi / 2 + strike_error * np.cos(_TURN), np.pi / 2 - dip + dip_error * np.sin(_TURN))
    ticks = np.array([[0.95, 1], [-0.03, 0.03]])[:, :, None, None] * np.array([[1, 0], [0, 1], [-1, 0], [0, -1]])
    names = [f"{row.plane_id}: {row.strike_deg:.0f}°, {row.dip_deg:.0f}°" for row in planes.itertuples()]
    series = [
        Series("", np.sin(_TURN), np.cos(_TURN), INK, "lines", size=4),
        Series("", *polylines(ticks.transpose(0, 2, 1, 3).reshape(-1, 2, 2)), INK, "lines", size=4),
        Series("plane", *polylines(circles), ACCENT, "lines"),
        Series("90% error", *polylines(rims), PALETTE[0], "lines", size=4),
        Series("pole", poles[:, 0], poles[:, 1], PALETTE[0], size=4, names=names),
    ]
    caption = "Lower hemisphere, equal area."
    window = (-1.15, 1.15, -1.15, 1.15)
    return Chart("Planes", "", "", series, caption, true_scale=True, window=window, labels=[(0, 1.08, "N")], bare=True)


def migration_charts(found: pd.Series, events: pd.DataFrame) -> list[Chart]:
    """For a row of `structure/migration`. A line is drawn only if it is significant."""
    events = thinned(events[events.relocated & (events.cluster_id == found.cluster_id)])
    days = ((events.time - found.start) / pd.Timedelta(days=1)).to_numpy()
    source = found.source_latitude, found.source_longitude
    offsets = np.column_stack(
        [*geodesy.offset_km(*source, events.latitude, events.longitude), events.depth_km - found.source_depth_km]
    )
    azimuth, plunge = np.radians([found.azimuth_deg, found.plunge_deg])
    ahead_km = offsets @ [np.cos(plunge) * np.sin(azimuth), np.cos(plunge) * np.cos(azimuth), np.sin(plunge)]
    steps = days.max() * np.linspace(0, 1, 50) ** 2
    steady_km = np.median(ahead_km - found.speed_km_day * days) + found.speed_km_day * steps
    front_km = np.sqrt(4 * np.pi * found.diffusivity_m2_s / M2_S_PER_KM2_DAY * steps)

    def chart(title: str, label: str, values: Array, fit: Series, is_significant: bool, chance: float) -> Chart:
        dots = Series("", days, values, INK if len(days) < 100 else FAINT, size=4, rows=events.index)
        title = title if is_significant else f"No {title.lower()}"
        verdict = f"Shuffled times do as well with a chance of {chance:.2g}." if chance < 1 else "No trend shows."
        caption = f"Cluster {found.cluster_id}. {verdict}"
        return Chart(title, f"days from {found.start:%Y-%m-%d}", label, [dots, fit][: 1 + is_significant], caption)

    speed = f"{found.speed_km_day:.2g} ± {found.speed_error_km_day:.2g} km a day"
    front = f"front, {found.diffusivity_m2_s:.2g} ± {found.diffusivity_error_m2_s:.2g} m²/s"
    return [
        chart(
            "Steady migration",
            f"km toward {found.azimuth_deg:.0f}°, plunge {found.plunge_deg:.0f}°",
            ahead_km,
            Series(speed, steps, steady_km, PALETTE[0], "lines"),
            bool(found.significant),
            found.p_value,
        ),
        chart(
            "Spreading",
            "km from the first events",
            np.linalg.norm(offsets, axis=1),
            Series(front, steps, front_km, PALETTE[2], "lines"),
            bool(found.front_significant),
            found.front_p_value,
        ),
    ]


def _with_errors(values: pd.Series, errors: pd.Series) -> list[str]:
    pairs = zip(values, errors, strict=True)
    return ["" if pd.isna(value) else f"{cell(value)} ± {cell(error)}" for value, error in pairs]


def _tables(structure: Structure) -> list[Table]:
    planes, moves, sizes = structure
    steady = moves[moves.significant]
    fronts = moves[moves.front_significant]
    sizes = sizes.dropna(subset="b_value")
    tables = {
        "Planes": {
            "plane": planes.plane_id,
            "events": planes.n_events,
            "strike, °": _with_errors(planes.strike_deg, planes.strike_error_deg),
            "dip, °": _with_errors(planes.dip_deg, planes.dip_error_deg),
            "length, km": planes.length_km,
            "width, km": planes.width_km,
            "thickness beyond the errors, km": planes.thickness_km,
            "note": planes.note,
        },
        "Steady migration": {
            "cluster": steady.cluster_id,
            "km a day": _with_errors(steady.speed_km_day, steady.speed_error_km_day),
            "azimuth, °": _with_errors(steady.azimuth_deg, steady.azimuth_error_deg),
            "plunge, °": _with_errors(steady.plunge_deg, steady.plunge_error_deg),
        },
        "Spreading fronts": {
            "cluster": fronts.cluster_id,
            "diffusivity, m²/s": _with_errors(fronts.diffusivity_m2_s, fronts.diffusivity_error_m2_s),
        },
        "Sizes": {
            "cluster": sizes.cluster_id,
            "scale": sizes.magnitude_type,
            "complete from": sizes.completeness,
            "events from there": sizes.n_complete,
            "b-value": _with_errors(sizes.b_value, sizes.b_error),
        },
    }
    return [Table(title, pd.DataFrame(columns), folded=False) for title, columns in tables.items()]


def section(structure: Structure, events: pd.DataFrame) -> Section:
    """The charts of migration are of the largest cluster that migrates, or else of the largest."""
    planes, moves, _ = structure
    tested = moves.dropna(subset=["p_value", "front_p_value"])
    migrating = tested[tested.significant | tested.front_significant]
    charts = [stereonet(planes)] if len(planes) else []
    if len(tested):
        charts += migration_charts((migrating if len(migrating) else tested).iloc[0], events)
    text = f"Planes: {len(planes)}. Clusters that migrate: {len(migrating)}, of {len(tested)} that could be tested. "
    text += "Errors hold 90%, and include the distortion that the events share."
    return Section("Structure", [text], _tables(structure), charts)
