from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from synthetic import PERFECT, cluster_of, delayed, errors_km, fault, inside, layers, picks_of, settings

from relocate.relative.jhd import relocate_jointly
from relocate.simulate import Scenario


def relocated(synthetic, model, picks=None, known=None, **changes):
    return relocate_jointly(cluster_of(synthetic, model, picks, known, **changes), model, settings(**changes))


def test_planted_delays_and_hypocentres_are_recovered(ak135):
    synthetic = fault(ak135, station_delay_s=0.3, pick_error_s=0.01)
    result = relocated(synthetic, ak135, known=synthetic.truth[:3])
    errors = errors_km(result.locations.origins, synthetic.truth)
    assert np.median(np.linalg.norm(errors, axis=1)) < 0.15
    terms = result.tables["station_terms"].query("phase.str.startswith('P') and count >= 20").merge(synthetic.delays)
    assert len(terms) >= 40
    assert np.abs(terms.correction_s - terms.p_delay_s).max() < 0.05


def test_station_delays_do_not_distort_the_cluster(ak135):
    synthetic = fault(ak135, station_delay_s=0.3, pick_error_s=0.01, missing_p=0.5)
    cluster = cluster_of(synthetic, ak135)
    joint = relocate_jointly(cluster, ak135, settings()).locations.origins
    before, after = (
        np.median(np.hypot(*errors_km(origins, synthetic.truth, relative=True).T[:2]))
        for origins in (cluster.origins, joint)
    )
    assert after < 0.1
    assert after < before / 4


@pytest.mark.parametrize(("latitude", "longitude"), [(38, 23), (89.95, 0), (-17, 180)])
def test_a_perfect_catalog_does_not_move(ak135, latitude, longitude):
    synthetic = fault(ak135, events=25, latitude=latitude, longitude=longitude)
    origins = relocated(synthetic, ak135).locations.origins
    assert np.abs(errors_km(origins, synthetic.truth, relative=True)).max() < 0.03
    assert np.abs(errors_km(origins, synthetic.truth)).max() < 0.05


def test_the_order_of_the_input_does_not_matter(ak135):
    synthetic = fault(ak135, Scenario(events=25))
    shuffled = replace(
        synthetic,
        origins=synthetic.origins.sample(frac=1, random_state=1),
        picks=synthetic.picks.sample(frac=1, random_state=2),
        stations=synthetic.stations.sample(frac=1, random_state=3),
    )
    first, second = (relocated(catalog, ak135).locations.origins for catalog in (synthetic, shuffled))
    pd.testing.assert_frame_equal(first, second, rtol=1e-9)


def test_weakly_linked_events_do_not_harm_the_rest(ak135):
    synthetic = fault(ak135, Scenario(events=40))
    picks, weak = synthetic.picks, synthetic.picks.event_id.astype(int) > 30
    sparse = picks[weak].groupby("event_id").tail(5)
    sparse = delayed(sparse, np.random.default_rng(0).normal(0, 1.5, len(sparse)))
    alone = relocated(synthetic, ak135, picks[~weak]).locations.origins
    together = relocated(synthetic, ak135, picks_of(pd.concat([picks[~weak], sparse]))).locations.origins
    assert np.abs(errors_km(together, alone)[:, :2]).max() < 0.1


def test_both_ellipses_hold_the_truth(ak135):
    absolute, relative = [], []
    for seed in range(12):
        synthetic = fault(ak135, Scenario(events=25, stations=24, nearest_km=40, fault_length_km=8, seed=seed))
        cluster = cluster_of(synthetic, ak135)
        origins = relocate_jointly(cluster, ak135, settings()).locations.origins
        absolute.append(inside(origins, synthetic.truth))
        relative.append(inside(origins, synthetic.truth, relative=True))
        as_alone = np.isclose(origins.smaj_km, cluster.origins.smaj_km)
        assert ((origins.smaj_km > origins.relative_smaj_km) | as_alone).all()
    assert np.mean(absolute) >= 0.8
    assert 0.85 <= np.mean(relative) <= 0.97


def test_a_wrong_speed_does_not_stretch_the_cluster(ak135):
    synthetic = fault(ak135, pick_error_s=0.01, stations=80, nearest_km=15)
    travel = synthetic.picks.time - synthetic.picks.event_id.map(synthetic.truth.set_index("event_id").time)
    slow = delayed(synthetic.picks, 0.04 * travel.dt.total_seconds().to_numpy())
    origins = relocated(synthetic, ak135, slow).locations.origins
    assert np.abs(errors_km(origins, synthetic.truth, relative=True)[:, :2]).max() < 0.1  # 4% of it is 0.4 km
    assert inside(origins, synthetic.truth, relative=True).mean() >= 0.9


def test_the_bootstrap_agrees_with_the_covariance(ak135):
    synthetic = fault(ak135, events=30, pick_error_s=0.05, fault_length_km=4, top_km=9, bottom_km=11)
    formal, resampled = (relocated(synthetic, ak135, uncertainty__bootstrap=n).locations.origins for n in (0, 200))
    assert (resampled.relative_smaj_km != formal.relative_smaj_km).all()
    assert np.median(resampled.relative_smaj_km / formal.relative_smaj_km) == pytest.approx(1, abs=0.15)


