"""The charts of a run's fit, corrections and accuracy."""

from __future__ import annotations

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd

from relocate import geodesy
from relocate.evaluate.scores import ellipse_distance
from relocate.geodesy import Array
from relocate.report.chart import COLOURS, INK, PALETTE, Chart, Series
from relocate.report.maps import Map

#: The most points in a chart other than the maps of the whole catalog.
MOST_POINTS = 3000
#: A plane that dips less is only the layer in which earthquakes occur, and its strike is chance.
_LEAST_DIP_DEG = 10.0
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
    #: Whether depths are resolved, it dips, and the events spread both ways along it twice as far as across it.
    distinct: bool


def thinned(table: pd.DataFrame, keep: pd.Series | None = None) -> pd.DataFrame:
    """An even sample, and with it the rows that have the largest values of `keep`."""
    sample = table[:: len(table) // MOST_POINTS + 1]
    return sample if keep is None else table.loc[sample.index.union(keep.nlargest(MOST_POINTS // 10).index)]


def local_km(origins: pd.DataFrame) -> Array:
    vectors = geodesy.unit_vectors(origins.latitude, origins.longitude)
    return np.column_stack([geodesy.project(geodesy.centre(vectors), vectors), origins.depth_km])


def fit_plane(origins: pd.DataFrame) -> Plane:
    """The least-squares plane through the hypocentres, without strays and the tenth that lies farthest off it."""
    points = local_km(origins)
    apart = np.linalg.norm(points - np.median(points, axis=0), axis=1)
    keep = core = apart <= 3 * np.quantile(apart, 0.75)
    for _ in range(3):
        variances, axes = np.linalg.eigh(np.cov(points[keep].T))
        off = np.abs((points - points[keep].mean(axis=0)) @ axes[:, 0])
        keep = core & (off <= np.quantile(off[core], 0.9, method="higher"))
    east, north, down = axes[:, 0] * (-1 if axes[2, 0] > 0 else 1)  # the upward normal leans the way the plane dips
    strike = (np.degrees(np.arctan2(east, north)) - 90) % 360
    dip = np.degrees(np.arccos(min(-down, 1)))
    resolved = (origins.depth_type == "free").mean() > 0.5  # depths from a prior make any cluster a flat sheet
    thin = variances[1] > 4 * variances[0] and variances[0] > 1e-12
    distinct = resolved and thin and len(points) >= 8 and dip >= _LEAST_DIP_DEG
    return Plane(float(strike), float(dip), float(np.sqrt(max(variances[0], 0))), bool(distinct))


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
    series = []
    size = 3 if len(arrivals) > 300 else 6
    for (phase, own), colour in zip(groups, PALETTE, strict=False):
        names = list(own.event_id + ": " + own.station + " " + own.phase)
        series.append(Series(phase, own.distance_deg.clip(lower=1e-3), own.residual_s, colour, size=size, names=names))
    return Chart(
        title, "distance, degrees", "residual, s", series, "A trend with distance points to the model.", log_x=True
    )


def convergence(method: str, history: pd.DataFrame) -> Chart:
    history = history.drop_duplicates(["iteration", "step_km"])  # the clusters of a region share theirs
    series = [
        Series(f"cluster {name}", own.iteration, own.step_km, colour, "lines")
        for (name, own), colour in zip(history.groupby("cluster_id"), PALETTE, strict=False)
    ]
    return Chart(f"Convergence of {NAMES[method]}", "iteration", "median step, km", series)


def accuracy_curves(errors: pd.DataFrame) -> list[Chart]:
    """From the rows of `evaluation/events` that are not calibration events."""
    levels = np.linspace(0.01, 0.99, 99)
    shares = np.linspace(0, 1, 201)[1:]
    distances = []
    coverages = [Series("ideal", [0, 100], [0, 100], INK, "lines", size=2)]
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
