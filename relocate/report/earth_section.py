"""The section of a run's report on what the joint inversion learned of the Earth."""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from relocate import geodesy
from relocate.geodesy import Array
from relocate.report.catalog_charts import thinned
from relocate.report.chart import ACCENT, INK, PALETTE, Chart, Scale, Series
from relocate.report.maps import Map
from relocate.report.page import Section, Table

#: So many regions have charts. The largest has a slice at each depth above which these shares of its rays' paths
#: lie, and the others at every second one.
MOST_REGIONS = 3
_SLICE_SHARES = (0.15, 0.4, 0.65, 0.9)
_LEARNED = {
    "terms": "station terms",
    "1d": "a 1-D model and station terms",
    "3d": "a 3-D model and station terms",
    "given": "nothing new, and used the given Earth",
}
_HELD_OUT = {"held_out_terms_s": "terms alone, s", "held_out_1d_s": "1-D, s", "held_out_3d_s": "3-D, s"}
#: ColorBrewer's RdYlBu. Its middle is not white, so that an average velocity differs from a blank.
_SLOW_TO_FAST = ("#a50026", "#f46d43", "#ffffbf", "#74add1", "#313695")
_CLEAR_TO_DARK = ("#f2f0f7", "#9e9ac8", "#3f007d")
#: A colour scale holds this share of the nodes, and reaches at least so many percent.
_SCALE_SHARE = 0.98
_LEAST_PERCENT = 1.0
#: A slice's map holds this share of the rays' paths.
_FRAME_SHARE = 0.9
#: The axis of Vp/Vs reaches this far beyond the values, so that a small wiggle looks small.
_RATIO_MARGIN = 0.08


class LearnedEarth(NamedTuple):
    """The tables of `earth/`. `profile` and `nodes` are needed only for the `charted_regions`."""

    regions: pd.DataFrame
    profile: pd.DataFrame
    nodes: pd.DataFrame


def _largest_first(regions: pd.DataFrame) -> pd.DataFrame:
    return regions.sort_values("n_events", ascending=False, kind="stable")


def charted_regions(regions: pd.DataFrame) -> list[str]:
    """The ids of the largest regions that learned velocities."""
    return list(_largest_first(regions[regions.learned.isin(["1d", "3d"])]).region_id[:MOST_REGIONS])


def section(earth: LearnedEarth, events: pd.DataFrame, stations: pd.DataFrame) -> Section:
    regions = _largest_first(earth.regions)
    regions = regions.assign(what=regions.learned.map(_LEARNED).fillna("nothing"))
    text = [
        f"In region {region.region_id} ({region.n_events:,} events), the inversion learned {region.what}."
        + (f" It learned no more because {region.reason}." if pd.notna(region.reason) else "")
        for region in regions.head(MOST_REGIONS).itertuples()
    ]
    titles = {"region_id": "region", "n_events": "events", "n_inverted": "inverted", "what": "learned"}
    titles |= _HELD_OUT | {"reason": "why no more"}
    table = regions[list(titles)].dropna(axis=1, how="all").rename(columns=titles)
    title = "Regions, with the median residual of a held-out pick"

    charts: list[Chart] = []
    for rank, name in enumerate(charted_regions(regions)):
        profile = earth.profile[earth.profile.region_id == name]
        charts += profile_charts(name, profile)
        if regions.learned[regions.region_id == name].item() == "3d":
            shares = _SLICE_SHARES[1::2] if rank else _SLICE_SHARES
            nodes = earth.nodes[earth.nodes.region_id == name]
            charts += slices(name, nodes, profile, events, stations, shares)
            charts += [] if rank else vertical_sections(name, nodes, profile, events)
    return Section("The Earth", text, [Table(title, table, folded=len(table) > MOST_REGIONS)], charts)


def figures(charts: list[Chart]) -> dict[str, list[Chart]]:
    """For print, of the largest region: its profiles; and a slice and the more varied section, beside their errors."""
    maps = [chart for chart in charts if chart.centre is not None]
    cuts = [chart for chart in charts if chart.scales and chart.centre is None]
    shown = [*maps[1:2], max(cuts, key=lambda chart: np.nansum(chart.series[0].values[0] ** 2))] if cuts else []
    return {"velocities": charts[:2], "earth": [own for chart in shown for own in (chart, _errors_of(chart))]}


def _errors_of(chart: Chart) -> Chart:
    series = [replace(own, values=own.values[-1:]) if own.kind == "cells" else own for own in chart.series]
    return replace(chart, title="Its error", series=series, scales=chart.scales[-1:])


