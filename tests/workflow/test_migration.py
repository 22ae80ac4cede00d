"""Folders of earlier format versions.

`version-1.tar.xz` holds three CSV files and the folder `out` that release 471b8c6 made of them, by single location and
JHD. The picks are exact. Event 2 is reported one degree too far north, 3 has no reported origin, and 4b repeats 4.

`earths.tar.xz` holds synthetic picks, and the `earth/` folders and JHD origins of releases 044d222 and b736ccd.
"""

import json
import tarfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from synthetic import errors_km

from relocate import api
from relocate.catalog import schemas
from relocate.catalog.store import Store
from relocate.catalog.version import FORMAT_VERSION
from relocate.commands.inspect import inspect
from relocate.files import checksum
from relocate.running import graph, runner

FLAGS = ["", "moved_far", "", "duplicate", "duplicate"]


@pytest.fixture
def store(tmp_path):
    with tarfile.open(Path(__file__).with_name("version-1.tar.xz")) as archive:
        archive.extractall(tmp_path, filter="data")
    saved = tmp_path / "out" / runner.SETTINGS_FILE
    saved.write_text(saved.read_text().replace("/tmp/version-1", str(tmp_path)))
    return Store(tmp_path / "out")


def contents(store):
    return {path: path.is_file() and checksum(path) for path in store.root.rglob("*")}


def version(store):
    return json.loads((store.state / "store.json").read_text())["format_version"]


@pytest.mark.parametrize("method", ["single", "jhd"])
def test_it_is_read_with_shifts_and_flags_and_nothing_is_written(store, tmp_path, method):
    before, results = contents(store), api.Results(store.root)
    origins, old = results.origins(method), pd.read_parquet(store.root / method / "origins")
    assert list(origins) == schemas.ORIGINS.names
    pd.testing.assert_frame_equal(origins[list(old)], old)
    assert origins["flags"].fillna("").tolist() == FLAGS
    assert origins.shift_km.tolist() == pytest.approx([0, 111.1, float("nan"), 0, 0], abs=0.3, nan_ok=True)
    assert len(results.arrivals(method)) == 60

    for suffix in ("csv", "geojson", "xml", "isf"):
        results.export(tmp_path / f"exported.{suffix}", method=method)
    assert pd.read_csv(tmp_path / "exported.csv")["flags"].fillna("").tolist() == FLAGS
    features = json.loads((tmp_path / "exported.geojson").read_text())["features"]
    assert [feature["properties"]["flags"] or "" for feature in features] == FLAGS
    assert contents(store) == before


def test_an_event_is_inspected(store):
    assert "moved_far" in inspect(store, runner.stored_settings(store), "2", 0).read_text()
    assert version(store) == 1


@pytest.mark.parametrize("bulletins_remain", [True, False])
def test_a_new_run_reuses_none_of_the_old_work(store, bulletins_remain):
    settings = runner.stored_settings(store)
    assert not graph.is_current(store, "locate", settings)
    for path in store.work.rglob("*.parquet"):
        path.unlink()  # first, since a published table may share the file
        path.write_text("spoiled")
    if not bulletins_remain:
        (store.root.parent / "picks.csv").unlink()
    runner.run_up_to(settings, "evaluate")
    assert [version(store), store.version_of("single/origins"), store.version_of("jhd/origins")] == [FORMAT_VERSION] * 3
    assert store.version_of("catalog/picks") == (FORMAT_VERSION if bulletins_remain else 1)
    assert store.read("single/origins")["flags"].fillna("").tolist() == FLAGS


def test_an_interrupted_upgrade_is_read_and_then_finished(store, monkeypatch):
    def interrupt(*arguments):
        raise KeyboardInterrupt

    settings = runner.stored_settings(store)
    for owner, name, reached in ((Store, "_stamp", 1), (runner, "run_stage", FORMAT_VERSION)):
        with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
            patch.setattr(owner, name, interrupt)
            runner.run_up_to(settings, "locate")
        assert version(store) == reached
        assert api.Results(store.root).origins("jhd")["flags"].fillna("").tolist() == FLAGS
    runner.run_up_to(settings, "locate")
    assert store.version_of("single/origins") == FORMAT_VERSION
    assert not store.has("jhd/origins")


@pytest.mark.parametrize("earlier", [2, 3])
def test_an_earlier_earth_locates_events_where_its_release_did(tmp_path, earlier):
    with tarfile.open(Path(__file__).with_name("earths.tar.xz")) as archive:
        archive.extractall(tmp_path, filter="data")
    changes = {"methods": "single", "model": str(tmp_path / f"earth-{earlier}")}
    found = api.run(tmp_path / "picks.csv", stations=tmp_path / "stations.csv", settings=changes).origins()
    expected = pd.read_csv(tmp_path / f"origins-{earlier}.csv", dtype={"event_id": str})
    assert np.median(np.linalg.norm(errors_km(found, expected), axis=1)) < 0.05
    assert found.smaj_km.median() == pytest.approx(expected.smaj_km.median(), rel=0.25)

    moved = expected.assign(latitude=expected.latitude + 0.002, gt_km=0.05)
    moved[:3][["event_id", "latitude", "longitude", "depth_km", "gt_km"]].to_csv(tmp_path / "known.csv", index=False)
    changes |= {"methods": "jhd", "calibrate": tmp_path / "known.csv"}
    tied = api.run(tmp_path / "picks.csv", stations=tmp_path / "stations.csv", settings=changes).origins()
    assert np.median(errors_km(tied, expected), axis=0) == pytest.approx([0, 0.22, 0], abs=0.08)
