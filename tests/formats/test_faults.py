"""Each fault that bulletins have, put to every reader."""

import re

import pandas as pd
import pytest
from formats.samples import read, utc, write
from formats.test_text import SAVED
from formats.writers import WITH_ORIGINS, WRITERS, Event, When, bulletin
from hypothesis import given, settings
from hypothesis import strategies as st

from relocate import RelocateError
from relocate.formats.plumbing import source as text

EVERY = pytest.mark.parametrize("name", WRITERS)
LATER = Event("43", When(2001, 2, 4, 4, 5, "06.5"), picks=(("CCC", "P", When(2001, 2, 4, 4, 5, "16.5")),))


def assert_same(found, wanted):
    assert not found.rejects
    for table in ("events", "origins", "picks"):
        if hasattr(wanted, table):
            pd.testing.assert_frame_equal(getattr(found, table), getattr(wanted, table))


@EVERY
def test_a_clean_file(tmp_path, name):
    found = read(write(tmp_path, bulletin(name, Event(), LATER)))
    assert (found.rejects, found.notes, list(found.events.event_id)) == ([], [], ["0042", "43"])
    assert found.picks[["station", "phase", "time"]].values.tolist() == [
        ["AAA", "P", utc("2001-02-03 04:05:16.5")],
        ["BBB", "S", utc("2001-02-03 04:05:26.5")],
        ["CCC", "P", utc("2001-02-04 04:05:16.5")],
    ]
    assert list(found.picks.event_line) == list(found.events.line[[0, 0, 1]])


@EVERY
def test_times_around_the_new_year_of_1970(tmp_path, name):
    written = {
        "1969-12-31 23:59:58": When(1969, 12, 31, 23, 59, "58"),
        "1969-12-31 23:59:58.125": When(1969, 12, 31, 23, 59, "58.125"),
        "1970-01-01": When(1969, 12, 31, 23, 59, "60.0"),
        "1970-01-01 00:00:30.25": When(1969, 12, 31, 24, 0, "30.25"),
        "1970-01-01 00:01:02.5": When(1970, 1, 1, 0, 1, "02.5"),
    }
    event = Event(origin=When(1969, 12, 31, 23, 59, "50.5"), picks=[("AAA", "P", when) for when in written.values()])
    found = read(write(tmp_path, bulletin(name, event)))
    assert list(found.picks.time) == [utc(time) for time in written]


@EVERY
def test_a_pick_just_before_a_midnight_origin(tmp_path, name):
    event = Event(origin=When(1999, 12, 31, 24, 0, "01.5"), picks=[("AAA", "P", When(1999, 12, 31, 23, 59, "59.5"))])
    assert list(read(write(tmp_path, bulletin(name, event))).picks.time) == [utc("1999-12-31 23:59:59.5")]


@pytest.mark.parametrize("name", ["isf", "isc csv", "hypodd", "nonlinloc", "csv"])
def test_long_fractions(tmp_path, name):
    event = Event(picks=[("AAA", "P", When(2001, 2, 3, 4, 5, "16.12345"))])
    assert list(read(write(tmp_path, bulletin(name, event))).picks.time) == [utc("2001-02-03 04:05:16.12345")]


@EVERY
def test_codes_stay_text(tmp_path, name):
    codes = ["NA", "NAN", "NULL", "INF", "TRUE", "0123", "1E5", "STOP", "EVENT", "STA", "ABCD1", "ABCD2"]
    if name in ("isc csv", "hypodd", "nonlinloc", "nonlinloc result", "csv"):
        codes += ["A_VERY_LONG_CODE_1", "A_VERY_LONG_CODE_2"]
    found = read(write(tmp_path, bulletin(name, Event(picks=[(code, *Event().picks[0][1:]) for code in codes]))))
    assert (list(found.picks.station), len(found.events)) == (codes, 1)


@pytest.mark.parametrize("name", WITH_ORIGINS)
def test_origin_with_longitude_to_360_and_no_uncertainty(tmp_path, name):
    origins = read(write(tmp_path, bulletin(name, Event(longitude=350.25)))).origins
    wanted = [utc("2001-02-03 04:05:06.5"), 10.5, -9.75, 33]
    assert origins[["time", "latitude", "longitude", "depth_km"]].values.tolist() == [wanted]
    assert origins.reindex(columns=["time_error_s", "depth_error_km"]).isna().all(axis=None)


@pytest.mark.parametrize("name", ["isf", "gse", "isc csv", "mnf", "mnf 1.4", "nordic", "nordic new"])
def test_an_origin_without_coordinates_still_dates_its_picks(tmp_path, name):
    content = bulletin(name)
    for value in ("10.5000", "20.2500", "10.500", "20.250", "20.25"):
        content = content.replace(value, " " * len(value))
    found = read(write(tmp_path, content))
    assert (found.rejects, found.origins.latitude.count()) == ([], 0)
    assert found.picks.time[0] == utc("2001-02-03 04:05:16.5")


