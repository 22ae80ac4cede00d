import logging
import random
from pathlib import Path

import pandas as pd
import pytest
from formats.samples import ISF, MNF, PHA, PICKS, isf, isf_event, isf_pick, utc, write
from formats.writers import WRITERS, Event, When, bulletin
from hypothesis import given, settings
from hypothesis import strategies as st
from real import DATA, needs_data

from relocate import RelocateError
from relocate.catalog import spill
from relocate.catalog.store import Store, read_part
from relocate.config import Settings
from relocate.formats.plumbing import source as text
from relocate.stages import ingest

TABLES = ("events", "origins", "magnitudes", "picks")


def run(out, *inputs, stations=(), **options):
    store = Store(out)
    store.create()
    ingest.run(store, Settings(inputs=inputs, stations=stations, out=out, cores=1, ingest=options))
    return store


def event(event_id, day=1, stations="AB"):
    return isf_event(event_id, f"2001/01/{day:02} 10:00:00.00", *(isf_pick(code, "P", "10:00:20") for code in stations))


def keys(store):
    return list(store.keys("catalog/picks").values())


def assert_same_catalog(one, other):
    for name in (*TABLES, "stations", "station_problems", "rejects"):
        pd.testing.assert_frame_equal(one.read(f"catalog/{name}"), other.read(f"catalog/{name}"))


@pytest.fixture
def folder(tmp_path):
    (tmp_path / "in").mkdir()
    return tmp_path / "in"


def test_partitions_hold_the_same_whole_events(tmp_path, folder):
    for number, sample in enumerate([ISF, MNF, PHA, PICKS]):
        write(folder, sample, str(number))
    store = run(tmp_path / "out", folder, partition_picks=3)
    parts = {name: [read_part(part).to_pandas() for part in store.parts(f"catalog/{name}")] for name in TABLES}
    assert [list(part.event_id) for part in parts["events"]] == [["0042"], ["43", "0007"], ["0016", "007"]]
    assert [list(part.pick_index) for part in parts["picks"]] == [[0, 1, 2, 3, 4], [0, 1], [0, 1, 0, 1]]
    assert [list(part.event_id[part.prime]) for part in parts["origins"]] == [["0042"], ["43", "0007"], ["0016"]]
    assert [list(part.magnitude) for part in parts["magnitudes"]] == [[4.5], [4.1], [2.1]]
    assert store.read("catalog/picks").flagged.tolist() == [False] * 6 + [True] + [False] * 4


def test_unsorted_picks_join_their_origins(tmp_path, folder, monkeypatch):
    for module, name in ((text, "BLOCK_BYTES"), (text, "_STEP_BYTES"), (spill, "BATCH_ROWS")):
        monkeypatch.setattr(module, name, 100)
    monkeypatch.setattr(spill, "_GROUP_ROWS", 7)
    rows = [(f"e{day}", f"S{n}", f"2001-01-{day:02}T00:00:{n:02}") for day in range(1, 11) for n in range(30)]
    random.Random(1).shuffle(rows)
    write(folder, "event_id,station,time,phase\n" + "".join(",".join(row) + ",P\n" for row in rows), "picks")
    origins = ["e3,2001-01-03T00:00:00,1,2", "e4,2001-01-04T09:00:00,3,4", "lone,2001-01-01T00:00:00,5,6"]
    write(folder, "\n".join(["event_id,time,latitude,longitude", *origins]), "events")
    store = run(tmp_path / "out", folder, partition_picks=60)
    order = list(dict.fromkeys(row[0] for row in rows))
    assert list(store.read("catalog/events").event_id) == ["lone", *order]
    wanted = [[name, station, utc(time)] for name, station, time in sorted(rows, key=lambda row: order.index(row[0]))]
    assert store.read("catalog/picks")[["event_id", "station", "time"]].values.tolist() == wanted
    assert store.read("catalog/origins").set_index("event_id").latitude.to_dict() == {"e3": 1, "e4": 3, "lone": 5}


def test_overlapping_downloads_give_an_event_once(tmp_path, folder):
    write(folder, isf(event(1), event(2, 2, "AAB")), "a")
    write(folder, isf(event(2, 2, "AABC"), event(3, 3)), "b")
    store = run(tmp_path / "out", folder)
    assert list(store.read("catalog/events").event_id) == ["1", "2", "3"]
    assert list(store.read("catalog/origins").prime) == [True] * 3
    picks = store.read("catalog/picks").query("event_id == '2'")
    assert (list(picks.station), list(picks.pick_index)) == (list("AABC"), [0, 1, 2, 3])


def test_different_events_with_one_id_are_kept_apart(tmp_path, folder, caplog):
    write(folder, isf(event(1), event("1~2", 2)), "a")
    write(folder, isf(event(1, 9)), "b")
    picks = run(tmp_path / "out", folder).read("catalog/picks")
    assert picks.groupby("event_id").time.first().dt.day.to_dict() == {"1": 1, "1~2": 2, "1~3": 9}
    assert "named 1~3" in caplog.text


