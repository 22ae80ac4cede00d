"""Stage: the magnitudes of each event at its best origin, from the bulletin's amplitudes."""

from __future__ import annotations

import logging

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from relocate import geodesy
from relocate.catalog import schemas
from relocate.catalog.amplitudes import gathered
from relocate.catalog.stations import SITE_MARK, match_stations, site_names
from relocate.catalog.store import Store, read_part
from relocate.concerns import Concern
from relocate.config import Settings
from relocate.errors import MESSAGES_SHOWN
from relocate.locate.results import LOCATED
from relocate.magnitudes import amplitudes, conventions, network, reported
from relocate.magnitudes.scales import MD, ML, outside_limits
from relocate.running.graph import methods_of
from relocate.running.last_run import settings_of
from relocate.stored.edits import picks_table
from relocate.stored.held import Held
from relocate.stored.migration import amplitudes_apart

log = logging.getLogger(__name__)

#: Ours and the bulletin's typically differ by less, if the amplitudes are read right.
_LARGEST_OFFSET = 0.6


def run(store: Store, settings: Settings) -> None:
    readings = _readings(store)
    tables = _magnitudes(readings, store, settings) if len(readings) else {}
    held = Held.of(store, settings)
    for name, schema in schemas.NEW_MAGNITUDES.items():
        table = schemas.frame(tables.get(name, schema.empty_table()), schema)
        if held and "event_id" in table and settings_of(held.run).magnitudes == settings.magnitudes:
            table = pd.concat([held.rows(f"magnitudes/{name}"), table[~held.holds(table)]])
        store.write(f"magnitudes/{name}", table, schema)
    if "events" in tables:
        _tell_conventions(tables["conventions"])
        _tell_scales(tables["events"], store.read("magnitudes/scales").set_index("magnitude_type"), settings)
    for reason, count in tables["unused"].head(MESSAGES_SHOWN).to_numpy() if tables else ():
        tell = Concern.MAGNITUDES.warn if reason.startswith("the unit") else log.info
        tell("%d amplitudes are not used: %s", count, reason)


def _readings(store: Store) -> pd.DataFrame:
    wanted = pc.field("amplitude_nm").is_valid() | pc.field("duration_s").is_valid()
    parts = []
    for part in map(read_part, store.parts(picks_table(store))):
        if "excluded" in part.column_names:
            part = part.filter(~pc.field("excluded") | pc.field("excluded").is_null())
        parts.append(schemas.conform(part, schemas.PICKS).filter(wanted))
    picks = pa.concat_tables(parts).to_pandas()
    return gathered(picks, amplitudes_apart(store))


def _magnitudes(readings: pd.DataFrame, store: Store, settings: Settings) -> dict[str, pd.DataFrame]:
    """The tables of `schemas.NEW_MAGNITUDES`. If no amplitude serves, only those that say why."""
    origins = store.read(f"{methods_of(settings)[-1]}/origins")
    listed = store.read("catalog/magnitudes")
    theirs = reported.independent(listed)
    readings = amplitudes.classified(readings, listed)
    readings = _placed(readings, origins[origins.status == LOCATED], store.read("catalog/stations"), settings)
    readings, found = conventions.settled(reported.with_references(readings, theirs), settings.magnitudes)
    tables = {
        "conventions": schemas.frame(found, schemas.NEW_MAGNITUDES["conventions"]),
        "unused": readings.reason[readings.reason != ""].value_counts().reset_index(),
    }
    stations = network.by_station(readings[readings.reason == ""], settings.magnitudes)
    if stations.empty:
        return tables
    stations, scales = network.calibrated(stations, settings.magnitudes)
    corrected = stations[stations.correction != 0].groupby(["station", "magnitude_type"]).correction
    events = network.by_event(stations, origins, theirs)
    return tables | {
        "stations": stations,
        "scales": scales,
        "corrections": corrected.agg(correction="first", n_events="size").reset_index(),
        "events": events.assign(reported=reported.on_the_same_scale(events, theirs)["median"]),
    }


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


def _tell_conventions(found: pd.DataFrame) -> None:
    """Those that the unit does not lead one to expect come first."""
    as_stated = found.convention == found.unit + " of ground, zero-to-peak"
    found = found.assign(as_stated=as_stated).sort_values(["as_stated", "count"], ascending=[True, False])
    for row in found.head(MESSAGES_SHOWN).to_dict("records"):
        whose = f" by {row['agency']}" if row["agency"] else ""
        name = row["amplitude_type"] or "unnamed"
        message = "%s: %d %s amplitudes%s are taken as %s, going by %s"
        log.info(message, row["magnitude_type"], row["count"], name, whose, row["convention"], row["basis"])
    if len(found) > MESSAGES_SHOWN:
        log.info("the report says how %d more kinds of amplitude are taken", len(found) - MESSAGES_SHOWN)
    # Nobody gives a trace in nm, or the ground in mm.
    in_doubt = found[(found.magnitude_type == ML) & (found.basis == conventions.ASSUMED) & found.unit.isin(["m", "um"])]
    if len(in_doubt):
        Concern.MAGNITUDES.warn(
            "no magnitude in the bulletin shows whether %d amplitudes for ML are of the ground, as we take them, or of "
            "a Wood-Anderson trace, which makes ML 3.3 lower. Set magnitudes.amplitudes to ground or wood-anderson",
            in_doubt["count"].sum(),
        )


def _tell_scales(events: pd.DataFrame, scales: pd.DataFrame, settings: Settings) -> None:
    for kind, own in events.groupby("magnitude_type"):
        log.info("%s for %d events", kind, len(own))
        offset = (own.magnitude - own.reported).median()
        if abs(offset) > _LARGEST_OFFSET:
            message = "our %s differs from the bulletin's by %+.1f (median). Check the unit of its amplitudes"
            Concern.MAGNITUDES.warn(message, kind, offset)
        elif len(odd := own.event_id[own.contradicted]):
            message = (
                "our %s is over %g from the bulletin's magnitudes for %d events, such as %s, so it is not preferred"
            )
            Concern.MAGNITUDES.warn(message, kind, reported.GROSS, len(odd), odd.iloc[0])
        if np.isfinite((scale := scales.loc[kind]).scatter):
            message = "%s: station corrections take the scatter from %.2f to %.2f"
            log.info(message, kind, scale.scatter, scale.scatter_corrected)
    if not settings.magnitudes.attenuation:
        return
    if ML in scales.index and np.isfinite((scale := scales.loc[ML]).held_out_own):
        message = "ML: at held-out stations, the region's attenuation takes the scatter from %.2f to %.2f"
        log.info(message, scale.held_out_standard, scale.held_out_own)
    else:
        Concern.MAGNITUDES.warn("there are too few amplitudes for an attenuation of ML, so the given one is used")