@EVERY
@pytest.mark.parametrize("case", [str.lower, str.upper])
def test_keywords_in_either_case(tmp_path, name, case):
    found = read(write(tmp_path, case(bulletin(name, Event(), LATER))))
    assert (found.rejects, found.notes, list(found.events.event_id)) == ([], [], ["0042", "43"])
    assert list(found.picks.time) == [when.time for *_, when in (*Event().picks, *LATER.picks)]


@EVERY
def test_the_way_of_saving_and_the_block_size_do_not_matter(tmp_path, monkeypatch, name):
    content = bulletin(name, Event(), LATER)
    wanted = read(write(tmp_path, content))
    for saved in ("byte-order mark", "utf-16", "latin-1", "crlf", "gzip", "no last line end"):
        assert_same(read(write(tmp_path, SAVED[saved](content))), wanted)
    monkeypatch.setattr(text, "BLOCK_BYTES", 50)
    monkeypatch.setattr(text, "_STEP_BYTES", 50)
    assert_same(read(write(tmp_path, content)), wanted)


@EVERY
def test_threads_change_neither_rows_nor_rejects(tmp_path, monkeypatch, name):
    monkeypatch.setattr(text, "BLOCK_BYTES", 200)
    monkeypatch.setattr(text, "_STEP_BYTES", 200)
    lines = bulletin(name, Event(), LATER, Event(), LATER).splitlines()
    lines[-4] = re.sub(r"\d", "x", lines[-4])
    path = write(tmp_path, "\n".join(lines))
    one, many = read(path), read(path, threads=3)
    assert (many.rejects, many.notes) == (one.rejects, one.notes)
    many.rejects = []
    assert_same(many, one)


@EVERY
def test_blank_rows_between_readings(tmp_path, name):
    """In Nordic and in NonLinLoc's observations a blank line ends the event, so there it comes between events."""
    content = bulletin(name, Event(), LATER)
    spaced = content.replace("\n\n", "\n\n \n") if name in ("nordic", "nordic new", "nonlinloc") else None
    found = read(write(tmp_path, spaced or content.replace("\n", "\n\n")))
    assert (found.rejects, list(found.events.event_id), len(found.picks)) == ([], ["0042", "43"], 3)


@EVERY
def test_a_download_cut_inside_a_time_gives_no_wrong_time(tmp_path, name):
    content = bulletin(name)
    seconds = "20.0" if name == "hypodd" else "26.5"
    found = read(write(tmp_path, content[: content.index(seconds) + 1]))
    assert list(found.picks.time) == [utc("2001-02-03 04:05:16.5")]
    assert [reject.line for reject in found.rejects] == [content[: content.index(seconds)].count("\n") + 1]


@pytest.mark.parametrize("name", ["isf", "gse", "isc csv", "mnf", "mnf 1.4", "nordic", "nonlinloc result"])
def test_a_missing_end_is_noted_and_loses_nothing(tmp_path, name):
    content = bulletin(name)
    found = read(write(tmp_path, content[: content.index("\n", content.index("26.5")) + 1]))
    assert (found.rejects, len(found.picks)) == ([], 2)
    assert "may be incomplete" in found.notes[0]


@EVERY
@settings(max_examples=25, deadline=None, derandomize=True, database=None)
@given(data=st.data())
def test_damage_loses_no_reading_silently(tmp_path_factory, name, data):
    """A reading whose own line is intact is kept with its station, or is rejected, or the file is refused."""
    content = bulletin(name, Event(), LATER)
    wanted = read(write(tmp_path_factory.getbasetemp(), content)).picks
    lines = content.split("\n")
    rows = data.draw(st.sets(st.integers(0, len(lines) - 1), min_size=1, max_size=2))
    for row in rows:
        start, length = data.draw(st.integers(0, len(lines[row]))), data.draw(st.integers(0, 12))
        insert = data.draw(st.text('019.,:-e "#(>\té\0', max_size=5))
        lines[row] = lines[row][:start] + insert + lines[row][start + length :]
    try:
        found = read(write(tmp_path_factory.getbasetemp(), "\n".join(lines)))
    except RelocateError:
        return
    kept = dict(zip(found.picks.line, found.picks.station, strict=True)) if hasattr(found, "picks") else {}
    rejected = {reject.line for reject in found.rejects}
    for line, station in zip(wanted.line, wanted.station, strict=True):
        assert line - 1 in rows or kept.get(line) == station or line in rejected
    if kept:
        assert set(found.picks.event_line) <= set(found.events.line)
        first, last = (found.picks.event_line[found.picks.line == wanted.line[place]] for place in (0, 2))
        assert len(rows) > 1 or name == "nonlinloc" or not set(first) & set(last)
