"""No answer hangs on a name, an order, a hemisphere or a date."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from dense import departures
from hypothesis import given
from hypothesis import settings as examples
from hypothesis import strategies as st
from real import DATA
from synthetic import cluster_of, errors_km, fault, located, picks_of, settings

from relocate import api
from relocate.locate import locator
from relocate.locate.problem import options_of
from relocate.locate.readings import prepare
from relocate.relative.jhd import relocate_jointly
from relocate.simulate import Scenario

QUICK = examples(max_examples=2, deadline=None, derandomize=True, database=None)
SEEDS = st.integers(0, 10_000)
#: More readings than modes, and more events than are inverted together.
SCENARIO, CHANGES = Scenario(events=14, stations=110), {"jhd__max_events": 10}


def both_methods(synthetic, model, **changes):
    """The single and the joint origins, in order of time."""
    cluster = cluster_of(synthetic, model, **CHANGES)
    return cluster.origins, relocate_jointly(cluster, model, settings(**CHANGES, **changes)).locations.origins


def transformed(synthetic, change):
    return replace(synthetic, **{name: change(getattr(synthetic, name)) for name in ("origins", "picks", "stations")})


def assert_same(first, second, *, km, share):
    assert np.abs(errors_km(second.assign(event_id=first.event_id.array), first)).max() < km
    assert second.smaj_km.to_numpy() == pytest.approx(first.smaj_km, rel=share)


@QUICK
@given(SEEDS)
def test_names_ids_and_order(ak135, seed):
    synthetic, random = fault(ak135, SCENARIO, seed=seed), np.random.default_rng(seed)
    old = {"station": synthetic.stations.station, "event_id": synthetic.origins.event_id}
    new = {name: dict(zip(values, random.permutation(values), strict=True)) for name, values in old.items()}

    def scramble(table):
        return table.sample(frac=1, random_state=seed).assign(**{n: table[n].map(new[n]) for n in new if n in table})

    for first, second in zip(
        *(both_methods(s, ak135) for s in (synthetic, transformed(synthetic, scramble))), strict=True
    ):
        assert_same(first, second, km=1e-4, share=1e-4)


@QUICK
@given(SEEDS, st.sampled_from(["latitude", "longitude"]))
def test_mirroring(ak135, seed, axis):
    """This also reverses the order of the stations in every sum. Shared errors are sampled, so ellipses differ."""

    def mirror(table):
        return table.assign(**{axis: -table[axis]}) if axis in table else table

    synthetic = fault(ak135, SCENARIO, seed=seed)
    both = synthetic, transformed(synthetic, mirror)
    for first, second in zip(*(both_methods(s, ak135, jhd__earth="terms") for s in both), strict=True):
        assert_same(first, mirror(second), km=0.02, share=0.05)
    # Rounding can tip a ray between two paths of equal time, so a learned Earth repeats only well within its errors.
    first, second = (both_methods(s, ak135)[1] for s in both)
    apart = np.abs(errors_km(mirror(second), first))
    assert (np.median(apart / first[["smaj_km", "smaj_km", "depth_error_km"]].to_numpy(), axis=0) < 0.15).all()


@QUICK
@given(SEEDS, st.integers(-(10**9), 10**9))
def test_shifts_in_time(ak135, seed, seconds):
    def later(table):
        return table.assign(time=table.time + pd.Timedelta(seconds=seconds)) if "time" in table else table

    synthetic = fault(ak135, SCENARIO, seed=seed)
    for first, second in zip(
        *(both_methods(s, ak135) for s in (synthetic, transformed(synthetic, later))), strict=True
    ):
        assert_same(first, second, km=1e-4, share=1e-4)
        assert (second.time - later(first).time).abs().max() < pd.Timedelta(milliseconds=1)


def real_wells():
    if not DATA.exists():
        pytest.skip("needs the Wells readings in ../shared/data")
    results = api.read(DATA / "wells/blind/picks.csv", stations=DATA / "wells/blind/stations.csv")
    return results.table("catalog/picks"), results.table("catalog/stations")


@pytest.fixture(params=["synthetic", "wells"])
def bulletin(request, ak135):
    if request.param == "wells":
        return real_wells()
    synthetic = fault(ak135, Scenario(events=4, stations=500, farthest_km=3000, speed_error=0.01))
    return synthetic.picks, synthetic.stations


def test_solutions_are_those_of_dense_generalised_least_squares(ak135, bulletin):
    picks, stations = bulletin
    starts = pd.DataFrame(
        {"event_id": picks.event_id.unique(), "latitude": np.nan, "longitude": np.nan, "depth_km": 10}
    )
    readings = prepare(pd.Index(starts.event_id), picks, stations, settings().data)
    locator.solve(readings, starts, ak135, settings())
    found = np.array(
        [departures(options_of(settings()), rows) for rows in np.split(readings.rows, readings.offsets[1:-1])]
    )
    assert 0 < found.max() < 0.1


def test_dropping_one_redundant_pick_moves_an_event_little(ak135, bulletin):
    picks, stations = bulletin
    sizes = picks.groupby("event_id").size()
    picks = picks[picks.event_id == sizes.index[np.argmin(np.abs(sizes - 300))]]
    dropped = np.random.default_rng(0).choice(picks.index, 25, replace=False)
    copies = picks_of(pd.concat([picks, *(picks.drop(pick).assign(event_id=f"-{pick}") for pick in dropped)]))
    origins = located(copies, stations, ak135).origins
    moved = np.hypot(*errors_km(origins, origins.assign(**origins.loc[0, ["latitude", "longitude"]])).T[:2])
    assert np.median(moved) < 0.02 * origins.smaj_km[0]
    assert moved.max() < 0.15 * origins.smaj_km[0]
