"""The sections of a run's report."""

from __future__ import annotations

from dataclasses import dataclass

import pandas as pd

from relocate.catalog.flags import MEANINGS
from relocate.geodesy import Array
from relocate.report import catalog_charts as charts
from relocate.report.catalog_charts import NAMES
from relocate.report.chart import Chart
from relocate.report.maps import Map
from relocate.report.page import Section, Table, cell

#: The largest clusters get cross-sections; all are in the table.
_CLUSTERS_DRAWN = 6


@dataclass(frozen=True)
class Run:
    """What the report shows. `before` and `after` name two of the methods; `origins` has both."""

    before: str
    after: str
    origins: dict[str, pd.DataFrame]
    reference: pd.DataFrame
    #: The tables of `evaluation/`; `station_faults`; and a method's `clusters`, `station_terms` and `convergence`.
    tables: dict[str, pd.DataFrame]
    residual_edges_s: Array
    residual_counts: dict[str, Array]
    some_arrivals: pd.DataFrame
    warnings: list[str]
    provenance: list[Table]


def _with_interval(table: pd.DataFrame, name: str) -> list[str]:
    columns = (table[f"{name}{end}_km"] for end in ("", "_low", "_high"))
    return ["" if pd.isna(row[0]) else "{} ({}–{})".format(*map(cell, row)) for row in zip(*columns, strict=True)]


def _percent(shares: pd.Series) -> pd.Series:
    return shares.map("{:.0%}".format, na_action="ignore")


def _scores(table: pd.DataFrame) -> pd.DataFrame:
    columns = {
        "method": table.method.map(NAMES),
        "scored": table.n_events,
        "not located": table.n_not_located,
        "median, km": _with_interval(table, "median"),
        "90th percentile, km": _with_interval(table, "p90"),
        "shift removed, km": table.relative_median_km,
        "depth, km": table.depth_median_km,
        "time, s": table.time_median_s,
        "inside ellipse": _percent(table.coverage),
        "… allowing for reference": _percent(table.coverage_with_reference),
    }
    return pd.DataFrame(columns)


def _answer(run: Run) -> Section:
    summary, origins = run.tables["summary"], run.origins[run.after]
    best = summary.set_index("method").loc[run.after]
    tiles = {"events in": f"{len(origins):,}", "located": f"{origins.latitude.count():,}"}
    if run.after != "single":
        tiles[f"relocated by {NAMES[run.after]}"] = f"{origins.relocated.sum():,}"
    if best.n_located:
        tiles["flagged as doubtful"] = f"{origins['flags'].count():,}"
        tiles["median 90% semi-major axis"] = f"{cell(best.median_smaj_km)} km"
    if origins.relocated.any():
        tiles["… within its cluster"] = f"{cell(origins.relative_smaj_km.median())} km"
    tables = []
    if best.n_events + best.n_not_located:
        tiles |= {
            "median from the reference": f"{cell(best.median_km)} km",
            "references inside their ellipse": f"{best.coverage:.0%}",
        }
        text = "Distances are from the reference events, with 90% bootstrap intervals. "
        text += "A reference that was not located counts as infinitely far off."
        tables.append(Table("Accuracy by method", _scores(summary), folded=False))
    else:
        text = "No reference event was scored, so accuracy is not measured here: the ellipses are estimates. "
        text += "Give --reference to test them."
        sizes = summary.assign(method=summary.method.map(NAMES))[
            ["method", "n_located", "n_relocated", "median_smaj_km"]
        ]
        tables.append(
            Table(
                "By method",
                sizes.set_axis(["method", "located", "relocated", "median semi-major axis, km"], axis=1),
                folded=False,
            )
        )
    failures = (
        origins.status[origins.status != "located"].value_counts().rename_axis("reason").reset_index(name="events")
    )
    quality = run.tables["quality"]
    geometry = (
        f"{(quality.meets_bondar_2004 | quality.meets_bondar_2009).sum():,} events meet the GT5 geometry criteria."
    )
    if quality.stable.notna().any():
        geometry += f" {quality.stable.sum():,} stay within 15 km under another model and solver."
    return Section(
        "Summary",
        [text, geometry],
        [*tables, Table("Not located", failures, folded=False)],
        tiles=tiles,
        warnings=run.warnings,
    )


def _doubts(run: Run) -> list[Section]:
    """A section only if there is something to doubt."""
    summary, origins = run.tables["summary"].dropna(subset="n_flagged"), run.origins[run.after]
    counts = pd.DataFrame({"flag": list(MEANINGS), "meaning": list(MEANINGS.values())})
    for _, row in summary.iterrows():
        counts[NAMES[row.method]] = [int(row[f"n_flag_{code}"]) for code in MEANINGS]
    flagged = origins.dropna(subset="flags").sort_values("shift_km", ascending=False, kind="stable")
    columns = ["event_id", "flags", "shift_km", "time_shift_s", "smaj_km", "rms_s", "n_used"]
    tables = [
        Table("Events with each flag", counts[counts.iloc[:, 2:].any(axis=1)], folded=False),
        Table(f"Flagged after {NAMES[run.after]}, the farthest moved first", flagged[columns]),
        Table("Stations that seem faulty", run.tables["station_faults"], folded=False),
    ]
    text = "A flagged event keeps its location, and deserves a look: relocate inspect shows its readings."
    return [Section("Doubts", [text], tables)] if any(len(table.data) for table in tables) else []


