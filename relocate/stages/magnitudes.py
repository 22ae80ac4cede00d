"""Stage: the magnitudes of each event at its best origin, from the bulletin's amplitudes."""

from __future__ import annotations

import logging

import numpy as np
import pandas as pd
import pyarrow.compute as pc

from relocate import geodesy
from relocate.catalog import schemas
from relocate.catalog.stations import SITE_MARK, match_stations, site_names
from relocate.catalog.store import Store, read_part
from relocate.config import Settings
from relocate.locate.results import LOCATED
from relocate.magnitudes import amplitudes, network
from relocate.magnitudes.scales import MD, ML, outside_limits
from relocate.running.graph import methods_of
from relocate.stored.edits import picks_table

log = logging.getLogger(__name__)

#: Ours and the bulletin's differ by less, unless the amplitudes are in another unit.
_LARGEST_OFFSET = 0.6
_SHOWN = 6


def run(store: Store, settings: Settings) -> None:
    readings = _readings(store)
    tables = {}
    if len(readings):
        origins = store.read(f"{methods_of(settings)[-1]}/origins")
        readings = _placed(readings, origins[origins.status == LOCATED], store.read("catalog/stations"), settings)
        tables["unused"] = readings.reason[readings.reason != ""].value_counts().reset_index()
    if len(readings) and len(stations := network.by_station(readings[readings.reason == ""], settings.magnitudes)):
        stations, tables["scales"] = network.calibrated(stations, settings.magnitudes)
        corrected = stations[stations.correction != 0].groupby(["station", "magnitude_type"]).correction
        tables["corrections"] = corrected.agg(correction="first", n_events="size").reset_index()
        tables["stations"] = stations
        tables["events"] = network.by_event(stations, origins)
    for name, schema in schemas.NEW_MAGNITUDES.items():
        store.write(f"magnitudes/{name}", tables.get(name, schema.empty_table()), schema)
    if len(readings):
        _give_account(store, settings)


def _readings(store: Store) -> pd.DataFrame:
    """An event that has rows in `catalog/amplitudes` has all its amplitudes there."""
    apart = store.read("catalog/amplitudes") if store.has("catalog/amplitudes") else schemas.empty(schemas.AMPLITUDES)
    measured = pc.field("amplitude_nm").is_valid() | pc.field("duration_s").is_valid()
    parts = (read_part(path, amplitudes.PICK_COLUMNS) for path in store.parts(picks_table(store)))
    parts = (schemas.conform(part, schemas.PICKS) if "duration_s" not in part.column_names else part for part in parts)
    picks = pd.concat(part.filter(measured).to_pandas() for part in parts)
    if picks.empty and apart.empty:
        return picks
    picks = picks[~picks.event_id.isin(apart.event_id)]
    picks = picks[~picks.excluded.eq(True)] if "excluded" in picks else picks
    reported = store.read("catalog/magnitudes", ["event_id", "magnitude_type"])
    kind = reported.magnitude_type.str.upper().str[:2]
    only_ml = (kind == "ML").groupby(reported.event_id).any() & ~kind.isin(["MB", "MS"]).groupby(
        reported.event_id
    ).any()
    return pd.concat([amplitudes.of_picks(picks, only_ml), amplitudes.of_table(apart)], ignore_index=True)


def _placed(readings: pd.DataFrame, origins: pd.DataFrame, stations: pd.DataFrame, settings: Settings) -> pd.DataFrame:
    """With each reading's path, and the `reason` if it cannot be used."""
    at = readings[["event_id"]].merge(origins[["event_id", *schemas.HYPOCENTRE, "smaj_km"]], "left")
    row = match_stations(readings.assign(time=at.time, station=readings.station.fillna("")), stations)[0]
    site = stations.assign(station=site_names(stations).str.split(SITE_MARK).str[0]).reindex(row)
    distance_km, azimuth_deg = geodesy.distance_azimuth(at.latitude, at.longitude, site.latitude, site.longitude)
    readings = readings.assign(
        station=site.station.array,
        distance_deg=distance_km / geodesy.KM_PER_DEGREE,
        azimuth_deg=azimuth_deg,
        depth_km=at.depth_km,
        error_km=at.smaj_km.clip(lower=1e-3),
        height_km=(np.nan_to_num(site.elevation_m) - np.nan_to_num(site.depth_m)) / 1000,
    )
    no_formula = (readings.magnitude_type == MD) & (settings.magnitudes.duration is None)
    reason = np.select(
        [readings.reason != "", at.latitude.isna(), row < 0, no_formula],
        [readings.reason, "the event is not located", "the station has no coordinates", "Md: set magnitudes.duration"],
        outside_limits(readings),
    )
    return readings.assign(reason=reason)


def _give_account(store: Store, settings: Settings) -> None:
    events = store.read("magnitudes/events")
    scales = store.read("magnitudes/scales").set_index("magnitude_type")
    reported = store.read("catalog/magnitudes")
    for kind, own in events.groupby("magnitude_type"):
        log.info("%s for %d events", kind, len(own))
        theirs = (
            reported[reported.magnitude_type.str.upper() == str(kind).upper()].groupby("event_id").magnitude.median()
        )
        if abs(offset := (own.magnitude - own.event_id.map(theirs)).median()) > _LARGEST_OFFSET:
            log.warning(
                "our %s differs from the bulletin's by %+.1f (median). Check the unit of its amplitudes", kind, offset
            )
        if np.isfinite((scale := scales.loc[kind]).scatter):
            log.info(
                "%s: station corrections take the scatter from %.2f to %.2f",
                kind,
                scale.scatter,
                scale.scatter_corrected,
            )
    if settings.magnitudes.attenuation:
        if ML in scales.index and np.isfinite((scale := scales.loc[ML]).spreading):
            message = "ML: at held-out stations, the region's attenuation takes the scatter from %.2f to %.2f"
            log.info(message, scale.held_out_standard, scale.held_out_own)
        else:
            log.warning("there are too few amplitudes for an attenuation of ML, so the standard one is used")
    for unused in store.read("magnitudes/unused").head(_SHOWN).itertuples(index=False):
        level = logging.WARNING if unused.reason.startswith("the unit") else logging.INFO
        log.log(level, "%d amplitudes are not used: %s", unused[1], unused.reason)
