"""The shifts and flags of one origin."""

import numpy as np
import pandas as pd
import pytest
from synthetic import EPOCH

from relocate import geodesy
from relocate.catalog import flags, schemas
from relocate.doubt.origins import flag_origins


def origin(north_km=0.0, late_s=0.0, **columns):
    latitude, longitude = geodesy.displaced(42, 179.99, 0, north_km)
    row = {"event_id": "e", "time": EPOCH + pd.Timedelta(seconds=late_s), "latitude": latitude, "longitude": longitude}
    return schemas.frame(pd.DataFrame(row | columns, [0]).astype({"latitude": float}), schemas.ORIGINS)


def readings(count=12, station_km=20.0, *, large=0, unused=0, reason="outlier", name="P"):
    table = pd.DataFrame({"event_id": ["e"] * count, "reported_phase": "P", "residual_s": 0.1, "error_s": 0.2})
    table = table.assign(distance_deg=station_km / geodesy.KM_PER_DEGREE, used=True, reason=None)
    table.loc[table.index < large, "residual_s"] = -0.7
    table.loc[table.index >= count - unused, ["used", "reason", "reported_phase"]] = [False, reason, name]
    return schemas.frame(table, schemas.ARRIVALS)


def codes(new, arrivals, reported=None):
    return flag_origins(new, arrivals, origin() if reported is None else reported)["flags"].fillna("")[0]


def test_shifts_count_from_the_reported_origin():
    found = flag_origins(origin(3, -1.5), readings(), origin()).iloc[0]
    assert [found.shift_km, found.time_shift_s] == pytest.approx([3, -1.5])
    assert pd.isna(found["flags"])


def test_without_a_reported_origin_or_a_location_there_are_no_shifts():
    unlocated = origin().assign(latitude=np.nan, longitude=np.nan, time=pd.NaT)
    for new, arrivals, reported in ((origin(), readings(), origin()[:0]), (unlocated, readings(unused=9), origin())):
        assert flag_origins(new, arrivals, reported)[["shift_km", "time_shift_s", "flags"]].isna().all(axis=None)


@pytest.mark.parametrize(
    ("new", "reported", "station_km", "expected"),
    [
        (origin(30, smaj_km=1), origin(), 20, "moved_far"),
        (origin(30, smaj_km=20), origin(), 20, ""),
        (origin(30, smaj_km=1), origin(smaj_km=20), 20, ""),
        (origin(30, smaj_km=1), origin(), 300, ""),
        (origin(150, smaj_km=10), origin(), 8000, "moved_far"),
        (origin(501, smaj_km=1500), origin(), 300, "moved_far"),
        (origin(0, -5, time_error_s=0.3), origin(), 20, "time_shifted"),
        (origin(0, -5, time_error_s=0.3), origin(time_error_s=3), 20, ""),
        (origin(0, 121, time_error_s=200), origin(), 300, "time_shifted"),
    ],
)
def test_a_shift_is_judged_by_both_errors_and_the_network(new, reported, station_km, expected):
    assert codes(new, readings(station_km=station_km), reported) == expected


@pytest.mark.parametrize(
    ("arrivals", "expected"),
    [
        (readings(unused=3), ""),
        (readings(unused=4), "poor_fit"),
        (readings(unused=2, large=2), "poor_fit"),
        (readings(4, large=1), ""),
        (readings(4, large=2), "poor_fit"),
        (readings(unused=8, name=None), ""),
        (readings(unused=8, reason="duplicate"), ""),
        (readings(unused=7, reason="another earthquake"), "stray_picks"),
    ],
)
def test_the_readings_raise_flags(arrivals, expected):
    assert codes(origin(), arrivals) == expected


def test_many_distant_readings_that_fit_do_not_hide_near_ones_that_miss():
    def with_near_misses(count):
        arrivals = readings(40, large=count)
        return arrivals.assign(error_s=np.where(arrivals.index < 5, 0.2, 2.0))

    assert codes(origin(), with_near_misses(3)) == "poor_fit"
    assert codes(origin(), with_near_misses(1)) == ""


def test_codes_join_those_of_the_solver_once():
    once = flag_origins(origin(600, flags="not_converged;depth_at_limit"), readings(), origin())
    assert codes(once, readings()) == "depth_at_limit;moved_far;not_converged"


def test_codes_are_counted_and_removed():
    column = pd.Series(["duplicate;poor_fit", None, "duplicate"], dtype="str")
    assert flags.count_flags(column) == {"duplicate": 2, "poor_fit": 1}
    assert flags.without_flag(column, "duplicate").fillna("-").tolist() == ["poor_fit", "-", "-"]


@pytest.mark.parametrize(("rejected", "expected"), [("AB", flags.NEAREST_REJECTED), ("A", ""), ("AC", ""), ("BC", "")])
def test_an_event_whose_two_nearest_stations_are_rejected(rejected, expected):
    table = readings(20).assign(station=list("AABCDEFGHIJKLMNOPQRS"), distance_deg=[0.1, *np.arange(1, 20) / 10])
    table.loc[table.station.isin(list(rejected)), ["used", "reason"]] = [False, "outlier"]
    assert codes(origin(), table) == expected
