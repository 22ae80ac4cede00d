"""A minority of bad evidence never outvotes a consistent majority: good catalogs, spoiled at random."""

import numpy as np
import pandas as pd
import pytest
from synthetic import EPOCH, delayed, errors_km, fault, located, miss_km, network, observe, picks_of, settings

from relocate import api, geodesy
from relocate.catalog import schemas
from relocate.doubt.fallback import FITS_WORSE, with_fallback
from relocate.doubt.stations import find_station_faults
from relocate.locate.locator import locate
from relocate.locate.results import Locations
from relocate.simulate import Scenario

METHODS = ["single", "master", "jhd", "dd"]
GOOD = Scenario(events=24, stations=14, nearest_km=15, farthest_km=300, fault_length_km=10, outliers=0, missing_s=0.4)


def run(synthetic, picks, stations, methods=METHODS, origins=None):
    origins = synthetic.origins if origins is None else origins
    inputs = [picks.drop(columns="pick_index").dropna(axis=1, how="all"), origins[["event_id", *schemas.HYPOCENTRE]]]
    places = stations[["station", "latitude", "longitude", "elevation_m"]]
    return api.run(inputs, stations=places, settings={"methods": methods, "jhd.earth": "terms"})


def back_azimuths(synthetic, picks):
    source = synthetic.truth.set_index("event_id").loc[picks.event_id]
    station = synthetic.stations.set_index("station").loc[picks.station]
    return geodesy.distance_azimuth(station.latitude, station.longitude, source.latitude, source.longitude)[1]


def spoiled(synthetic, kind, random):
    picks, stations, origins = synthetic.picks, synthetic.stations.copy(), synthetic.origins
    if kind == "reversed azimuths":
        picks = picks.assign(backazimuth_deg=(back_azimuths(synthetic, picks) + 180) % 360)
    elif kind == "random directions":
        picks = picks.assign(
            backazimuth_deg=random.uniform(0, 360, len(picks)), slowness_s_deg=random.uniform(5, 24, len(picks))
        )
    elif kind == "codes of other stations":
        wrong = random.choice(len(stations), 4, replace=False)
        stations.loc[wrong, ["latitude", "longitude"]] = random.uniform([-60, -180], [60, 180], (4, 2))
    elif kind == "minutes off":
        off = (random.random(len(picks)) < 0.08) | ((picks.event_id == "3") & (picks.pick_index % 5 < 2))
        picks = delayed(picks, off * random.choice([-1, 1], len(picks)) * random.uniform(60, 400, len(picks)))
    elif kind == "all named Pg":
        picks = picks.assign(phase=picks.phase.str[0] + "g")
    elif kind == "wrong depths":
        origins = origins.assign(depth_km=random.uniform(60, 400, len(origins)))
    return picks, stations, origins


@pytest.mark.parametrize("seed", [1, 2])
def test_no_fault_ruins_an_event_in_any_method(ak135, seed):
    synthetic, random = fault(ak135, GOOD, seed=seed), np.random.default_rng(seed)
    clean = run(synthetic, synthetic.picks, synthetic.stations)
    worst_km = {name: np.hypot(*errors_km(clean.origins(name), synthetic.truth).T[:2]).max() for name in METHODS}
    for kind in (
        *("reversed azimuths", "random directions", "codes of other stations"),
        *("minutes off", "all named Pg", "wrong depths"),
    ):
        picks, stations, origins = spoiled(synthetic, kind, random)
        results = run(synthetic, picks, stations, origins=origins)
        for method in METHODS:
            miss = np.hypot(*errors_km(results.origins(method), synthetic.truth).T[:2])
            arrivals = results.arrivals(method)
            assert miss.max() < 2 * worst_km[method] + 5, (kind, method)
            assert arrivals.residual_s[arrivals.used].abs().max() < 10, (kind, method)
            assert not arrivals.reason.eq("another earthquake").any(), (kind, method)


