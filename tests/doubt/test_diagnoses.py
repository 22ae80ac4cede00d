"""Faults of a whole catalog, a station or a file of differential times."""

from itertools import combinations

import numpy as np
import pandas as pd
import pytest
from synthetic import EPOCH, delayed, layers, located, network, observe, relocate

from relocate import geodesy
from relocate.catalog import schemas
from relocate.doubt.coordinates import coordinate_warnings
from relocate.doubt.origins import flag_origins
from relocate.doubt.signs import sign_warning
from relocate.doubt.stations import describe, find_station_faults
from relocate.formats.differential import DIFFERENTIAL

MODEL = layers([0], [6.0])
STATIONS = network(42, 13, np.linspace(10, 50, 12), np.arange(12) * 150)
FAULTY = "S0004"
DAY_S = 86_400


@pytest.fixture(scope="module")
def truth():
    latitude, longitude = geodesy.displaced(42, 13, *np.random.default_rng(1).uniform(-2, 2, (2, 30)))
    times = EPOCH + pd.to_timedelta(np.arange(30), unit="D")
    table = {"event_id": np.arange(30).astype(str), "time": times, "latitude": latitude, "longitude": longitude}
    return schemas.frame(pd.DataFrame(table).assign(depth_km=8.0), schemas.REPORTED_ORIGINS)


@pytest.fixture(scope="module")
def picks(truth):
    events = (observe(MODEL, STATIONS, at.latitude, at.longitude, 8, event_id=at.event_id) for at in truth.itertuples())
    exact = pd.concat(events, ignore_index=True)
    return delayed(exact, exact.event_id.astype(int) * DAY_S + np.random.default_rng(2).normal(0, 0.03, len(exact)))


def faults_of(picks, stations=STATIONS):
    origins, arrivals = located(picks, stations, MODEL)
    odd = arrivals.event_id.astype(int) % 2 == 1
    return find_station_faults(origins, lambda: [arrivals[odd], arrivals[:0], arrivals[~odd]], MODEL)


def test_sound_stations_and_stray_outliers_are_not_blamed(picks):
    assert faults_of(delayed(picks, 3 * (np.random.default_rng(3).random(len(picks)) < 0.05))).empty


def test_no_station_is_blamed_if_all_are_read_poorly(picks):
    assert faults_of(delayed(picks, np.random.default_rng(3).normal(0, 3, len(picks)))).empty


def test_slow_rock_under_a_station_is_no_fault(picks):
    assert faults_of(delayed(picks, 0.8 * np.where(picks.phase == "S", 1.73, 1) * (picks.station == FAULTY))).empty


@pytest.mark.parametrize("late_s", [2.0, -5.0, 7200.0])
def test_a_wrong_clock_is_measured(picks, late_s):
    (fault,) = faults_of(delayed(picks, late_s * (picks.station == FAULTY))).itertuples()
    assert (fault.station, fault.fault, fault.n_events, fault.start) == (FAULTY, "clock", 30, pd.NaT)
    assert fault.late_s == pytest.approx(late_s, abs=0.15)


def test_a_clock_that_is_wrong_for_a_period_is_dated(picks):
    wrong = (picks.station == FAULTY) & picks.event_id.astype(int).between(10, 19)
    faults = faults_of(delayed(picks, -3.0 * wrong))
    assert [describe(fault) for _, fault in faults.round({"late_s": 0}).iterrows()] == [
        "station S0004: its picks of 10 events from 2021-03-14 05:06 to 2021-03-23 05:06 are about 3.0 s early. "
        "Its clock seems wrong"
    ]


def test_a_wrong_position_is_measured(picks):
    listed = network(42, 13, np.linspace(10, 50, 12) + 20 * (STATIONS.station == FAULTY), np.arange(12) * 150)
    (fault,) = faults_of(picks, listed).itertuples()
    assert (fault.station, fault.fault) == (FAULTY, "position")
    assert [fault.offset_km, fault.east_km, fault.north_km] == pytest.approx([20, 17.3, 10], abs=1)


def test_p_picks_from_one_side_leave_the_cause_open(picks):
    picks = picks[(picks.station != FAULTY) | (picks.phase == "P")]
    (fault,) = faults_of(delayed(picks, 3.0 * (picks.station == FAULTY))).itertuples()
    assert fault.fault == "clock or position"
    assert [fault.late_s, fault.offset_km] == pytest.approx([3, 18], rel=0.1)


