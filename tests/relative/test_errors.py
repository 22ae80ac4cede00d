"""What neighbours, ground truth and single locations say of a joint solution's errors."""

from dataclasses import replace

import numpy as np
import pytest
from synthetic import cluster_of, fault, inside, layers, settings

from relocate.locate.hypocentres import cartesian_km, stepped
from relocate.locate.problem import ROW, options_of
from relocate.relative.arrivals import Arrivals
from relocate.relative.calibration import Ties
from relocate.relative.jhd import relocate_jointly, solve_jointly
from relocate.relative.joint.inversion import Inversion, invert
from relocate.relative.joint.neighbours import depth_ranges
from relocate.relative.joint.noise import Noise
from relocate.relative.solution import conclude
from relocate.simulate import LOCAL
from relocate.stored.packing import pack, unpack

LAYERS = layers([0, 2, 5, 10], [4.9, 5.5, 6.0, 6.3])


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


@pytest.fixture(scope="module")
def in_3d_earths():
    return [fault(LAYERS, replace(LOCAL, events=40, stations=10, seed=seed)) for seed in range(4)]


def test_velocities_that_are_not_learned_are_not_taken_for_exact(in_3d_earths):
    held = []
    for synthetic in in_3d_earths:
        cluster = cluster_of(synthetic, LAYERS, known=synthetic.truth[:3].assign(gt_km=0.1))
        origins = relocate_jointly(cluster, LAYERS, settings(jhd__earth="terms")).locations.origins
        held.append([inside(origins, synthetic.truth, relative=relative).mean() for relative in (False, True)])
    assert np.mean(held, axis=0).min() >= 0.85


@pytest.mark.parametrize("earth", ["terms", "1d"])
def test_a_stored_earth_keeps_the_errors_of_what_it_has_not_learned(in_3d_earths, earth):
    cluster = cluster_of(in_3d_earths[0], LAYERS)
    chosen = settings(jhd__earth=earth)
    inversion = invert(cluster, LAYERS, chosen)
    inverted, placed = (
        solve_jointly(cluster, LAYERS, chosen, own).inherited
        for own in (inversion, Inversion(unpack(pack(inversion.earth))))
    )
    assert np.linalg.norm(placed - inverted) < 0.15 * np.linalg.norm(inverted)


@pytest.mark.parametrize("weighting", ["student", "bisquare", "none"])
def test_a_readings_weight_is_the_slope_of_its_cost(weighting):
    rows = np.zeros(60, ROW)
    rows["trust"] = 1
    rows["distance_km"] = np.resize([10, 75, 150], 60)
    options = options_of(settings(errors__weighting=weighting, errors__near_km=50, errors__far_km=100))
    arrivals = Arrivals(rows, np.array([0, 60]), np.arange(60), np.zeros(1, int))
    noise = Noise(arrivals, options, np.full(60, 0.1), np.zeros(60), np.ones(1))
    residual = np.linspace(0, 1.2, 60)
    slope = (noise.cost(residual + 1e-6) - noise.cost(residual - 1e-6)) / 2e-6
    assert slope == pytest.approx(2 * noise.weight(residual) * residual, abs=1e-5)
    at_zero = noise.weight(np.zeros(60))
    assert at_zero[:3] / at_zero[0] == pytest.approx([1, 0.5, 0])
