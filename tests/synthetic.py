"""Synthetic events for the tests, and ways to compare locations with them."""

import subprocess
import sys
from dataclasses import replace

import numpy as np
import pandas as pd

from relocate import geodesy
from relocate.catalog import schemas
from relocate.catalog.phases import DIRECT_P, DIRECT_S
from relocate.catalog.store import Store
from relocate.config import Settings
from relocate.locate.locator import locate
from relocate.relative.cluster import Cluster
from relocate.running.runner import run_up_to
from relocate.simulate import Scenario, simulate
from relocate.traveltime.model import flat_model
from relocate.traveltime.predict import travel_times

EPOCH = pd.Timestamp("2021-03-04T05:06:07.123Z")
#: No errors but the rounding of times to milliseconds.
PERFECT = Scenario(pick_error_s=0, station_delay_s=0, speed_error=0, model_error=0, outliers=0)


def settings(**changes):
    """Default settings, with `errors__model_scale=0` standing for `errors.model_scale`."""
    return Settings().changed({key.replace("__", "."): value for key, value in changes.items()})


def layers(tops, vp, ratio=1.73):
    return flat_model(pd.DataFrame({"top_km": tops, "vp_km_s": vp, "vs_km_s": np.divide(vp, ratio)}))


def network(latitude, longitude, distances_km, azimuths_deg, elevation_m=0.0):
    angle = np.radians(azimuths_deg)
    east, north = np.multiply(distances_km, np.sin(angle)), np.multiply(distances_km, np.cos(angle))
    latitudes, longitudes = geodesy.displaced(latitude, longitude, east, north)
    table = pd.DataFrame({"latitude": latitudes, "longitude": longitudes, "elevation_m": elevation_m})
    return schemas.frame(table.assign(station=[f"S{number:04}" for number in table.index]), schemas.STATIONS)


def observe(model, stations, latitude, longitude, depth_km, phases=("P", "S"), event_id="e"):
    """Exact picks of an event at EPOCH. `P` and `S` are first arrivals, and are reported under those names."""
    distance, azimuth = geodesy.distance_azimuth(latitude, longitude, stations.latitude, stations.longitude)
    if model.flat:
        radius = geodesy.EQUATORIAL_RADIUS_KM * (1 - geodesy.FLATTENING * np.sin(geodesy.geocentric(latitude)) ** 2)
        distance = distance * radius / geodesy.RADIUS_KM
    tables = []
    for name in phases:
        phase, elevation = {"P": DIRECT_P, "S": DIRECT_S}.get(name, name), stations.elevation_m.to_numpy()
        rays = travel_times(
            model, phase, distance, depth_km, elevation_m=elevation, latitude=latitude, azimuth_deg=azimuth
        )
        times = EPOCH + pd.to_timedelta(rays.time, unit="s")
        tables.append(pd.DataFrame({"station": stations.station.array, "phase": name, "time": times}).dropna())
    return picks_of(pd.concat(tables).assign(event_id=event_id))


def picks_of(table):
    table = table.reset_index(drop=True)
    return schemas.frame(table.assign(pick_index=table.groupby("event_id").cumcount()), schemas.PICKS)


def delayed(picks, seconds):
    return picks.assign(time=picks.time + pd.to_timedelta(np.asarray(seconds, float), unit="s").as_unit("us"))


def located(picks, stations, model, start=(np.nan, np.nan, np.nan), **changes):
    starts = pd.DataFrame({"event_id": picks.event_id.unique()})
    starts[["latitude", "longitude", "depth_km"]] = start
    return locate(starts, picks, stations, model, settings(**changes))


def miss_km(origins, latitude, longitude):
    return geodesy.distance_azimuth(latitude, longitude, origins.latitude, origins.longitude)[0]


def errors_km(origins, truth, *, relative=False):
    """East, north and down from the truth, in the truth's order."""
    found = origins.set_index("event_id").loc[truth.event_id]
    east, north = geodesy.offset_km(truth.latitude, truth.longitude, found.latitude, found.longitude)
    errors = np.column_stack([east, north, found.depth_km.to_numpy() - truth.depth_km.to_numpy()])
    return errors - np.nanmean(errors, axis=0) if relative else errors


def inside(origins, truth, *, relative=False, chance=0.9):
    """Whether each true epicentre lies in the absolute, or the relative, ellipse of this chance."""
    east, north, _ = errors_km(origins, truth, relative=relative).T
    found, prefix = origins.set_index("event_id").loc[truth.event_id], "relative_" if relative else ""
    major, minor, strike = (found[prefix + name].to_numpy() for name in ("smaj_km", "smin_km", "strike_deg"))
    sine, cosine = np.sin(np.radians(strike)), np.cos(np.radians(strike))
    squares = ((east * sine + north * cosine) / major) ** 2 + ((east * cosine - north * sine) / minor) ** 2
    return squares <= np.log(1 - chance) / np.log(0.1)


def fault(model, scenario=PERFECT, **changes):
    return next(simulate(replace(scenario, **changes), model))


def cluster_of(synthetic, model, picks=None, known=None, **changes):
    """The synthetic events, located one by one, as the relative methods receive them."""
    picks = synthetic.picks if picks is None else picks
    origins = locate(synthetic.origins, picks, synthetic.stations, model, settings(**changes)).origins
    origins = origins[origins.status == "located"].sort_values("time", ignore_index=True).assign(cluster_id="c")
    cluster = Cluster(origins, picks[picks.event_id.isin(origins.event_id)], synthetic.stations)
    return cluster if known is None else replace(cluster, known=known)


def relocate(*arguments, ok=True, **options):
    """Run the command line in a process of its own."""
    command = [sys.executable, "-m", "relocate", *map(str, arguments)]
    result = subprocess.run(command, capture_output=True, text=True, check=False, **options)
    assert (result.returncode == 0) == ok, result.stdout + result.stderr
    assert "Traceback" not in result.stderr, result.stderr
    return result


def stored(folder, synthetic, stage, *, events=slice(None), picks=True, **changes):
    """Write some of the synthetic events as CSV files, and run the stages up to `stage` on them."""
    folder.mkdir(exist_ok=True)
    origins = synthetic.origins[events][["event_id", *schemas.HYPOCENTRE]]
    tables = {"origins": origins, "stations": synthetic.stations[["station", "latitude", "longitude", "elevation_m"]]}
    if picks:
        tables["picks"] = synthetic.picks[["event_id", "station", "phase", "time"]].merge(origins.event_id)
    for name, table in tables.items():
        table.to_csv(folder / f"{name}.csv", index=False)
    inputs = [folder / f"{name}.csv" for name in tables if name != "stations"]
    run_up_to(settings(inputs=inputs, stations=folder / "stations.csv", out=folder / "out", **changes), stage)
    return Store(folder / "out")


def kumar_agrawal(top_km, travel_times):
    """The picks, stations and model of Kumar and Agrawal's nine-station array."""
    sites = [(f"AO{n}", 32 + (33 + 5 * (n % 3)) / 60, 76 + (3 + 5 * (n // 3)) / 60) for n in range(9)]
    stations = schemas.frame(pd.DataFrame(sites, columns=["station", "latitude", "longitude"]), schemas.STATIONS)
    times = EPOCH + pd.to_timedelta(travel_times, unit="s")
    picks = pd.DataFrame(
        {"event_id": "e", "station": stations.station, "phase": "P", "time": times, "time_error_s": 0.01}
    )
    return picks_of(picks), stations, layers([0, top_km, 30], [5, 6, 8])
