"""Stage: invert each region's events for their Earth, and store it."""

from __future__ import annotations

import logging
import shutil
from pathlib import Path

import pandas as pd

from relocate.catalog import schemas
from relocate.catalog.store import Store, write_part
from relocate.concerns import Concern
from relocate.config import Settings
from relocate.doubt import stations
from relocate.earth.describe import layered_tables, velocity_tables
from relocate.errors import MESSAGES_SHOWN
from relocate.formats.layers import TAUP_SUFFIXES, read_layers
from relocate.formats.models.learned import DESCRIPTION, description, starting_model
from relocate.locate.hypocentres import extent_of
from relocate.models import load_model
from relocate.relative.arrivals import Arrivals
from relocate.relative.cluster import Cluster
from relocate.relative.joint.inversion import GIVEN, Inversion, invert
from relocate.relative.joint.setup import PROFILE, TERMS, VOLUME, Setup
from relocate.running.graph import MODEL_COPIES, SUGGESTED_EDITS
from relocate.stages.by_region import RelativeStage, concatenate
from relocate.stages.one_region import FAILURES, INVERSION, Job, cluster_of, reason_of
from relocate.stored.earths import given_earths, serving
from relocate.stored.gather import Slice
from relocate.stored.packing import pack
from relocate.stored.problems import write_problems
from relocate.traveltime.model import EarthModel

log = logging.getLogger(__name__)

_LEARNED = {
    TERMS: "solved for station corrections",
    PROFILE: "solved for a 1-D model and station corrections",
    VOLUME: "solved for a 3-D model and station corrections",
    GIVEN: "used the given Earth",
}


def run(store: Store, settings: Settings) -> None:
    stage = RelativeStage("earth", store, settings)
    kept = stage.held.earths() if stage.held else {}
    jobs = [job for job in stage.jobs() if job.group_id not in kept]
    folders = stage.run(_invert, jobs)
    for name, schema in schemas.EARTH.items():
        if name != "state":
            table = concatenate(folders, name, schema)
            store.write(f"earth/{name}", stage.with_held_rows(name, table, "region_id"), schema)
    states = [*kept.values(), *(folder / "state.parquet" for folder in folders)]
    store.link("earth/state", states, schemas.EARTH["state"], [*kept, *(job.key for job in jobs)])
    _keep_model(store, settings)
    regions = store.read("earth/regions").fillna({"learned": "", "reason": ""})
    for (learned, reason), own in regions.groupby(["learned", "reason"]):
        who = f"region {own.region_id.iloc[0]}" if len(own) == 1 else f"{len(own)} regions"
        log.info("%s: %s%s", who, _LEARNED.get(learned, "could not be inverted"), f" ({reason})" if reason else "")
    clocks = store.read("earth/clocks").sort_values("n_events", ascending=False).drop_duplicates("station")
    write_problems(store, "clocks", store.read("earth/clocks"))
    for _, fault in clocks.head(MESSAGES_SHOWN).iterrows():
        Concern.STATION_FAULT.warn(
            "%s. JHD has corrected for that, and %s has an edit", stations.describe(fault), SUGGESTED_EDITS
        )
    if len(clocks) > MESSAGES_SHOWN:
        Concern.STATION_FAULT.warn("%d more clocks seem wrong: see problems/clocks.csv", len(clocks) - MESSAGES_SHOWN)


def _invert(folder: Path, job: Job, slices: list[Slice], store: Store, settings: Settings) -> None:
    states = []
    try:
        region = cluster_of(job, slices, store, settings)
        given = serving(given_earths(settings), job.origins)
        model = load_model(settings)
        inversion = invert(region, model, settings, given)
        tables = describe(inversion, region, model, settings)
        (folder / INVERSION).write_bytes(pack(inversion))
        states.append(pack(inversion.earth))
    except FAILURES as failure:
        tables = {"regions": pd.DataFrame({"reason": [reason_of(failure)]})}
    tables["regions"] = tables["regions"].assign(n_events=len(job.origins), **extent_of(job.origins))
    for name, table in (tables | {"state": pd.DataFrame({"state": states})}).items():
        write_part(
            schemas.conform(table.assign(region_id=job.group_id), schemas.EARTH[name]), folder / f"{name}.parquet"
        )


def describe(inversion: Inversion, region: Cluster, model: EarthModel, settings: Settings) -> dict[str, pd.DataFrame]:
    """The tables of `earth/`, but for the state."""
    summary: dict[str, object] = {"learned": inversion.learned, "reason": inversion.reason or None}
    if inversion.placement:
        summary |= {"n_inverted": len(inversion.event_ids), f"held_out_{inversion.learned}_s": inversion.held_out_s}
    tables = {"regions": pd.DataFrame([summary]), "clocks": inversion.clocks}
    if inversion.learned in (PROFILE, VOLUME):
        velocities = inversion.earth.velocities
        placement = inversion.placement
        readings = Setup.of(region.with_picks_of(inversion.event_ids), model, settings).readings
        assert velocities and placement
        arrivals = Arrivals.of(readings, readings.event_ids.get_indexer(inversion.event_ids))
        rows = arrivals.rows[placement.robust > 0]
        sources = placement.hypocentres[arrivals.event[placement.robust > 0]]
        tables |= velocity_tables(velocities, model, rows, sources)
        tables |= layered_tables(velocities.field, tables["profile"], rows, sources, readings.sites)
    return tables


def _keep_model(store: Store, settings: Settings) -> None:
    """Copy the model that the learning started from. Rays that leave a region still travel through it."""
    if Path(settings.model).is_absolute() and Path(settings.model).is_dir():
        settings = starting_model(Path(settings.model))
    model = Path(settings.model)
    options = settings.traveltime
    files = {}
    values: dict[str, object] = {
        "traveltime.water_depth_km": options.water_depth_km,
        "traveltime.ellipticity": options.ellipticity,
    }
    for name in MODEL_COPIES:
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
        draft.write_text(description(store.root / "earth", values, files), encoding="utf-8")
