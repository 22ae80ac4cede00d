"""The relative methods on a store: seams, fallbacks, membership, corrections and differential times."""

import numpy as np
import pandas as pd
import pytest
from synthetic import errors_km, fault, inside, stored

from relocate import RelocateError
from relocate.relative import jhd
from relocate.relative.cluster import ClusterFailure
from relocate.simulate import Scenario


def test_a_long_zone_shows_no_steps_at_the_seams(ak135, tmp_path):
    zone = {
        "top_km": 9.9,
        "bottom_km": 10.1,
        "fault_length_km": 160,
        "strike_deg": 0,
        "dip_deg": 90,
        "nearest_km": 250,
        "farthest_km": 1200,
    }
    synthetic = fault(ak135, events=400, speed_error=0.015, structure_km=200, pick_error_s=0.01, missing_p=0.3, **zone)
    north = np.argsort(synthetic.truth.latitude)
    steps = {}
    for smooth in (False, True):
        store = stored(
            tmp_path, synthetic, "jhd", clusters__max_radius_km=30, jhd__smooth_terms=smooth, depth__fixed_km=10
        )
        origins = store.read("jhd/origins")
        errors, cluster = errors_km(origins, synthetic.truth)[north, :2], origins.cluster_id.to_numpy()[north]
        seams = [at for at in range(3, len(north) - 3) if cluster[at] != cluster[at - 1]]
        steps[smooth] = np.mean(
            [np.hypot(*(errors[at : at + 3].mean(axis=0) - errors[at - 3 : at].mean(axis=0))) for at in seams]
        )
        assert origins.relocated.all()
        assert len(store.read("jhd/arrivals")) == len(synthetic.picks)
    assert len(seams) >= 2
    assert steps[True] < steps[False] / 2


def test_a_failed_cluster_keeps_its_single_locations_and_the_run_goes_on(ak135, tmp_path, monkeypatch):
    synthetic = fault(ak135, events=14)
    membership = tmp_path / "members.csv"
    pd.DataFrame({"event_id": range(1, 13), "cluster_id": ["a", "b"] * 6}).to_csv(membership, index=False)
    solve = jhd.solve_jointly

    def failing(region, *arguments):
        if "1" in set(region.origins.event_id):
            raise ClusterFailure("the iteration diverged")
        return solve(region, *arguments)

    monkeypatch.setattr(jhd, "solve_jointly", failing)
    store = stored(tmp_path, synthetic, "jhd", clusters__membership=membership, cores=1)
    single, joint = store.read("single/origins"), store.read("jhd/origins")
    assert joint.relocated.tolist() == [False, True] * 6 + [False] * 2
    assert joint.note[0] == "the cluster failed: the iteration diverged"
    assert joint.note[13] == "in no cluster: the file of clusters.membership does not list it"
    pd.testing.assert_series_equal(joint.latitude[~joint.relocated], single.latitude[~joint.relocated])
    assert store.read("jhd/clusters").status.tolist() == ["the iteration diverged", "relocated"]
    assert len(store.read("jhd/arrivals")) == len(synthetic.picks)


def test_corrections_locate_new_events_without_another_inversion(ak135, tmp_path):
    synthetic = fault(ak135, Scenario(events=60, fault_length_km=6, station_delay_s=0.4, missing_p=0.4, nearest_km=30))
    known = tmp_path / "known.csv"
    synthetic.truth[:3].assign(gt_km=0.1).to_csv(known, index=False)
    old = stored(tmp_path / "old", synthetic, "jhd", events=slice(0, 40), calibrate=known)
    plain, corrected = (
        stored(tmp_path / "new", synthetic, "locate", events=slice(40, 60), **changes).read("single/origins")
        for changes in ({}, {"corrections": old.root / "jhd/station_terms"})
    )
    before, after = (
        np.median(np.hypot(*errors_km(origins, synthetic.truth[40:]).T[:2])) for origins in (plain, corrected)
    )
    assert after < before / 2
    assert corrected.smaj_km.median() < plain.smaj_km.median()
    assert inside(corrected, synthetic.truth[40:]).mean() >= 0.8
    assert corrected.note.eq("located with the corrections of c1").all()


def test_correlation_times_alone_with_starting_origins(ak135, tmp_path):
    synthetic = fault(ak135, events=20, fault_length_km=2, top_km=9, bottom_km=11, farthest_km=100, start_error_km=0.7)
    picks = synthetic.picks.assign(phase=synthetic.picks.phase.str[0])
    pairs = picks.merge(picks, on=["station", "phase"], suffixes=("_1", "_2")).query("event_id_1 < event_id_2")
    pairs["arrival_time_difference_s"] = (pairs.time_1 - pairs.time_2).dt.total_seconds()
    pairs[["event_id_1", "event_id_2", "station", "phase", "arrival_time_difference_s"]].to_csv(
        tmp_path / "dt.csv", index=False
    )
    store = stored(tmp_path, synthetic, "dd", picks=False, differential=tmp_path / "dt.csv")
    assert store.read("single/origins").status.eq("no readings").all()
    origins = store.read("dd/origins")
    assert origins.relocated.all()
    assert np.median(np.linalg.norm(errors_km(origins, synthetic.truth, relative=True), axis=1)) < 0.03
    assert inside(origins, synthetic.truth).all()


def test_a_master_that_is_not_there_is_named(ak135, tmp_path):
    with pytest.raises(RelocateError, match="--master 99: the catalog has no such event"):
        stored(tmp_path, fault(ak135, events=4), "master", master="99")
