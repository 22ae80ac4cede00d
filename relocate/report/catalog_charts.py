"""The charts of a run's fit, corrections and accuracy."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np
import pandas as pd

from relocate.evaluate.scores import ellipse_distance
from relocate.geodesy import Array
from relocate.report.chart import COLOURS, INK, PALETTE, Chart, Series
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


def thinned(table: pd.DataFrame, keep: pd.Series | None = None) -> pd.DataFrame:
    """An even sample, and with it the rows that have the largest values of `keep`."""
    sample = table[:: len(table) // MOST_POINTS + 1]
    return sample if keep is None else table.loc[sample.index.union(keep.nlargest(MOST_POINTS // 10).index)]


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
