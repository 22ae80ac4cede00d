"""From amplitudes to the magnitudes of stations, and of events."""

from __future__ import annotations

import numpy as np
import pandas as pd

from relocate import geodesy
from relocate.config import Magnitudes
from relocate.locate.errors.ellipse import CHI_SQUARE_90, covariance_of
from relocate.magnitudes import calibration, reported
from relocate.magnitudes.scales import MB, MD, ML, MS, USUAL_SCATTER, hypocentral_km, law_of, station_magnitudes
from relocate.robust import MEDIAN_TO_DEVIATION, weighted_medians

_KEYS = ["event_id", "magnitude_type"]
#: An event's stations count as scattering like all others, by so many stations' worth.
_STATIONS_WORTH = 4
#: The variance of a median, over that of a mean.
_OF_A_MEDIAN = np.pi / 2
#: mb saturates, so MS is preferred from here on.
_LARGE_MS = 6.0
_ENOUGH_STATIONS = 3
_FEWEST_FOR_ATTENUATION = 200
#: At teleseismic distances a station's bias depends on the source region, so one correction suits only one region.
_CORRECTED = {"none": (), "local": (ML, MD), "all": (ML, MD, MB, MS)}
_SLOPES = ["by_east", "by_north", "by_down"]


def by_station(readings: pd.DataFrame, settings: Magnitudes) -> pd.DataFrame:
    """The median of each station's reports. `readings` have their event's `error_km`, over which slopes are taken."""

    def moved(away_km: pd.Series | float, down_km: pd.Series | float) -> np.ndarray:
        distance_deg = readings.distance_deg + away_km / geodesy.KM_PER_DEGREE
        there = readings.assign(distance_deg=distance_deg, depth_km=readings.depth_km + down_km)
        return station_magnitudes(there, law_of(settings), settings.duration)

    magnitude = moved(0, 0)
    step_km = readings.error_km
    azimuth = np.radians(readings.azimuth_deg)
    away, down = ((other - magnitude) / step_km for other in (moved(step_km, 0), moved(0, step_km)))
    slopes = dict(zip(_SLOPES, (-away * np.sin(azimuth), -away * np.cos(azimuth), down), strict=True))
    rows = readings.assign(magnitude=magnitude, hypocentral_km=hypocentral_km(readings), **slopes)
    rows["weight"] = rows.weight.where(rows.weight > 0, 1.0)
    reports = rows.dropna(subset="magnitude").groupby([*_KEYS, "station"], sort=False)
    columns = ["magnitude", "weight", "distance_deg", "hypocentral_km", *_SLOPES]
    return reports[columns].median().assign(n_reports=reports.size()).reset_index()


def calibrated(stations: pd.DataFrame, settings: Magnitudes) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The station magnitudes with their `correction` added, and the table `scales`."""
    parts = [stations[:0].assign(correction=0.0)]
    scales = []
    given = law_of(settings)
    for kind, rows in stations.groupby("magnitude_type"):
        scale: dict[str, object] = {"magnitude_type": kind}
        if kind == ML and settings.ml_law:
            scale = scale | given._asdict()
        if kind == ML and settings.attenuation and rows.duplicated("event_id").sum() >= _FEWEST_FOR_ATTENUATION:
            law = calibration.attenuation_of(rows, given)
            scale["held_out_standard"], scale["held_out_own"] = calibration.scatter_with_attenuation(rows, given)
            rows = calibration.with_attenuation(rows, given, law)
            scale = scale | law._asdict()
        correction = pd.Series(0.0, rows.index)
        if (
            kind in _CORRECTED[settings.station_corrections]
            and rows.station.value_counts().max() >= calibration.FEWEST_EVENTS
        ):
            scale["scatter"], scale["scatter_corrected"] = calibration.scatter_with_corrections(rows)
            correction = rows.station.map(calibration.corrections_of(rows)).fillna(0)
        parts.append(rows.assign(magnitude=rows.magnitude + correction, correction=correction))
        scales.append(scale)
    stations = pd.concat(parts).sort_index()
    event = stations.groupby(_KEYS).ngroup().to_numpy()
    of_event = weighted_medians(stations.magnitude.to_numpy(), stations.weight.to_numpy(), event)[event]
    return stations.assign(of_event=of_event, residual=stations.magnitude - of_event), pd.DataFrame(scales)


def by_event(stations: pd.DataFrame, origins: pd.DataFrame, theirs: pd.DataFrame) -> pd.DataFrame:
    """The stations' weighted median. Its 90% error holds their scatter, and what the location's error does to them all.

    It is `contradicted` if it is grossly unlike `theirs`, the bulletin's independent magnitudes.
    """
    groups = stations.groupby(_KEYS, sort=False)
    count = groups.magnitude.transform("size")
    spread = stations.residual * np.sqrt(count / (count - 1).clip(lower=1))
    usual = spread[count > 3].groupby(stations.magnitude_type).agg(calibration.scatter_of)
    events = groups[_SLOPES].mean().assign(magnitude=groups.of_event.first())
    events = events.assign(
        n_stations=groups.size(), own=MEDIAN_TO_DEVIATION * spread.abs().groupby(groups.ngroup()).median().to_numpy()
    )
    spare = events.n_stations.to_numpy() - 1
    events = events.reset_index()
    typical = events.magnitude_type.map(usual).astype(float).fillna(USUAL_SCATTER)
    variance = (_STATIONS_WORTH * typical**2 + spare * events.own**2) / (_STATIONS_WORTH + spare)
    slopes = np.nan_to_num(events[_SLOPES].to_numpy(float))
    covariance = np.nan_to_num(covariance_of(events[["event_id"]].merge(origins, "left"))[:, :3, :3])
    variance = variance * np.where(spare > 1, _OF_A_MEDIAN, 1) / (spare + 1)
    variance += np.einsum("ni,nij,nj->n", slopes, covariance, slopes)
    events["contradicted"] = reported.contradicted(events, theirs)
    return events.assign(error=np.sqrt(CHI_SQUARE_90[1] * variance), preferred=_preferred(events))


def _preferred(events: pd.DataFrame) -> pd.Series:
    """A large MS, then mb, ML, a smaller MS and Md. Those of three stations or more come first, and none
    that is contradicted comes at all."""
    rank = events.magnitude_type.map({MB: 1, ML: 2, MS: 3, MD: 4}).astype(float)
    rank = rank.mask((events.magnitude_type == MS) & (events.magnitude >= _LARGE_MS), 0)
    rank += 10 * (events.n_stations < _ENOUGH_STATIONS)
    rank = rank.mask(events.contradicted)
    return rank == rank.groupby(events.event_id).transform("min")
