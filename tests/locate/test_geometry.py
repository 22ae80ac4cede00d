"""Awkward places, networks and starts give a right answer or a stated reason."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from synthetic import EPOCH, delayed, inside, layers, located, miss_km, network, observe, picks_of

from relocate import geodesy
from relocate.locate import guesses

GOLDEN = np.arange(40) * 137.5


def holds(origins, latitude, longitude):
    return inside(
        origins, pd.DataFrame({"event_id": ["e"], "latitude": latitude, "longitude": longitude, "depth_km": 0})
    )[0]


@pytest.mark.parametrize(("latitude", "longitude"), [(90, 0), (-89.99, 50), (-20, 180), (52, -179.999), (0, 0)])
@pytest.mark.parametrize("farthest_km", [150, 9000])
def test_poles_and_the_antimeridian(ak135, latitude, longitude, farthest_km):
    stations = network(latitude, longitude, np.geomspace(farthest_km / 20, farthest_km, 15), GOLDEN[:15])
    origin = located(observe(ak135, stations, latitude, longitude, 10), stations, ak135).origins
    assert miss_km(origin, latitude, longitude)[0] < 0.01 * origin.smaj_km[0] + 0.2
    assert -180 <= origin.longitude[0] <= 180


@settings(max_examples=40, derandomize=True, deadline=None)
@given(st.floats(-90, 90), st.floats(-180, 180), st.floats(0, 700), st.sampled_from([80, 1500, 9000]))
def test_the_start_does_not_matter(ak135, latitude, longitude, depth, farthest_km):
    stations = network(35, 25, np.geomspace(farthest_km / 10, farthest_km, 12), GOLDEN[:12] % 200)
    picks = observe(ak135, stations, 35, 25, 12)
    origin = located(picks, stations, ak135, (latitude, longitude, min(depth, 40))).origins
    assert miss_km(origin, 35, 25)[0] < 0.05 * origin.smaj_km[0] + 0.1


@pytest.mark.parametrize("depth", [70, 240, 610])
def test_deep_events_are_found_from_a_shallow_prior(ak135, depth):
    stations = network(-20, -178, np.geomspace(400, 9500, 25), GOLDEN[:25])
    origin = located(observe(ak135, stations, -20, -178, depth, ["P", "S", "pP"]), stations, ak135).origins
    assert origin.depth_km[0] == pytest.approx(depth, abs=2)
    assert origin.depth_type[0] == "free"


def test_a_distant_event_from_a_small_network(ak135):
    stations = network(60, 11, np.linspace(20, 250, 14), GOLDEN[:14])
    origin = located(observe(ak135, stations, 36, 70, 15), stations, ak135).origins
    assert miss_km(origin, 36, 70)[0] < 30
    assert origin.smaj_km[0] > 50


def test_collinear_stations_leave_two_answers_and_say_so(ak135):
    stations = network(0, 30, np.linspace(-120, 120, 8), 90)
    origin = located(observe(ak135, stations, 0.5, 30.1, 10), stations, ak135).origins
    assert "two epicentres" in origin.note[0]
    assert holds(origin, 0.5, 30.1)
    assert holds(origin, -0.5, 30.1)


@pytest.mark.parametrize("side", [1, -1])
def test_the_given_start_decides_between_mirror_images(ak135, side):
    stations = network(0, 30, np.linspace(-120, 120, 8), 90)
    origin = located(observe(ak135, stations, 0.5, 30.1, 10), stations, ak135, (0.6 * side, 30, 10)).origins
    assert miss_km(origin, 0.5 * side, 30.1)[0] < 2


@pytest.mark.parametrize("seed", range(8))
def test_three_picks_are_never_confidently_wrong(ak135, seed):
    random = np.random.default_rng(seed)
    stations = network(40, 20, random.uniform(20, 300, 3), random.uniform(0, 360, 3))
    origin = located(observe(ak135, stations, 40, 20, 10, ["P"]), stations, ak135).origins
    assert origin.status[0] == "the readings do not constrain the epicentre" or holds(origin, 40, 20)


def test_too_little_gives_a_reason(ak135):
    stations = network(40, 20, [300, 500], [0, 90])
    one_station = observe(ak135, stations[:1], 40, 20, 10, ["Pn", "Pg", "Sn", "Sg"], "one")
    two_picks = observe(ak135, stations, 40, 20, 10, ["P"], "two")
    nowhere = two_picks.assign(event_id="nowhere", station=["X", "Y"])
    origins, arrivals = located(picks_of(pd.concat([one_station, two_picks, nowhere])), stations, ak135)
    assert origins.status.tolist() == [
        "one station and no back azimuth",
        "fewer than three usable readings",
        "no station has coordinates",
    ]
    assert origins.latitude.isna().all()
    assert arrivals.reason.tolist() == ["event not located"] * 6 + ["unknown station"] * 2


@pytest.mark.parametrize("distance_km", [40, 600, 6000])
def test_one_station_with_a_back_azimuth_and_s_minus_p(ak135, distance_km):
    stations = network(10, 60, [distance_km], [250])
    picks = observe(ak135, stations, 10, 60, 10)
    picks.loc[0, "backazimuth_deg"] = geodesy.distance_azimuth(stations.latitude, stations.longitude, 10, 60)[1][0]
    origin = located(picks.assign(backazimuth_error_deg=3.0), stations, ak135, depth__fixed_km=10).origins
    assert miss_km(origin, 10, 60)[0] < 0.002 * distance_km
    across = 2.146 * np.radians(3) * 6371 * np.sin(distance_km / 6371)
    # At 40 km the long axis is the range, which S-P gives to some 15 km under the model's errors.
    assert 0.9 * across < origin.smaj_km[0] < max(3 * across, 16)
    assert origin.smin_km[0] < 1.5 * across


def test_a_dense_network_of_5000_picks(ak135):
    random = np.random.default_rng(0)
    stations = network(55, -150, random.uniform(100, 9000, 2500), random.uniform(0, 360, 2500))
    picks = observe(ak135, stations, 55, -150, 15)
    many, few = (
        located(
            delayed(part, random.normal(0, 0.7, len(part))), stations, ak135, uncertainty__scaling="chi-square"
        ).origins
        for part in (picks, picks[::25])
    )
    assert holds(many, 55, -150)
    assert many.smaj_km[0] > few.smaj_km[0] / 2.5  # independent errors would make it a fifth


@pytest.mark.parametrize(
    ("up", "north", "east", "backazimuth"),
    [(-1, 0.3, 0.3, 45), (1, 0.3, 0.3, 225), (1, 0, 0.5, 270), (-1, -0.5, 0, 180)],
)
def test_first_motions_point_to_the_source(up, north, east, backazimuth):
    assert guesses.first_motion(up, north, east)[0] == pytest.approx(backazimuth)


def test_the_incidence_angle_allows_for_the_free_surface():
    assert guesses.first_motion(1, 1, 0)[1] == pytest.approx(np.degrees(np.arcsin(3**0.5 * np.sin(np.radians(22.5)))))


def test_the_classical_estimates():
    stations = np.array([[10.0, 0], [-20, 5], [3, 30], [15, -25]])
    event, distances = np.zeros(4, int), np.linalg.norm(np.column_stack([stations - [4, -3], [9] * 4]), axis=1)
    assert guesses.chords(event, stations, distances, 1)[0] == pytest.approx([4, -3])
    assert np.ravel(guesses.wadati(event, 7 + distances / 6, 7 + distances / 6 * 1.8, 1)) == pytest.approx([7, 1.8])
    assert guesses.plane_wave(event, stations, 5 + stations @ [0.06, -0.02], 1)[0] == pytest.approx([0.06, -0.02])
    latitudes, longitudes = np.array([10, 50, -30]), np.array([170, -150, -120])
    azimuths = geodesy.distance_azimuth(latitudes, longitudes, 5, -175)[1]
    crossing = guesses.cross_azimuths(event[:3], geodesy.unit_vectors(latitudes, longitudes), azimuths, 1)
    assert np.ravel(geodesy.coordinates(crossing)) == pytest.approx([5, -175])


def test_gaps():
    azimuths = np.array([2, 100, 150, 160, 170, 200, 250, 300, 359, 77.0])
    gap, secondary = geodesy.azimuthal_gaps(np.array([0] * 9 + [1]), azimuths, 3)
    np.testing.assert_equal([gap, secondary], [[98, 360, np.nan], [148, 360, np.nan]])


def test_stations_on_mountains_and_sources_above_sea_level():
    model = layers([0, 5], [4.0, 6.0])
    stations = network(-39, 175, np.linspace(1, 12, 10), GOLDEN[:10], np.linspace(2700, 600, 10))
    picks = observe(model, stations, -39, 175, -1.2).assign(time_error_s=0.01)
    origin = located(picks, stations, model, depth__min_km=-2.7).origins
    assert origin.depth_km[0] == pytest.approx(-1.2, abs=0.02)
    assert abs((origin.time[0] - EPOCH).total_seconds()) < 0.01
    assert located(picks, stations, model).origins.depth_km[0] == pytest.approx(-1.2, abs=0.05)
    held = located(picks, stations, model, depth__min_km=0, errors__model_scale=0).origins
    assert held.depth_km[0] >= 0
    assert held["flags"][0] == "depth_at_limit"


def test_a_spherical_model_allows_sources_above_sea_level_but_not_in_the_air(ak135):
    stations = network(-20, -68, np.linspace(2, 20, 10), GOLDEN[:10], np.linspace(3000, 4500, 10))
    under, over = (located(observe(ak135, stations, -20, -68, depth), stations, ak135).origins for depth in (-1.5, -7))
    assert under.depth_km[0] == pytest.approx(-1.5, abs=0.3)
    assert over.depth_km[0] >= -3.1


def test_distant_mountains_do_not_raise_the_ground(ak135):
    stations = network(-20, -68, np.linspace(120, 300, 10), GOLDEN[:10], 4000)
    picks = observe(ak135, stations, -20, -68, -3).assign(time_error_s=0.01)
    assert located(picks, stations, ak135, errors__model_scale=0).origins.depth_km[0] >= -0.02


@pytest.mark.parametrize("late_s", [0.05, 0.1, 0.3])
def test_three_picks_that_nothing_fits_exactly_get_a_finite_ellipse(late_s):
    """Two stations lie in line with the event, and their times differ by more than any epicentre allows."""
    model, stations = layers([0], [6.0]), network(34, 8, [20, 60, 50], [0, 0, 150])
    picks = delayed(observe(model, stations, 34, 8, 0, ["P"]), [0, late_s, 0])
    origin = located(picks, stations, model, depth__fixed_km=0).origins
    assert holds(origin, 34, 8)
    assert 5 < origin.smaj_km[0] < 60
