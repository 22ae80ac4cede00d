"""Waveform files: the times of their samples, and what is wrong with them."""

import numpy as np
import obspy
import pandas as pd
import pytest

from relocate.catalog.store import Store
from relocate.formats import waveforms
from relocate.stored.snippets import snippets_of

HEADER = {"station": "A", "channel": "HHZ"}


def around(*times_s):
    """Arrivals that are wanted."""
    at = np.array(times_s)
    spans = {"first_s": at - 0.5, "last_s": at + 0.5, "start_s": at - 1, "end_s": at + 1}
    return pd.DataFrame({"event_id": at.astype(str), "phase": "P", **spans})


def worst_time_error_s(folder, file, *times_s):
    """Each sample of the file has its own true time as its value."""
    snippets, faults = snippets_of(Store(folder / "out"), "A", around(*times_s), waveforms.index_of([file]))
    assert (len(snippets), faults) == (len(times_s), {})
    return max(abs(row.start_s + 100 / row.rate_hz - row.samples[100]) for row in snippets.itertuples())


def test_a_window_spans_two_files_and_is_read_once(tmp_path, monkeypatch):
    for number in range(2):
        header = HEADER | {"sampling_rate": 10, "starttime": obspy.UTCDateTime(10 * number)}
        obspy.Trace(np.arange(100, dtype=np.int32) + 100 * number, header).write(tmp_path / f"[{number}]", "MSEED")
    (tmp_path / "junk").write_text("no waveform")
    index, store = waveforms.index_of(sorted(tmp_path.iterdir())), Store(tmp_path / "out")
    assert index.fault.notna().tolist() == [False, False, True]
    for _ in range(2):
        snippets, faults = snippets_of(store, "A", around(10.0), index[:2])
        assert (snippets.samples[0][:21].tolist(), faults) == (list(range(90, 111)), {})
        monkeypatch.delattr(waveforms, "pieces_of", raising=False)


@pytest.mark.parametrize("rate_hz", [128, 100, 75, 75.19])
def test_an_hour_of_sac_does_not_drift(tmp_path, rate_hz):
    times_s = np.arange(0, 3600, 1 / rate_hz, dtype=float).astype(np.float32)
    obspy.Trace(times_s, HEADER | {"sampling_rate": rate_hz}).write(str(tmp_path / "file"), "SAC")
    assert worst_time_error_s(tmp_path, tmp_path / "file", 5.0, 3590.0) < 0.001


@pytest.mark.parametrize("byteorder", "<>")
def test_miniseed_records_keep_their_own_times(tmp_path, byteorder):
    with (tmp_path / "file").open("wb") as file:
        for times_s in (np.arange(100_000) / 100.002).reshape(-1, 500):
            header = HEADER | {"sampling_rate": 100, "starttime": obspy.UTCDateTime(times_s[0])}
            obspy.Trace(times_s.astype(np.float32), header).write(file, "MSEED", byteorder=byteorder)
    assert worst_time_error_s(tmp_path, tmp_path / "file", 3.0, 500.0, 512.0, 998.0) < 0.001


def test_a_file_that_is_cut_short_is_named_and_its_whole_records_serve(tmp_path):
    file = tmp_path / "file"
    obspy.Trace(np.arange(0, 100, 0.01, np.float32), HEADER | {"sampling_rate": 100}).write(file, "MSEED", reclen=512)
    file.write_bytes(file.read_bytes()[: 40 * 512 + 300])
    assert "cut short: the 300 bytes" in waveforms.index_of([file]).fault.dropna().item()
    assert worst_time_error_s(tmp_path, file, 3.0, 40.0) < 0.001


def test_files_that_cover_no_arrival_give_no_snippets(tmp_path):
    obspy.Trace(np.arange(100, dtype=np.int32), HEADER).write(tmp_path / "file", "MSEED")
    index = waveforms.index_of([tmp_path / "file"])
    assert snippets_of(Store(tmp_path / "out"), "A", around(5000.0), index)[0].empty
