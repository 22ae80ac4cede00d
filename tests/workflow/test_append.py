"""A catalog that grows: `--append` holds what was published."""

import shutil
from dataclasses import replace
from unittest.mock import Mock

import numpy as np
import pandas as pd
import pytest
from synthetic import delayed, errors_km, fault, stored

from relocate import api
from relocate.errors import RelocateError
from relocate.running import graph, last_run, runner
from relocate.simulate import Scenario

METHODS = ["single", "master", "jhd", "dd"]
OLD = 36


@pytest.fixture(scope="module")
def year(ak135, tmp_path_factory):
    synthetic = fault(ak135, Scenario(events=OLD + 4, stations=16))
    folder = tmp_path_factory.mktemp("year")
    stored(folder, synthetic, "evaluate", events=slice(OLD), methods=METHODS, cores=1)
    return synthetic, folder


@pytest.fixture
def grow(year, tmp_path):
    """Runs in a copy of the finished folder."""
    synthetic, folder = year
    shutil.copytree(folder / "out", tmp_path / "out")

    def run(events=slice(None), data=synthetic, stage="evaluate", **changes):
        return stored(
            tmp_path, data, stage, events=events, **{"methods": METHODS, "append": True, "cores": 1} | changes
        )

    return run


def assert_held(year, store, but=()):
    before = api.Results(year[1] / "out")
    for name in (f"{method}/{table}" for method in METHODS for table in ("origins", "arrivals")):
        old, new = before.table(name).query("event_id not in @but"), store.read(name)
        keys = old.filter(["event_id", "pick_index"]).reset_index(drop=True)
        pd.testing.assert_frame_equal(keys.merge(new), keys.merge(old), check_exact=True)


def test_old_events_stay_and_new_ones_are_placed_among_them(year, grow):
    synthetic = year[0]
    grow(slice(OLD + 1))
    store = grow()
    assert_held(year, store)
    assert store.read("earth/state").equals(api.Results(year[1] / "out").table("earth/state"))
    for method in METHODS[1:]:
        origins = store.read(f"{method}/origins")
        assert origins.relocated.all()
        assert store.read(f"{method}/clusters").n_relocated.tolist() == [OLD + 4]
        assert sorted(store.read(f"{method}/errors").event_id) == sorted(origins.event_id)
        assert len(store.read(f"{method}/arrivals")) == len(synthetic.picks)
        misses = np.linalg.norm(errors_km(origins, synthetic.truth, relative=True)[:, :2], axis=1)
        assert np.median(misses[OLD:]) < 2 * np.median(misses[:OLD])
    assert store.read("structure/migration").n_events.tolist() == [OLD + 4]
    assert not last_run.kept_by(store).root.exists()


def test_an_unfinished_append_resumes_from_the_finished_run(year, grow):
    with pytest.raises(RelocateError, match="Name the earlier files too"):
        grow(slice(OLD, None))
    grow(stage="earth")
    assert_held(year, grow())


def test_new_events_that_cannot_join_a_held_cluster_are_warned_of(year, grow, monkeypatch):
    monkeypatch.setattr("relocate.relative.jhd.solve_jointly", Mock(side_effect=np.linalg.LinAlgError))
    store = grow()
    assert_held(year, store)
    assert store.read("jhd/clusters")[["status", "n_events", "n_relocated"]].values.tolist() == [
        ["relocated", OLD + 4, OLD]
    ]
    (warning,) = runner.finished(store, "jhd")["warnings"]
    assert "its new events keep their single locations: its equations are singular" in warning


def test_without_append_the_move_is_told(grow):
    store = grow(append=False)
    record = runner.finished(store, "evaluate")
    assert record["concerns"] == ["MOVED"]
    assert f"the {OLD} events of the last run have moved by" in record["warnings"][0]


def test_events_that_changed_or_left_are_named_and_not_held(year, grow, caplog):
    synthetic = year[0]
    picks = delayed(synthetic.picks, 2.0 * (synthetic.picks.event_id == "7"))
    store = grow(slice(1, None), replace(synthetic, picks=picks))
    assert_held(year, store, but=["1", "7"])
    times = (own.set_index("event_id").time["7"] for own in (store.read("jhd/origins"), synthetic.truth))
    assert (next(times) - next(times)).total_seconds() == pytest.approx(2, abs=0.7)
    assert "have changed, such as 7" in caplog.text
    assert "have left the catalog, such as 1" in caplog.text
    assert "1" not in {*store.read("dd/arrivals").event_id, *store.read("jhd/errors").event_id}


def test_a_new_cluster_elsewhere_gets_an_earth_of_its_own(ak135, year, grow):
    synthetic = year[0]
    far = fault(ak135, Scenario(events=6, stations=10, latitude=-30, longitude=20, seed=5))
    tables = {}
    for name in ("origins", "picks", "stations"):
        own = getattr(far, name)
        renamed = own.assign(**{column: "F" + own[column] for column in ("event_id", "station") if column in own})
        tables[name] = pd.concat([getattr(synthetic, name), renamed], ignore_index=True)
    store = grow(data=replace(synthetic, **tables))
    assert_held(year, store)
    assert store.read("earth/regions").n_events.tolist() == [OLD, 6]
    assert store.read("jhd/origins").relocated.all()


def test_other_settings_and_an_empty_folder_are_refused(year, grow, tmp_path):
    with pytest.raises(RelocateError, match=r"errors\.p_pick_s changed"):
        grow(errors__p_pick_s=1)
    assert graph.markers_of(runner.Store(tmp_path / "out"), "evaluate")
    with pytest.raises(RelocateError, match="holds no finished run"):
        stored(tmp_path / "other", year[0], "evaluate", append=True)


def test_a_model_that_changed_under_its_name_is_refused(year, tmp_path):
    options = {"methods": "single", "model": str(tmp_path / "model.csv")}
    (tmp_path / "model.csv").write_text("top_km,vp_km_s,vs_km_s\n0,6.0,3.5\n")
    stored(tmp_path, year[0], "evaluate", events=slice(3), **options)
    (tmp_path / "model.csv").write_text("top_km,vp_km_s,vs_km_s\n0,6.3,3.5\n")
    with pytest.raises(RelocateError, match=r"model\.csv changed"):
        stored(tmp_path, year[0], "evaluate", append=True, **options)
