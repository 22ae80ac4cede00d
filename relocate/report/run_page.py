"""The sections of a run's report."""

from __future__ import annotations

import shlex
from collections.abc import Sequence
from dataclasses import dataclass

import pandas as pd

from relocate.catalog.flags import MEANINGS, SEPARATOR
from relocate.catalog.grid import Grid
from relocate.catalog.topography import Topography
from relocate.geodesy import Array
from relocate.lengths import length
from relocate.report import catalog_charts as charts
from relocate.report import earth_section, magnitude_section, structure_section, waveform_section
from relocate.report.catalog_charts import NAMES
from relocate.report.chart import Chart
from relocate.report.event_table import Column, EventTable
from relocate.report.page import Section, Table, cell
from relocate.report.seismicity import Seismicity

_FAULT_TITLES = {
    "n_events": "events",
    "late_s": "late by, s",
    "offset_km": "misplaced by, km",
    "east_km": "east, km",
    "north_km": "north, km",
    "dropped": "left out",
}
_LOSS_TITLES = {
    "method": "method",
    "n_well_recorded": "events of 12 picks or more",
    "n_well_lost": "lost",
    "n_well_moved_far": "moved far",
    "likeliest_cause": "likeliest cause",
}
_EVENT_COLUMNS = (
    Column("event_id", "event"),
    Column("time", "time, UTC"),
    Column("magnitude", "M"),
    Column("depth_km", "depth, km"),
    Column("smaj_km", "error, km", 2),
    Column("shift_km", "shift, km"),
    Column("remarks", "flags"),
    Column("n_used", "picks", 0),
    Column("rms_s", "RMS, s", 2),
    Column("gap_deg", "gap", 0),
    Column("latitude", "latitude", 3),
    Column("longitude", "longitude", 3),
    Column("cluster_id", "cluster"),
)


@dataclass(frozen=True)
class Run:
    """What the report shows. `before` and `after` name two of the methods; `origins` has both."""

    before: str
    after: str
    origins: dict[str, pd.DataFrame]
    reference: pd.DataFrame
    #: The tables of `evaluation/`; `stations`; `station_faults`; and a method's
    #: `clusters`, `station_terms` and `convergence`.
    tables: dict[str, pd.DataFrame]
    residual_edges_s: Array
    residual_counts: dict[str, Array]
    some_arrivals: pd.DataFrame
    warnings: list[str]
    provenance: list[Table]
    folder: str
    #: The CSV files that a reader may want next, by their paths in the folder.
    files: list[str]
    profiles: Sequence[Sequence[float]]
    structure: structure_section.Structure
    earth: earth_section.LearnedEarth | None
    ground: Topography | None = None
    grid: Grid | None = None
    sizes: magnitude_section.Sizes | None = None
    correlations: waveform_section.Correlations | None = None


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


def _by_method(summary: pd.DataFrame, *, folded: bool) -> Table:
    """Ellipses are compared on the same events: a bulletin often states them only for its best."""
    columns = {
        "method": summary.method.map(NAMES),
        "located": summary.n_located,
        "relocated": summary.n_relocated,
        "events compared": summary.n_common.where(summary.n_common > 0),
        "their median semi-major axis, km": summary.common_smaj_km,
    }
    return Table("Stated errors by method, on the same events", pd.DataFrame(columns), folded)


def _answer(run: Run) -> Section:
    summary = run.tables["summary"]
    origins = run.origins[run.after]
    best = summary.set_index("method").loc[run.after]
    tiles = {"events read": f"{len(origins):,}", "located": f"{origins.latitude.count():,}"}
    if run.after != "single":
        tiles[f"relocated by {NAMES[run.after]}"] = f"{origins.relocated.sum():,}"
    if best.n_located:
        tiles["flagged as doubtful"] = f"{origins['flags'].count():,}"
        tiles["median 90% semi-major axis"] = length(best.median_smaj_km)
    if origins.relocated.any():
        tiles["… within its cluster"] = length(origins.relative_smaj_km.median())
    tables = []
    if best.n_events + best.n_not_located:
        tiles |= {
            "median from the reference": length(best.median_km),
            "references inside their ellipse": f"{best.coverage:.0%}",
        }
        text = "Distances are from the reference events, with 90% bootstrap intervals. "
        text += "A reference that was not located counts as infinitely far off."
        tables.append(Table("Accuracy by method", _scores(summary), folded=False))
        tables.append(_by_method(summary, folded=True))
    else:
        text = "No reference event was scored, so accuracy is not measured here. Each ellipse is its author's own "
        text += "estimate, and a smaller one need not mean a better location. To test ours, give --reference, or "
        text += "--set evaluation.split_half=true."
        tables.append(_by_method(summary, folded=False))
    failures = (
        origins.status[origins.status != "located"].value_counts().rename_axis("reason").reset_index(name="events")
    )
    quality = run.tables["quality"]
    n_meeting = (quality.meets_bondar_2004 | quality.meets_bondar_2009).sum()
    geometry = f"Events whose stations meet the geometry criteria for GT5: {n_meeting:,}."
    if quality.stable.notna().any():
        geometry += f" {quality.stable.sum():,} stay within 15 km under another model and solver."
    return Section(
        "Summary",
        [text, geometry],
        [*tables, Table("Not located", failures, folded=False)],
        tiles=tiles,
        warnings=run.warnings,
        files=run.files,
    )


