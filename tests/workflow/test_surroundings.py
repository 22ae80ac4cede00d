"""The workflow in other people's surroundings: their home folders, profiles and Snakefiles."""

import os
import re
import signal
import subprocess
import sys

import pandas as pd
import pytest
from synthetic import relocate, settings

from relocate import RelocateError
from relocate.files import PACKAGE, cache_folder, shipped
from relocate.running import runner

DATA = shipped("catalogs") / "synthetic"


@pytest.fixture
def unwritable(tmp_path):
    """A folder under a file, which not even root can make."""
    (tmp_path / "file").touch()
    return tmp_path / "file/home"


def test_neither_the_home_folder_nor_a_profile_matters(ak135, tmp_path, unwritable):
    surroundings = {name: value for name, value in os.environ.items() if not name.startswith(("XDG_", "MPL"))}
    surroundings |= {"HOME": unwritable, "SNAKEMAKE_PROFILE": tmp_path / "absent", "RELOCATE_CACHE": cache_folder()}
    options = ["--out", tmp_path / "out", "--methods", "single", "--set", "select.events=1,2"]
    assert "warning" not in relocate("demo", *options, env=surroundings).stderr.lower()
    assert (tmp_path / "out/report.html").exists()


def test_a_named_cache_folder_that_cannot_be_written_is_refused(unwritable, monkeypatch):
    monkeypatch.setenv("RELOCATE_CACHE", str(unwritable / "cache"))
    with pytest.raises(RelocateError, match="RELOCATE_CACHE"):
        cache_folder()


def test_a_cache_folder_that_cannot_be_written_gives_way_to_a_private_one(tmp_path, unwritable, monkeypatch):
    monkeypatch.delenv("RELOCATE_CACHE", raising=False)
    monkeypatch.setattr("platformdirs.user_cache_path", lambda name: unwritable / name)
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path))
    assert (cache_folder().parent, cache_folder().stat().st_mode & 0o777) == (tmp_path, 0o700)
    cache_folder().chmod(0o777)
    with pytest.raises(RelocateError, match="is not private"):
        cache_folder()


@pytest.mark.filterwarnings("ignore::pytest.PytestUnraisableExceptionWarning")
def test_a_ctrl_c_that_python_drops_still_stops_the_run(tmp_path, monkeypatch):
    class Garbage:
        def __del__(self):
            signal.raise_signal(signal.SIGINT)

    started = []
    monkeypatch.setattr(runner, "run_stage", lambda store, name, settings: started.append((name, bool(Garbage()))))
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt):
            runner.run_up_to(settings(inputs=DATA / "bulletin.isf", out=tmp_path), "locate")
    finally:
        signal.signal(signal.SIGINT, before)
    assert started == [("ingest", True)]


def test_the_manuals_module_example(ak135, tmp_path):
    example = re.search(r"```python\n(.*?)```", (PACKAGE.parent / "docs/scale.md").read_text(), re.DOTALL)[1]
    (tmp_path / "Snakefile").write_text(example)
    for name in ("bulletin.isf", "stations.csv"):
        (tmp_path / name).symlink_to(DATA / name)

    def snakemake():
        done = subprocess.run([sys.executable, "-m", "snakemake", "-c1"], cwd=tmp_path, capture_output=True, text=True)
        assert done.returncode == 0, done.stderr
        return done.stdout + done.stderr

    snakemake()
    assert (tmp_path / "results/count.txt").read_text().strip() == "81"
    assert "Nothing to be done" in snakemake()
    assert len(pd.read_parquet(tmp_path / "results/quakes/single/origins")) == 80
