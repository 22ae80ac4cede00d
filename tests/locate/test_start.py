"""Events that one kind of proposal finds and the others miss. Any one may be found by luck, so there are many."""

import numpy as np
import pandas as pd
from synthetic import delayed, layers, miss_km, network, observe, picks_of, settings

from relocate.locate.locator import locate


def share_found(model, events, within_km, reported=(np.nan, np.nan)):
    """Of `(stations, picks, depth)` at 40°N 20°E: those that are found within `within_km`."""
    tables = [
        [table.assign(station=table.station + f"-{number}") for table in (stations, picks.assign(event_id=str(number)))]
        for number, (stations, picks, _) in enumerate(events)
    ]
    stations, picks = (pd.concat(parts, ignore_index=True) for parts in zip(*tables, strict=True))
    starts = picks[["event_id"]].drop_duplicates().assign(latitude=reported[0], longitude=reported[1], depth_km=np.nan)
    found = locate(starts, picks_of(picks), stations, model, settings()).origins
    across_km = miss_km(found, 40, 20)
    return np.mean(np.hypot(across_km, found.depth_km - [depth_km for *_, depth_km in events]) < within_km)


def shallow_events(model):
    """A quarter of their picks are blunders."""
    random = np.random.default_rng(0)
    for _ in range(80):
        stations = network(40, 20, np.geomspace(70, 400, 8), random.uniform(0, 300, 8))
        picks = observe(model, stations, 40, 20, 3)
        blunders = (random.random(len(picks)) < 0.25) * random.uniform(-60, 60, len(picks))
        yield stations, delayed(picks, random.normal(0, 0.15, len(picks)) + blunders), 3


def test_first_arrivals_may_all_be_called_pg_and_sg(ak135):
    events = [(own, picks.assign(phase=picks.phase + "g"), km) for own, picks, km in shallow_events(ak135)]
    assert share_found(ak135, events, 20) > 0.87


def test_an_event_may_lie_above_the_sensors_of_a_mine():
    model = layers([0], [5.5])
    random = np.random.default_rng(0)
    events = []
    for _ in range(40):
        heights_m = random.normal(-800, 20, 9)
        stations = network(40, 20, random.uniform(0.03, 0.4, 9), random.uniform(0, 360, 9), heights_m)
        events.append((stations, observe(model, stations, 40, 20, 0.6), 0.6))
    assert share_found(model, events, 0.02) > 0.8


def test_the_reported_epicentre_is_followed_though_another_earthquake_makes_it_look_poor(ak135):
    random = np.random.default_rng(0)
    events = []
    for _ in range(20):
        near = network(40, 20, random.uniform(20, 500, 4), random.uniform(0, 180, 4))
        far = network(55, 50, np.geomspace(20, 2000, 6), random.uniform(0, 360, 6))
        far["station"] = "F" + far.station
        foreign = delayed(observe(ak135, far, 55, 50, 10, ["P"]), np.full(6, 8))
        events.append((pd.concat([near, far]), pd.concat([observe(ak135, near, 40, 20, 10), foreign]), 10))
    assert share_found(ak135, events, 30, reported=(40.05, 20)) > 0.7