def _doubts(run: Run) -> list[Section]:
    """A section only if there is something to doubt."""
    summary = run.tables["summary"].dropna(subset="n_flagged")
    counts = pd.DataFrame({"flag": list(MEANINGS), "meaning": list(MEANINGS.values())})
    for _, row in summary.iterrows():
        counts[NAMES[row.method]] = [int(row.get(f"n_flag_{code}", 0)) for code in MEANINGS]
    faults = run.tables["station_faults"].dropna(axis=1, how="all")
    ruined = summary.dropna(subset="likeliest_cause")
    ruined = ruined.assign(method=ruined.method.map(NAMES))[list(_LOSS_TITLES)]
    tables = [
        Table("Well-recorded events that are lost or moved far", ruined.rename(columns=_LOSS_TITLES), folded=False),
        Table("Events with each flag", counts[counts.iloc[:, 2:].any(axis=1)], folded=False),
        Table("Stations that seem faulty", faults.rename(columns=_FAULT_TITLES), folded=False),
    ]
    text = "A flag changes no location. Look at an event's picks with relocate inspect, and correct them with --edits."
    return [Section("Doubts", [text], tables)] if any(len(table.data) for table in tables) else []


def _events(run: Run, seismicity: Seismicity | None) -> Section:
    origins = run.origins[run.after]
    located = origins.status == "located"
    flagged = origins["flags"].notna()
    remarks = origins["flags"].str.replace(SEPARATOR, ", ").fillna(origins.status.where(~located))
    views = {
        "Doubtful events": flagged,
        "All events": origins.event_id.notna(),
        "Not relocated": located & ~origins.relocated & (run.after != "single"),
        "Not located": ~located,
    }
    order = "shift_km" if flagged.any() and origins.shift_km.count() else "smaj_km"
    command = f"relocate inspect {shlex.quote(run.folder)}"
    table = EventTable(origins.assign(remarks=remarks), _EVENT_COLUMNS, views, order, command)
    text = "Click a row to find the event in the charts, or an event to find its row. Click a heading to sort. "
    text += "The error is the semi-major axis of the absolute 90% ellipse. catalog.csv has every column."
    return Section("Events", [text], charts=[seismicity.overview()] if seismicity else [], events=table)


def _clusters(run: Run) -> Section:
    clusters = run.tables["clusters"].sort_values("n_events", ascending=False, kind="stable")
    columns = {
        "cluster": clusters.cluster_id,
        "status": clusters.status,
        "events": clusters.n_events,
        "latitude": clusters.latitude,
        "longitude": clusters.longitude,
        "depth, km": clusters.depth_km,
        "radius, km": clusters.radius_km,
        "error of position, km": clusters.smaj_km,
        "calibration events": clusters.n_calibration,
    }
    text = f"Relocated by {NAMES[run.after]}."
    return Section("Clusters", [text], [Table("Clusters, largest first", pd.DataFrame(columns), len(clusters) > 8)])


def _halves(scores: pd.DataFrame) -> Section:
    columns = {
        "method": scores.method.map(NAMES),
        "pairs": scores.n_pairs,
        "median, km": scores.median_km,
        "90th percentile, km": scores.p90_km,
        "shift removed, km": scores.relative_median_km,
        "depth, km": scores.depth_median_km,
        "within the ellipses": _percent(scores.coverage),
        "within the depth errors": _percent(scores.depth_coverage),
    }
    text = "Each method was run on two disjoint halves of the stations. If its errors are right, about 90% of the "
    text += "differences lie within them. This cannot show a bias that both halves share, such as a wrong model's."
    return Section("Split halves", [text], [Table("Between the two halves", pd.DataFrame(columns), folded=False)])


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
    tables = run.tables
    seismicity = None
    earlier, events = (run.origins[method].dropna(subset="latitude") for method in (run.before, run.after))
    clusters = tables.get("clusters", pd.DataFrame())
    if len(events):
        seismicity = Seismicity(
            run.after,
            events,
            run.before,
            earlier,
            tables["stations"],
            run.reference,
            clusters,
            run.profiles,
            run.structure.planes,
            run.ground,
            run.grid,
        )
    result = [_answer(run), _events(run, seismicity), *_doubts(run)]
    figures: dict[str, list[Chart]] = {}
    if seismicity:
        maps = seismicity.before_and_after()
        cuts = seismicity.sections()
        figures |= {"map": maps[:2], "sections": cuts}
        result += [
            Section("Maps", charts=[*maps, *([seismicity.network()] if len(tables["stations"]) else [])]),
            Section("Sections", charts=[*cuts, seismicity.in_three_dimensions()]),
            Section("Time", charts=seismicity.through_time()),
        ]
    if len(clusters):
        result += [_clusters(run), structure_section.section(run.structure, events)]
        figures["structure"] = result[-1].charts
    if run.earth and len(run.earth.regions):
        result.append(earth_section.section(run.earth, events, tables["stations"]))
        figures |= earth_section.figures(result[-1].charts)
    if run.sizes:
        result.append(magnitude_section.section(run.sizes))
    if run.correlations:
        result.append(waveform_section.section(run.correlations))
    if "split_half" in tables:
        result.append(_halves(tables["split_half"]))
    if len(terms := tables.get("station_terms", pd.DataFrame())):
        largest = terms.groupby("cluster_id")["count"].sum().idxmax()
        own = terms[terms.cluster_id == largest]
        figures["corrections"] = [chart for wave in "PS" if (chart := charts.correction_map(largest, own, wave))]
        text = "These are of the best-recorded cluster. relocate export --format corrections writes them all as CSV."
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
