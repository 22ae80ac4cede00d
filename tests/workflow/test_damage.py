"""Damage is noticed, refusals leave no trace, and results that are out of date are not handed out."""

import os
import shutil
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from synthetic import fault, relocate, stored

from relocate import RelocateError, api
from relocate.catalog.store import Store
from relocate.commands.inspect import inspect
from relocate.compiled import cache as kernel_cache
from relocate.files import shipped
from relocate.running import graph, runner
from relocate.running.preview import preview
from relocate.traveltime import cache
from relocate.traveltime.tables import Tables

CRUST = shipped("catalogs") / "network/model.csv"


@pytest.fixture(scope="module")
def whole(ak135, tmp_path_factory):
    return stored(tmp_path_factory.mktemp("whole"), fault(ak135), "master", events=slice(6), methods="master", cores=1)


@pytest.fixture
def store(whole, tmp_path):
    """A copy. As in the original, each part is a hard link to the work that it came from."""
    root = shutil.copytree(whole.root, tmp_path / "out")
    twins = {path.stat().st_ino: root / path.relative_to(whole.root) for path in whole.work.rglob("*.parquet")}
    for part in whole.root.glob("*/*/*.parquet"):
        if twin := twins.get(part.stat().st_ino):
            (own := root / part.relative_to(whole.root)).unlink()
            own.hardlink_to(twin)
    return Store(root)


def again(store, last="master", **changes):
    runner.run_up_to(runner.stored_settings(store).changed(changes), last)


def state(store):
    paths = [store.root / runner.SETTINGS_FILE, *(store.root / graph.MARKERS).iterdir(), *store.root.glob("*/*/_m*")]
    return {path: (path.read_bytes(), path.stat().st_mtime_ns) for path in paths}


