"""A clock that steps or drifts by a few picking errors is found, corrected, and given an edit."""

import numpy as np
import pandas as pd
import pytest
from synthetic import cluster_of, delayed, errors_km, fault, settings

from relocate import api
from relocate.relative.joint.inversion import invert

NETWORK = {"events": 60, "stations": 10, "nearest_km": 8, "farthest_km": 40, "fault_length_km": 6, "missing_s": 0.1}


def spoiled(synthetic, shape):
    picks = synthetic.picks
    elapsed = ((picks.time - picks.time.min()) / (picks.time.max() - picks.time.min())).to_numpy()
    return delayed(picks, shape(elapsed) * (picks.station == synthetic.stations.station[4]))


@pytest.mark.parametrize(
    ("shape", "kind", "late_s", "n_events"),
    [
        (lambda elapsed: 0.2 * (elapsed > 0.6), "clock", 0.2, 24),
        (lambda elapsed: -0.2 * ((elapsed > 0.3) & (elapsed < 0.6)), "clock", -0.2, 18),
        (lambda elapsed: 0.4 * elapsed, "clock drift", 0.4, 58),
    ],
)
def test_a_small_fault_is_named_and_sized(ak135, shape, kind, late_s, n_events):
    synthetic = fault(ak135, **NETWORK, pick_error_s=0.02, station_delay_s=0.05)
    (_, found), *others = invert(
        cluster_of(synthetic, ak135, spoiled(synthetic, shape)), ak135, settings()
    ).clocks.iterrows()
    assert (found.station, found.fault, others) == (synthetic.stations.station[4], kind, [])
    assert found.late_s == pytest.approx(late_s, rel=0.15)
    assert found.n_events == pytest.approx(n_events, abs=8)


def test_good_clocks_are_left_alone(ak135):
    for seed in range(3):
        synthetic = fault(ak135, **NETWORK, pick_error_s=0.02, outliers=0.05, speed_error=0.03, seed=seed)
        assert invert(cluster_of(synthetic, ak135), ak135, settings()).clocks.empty


def test_the_suggested_edit_undoes_a_drift(ak135, tmp_path):
    synthetic = fault(ak135, **NETWORK, pick_error_s=0.02)
    picks = spoiled(synthetic, lambda elapsed: 1.5 * elapsed)[["event_id", "station", "phase", "time"]]
    stations = synthetic.stations[["station", "latitude", "longitude", "elevation_m"]]
    first = api.run(picks, stations=stations, out=tmp_path, settings={"methods": "jhd"})
    assert np.median(np.linalg.norm(errors_km(first.origins(), synthetic.truth), axis=1)) < 0.4
    edits = pd.read_csv(tmp_path / "suggested-edits.csv")
    assert edits.action.tolist() == ["drift_clock"]
    mended = api.run(picks, stations=stations, settings={"methods": "single", "edits": edits}).table("edited/picks")
    assert (mended.time - synthetic.picks.time).dt.total_seconds().abs().max() < 0.1
