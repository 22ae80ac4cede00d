"""Stage: write the run's report, and its main figures."""

from __future__ import annotations

import hashlib
import pickle
import platform
from collections import Counter
from collections.abc import Callable
from functools import partial
from importlib.metadata import version

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from relocate import __version__, threads
from relocate.catalog import schemas
from relocate.catalog.stations import names_of, stations_for
from relocate.catalog.store import Store, read_part
from relocate.concerns import by_gravity
from relocate.config import Settings
from relocate.files import atomic, checksum, digest, source_digest
from relocate.formats.plumbing.source import Spelling
from relocate.formats.reference import read_reference
from relocate.formats.topography import topography_of
from relocate.geodesy import Array
from relocate.report import page, run_page, static
from relocate.report.catalog_charts import MOST_POINTS
from relocate.report.chart import Chart
from relocate.report.earth_section import LearnedEarth, charted_regions
from relocate.report.magnitude_section import Sizes
from relocate.report.structure_section import Structure
from relocate.report.waveform_section import Correlations
from relocate.running import graph, runner
from relocate.running.tasks import available_cores
from relocate.stored.best import grid_of
from relocate.stored.origins import INPUT, magnitudes_of, origins_of

_SHOWN = ["event_id", "status", *schemas.HYPOCENTRE, *schemas.ELLIPSE, "depth_type", "cluster_id", "relocated"]
_SHOWN += [f"relative_{name}" for name in schemas.ELLIPSE]
_SHOWN += [
    "shift_km",
    "time_shift_s",
    "rms_s",
    "n_used",
    "gap_deg",
    "flags",
    "depth_error_km",
    "relative_depth_error_km",
]
_LIBRARIES = ("numpy", "scipy", "pandas", "pyarrow", "numba", "obspy", "dask", "snakemake")
_BINS = 61


def run(store: Store, settings: Settings) -> None:
    methods = graph.methods_of(settings)
    sizes = magnitudes_of(store).magnitude
    origins = {
        method: origins_of(store, method, _SHOWN).join(sizes, on="event_id")
        for method in (INPUT, "single", methods[-1])
    }
    origins[methods[-1]]["plane_id"] = store.read("structure/events").plane_id
    before = INPUT if origins[INPUT].latitude.count() else "single"
    edges, counts, arrivals, n_picks = _residuals(store, methods)
    stages = runner.records_of(store, settings)
    stations = stations_for(n_picks, store.read("catalog/stations")).drop_duplicates("station", keep="last")
    counted = pd.DataFrame({"station": list(n_picks), "network": None, "n_picks": list(n_picks.values())})
    stations["n_picks"] = names_of(stations).code.map(counted.n_picks.groupby(names_of(counted).code).sum()).array
    summary = run_page.Run(
        before=before,
        after=methods[-1],
        origins=origins,
        reference=read_reference(settings.reference, Spelling.of(settings))
        if settings.reference
        else schemas.empty(schemas.REFERENCE),
        tables=_tables(store, settings, methods) | {"stations": stations},
        residual_edges_s=edges,
        residual_counts=counts,
        some_arrivals=arrivals,
        warnings=[warning for warnings in by_gravity(stages).values() for warning in warnings],
        provenance=_provenance(settings, {name: record["messages"] for name, record in stages.items()}),
        folder=str(store.root),
        files=_linked_files(store),
        profiles=settings.report.profiles,
        structure=Structure(*(store.read(f"structure/{name}") for name in Structure._fields)),
        earth=_earth(store) if "earth" in stages else None,
        ground=topography_of(settings),
        grid=grid_of(store, settings),
        sizes=_sizes(store),
        correlations=_correlations(store, "dd" in stages) if "correlate" in stages else None,
    )
    sections, figures = run_page.sections(summary)

    def write_page() -> None:
        with store.writing("report.html") as draft:
            draft.write_text(page.render(f"Relocation report: {store.root.name}", sections), encoding="utf-8")

    with threads.allowing(available_cores(settings)):
        _draw(store, figures, beside=write_page)


def _draw(store: Store, figures: dict[str, list[Chart]], beside: Callable[[], None]) -> None:
    """Draw the figures `beside` another job. One whose charts and files are as they were is left."""
    record = store.work / "figures.txt"
    code = source_digest("report")
    keys = {name: hashlib.sha256(pickle.dumps((code, charts))).hexdigest() for name, charts in figures.items()}

    def files_of(name: str) -> list[str]:
        return [f"figures/{name}.png", f"figures/{name}.pdf"]

    def state_of(name: str) -> str:
        return digest(name, keys[name], [checksum(store.root / file) for file in files_of(name) if store.has(file)])

    def draw(name: str) -> None:
        png, pdf = map(store.writing, files_of(name))
        with png as image, pdf as document:
            static.save(figures[name], image, document)

    for name in set(graph.FIGURES) - set(figures):
        for file in files_of(name):
            store.discard(file)
    drawn = record.read_text(errors="replace") if record.is_file() else ""
    jobs: list[Callable[[], None]] = [partial(draw, name) for name in figures if state_of(name) not in drawn]
    list(threads.in_order(lambda job: job(), [beside, *jobs]))
    with atomic(record, store.scratch) as draft:
        draft.write_text("\n".join(map(state_of, figures)))


