"""Split halves, and the comparison of two catalogs."""

import numpy as np
import pandas as pd
import pytest
from synthetic import fault, stored
from typer.testing import CliRunner

from relocate import geodesy
from relocate.cli import app
from relocate.evaluate.halves import ORIGIN_COLUMNS, disagreements, split_stations
from relocate.simulate import Scenario


@pytest.fixture(scope="module")
def store(ak135, tmp_path_factory):
    synthetic = fault(ak135, Scenario(events=20, stations=30))
    changes = {"methods": "jhd", "jhd__earth": "terms", "evaluation__split_half": True, "evaluation__splits": 2}
    return stored(tmp_path_factory.mktemp("halves"), synthetic, "evaluate", **changes)


def test_halves_are_equal_and_keep_a_site_together():
    stations = pd.DataFrame({"latitude": [0, *range(20)], "longitude": 0.0, "n_picks": [0, *range(20)]})
    sides = [split_stations(stations, np.random.default_rng(seed)) for seed in range(4)]
    assert all(side[0] == side[1] and (side[1::2] != side[2::2]).all() for side in sides)
    assert len({tuple(side) for side in sides}) > 1


def test_a_difference_is_covered_by_the_sum_of_both_errors():
    same = {"latitude": 0.0, "longitude": 0.0, "depth_km": 5.0, "smaj_km": 3.0, "smin_km": 1.0, "strike_deg": 90.0}
    first = pd.DataFrame(same | {"relocated": False}, range(3)).reindex(columns=ORIGIN_COLUMNS)
    latitude, longitude = geodesy.displaced(0, 0, [4.9, 5.1, 0], [0, 0, 1.5])
    found = disagreements(first, first.assign(latitude=latitude, longitude=longitude, smaj_km=4.0), first.event_id)
    assert found.apart_km.tolist() == pytest.approx([4.9, 5.1, 1.5])
    assert found.inside.tolist() == [1, 0, 0]


def test_split_halves_of_a_run(store):
    scores = pd.read_csv(store.root / "evaluation/split_half.csv").set_index("method")
    assert scores.n_pairs.to_dict() == {"single": 40, "jhd": 40}
    assert scores.median_km.between(0.1, 5).all()
    assert scores.coverage.min() > 0.7
    assert scores.relative_median_km["jhd"] < scores.relative_median_km["single"]
    assert "located" not in (store.root / "logs/split_half.log").read_text()


def test_a_run_is_compared_with_a_catalog_that_has_other_ids(store, tmp_path):
    other = store.read("jhd/origins", ["event_id", "time", "latitude", "longitude", "depth_km"])[1:]
    other["latitude"], other["longitude"] = geodesy.displaced(other.latitude, other.longitude, 3.0, 4.0)
    other = other.assign(event_id="x" + other.event_id, depth_km=other.depth_km + 2)
    other.loc[19, "time"] += pd.Timedelta(hours=1)
    other.to_csv(tmp_path / "other.csv", index=False)
    result = CliRunner().invoke(app, ["compare", str(store.root), str(tmp_path / "other.csv"), "--out", str(tmp_path)])
    assert "median shift: 5" in result.stdout
    table = pd.read_csv(tmp_path / "events.csv", dtype={"event_id": str}).set_index("event_id")
    assert table.found_in[table.found_in != "both"].to_dict() == {"1": "only A", "20": "only A", "x20": "only B"}
    assert table.loc["2", ["east_km", "north_km", "down_km"]].tolist() == pytest.approx([3, 4, 2], abs=1e-3)
    assert table.event_id_b["2"] == "x2"
    assert "only in B" in (tmp_path / "comparison.html").read_text()
