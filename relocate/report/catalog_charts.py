"""The charts of a run's report."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from relocate import geodesy
from relocate.catalog import schemas
from relocate.evaluate.scores import ellipse_distance
from relocate.geodesy import Array
from relocate.report.chart import ACCENT, COLOURS, INK, PALETTE, Chart, Series
from relocate.report.maps import Map

#: The most points in a chart other than the maps of the whole catalog.
MOST_POINTS = 3000
NAMES = {
    "input": "bulletin",
    "single": "single event",
    "master": "master event",
    "jhd": "JHD",
    "dd": "double difference",
}


class Plane(NamedTuple):
    """Strike by the right-hand rule, and the RMS distance of the events from the plane."""

    strike_deg: float
    dip_deg: float
    thickness_km: float
    #: Whether depths are resolved, and the events spread along it, both ways, at least twice as far as across it.
    distinct: bool


def thinned(table: pd.DataFrame) -> pd.DataFrame:
    return table[:: len(table) // MOST_POINTS + 1]


def event_names(origins: pd.DataFrame) -> list[str]:
    """The id, and in a small catalog the hypocentre too."""
    if len(origins) > MOST_POINTS:
        return list(origins.event_id)
    return [
        f"{row.event_id}: {row.latitude:.4f}, {row.longitude:.4f}, {row.depth_km:.1f} km"
        for row in origins.itertuples()
    ]


def event_map(
    frame: Map, title: str, method: str, origins: pd.DataFrame, reference: pd.DataFrame, clusters: pd.DataFrame
) -> Chart:
    """The error that a cluster's events share is drawn once: around each of them, it would hide them all."""
    origins, reference = origins.dropna(subset="latitude"), thinned(reference)
    size, colour = 6 if len(origins) < 200 else 4 if len(origins) < 5000 else 2, COLOURS[method]
    series = [frame.ellipses(origins[~origins.relocated], colour)]
    if origins.relocated.any():
        own = origins[origins.relocated].assign(**{name: origins[f"relative_{name}"] for name in schemas.ELLIPSE})
        series += [
            replace(frame.ellipses(own, colour), label="90% relative"),
            replace(frame.ellipses(clusters, ACCENT), label="90% cluster", colour=ACCENT),
        ]
    if len(reference):
        names = list("reference " + reference.event_id.fillna(""))
        series.append(frame.points("reference", reference, INK, symbol="cross", size=size + 1, names=names))
    series.append(frame.points(NAMES[method], origins, colour, size=size, names=event_names(origins)))
    return frame.chart(
        f"{title}: {NAMES[method]}",
        [line for line in series if len(line.x)],
        "True scale. Drag to zoom, double-click to go back.",
    )


def _local_km(origins: pd.DataFrame) -> Array:
    vectors = geodesy.unit_vectors(origins.latitude, origins.longitude)
    return np.column_stack([geodesy.project(geodesy.centre(vectors), vectors), origins.depth_km])


def fit_plane(origins: pd.DataFrame) -> Plane:
    """The least-squares plane through the hypocentres, without strays and the tenth that lies farthest off it."""
    points = _local_km(origins)
    apart = np.linalg.norm(points - np.median(points, axis=0), axis=1)
    keep = core = apart <= 3 * np.quantile(apart, 0.75)
    for _ in range(3):
        variances, axes = np.linalg.eigh(np.cov(points[keep].T))
        off = np.abs((points - points[keep].mean(axis=0)) @ axes[:, 0])
        keep = core & (off <= np.quantile(off[core], 0.9, method="higher"))
    east, north, down = axes[:, 0] * (-1 if axes[2, 0] > 0 else 1)  # the upward normal leans the way the plane dips
    strike, dip = (np.degrees(np.arctan2(east, north)) - 90) % 360, np.degrees(np.arccos(min(-down, 1)))
    resolved = (origins.depth_type == "free").mean() > 0.5  # depths from a prior make any cluster a flat sheet
    distinct = resolved and len(points) >= 8 and variances[1] > 4 * variances[0] and variances[0] > 1e-12
    return Plane(float(strike), float(dip), float(np.sqrt(max(variances[0], 0))), bool(distinct))


def sections(cluster_id: str, method: str, origins: pd.DataFrame) -> list[Chart]:
    """Along and across the fitted plane; or, where there is no distinct one, the long axis of the epicentres."""
    plane, points = fit_plane(origins), _local_km(origins)
    longest = np.linalg.eigh(np.cov(np.clip(points, *np.quantile(points, [0.05, 0.95], axis=0))[:, :2].T))[1][:, 1]
    strike = np.radians(plane.strike_deg) if plane.distinct else np.arctan2(*longest) % np.pi
    origins = origins.assign(
        along=points[:, :2] @ [np.sin(strike), np.cos(strike)], across=points[:, :2] @ [np.cos(strike), -np.sin(strike)]
    )
    caption = "No distinct plane: the sections follow the long axis of the epicentres."
    if plane.distinct:
        caption = f"Fitted plane: strike {plane.strike_deg:.0f}°, dip {plane.dip_deg:.0f}°. "
        caption += f"Events lie {plane.thickness_km:.2g} km from it (RMS)."
    charts, shown = [], thinned(origins)
    for name, turn in (("along", 0), ("across", 90)):
        series = [Series("", shown[name], shown.depth_km, COLOURS[method], size=5, names=event_names(shown))]
        if name == "across" and plane.distinct:
            down_dip = np.array([np.cos(np.radians(plane.dip_deg)), np.sin(np.radians(plane.dip_deg))])
            middle = origins[["across", "depth_km"]].median().to_numpy()
            ends = middle + np.outer(
                np.quantile((origins[["across", "depth_km"]] - middle) @ down_dip, [0.03, 0.97]), down_dip
            )
            series.append(Series("", ends[:, 0], ends[:, 1], ACCENT, "lines"))
        x_label = f"km toward {(np.degrees(strike) + turn) % 360:.0f}°"
        title = f"Cluster {cluster_id}, {name} strike"
        charts.append(
            Chart(title, x_label, "depth, km", series, caption * (name == "across"), true_scale=True, downward=True)
        )
    return charts


