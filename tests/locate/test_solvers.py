import numpy as np
import pandas as pd
import pytest
from synthetic import EPOCH, delayed, layers, located, miss_km, network, observe, picks_of

from relocate.catalog import schemas

SOLVERS = ["geiger", "newton", "grid", "anneal"]
CRUST = layers([0, 12, 32], [5.7, 6.5, 8.0])
RING = network(45, 10, np.geomspace(6, 180, 14), np.arange(14) * 137.5)


def kumar_agrawal(top_km, travel_times):
    sites = [(f"AO{n}", 32 + (33 + 5 * (n % 3)) / 60, 76 + (3 + 5 * (n // 3)) / 60) for n in range(9)]
    stations = schemas.frame(pd.DataFrame(sites, columns=["station", "latitude", "longitude"]), schemas.STATIONS)
    times = EPOCH + pd.to_timedelta(travel_times, unit="s")
    picks = pd.DataFrame(
        {"event_id": "e", "station": stations.station, "phase": "P", "time": times, "time_error_s": 0.01}
    )
    return picks_of(picks), stations, layers([0, top_km, 30], [5, 6, 8])


@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize(
    ("top_km", "truth", "travel_times", "tolerance_km"),
    [
        (
            10,
            (32 + 35 / 60, 76 + 5 / 60, 2),
            [1.0467, 1.3339, 3.0503, 1.2573, 1.5073, 3.1287, 2.6303, 2.7562, 3.8880],
            0.25,
        ),
        (
            10,
            (32 + 55 / 60, 75 + 55 / 60, 8),
            [8.4179, 6.9487, 5.3329, 8.8987, 7.5554, 6.2107, 9.5579, 8.3406, 7.2762],
            0.5,
        ),
        (
            5,
            (32 + 55 / 60, 75 + 55 / 60, 8),
            [7.6655, 6.2166, 4.8348, 8.1447, 6.8068, 5.5875, 8.8014, 7.5885, 6.5291],
            1.0,
        ),
    ],
    ids=["table 4", "table 6", "table 8"],
)
def test_kumar_and_agrawals_events(solver, top_km, truth, travel_times, tolerance_km):
    origin = located(*kumar_agrawal(top_km, travel_times), solver=solver, errors__model_scale=0).origins
    assert miss_km(origin, *truth[:2])[0] < tolerance_km
    assert abs(origin.depth_km[0] - truth[2]) < max(tolerance_km, origin.depth_error_km[0] * (top_km == 5))


def noisy(seed=0):
    picks = observe(CRUST, RING, 45.02, 10.03, 7)
    return delayed(picks, np.random.default_rng(seed).normal(0, 0.1, len(picks)))


def test_all_solvers_minimise_one_objective():
    changes = {"search__grid_norm": "l2", "search__anneal_norm": 2, "depth__fixed_km": 7}
    first, *others = (located(noisy(), RING, CRUST, solver=solver, **changes).origins for solver in SOLVERS)
    for origin in others:
        assert miss_km(origin, first.latitude[0], first.longitude[0])[0] < 0.05 * first.smin_km[0]
        assert origin.depth_km[0] == 7


@pytest.mark.parametrize("solver", ["grid", "anneal"])
def test_low_norms_resist_a_bad_pick_without_reweighting(solver):
    picks = observe(CRUST, RING, 45.02, 10.03, 7).assign(time_error_s=0.05)
    picks = delayed(picks, (picks.index == 17) * 0.8)
    squares, robust = (
        miss_km(
            located(picks, RING, CRUST, solver=name, errors__weighting="none", errors__model_scale=0).origins,
            45.02,
            10.03,
        )[0]
        for name in ("geiger", solver)
    )
    assert robust < squares / 3


def test_annealing_is_seeded():
    first, again, other = (located(noisy(), RING, CRUST, solver="anneal", seed=seed).origins for seed in (1, 1, 2))
    assert first.latitude[0] == again.latitude[0] != other.latitude[0]


def two_crusts():
    """One subnetwork to the north-west on a fast crust, and one to the east on a slow one."""
    distances = [150, 230, 180, 290, 200, 260, 170, 310]
    stations = network(23, 118, distances * 2, [*np.linspace(285, 345, 8), *np.linspace(45, 105, 8)])
    fast, slow = layers([0, 28], [6.4, 8.3]), layers([0, 42], [5.6, 7.6])
    picks = [observe(model, part, 23, 118, 10, ["Pn"]) for model, part in ((fast, stations[:8]), (slow, stations[8:]))]
    return picks_of(pd.concat(picks)), stations, layers([0, 35], [6.0, 8.0])


@pytest.mark.parametrize("solver", ["j0", "yzx"])
def test_triangulation_beats_geiger_when_subnetworks_see_different_crusts(solver):
    geiger, crossed = (located(*two_crusts(), solver=name, depth__fixed_km=10).origins for name in ("geiger", solver))
    assert miss_km(geiger, 23, 118)[0] > 10
    assert miss_km(crossed, 23, 118)[0] < min(3, crossed.smaj_km[0])


@pytest.mark.parametrize("solver", ["j0", "yzx"])
def test_triangulation_says_when_it_lacks_subnetworks(solver):
    origin = located(observe(CRUST, RING[:4], 45, 10, 7), RING, CRUST, solver=solver).origins
    assert "two groups of three stations" in origin.status[0]
