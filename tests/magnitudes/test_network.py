"""From stations to events, with medians and errors that were worked out by hand."""

import numpy as np
import pandas as pd
import pytest
from magnitudes.test_amplitudes import NM, magnitudes, readings
from synthetic import settings

from relocate.catalog import schemas
from relocate.magnitudes import calibration, network, reported
from relocate.robust import weighted_medians


def stations_of(sizes, kind="ML", event="e", weight=1.0, **columns):
    rows = {"event_id": event, "magnitude_type": kind, "magnitude": sizes, "weight": weight, "hypocentral_km": 50.0}
    slopes = dict.fromkeys(("by_east", "by_north", "by_down"), 0.0)
    return pd.DataFrame(rows | slopes | {"station": [f"S{number}" for number in range(len(sizes))]} | columns)


def calibrated(parts, **changes):
    return network.calibrated(pd.concat(parts, ignore_index=True), settings(**changes).magnitudes)


def events_of(*parts, listed=(), **covariance):
    origins = pd.DataFrame([dict.fromkeys(schemas.COVARIANCE, 0.0) | covariance | {"event_id": "e"}])
    return network.by_event(calibrated(parts)[0], origins, reported.independent(magnitudes(*listed)))


def test_weighted_medians():
    values, weights = np.array([9.0, 1, 2, 4, 7, 3, 5]), np.array([1.0, 1, 1, 1, 1, 3, 1])
    assert weighted_medians(values, weights, np.array([0, 0, 0, 0, 1, 2, 2])) == pytest.approx([3, 7, 3.5])


def test_a_station_has_the_median_of_its_reports_and_the_slopes_of_the_law():
    """ML grows by 1.11 / (100 ln 10) + 0.00189 = 0.0067 for each km at 100 km: here 80 km away and 60 km down."""
    rows = readings(1.0, "nm", events="e", stations=3, station="A", azimuth_deg=30.0, error_km=0.01)
    rows = rows.assign(value=[NM, NM / 10, 100 * NM], distance_deg=80 / 111.195, depth_km=58.0, height_km=2.0)
    found = network.by_station(rows.assign(weight=[np.nan, 0.5, np.nan]), settings().magnitudes)
    assert found.loc[0, ["magnitude", "hypocentral_km", "n_reports", "weight"]].tolist() == pytest.approx(
        [3, 100, 3, 1], abs=0.002
    )
    assert found.loc[0, ["by_east", "by_north", "by_down"]].tolist() == pytest.approx(
        [-0.002684, -0.004649, 0.004026], rel=0.01
    )
    own = network.by_station(rows.assign(weight=0.5), settings(magnitudes__ml_law="1,0.003,-2").magnitudes)
    assert own.loc[0, ["magnitude", "weight"]].tolist() == pytest.approx([2.682 + 2 + 0.3 - 2, 0.5], abs=0.001)


@pytest.mark.parametrize(
    ("sizes", "magnitude", "deviation"),
    [
        ([3.0], 3, 0.25),
        ([2.9, 3.1], 3, np.sqrt((4 * 0.25**2 + 2 * 0.14826**2) / 5 / 2)),
        ([2.9, 3.0, 3.5], 3, np.sqrt((4 * 0.25**2 + 2 * 1.5 * 0.14826**2) / 6 * np.pi / 2 / 3)),
        ([2.9, 2.9, 3.1, 3.1], 3, np.sqrt(4 / 3 * 0.14826**2 * np.pi / 2 / 4)),
    ],
)
def test_the_error_holds_the_scatter(sizes, magnitude, deviation):
    found = events_of(stations_of(sizes))
    assert found.loc[0, ["magnitude", "error"]].tolist() == pytest.approx([magnitude, 1.645 * deviation], rel=1e-3)


def test_the_error_holds_that_of_the_location():
    found = events_of(stations_of([3.0], by_east=0.03, by_down=0.04), cov_ee=100.0, cov_zz=25.0, cov_nn=900.0)
    assert found.error[0] == pytest.approx(1.645 * np.sqrt(0.25**2 + 0.3**2 + 0.2**2), rel=1e-3)


def test_the_bulletins_weights_count():
    assert events_of(stations_of([2.0, 3.0], weight=[0.25, 0.75])).magnitude[0] == pytest.approx(2.75)


@pytest.mark.parametrize(
    ("sizes", "preferred"),
    [
        ({"Md": [4] * 3, "MS": [6.1] * 3, "ML": [4] * 3, "mb": [4] * 3}, "MS"),
        ({"Md": [4] * 3, "MS": [5.9] * 3, "ML": [6.5] * 3, "mb": [4] * 3}, "mb"),
        ({"Md": [4] * 3, "MS": [4] * 3, "ML": [4] * 3, "mb": [4] * 2}, "ML"),
        ({"Md": [4] * 3, "MS": [4] * 3}, "MS"),
        ({"Md": [4] * 3, "MS": [7] * 2}, "Md"),
    ],
)
def test_which_scale_is_preferred(sizes, preferred):
    found = events_of(*(stations_of(np.array(own, float), kind) for kind, own in sizes.items()))
    assert found.magnitude_type[found.preferred].tolist() == [preferred]


