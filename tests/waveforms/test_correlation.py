"""Differential times from waveforms: known shifts, faulty channels, and the way from a simulation to a sharp fault."""

import re
import shlex

import numpy as np
import obspy
import pandas as pd
import pytest
from synthetic import errors_km
from typer.testing import CliRunner

from relocate import workflow
from relocate.catalog.store import Store
from relocate.cli import app
from relocate.config import Correlate
from relocate.files import PACKAGE
from relocate.formats import waveforms
from relocate.formats.differential import read_differential
from relocate.running import runner
from relocate.stored import archive
from relocate.waveforms.consistency import closure
from relocate.waveforms.measurement import measure
from relocate.waveforms.windows import Lengths

EVENTS = 12
PAIRS = np.column_stack(np.triu_indices(EVENTS, 1))


def recorded(scale=1.0, noise=0.3, spoil=lambda event, samples: samples):
    """One wavelet, picked badly, at two rates that start between samples. `scale` multiplies every time."""
    random = np.random.default_rng(1)
    hertz, tones = random.uniform(3, 14, 30), random.normal(size=(3, 30, 2)) @ [1, 1j]
    true_s, rows = scale * 100.0 * np.arange(EVENTS), []
    for event, onset_s in enumerate(true_s):
        rate_hz = 100 if event % 2 else 50
        times_s = np.arange(-5 - random.uniform(), 5, 1 / rate_hz)
        since_s = times_s.clip(min=0)
        motion = (
            (tones @ np.exp(2j * np.pi * hertz[:, None] * since_s)).real * np.exp(-2 * since_s) * np.tanh(20 * since_s)
        )
        for channel, samples in zip(("HHZ", "HHN", "HHE"), motion + random.normal(0, noise, motion.shape), strict=True):
            times = {"start_s": onset_s + scale * times_s[0], "rate_hz": rate_hz / scale}
            rows.append({"event": event, "location": "", "channel": channel, "samples": spoil(event, samples), **times})
    arrivals = pd.DataFrame({"arrival_s": true_s + scale * random.normal(0, 0.05, EVENTS), "s_minus_p_s": 2 * scale})
    found = measure("P", arrivals, pd.DataFrame(rows), PAIRS, Correlate())
    table = pd.concat(found.differences)
    return table.assign(
        miss_s=table.arrival_time_difference_s - true_s[table["first"]] + true_s[table.second]
    ), found.counts


@pytest.mark.parametrize("scale", [0.002, 1, 3])
def test_shifts_are_found_to_a_fraction_of_a_sample_at_any_scale(scale):
    table, _ = recorded(scale)
    assert len(table) == len(PAIRS)
    assert table.miss_s.abs().max() < 0.001 * scale


@pytest.mark.parametrize("noise", [0.5, 2])
def test_the_stated_error_is_true(noise):
    table, _ = recorded(noise=noise)
    assert 0.4 < (table.miss_s / table.error_s).std() < 1.6


def test_faulty_channels_are_counted_and_a_reversed_one_is_turned():
    def spoil(event, samples):
        faults = {0: 0 * samples, 1: samples.clip(-1, 1), 2: np.where(np.arange(len(samples)) % 40, samples, np.nan)}
        return faults.get(event, -samples if event > 7 else samples)

    table, counts = recorded(spoil=spoil)
    assert [counts["windows", name] for name in ("a dead channel", "a clipped channel", "a gap")] == [3, 3, 3]
    assert (len(table), counts["measured pairs", "reversed polarity"], counts["pairs", "no usable waveform"]) == (
        36,
        20,
        30,
    )
    assert table.miss_s.abs().max() < 0.001


def test_a_skipped_cycle_does_not_close():
    times_s = np.random.default_rng(0).normal(size=EVENTS)
    difference_s = times_s[PAIRS[:, 0]] - times_s[PAIRS[:, 1]] + 0.1 * (np.arange(len(PAIRS)) == 7)
    assert np.flatnonzero(closure(PAIRS, difference_s, 0.1, EVENTS) < 0.3).tolist() == [7]


@pytest.mark.parametrize("settings", [Correlate(), Correlate(window_s=10, max_lag_s=5)])
def test_a_p_window_never_reaches_the_s_wave(settings):
    s_minus_p_s = np.geomspace(1e-3, 100, 20)
    assert (Lengths.of("P", s_minus_p_s, settings).used_s[1] < s_minus_p_s).all()


def test_a_window_spans_two_files_and_is_read_once(tmp_path, monkeypatch):
    for number in range(2):
        header = {"station": "A", "channel": "HHZ", "sampling_rate": 10, "starttime": obspy.UTCDateTime(10 * number)}
        obspy.Trace(np.arange(100, dtype=np.int32) + 100 * number, header).write(tmp_path / f"[{number}]", "MSEED")
    (tmp_path / "junk").write_text("no waveform")
    index, store = waveforms.index_of(sorted(tmp_path.iterdir())), Store(tmp_path / "out")
    assert index.fault.notna().tolist() == [False, False, True]
    wanted = pd.DataFrame(
        {"event_id": ["1"], "phase": "P", "first_s": 9.5, "last_s": 10.5, "start_s": 9.0, "end_s": 11.0}
    )
    for _ in range(2):
        snippets, faults = archive.snippets_of(store, "A", wanted, index[:2])
        assert (snippets.samples[0][:21].tolist(), faults) == (list(range(90, 111)), {})
        monkeypatch.delattr(waveforms, "pieces_of", raising=False)


def test_the_tutorial_gives_a_sharp_fault(tmp_path, monkeypatch):
    text = (PACKAGE.parent / "docs/waveforms.md").read_text().partition("## Input")[0]
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(workflow, "run", lambda settings, dry_run: runner.run_up_to(settings, "report"))
    for _, *arguments in map(shlex.split, re.findall(r"^    (relocate .*)", text, re.MULTILINE)):
        result = CliRunner().invoke(app, arguments, catch_exceptions=False)
        assert result.exit_code == 0, result.output
    store, truth = Store(tmp_path / "sharp"), pd.read_csv("swarm/truth.csv", dtype={"event_id": str})
    misses = (errors_km(store.read(f"{method}/origins"), truth, relative=True)[:, :3] for method in ("jhd", "dd"))
    stated_m = [float(figure) for figure in re.findall(r"about (\d+) m\b", text)]
    assert [1000 * np.median(np.linalg.norm(own, axis=1)) for own in misses] == pytest.approx(stated_m, rel=0.4)
    assert "Likeness against separation" in (store.root / "report.html").read_text()
    assert "its likest neighbours" in (store.root / "inspect/7.html").read_text()

    times = store.read("dd/origins").set_index("event_id").time.dt.round("ms")
    both = read_differential(tmp_path / "dt.cc").merge(
        store.read("correlate/differences"), on=["event_id_1", "event_id_2", "station", "phase"]
    )
    between_s = (both.event_id_1.map(times) - both.event_id_2.map(times)).dt.total_seconds()
    assert len(both) == len(store.read("correlate/differences"))
    assert np.abs(both.travel_time_difference_s + between_s - both.arrival_time_difference_s_y).max() < 2e-6
