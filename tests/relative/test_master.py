import numpy as np
import pytest
from synthetic import cluster_of, delayed, errors_km, fault, inside, settings

from relocate import RelocateError
from relocate.relative.master import relocate_by_master

COMPACT = {"events": 25, "fault_length_km": 4, "top_km": 9, "bottom_km": 12, "nearest_km": 40, "station_delay_s": 0.3}


def test_a_known_master_removes_station_delays(ak135):
    synthetic = fault(ak135, **COMPACT)
    cluster = cluster_of(synthetic, ak135, known=synthetic.truth[6:7])
    result = relocate_by_master(cluster, ak135, settings())
    assert result.summaries["c"] == {"master_id": "7", "n_calibration": 1}
    assert np.median(np.hypot(*errors_km(cluster.origins, synthetic.truth).T[:2])) > 0.3
    assert np.hypot(*errors_km(result.locations.origins, synthetic.truth).T[:2]).max() < 0.1
    assert np.abs(errors_km(result.locations.origins, synthetic.truth[6:7])).max() < 1e-6


def test_only_readings_shared_with_the_master_are_used(ak135):
    synthetic = fault(ak135, **COMPACT)
    arrivals = relocate_by_master(cluster_of(synthetic, ak135), ak135, settings(master="3")).locations.arrivals
    arrivals = arrivals[arrivals.phase == arrivals.reported_phase]  # at a crossover, either name fits
    keys = arrivals.station + arrivals.phase
    shared = keys.isin(keys[arrivals.event_id == "3"])
    assert (arrivals.used == shared).all()
    assert set(arrivals.reason[~shared]) == {"not shared with the master"}


def test_the_best_recorded_event_is_chosen_and_stays(ak135):
    synthetic = fault(ak135, **COMPACT, missing_p=0, missing_s=0)
    picks = synthetic.picks
    cluster = cluster_of(synthetic, ak135, picks[(picks.event_id == "11") | (picks.pick_index < 50)])
    result = relocate_by_master(cluster, ak135, settings())
    assert result.summaries["c"]["master_id"] == "11"
    assert np.abs(errors_km(result.locations.origins, cluster.origins.query("event_id == '11'"))).max() < 1e-6


def test_the_masters_errors_are_carried_into_the_others(ak135):
    held = []
    for seed in range(25):
        synthetic = fault(ak135, **COMPACT | {"events": 8}, seed=seed, pick_error_s=0.1)
        known = synthetic.truth[:1].assign(gt_km=0.01)
        origins = relocate_by_master(cluster_of(synthetic, ak135, known=known), ak135, settings()).locations.origins
        held += list(inside(origins, synthetic.truth[1:]))
    assert 0.8 <= np.mean(held) <= 0.99
    loose = relocate_by_master(
        cluster_of(synthetic, ak135, known=known.assign(gt_km=3.0)), ak135, settings()
    ).locations.origins
    assert loose.smaj_km.tolist() == pytest.approx(np.hypot(origins.relative_smaj_km, 3).tolist(), rel=1e-3)


def test_a_blunder_of_the_master_is_not_passed_on(ak135):
    synthetic = fault(ak135, **COMPACT)
    picks = delayed(synthetic.picks, (synthetic.picks.index == 2) * 9.0)
    result = relocate_by_master(cluster_of(synthetic, ak135, picks, synthetic.truth[:1]), ak135, settings())
    assert result.locations.arrivals.correction_s.abs().max() < 3


def test_near_stations_earn_a_note(ak135):
    wide = relocate_by_master(cluster_of(fault(ak135, events=15, fault_length_km=40), ak135), ak135, settings())
    compact = relocate_by_master(cluster_of(fault(ak135, **COMPACT), ak135), ak135, settings())
    assert wide.locations.origins.note.str.contains("prefer jhd").any()
    assert not compact.locations.origins.note.str.contains("prefer jhd").any()
    assert wide.warnings == []


def test_two_masters_in_one_cluster_are_refused(ak135):
    with pytest.raises(RelocateError, match="1 and 2 are in the same cluster"):
        relocate_by_master(cluster_of(fault(ak135, events=4), ak135), ak135, settings(master=["1", "2"]))


def test_only_an_event_with_two_solutions_is_sought_again(ak135):
    synthetic = fault(ak135, **COMPACT)
    cluster = cluster_of(synthetic, ak135, known=synthetic.truth[6:7])
    cluster.origins.loc[:1, ["latitude", "longitude"]] = -30.0, -150.0
    cluster.origins.loc[0, "flags"] = "ambiguous"
    origins = relocate_by_master(cluster, ak135, settings()).locations.origins
    assert np.hypot(*errors_km(origins[:1], synthetic.truth[:1]).T[:2]) < 0.1
    assert not abs(origins.latitude[1] - synthetic.truth.latitude[1]) < 1
