"""The sections of the page on one event."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import pandas as pd

from relocate import geodesy
from relocate.catalog.flags import MEANINGS, count_flags
from relocate.evaluate import montecarlo
from relocate.evaluate.event import WADATI_ERROR, WADATI_PAIRS, LocatedEvent, has_station_terms
from relocate.lengths import decimals_for
from relocate.locate.errors.ellipse import CHI_SQUARE_90, covariance_of
from relocate.report.catalog_charts import residuals_by_distance, thinned
from relocate.report.chart import ACCENT, FAINT, INK, PALETTE, Chart, Series, contours, outlines, polylines
from relocate.report.maps import Map
from relocate.report.method_sections import geiger_and_newton, manual_methods
from relocate.report.page import Section, Table, cell

_ARRIVALS = [
    "station",
    "reported_phase",
    "phase",
    "distance_deg",
    "azimuth_deg",
    "residual_s",
    "error_s",
    "weight",
    "reason",
]
_AXES = {"east_km": "km east", "north_km": "km north", "down_km": "km deeper", "time_s": "s later"}
_PROJECTIONS = ((0, 1), (0, 2), (1, 2), (3, 2))
_SOLUTION = Series("solution", [0], [0], INK, symbol="cross", size=10)


def not_located(origin: pd.Series, arrivals: pd.DataFrame) -> list[Section]:
    table = Table("Arrivals", arrivals[["station", "reported_phase", "time", "reason"]], folded=False)
    return [Section("Not located", [f"Reason: {origin.status}."], [table])]


def sections(event: LocatedEvent, relocations: int, method: str = "single") -> list[Section]:
    result = [
        _solution(event, method),
        _readings(event),
        manual_methods(event),
        _misfit(event),
        geiger_and_newton(event),
    ]
    return [*result, *([_cloud(event, relocations)] if relocations else []), _choices(event)]


def _ellipse(event: LocatedEvent, x: int = 0, y: int = 1) -> Series:
    covariance = covariance_of(pd.DataFrame([event.origin]))[:, [x, y]][:, :, [x, y]]
    return Series("linear 90% ellipse", *polylines(outlines(covariance, CHI_SQUARE_90[2])), ACCENT, "lines")


def _solution(event: LocatedEvent, method: str) -> Section:
    origin = event.origin
    decimals = decimals_for(origin.depth_error_km, 1)
    tiles = {
        "origin time, UTC": f"{origin.time:%Y-%m-%d %H:%M:%S.%f}"[:22],
        "latitude, longitude": f"{origin.latitude:.4f}, {origin.longitude:.4f}",
        f"depth ({origin.depth_type})": f"{origin.depth_km:.{decimals}f} ± {origin.depth_error_km:.{decimals}f} km",
        f"90% ellipse, strike {origin.strike_deg:.0f}°": f"{cell(origin.smaj_km)} × {cell(origin.smin_km)} km",
        "picks used": f"{origin.n_used} of {origin.n_picks}",
        "gap, secondary gap": f"{origin.gap_deg:.0f}°, {origin.secondary_gap_deg:.0f}°",
    }
    text = [f"This is the location by the method {method}. All offsets below count from it."]
    if has_station_terms(origin):
        text.append(
            "The picks are corrected for the Earth that it was located in. The misfit and the cloud show what their "
            "noise alone leaves open. The ellipse adds the errors of that Earth, so it is larger."
        )
    if len(event.sample) < len(event.used):
        text.append(f"The misfit and the cloud use {len(event.sample)} of the picks, spread evenly over distance.")
    warnings = [] if pd.isna(origin.note) else [origin.note]
    warnings += [f"{code}: {MEANINGS.get(code, '')}" for code in count_flags(pd.Series([origin["flags"]]))]
    return Section("Solution", text, tiles=tiles, warnings=warnings)


def _residuals(arrivals: pd.DataFrame) -> Chart:
    """Picks that were left out are rings. One that would squeeze the others flat stands at the edge."""
    used, left_out = arrivals[arrivals.used], arrivals[~arrivals.used & arrivals.reason.ne("duplicate")]
    chart = residuals_by_distance("Residuals", thinned(used))
    left_out = thinned(left_out.dropna(subset="residual_s"))
    if left_out.empty:
        return chart
    edge_s = max(10 * used.residual_s.abs().max(), 5.0)
    names = [f"{row.station} {row.phase}: {row.residual_s:+.2f} s, {row.reason}" for row in left_out.itertuples()]
    place = left_out.distance_deg.clip(lower=1e-3), left_out.residual_s.clip(-edge_s, edge_s)
    rings = Series("left out", *place, ACCENT, size=9, symbol="circle-open", names=names)
    caption = f"{chart.caption} Residuals beyond {edge_s:.0f} s are drawn there."
    return replace(chart, series=[*chart.series, rings], caption=caption)


def _readings(event: LocatedEvent) -> Section:
    origin = event.origin
    arrivals = event.arrivals.sort_values("distance_deg")
    used = arrivals[arrivals.used]
    first = used.drop_duplicates("station")
    angle = np.radians(first.azimuth_deg)
    distance = first.distance_deg * geodesy.KM_PER_DEGREE
    frame = Map(geodesy.unit_vectors(origin.latitude, origin.longitude), 1.15 * distance.quantile(0.8))
    names = [f"{row.station} {row.phase}: {row.residual_s:+.2f} s" for row in first.itertuples()]
    stations = Series(
        "", distance * np.sin(angle), distance * np.cos(angle), size=9, names=names, values=first.residual_s
    )
    charts = [
        _residuals(arrivals),
        frame.chart("Stations", [stations, _SOLUTION], "Coloured by the residual of the first arrival; red is late."),
    ]
    pairs, later_s, ratio = event.wadati()
    if np.isfinite(ratio):
        ends = np.array([later_s, pairs.p_s.max()])
        series = [
            Series("", pairs.p_s, pairs.s_minus_p_s, PALETTE[0], names=list(pairs.station)),
            Series("", ends, (ratio - 1) * (ends - later_s), ACCENT, "lines"),
        ]
        caption = f"Vp/Vs {ratio:.3f}; the line's origin time is {later_s:+.2f} s from ours."
        charts.append(Chart("Wadati diagram", "P travel time, s", "S − P, s", series, caption))
    text = []
    if np.isnan(ratio):
        text.append(
            f"No Wadati line is fitted. It needs {WADATI_PAIRS} pairs such as Pg and Sg, each at one station, that "
            f"give Vp/Vs to within {WADATI_ERROR}, and this event's {len(pairs)} do not."
        )
    return Section("Readings", text, [Table("Arrivals", arrivals[_ARRIVALS]), Table("Wadati pairs", pairs)], charts)


def _misfit(event: LocatedEvent) -> Section:
    east, north, depths, misfit, probability = event.volume()
    plan = misfit.min(axis=0) - misfit.min()
    density = probability.sum(axis=0)
    ordered = np.sort(density.ravel())[::-1]
    regions = {ordered[np.searchsorted(np.cumsum(ordered), share)]: f"{share:.0%}" for share in (0.5, 0.9, 0.99)}
    charts = []
    for title, values, levels, caption in (
        (
            "Misfit",
            plan,
            {1.0: "1", 4.6: "4.6", 10.0: "10", 20.0: "20"},
            "Chi-square above its minimum, at the best depth; 4.6 bounds 90%.",
        ),
        (
            "Probability of the epicentre",
            density,
            regions,
            "The Tarantola–Valette density, summed over depth and time.",
        ),
    ):
        lines, labels = contours(east, north, values, levels, PALETTE[0])
        series = [lines, _ellipse(event), _SOLUTION]
        charts.append(Chart(title, "km east", "km north", series, caption, true_scale=True, labels=labels))
    profile = pd.DataFrame(
        {"depth_km": depths, "misfit": misfit.min(axis=(1, 2)), "probability": probability.sum(axis=(1, 2))}
    )
    if len(depths) > 1:
        for title, column, label in (
            ("Misfit against depth", "misfit", "chi-square"),
            ("Probability of the depth", "probability", "probability"),
        ):
            solution = Series(
                "solution", [profile[column].min(), profile[column].max()], [event.origin.depth_km] * 2, ACCENT, "lines"
            )
            charts.append(
                Chart(
                    title,
                    label,
                    "depth, km",
                    [Series("", profile[column], depths, PALETTE[0], "lines"), solution],
                    downward=True,
                )
            )
    grid = {
        "east_km": np.tile(east, len(north)),
        "north_km": np.repeat(north, len(east)),
        "misfit": plan.ravel(),
        "probability": density.ravel(),
    }
    return Section(
        "Misfit and probability",
        [],
        [Table("Depth profile", profile), Table("Epicentre grid", pd.DataFrame(grid))],
        charts,
    )


def _cloud(event: LocatedEvent, relocations: int) -> Section:
    offsets = montecarlo.cloud(event, relocations)
    names = list(_AXES)
    charts = []
    for x, y in _PROJECTIONS[: 1 if event.origin.depth_type == "fixed" else 4]:
        series = [
            Series("relocations", offsets[names[x]], offsets[names[y]], PALETTE[0], size=3),
            _ellipse(event, x, y),
            _SOLUTION,
        ]
        title = " and ".join(("East", "North", "Depth", "Time")[axis] for axis in (x, y)).capitalize()
        charts.append(Chart(title, _AXES[names[x]], _AXES[names[y]], series, true_scale=x != 3, downward=y == 2))
    errors = pd.DataFrame(
        [montecarlo.cloud_errors(offsets), event.origin.to_dict()], columns=montecarlo.ERRORS.names[2:]
    )
    errors.insert(0, "errors", ["Monte Carlo, picking alone", "linear, picking and model"])
    text = (
        f"{len(offsets)} relocations under the L1.25 norm, with noise of each pick's own reading error on "
        "its time, back azimuth and slowness. The cloud shows "
        "picking errors alone; the linear ellipse holds the model's errors too."
    )
    return Section(
        "Monte Carlo", [text], [Table("90% errors", errors, folded=False), Table("Relocations", offsets)], charts
    )


def _choices(event: LocatedEvent) -> Section:
    variants = event.variants()
    series = [
        Series(row.data, [row.east_km], [row.north_km], colour, size=10, names=[row.data])
        for row, colour in zip(variants.itertuples(), PALETTE, strict=False)
        if row.status == "located"
    ]
    caption = (
        "A smaller magnitude loses the stations at which its amplitude would be below that at the farthest one now."
    )
    moves = Chart("Other choices of data", "km east", "km north", [*series, _ellipse(event)], caption, true_scale=True)

    epicentre = geodesy.unit_vectors(event.origin.latitude, event.origin.longitude)
    half = 4 * event.origin.smaj_km
    drawn = []
    rows = []
    for method, colour in (("yzx", FAINT), ("j0", PALETTE[0])):
        lines, crossing = event.lines(method)
        heading = np.column_stack([np.sin(np.radians(lines.azimuths_deg)), np.cos(np.radians(lines.azimuths_deg))])
        steps = np.outer(geodesy.separation_km(lines.points, epicentre) + half, np.linspace(0, 1.5, 13))
        points = geodesy.project(
            epicentre, geodesy.unproject(lines.points[:, None], steps[..., None] * heading[:, None])
        )
        drawn.append(
            Series(f"{method.upper()} lines", *polylines(points), colour, "lines", size=2 if method == "yzx" else 6)
        )
        east, north = (np.nan, np.nan) if crossing is None else crossing
        rows.append({"method": method.upper(), "lines": len(points), "east_km": east, "north_km": north})
        drawn.append(
            replace(
                _SOLUTION,
                label=f"{method.upper()} crossing",
                x=[east],
                y=[north],
                symbol="star" if method == "j0" else "triangle-up",
            )
        )
    caption = "Directions from one-sided subnetworks depend little on the model."
    crossed = Chart(
        "Azimuth lines",
        "km east",
        "km north",
        [*drawn, _ellipse(event)],
        caption,
        true_scale=True,
        window=(-half, half, -half, half),
    )
    columns = ["data", "status", "n_stations", "farthest_deg", *_AXES, "smaj_km"]
    tables = [
        Table("Choices of data", variants[columns], folded=False),
        Table("Azimuth crossings", pd.DataFrame(rows), folded=False),
    ]
    return Section("Sensitivity", [], tables, [moves, crossed])
