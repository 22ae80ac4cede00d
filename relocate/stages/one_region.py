"""A worker's part of a relative stage: relocate one cluster or region, and fall back on the single locations."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from relocate.catalog import schemas
from relocate.catalog.stations import stations_for
from relocate.catalog.store import Store, read_part, write_part
from relocate.config import Settings
from relocate.doubt.fallback import with_fallback
from relocate.formats.topography import topography_of
from relocate.locate.errors.ellipse import ellipse_columns
from relocate.locate.errors.joint import JointErrors
from relocate.locate.ground import with_topography
from relocate.locate.hypocentres import extent_of
from relocate.locate.results import Locations
from relocate.locate.verdicts import VERDICT_COLUMNS, with_corrections_applied, with_verdicts
from relocate.models import load_model
from relocate.relative.cluster import Cluster, ClusterFailure, Relocation
from relocate.relative.joint.inversion import Inversion, invert
from relocate.stored.earths import given_earths, serving
from relocate.stored.gather import Slice, read_slices
from relocate.stored.held import earth_in
from relocate.stored.joining import placed_among_held
from relocate.stored.packing import unpack
from relocate.stored.partitions import write_locations

#: `method(cluster, model, settings, *extras)`
Method = Callable[..., Relocation]

RELOCATED = "relocated"
INVERSION = "inversion.npz"
#: What leaves a cluster or a region as it was, and lets the run go on.
FAILURES = (ClusterFailure, np.linalg.LinAlgError)
SCHEMAS = {
    "clusters": schemas.CLUSTERS,
    "station_terms": schemas.STATION_TERMS,
    "convergence": schemas.CONVERGENCE,
    "calibration": schemas.CALIBRATION,
    "misfit": schemas.MISFIT,
}


@dataclass(frozen=True)
class Job:
    """All that a worker needs to relocate one cluster or region, and its identity."""

    group_id: str
    key: str
    origins: pd.DataFrame
    known: pd.DataFrame
    reported: pd.DataFrame
    #: Further arguments of the method, and the stations that they need beyond those of the picks.
    extras: tuple[Any, ...] = ()
    more_stations: tuple[str, ...] = ()
    #: Whether the method starts from the picks as a given Earth has corrected them in the single locations.
    corrected: bool = False
    #: For a joint method: where the region's packed inversion is, if it could be inverted.
    inversion: Path | None = None
    #: Under `--append`: the region's stored Earth and joint errors; and this method's earlier origins of the held
    #: events that take part, which only place the new ones.
    earth: Path | None = None
    errors: Path | None = None
    held: pd.DataFrame | None = None


def cluster_of(job: Job, slices: list[Slice], store: Store, settings: Settings) -> Cluster:
    if len(job.origins) < 2 and not job.earth:
        raise ClusterFailure("it has only one located event")
    picks = with_verdicts(read_slices(slices, "picks"), read_slices(slices, "arrivals", VERDICT_COLUMNS))
    if ground := topography_of(settings):
        single = Locations(job.origins, read_slices(slices, "arrivals"))
        picks = with_topography(picks, single, load_model(settings), ground)
    if job.corrected:
        picks = with_corrections_applied(picks, read_slices(slices, "arrivals", ["correction_s"]))
    stations = stations_for({*picks.station.unique(), *job.more_stations}, store.read("catalog/stations"))
    return Cluster(job.origins, picks, stations, job.known, job.reported)


def reason_of(failure: Exception) -> str:
    return str(failure) if isinstance(failure, ClusterFailure) else "its equations are singular"


def _relocation(job: Job, slices: list[Slice], store: Store, settings: Settings, method: Method) -> Relocation:
    cluster = cluster_of(job, slices, store, settings)
    model = load_model(settings)
    more = {}
    if earth := earth_in(job.earth):
        more["inversion"] = Inversion(earth)
    elif job.inversion and job.inversion.is_file():
        more["inversion"] = unpack(job.inversion.read_bytes())
    elif job.inversion:  # the cached work has been removed, or the region could not be inverted
        with suppress(ClusterFailure):  # double difference can do without, and JHD will say why it cannot
            more["inversion"] = invert(cluster, model, settings, serving(given_earths(settings), job.origins))
    return method(cluster, model, settings, *job.extras, **more)


def relocate_job(folder: Path, job: Job, slices: list[Slice], store: Store, settings: Settings, method: Method) -> None:
    try:
        result = _relocation(job, slices, store, settings, method)
        status = RELOCATED
    except FAILURES as failure:
        status = reason_of(failure)
        locations = Locations(
            job.origins.assign(status=f"the cluster failed: {status}"), schemas.empty(schemas.ARRIVALS)
        )
        result = Relocation(locations, {}, {}, [f"keeps its single locations: {status}"])
    locations = with_fallback(result.locations, Locations(job.origins, read_slices(slices, "arrivals")))
    errors = result.errors or JointErrors.independent(job.origins)
    errors = errors.among(locations.origins.relocated.eq(True).to_numpy())
    if job.held is not None:
        locations = placed_among_held(locations, job.held)
        errors = errors.with_others(JointErrors.of(read_part(job.errors))) if job.errors else errors
    write_locations(folder, locations, job.reported)
    write_part(errors.table(job.group_id), folder / "errors.parquet")
    for name, table in {**result.tables, "clusters": _summaries(locations.origins, result, status)}.items():
        write_part(schemas.conform(table, SCHEMAS[name]), folder / f"{name}.parquet")


def _summaries(origins: pd.DataFrame, result: Relocation, status: str) -> pd.DataFrame:
    """`schemas.CLUSTERS`."""
    rows = []
    for name, members in origins.groupby("cluster_id"):
        row = {"cluster_id": name, "status": status, "warning": "; ".join(result.warnings) or None}
        row |= extent_of(members)
        if name in result.covariances:
            row |= {column: float(value) for column, value in ellipse_columns(result.covariances[name]).items()}
        elif status == RELOCATED:
            row["status"] = "none of its events could be placed"
        rows.append(row | result.summaries.get(name, {}))
    return pd.DataFrame(rows)