def _clusters(run: Run) -> tuple[Section, list[Chart]]:
    origins = run.origins[run.after]
    members = dict(iter(origins[origins.relocated].groupby("cluster_id")))
    clusters = run.tables["clusters"].sort_values("n_events", ascending=False, kind="stable").head(200)
    planes = {name: charts.fit_plane(members[name]) for name in clusters.cluster_id if len(members.get(name, ())) >= 4}
    drawn = [
        chart for name in list(planes)[:_CLUSTERS_DRAWN] for chart in charts.sections(name, run.after, members[name])
    ]
    distinct = pd.DataFrame(
        [(name, *plane[:2]) for name, plane in planes.items() if plane.distinct],
        columns=["cluster_id", "plane strike", "plane dip"],
    )
    table = clusters[
        [
            "cluster_id",
            "status",
            "n_events",
            "latitude",
            "longitude",
            "depth_km",
            "radius_km",
            "smaj_km",
            "n_calibration",
        ]
    ]
    table = table.assign(**{name: table[name].map("{:.3f}".format) for name in ("latitude", "longitude")}).join(
        distinct.set_index("cluster_id"), on="cluster_id"
    )
    text = f"Relocated by {NAMES[run.after]}. The largest clusters are drawn, at true scale. "
    text += "smaj_km is the error of a whole cluster's position."
    return Section("Clusters", [text], [Table("Clusters, largest first", table, folded=len(table) > 8)], drawn), drawn[
        :2
    ]


def _accuracy(run: Run) -> Section:
    errors, summary, groups = run.tables["events"], run.tables["summary"], run.tables["breakdown"]
    scored, left_out = errors[~errors.calibration], errors[errors.calibration]
    bias = summary[["method", "bias_east_km", "bias_north_km", "bias_down_km", "bias_time_s"]]
    columns = ["method", "event_id", "epicentre_km", "down_km", "smaj_km", "inside_with_reference"]
    tables = [
        Table("Bias: the median of location minus reference", bias.dropna(subset="bias_east_km"), folded=False),
        Table("Calibration events, each placed without its own ground truth", left_out[columns]),
        Table("References that were not matched or not located", run.tables["missed"], folded=False),
    ]
    for by, own in groups.groupby("by", sort=False):
        tables.append(Table(f"By {by}", pd.concat([own.group.rename(by), _scores(own)], axis=1)))
    return Section("Accuracy", [], tables, charts.accuracy_curves(scored) if len(scored) else [])


def sections(run: Run) -> tuple[list[Section], dict[str, list[Chart]]]:
    """The page's sections, and the main figures by the name of their file."""
    result, figures, tables = [_answer(run), *_doubts(run)], {}, run.tables
    clusters = tables.get("clusters", pd.DataFrame())
    if run.origins[run.after].latitude.count():
        both = pd.concat([run.origins[run.before], run.origins[run.after]])
        frame = Map.around(
            both.latitude, both.longitude, share=0.96, at_least_km=1.2 * run.origins[run.after].smaj_km.median()
        )
        shown = {run.before: "Before", run.after: "After"}
        figures["map"] = [
            charts.event_map(frame, title, method, run.origins[method], run.reference, clusters)
            for method, title in shown.items()
        ]
        result.append(Section("Maps", charts=figures["map"]))
    if len(clusters):
        section, figures["sections"] = _clusters(run)
        result.append(section)
    if len(terms := tables.get("station_terms", pd.DataFrame())):
        largest = terms.groupby("cluster_id")["count"].sum().idxmax()
        maps = [charts.correction_map(largest, terms[terms.cluster_id == largest], wave) for wave in "PS"]
        figures["corrections"] = [chart for chart in maps if chart]
        text = "Of the best-recorded cluster. The table jhd/station_terms has all."
        result.append(Section("Station corrections", [text], charts=figures["corrections"]))
    if len(run.some_arrivals):
        fit = [
            charts.residual_histogram(run.residual_edges_s, run.residual_counts),
            charts.residuals_by_distance(f"Residuals after {NAMES[run.after]}, a sample", run.some_arrivals),
            *(charts.convergence(method, own) for method, own in tables["convergence"].groupby("method")),
        ]
        result.append(Section("Fit", charts=fit))
    if len(tables["events"]) or len(tables["missed"]):
        result.append(_accuracy(run))
        figures["accuracy"] = result[-1].charts
    result.append(Section("Provenance", tables=run.provenance))
    return result, {name: drawn for name, drawn in figures.items() if drawn}
