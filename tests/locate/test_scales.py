"""Networks of every size, their sensors and their ground."""

import numpy as np
import pandas as pd
import pytest
from synthetic import layers, located, miss_km, network, observe, picks_of, settings

from relocate import geodesy
from relocate.catalog.stations import match_stations, site_names
from relocate.catalog.topography import Topography
from relocate.locate.ground import with_topography
from relocate.locate.locator import locate
from relocate.traveltime.predict import travel_times

ROCK = layers([0], [5.8])
AZIMUTHS = np.arange(12) * 137.5


def in_an_array(size_km, heights, event=(0.1, 0.15)):
    """Sensors around a point that lies two sizes deep. Heights and the event's offsets north and up are in sizes."""
    elevation_m = 1000 * size_km * (np.asarray(heights) - 2)
    stations = network(44, 10, size_km * np.linspace(0.3, 1, 12), AZIMUTHS, elevation_m)
    latitude, longitude = geodesy.displaced(44, 10, 0, size_km * event[0])
    picks = observe(ROCK, stations, latitude, longitude, size_km * (2 - event[1]))
    origins = located(picks, stations, ROCK).origins
    return origins.assign(
        miss_km=miss_km(origins, latitude, longitude), down_km=origins.depth_km - size_km * (2 - event[1])
    )


def test_answers_errors_and_flags_scale_with_the_network():
    sizes_km = np.array([0.01, 0.1, 1, 3])
    found = pd.concat(in_an_array(size, np.sin(np.arange(12) * 2.0) * 0.6) for size in sizes_km)
    assert found["flags"].isna().all()
    assert (np.hypot(found.miss_km, found.down_km) < 0.005 * sizes_km).all()
    for error in (found.smaj_km, found.depth_error_km):
        assert (error / sizes_km).to_numpy() == pytest.approx(error.iloc[0] / sizes_km[0], rel=0.03)


@pytest.mark.parametrize("size_km", [10, 100, 1000])
def test_a_wide_network_has_errors_in_step_with_its_size_or_smaller(size_km):
    stations = network(44, 10, size_km * np.linspace(0.3, 1, 12), AZIMUTHS)
    origins = located(observe(ROCK, stations, 44, 10, 0.3 * size_km), stations, ROCK).origins
    assert origins["flags"].isna().all()
    assert abs(origins.depth_km[0] - 0.3 * size_km) < origins.depth_error_km[0]
    assert 0.01 * size_km < origins.smaj_km[0] < 0.15 * size_km


@pytest.mark.parametrize("up", [-0.4, 0.4])
def test_sensors_on_one_level_of_a_mine_cannot_tell_above_from_below(up):
    found = in_an_array(0.1, np.zeros(12), (0.1, up))
    assert abs(found.down_km[0]) < found.depth_error_km[0]
    assert found.depth_error_km[0] > 0.03


def test_a_single_well_locates_with_back_azimuths():
    stations = network(44, 10, np.zeros(10), np.zeros(10), -np.linspace(1900, 2100, 10))
    place = geodesy.displaced(44, 10, 0.15, 0)
    picks = observe(ROCK, stations, *place, 2.05)
    picks = picks.assign(backazimuth_deg=np.where(picks.phase == "P", 90, np.nan), backazimuth_error_deg=5.0)
    origins = located(picks, stations, ROCK).origins
    assert origins["flags"].isna().all()
    assert miss_km(origins, *place)[0] < 0.003
    assert origins.smaj_km[0] < 0.06


def flat(elevation_m):
    return Topography(lambda points: np.full(len(points), float(elevation_m)), lambda x, y: (x, y))


def test_an_event_under_a_summit_is_within_its_error_and_topography_finds_it():
    model, starts = (
        layers([0], [4.0]),
        pd.DataFrame({"event_id": ["e"], "latitude": np.nan, "longitude": np.nan, "depth_km": np.nan}),
    )
    distances_km = np.linspace(4, 9, 12)
    stations = network(44, 10, distances_km, AZIMUTHS, 3300 - 300 * distances_km)
    picks = observe(model, stations, 44, 10, -2.7).assign(time_error_s=0.005)
    guessed = locate(starts, picks, stations, model, settings())
    assert guessed.origins.depth_km[0] > -2.1
    assert guessed.origins.depth_error_km[0] > guessed.origins.depth_km[0] + 2.7
    exact = settings(errors__model_scale=0)
    known = locate(starts, with_topography(picks, guessed, model, flat(3300)), stations, model, exact).origins
    assert known.depth_km[0] == pytest.approx(-2.7, abs=0.1)


@pytest.mark.parametrize("elevation_m", [3000, -4000])
def test_a_depth_phase_is_delayed_by_the_ground_at_its_bounce_point(ak135, elevation_m):
    stations = network(0, 0, np.full(6, 6000), np.arange(6) * 60)
    picks = observe(ak135, stations, 0, 0, 100, ("P", "pP"))
    delay_s = with_topography(picks, located(picks, stations, ak135), ak135, flat(elevation_m)).delay_s
    slowness = travel_times(ak135, "pP", 6000, 100).dx[0]
    assert delay_s[picks.phase == "P"].eq(0).all()
    assert delay_s[picks.phase == "pP"].to_numpy() == pytest.approx(
        2e-3 * elevation_m * np.sqrt(5.8**-2 - slowness**2), rel=0.01
    )


def test_a_picks_location_code_chooses_its_sensor_and_each_site_has_a_name():
    stations = pd.concat([network(0, 0, [0], [0])] * 3, ignore_index=True).assign(
        location=["00", "10", "00"], depth_m=[0, 1500, 0]
    )
    moved = pd.Timestamp("2021-01-01", tz="UTC")
    stations.loc[2, ["latitude", "start"]] = 0.02, moved
    stations.loc[[0, 1], "end"] = moved
    times = moved + pd.to_timedelta([-9, -9, -9, 9], unit="D")
    picks = picks_of(
        pd.DataFrame({"event_id": "e", "station": "S0000", "location": ["10", "00", None, "00"], "time": times})
    )
    assert match_stations(picks, stations)[0].tolist() == [1, 0, 0, 2]
    assert site_names(stations).tolist() == ["S0000", "S0000@2", "S0000@3"]
