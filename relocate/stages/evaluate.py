"""Stage: score the bulletin and each method against the reference events, flag well-recorded events, and write the
best origins as a CSV."""

from __future__ import annotations

import logging
from contextlib import suppress
from pathlib import Path

import numpy as np
import pandas as pd

from relocate.catalog import schemas
from relocate.catalog.edits import EXCLUDED
from relocate.catalog.flags import MEANINGS, count_flags
from relocate.catalog.ids import among
from relocate.catalog.matching import match_reference
from relocate.catalog.selection import NOT_SELECTED
from relocate.catalog.store import Store, read_part, tables_of
from relocate.concerns import Concern
from relocate.config import Settings
from relocate.doubt import losses
from relocate.doubt.suggestions import suggest_edits
from relocate.errors import RelocateError
from relocate.evaluate.criteria import QUALITY, STABLE_KM, geometry_flags
from relocate.evaluate.scores import MISLOCATIONS, breakdown, judged, mislocations, summarise
from relocate.formats.plumbing.source import Spelling
from relocate.formats.reference import read_reference
from relocate.geodesy import distance_azimuth
from relocate.lengths import length
from relocate.running.graph import CATALOG, SUGGESTED_EDITS, methods_of
from relocate.running.last_run import kept_by, settings_of
from relocate.running.tasks import run_jobs
from relocate.stored.best import best_catalog, grid_of, with_grid_columns
from relocate.stored.origins import INPUT, origins_of
from relocate.stored.problems import write_csv, write_problems

log = logging.getLogger(__name__)

_SAME_PLACE_KM = 1e-6
_SCORED = ["event_id", "status", *schemas.HYPOCENTRE, *schemas.ELLIPSE, "relocated", "gap_deg", "n_stations", "flags"]


def run(store: Store, settings: Settings) -> None:
    origins = {method: origins_of(store, method, _SCORED) for method in (INPUT, *methods_of(settings))}
    single = origins["single"].assign(cluster_id=None)
    if len(origins) > 2:
        single["cluster_id"] = store.read("clusters/membership").cluster_id
    else:
        single["cluster_id"] = "all"
    # An event that was not located can still be matched by its reported origin, and then counts as a failure.
    events = single.fillna(origins[INPUT][list(schemas.HYPOCENTRE)])
    if origins[INPUT].latitude.isna().all():
        del origins[INPUT]
    reference, known = (_matched(path, events, settings) for path in (settings.reference, settings.calibrate))
    lost = reference[reference.event_id.isna()]
    if len(lost):
        Concern.REFERENCE.warn("%d of the %d reference events match no event of the catalog", len(lost), len(reference))
    known = known.dropna(subset="event_id")
    reference = reference[reference.event_id.notna() & ~reference.event_id.isin(known.event_id)]
    # An event that the user set aside is no failure of a method.
    set_aside = single.event_id[single.status.isin([NOT_SELECTED, EXCLUDED])]
    reference, known = (table[~among(table.event_id, set_aside)] for table in (reference, known))
    # Errors are compared on the events that have one from every method, and from the bulletin if it states any.
    sizes = pd.DataFrame({method: table.smaj_km for method, table in origins.items()})
    common = sizes[sizes[sizes.dropna(subset="single").dropna(axis=1, how="all").columns].notna().all(axis=1)]

    errors = {method: mislocations(table, reference, single) for method, table in origins.items()}
    left_out = {method: _left_out(store, method, table, known, single) for method, table in origins.items()}
    rows = [
        table.assign(method=method, calibration=calibration)
        for calibration, tables in ((False, errors), (True, left_out))
        for method, table in tables.items()
    ]
    store.write("evaluation/events", pd.concat(schemas.frame(table, MISLOCATIONS) for table in rows), MISLOCATIONS)
    store.write("evaluation/quality", _quality(store, settings, single), QUALITY)

    ruined = _lost_or_moved(store, settings)
    summary = [
        {
            "method": method,
            **summarise(errors[method]),
            "n_not_matched": len(lost),
            "n_left_out": len(left_out[method]),
            "left_out_median_km": left_out[method].epicentre_km.median(),
            "median_smaj_km": table.smaj_km.median(),
            "n_common": common[method].count(),
            "common_smaj_km": common[method].median(),
            "n_input": len(table),
            "n_located": table.latitude.count(),
            "n_relocated": table.relocated.sum(),
            **({} if method == INPUT else _flag_counts(table["flags"]) | ruined[method]),
        }
        for method, table in origins.items()
    ]
    groups = [{"method": method, **row} for method, table in errors.items() for row in breakdown(table)]
    missed = [lost.assign(event_id=lost.given_id, method="all", reason="matches no event")] + [
        reference.merge(
            table[table.epicentre_km.isna()][["event_id", "status"]].set_axis(["event_id", "reason"], axis=1)
        ).assign(method=method)
        for method, table in errors.items()
    ]
    for name, table in (
        ("summary", pd.DataFrame(summary)),
        ("breakdown", pd.DataFrame(groups, columns=None if groups else ["method", "by", "group"])),
        ("missed", pd.concat(missed)[["method", "reason", *schemas.REFERENCE.names]]),
    ):
        write_csv(store, f"evaluation/{name}.csv", table)
    _suggest_edits(store, settings)
    catalog = best_catalog(store, methods_of(settings)[-1])
    write_csv(store, CATALOG, with_grid_columns(catalog, grid_of(store, settings)))
    if not settings.append:
        with suppress(RelocateError):  # there was no earlier run, or its tables are damaged
            _tell_moves(kept_by(store), catalog)