def test_in_every_format_a_repeat_is_kept_once_and_another_event_of_its_id_apart(tmp_path, folder):
    later = When(2002, 2, 3, 4, 5, "06.5")
    for name in WRITERS:
        first = Event(name.replace(" ", "")[-8:])
        write(folder, bulletin(name, first), f"{name} 1")
        write(folder, bulletin(name, first), f"{name} 2")
        write(folder, bulletin(name, first._replace(origin=later, picks=[("CCC", "P", later)])), f"{name} 3")
    picks = run(tmp_path / "out", folder, strict=True).read("catalog/picks")
    stations = picks.groupby("event_id", sort=False).station.agg(" ".join)
    assert sorted(stations) == ["AAA BBB"] * len(WRITERS) + ["CCC"] * len(WRITERS)
    assert list(stations.index.str.endswith("~2")) == list(stations == "CCC")


def test_nordic_events_seconds_apart_may_share_an_id(tmp_path, folder):
    second = Event(origin=When(2001, 2, 3, 4, 5, "07.5"), picks=[("CCC", "P", When(2001, 2, 3, 4, 5, "17.5"))])
    write(folder, bulletin("nordic", Event(), second), "a")
    write(folder, bulletin("nordic", second), "b")
    picks = run(tmp_path / "out", folder).read("catalog/picks")
    assert picks[["event_id", "station"]].values.tolist() == [["0042", "AAA"], ["0042", "BBB"], ["0042~2", "CCC"]]


def test_the_prime_origin_of_a_table_may_come_anywhere(tmp_path):
    rows = "event_id,time,lat,lon,prime\n1,2001-01-01T00:00:00,1,1,no\n1,2001-01-01T00:00:01,2,2,yes\n"
    assert list(run(tmp_path / "out", write(tmp_path, rows)).read("catalog/origins").prime) == [False, True]


def test_a_stored_catalog_can_be_read_again(tmp_path):
    first = run(tmp_path / "first", write(tmp_path, ISF))
    again = run(tmp_path / "again", *(first.root / "catalog" / name for name in ("picks", "origins", "stations")))
    columns = ["event_id", "station", "phase", "time", "backazimuth_deg", "flagged"]
    pd.testing.assert_frame_equal(again.read("catalog/picks")[columns], first.read("catalog/picks")[columns])
    assert list(again.read("catalog/origins").query("prime").author) == ["AAA", "LAST"]


def test_a_changed_spelling_reads_the_files_again(tmp_path):
    path = write(tmp_path, "event_id,station,phase,time\n1,Я,P,01/02/2003 04:05:06\n".encode("cp1251"))
    for order, encoding, month, station in (("dmy", None, 2, "ß"), ("mdy", None, 1, "ß"), ("mdy", "cp1251", 1, "Я")):
        picks = run(tmp_path / "out", path, date_order=order, encoding=encoding).read("catalog/picks")
        assert (picks.time[0].month, picks.station[0]) == (month, station)
    with pytest.raises(RelocateError, match="'zip' is not a text encoding"):
        run(tmp_path / "out", path, encoding="zip")


def test_an_event_without_an_id_is_named_after_its_time(tmp_path):
    store = run(tmp_path / "out", write(tmp_path, MNF.replace("I   AGENCY    0007\n", "")))
    assert list(store.read("catalog/events").event_id) == ["20010203T040506.780"]


def test_adding_changing_and_removing_files(tmp_path, folder, monkeypatch):
    for day in range(1, 21):
        write(folder, isf(event(day, day)), f"{day:02}")
    before = keys(run(tmp_path / "out", folder))
    assert len(before) == 1

    parsed, detect = [], ingest.parsing.detect
    spy = lambda source, role: parsed.append(Path(source.name).name) or detect(source, role)  # noqa: E731
    monkeypatch.setattr(ingest.parsing, "detect", spy)
    write(folder, isf(event(21, 21)), "21")
    after = keys(run(tmp_path / "out", folder))
    assert (parsed, after[:-1]) == (["21"], before)
    write(folder, isf(event(22, 22)), "10b")
    assert_same_catalog(run(tmp_path / "out", folder), run(tmp_path / "fresh", folder))
    assert parsed[:3] == ["21", "10b", "01"]

    write(folder, isf(event(21, 21, "XYZ")), "21")
    (folder / "05").unlink()
    store = run(tmp_path / "out", folder)
    assert after[-1] not in keys(store)
    assert len(store.read("catalog/events")) == 21
    assert_same_catalog(store, run(tmp_path / "fresh again", folder))