def test_each_station_s_directions_are_judged_by_the_whole_catalog(ak135):
    synthetic, random = fault(ak135, GOOD), np.random.default_rng(0)
    picks, (good, turned, noisy) = synthetic.picks, synthetic.stations.station[[5, 6, 7]]
    truth = back_azimuths(synthetic, picks) + random.normal(0, 5, len(picks))
    values = [truth, truth + 180, random.uniform(0, 360, len(picks))]
    picks = picks.assign(
        backazimuth_deg=np.select([picks.station == code for code in (good, turned, noisy)], values, np.nan) % 360
    )
    # One more event, which only the good station has read.
    alone = picks[picks.station == good].groupby("event_id").filter(lambda own: len(own) == 2)[:2]
    results = run(synthetic, pd.concat([picks, alone.assign(event_id="alone")]), synthetic.stations, ["single"])

    verdicts = results.table("single/directions").set_index("station").verdict
    assert verdicts[[good, turned, noisy]].tolist() == ["reliable", "reversed", "noise"]
    arrivals = results.arrivals()
    assert set(arrivals.station[arrivals.backazimuth_error_deg.notna()]) == {good}
    assert set(arrivals.station[arrivals.backazimuth_residual_deg.notna()]) == {good, turned, noisy}
    source = synthetic.truth.set_index("event_id").loc[alone.event_id.iloc[0]]
    assert miss_km(results.origins().set_index("event_id").loc[["alone"]], source.latitude, source.longitude)[0] < 15


def test_a_misplaced_station_is_dropped_and_named(ak135):
    synthetic = fault(ak135, GOOD)
    stations = synthetic.stations.copy()
    stations.loc[3, "longitude"] += 40
    results = run(synthetic, synthetic.picks, stations, ["jhd"])
    assert results.table("single/station_faults").query("dropped").station.tolist() == [stations.station[3]]
    for method in ("single", "jhd"):
        arrivals = results.arrivals(method)
        assert arrivals.reason.eq("misplaced station").equals(arrivals.station == stations.station[3])


def test_a_station_that_a_later_review_clears_is_used_again(ak135, monkeypatch):
    synthetic = fault(ak135, GOOD)
    stations = synthetic.stations.copy()
    stations.loc[3, "longitude"] += 40
    expected = run(synthetic, synthetic.picks, stations, ["single"]).origins()
    reviews = []

    def blaming_another_at_first(*arguments):
        faults = find_station_faults(*arguments)
        reviews.append(faults)
        return pd.concat([faults, faults.assign(station=stations.station[5])]) if len(reviews) == 1 else faults

    monkeypatch.setattr("relocate.doubt.stations.find_station_faults", blaming_another_at_first)
    pd.testing.assert_frame_equal(run(synthetic, synthetic.picks, stations, ["single"]).origins(), expected)
    assert len(reviews) == 3


def test_first_arrivals_named_pg_do_not_carry_an_event_across_its_network(ak135):
    stations = network(40, 20, [80, 100, 105, 225, 240, 260], [350, 60, 10, 90, 295, 85])
    picks = observe(ak135, stations, 40, 20, 28)
    origins = located(picks.assign(phase=picks.phase + "g")[:9], stations, ak135).origins
    assert miss_km(origins, 40, 20)[0] < 10


def test_a_reported_depth_that_the_picks_refute_is_no_prior(ak135):
    stations = network(40, 20, [70, 75, 85, 180, 190, 300], [335, 230, 40, 340, 0, 150])
    starts = pd.DataFrame({"event_id": ["e"], "time": EPOCH, "latitude": 40.0, "longitude": 20.0, "depth_km": 300.0})
    origins = locate(starts, observe(ak135, stations, 40, 20, 12, ["P"]), stations, ak135, settings()).origins
    assert miss_km(origins, 40, 20)[0] < 2
    assert origins.depth_prior_km[0] == 10


def test_late_surface_reflections_do_not_move_the_origin_time(ak135):
    stations = network(40, 20, np.geomspace(30, 9000, 60), np.arange(60) * 137.5)
    late = observe(ak135, stations[45:], 40, 20, 10, ["PP"])
    picks = picks_of(pd.concat([observe(ak135, stations, 40, 20, 10, ["P"]), delayed(late, np.full(len(late), 5.0))]))
    origins = located(picks, stations, ak135, depth__fixed_km=10).origins
    assert abs((origins.time[0] - EPOCH).total_seconds()) < 0.15


