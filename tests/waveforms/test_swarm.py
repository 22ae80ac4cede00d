"""The way from a simulation to a sharp fault."""

import re
import shlex

import numpy as np
import pandas as pd
import pytest
from synthetic import errors_km
from typer.testing import CliRunner

from relocate.catalog.store import Store
from relocate.cli import app
from relocate.config import Settings
from relocate.files import PACKAGE
from relocate.formats.differential import read_differential
from relocate.running import runner


def test_the_tutorial_gives_a_sharp_fault(tmp_path, monkeypatch):
    text = (PACKAGE.parent / "docs/tutorial.md").read_text().partition("## 7.")[2]
    monkeypatch.chdir(tmp_path)
    for _, *arguments in map(shlex.split, re.findall(r"^    (relocate .*)", text, re.MULTILINE)):
        result = CliRunner().invoke(app, arguments, catch_exceptions=False)
        assert result.exit_code == 0, result.output
    store, truth = Store(tmp_path / "sharp"), pd.read_csv("swarm/truth.csv", dtype={"event_id": str})
    misses = (errors_km(store.read(f"{method}/origins"), truth, relative=True)[:, :3] for method in ("jhd", "dd"))
    stated_m = [float(figure) for figure in re.findall(r"about (\d+) m\b", text)]
    assert [1000 * np.median(np.linalg.norm(own, axis=1)) for own in misses] == pytest.approx(stated_m, rel=0.4)
    (plane,) = pd.read_csv("sharp/structure/planes.csv").itertuples()
    stated = map(float, re.search(r"strike ([\d.]+) ± ([\d.]+)°, dip ([\d.]+) ± ([\d.]+)°", text).groups())
    assert [plane.strike_deg, plane.strike_error_deg, plane.dip_deg, plane.dip_error_deg] == pytest.approx(
        list(stated), abs=0.5
    )
    assert (plane.strike_deg, plane.dip_deg) == pytest.approx((40, 70), abs=plane.dip_error_deg)
    assert not store.read("structure/migration").significant.any()
    assert (store.root / "figures/structure.pdf").exists()
    assert "Residuals of dd against separation" in (store.root / "report.html").read_text()
    misfit = store.read("dd/misfit")
    assert 0.5 < (misfit.residual_s / misfit.error_s).median() < 1.5
    assert "its likest neighbours" in (store.root / "inspect/7.html").read_text()

    times = store.read("dd/origins").set_index("event_id").time.dt.round("ms")
    both = read_differential(tmp_path / "dt.cc").merge(
        store.read("correlate/differences"), on=["event_id_1", "event_id_2", "station", "phase"]
    )
    between_s = (both.event_id_1.map(times) - both.event_id_2.map(times)).dt.total_seconds()
    assert len(both) == len(store.read("correlate/differences"))
    assert np.abs(both.travel_time_difference_s + between_s - both.arrival_time_difference_s_y).max() < 2e-6


def test_events_with_only_a_bulletins_origin_are_correlated(tmp_path):
    options = ["--out", str(tmp_path), "--waveforms", "--events", "10", "--stations", "6"]
    assert CliRunner().invoke(app, ["simulate", *options]).exit_code == 0
    truth = pd.read_csv(tmp_path / "truth.csv", dtype={"event_id": str})
    truth[["event_id", "time", "latitude", "longitude", "depth_km"]].to_csv(tmp_path / "origins.csv", index=False)
    files = {"inputs": "origins.csv", "stations": "stations.csv", "waveforms": "waveforms", "out": "out"}
    runner.run_up_to(Settings().changed({key: tmp_path / name for key, name in files.items()}), "dd")
    origins = Store(tmp_path / "out").read("dd/origins")
    assert origins.relocated.all()
    assert np.median(np.abs(errors_km(origins, truth, relative=True)[:, :3])) < 0.02
