"""Records of one earthquake under different ids."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from synthetic import delayed, fault, layers, located, network, observe, stored

from relocate.doubt.duplicates import find_duplicates, inherit_duplicates

MODEL = layers([0], [6.0])
STATIONS = network(42, 13, np.linspace(10, 50, 12), np.arange(12) * 150)


def pairs_of(*events):
    """Each event's arrivals come in a table of their own, as if from another partition."""
    origins, arrivals = located(pd.concat(events, ignore_index=True), STATIONS, MODEL)
    pairs = find_duplicates(origins, [own for _, own in arrivals.groupby("event_id")])
    return sorted((*sorted(pair[:2]), pair.n_shared) for pair in pairs.itertuples(index=False))


def record(event_id, stations=slice(None), late_s=0.0):
    picks = observe(MODEL, STATIONS[stations], 42, 13, 8, event_id=event_id)
    return delayed(picks, late_s + np.random.default_rng(ord(event_id)).normal(0, 0.05, len(picks)))


def test_three_agencies_pick_one_earthquake():
    found = pairs_of(record("a"), record("b", slice(8)), record("c", slice(4, 12)), record("d", late_s=600))
    assert found == [("a", "b", 16), ("a", "c", 16), ("b", "c", 8)]


def test_networks_with_no_station_in_common_are_judged_by_their_origins():
    assert pairs_of(record("a", slice(6)), record("b", slice(6, 12))) == [("a", "b", 0)]


@pytest.mark.parametrize(
    ("stations", "late_s"), [(slice(None), 1.0), (slice(None), 4.0), (slice(6, 12), 3.0), (slice(6, 12), 1.8)]
)
def test_two_earthquakes_seconds_apart_are_not_duplicates(stations, late_s):
    assert pairs_of(record("a", slice(6)), record("b", stations, late_s)) == []


def test_a_relative_method_takes_the_flag_from_the_single_locations():
    single = pd.DataFrame({"event_id": ["a", "b", "c"], "flags": ["duplicate;moved_far", None, None]})
    joint = single.assign(flags=["poor_fit", "duplicate", None])
    assert inherit_duplicates(joint, single)["flags"].fillna("").tolist() == ["duplicate;poor_fit", "", ""]


def test_the_flag_follows_the_catalog_across_partitions(tmp_path, ak135, capsys):
    synthetic = fault(ak135, events=4, stations=8)
    tables = {name: getattr(synthetic, name) for name in ("origins", "picks")}
    again = {name: pd.concat([own, own[own.event_id == "1"].assign(event_id="x")]) for name, own in tables.items()}
    doubled = replace(synthetic, **again)
    store = stored(tmp_path, doubled, "evaluate", methods=["single"], ingest__partition_picks=10)
    assert len(store.parts("single/origins")) > 2
    assert store.read("single/origins")["flags"].fillna("").tolist() == ["duplicate", "", "", "", "duplicate"]
    assert "2 events are records of an earthquake that has another id" in capsys.readouterr().err
    summary = pd.read_csv(store.root / "evaluation/summary.csv").set_index("method").loc["single"]
    assert [summary.n_flagged, summary.n_flag_duplicate, summary.n_flag_moved_far] == [2, 2, 0]

    store = stored(tmp_path, doubled, "locate", events=slice(4), ingest__partition_picks=10)
    assert store.read("single/origins")["flags"].isna().all()
