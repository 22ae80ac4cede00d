"""Stage: invert each cluster for hypocentres and station corrections, then smooth the seams between clusters."""

from __future__ import annotations

from dataclasses import replace
from pathlib import Path

import pandas as pd

from relocate.catalog import schemas
from relocate.catalog.store import Store, read_part
from relocate.config import Settings
from relocate.files import digest
from relocate.locate.ellipse import covariance_of
from relocate.locate.results import LOCATED, Locations
from relocate.relative.cluster import Cluster, Relocation
from relocate.relative.jhd import relocate_jointly
from relocate.relative.seams import BLEND_COLUMNS, adjoining, blend
from relocate.stages.relative import RELOCATED, RelativeStage, concatenate
from relocate.traveltime.model import EarthModel


def run(store: Store, settings: Settings) -> None:
    stage = RelativeStage("jhd", store, settings)
    jobs = stage.jobs()
    folders = stage.run("jhd", relocate_jointly, jobs)

    # Clusters that the user drew are meant to stand apart.
    smooth = settings.jhd.smooth_terms and not settings.clusters.membership
    clusters = concatenate(folders, "clusters", schemas.CLUSTERS)
    clusters = clusters[(clusters.status == RELOCATED) & smooth]
    seams = {}
    for number, others in zip(clusters.index, adjoining(clusters), strict=True):
        if others:
            sources = [folders[at] for at in (number, *clusters.index[others])]
            seams[number] = replace(jobs[number], key=digest([path.name for path in sources]), extras=(sources,))
    for number, folder in zip(seams, stage.run("seams", _blend, list(seams.values())), strict=True):
        folders[number] = folder
    stage.publish(folders)


def _blend(cluster: Cluster, model: EarthModel, settings: Settings, folders: list[Path]) -> Relocation:
    """`folders` hold the inversions of this cluster and of those that adjoin it."""

    def read(name: str, folder: Path = folders[0]) -> pd.DataFrame:
        return read_part(folder / f"{name}.parquet").to_pandas()

    terms, summary = [read("station_terms", folder) for folder in folders], read("clusters").iloc[0]
    # The other columns wait on disk until the cluster's rows have left the memory.
    arrivals = read_part(folders[0] / "arrivals.parquet", BLEND_COLUMNS).to_pandas()
    origins, arrivals = blend(cluster, Locations(read("origins"), arrivals), terms, model, settings)
    arrivals = read("arrivals").assign(**arrivals)
    origins["status"] = origins.note.where(~origins.relocated, LOCATED)
    tables = {name: read(name) for name in ("station_terms", "convergence", "calibration")}
    warnings = [] if pd.isna(summary.warning) else [summary.warning]
    covariance, counts = covariance_of(terms[0])[0], {"n_calibration": summary.n_calibration}
    return Relocation(Locations(origins, arrivals), covariance, counts, warnings, tables)
