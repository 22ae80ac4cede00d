import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from obspy.geodetics import gps2dist_azimuth
from synthetic import layers

from relocate.catalog.phases import DIRECT_P, DIRECT_S, mask
from relocate.traveltime.predict import travel_times

ARRAY = [(32 + north / 60, 76 + east / 60) for east in (3, 8, 13) for north in (33, 38, 43)]
INSIDE, OUTSIDE = (32 + 35 / 60, 76 + 5 / 60), (32 + 55 / 60, 75 + 55 / 60)
#: Kumar & Agrawal's synthetic tests: epicentre, depth, top of the second layer, and P travel times.
TABLES = {
    4: (INSIDE, 2, 10, [1.0467, 1.3339, 3.0503, 1.2573, 1.5073, 3.1287, 2.6303, 2.7562, 3.8880]),
    6: (OUTSIDE, 8, 10, [8.4179, 6.9487, 5.3329, 8.8987, 7.5554, 6.2107, 9.5579, 8.3406, 7.2762]),
    8: (OUTSIDE, 8, 5, [7.6655, 6.2166, 4.8348, 8.1447, 6.8068, 5.5875, 8.8014, 7.5885, 6.5291]),
}
SLOW_LAYER = layers([0, 4, 10, 16, 33], [4.5, 6.1, 5.2, 6.7, 8.0])


@pytest.mark.parametrize("table", TABLES)
def test_kumar_and_agrawals_travel_times(table):
    epicentre, depth, top, expected = TABLES[table]
    distances = [gps2dist_azimuth(*epicentre, *station)[0] / 1000 for station in ARRAY]
    times = travel_times(layers([0, top, 30], [5, 6, 8]), DIRECT_P, distances, depth).time
    assert times.tolist() == pytest.approx(expected, abs=0.02)


def test_a_half_space_is_pythagoras_above_and_below_the_datum():
    rays = travel_times(layers([0], [5]), "Pg", 12, [4, 4, -1, 2], elevation_m=[1000, -9000, 4000, -2000])
    assert rays.time.tolist() == pytest.approx([13 / 5, 13 / 5, np.hypot(12, 3) / 5, 12 / 5])
    assert np.sign(rays.dz[:3]).tolist() == [1, -1, 1]


def test_the_head_wave_overtakes_at_the_crossover_distance():
    model, crossover = layers([0, 30], [6, 8]), 2 * 30 * np.sqrt((8 + 6) / (8 - 6))
    rays = travel_times(model, DIRECT_P, [crossover - 0.1, crossover + 0.1], 0)
    assert rays.phase.tolist() == ["Pg", "Pn"]
    assert travel_times(model, "Pn", 30, 0).time.isna().all()  # short of the critical distance
    assert travel_times(model, "PcP", 30, 0).time.isna().all()


def test_a_slow_layer_carries_no_head_wave():
    slownesses = travel_times(SLOW_LAYER, DIRECT_P, np.linspace(1, 400, 400), 2).dx
    assert not np.isclose(slownesses, 1 / 5.2).any()
    assert np.isclose(slownesses, 1 / 6.1).any()


@settings(max_examples=150, derandomize=True, deadline=None)
@given(st.floats(0.5, 300), st.floats(-1, 50), st.floats(-3000, 3000))
def test_source_and_station_can_change_places(distance, depth, elevation):
    there = travel_times(SLOW_LAYER, DIRECT_S, distance, depth, elevation_m=elevation).time[0]
    back = travel_times(SLOW_LAYER, DIRECT_S, distance, -elevation / 1000, elevation_m=-1000 * depth).time[0]
    assert there == pytest.approx(back, abs=1e-4)


@pytest.mark.parametrize("boundary", [0, 4, 10, 16, 33])
def test_first_arrivals_are_continuous_across_boundaries(boundary):
    for distance in (0, 3, 40, 250):
        times = travel_times(SLOW_LAYER, DIRECT_P, distance, boundary + np.array([-1e-7, 0, 1e-7])).time
        assert np.ptp(times) < 1e-4


@pytest.mark.parametrize("speed", np.arange(5.1, 8.0, 0.2))
def test_a_ray_that_grazes_a_boundary_exists_whatever_its_speed(speed):
    times = travel_times(layers([0, 4], [4.5, speed]), DIRECT_P, 250, 4 + np.array([0, 1e-9, 1e-7, 1e-5])).time
    assert np.ptp(times.to_numpy()) < 1e-4


@pytest.mark.parametrize(
    ("phase", "distance", "depth", "elevation"),
    [
        ("Pg", 7, 2.5, 800),
        ("Pg", 15, 12, 0),
        ("Sb", 30, 21, 300),
        ("Pn", 200, 12, 0),
        ("Pn", 60, 45, 0),
        ("Pg", 6, 1, -6000),
    ],
)
def test_derivatives_match_finite_differences(phase, distance, depth, elevation):
    step = 1e-3
    at, far, near, deep, shallow = (
        travel_times(SLOW_LAYER, phase, distance + dx * step, depth + dz * step, elevation_m=elevation).iloc[0]
        for dx, dz in [(0, 0), (1, 0), (-1, 0), (0, 1), (0, -1)]
    )
    numeric = [
        far.time - near.time,
        deep.time - shallow.time,
        far.dx - near.dx,
        deep.dx - shallow.dx,
        deep.dz - shallow.dz,
    ]
    assert at[["dx", "dz", "dxx", "dxz", "dzz"]].tolist() == pytest.approx(np.divide(numeric, 2 * step), abs=1e-5)


@pytest.mark.parametrize(("depth", "station_depth"), [(0.5, -1.0), (7.0, 0.0), (12.0, 5.0), (2.0, 20.0)])
def test_a_head_wave_under_many_layers_has_the_textbooks_intercept_time(depth, station_depth):
    tops, speeds = np.array([-9, 4, 10, 16, 33]), np.array([4.5, 6.1, 5.2, 6.7])
    crossed = sum(np.diff(tops.clip(min=end)) for end in (depth, station_depth))
    angles = np.arcsin(speeds / 8)
    critical = crossed @ np.tan(angles)
    rays = travel_times(
        SLOW_LAYER, mask("Pn"), [critical - 0.01, critical + 0.01, 300], depth, elevation_m=-1000 * station_depth
    )
    assert rays.time.notna().tolist() == [False, True, True]
    assert rays.time[2] == pytest.approx(300 / 8 + crossed @ (np.cos(angles) / speeds), abs=1e-9)