def correction_map(cluster_id: str, terms: pd.DataFrame, wave: str) -> Chart | None:
    """Each station's best-observed direct phase of one wave."""
    terms = (
        terms[terms.phase.str.fullmatch(f"{wave}[gbn]?")].sort_values("count").drop_duplicates("station", keep="last")
    )
    terms = terms[terms["count"] >= min(3, terms["count"].max())]
    if terms.empty:
        return None
    stations = pd.DataFrame({"latitude": terms.station_latitude, "longitude": terms.station_longitude})
    source = pd.DataFrame({"latitude": terms.source_latitude[:1], "longitude": terms.source_longitude[:1]})
    both = pd.concat([stations, source])
    frame = Map.around(both.latitude, both.longitude, share=0.8)
    names = [
        f"{row.station} {row.phase}: {row.correction_s:+.2f} ± {row.error_s:.2f} s from {row.count}"
        for row in terms.itertuples()
    ]
    series = [
        frame.points("", stations, INK, size=9, names=names, values=terms.correction_s),
        frame.points("cluster", source, INK, symbol="star", size=12),
    ]
    return frame.chart(
        f"{wave} corrections of cluster {cluster_id}",
        series,
        "Red is later than the model. Zoom out for distant stations.",
    )


def residual_histogram(edges_s: Array, counts: Mapping[str, Array]) -> Chart:
    x = np.repeat(edges_s, 2)[1:-1]
    series = [
        Series(NAMES[method], x, np.repeat(count, 2), COLOURS[method], "lines") for method, count in counts.items()
    ]
    return Chart(
        "Residuals of the used picks", "residual, s", "picks", series, "Station corrections should narrow the peak."
    )


def residuals_by_distance(title: str, arrivals: pd.DataFrame) -> Chart:
    """Coloured by the commonest phases."""
    common = arrivals.phase.value_counts().index[: len(PALETTE) - 1]
    groups = arrivals.groupby(arrivals.phase.where(arrivals.phase.isin(common), "other"))
    series, size = [], 3 if len(arrivals) > 300 else 6
    for (phase, own), colour in zip(groups, PALETTE, strict=False):
        names = list(own.event_id + ": " + own.station + " " + own.phase)
        series.append(Series(phase, own.distance_deg.clip(lower=1e-3), own.residual_s, colour, size=size, names=names))
    return Chart(
        title, "distance, degrees", "residual, s", series, "A trend with distance points to the model.", log_x=True
    )


def convergence(method: str, history: pd.DataFrame) -> Chart:
    series = [
        Series(f"cluster {name}", own.iteration, own.step_km, colour, "lines")
        for (name, own), colour in zip(history.groupby("cluster_id"), PALETTE, strict=False)
    ]
    return Chart(f"Convergence of {NAMES[method]}", "iteration", "median step, km", series)


def accuracy_curves(errors: pd.DataFrame) -> list[Chart]:
    """From the rows of `evaluation/events` that are not calibration events."""
    levels, shares = np.linspace(0.01, 0.99, 99), np.linspace(0, 1, 201)[1:]
    distances, coverages = [], [Series("ideal", [0, 100], [0, 100], INK, "lines", size=2)]
    for method, own in errors.groupby("method", sort=False):
        sizes = np.quantile(own.epicentre_km.fillna(1e9).clip(lower=1e-3), shares, method="inverted_cdf")
        distances.append(
            Series(NAMES[method], np.where(sizes < 1e9, sizes, np.nan), 100 * shares, COLOURS[method], "lines")
        )
        if len(stated := own[own.inside.notna()]):
            level = 1 - 0.1 ** ellipse_distance(stated).fillna(np.inf).to_numpy() ** 2
            held = np.searchsorted(np.sort(level), levels, "right") / len(level)
            coverages.append(Series(NAMES[method], 100 * levels, 100 * held, COLOURS[method], "lines"))
    return [
        Chart(
            "Mislocation",
            "distance from the reference, km",
            "% of references within",
            distances,
            "Further left is better.",
            log_x=True,
        ),
        Chart(
            "Coverage",
            "confidence of the ellipse, %",
            "% of references inside",
            coverages,
            "Below the diagonal, ellipses are too small.",
        ),
    ]
