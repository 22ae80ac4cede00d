import numpy as np
import pandas as pd
import pytest
from synthetic import delayed, kumar_agrawal, layers, located, miss_km, network, observe, picks_of, settings

from relocate import RelocateError, geodesy
from relocate.evaluate.event import LocatedEvent
from relocate.locate.problem import ROW
from relocate.locate.solvers.subnetworks import bearing

SOLVERS = ["geiger", "newton", "grid", "anneal"]
CRUST = layers([0, 12, 32], [5.7, 6.5, 8.0])
RING = network(45, 10, np.geomspace(6, 180, 14), np.arange(14) * 137.5)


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


def three_directions():
    """Like the Kara Sea event: ten stations in one direction, two in another, and one opposite."""
    distances = [*np.linspace(1000, 2300, 10), 1250, 1350, 1150]
    return network(72.5, 57.5, distances, [240, 270, 255, 228, 243, 250, 235, 238, 233, 258, 315, 321, 92])


@pytest.mark.parametrize("solver", ["j0", "yzx"])
def test_subnetworks_are_found_among_stations_in_three_directions(ak135, solver):
    stations = three_directions()
    picks = observe(ak135, stations, 72.5, 57.5, 0, ["Pn", "Sn"])
    origin = located(picks, stations, ak135, solver=solver, depth__fixed_km=0).origins
    assert miss_km(origin, 72.5, 57.5)[0] < 2


def test_named_subnetworks_replace_the_search():
    """Two networks overlap, and the clock of one is 1.5 s late, which no cut of the ring of azimuths can separate."""
    stations = network(23, 118, [60, 150, 110, 80, 170, 130] * 2, np.linspace(0, 170, 12))
    model, late = layers([0], [6.0]), np.array([0, 0, 0, 0, 1, 0, 1, 0, 1, 1, 1, 1], bool)
    picks = delayed(observe(model, stations, 23, 118, 10, ["P"]), 1.5 * late)
    groups = [" ".join(stations.station[late]), list(stations.station[~late])]
    searched, named, absent = (
        located(picks, stations, model, solver="j0", depth__fixed_km=10, search__subnetworks=names).origins
        for names in ([], groups, [groups[0], "X Y Z"])
    )
    assert miss_km(named, 23, 118)[0] < min(0.3, miss_km(searched, 23, 118)[0] / 3)
    assert "two groups of three stations" in absent.status[0]
    with pytest.raises(RelocateError, match="two groups or more"):
        settings(search__subnetworks="A B C")


def test_the_bisectors_of_a_subnetwork_are_no_truer_than_its_axis():
    j0, yzx = (located(*two_crusts(), solver=name, depth__fixed_km=10).origins for name in ("j0", "yzx"))
    assert yzx.smaj_km[0] > j0.smaj_km[0]
    assert yzx.smin_km[0] > j0.smin_km[0]


@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize("solver", ["j0", "yzx"])
def test_several_codes_for_one_place(solver):
    stations = network(23, 118, [100, 100, 100, 140, 170, 200, 90, 130, 160], [0, 0, 0, 30, 345, 20, 80, 120, 95])
    model = layers([0], [6.0])
    picks = delayed(observe(model, stations, 23, 118, 10, ["P"]), [0, 0.01, 0.02, *[0] * 6])
    assert miss_km(located(picks, stations, model, solver=solver, depth__fixed_km=10).origins, 23, 118)[0] < 1


def test_j0_follows_the_major_axis_of_a_lopsided_subnetwork():
    """Five stations in the west and one in the east fix the longitude, wherever their mean lies (Jih's network B)."""
    stations = network(0, 0, [150, 180, 210, 240, 270, 150], [262, 258, 262, 258, 260, 100])
    model = layers([0], [6.0])
    picks = observe(model, stations, 0, 0, 10, ["P"])
    origins, arrivals = located(picks, stations, model, (0, 0, 10), depth__fixed_km=10)
    named = settings(search__subnetworks=[" ".join(stations.station), "X Y Z"])
    lines, _ = LocatedEvent(origins.iloc[0], picks, arrivals, stations, model, named).lines("j0")
    assert abs(np.cos(np.radians(lines.azimuths_deg[0]))) > 0.98


@pytest.mark.parametrize(
    ("solver", "status"),
    [("j0", "the readings do not constrain the epicentre"), ("yzx", "the lines of yzx do not cross near the stations")],
)
def test_lines_that_are_all_but_parallel_locate_nothing(solver, status):
    stations = network(0, 0, [300, 310, 305, 330, 340, 335], [0, 1, 2, 0, 1.3, 2])
    model = layers([0], [6.0])
    picks = delayed(observe(model, stations, 0, 0, 10, ["P"]), [0, 0, 0, -0.1, 0, 0.1]).assign(time_error_s=0.01)
    groups = [" ".join(stations.station[:3]), " ".join(stations.station[3:])]
    picks = picks_of(pd.concat([picks, observe(model, stations, 0, 0, 10, ["S"])]))
    origin = located(picks, stations, model, solver=solver, depth__fixed_km=10, search__subnetworks=groups).origins
    assert origin.status[0] == status


def test_a_subnetwork_whose_phases_have_ceased_to_exist_says_nothing():
    rows = np.zeros(3, ROW)
    rows["x"], rows["y"], rows["z"] = geodesy.unit_vectors([1, 1.2, 1.4], [0, 0.3, -0.3]).T
    rows["residual"], rows["reading_error"], rows["robust"] = [1, -2, 3], 0.1, 1
    line = bearing(rows, np.zeros(4))
    assert line.offset_km == 0
    assert line.error_km > 0.4 * line.reach_km