def truncate(path):
    os.truncate(path, min(500, path.stat().st_size // 2))


def zero(path):
    with path.open("r+b") as file:
        file.seek(path.stat().st_size // 2)
        file.write(bytes(64))


@pytest.mark.parametrize(
    ("table", "file", "harm"),
    [
        ("single/origins", "part-00000.parquet", truncate),
        ("catalog/picks", "part-00000.parquet", zero),
        ("single/arrivals", "part-00000.parquet", os.unlink),
        ("catalog/stations", "_manifest.json", truncate),
    ],
)
def test_a_damaged_table_is_named_and_then_rebuilt(store, whole, capsys, table, file, harm):
    harm(path := store.root / table / file)
    with pytest.raises(RelocateError, match=f"{path}: is (damaged|missing)"):
        api.Results(store.root).table(table)
    assert "results are damaged" in "".join(preview(runner.stored_settings(store)))
    again(store)
    assert f"warning: {path}" in capsys.readouterr().err
    for name in (table, "master/origins"):
        pd.testing.assert_frame_equal(store.read(name), whole.read(name))


def test_damaged_work_is_done_again(store, whole):
    for path in store.work.rglob("*.*"):
        if path.stat().st_nlink == 1:
            truncate(path)
    again(store, "ingest")
    again(store)
    pd.testing.assert_frame_equal(store.read("master/origins"), whole.read("master/origins"))


def test_damaged_travel_time_tables_are_rebuilt(tmp_path, monkeypatch, caplog):
    monkeypatch.setenv("RELOCATE_CACHE", str(tmp_path))
    monkeypatch.setattr(cache, "build_tables", lambda tau: Tables._make([np.ones(1000)] * len(Tables._fields)))
    cache.cached_tables("ak135", None)
    zero(next(tmp_path.rglob("times.npy")))
    assert cache.cached_tables("ak135", None).times.min() == 1
    assert "the cached tables are damaged" in caplog.text


def test_only_a_damaged_kernel_is_compiled_again(tmp_path, caplog):
    files = kernel_cache.KernelFiles(tmp_path, "kernel")
    files.save("floats", b"code" * 100)
    zero(next(tmp_path.iterdir()))
    files.save("integers", b"other code")
    assert (files.load("integers"), files.load("texts"), caplog.text) == (b"other code", None, "")
    assert files.load("floats") is None
    assert "this cached kernel is damaged" in caplog.text


def test_runs_that_start_together_on_an_empty_cache_are_quiet_and_leave_it_whole(tmp_path):
    program = """
import sys, numpy as np
from relocate.relative.joint.assembly import _add_lower
for kind in sys.argv[1:]:
    _add_lower(normal := np.zeros((1, 1)), np.full((1, 1), 3, kind), np.zeros(1, np.uint32), -1.0)
    assert normal == -3
print(sum(_add_lower.stats.cache_misses.values()))
"""

    def start(*kinds):
        environment = os.environ | {"RELOCATE_CACHE": str(tmp_path)}
        pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
        return subprocess.Popen([sys.executable, "-c", program, *kinds], env=environment, text=True, **pipes)

    assert [run.communicate()[1] for run in [start("f4", "f8"), start("f8", "i4"), start("i4", "f4")]] == [""] * 3
    assert start("f4", "f8", "i4").communicate() == ("0\n", "")


def test_after_an_interrupted_run_the_old_results_are_out_of_date(store, tmp_path, monkeypatch):
    def interrupt(*arguments):
        raise KeyboardInterrupt

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(runner, "run_stage", interrupt)
        again(store, **{"depth.fixed_km": 3})
    results, event_id = api.Results(store.root), store.read("catalog/events").event_id[0]
    for read in (
        results.origins,
        lambda: results.table("single/arrivals"),
        lambda: results.export(tmp_path / "events.csv"),
        lambda: inspect(store, runner.stored_settings(store), event_id, 0),
    ):
        with pytest.raises(RelocateError, match="is out of date"):
            read()
    assert len(results.table("catalog/events")) == 6
    again(store)
    assert results.origins().depth_km.tolist() == [3] * 6


def test_a_command_that_removes_results_says_so(store, capsys):
    again(store, "locate")
    assert "removed the results of clusters, master" in capsys.readouterr().err
    assert not store.has("master/origins")


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"model": "ak153"}, "neither a file nor a model"),
        ({"traveltime.crust": CRUST, "model": str(CRUST)}, "needs a spherical model"),
        ({"data.phases": "P,Px"}, "Px is not among"),
        ({"master": "nobody"}, "no such event"),
        ({"master": "nobody", "ingest.strict": True}, "no such event"),
        ({"inputs": __file__}, "is not a bulletin"),
    ],
)
def test_refused_settings_leave_no_trace(store, changes, message):
    before = state(store)
    with pytest.raises(RelocateError, match=message):
        runner.run_up_to(runner.stored_settings(store).changed(changes), "report", again=False)
    assert state(store) == before
    assert len(api.Results(store.root).origins("master")) == 6


def test_a_wrong_model_is_refused_by_a_command_that_would_not_read_it(whole, tmp_path):
    options = [whole.root.parent / "picks.csv", "--model", "ak153", "--out", tmp_path / "out"]
    assert "ak153" in relocate("ingest", *options, ok=False).stderr
    assert not (tmp_path / "out").exists()


def test_an_edit_that_keeps_size_and_time_is_noticed(whole, tmp_path, monkeypatch):
    monkeypatch.setattr("relocate.files._CLOCK_STEP_S", 0.02)  # so that the file's checksum is remembered
    stations = shutil.copyfile(whole.root.parent / "stations.csv", tmp_path / "stations.csv")
    chosen = runner.stored_settings(whole).changed({"stations": stations, "out": tmp_path / "out"})
    runner.run_up_to(chosen, "ingest")
    assert graph.is_current(Store(chosen.out), "ingest", chosen)
    status, (header, first, rest) = stations.stat(), stations.read_text().split("\n", 2)
    stations.write_text("\n".join([header, "Q" + first[1:], rest]))
    os.utime(stations, ns=(status.st_atime_ns, status.st_mtime_ns))
    assert stations.stat().st_size == status.st_size
    assert not graph.is_current(Store(chosen.out), "ingest", chosen)