@pytest.mark.parametrize("farthest_km", [400, 3000])
def test_distant_stations_leave_the_median_event_where_it_was(ak135, farthest_km):
    synthetic = fault(ak135, Scenario(events=20, nearest_km=150, farthest_km=farthest_km))
    cluster = cluster_of(synthetic, ak135)
    origins = relocate_jointly(cluster, ak135, settings()).locations.origins
    assert np.abs(np.median(errors_km(origins, cluster.origins), axis=0)).max() < 0.5


def test_ground_truth_ties_as_firmly_as_it_deserves(ak135):
    synthetic = fault(ak135, events=20, pick_error_s=0.02, nearest_km=150)
    north = synthetic.truth[:1].assign(latitude=synthetic.truth.latitude[0] + 1 / 111, depth_km=np.nan, time=pd.NaT)
    alone = relocated(synthetic, ak135).locations.origins
    firm, even, loose = (
        errors_km(relocated(synthetic, ak135, known=north.assign(gt_km=gt_km)).locations.origins, alone)[:, 1].mean()
        for gt_km in (0.05, np.sqrt(alone.smaj_km * alone.smin_km).median(), 200)
    )
    apart_km = errors_km(north, alone[alone.event_id == "1"])[0, 1]
    assert firm == pytest.approx(apart_km, abs=0.1)
    assert even == pytest.approx(apart_km / 2, abs=0.15)
    assert loose == pytest.approx(0, abs=0.01)


def test_a_contradicting_calibration_event_is_reported_and_set_aside(ak135):
    synthetic = fault(ak135, Scenario(events=25))
    known = synthetic.truth[:4].assign(gt_km=0.5)
    known.loc[2, "longitude"] += 0.1
    result = relocated(synthetic, ak135, known=known)
    assert result.tables["calibration"].set_index("event_id").used.to_dict() == {
        "1": True,
        "2": True,
        "3": False,
        "4": True,
    }
    assert any("calibration event 3 is" in warning for warning in result.warnings)
    assert np.abs(errors_km(result.locations.origins, synthetic.truth).mean(axis=0)[:2]).max() < 0.5


def test_convergence_is_recorded(ak135):
    history = relocated(fault(ak135, Scenario(events=25)), ak135).tables["convergence"]
    assert history.iteration.tolist() == list(range(1, len(history) + 1))
    assert history.step_km.iloc[-1] < history.step_km.iloc[0] / 10


def test_held_depths_stay_held(ak135):
    synthetic = fault(ak135, replace(PERFECT, top_km=9.99, bottom_km=10.01), events=15, station_delay_s=0.2)
    origins = relocated(synthetic, ak135, depth__fixed_km=10).locations.origins
    assert (origins.depth_km == 10).all()
    assert np.abs(errors_km(origins, synthetic.truth, relative=True)).max() < 0.3


def test_a_well_resolved_bulletin_holds_the_cluster_against_a_wrong_model(ak135):
    synthetic = fault(ak135, events=25, fault_length_km=4, nearest_km=5, farthest_km=100, pick_error_s=0.02)
    slow, reported = layers([0], [5.2], 1.6), synthetic.origins.assign(depth_fixed=False, depth_error_km=0.3)
    reported[["latitude", "longitude", "depth_km"]] = synthetic.truth[["latitude", "longitude", "depth_km"]]
    cluster = replace(cluster_of(synthetic, slow), reported=reported)
    held, free = (
        relocate_jointly(cluster, slow, settings(jhd__reported_position=on, jhd__earth="terms")) for on in (True, False)
    )
    near, far = (np.median(errors_km(result.locations.origins, synthetic.truth), axis=0) for result in (held, free))
    assert np.abs(near).max() < 0.05
    assert abs(far[2]) > 0.5
    assert held.locations.origins.depth_error_km.median() > 0.6 * abs(far[2])


def test_stations_that_one_event_alone_has_move_the_region_within_its_errors(ak135):
    """One event alone has the far stations, and all of those on one side are late."""
    synthetic = fault(ak135, events=20, nearest_km=200, farthest_km=3000, pick_error_s=0.3)
    stations = synthetic.stations
    rare = synthetic.picks.station.isin(stations.station[::2])
    late = rare & synthetic.picks.station.isin(stations.station[stations.longitude > 23])
    cluster = cluster_of(
        synthetic, ak135, picks_of(delayed(synthetic.picks, 2.0 * late)[~rare | (synthetic.picks.event_id == "1")])
    )
    origins = relocate_jointly(cluster, ak135, settings()).locations.origins
    furthest_km = np.abs(errors_km(cluster.origins, synthetic.truth)[:, :2]).max()
    assert np.abs(np.median(errors_km(origins, synthetic.truth)[:, :2], axis=0)).max() < furthest_km
    assert inside(origins, synthetic.truth).mean() > 0.8


def test_a_region_that_stays_at_its_single_locations_is_known_no_better_than_they_are():
    truth, slow = layers([0, 2, 5, 9], [4.8, 5.4, 5.9, 6.2]), layers([0, 2, 5, 9], [4.5, 5.2, 5.8, 6.2])
    synthetic = fault(truth, stations=16, nearest_km=5, farthest_km=50, pick_error_s=0.02)
    cluster = cluster_of(synthetic, slow)
    for earth in ("terms", "1d"):
        origins = relocate_jointly(cluster, slow, settings(jhd__earth=earth)).locations.origins
        assert origins.depth_error_km.median() > 0.5 * cluster.origins.depth_error_km.median()
        assert (np.abs(errors_km(origins, synthetic.truth)[:, 2]) < origins.depth_error_km).mean() > 0.8
