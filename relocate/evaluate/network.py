"""What a local network can locate, and how well (the LOK method, after Peters & Crosson)."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from relocate import geodesy
from relocate.catalog.phases import DIRECT_P, DIRECT_S
from relocate.geodesy import Array
from relocate.locate.errors.ellipse import uncertainty_columns
from relocate.locate.readings import PICKS_AT_ONCE
from relocate.magnitudes.scales import Attenuation
from relocate.traveltime.model import EarthModel
from relocate.traveltime.predict import travel_times

_LOCAL_KM = 600.0
_STANDARD = Attenuation()
_NM_PER_MM = 1e6


@dataclass(frozen=True)
class Trial:
    """The earthquake to be located, and the standard errors of the data and the model."""

    magnitude: float
    depth_km: float
    p_pick_s: float = 0.1
    s_pick_s: float = 0.2
    #: As a share of every speed.
    speed_error: float = 0.02
    #: Of the depths of all layer boundaries together. Only flat layers have them.
    boundary_error_km: float = 1.0
    #: At which the signal's displacement is turned into velocity.
    frequency_hz: float = 5.0
    min_stations: int = 4
    #: The smallest amplitude that can be read on an analogue record.
    min_trace_mm: float = 1.0
    law: Attenuation = _STANDARD


def attenuation(distance_km: Any, law: Attenuation = _STANDARD) -> Array:
    """Magnitude minus `log10` of the amplitude in nm, at a hypocentral distance.

    The law for ML holds up to 600 km. Beyond, amplitudes are taken to fall as distance to the power 1.66.
    """
    distance = np.maximum(np.asarray(distance_km, float), 1)
    local = np.minimum(distance, _LOCAL_KM)
    return np.asarray(law.at(local) + 1.66 * np.log10(distance / local))


def _with_lower_boundaries(model: EarthModel, down_km: float) -> EarthModel:
    lowered = [layers.copy() for layers in (model.p_layers, model.s_layers)]
    for layers in lowered:
        layers["top_km"][1:] += down_km
        layers.flags.writeable = False
    return model._replace(p_layers=lowered[0], s_layers=lowered[1])


def least_amplitudes_nm(stations: pd.DataFrame, trial: Trial) -> Array:
    """The ground displacement that triggers a digital station, or that shows on an analogue one's record."""
    levels = stations.reindex(columns=["noise_nm_s", "trigger_ratio", "amplification"]).to_numpy(float).T
    digital = levels[0] * levels[1] / (2 * np.pi * trial.frequency_hz)
    return np.where(np.isnan(levels[2]), digital, trial.min_trace_mm * _NM_PER_MM / levels[2])


def readings_at(
    stations: pd.DataFrame, model: EarthModel, trial: Trial, latitude: Array, longitude: Array
) -> tuple[Array, Array, Array]:
    """By node and station: the magnitude that triggers; and, for P and S, the derivatives and the error in s."""
    at = stations.latitude.to_numpy(), stations.longitude.to_numpy()
    distance, azimuth = geodesy.distance_azimuth(latitude[:, None], longitude[:, None], *at)
    elevation = stations.elevation_m.fillna(0).to_numpy()
    amplitude_nm = least_amplitudes_nm(stations, trial)
    threshold = np.log10(amplitude_nm) + attenuation(np.hypot(distance, trial.depth_km + elevation / 1000), trial.law)

    def rays(earth: EarthModel) -> Array:
        waves = np.array([DIRECT_P, DIRECT_S])
        table = travel_times(earth, waves, distance[..., None], trial.depth_km, elevation_m=elevation[:, None])
        return table[["time", "dx", "dz"]].to_numpy().T.reshape(3, *distance.shape, 2)

    time, dx, dz = rays(model)
    boundaries = rays(_with_lower_boundaries(model, trial.boundary_error_km))[0] - time if model.flat else 0
    error = np.sqrt(np.square([trial.p_pick_s, trial.s_pick_s]) + (trial.speed_error * time) ** 2 + boundaries**2)
    angle = np.radians(azimuth)[..., None]
    return threshold, np.stack([-dx * np.sin(angle), -dx * np.cos(angle), dz, np.ones_like(dz)], axis=-1), error


def recording_stations(
    stations: pd.DataFrame, model: EarthModel, trial: Trial, latitude: float, longitude: float
) -> pd.DataFrame:
    """Each station, nearest first: whether it records the trial event there, and the least ML that it would."""
    threshold = readings_at(stations, model, trial, np.array([latitude]), np.array([longitude]))[0][0]
    distance_km, azimuth_deg = geodesy.distance_azimuth(latitude, longitude, stations.latitude, stations.longitude)
    table = stations[["station"]].assign(
        distance_km=distance_km, azimuth_deg=azimuth_deg, min_magnitude=threshold, records=threshold <= trial.magnitude
    )
    return table.sort_values(["distance_km", "station"], ignore_index=True)


def capability(
    stations: pd.DataFrame, model: EarthModel, trial: Trial, latitude: Array, longitude: Array
) -> pd.DataFrame:
    """At each node: the stations that detect the trial event, its 90% errors, and the smallest locatable magnitude.

    The errors are the longest semi-axes of the ellipse and the ellipsoid, and NaN where too few stations detect.
    """
    tables = []
    for nodes in np.array_split(np.arange(len(latitude)), len(latitude) * len(stations) // PICKS_AT_ONCE + 1):
        threshold, gradient, error = readings_at(stations, model, trial, latitude[nodes], longitude[nodes])
        detects = threshold <= trial.magnitude
        rows = np.nan_to_num(gradient * (detects[..., None] / error)[..., None]).reshape(len(nodes), -1, 4)
        covariance = np.linalg.inv(rows.transpose(0, 2, 1) @ rows + 1e-9 * np.eye(4))
        covariance[detects.sum(axis=1) < trial.min_stations] = np.nan
        errors = uncertainty_columns(covariance)
        columns = {
            "latitude": latitude[nodes],
            "longitude": longitude[nodes],
            "n_stations": detects.sum(axis=1),
            "epicentre_error_km": errors["smaj_km"],
            "hypocentre_error_km": errors["ellipsoid_major_km"],
            "depth_error_km": errors["depth_error_km"],
            "min_magnitude": np.sort(threshold, axis=1)[:, trial.min_stations - 1],
        }
        tables.append(pd.DataFrame(columns))
    return pd.concat(tables, ignore_index=True)
