"""The whole workflow, through the command line."""

import re
import shutil
import subprocess
import sys
from dataclasses import replace

import pandas as pd
import pytest
from synthetic import fault, relocate, stored

from relocate.files import shipped

DATA = shipped("catalogs") / "synthetic"


def stamps(out):
    """When each table was last written, by its folder's name."""
    return {str(path.parent.relative_to(out)): path.stat().st_mtime_ns for path in out.glob("*/*/_manifest.json")}


def rewritten(out, before):
    return {name.split("/")[0] for name, stamp in stamps(out).items() if before.get(name) != stamp}


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    folder = tmp_path_factory.mktemp("run") / 'l\'été {2020} "a" $b'
    data = shutil.copytree(DATA, folder / "in put")
    out = folder / "o ut"
    command = ["run", data / "bulletin.isf", "--stations", data / "stations.csv", "--reference", data / "truth.csv"]
    command += ["--out", out]
    dry = relocate(*command, "--dry-run")
    assert "jhd" in dry.stdout + dry.stderr
    assert not out.exists()
    return command, out, relocate(*command)


def test_a_run_locates_scores_and_prints(run):
    _, out, result = run
    summary = pd.read_csv(out / "evaluation/summary.csv").set_index("method")
    for method in ("single", "master", "jhd"):
        assert pd.read_parquet(out / method / "origins").event_id.tolist() == [str(n) for n in range(1, 81)]
        assert len(pd.read_parquet(out / method / "arrivals")) == len(pd.read_parquet(out / "catalog/picks"))
        assert summary.median_km[method] < 1
        assert summary.coverage[method] > 0.8
        assert f"{summary.median_km[method]:.2f}" in result.stdout
    assert "80 of 80 events located" in (out / "logs/locate.log").read_text()


def test_only_what_a_setting_touches_runs_again(run):
    command, out, _ = run
    before = stamps(out)
    relocate(*command, "--cores", 1)
    assert rewritten(out, before) == set()
    relocate(*command, "--set", "jhd.max_iterations=30")
    assert rewritten(out, before) == {"earth", "jhd", "magnitudes", "structure", "evaluation"}


def test_a_dry_run_says_what_is_out_of_date(run):
    command, out, _ = run
    before = stamps(out)
    result = relocate(*command, "--set", "evaluation.match_s=5", "--dry-run")
    printed = result.stdout + result.stderr
    assert re.search(r"^evaluate +would run, because evaluation.match_s changed", printed, re.MULTILINE)
    assert re.search(r"^locate +is up to date", printed, re.MULTILINE)
    assert stamps(out) == before


def test_snakemake_runs_the_same_workflow(tmp_path):
    options = ["--cores", "1", "--until", "ingest", "--configfile", "catalogs/demo.yaml", "--config", f"out={tmp_path}"]
    subprocess.run([sys.executable, "-m", "snakemake", *options], cwd=shipped("Snakefile").parent, check=True)
    assert len(pd.read_parquet(tmp_path / "catalog/events")) == 80


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["--set", "errors.model_scal=1"], "setting errors.model_scal: there is no such setting"),
        (["--set", "errors.model_scale=-1"], "greater than or equal to 0"),
        (["--methods", "single,jdh"], "setting methods"),
        (["--stations", "absent.csv"], "absent.csv: no such file"),
    ],
)
def test_bad_settings_are_refused_before_anything_is_written(tmp_path, options, message):
    assert message in relocate("run", DATA / "bulletin.isf", "--out", tmp_path / "out", *options, ok=False).stderr
    assert not (tmp_path / "out").exists()


def test_a_file_that_is_no_bulletin_fails_the_run(tmp_path):
    (tmp_path / "letter.txt").write_text("Dear all,\nthe picks follow next week.\n")
    assert "letter.txt" in relocate("run", tmp_path / "letter.txt", "--out", tmp_path / "out", ok=False).stderr


def test_the_shipped_bulletin_is_what_simulate_writes(tmp_path):
    relocate("simulate", "--out", tmp_path)
    pd.testing.assert_frame_equal(pd.read_csv(tmp_path / "truth.csv"), pd.read_csv(DATA / "truth.csv"))
    assert "already exists" in relocate("simulate", "--out", tmp_path, ok=False).stderr


def test_picks_that_name_their_network_reach_the_report(ak135, tmp_path):
    synthetic = fault(ak135)
    prefixed = replace(synthetic, picks=synthetic.picks.assign(station="XX_" + synthetic.picks.station + "_--"))
    store = stored(tmp_path, prefixed, "report", events=slice(1), methods="single", cores=1)
    assert store.read("single/origins").status.tolist() == ["located"]
    assert synthetic.stations.station.iloc[0] in (store.root / "report.html").read_text(encoding="utf-8")