def profile_charts(region_id: str, profile: pd.DataFrame) -> list[Chart]:
    """Velocities and Vp/Vs against depth, from the shallowest ray to the deepest."""
    reached = profile.depth_km[profile.n_rays > 0]
    if len(reached) < 2:
        return []
    profile = profile[profile.depth_km.between(reached.min(), reached.max())]
    depth_km = profile.depth_km.to_numpy()
    velocities = []
    for wave, colour in (("p", PALETTE[0]), ("s", ACCENT)):
        learned = profile[f"v{wave}_km_s"].to_numpy()
        error = profile[f"v{wave}_error_km_s"].to_numpy()
        rim = np.r_[learned - error, (learned + error)[::-1]], np.r_[depth_km, depth_km[::-1]]
        velocities += [
            Series(f"V{wave}, 90% error", *rim, colour + "38", "area"),
            Series(f"V{wave} learned", learned, depth_km, colour, "lines", size=8),
            Series(f"V{wave} given", profile[f"model_v{wave}_km_s"], depth_km, colour, "lines", dashed=True),
        ]
    ratio = (profile.vp_km_s / profile.vs_km_s).to_numpy()
    error = (
        ratio * np.hypot(profile.vp_error_km_s / profile.vp_km_s, profile.vs_error_km_s / profile.vs_km_s).to_numpy()
    )
    band = Series("90% error, at most", np.r_[ratio - error, (ratio + error)[::-1]], rim[1], INK + "20", "area")
    ratios = [
        Series("learned", profile.vp_km_s / profile.vs_km_s, depth_km, INK, "lines", size=8),
        Series("given", profile.model_vp_km_s / profile.model_vs_km_s, depth_km, INK, "lines", dashed=True),
    ]
    mean = "The learned velocities are averages over where the rays go, and end with the deepest ray."
    caution = "The band takes the errors of Vp and Vs for independent. They move together, so it is too wide."
    values = np.concatenate([*(own.x for own in ratios), ratio - np.median(error), ratio + np.median(error)])
    values = values[np.isfinite(values)]  # a fluid has no S velocity
    window = (values.min() - _RATIO_MARGIN, values.max() + _RATIO_MARGIN, depth_km[0], depth_km[-1])
    return [
        Chart(f"Velocities of region {region_id}", "km/s", "depth, km", velocities, mean, downward=True),
        Chart(
            f"Vp/Vs of region {region_id}", "Vp/Vs", "depth, km", [band, *ratios], caution, downward=True, window=window
        ),
    ]


def _departures(nodes: pd.DataFrame, profile: pd.DataFrame) -> tuple[Array, list[Scale]]:
    """Of Vp, Vs and Vp/Vs from the profile, in percent; and the error of Vp.

    A departure that lies within its error shrinks by their ratio.
    """
    mean = profile.set_index("depth_km").loc[nodes.depth_km]
    p, s = (nodes[name].to_numpy() / mean[name].to_numpy() for name in ("vp_km_s", "vs_km_s"))
    p_error, s_error = ((nodes[f"v{wave}_error_km_s"] / nodes[f"v{wave}_km_s"]).to_numpy() for wave in "ps")
    shares = np.array([p, s, p / s]) - 1
    errors = np.array([p_error, s_error, np.maximum(p_error, s_error)])
    percents = np.where(nodes.n_rays > 0, 100 * shares * np.minimum(np.abs(shares) / (errors + 1e-12), 1), np.nan)
    limits = np.nanquantile(np.abs(percents), _SCALE_SHARE, axis=1).clip(min=_LEAST_PERCENT).tolist()
    scales = [
        Scale(f"{name}, % from the mean", -limit, limit, _SLOW_TO_FAST[::way])
        for name, limit, way in zip(("Vp", "Vs", "Vp/Vs"), limits, (1, 1, -1), strict=True)
    ]
    doubts = np.where(nodes.n_rays > 0, 100 * p_error, np.nan)
    largest = max(float(np.nanquantile(doubts, _SCALE_SHARE)), _LEAST_PERCENT)
    return np.vstack([percents, doubts]), [*scales, Scale("90% error of Vp, %", 0, largest, _CLEAR_TO_DARK)]


