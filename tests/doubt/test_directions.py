"""Which back azimuths are trusted, from how they miss events that times alone have located."""

import numpy as np
import pandas as pd

from relocate.catalog import schemas
from relocate.config import Errors
from relocate.doubt.directions import BACK_AZIMUTH, judge_directions, marked_unused


def verdicts(misses_deg):
    """By station, from its misses. The first letter of its code is the agency."""
    misses = pd.Series(misses_deg).explode().astype(float)
    events = np.arange(len(misses)).astype(str)
    picks = {"event_id": events, "station": misses.index, "agency": misses.index.str[0], "backazimuth_deg": 0.0}
    arrivals = {"distance_deg": 20.0, "backazimuth_residual_deg": misses.to_numpy()}
    origins = pd.DataFrame({"event_id": events, "smaj_km": 10.0})
    tables = schemas.frame(pd.DataFrame(picks), schemas.PICKS), schemas.frame(pd.DataFrame(arrivals), schemas.ARRIVALS)
    return judge_directions([(*tables, origins)], Errors()).set_index("station").verdict


def test_a_station_with_one_fair_reading_takes_after_the_others_of_its_agency():
    random = np.random.default_rng(0)
    misses = {f"A{number}": random.uniform(-180, 180, 30) for number in range(20)}
    misses |= {f"B{number}": random.normal(0, 10, 30) for number in range(20)}
    assert verdicts(misses | {"AX": [25], "BX": [25]})[["AX", "BX"]].tolist() == ["noise", "reliable"]


def test_directions_that_are_better_than_chance_may_still_be_too_rough():
    scatter = np.random.default_rng(0).normal(size=300)
    assert verdicts({"A": 20 * scatter, "B": 55 * scatter}).tolist() == ["reliable", "noise"]


def test_only_a_bulletin_that_says_so_has_left_a_direction_unused():
    picks = pd.DataFrame({"event_id": list("aaaab"), "defining": ["TA_", "T__", "T??", None, "___"]})
    assert marked_unused(picks, BACK_AZIMUTH).tolist() == [False, True, False, False, False]