def test_an_event_that_a_method_fits_far_worse_keeps_its_single_location(ak135):
    synthetic = fault(ak135, GOOD, events=3)
    single = located(synthetic.picks, synthetic.stations, ak135)
    moved = single.origins.assign(latitude=single.origins.latitude + 1)
    residuals = single.arrivals.residual_s + np.where(single.arrivals.event_id == "2", 9.0, 0.05)
    origins, arrivals = with_fallback(Locations(moved, single.arrivals.assign(residual_s=residuals)), single)
    assert origins.relocated.tolist() == [True, False, True]
    assert (origins.latitude - single.origins.latitude).round(6).tolist() == [1, 0, 1]
    assert origins.note[1] == FITS_WORSE
    assert arrivals.residual_s[arrivals.event_id == "2"].abs().max() < 3


def test_the_summary_counts_the_well_recorded_events_that_are_lost_or_moved(ak135, tmp_path):
    synthetic = fault(ak135, GOOD, events=6, missing_s=0, missing_p=0)
    picks = synthetic.picks[["event_id", "station", "phase", "time"]].copy()
    picks.loc[picks.event_id == "1", "station"] = "NO" + picks.station
    origins = synthetic.origins[["event_id", *schemas.HYPOCENTRE]]
    origins.loc[1, "latitude"] += 3
    stations = synthetic.stations[["station", "latitude", "longitude"]]
    api.run([picks, origins], stations=stations, out=tmp_path, settings={"methods": ["single"]})
    listed = pd.read_csv(tmp_path / "problems/lost_or_moved.csv", dtype=str)
    assert listed[["event_id", "outcome"]].values.tolist() == [["1", "lost"], ["2", "moved far"]]
    assert "no usable position" in listed.cause[0]
    assert "reported origin is in doubt" in listed.cause[1]
    row = pd.read_csv(tmp_path / "evaluation/summary.csv").iloc[-1]
    assert (row.n_well_recorded, row.n_well_lost, row.n_well_moved_far) == (6, 1, 1)
    assert "Well-recorded events that are lost or moved far" in (tmp_path / "report.html").read_text()


@pytest.mark.parametrize(("single_km", "joint_km", "relocated"), [(50, 80, True), (800, 80, False), (800, 5, True)])
def test_a_linear_ellipse_does_not_replace_a_long_valley_unless_it_is_small(single_km, joint_km, relocated):
    origins = schemas.frame(pd.DataFrame({"event_id": ["e"], "status": "located", "relocated": False}), schemas.ORIGINS)
    readings = {"event_id": "e", "distance_deg": [0.8, 1, 1.2, 2], "used": True, "error_s": 0.2, "residual_s": 0.0}
    arrivals = schemas.frame(pd.DataFrame(readings), schemas.ARRIVALS)
    found, single = (Locations(origins.assign(smaj_km=float(km)), arrivals) for km in (joint_km, single_km))
    kept = with_fallback(found, single).origins
    assert (kept.relocated.item(), kept.smaj_km.item()) == (relocated, joint_km if relocated else single_km)


@pytest.mark.parametrize(
    ("station_deg", "single_km", "moved_deg", "relocated"),
    [
        (1, 80, 0.24, True),
        (1, 80, 0.28, False),  # beyond where the nearest station's times are straight
        (1, 80, 0.32, False),
        (1, 80, 0.5, False),
        (1, 10, 2, True),
        (0.25, 20, 0.15, True),
        (0.25, 20, 0.2, False),
        (0.1, 8, 0.15, False),
    ],
)
def test_a_weak_event_is_not_thrown_along_its_valley(station_deg, single_km, moved_deg, relocated):
    row = {"event_id": ["e"], "status": "located", "latitude": 36.0, "longitude": 10.0, "smaj_km": float(single_km)}
    origins = schemas.frame(pd.DataFrame(row).assign(relocated=False), schemas.ORIGINS)
    readings = {"event_id": "e", "distance_deg": [0.8, 1, 1.2, 2], "used": True, "error_s": 0.2, "residual_s": 0.0}
    arrivals = schemas.frame(pd.DataFrame(readings), schemas.ARRIVALS)
    arrivals["distance_deg"] *= station_deg
    far = arrivals.assign(distance_deg=arrivals.distance_deg + moved_deg)
    found = Locations(origins.assign(latitude=36 + moved_deg, smaj_km=20.0 * station_deg), far)
    assert with_fallback(found, Locations(origins, arrivals)).origins.relocated.item() == relocated