@pytest.mark.parametrize(
    ("listed", "preferred"),
    [
        ({"Ml": 4.75}, False),
        ({"Mw": 4.75}, False),
        ({"ML": 7.0, "Mw": 8.2}, False),
        ({"Ml": 7.3, "mb": 5}, True),
        ({"mb": 5, "Mw": 8}, True),
    ],
)
def test_a_magnitude_that_contradicts_the_bulletin_is_never_preferred(listed, preferred):
    rows = [("e", kind, size, "A") for kind, size in listed.items()]
    assert events_of(stations_of([8.23] * 3), listed=rows).preferred[0] == preferred


@pytest.mark.parametrize(
    ("kind", "which", "events", "corrected"),
    [
        ("ML", "local", 5, True),
        ("ML", "local", 4, False),
        ("mb", "local", 5, False),
        ("mb", "all", 5, True),
        ("ML", "none", 5, False),
    ],
)
def test_a_station_that_reads_high_is_brought_down(kind, which, events, corrected):
    parts = [stations_of(number + np.array([0.4, 0, 0, 0]), kind, str(number)) for number in range(events)]
    found = calibrated(parts, magnitudes__station_corrections=which)[0]
    assert found.correction[:4].tolist() == pytest.approx([-0.3, 0.1, 0.1, 0.1] if corrected else [0] * 4, abs=0.01)
    assert found.magnitude[:4].tolist() == pytest.approx([0.1] * 4 if corrected else [0.4, 0, 0, 0], abs=0.01)
    assert found.residual[0] == pytest.approx(0 if corrected else 0.4, abs=0.01)


def test_corrections_are_drawn_toward_zero_as_far_as_the_scatter_asks():
    """Delays of 0.1 under a scatter of 0.3 in nine readings: theory keeps half of each, and misses by 0.07."""
    random = np.random.default_rng(0)
    bias = random.normal(0, 0.1, 400)
    station = np.concatenate([random.permutation(400) for _ in range(9)])
    rows = pd.DataFrame({"event_id": np.arange(3600) // 20, "station": station})
    rows["magnitude"] = rows.event_id % 5 + bias[station] + random.normal(0, 0.3, 3600)
    found = calibration.corrections_of(rows).sort_index()
    assert -np.polyfit(bias, found, 1)[0] == pytest.approx(0.5, abs=0.15)
    assert (found + bias).std() < 0.08


def test_corrections_leave_the_mean_event_its_magnitude():
    """The station that reads high sees only the events with four stations, and a quarter of each."""
    parts = [stations_of(np.array([0, 0, 0, 0.8])[: 4 if event < 6 else 2], event=str(event)) for event in range(12)]
    found = calibration.corrections_of(pd.concat(parts))
    assert found.tolist() == pytest.approx([0.1, 0.1, 0.1, -0.7], abs=0.005)


@pytest.mark.parametrize(("events", "fitted"), [(30, True), (20, False)])
def test_the_regions_law_starts_from_the_users(events, fitted):
    """The magnitudes still grow by 0.002 for each km, so the true absorption is smaller by that."""
    random = np.random.default_rng(0)
    distances = random.uniform(10, 300, (events, 10))
    parts = [
        stations_of(0.002 * own + random.normal(0, 0.01, 10), event=str(number), hypocentral_km=own)
        for number, own in enumerate(distances)
    ]
    stations, scales = calibrated(parts, magnitudes__attenuation=True, magnitudes__ml_law="1,0.005,-2")
    assert scales.loc[0, ["spreading", "absorption_per_km"]].tolist() == pytest.approx(
        [1, 0.003 if fitted else 0.005], rel=0.03
    )
    if fitted:
        assert scales.held_out_standard[0] > 0.15 > 0.02 > scales.held_out_own[0]
        assert stations.magnitude.to_numpy() == pytest.approx(0.002 * distances.mean(), abs=0.04)


def test_a_held_out_station_is_no_part_of_the_median_that_it_is_set_against():
    """Five stations 0.1 apart miss the others' median by 0, 0.15 or 0.25. Two events give no corrections."""
    rows = pd.DataFrame({"event_id": np.repeat([1, 2], 5), "station": np.tile(range(5), 2)})
    rows["magnitude"] = rows.event_id + 0.1 * rows.station
    assert calibration.scatter_with_corrections(rows) == pytest.approx([1.4826 * 0.15] * 2, rel=1e-3)
