"""Increments, interruptions, other people's files, and a cluster of workers."""

import json
import os
import resource
import shutil
import signal
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor

import pandas as pd
import psutil
import pytest
from synthetic import relocate, settings

from relocate import RelocateError
from relocate.catalog.store import Store
from relocate.files import shipped
from relocate.running import runner
from relocate.running.tasks import run_jobs
from relocate.simulate import Scenario, simulate

RESULTS = ("catalog/picks", "single/origins", "single/arrivals", "jhd/origins", "jhd/arrivals", "jhd/station_terms")
#: Station terms alone are quick, and pass through the same machinery as a learned Earth.
USUAL = {"methods": "jhd", "cores": 1, "jhd__earth": "terms"}


@pytest.fixture(scope="module")
def data(ak135, tmp_path_factory):
    """Three files of picks, each of a cluster of its own, and their stations."""
    folder = tmp_path_factory.mktemp("data")
    faults = list(simulate(Scenario(events=36, faults=3, stations=14, fault_length_km=5), ak135))
    for name, synthetic in zip("abc", faults, strict=True):
        synthetic.picks[["event_id", "station", "phase", "time"]].to_csv(folder / f"{name}.csv", index=False)
    pd.concat(synthetic.stations for synthetic in faults)[["station", "latitude", "longitude"]].to_csv(
        folder / "stations.csv", index=False
    )
    return folder


def run(data, out, names="abc", last="jhd", **changes):
    inputs = [data / f"{name}.csv" for name in names]
    runner.run_up_to(
        settings(inputs=inputs, stations=data / "stations.csv", out=out, **USUAL | changes),
        last,
    )
    return Store(out)


def command(data, out):
    return [
        "run",
        *(data / f"{name}.csv" for name in "abc"),
        "--stations",
        data / "stations.csv",
        "--out",
        out,
        "--methods",
        "jhd",
        "--set",
        "jhd.earth=terms",
    ]


@pytest.fixture(scope="module")
def fresh(data, tmp_path_factory):
    return run(data, tmp_path_factory.mktemp("fresh") / "out")


def assert_same(store, other):
    for name in RESULTS:
        pd.testing.assert_frame_equal(
            *(one.read(name).drop(columns="file", errors="ignore") for one in (store, other)), check_exact=True
        )


def messages(store, stage):
    return " ".join(runner.finished(store, stage)["messages"])


def test_an_added_file_costs_only_its_own_events(data, fresh, tmp_path):
    run(data, tmp_path, "ab")
    store = run(data, tmp_path, "abc")
    assert "24 events unchanged" in messages(store, "locate")
    assert "2 of 3 regions unchanged" in messages(store, "jhd")
    assert_same(store, fresh)


def test_a_changed_or_removed_file_leaves_nothing_stale(data, tmp_path):
    own = shutil.copytree(data, tmp_path / "data")
    run(own, tmp_path / "out", last="master")
    run(own, tmp_path / "out")
    pd.read_csv(own / "b.csv")[40:].to_csv(own / "b.csv", index=False)
    store = run(own, tmp_path / "out", "ab")
    assert_same(store, run(own, tmp_path / "again", "ab"))
    assert not (store.root / "master").exists()
    assert len(list((store.state / "work/jhd").iterdir())) == 2


@pytest.mark.parametrize("changes", [{"jhd__earth": "3d"}, {"solver": "anneal"}], ids=["earth", "anneal"])
def test_partitions_and_processes_do_not_change_results(data, tmp_path, changes):
    one = run(data, tmp_path / "one", **changes)
    many = run(data, tmp_path / "many", cores=2, ingest__partition_picks=50, **changes)
    assert len(many.parts("catalog/picks")) >= 6
    assert_same(one, many)


def test_a_store_outlives_its_bulletins(data, fresh, tmp_path):
    own = shutil.copytree(data, tmp_path / "data")
    run(own, tmp_path / "out", last="ingest")
    shutil.rmtree(own)
    moved = Store((tmp_path / "out").rename(tmp_path / "moved"))
    runner.run_up_to(runner.stored_settings(moved), "report")
    assert_same(moved, fresh)


def wait_for(condition, seconds=180):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.01)


def test_kills_ctrl_c_and_a_full_disk_resume_to_the_same_result(data, fresh, tmp_path):
    out, python = tmp_path / "out", [sys.executable, "-m", "relocate"]

    def small_files():
        resource.setrlimit(resource.RLIMIT_FSIZE, (12_000, 12_000))

    assert "File too large" in relocate(*command(data, out), ok=False, preexec_fn=small_files).stderr
    for stage, ending in (
        ("locate", signal.SIGKILL),
        ("clusters", signal.SIGINT),
        ("jhd", signal.SIGKILL),
        ("report", signal.SIGKILL),
    ):
        (log := out / f"logs/{stage}.log").unlink(missing_ok=True)
        process = subprocess.Popen(
            [*python, *command(data, out)],
            stderr=subprocess.PIPE,
            text=True,
            start_new_session=True,
            # A shell's background job would pass on that it ignores Ctrl-C.
            preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
        )
        wait_for(log.exists)
        if stage == "jhd":
            with pytest.raises(RelocateError, match="another relocate run is using this folder"):
                run(data, out)
        os.killpg(process.pid, ending)
        printed = process.communicate()[1]
        assert ("The same command resumes" in printed) == (ending == signal.SIGINT)
        assert "Traceback" not in printed
        assert process.returncode != 0
        assert runner.finished(Store(out), "report") is None
    relocate(*command(data, out))
    assert_same(Store(out), fresh)


