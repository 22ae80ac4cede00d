"""Newton's method, against finite differences and against Kumar and Agrawal's comparison."""

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import least_squares
from synthetic import EPOCH, delayed, kumar_agrawal, layers, located, miss_km, network, observe, settings

from relocate import geodesy
from relocate.evaluate.event import LocatedEvent
from relocate.evaluate.second_order import comparison
from relocate.locate.errors.ellipse import covariance_of

PLAIN = {"errors__model_scale": 0, "errors__weighting": "none", "uncertainty__scaling": "chi-square"}
SPEED_KM_S, ERROR_S, DEPTH_KM = 6.0, 0.1, 2.0
HALF_SPACE = layers([0], [SPEED_KM_S])
STATIONS = network(0, 0, [3, 5, 7, 9, 12, 15], [10, 150, 80, 215, 120, 50])
#: So large that the second derivatives matter.
RESIDUALS_S = np.array([0.5, 0.35, -0.3, -0.2, -0.45, 0.1])


def minimum(times_s):
    """East, north and origin time, by straight rays."""
    sites = np.column_stack(geodesy.offset_km(0, 0, STATIONS.latitude, STATIONS.longitude)) * 6378.137 / 6371

    def residuals(x):
        return times_s - x[2] - np.hypot(np.hypot(*(sites - x[:2]).T), DEPTH_KM) / SPEED_KM_S

    return least_squares(residuals, np.zeros(3), "3-point", xtol=1e-14, ftol=1e-14, gtol=1e-14)


@pytest.fixture(scope="module")
def poor_fit():
    picks = delayed(observe(HALF_SPACE, STATIONS, 0, 0, DEPTH_KM, ["P"]), RESIDUALS_S).assign(time_error_s=ERROR_S)
    found = {
        solver: located(picks, STATIONS, HALF_SPACE, solver=solver, depth__fixed_km=DEPTH_KM, **PLAIN).origins
        for solver in ("geiger", "newton")
    }
    return (picks.time - EPOCH).dt.total_seconds().to_numpy(), found


def test_newtons_matrices_are_the_response_of_the_minimum_to_the_times(poor_fit):
    times_s, found = poor_fit
    response = np.array([minimum(times_s + d).x - minimum(times_s - d).x for d in 5e-3 * np.eye(6)]).T / 1e-2
    free = np.ix_([0, 1, 3], [0, 1, 3])
    geiger, newton = (covariance_of(origins)[0][free] for origins in found.values())
    assert newton == pytest.approx(ERROR_S**2 * response @ response.T, rel=0.03, abs=2e-4)
    assert np.abs(np.diag(geiger) / np.diag(newton) - 1).max() > 0.3
    resolution = np.reshape(found["newton"].resolution[0], (4, 4))[free]
    assert resolution == pytest.approx(-response @ minimum(times_s).jac, abs=0.02)
    assert np.reshape(found["geiger"].resolution[0], (4, 4))[free] == pytest.approx(np.eye(3), abs=1e-4)


def test_newtons_steps_come_closer_to_the_minimum_of_a_poor_fit(poor_fit):
    times_s, found = poor_fit
    exact = geodesy.displaced(0, 0, *minimum(times_s).x[:2] * 6371 / 6378.137)
    geiger, newton = (miss_km(origins, *exact)[0] for origins in found.values())
    assert newton < geiger / 3


@pytest.mark.parametrize(
    ("travel_times", "truth"),
    [
        ([1.05, 1.34, 3.05, 1.26, 1.50, 3.13, 2.63, 2.76, 3.89], (32 + 35 / 60, 76 + 5 / 60, 2)),
        ([8.42, 6.95, 5.33, 8.90, 7.56, 6.21, 9.56, 8.34, 7.28], (32 + 55 / 60, 75 + 55 / 60, 8)),
    ],
    ids=["table 5", "table 7"],
)
def test_both_methods_agree_on_the_papers_events(travel_times, truth):
    """The residuals are only those of rounding, which leaves the second-order term next to nothing."""
    picks, stations, model = kumar_agrawal(10, travel_times)
    origins, arrivals = located(picks, stations, model, **PLAIN)
    table = comparison(LocatedEvent(origins.iloc[0], picks, arrivals, stations, model, settings(**PLAIN)))
    assert table.solver.tolist() == ["geiger", "newton"]
    assert miss_km(table, *truth[:2]).max() < 0.5
    assert table.depth_km.to_numpy() == pytest.approx(truth[2], abs=0.5)
    columns = ["smaj_km", "smin_km", "depth_error_km", "resolution_depth"]
    pd.testing.assert_series_equal(table.loc[0, columns], table.loc[1, columns], check_names=False, rtol=0.05)