def vertical_sections(region_id: str, nodes: pd.DataFrame, profile: pd.DataFrame, events: pd.DataFrame) -> list[Chart]:
    """West to east and south to north, through the line of nodes that has the most rays."""
    if not nodes.n_rays.any():
        return []
    percents, scales = _departures(nodes, profile)
    frame, *places_km = _grid(nodes)
    events = events[frame.holds(events)]
    reached_km = nodes.depth_km[nodes.n_rays > 0]
    events_km = frame.place(events.latitude, events.longitude)
    charts = []
    for along, way in enumerate(("east", "north")):
        across_km = places_km[1 - along]
        line_km = nodes.n_rays.groupby(across_km).sum().idxmax()
        step_km = np.diff(np.unique(across_km)).min()
        at = across_km == line_km
        near = np.abs(events_km[1 - along] - line_km) < step_km
        shown = thinned(events.assign(along_km=events_km[along])[near])
        series = [
            Series("", places_km[along][at], nodes.depth_km[at], kind="cells", values=percents[:, at]),
            Series("event nearby", shown.along_km, shown.depth_km, INK, size=3),
        ]
        window = (-frame.half_width_km, frame.half_width_km, reached_km.min(), reached_km.max() + 1e-3)
        labels = f"Toward the {way} in {region_id}", f"km {way}", "depth, km (not to scale)"
        caption = "It runs where the most rays do. Cells within their error fade toward the mean."
        charts.append(Chart(*labels, series, caption, downward=True, window=window, scales=scales))
    return charts


def slices(
    region_id: str,
    nodes: pd.DataFrame,
    profile: pd.DataFrame,
    events: pd.DataFrame,
    stations: pd.DataFrame,
    shares: tuple[float, ...] = _SLICE_SHARES,
) -> list[Chart]:
    """Maps of the departures from the profile, on common scales. A node that no ray passes has no value."""
    depths_km = profile.depth_km.to_numpy()
    passed = profile.n_rays.cumsum().to_numpy() / max(profile.n_rays.sum(), 1)
    levels = np.unique(np.searchsorted(passed, shares).clip(max=len(depths_km) - 1))
    nodes = nodes[nodes.depth_km.isin(depths_km[levels])]
    if not nodes.n_rays.any():
        return []
    percents, scales = _departures(nodes, profile)
    frame, east_km, north_km = _grid(nodes)
    edges_km = np.r_[-np.inf, (depths_km[1:] + depths_km[:-1]) / 2, np.inf]
    events = events[frame.holds(events)]
    charts = []
    for level in levels:
        at = (nodes.depth_km == depths_km[level]).to_numpy()
        own, seen = nodes[at], nodes[at & (nodes.n_rays > 0)]
        names = [
            f"Vp {node.vp_km_s:.2f} ± {node.vp_error_km_s:.2f}, Vs {node.vs_km_s:.2f} ± {node.vs_error_km_s:.2f} km/s; "
            f"{node.n_rays:,} rays"
            for node in own.itertuples()
        ]
        near = thinned(events[events.depth_km.between(edges_km[level], edges_km[level + 1])])
        series = [
            Series("", east_km[at], north_km[at], kind="cells", values=percents[:, at], names=names),
            frame.points("event nearby", near, INK, size=3),
            replace(frame.stations(stations), named=False),
        ]
        error = 100 * (seen.vp_error_km_s / seen.vp_km_s).median()
        caption = f"The mean Vp is {profile.vp_km_s.iloc[level]:.2f} km/s, and the median 90% error of a cell's Vp is "
        caption += f"{error:.1f}%. Cells within their error fade toward the mean, and those without rays are blank."
        title = f"At {depths_km[level]:.1f} km in {region_id}"
        charts.append(frame.chart(title, series, caption, scales=scales))
    return charts


def _grid(nodes: pd.DataFrame) -> tuple[Map, Array, Array]:
    """A map of most of the rays, about the middle of the nodes' square grid; and the nodes on exact lines of it."""
    vectors = geodesy.unit_vectors(nodes.latitude, nodes.longitude)
    centre = geodesy.centre(vectors)
    points = geodesy.project(centre, vectors)
    step_km = np.ptp(points[:, 0]) / (np.sqrt(len(nodes) / nodes.depth_km.nunique()) - 1)
    points = points.min() + step_km * np.round((points - points.min()) / step_km)
    reach_km = np.quantile(np.abs(points).max(axis=1), _FRAME_SHARE, weights=nodes.n_rays, method="inverted_cdf")
    return Map(centre, float(reach_km + step_km / 2)), points[:, 0], points[:, 1]