def test_a_partial_table_is_not_taken_for_a_whole_one(data, fresh, tmp_path):
    store = run(data, tmp_path)
    (store.root / "single/origins/_manifest.json").unlink()
    with pytest.raises(RelocateError, match="missing or unfinished"):
        store.read("single/origins")
    assert_same(run(data, tmp_path), fresh)
    store.parts("jhd/arrivals")[1].unlink()
    with pytest.raises(RelocateError, match="is missing from its table"):
        store.read("jhd/arrivals")


@pytest.mark.parametrize(
    "name", ["report.html", "single/origins/part-00000.parquet", "evaluation/summary.csv", "logs/jhd.log"]
)
def test_other_peoples_files_are_not_replaced(data, tmp_path, name):
    (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
    (tmp_path / name).write_text("mine")
    with pytest.raises(RelocateError, match="relocate did not write this"):
        run(data, tmp_path, last="report")
    assert (tmp_path / name).read_text() == "mine"


def test_other_peoples_files_survive_beside_ours(data, tmp_path):
    run(data, tmp_path)
    for name in ("notes.txt", "jhd/plot.png"):
        (tmp_path / name).write_text("mine")
    run(data, tmp_path, "a", last="locate")
    assert sorted(path.name for path in (tmp_path / "jhd").iterdir()) == ["plot.png"]
    assert (tmp_path / "notes.txt").exists()


def test_a_newer_store_is_refused_by_name(data, tmp_path):
    store = run(data, tmp_path, last="ingest")
    (store.state / "store.json").write_text(json.dumps({"format_version": 7}))
    with pytest.raises(RelocateError, match="has store format version 7, and this release reads up to version 4"):
        run(data, tmp_path)


def test_a_scheduler_with_two_workers_of_which_one_is_killed(data, fresh, tmp_path):
    from distributed import Client, LocalCluster

    options = {"n_workers": 2, "threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": None}
    with LocalCluster(**options, worker_dashboard_address="127.0.0.1:0") as cluster, Client(cluster) as client:
        workers = client.run(os.getpid)
        arguments = [*command(data, tmp_path / "out")[1:], "--set", "ingest.partition_picks=30"]
        relocate("ingest", *arguments)
        process = subprocess.Popen(
            [sys.executable, "-m", "relocate", "jhd", tmp_path / "out", "--scheduler", cluster.scheduler_address]
        )
        wait_for(lambda: any(client.processing().values()) or process.poll() is not None)
        busy = next(address for address, tasks in client.processing().items() if tasks)
        os.kill(workers[busy], signal.SIGKILL)
        assert process.wait(180) == 0
    assert_same(Store(tmp_path / "out"), fresh)


def test_a_scheduler_without_workers_is_reported_and_waited_for(data, tmp_path):
    from distributed import LocalCluster

    with LocalCluster(
        n_workers=0, processes=False, protocol="tcp", host="127.0.0.1", dashboard_address=None
    ) as cluster:
        with ThreadPoolExecutor() as pool:
            ingest = pool.submit(run, data, tmp_path, "a", "ingest", scheduler=cluster.scheduler_address)
            log = tmp_path / "logs/ingest.log"
            wait_for(lambda: ingest.done() or (log.exists() and "has no workers" in log.read_text()), 30)
            cluster.scale(1)
        assert len(ingest.result().read("catalog/events")) == 12
    assert "the scheduler has no workers" in log.read_text()


def test_workers_serve_every_stage_and_end_with_the_run(data, tmp_path):
    chosen = settings(inputs=data / "a.csv", out=tmp_path, cores=2)
    with runner.claimed(chosen, "ingest"):
        workers = {pid for label in "abc" for pid in run_jobs(chosen, label, [(os.getpid,)] * 6)}
    assert len(workers - {os.getpid()}) == len(workers) <= 2
    assert not any(map(psutil.pid_exists, workers))


def test_figures_drawn_side_by_side_are_the_same(data, fresh, tmp_path):
    moved = Store(shutil.copytree(fresh.root, tmp_path / "out"))
    chosen = runner.stored_settings(moved)
    shutil.rmtree(moved.root / "figures", ignore_errors=True)
    runner.run_up_to(chosen.changed({"cores": 1}), "report")
    drawn = {path: path.read_bytes() for path in (moved.root / "figures").iterdir()}
    for path in [*drawn, moved.root / "report.html"]:
        path.unlink()
    runner.run_up_to(chosen.changed({"cores": 3}), "report", again=False)
    assert len(drawn) >= 2
    assert {path: path.read_bytes() for path in drawn} == drawn
    assert (moved.root / "report.html").is_file()


def test_the_slurm_profile_dry_runs(tmp_path):
    pytest.importorskip("snakemake_executor_plugin_slurm")
    arguments = [
        "--dry-run",
        "--profile",
        "workflows/slurm",
        "--configfile",
        "catalogs/demo.yaml",
        "--config",
        f"out={tmp_path}/out",
    ]
    result = subprocess.run(
        [sys.executable, "-m", "snakemake", *arguments],
        cwd=shipped("Snakefile").parent,
        capture_output=True,
        text=True,
        check=True,
    )
    assert "mem_mb=" in result.stdout + result.stderr


def test_two_first_users_of_an_empty_cache(tmp_path):
    script = "from relocate import api; print(api.travel_times('P', 5000, 10).time[0])"
    environment = os.environ | {"RELOCATE_CACHE": str(tmp_path)}
    processes = [
        subprocess.Popen([sys.executable, "-c", script], env=environment, stdout=subprocess.PIPE) for _ in range(2)
    ]
    first, second = (float(process.communicate()[0]) for process in processes)
    assert first == second == pytest.approx(495.1, abs=0.5)
    assert len([path for path in (tmp_path / "tables").iterdir() if path.is_dir()]) == 1
