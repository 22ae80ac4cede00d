"""The grid search and the annealing stand on their own."""

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import least_squares
from synthetic import delayed, inside, layers, located, miss_km, network, observe

from relocate.locate import locator
from relocate.locate.solvers import minimise, searches

BOTH = pytest.mark.parametrize("solver", ["grid", "anneal"])
CRUST = layers([0, 12, 32], [5.7, 6.5, 8.0])
RING = network(45, 10, np.geomspace(6, 90, 10), np.arange(10) * 137.5)
EXACT = {"errors__model_scale": 0, "uncertainty__scaling": "chi-square"}


def valley(points):
    """A valley 300 times as long as it is wide, with its floor at (40, -25)."""
    east, north = (points - [40, -25]).T
    return ((east + north) / 30) ** 2 + ((east - north) / 0.1) ** 2


def test_both_descents_follow_a_narrow_valley_out_of_their_region():
    assert minimise.on_grids(valley, 10 * np.eye(2), 1e-6).offset == pytest.approx([40, -25], abs=0.1)
    annealed = minimise.by_annealing(valley, 30 * np.eye(2), 1e-6, np.random.default_rng(0))
    assert annealed.offset == pytest.approx([40, -25], abs=0.1)


def test_the_cloud_learns_a_density_from_a_wrong_shape():
    points, weights = minimise.weighted_cloud(lambda at: valley(at + np.array([40, -25])), np.eye(2))
    assert np.linalg.eigvalsh((points.T * weights) @ points) == pytest.approx([0.1**2 / 2, 30**2 / 2], rel=0.2)


@BOTH
def test_a_deep_distant_event_is_found_without_geigers_method(ak135, solver, monkeypatch):
    monkeypatch.delattr(locator, "locate_events")
    stations = network(-20, -178, np.geomspace(900, 9000, 10), np.arange(10) * 137.5 % 220)
    picks = observe(ak135, stations, -20, -178, 410, ["P", "S", "pP"])
    origin = located(picks, stations, ak135, (30, 40, 10), solver=solver).origins
    assert miss_km(origin, -20, -178)[0] < 1
    assert origin.depth_km[0] == pytest.approx(410, abs=2)
    assert origin.depth_type[0] == "free"


@BOTH
def test_where_the_problem_is_linear_the_surface_gives_the_linear_errors(solver):
    picks = observe(CRUST, RING, 45.02, 10.03, 7).assign(time_error_s=0.03)
    linear, searched = (located(picks, RING, CRUST, solver=name, **EXACT).origins for name in ("geiger", solver))
    for column in ("smaj_km", "smin_km", "depth_error_km", "time_error_s"):
        assert searched[column][0] == pytest.approx(linear[column][0], rel=0.12)


@BOTH
def test_the_surface_bounds_an_event_where_the_derivatives_vanish(solver):
    """On the line of its stations, no time changes to first order as the event leaves that line."""
    model, stations = layers([0], [6.0]), network(0, 30, [-40, -25, -10, 15, 30, 45], 90)
    picks = observe(model, stations, 0, 30, 0).assign(time_error_s=0.05)
    origin = located(picks, stations, model, solver=solver, depth__fixed_km=0, **EXACT).origins

    north = np.linspace(0, 10, 2000)
    late_s = np.hypot(north[:, None], [40, 25, 10, 15, 30, 45]) - [40, 25, 10, 15, 30, 45]
    late_s = np.hstack([late_s / 6, late_s * 1.73 / 6])
    mass = np.cumsum(np.exp(-late_s.var(axis=1) * 12 / 0.05**2 / 2))
    assert 1 < origin.smaj_km[0] / np.interp(0.9, mass / mass[-1], north) < 1.7


@BOTH
def test_mirror_images_are_both_found(ak135, solver):
    stations = network(0, 30, np.linspace(-120, 120, 8), 90)
    picks = observe(ak135, stations, 0.5, 30.1, 10)
    origin = located(picks, stations, ak135, (-0.6, 30, 10), solver=solver, depth__fixed_km=10).origins
    assert miss_km(origin, -0.5, 30.1)[0] < 1
    assert origin["flags"][0] == "ambiguous"
    assert inside(origin, pd.DataFrame({"event_id": ["e"], "latitude": 0.5, "longitude": 30.1, "depth_km": 0}))[0]


def test_a_search_stops_at_the_least_depth_and_says_so():
    picks = observe(CRUST, RING, 45.02, 10.03, 2).assign(time_error_s=0.02)
    origin = located(picks, RING, CRUST, solver="grid", depth__min_km=4, **EXACT).origins
    assert origin.depth_km[0] == pytest.approx(4, abs=0.02)
    assert origin["flags"][0] == "depth_at_limit"


def test_the_local_scope_keeps_geigers_errors():
    picks = observe(CRUST, RING, 45.02, 10.03, 7)
    picks = delayed(picks, np.random.default_rng(0).normal(0, 0.1, len(picks)))
    changes = {"depth__fixed_km": 7, "search__scope": "local", "search__grid_norm": "l2"}
    linear, searched = (located(picks, RING, CRUST, solver=name, **changes).origins for name in ("geiger", "grid"))
    assert searched.smaj_km[0] == linear.smaj_km[0]
    assert miss_km(searched, linear.latitude[0], linear.longitude[0])[0] < 0.05 * linear.smin_km[0]


@BOTH
def test_the_global_minimum_is_found_where_descent_is_trapped(solver):
    """A bent line of stations leaves a second minimum at the event's mirror image, where the bulletin puts it."""
    model, sites = layers([0], [6.0]), np.array([[-60, 0], [-35, 3], [-10, 5], [15, 5], [40, 3], [65, 0]])
    stations = network(0, 30, np.hypot(*sites.T), np.degrees(np.arctan2(*sites.T)))
    picks = observe(model, stations, 0.36, 30, 0, ["P"]).assign(time_error_s=0.02)
    times_s = (picks.time - picks.time.min()).dt.total_seconds().to_numpy()
    trapped = least_squares(lambda x: times_s - x[2] - np.hypot(*(sites - x[:2]).T) / 6, [0, -35, -6])
    assert trapped.x[1] < -20
    assert trapped.cost > 0.02**2

    origin = located(picks, stations, model, (trapped.x[1] / 111, 30, 0), solver=solver, depth__fixed_km=0, **EXACT)
    assert miss_km(origin.origins, 0.36, 30)[0] < 0.2


def test_three_readings_get_a_bounded_ellipse_and_their_own_distances(ak135):
    stations = network(34, 10, [29, 45, 60], [0, 70, 140])
    picks = observe(ak135, stations, 34, 10, 10, ["P"])
    origin = located(picks, stations, ak135, (34, 10, 10), solver="grid").origins
    assert origin.smaj_km[0] < 200
    assert origin.nearest_km[0] == pytest.approx(miss_km(stations, origin.latitude[0], origin.longitude[0]).min(), 0.01)


def test_a_search_leaves_the_depth_at_which_pp_passes_for_sp(ak135, monkeypatch):
    stations = network(35, 45, np.linspace(4000, 9000, 10), np.arange(10) * 137.5)
    picks, real = observe(ak135, stations, 35, 45, 300, ["P", "pP"]), searches.Search._candidates

    def trapped(search, guesses):
        return [searches.Candidate(0, real(search, guesses)[0].hypocentre - [0, 0, 93, 9.5])]

    monkeypatch.setattr(searches.Search, "_candidates", trapped)
    assert located(picks, stations, ak135, solver="grid").origins.depth_km[0] == pytest.approx(300, abs=3)