def _earth(store: Store) -> LearnedEarth:
    regions = store.read("earth/regions")
    charted = pc.field("region_id").isin(pa.array(charted_regions(regions), pa.string()))
    profile, nodes = (
        pa.concat_tables(read_part(path).filter(charted) for path in store.parts(f"earth/{name}")).to_pandas()
        for name in ("profile", "nodes")
    )
    return LearnedEarth(regions, profile, nodes)


def _sizes(store: Store) -> Sizes | None:
    if (events := store.read("magnitudes/events")).empty:
        return None
    others = (store.read(f"magnitudes/{name}") for name in ("scales", "conventions", "unused"))
    return Sizes(store.read("catalog/magnitudes"), events, *others)


def _correlations(store: Store, with_dd: bool) -> Correlations:
    differences = store.read("correlate/differences", ["phase", "cc", "separation_km"])
    misfit = store.read("dd/misfit") if with_dd and store.has("dd/misfit") else schemas.empty(schemas.MISFIT)
    windows, outcomes, families = (store.read(f"correlate/{name}") for name in ("windows", "outcomes", "families"))
    return Correlations(differences, windows, outcomes, families, misfit)


def _linked_files(store: Store) -> list[str]:
    problems = sorted(f"problems/{path.name}" for path in (store.root / "problems").glob("*.csv"))
    return [
        name
        for name in (graph.CATALOG, *graph.STAGES["structure"].files, graph.SUGGESTED_EDITS, *problems)
        if store.has(name)
    ]


def _tables(store: Store, settings: Settings, methods: list[str]) -> dict[str, pd.DataFrame]:
    texts = {"dtype": {"event_id": str, "group": str}, "keep_default_na": False, "na_values": [""]}
    tables = {
        name: pd.read_csv(store.root / f"evaluation/{name}.csv", **texts) for name in ("summary", "breakdown", "missed")
    }
    tables |= {name: store.read(f"evaluation/{name}") for name in ("events", "quality")}
    if settings.evaluation.split_half:
        tables["split_half"] = pd.read_csv(store.root / graph.SPLIT_HALF)
    tables["station_faults"] = store.read("single/station_faults")
    histories = [
        store.read(f"{method}/convergence").assign(method=method) for method in methods if method in ("jhd", "dd")
    ]
    tables["convergence"] = pd.concat(histories) if histories else pd.DataFrame(columns=["method"])
    if methods[-1] != "single":
        tables["clusters"] = store.read(f"{methods[-1]}/clusters")
    if "jhd" in methods:
        tables["station_terms"] = store.read("jhd/station_terms")
    return tables


def _residuals(store: Store, methods: list[str]) -> tuple[Array, dict[str, Array], pd.DataFrame, Counter[str]]:
    """Histograms of the residuals; and of the last method, a sample of the arrivals and each station's picks."""
    reach = 2 * np.nan_to_num(store.read("single/origins", ["rms_s"]).rms_s.median()) + 0.02
    edges = np.linspace(-reach, reach, _BINS + 1)
    counts = {}
    samples = []
    n_picks: Counter[str] = Counter()
    for method in methods:
        counts[method] = np.zeros(_BINS, int)
        parts = store.parts(f"{method}/arrivals")
        labels = ["event_id", "station", "phase", "distance_deg"] if method == methods[-1] else []
        for path in parts:
            table = read_part(path, ["residual_s", "used", *labels])
            table = table.filter(table["used"])
            counts[method] += np.histogram(table["residual_s"].to_numpy(), edges)[0]
            if labels:
                n_picks.update({row["values"]: row["counts"] for row in table["station"].value_counts().to_pylist()})
                samples.append(
                    table.take(np.arange(0, len(table), len(table) * len(parts) // MOST_POINTS + 1)).to_pandas()
                )
    return edges, counts, pd.concat(samples), n_picks


def _provenance(settings: Settings, messages: dict[str, list[str]]) -> list[page.Table]:
    values = settings.named(*Settings.model_fields)
    defaults = Settings().named(*Settings.model_fields)
    listed = [(name, str(value), value != defaults[name]) for name, value in values.items()]
    files = graph.files_of(settings, *Settings.model_fields, missing_ok=True)
    versions = {
        "relocate": __version__,
        "Python": platform.python_version(),
        **{name: version(name) for name in _LIBRARIES},
    }
    tables = {
        "Log": pd.DataFrame(
            [(name, line) for name, lines in messages.items() for line in lines], columns=["stage", "message"]
        ),
        "Settings": pd.DataFrame(sorted(listed, key=lambda row: not row[2]), columns=["setting", "value", "changed"]),
        "Versions": pd.DataFrame(versions.items(), columns=["program", "version"]),
        "Input files": pd.DataFrame([(str(path), checksum(path)) for path in files], columns=["file", "SHA-256"]),
    }
    return [page.Table(title, table) for title, table in tables.items()]