MISTAKES = {
    "west-positive": lambda table: table.assign(longitude=-table.longitude),
    "south-positive": lambda table: table.assign(latitude=-table.latitude),
    "lost their signs": lambda table: table.assign(latitude=-table.latitude, longitude=-table.longitude),
    "with latitude and longitude swapped": lambda table: table.assign(
        latitude=table.longitude, longitude=table.latitude
    ),
    "far from their reported epicentres": lambda table: table.assign(latitude=table.latitude + 3),
}


def warnings_of(picks, stations, reported):
    origins, arrivals = located(picks[picks.event_id.isin(list("01234"))], stations, MODEL)
    return coordinate_warnings(flag_origins(origins, arrivals, reported), reported)


@pytest.mark.parametrize("words", MISTAKES)
def test_mistaken_coordinates_are_named_in_either_list(picks, truth, words):
    for stations, reported in ((MISTAKES[words](STATIONS), truth), (STATIONS, MISTAKES[words](truth))):
        (warning,) = warnings_of(picks, stations, reported)
        assert warning.startswith("5 of 5 events")
        assert words in warning


def test_right_coordinates_and_one_wrong_event_raise_no_warning(picks, truth):
    assert warnings_of(picks, STATIONS, truth) == warnings_of(picks, STATIONS, truth[:0]) == []
    assert warnings_of(picks, STATIONS, truth.assign(longitude=truth.longitude.mask(truth.index == 0, -13))) == []


def test_near_the_equator_the_closer_of_two_mistakes_is_named(truth):
    origins = truth.assign(latitude=0.3, longitude=100.0, shift_km=17_000.0, flags="moved_far")
    (warning,) = coordinate_warnings(origins, MISTAKES["lost their signs"](origins))
    assert "lost their signs" in warning


def test_a_catalog_that_mostly_fits_poorly_is_warned_of(truth):
    origins = truth.assign(shift_km=1.0, flags=np.where(truth.index < 16, "poor_fit", ""))
    assert coordinate_warnings(origins, truth)[0].startswith("16 of 30 events fit their readings poorly")
    assert coordinate_warnings(origins[2:], truth) == []


def differences(truth):
    exact = {
        at.event_id: observe(MODEL, STATIONS, at.latitude, at.longitude, 8).set_index(["station", "phase"]).time
        for at in truth[:6].itertuples()
    }
    tables = [
        (exact[first] - exact[second]).dt.total_seconds().reset_index().assign(event_id_1=first, event_id_2=second)
        for first, second in combinations(exact, 2)
    ]
    return schemas.frame(pd.concat(tables).rename(columns={"time": "travel_time_difference_s"}), DIFFERENTIAL)


def reversed_in(measured):
    return measured.assign(travel_time_difference_s=-measured.travel_time_difference_s)


@pytest.mark.parametrize("source", ["picks", "origins"])
def test_reversed_differential_times_are_noticed(picks, truth, source):
    arrivals = [picks.rename(columns={"phase": "reported_phase"})] if source == "picks" else []
    assert sign_warning(differences(truth), truth, arrivals, STATIONS) is None
    warning = sign_warning(reversed_in(differences(truth)), truth, arrivals, STATIONS)
    assert "opposite sign" in warning
    assert f"the {source} is" in warning


def test_a_sign_that_cannot_be_checked_is_not_passed_in_silence(truth):
    at_one_place = truth.assign(latitude=42.0, longitude=13.0)
    assert "can confirm the sign" in sign_warning(differences(truth), at_one_place, [], STATIONS)


def test_a_run_shows_its_doubts(picks, truth, tmp_path):
    picks = delayed(picks, 2.0 * (picks.station == FAULTY))
    tables = {
        "picks": picks[["event_id", "station", "phase", "time"]],
        "origins": truth[["event_id", *schemas.HYPOCENTRE]].assign(latitude=truth.latitude + (truth.index == 9)),
        "stations": STATIONS[["station", "latitude", "longitude"]],
        "model": pd.DataFrame({"top_km": [0], "vp_km_s": 6.0, "vs_km_s": 6.0 / 1.73}),
        "differential": reversed_in(differences(truth)).dropna(axis=1),
    }
    for name, table in tables.items():
        table.to_csv(tmp_path / name, index=False)
    options = [f"--{name}={tmp_path / name}" for name in ("stations", "model", "differential", "out")]
    result = relocate("run", tmp_path / "picks", tmp_path / "origins", *options, "--methods", "dd", "--cores", 1)
    report = (tmp_path / "out/report.html").read_text()
    for words in ("opposite sign", "station S0004: its picks of 30 events"):
        assert words in result.stderr
        assert words in report
    assert "Flags of single: 1 moved_far\n" in result.stdout
    assert "Events with each flag" in report
