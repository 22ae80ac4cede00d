"""The reported origin says which earthquake is meant."""

import numpy as np
import pandas as pd
import pytest
from synthetic import EPOCH, delayed, miss_km, network, observe, picks_of, settings

from relocate.locate.locator import locate
from relocate.locate.strays import Reported, without_strays

STATIONS = network(40, 20, np.linspace(15, 120, 14), np.arange(14) * 137.5)


def solved(model, picks, later_s=0.0, latitude=40.0):
    time = EPOCH + pd.Timedelta(seconds=later_s)
    starts = pd.DataFrame({"event_id": ["e"], "time": time, "latitude": latitude, "longitude": 20.0, "depth_km": 10.0})
    return locate(starts, picks_of(picks), STATIONS, model, settings())


@pytest.mark.parametrize("later_s", [25, -200, 4 * 3600, -86400])
def test_more_picks_of_another_earthquake_do_not_replace_the_event(ak135, later_s):
    own, other = observe(ak135, STATIONS[:3], 40.02, 20, 8), observe(ak135, STATIONS[3:], 40.3, 20.4, 12, ["P"])
    origins, arrivals = solved(ak135, pd.concat([own, delayed(other, np.full(len(other), later_s))]))
    assert miss_km(origins, 40.02, 20)[0] < 1
    assert abs((origins.time[0] - EPOCH).total_seconds()) < 0.3
    assert arrivals.reason.fillna("").tolist() == [""] * len(own) + ["another earthquake"] * len(other)


@pytest.mark.parametrize(("later_s", "latitude"), [(3600, 40), (8, 40), (0, 40.6)])
def test_a_wrong_reported_origin_costs_no_picks(ak135, later_s, latitude):
    origins, arrivals = solved(ak135, observe(ak135, STATIONS, 40, 20, 8), later_s, latitude)
    assert miss_km(origins, 40, 20)[0] < 0.1
    assert arrivals.used.all()


def test_three_picks_keep_their_event_from_many_that_come_a_quarter_of_an_hour_later(ak135):
    own, other = observe(ak135, STATIONS[:3], 40.02, 20, 8, ["P"]), observe(ak135, STATIONS[3:], 40.3, 20.4, 12, ["P"])
    origins, arrivals = solved(ak135, pd.concat([own, delayed(other, np.full(len(other), 900))]))
    assert abs((origins.time[0] - EPOCH).total_seconds()) < 3
    assert (arrivals.reason == "another earthquake").sum() == len(other)


def test_an_event_that_its_own_two_picks_cannot_locate_is_not_replaced_either(ak135):
    own, other = observe(ak135, STATIONS[:2], 40.02, 20, 8, ["P"]), observe(ak135, STATIONS[3:], 40.3, 20.4, 12, ["P"])
    origins, _ = solved(ak135, pd.concat([own, delayed(other, np.full(len(other), 900))]))
    assert origins.status[0] == "fewer than three usable readings"


def test_picks_that_miss_a_rough_reported_origin_still_belong_to_its_event(ak135):
    own = observe(ak135, STATIONS[:5], 40, 20, 8)
    other = observe(ak135, STATIONS[5:], 40.3, 20.4, 12)
    _, arrivals = solved(ak135, pd.concat([own, delayed(other, np.full(len(other), 900))]), latitude=40.15)
    assert arrivals.used.tolist() == [True] * len(own) + [False] * len(other)


def test_picks_that_all_agree_stay_together_though_the_search_went_astray(ak135):
    picks = picks_of(observe(ak135, STATIONS, 40, 20, 8, ["P"]))
    starts = pd.DataFrame({"event_id": ["e"], "time": EPOCH, "latitude": 40.25, "longitude": 20.0, "depth_km": 10.0})

    def from_picks(starts, picks):
        return locate(starts.drop(columns="time"), picks, STATIONS, ak135, settings())

    astray = from_picks(starts, picks)
    astray.origins["latitude"] += 3
    astray.arrivals["residual_s"] += 50
    origins, arrivals = without_strays(astray, Reported(starts, picks, STATIONS, ak135, settings(), from_picks))
    assert miss_km(origins, 40, 20)[0] < 1
    assert arrivals.used.all()
