from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from synthetic import cluster_of, errors_km, fault, inside, settings

from relocate.catalog import schemas
from relocate.formats.differential import DIFFERENTIAL
from relocate.relative import linear
from relocate.relative.cluster import ClusterFailure
from relocate.relative.dd import relocate_by_differences
from relocate.relative.differences import pairs_at_all_scales
from relocate.simulate import Scenario

NONE = schemas.empty(DIFFERENTIAL)
SWARM = {"events": 30, "fault_length_km": 2, "top_km": 9, "bottom_km": 10.5, "stations": 25, "farthest_km": 120}


def correlations(synthetic, error_s=0.002):
    """Exact differences between each event and the next six, from a catalog with exact picks."""
    picks = synthetic.picks.assign(phase=synthetic.picks.phase.str[0], number=synthetic.picks.event_id.astype(int))
    pairs = picks.merge(picks, on=["station", "phase"], suffixes=("_1", "_2")).query("0 < number_2 - number_1 <= 6")
    seconds = (pairs.time_1 - pairs.time_2).dt.total_seconds() + np.random.default_rng(0).normal(0, error_s, len(pairs))
    return schemas.frame(pairs.assign(arrival_time_difference_s=seconds), DIFFERENTIAL)


def spread_km(result, synthetic):
    return np.median(np.linalg.norm(errors_km(result.locations.origins, synthetic.truth, relative=True), axis=1))


@pytest.mark.parametrize("reach", [{}, {"nearest_km": 300, "farthest_km": 9000}], ids=["local", "teleseismic"])
def test_a_perfect_catalog_does_not_move(ak135, reach):
    synthetic = fault(ak135, events=25, **reach)
    result = relocate_by_differences(cluster_of(synthetic, ak135), ak135, settings(), NONE)
    assert np.abs(errors_km(result.locations.origins, synthetic.truth, relative=True)).max() < 0.05


def test_correlation_times_sharpen_the_catalog(ak135):
    exact, noisy = (fault(ak135, **SWARM, station_delay_s=0.2, pick_error_s=error) for error in (0, 0.05))
    cluster = cluster_of(noisy, ak135)
    by_picks, by_both = (
        relocate_by_differences(cluster, ak135, settings(), data) for data in (NONE, correlations(exact))
    )
    assert spread_km(by_both, exact) < min(0.06, spread_km(by_picks, exact) / 4)
    assert (by_both.locations.origins.relative_smaj_km < by_picks.locations.origins.relative_smaj_km).all()


def test_travel_time_and_arrival_time_differences_agree(ak135):
    synthetic = fault(ak135, **SWARM)
    cluster, arrival = replace(cluster_of(synthetic, ak135), reported=synthetic.origins), correlations(synthetic)
    times = synthetic.origins.set_index("event_id").time
    apart = (arrival.event_id_1.map(times) - arrival.event_id_2.map(times)).dt.total_seconds()
    travel = arrival.assign(
        travel_time_difference_s=arrival.arrival_time_difference_s - apart, arrival_time_difference_s=np.nan
    )
    first, second = (
        relocate_by_differences(cluster, ak135, settings(), data).locations.origins for data in (arrival, travel)
    )
    assert np.abs(errors_km(first, second)).max() < 1e-3


@pytest.mark.parametrize("stations", [25, 10])
def test_relative_ellipses_hold_the_truth(ak135, stations):
    held = []
    for seed in range(8):
        synthetic = fault(ak135, Scenario(**SWARM | {"stations": stations}, seed=seed))
        origins = relocate_by_differences(cluster_of(synthetic, ak135), ak135, settings(), NONE).locations.origins
        held += list(inside(origins, synthetic.truth, relative=True))
    assert 0.85 <= np.mean(held) <= 0.98


def test_neither_solution_nor_errors_depend_on_the_damping(ak135, monkeypatch):
    cluster = cluster_of(fault(ak135, Scenario(**SWARM)), ak135)
    light = relocate_by_differences(cluster, ak135, settings(), NONE)
    restrain = linear.Damping.restrain
    monkeypatch.setattr(linear.Damping, "restrain", lambda self, steps, reach: restrain(self, steps * 0.6, reach))
    heavy = relocate_by_differences(cluster, ak135, settings(), NONE)
    first, second = light.locations.origins, heavy.locations.origins
    assert np.median(np.hypot(*errors_km(first, second, relative=True).T[:2]) / first.relative_smaj_km) < 0.15
    assert np.median(second.relative_smaj_km / first.relative_smaj_km) == pytest.approx(1, abs=0.05)


def test_the_order_of_the_differences_does_not_matter(ak135):
    synthetic = fault(ak135, **SWARM, pick_error_s=0.02)
    cluster, measured = cluster_of(synthetic, ak135), correlations(synthetic)
    first, second = (
        relocate_by_differences(cluster, ak135, settings(), data).locations.origins
        for data in (measured, measured.sample(frac=1, random_state=0))
    )
    pd.testing.assert_frame_equal(first, second, rtol=1e-9)


def test_pairs_grow_linearly_and_link_distant_swarms():
    points = np.random.default_rng(0).normal(0, 0.1, (4000, 3))
    points[3700:] += 5
    pairs = pairs_at_all_scales(points, 20)
    assert len(pairs) < 25 * len(points)
    assert ((pairs[:, 0] < 3700) & (pairs[:, 1] >= 3700)).sum() > 50


def test_no_differences_is_a_stated_failure(ak135):
    with pytest.raises(ClusterFailure, match="no pair of events"):
        relocate_by_differences(cluster_of(fault(ak135, events=5), ak135), ak135, settings(dd__min_links=500), NONE)