def test_stations_keep_their_order_and_leave_the_keys_alone(tmp_path):
    picks = write(tmp_path, PICKS)
    before = keys(run(tmp_path / "out", picks))
    lists = [write(tmp_path, "A 1 2\n", "z"), write(tmp_path, "station,lat,lon\nA,3,4\nA,1,2\nB,5,6\n", "y")]
    store = run(tmp_path / "out", picks, stations=lists)
    assert store.read("catalog/stations")[["station", "latitude"]].values.tolist() == [["A", 1], ["A", 3], ["B", 5]]
    assert keys(store) == before
    with pytest.raises(RelocateError, match="not a station list: it holds MNF"):
        run(tmp_path / "out", picks, stations=[write(tmp_path, MNF, "mnf")])


def test_rejects_are_stored_reported_and_fatal_when_strict(tmp_path, caplog):
    caplog.set_level(logging.INFO)
    path = write(tmp_path, PICKS + "8,A,P,noon,\n")
    store = run(tmp_path / "out", path)
    assert store.read("catalog/rejects")[["file", "line", "text"]].values.tolist() == [[str(path), 4, "8,A,P,noon,"]]
    assert list(store.read("catalog/events").event_id) == ["007", "8"]
    assert f"{path}, line 4: time 'noon'" in caplog.text
    assert "4 lines read: 2 kept, 1 rejected" in caplog.text
    with pytest.raises(RelocateError, match="line 4"):
        run(tmp_path / "out", path, strict=True)


@pytest.mark.parametrize(
    ("content", "cause"), [(isf(), "no events"), ("event_id,station,phase,time\n1,A,P,1/2/2003 04:05:06", "ambiguous")]
)
def test_nothing_to_work_on_is_an_error(tmp_path, content, cause):
    with pytest.raises(RelocateError, match=cause):
        run(tmp_path / "out", write(tmp_path, content))


@settings(max_examples=30, deadline=None, derandomize=True, database=None)
@given(
    sample=st.sampled_from([ISF, MNF, PHA, PICKS, *map(bulletin, WRITERS)]),
    edits=st.lists(st.tuples(st.floats(0, 1), st.integers(0, 9), st.text('09.,-e "#\n\té\0', max_size=4)), max_size=4),
)
def test_damage_gives_a_sound_catalog_or_a_message(tmp_path_factory, sample, edits):
    for share, length, insert in edits:
        start = int(share * len(sample))
        sample = sample[:start] + insert + sample[start + length :]
    folder = tmp_path_factory.mktemp("damaged")
    try:
        store = run(folder / "out", write(folder, sample))
    except RelocateError:
        return
    events, origins, picks = (store.read(f"catalog/{name}") for name in ("events", "origins", "picks"))
    assert events.event_id.is_unique
    assert set(picks.event_id) <= set(events.event_id)
    assert (origins.groupby("event_id").prime.sum() == 1).all()


@needs_data
@pytest.mark.parametrize(
    ("name", "n_events", "n_timed"),
    [
        ("tunisia/bulletin.isf", 215, 7530),
        ("formats/peru.isf2", 1, 3118),
        ("formats/bud2017rnrf.isf", 1, 11),
        ("formats/ipe202409sel_ims.txt", 3, 21),
        ("formats/isc-arrivals.html", 2, 967),
        ("formats/gse_2.0_non_standard.txt", 2, 16),
        ("formats/select.out", 50, 708),
        ("formats/03-0345-23L.S202101", 1, 55),
        ("formats/nlloc.hyp", 1, 5),
        ("calaveras/Calaveras.pha", 308, 13769),
        ("wells/mnf", 53, 10171),
        ("wells/blind", 49, 8585),
    ],
)
def test_real_bulletins(tmp_path, name, n_events, n_timed):
    store = run(tmp_path, DATA / name, strict=True)
    assert (len(store.read("catalog/events")), store.read("catalog/picks").time.count()) == (n_events, n_timed)


GSE = "DATA_TYPE BULLETIN GSE2.0\nEVENT 1\n"


@pytest.mark.parametrize(
    ("content", "complaint"),
    [
        ("Date\tTime\tLatitude\tLongitude\n2022-05-01\t00:00:12.1\t44.5\t-111\n", "has no column event_id"),
        ("Date Time Latitude Longitude Depth\n2022-05-01 00:00:12.1 44.5 -111 5\n", "parted by blanks"),
        (GSE + "some other listing\n" * 30, r"taken for GSE2\.0, but its 32 lines give only 0"),
        (PICKS + "7,A,P,noon,1\n" * 50, r"taken for CSV picks, but its 53 lines give only 2 .*line 4"),
    ],
)
def test_a_file_that_yields_next_to_nothing_is_refused(tmp_path, content, complaint):
    with pytest.raises(RelocateError, match=complaint):
        run(tmp_path / "out", write(tmp_path, content))


def test_a_catalog_without_picks_is_told_so(tmp_path, caplog):
    run(tmp_path / "out", write(tmp_path, "event_id,time,latitude,longitude\n1,2022-05-01T00:00:12,44.5,-111\n"))
    assert "origins but no picks" in caplog.text
