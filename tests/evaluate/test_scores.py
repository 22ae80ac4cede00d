from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from synthetic import fault, relocate, stored

from relocate import geodesy
from relocate.catalog import schemas
from relocate.catalog.matching import match_reference
from relocate.config import Evaluation
from relocate.evaluate.criteria import geometry_flags
from relocate.evaluate.scores import breakdown, mislocations, summarise
from relocate.simulate import Scenario

NOON = pd.Timestamp("2000-01-01T12:00Z")


def scored(east_km, gt_km=0.0):
    """Events `east_km` from their references, which are on the antimeridian, with ellipses of 3 km east by 1 km."""
    ids = [str(number) for number in range(len(east_km))]
    truth = pd.DataFrame(
        {"event_id": ids, "time": NOON, "latitude": 60.0, "longitude": 180.0, "depth_km": 10.0, "gt_km": gt_km}
    )
    latitude, longitude = geodesy.displaced(60, 180, east_km, 0)
    origins = truth.assign(latitude=latitude, longitude=longitude, depth_km=12.0, time=NOON + pd.Timedelta(seconds=0.5))
    origins = origins.assign(
        status="located", smaj_km=3, smin_km=1, strike_deg=90, cluster_id="c", gap_deg=100, n_stations=12
    )
    origins = schemas.frame(origins, schemas.ORIGINS)
    return mislocations(origins, truth, origins)


def test_known_errors():
    row = summarise(scored(np.arange(1.0, 12) / 2 - 0.01))
    expected = {"median_km": 2.99, "p90_km": 4.99, "coverage": 6 / 11, "bias_east_km": 2.99, "bias_north_km": 0}
    expected |= {"depth_median_km": 2, "time_median_s": 0.5, "relative_median_km": 1.5, "relative_depth_median_km": 0}
    assert {name: row[name] for name in expected} == pytest.approx(expected, abs=1e-6)
    assert 0.9 < row["median_low_km"] < row["median_km"] < row["median_high_km"] < 5.1


def test_the_references_own_error_is_allowed_for():
    row = summarise(scored([4.9, 5.1], gt_km=4.0))
    assert (row["coverage"], row["coverage_with_reference"]) == (0, 0.5)


def test_a_failure_cannot_improve_a_score():
    whole, failed = summarise(scored([1, 2, 2.5, 50, 60.0])), summarise(scored([1, 2, 2.5, np.nan, np.nan]))
    assert (failed["n_events"], failed["n_not_located"], failed["p90_km"]) == (3, 2, np.inf)
    assert (failed["median_km"], failed["coverage"]) == (whole["median_km"], whole["coverage"])


@pytest.mark.parametrize("count", [1, 7, 41])
def test_intervals_are_those_of_drawn_resamples(count):
    generator = np.random.default_rng(0)
    errors = generator.lognormal(size=count)
    row, resamples = summarise(scored(errors)), generator.choice(errors, (100_000, count))
    for name, level in (("median", 0.5), ("p90", 0.9)):
        drawn = np.quantile(np.quantile(resamples, level, axis=1, method="higher"), [0.05, 0.95], method="lower")
        assert [row[f"{name}_low_km"], row[f"{name}_high_km"]] == pytest.approx(drawn, rel=1e-3)


def test_the_breakdown():
    rows = pd.DataFrame(breakdown(scored([1, 2, 7.0], gt_km=[0, 5, 4]))).set_index(["by", "group"])
    assert rows.median_km.round(3).to_dict() == {
        ("GT level", "GT0"): 1,
        ("GT level", "GT5"): 4.5,
        ("gap", "90–180°"): 2,
        ("stations", "10–29"): 2,
    }


def test_references_match_by_id_or_else_by_time_and_distance():
    def table(ids, seconds, latitudes):
        times = NOON + pd.to_timedelta(seconds, unit="s")
        return pd.DataFrame({"event_id": pd.array(ids, "str"), "time": times, "latitude": latitudes, "longitude": 0.0})

    events = table(["a", "b", "c", "d"], [0, 100, 104, 9e6], [0, 0, 0, 0])
    reference = table(["a", None, "x", None, "d", None], [np.nan, 103, 99, 101, 500, 9e6], [9, 0, 0, 0.5, 0, 5])
    assert match_reference(reference, events, Evaluation()).fillna("-").tolist() == ["a", "c", "b", "-", "-", "-"]


def test_geometry_criteria():
    def network(name, azimuths, nearest_km):
        distances = np.r_[nearest_km, np.full(len(azimuths) - 1, 90)] / geodesy.KM_PER_DEGREE
        return pd.DataFrame(
            {"event_id": name, "station": list(map(str, azimuths)), "azimuth_deg": azimuths, "distance_deg": distances}
        )

    nine = [2, 100, 150, 160, 170, 200, 250, 300, 359]
    arrivals = pd.concat(
        [network("nine", nine, 8), network("ten", [*nine, 50], 25), network("side", list(range(0, 120, 10)), 5)]
    )
    flags = geometry_flags(arrivals).set_index("event_id")
    assert flags.delta_u["nine"] == pytest.approx(0.2406, abs=1e-4)
    assert flags.meets_bondar_2009.to_dict() == {"nine": True, "ten": False, "side": False}
    assert flags.meets_bondar_2004.to_dict() == {"nine": False, "ten": True, "side": False}


def test_the_stage_and_its_thresholds(ak135, tmp_path):
    synthetic = fault(ak135, Scenario(events=12, nearest_km=5))
    stranger = synthetic.truth[:1].assign(event_id="999", time=NOON)
    pd.concat([synthetic.truth, stranger]).to_csv(tmp_path / "truth.csv", index=False)
    synthetic.truth[:3].assign(gt_km=0.2).to_csv(tmp_path / "known.csv", index=False)
    synthetic = replace(synthetic, picks=synthetic.picks.query("event_id != '12'"))
    options = {"reference": tmp_path / "truth.csv", "calibrate": tmp_path / "known.csv", "evaluation__stability": True}
    store = stored(tmp_path, synthetic, "evaluate", **options)

    summary = pd.read_csv(store.root / "evaluation/summary.csv").set_index("method")
    assert summary.n_events.to_dict() == {"input": 9, "single": 8, "master": 8, "jhd": 8}
    assert summary.n_left_out.to_dict() == {"input": 3, "single": 3, "master": 2, "jhd": 3}
    assert 0 < summary.left_out_median_km["jhd"] < 1 < summary.median_km["input"]
    missed = pd.read_csv(store.root / "evaluation/missed.csv")
    assert set(zip(missed.event_id, missed.reason, strict=True)) == {(999, "matches no event"), (12, "no readings")}
    assert store.read("evaluation/quality").query("not stable").event_id.tolist() == ["12"]

    relocate("evaluate", store.root, "--set", "evaluation.max_median_km=5")
    failed = relocate("evaluate", store.root, "--set", "evaluation.max_p90_km=5", ok=False)
    assert "jhd has p90_km inf, and evaluation.max_p90_km is 5" in failed.stderr


def test_a_reference_never_moves_a_location(ak135, tmp_path):
    synthetic = fault(ak135, Scenario(events=6))
    synthetic.truth.to_csv(tmp_path / "truth.csv", index=False)
    plain, judged = (
        stored(tmp_path / name, synthetic, "evaluate", **options)
        for name, options in (("a", {}), ("b", {"reference": tmp_path / "truth.csv"}))
    )
    for method in ("single", "master", "jhd"):
        pd.testing.assert_frame_equal(plain.read(f"{method}/origins"), judged.read(f"{method}/origins"))
