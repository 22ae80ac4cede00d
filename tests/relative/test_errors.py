"""What neighbours, ground truth and single locations say of a joint solution's errors."""

from dataclasses import replace

import numpy as np
import pytest
from synthetic import cluster_of, fault, settings

from relocate.locate.hypocentres import cartesian_km, stepped
from relocate.relative.calibration import Ties
from relocate.relative.jhd import solve_jointly
from relocate.relative.joint.neighbours import depth_ranges
from relocate.relative.solution import conclude


@pytest.mark.parametrize(("width_km", "error_km", "expected_km"), [(2, 0.1, (1.3, 2.3)), (0, 2, (0.4, 1.3))])
def test_the_range_of_depths_leaves_out_their_errors(width_km, error_km, expected_km):
    random = np.random.default_rng(0)
    events = stepped(np.tile([0.6, 0.4, 10, 0], (200, 1)), random.normal(0, [5, 5, width_km, 0], (200, 4)))
    events[:, 2] += random.normal(0, error_km, 200)
    usual_km, spread_km = np.median(depth_ranges(cartesian_km(events), events[:, 2], np.full(200, error_km**2), 10), 0)
    assert usual_km == pytest.approx(10, abs=0.4)
    assert expected_km[0] < spread_km < expected_km[1]


@pytest.mark.parametrize(("error_km", "factor"), [(0.5, 1), (1, 1), (1.5, 2.1)])
def test_ground_truth_widens_errors_that_it_shows_too_small(error_km, factor):
    truth = np.tile([0.6, 0.4, 10, 0], (400, 1))
    found = stepped(truth, np.random.default_rng(0).normal(0, error_km, (400, 4)))
    ties = Ties(np.arange(400), np.zeros(400), truth)
    assert ties.excess(found, np.tile(np.eye(4), (400, 1, 1))) == pytest.approx(factor, rel=0.1)


def test_an_epicentre_is_no_less_certain_than_alone(ak135):
    cluster = cluster_of(fault(ak135, events=10, pick_error_s=0.02), ak135)
    solution = solve_jointly(cluster, ak135, settings(jhd__earth="terms"))
    origins = conclude(replace(solution, inherited=10 * solution.inherited), settings(), "").locations.origins
    assert origins.smaj_km.tolist() == pytest.approx(cluster.origins.smaj_km.tolist(), rel=0.05)
