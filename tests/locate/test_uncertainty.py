"""By simulation, 90% means 90%."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from synthetic import delayed, errors_km, fault, inside, layers, located, network, observe, picks_of

from relocate.locate.errors.ellipse import covariance_of, ellipse_columns
from relocate.simulate import Scenario

HALF_SPACE = layers([0], [6.0])
RING = network(0, 0, np.linspace(8, 60, 8), np.arange(8) * 137.5)


def replicas(picks, count, error_s, seed=0):
    many = picks_of(pd.concat(picks.assign(event_id=str(number)) for number in range(count)))
    return delayed(many, np.random.default_rng(seed).normal(0, error_s, len(many)))


def at(origins, latitude, longitude, depth_km):
    return pd.DataFrame(
        {"event_id": origins.event_id, "latitude": latitude, "longitude": longitude, "depth_km": depth_km}
    )


@pytest.mark.parametrize(
    "network_options",
    [
        {"stations": 80, "nearest_km": 15, "farthest_km": 600},
        {"stations": 15, "nearest_km": 4, "farthest_km": 80, "fault_length_km": 5},
        {"stations": 9, "nearest_km": 120, "farthest_km": 600, "span_deg": 120},
    ],
    ids=["dense", "local", "thin and one-sided"],
)
def test_ellipses_hold_the_truth_under_correlated_errors(ak135, network_options):
    """Each event has an Earth of its own. Its errors come from a field of wave speeds, not from our error model."""
    scenario = Scenario(events=1, pick_error_s=0.1, model_error=0.02, **network_options)
    held, depths_held = [], []
    for seed in range(180):
        earth = {"speed_error": (0.02, 0.03, 0.04)[seed % 3], "structure_km": (40, 120)[seed % 2]}
        synthetic = fault(ak135, scenario, seed=seed, **earth)
        origins = located(synthetic.picks, synthetic.stations, ak135).origins
        held.append(inside(origins, synthetic.truth)[0])
        depths_held.append(abs(errors_km(origins, synthetic.truth)[0, 2]) <= origins.depth_error_km[0])
    assert 0.85 <= np.mean(held) <= 0.97
    assert np.mean(depths_held) >= 0.7


@pytest.mark.parametrize("scaling", ["chi-square", "flinn", "jordan-sverdrup"])
def test_each_scaling_covers_when_the_stated_errors_are_right(scaling):
    picks = replicas(observe(HALF_SPACE, RING, 0, 0, 9).assign(time_error_s=0.05), 400, 0.05)
    origins = located(picks, RING, HALF_SPACE, errors__model_scale=0, uncertainty__scaling=scaling).origins
    truth = at(origins, 0, 0, 9)
    assert 0.85 <= inside(origins, truth).mean() <= 0.955
    assert 0.85 <= (np.abs(errors_km(origins, truth)[:, 2]) <= origins.depth_error_km).mean() <= 0.955


def test_the_scalings_follow_their_formulas():
    picks = replicas(observe(HALF_SPACE, RING, 0, 0, 9).assign(time_error_s=0.05), 1, 0.2)
    options = {"errors__model_scale": 0, "errors__weighting": "none", "depth__fixed_km": 9}
    (known, arrivals), (flinn, _), (mixed, _) = (
        located(picks, RING, HALF_SPACE, uncertainty__scaling=scaling, **options)
        for scaling in ("chi-square", "flinn", "jordan-sverdrup")
    )
    misfit, spare = ((arrivals.residual_s / 0.05) ** 2).sum(), len(picks) - 3
    for origin, prior in ((flinn, 0), (mixed, 8)):
        factor = (prior + misfit) / (prior + spare) * 2 * stats.f.ppf(0.9, 2, prior + spare) / stats.chi2.ppf(0.9, 2)
        assert (origin.smaj_km[0] / known.smaj_km[0]) ** 2 == pytest.approx(factor, rel=1e-3)


def test_the_covariance_is_that_of_the_scatter():
    picks = replicas(observe(HALF_SPACE, RING, 0.1, 0.2, 14).assign(time_error_s=0.03), 600, 0.03)
    options = {"errors__model_scale": 0, "errors__weighting": "none", "uncertainty__scaling": "chi-square"}
    origins = located(picks, RING, HALF_SPACE, **options).origins
    seconds = (origins.time - origins.time[0]).dt.total_seconds()
    scatter = np.cov(np.column_stack([errors_km(origins, at(origins, 0.1, 0.2, 14)), seconds]).T)
    stated = covariance_of(origins).mean(axis=0)
    assert np.linalg.eigvals(np.linalg.solve(stated, scatter)).real == pytest.approx([1] * 4, abs=0.25)
    assert origins.ellipsoid_major_km[0] ** 2 == pytest.approx(
        6.251 * np.linalg.eigvalsh(covariance_of(origins)[0, :3, :3])[-1], rel=1e-3
    )
    assert np.reshape(origins.resolution[0], (4, 4)) == pytest.approx(np.eye(4), abs=0.01)


def test_the_strike_is_clockwise_from_north():
    along = np.array([np.sin(np.radians(120)), np.cos(np.radians(120))])
    ellipse = ellipse_columns(np.eye(2) + 3 * np.outer(along, along))
    assert [ellipse["smaj_km"], ellipse["smin_km"], ellipse["strike_deg"]] == pytest.approx(
        [4.292, 2.146, 120], abs=1e-3
    )


@pytest.mark.parametrize(("true_km", "boundary_km"), [(1.0, 0), (11.0, 10)])
def test_depths_do_not_pile_up_on_the_surface_or_a_boundary(true_km, boundary_km):
    model, stations = layers([0, 10, 30], [5.5, 6.3, 8.0]), network(0, 0, np.linspace(25, 90, 9), np.arange(9) * 137.5)
    picks = replicas(observe(model, stations, 0, 0, true_km, ["P"]).assign(time_error_s=0.1), 200, 0.1)
    depths = located(picks, stations, model, errors__model_scale=0).origins.depth_km
    assert depths.min() >= 0
    assert (np.abs(depths - boundary_km) < 0.05).mean() < 0.04
