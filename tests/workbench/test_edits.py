"""Edits, from the file to the locations."""

import re

import numpy as np
import pandas as pd
import pytest
from synthetic import EPOCH, delayed, errors_km, fault, picks_of, stored

from relocate import api
from relocate.catalog.edits import apply_edits
from relocate.errors import RelocateError
from relocate.formats.edits import read_edits
from relocate.running import runner

HEADER = "action,event_id,station,phase,start,end,value\n"


def edits_file(folder, lines, header=HEADER):
    (folder / "edits.csv").write_text(header + lines)
    return folder / "edits.csv"


@pytest.fixture
def picks():
    rows = [("1", "NC.AAA", "P", 0), ("1", "NC.AAA", "S", 2), ("1", "BBB", "P", 1), ("2", "AAA", "P", 3600)]
    table = pd.DataFrame(rows, columns=["event_id", "station", "phase", "seconds"])
    return picks_of(table.assign(time=EPOCH + pd.to_timedelta(table.seconds, unit="s"), flagged=False))


@pytest.mark.parametrize(
    ("line", "excluded"),
    [
        ("exclude,,AAA,,,,", [0, 1, 3]),
        ("exclude,,NC.AAA,,,,", [0, 1]),
        ("Exclude,1,AAA,S,,,", [1]),
        ("exclude,,AAA,,2021-03-04 06:00,,", [3]),
        ("exclude,,,,,2021-03-04T05:06:08.123Z,", [0]),
        ("exclude,,CCC,,,,", []),
    ],
)
def test_what_an_edit_matches(tmp_path, picks, line, excluded):
    edited = apply_edits(read_edits([edits_file(tmp_path, line)]), pd.Series(["1", "2"]), picks)
    assert np.flatnonzero(edited.picks.excluded).tolist() == excluded
    assert edited.n_matched.tolist() == [len(excluded)]


def test_edits_match_the_picks_as_they_were_read(tmp_path, picks):
    lines = """rename_phase,1,AAA,P,,,S
rename_phase,1,AAA,S,,,P
shift_clock,,AAA,,,2021-03-04 06:00,-1.5
shift_clock,,AAA,,,,0.25
set_time,1,AAA,S,,,2021-03-04 05:06:17.123
hold_depth,2,,,,,7
exclude,3,,,,,
"""
    edited = apply_edits(read_edits([edits_file(tmp_path, lines)]), pd.Series(["1", "2"]), picks)
    assert edited.picks.phase.tolist() == ["S", "P", "P", "P"]
    assert (edited.picks.time - EPOCH).dt.total_seconds().tolist() == [-1.25, 10, 1, 3600.25]
    assert edited.events.held_depth_km.fillna(0).tolist() == [0, 7]
    assert edited.n_matched.tolist() == [1, 1, 2, 3, 1, 1, 0]


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("delete,1,,,,,", "action 'delete' is not one of"),
        ("exclude,,,,,,", "names no event, station, phase or period"),
        ("exclude,,AAA,,2021-03-05,2021-03-04,", "end is not after start"),
        ("exclude,,AAA,,01/02/2021,,", "is ambiguous"),
        ("shift_clock,,AAA,,,,", "value is missing"),
        ("shift_clock,,AAA,,,,late", "'late' is not a number"),
        ("set_time,1,AAA,,,,2021-03-04 05:06:07", "needs an event_id, a station, and a phase"),
        ("hold_depth,1,,,,,900", "is not a depth"),
        ("rename_phase,1,AAA,P,,,Q", "is not a phase"),
    ],
)
def test_a_bad_edit_is_refused_with_its_line(tmp_path, line, cause):
    with pytest.raises(RelocateError, match=rf"edits.csv, line 3: .*{re.escape(cause)}"):
        read_edits([edits_file(tmp_path, f"exclude,1,,,,,\n{line}\n")])


def test_a_misspelt_column_does_not_widen_an_edit(tmp_path):
    with pytest.raises(RelocateError, match="line 1: unknown column 'staton'"):
        read_edits([edits_file(tmp_path, "exclude,1,AAA\n", "action,event_id,staton\n")])


def test_edits_reach_every_method_and_redo_only_their_events(ak135, tmp_path):
    synthetic = fault(ak135, events=24, stations=16)
    store = stored(tmp_path, synthetic, "locate")
    before, station = store.read("single/origins"), synthetic.picks.query("event_id == '3'").station.iloc[0]
    path = edits_file(tmp_path, f"exclude,1,,,,,\nhold_depth,2,,,,,3\nexclude,3,{station},,,,\nexclude,,NONE,,,,\n")
    runner.run_up_to(runner.stored_settings(store).changed({"edits": path, "methods": "master,jhd,dd"}), "evaluate")

    record = runner.finished(store, "locate")
    assert "23 of 24 events located (21 events unchanged since the last run)" in record["messages"]
    assert record["warnings"] == [f"{path}, line 5: this edit (exclude) matches nothing"]
    pd.testing.assert_frame_equal(store.read("single/origins")[3:], before[3:])
    assert not store.read("catalog/picks").flagged.any()
    for method in ("single", "master", "jhd", "dd"):
        origins, arrivals = store.read(f"{method}/origins"), store.read(f"{method}/arrivals")
        assert origins.status[0] == "excluded"
        assert (origins.depth_km[1], origins.depth_type[1]) == (pytest.approx(3), "fixed")
        assert len(arrivals) == len(synthetic.picks)
        assert set(arrivals.query("event_id == '1'").reason) == {"event excluded"}
        assert set(arrivals[(arrivals.event_id == "3") & (arrivals.station == station)].reason) == {"excluded"}

    runner.run_up_to(runner.stored_settings(store).changed({"edits": ()}), "locate")
    pd.testing.assert_frame_equal(store.read("single/origins"), before)
    assert not (store.root / "edited").exists()


def test_the_suggested_edit_mends_a_clock(ak135, tmp_path):
    synthetic = fault(ak135, events=30, stations=16)
    station = synthetic.picks.station.mode()[0]
    late = (synthetic.picks.station == station) & (synthetic.picks.time > synthetic.picks.time.median())
    tables = [delayed(synthetic.picks, 6.0 * late)[["event_id", "station", "phase", "time"]]]
    given = {"stations": synthetic.stations[["station", "latitude", "longitude", "elevation_m"]], "out": tmp_path}
    api.run(tables, **given, settings={"methods": "single"})
    suggested = pd.read_csv(tmp_path / "suggested-edits.csv")
    assert suggested[["action", "station"]].values.tolist() == [["shift_clock", station]]
    assert suggested.value[0] == pytest.approx(-6, abs=0.2)
    assert len(pd.read_csv(tmp_path / "problems/station_faults.csv")) == 1
    with pytest.raises(RelocateError, match="Give --edits a copy"):
        api.run(tables, **given, settings={"methods": "single", "edits": tmp_path / "suggested-edits.csv"})

    given["out"] = None
    mended = api.run(tables, **given, settings={"methods": "single", "edits": suggested})
    assert mended.table("edited/picks").time.sub(synthetic.picks.time).abs().max().total_seconds() < 0.2
    assert mended.table("single/station_faults").empty
    assert np.abs(errors_km(mended.origins(), synthetic.truth)[:, :2]).max() < 0.5
