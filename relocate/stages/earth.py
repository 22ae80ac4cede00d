"""Stage: learn each region's Earth from its backbone, and store it."""

from __future__ import annotations

import json
import logging
import shutil
from pathlib import Path

import pandas as pd

from relocate.catalog import schemas
from relocate.catalog.store import Store, write_part
from relocate.config import Settings
from relocate.formats.layers import TAUP_SUFFIXES, read_layers
from relocate.formats.models.learned import DESCRIPTION, starting_model
from relocate.models import load_model
from relocate.relative.cluster import extent_of
from relocate.relative.learning import GIVEN, PROFILE, TERMS, VOLUME
from relocate.relative.lesson import teach
from relocate.relative.packing import pack
from relocate.running.graph import STAGES
from relocate.stages.parts.earths import given_earths, serving
from relocate.stages.parts.gather import Slice
from relocate.stages.parts.relative import FAILURES, LESSON, Job, RelativeStage, cluster_of, concatenate, reason_of

log = logging.getLogger(__name__)

_LEARNED = {
    TERMS: "station terms",
    PROFILE: "a 1-D model and station terms",
    VOLUME: "a 3-D model and station terms",
    GIVEN: "nothing new: the given Earth serves",
}


def run(store: Store, settings: Settings) -> None:
    stage = RelativeStage("earth", store, settings)
    jobs = stage.jobs()
    folders = stage.run(_teach, jobs)
    for name, schema in schemas.EARTH.items():
        if name == "state":
            store.link(
                "earth/state", [folder / "state.parquet" for folder in folders], schema, [job.key for job in jobs]
            )
        else:
            store.write(f"earth/{name}", concatenate(folders, name, schema), schema)
    _keep_model(store, settings)
    regions = store.read("earth/regions").fillna({"learned": "", "reason": ""})
    for (learned, reason), own in regions.groupby(["learned", "reason"]):
        who = f"region {own.region_id.iloc[0]}" if len(own) == 1 else f"{len(own)} regions"
        log.info("%s taught %s%s", who, _LEARNED.get(learned, "nothing"), f"; {reason}" * bool(reason))


def _teach(folder: Path, job: Job, slices: list[Slice], store: Store, settings: Settings) -> None:
    states = []
    try:
        region, given = cluster_of(job, slices, store), serving(given_earths(settings), job.origins)
        lesson, tables = teach(region, load_model(settings), settings, given)
        (folder / LESSON).write_bytes(pack(lesson))
        states.append(pack(lesson.learned))
    except FAILURES as failure:
        tables = {"regions": pd.DataFrame({"reason": [reason_of(failure)]})}
    tables["regions"] = tables["regions"].assign(n_events=len(job.origins), **extent_of(job.origins))
    for name, table in (tables | {"state": pd.DataFrame({"state": states})}).items():
        write_part(
            schemas.conform(table.assign(region_id=job.group_id), schemas.EARTH[name]), folder / f"{name}.parquet"
        )


def _keep_model(store: Store, settings: Settings) -> None:
    """Copy the model that the learning started from. Rays that leave a region still travel through it."""
    if Path(settings.model).is_absolute() and Path(settings.model).is_dir():
        settings = starting_model(Path(settings.model))
    model, options, files = Path(settings.model), settings.traveltime, {}
    values: dict[str, object] = {
        "traveltime.water_depth_km": options.water_depth_km,
        "traveltime.ellipticity": options.ellipticity,
    }
    for name in STAGES["earth"].optional_files:
        store.discard(name)
    if not model.is_absolute():
        values["model"] = settings.model
    elif model.suffix in TAUP_SUFFIXES:
        files["model"] = f"model{model.suffix}"
        with store.writing(f"earth/{files['model']}") as draft:
            shutil.copyfile(model, draft)
    if layered := options.crust or (model if "model" not in values | files else None):
        files["traveltime.crust" if options.crust else "model"] = "model.csv"
        with store.writing("earth/model.csv") as draft:
            read_layers(layered, settings, quiet=True).to_csv(draft, index=False)
    with store.writing(f"earth/{DESCRIPTION}") as draft:
        draft.write_text(json.dumps({"settings": values, "files": files}), encoding="utf-8")