def _tell_moves(run: Store, catalog: pd.DataFrame) -> None:
    """Whoever only adds events does not expect the others to move."""
    before = run.read(f"{methods_of(settings_of(run))[-1]}/origins", ["event_id", "latitude", "longitude", "depth_km"])
    both = before.merge(catalog, on="event_id", suffixes=("_before", ""))
    level_km = distance_azimuth(both.latitude_before, both.longitude_before, both.latitude, both.longitude)[0]
    moves_km = np.hypot(level_km, both.depth_km - both.depth_km_before).dropna()
    if (moves_km > _SAME_PLACE_KM).any():
        tell = Concern.MOVED.warn if len(both) < len(catalog) else log.info
        message = "the %d events of the last run have moved by %s (median), and by up to %s"
        tell(message, len(moves_km), length(moves_km.median()), length(moves_km.max()))


def _suggest_edits(store: Store, settings: Settings) -> None:
    """The joint inversion knows a clock better than the single locations do, and finds more."""
    faults = store.read("single/station_faults")
    if {"jhd", "dd"} & set(settings.methods):
        clocks = store.read("earth/clocks").sort_values("n_events", ascending=False).drop_duplicates("station")
        faults = pd.concat([faults[~faults.station.isin(clocks.station)], clocks], ignore_index=True)
    if len(suggested := suggest_edits(faults)):
        write_csv(store, SUGGESTED_EDITS, suggested)
    else:
        store.discard(SUGGESTED_EDITS)


def _lost_or_moved(store: Store, settings: Settings) -> dict[str, dict[str, object]]:
    """Write the list of well-recorded events that came out badly, and return each method's summary of it."""
    onsets = pd.concat(map(losses.count_onsets, tables_of(store.parts("single/arrivals"), losses.ARRIVAL_COLUMNS)))
    origins = {method: origins_of(store, method, losses.ORIGIN_COLUMNS) for method in methods_of(settings)}
    found = {method: losses.find_losses(own, origins["single"], onsets) for method, own in origins.items()}
    write_problems(store, "lost_or_moved", pd.concat(found, names=["method"]).reset_index(level=0))
    return {method: losses.summarise_losses(own, len(onsets)) for method, own in found.items()}


def _flag_counts(flags: pd.Series) -> dict[str, int]:
    counts = dict.fromkeys(MEANINGS, 0) | count_flags(flags)
    return {"n_flagged": flags.count(), **{f"n_flag_{code}": count for code, count in counts.items()}}


def _matched(path: Path | None, events: pd.DataFrame, settings: Settings) -> pd.DataFrame:
    truth = read_reference(path, Spelling.of(settings)) if path else schemas.empty(schemas.REFERENCE)
    return truth.assign(given_id=truth.event_id, event_id=match_reference(truth, events, settings.evaluation))


def _left_out(
    store: Store, method: str, origins: pd.DataFrame, known: pd.DataFrame, single: pd.DataFrame
) -> pd.DataFrame:
    """How each calibration event is placed when it is not among those that tie its cluster."""
    if method in ("jhd", "dd"):
        return judged(store.read(f"{method}/calibration").assign(status="located"))
    masters = store.read("master/clusters").master_id if method == "master" else []
    return mislocations(origins, known[~known.event_id.isin(masters)], single)


def _geometry(arrivals: Path) -> pd.DataFrame:
    part = read_part(arrivals, ["event_id", "station", "distance_deg", "azimuth_deg", "used"])
    return geometry_flags(part.filter(part["used"]).to_pandas())


def _quality(store: Store, settings: Settings, single: pd.DataFrame) -> pd.DataFrame:
    jobs = [(_geometry, path) for path in store.parts("single/arrivals")]
    flags = pd.concat(run_jobs(settings, "geometry", jobs, light=True))
    quality = single[["event_id"]].merge(flags, "left", "event_id")
    criteria = ["meets_bondar_2004", "meets_bondar_2009"]
    quality[criteria] = quality[criteria].eq(True)
    if settings.evaluation.stability:
        quality["moved_km"] = store.read("stability/moves").moved_km
        quality["stable"] = quality.moved_km <= STABLE_KM
    return quality
