"""What is particular to each bulletin format."""

import gzip

import pandas as pd
import pytest
from formats.samples import ISF, MNF, PHA, PICKS, isf, isf_event, isf_pick, placed, read, utc, write
from formats.writers import Event, bulletin

from relocate import RelocateError
from relocate.formats.plumbing import source as text
from relocate.formats.plumbing.source import Spelling
from relocate.formats.reference import read_reference


def values(table, columns):
    return table[columns.split()].astype(object).where(table.notna(), None).values.tolist()


def test_gse(tmp_path):
    found = read(write(tmp_path, bulletin("gse")))
    assert values(found.events, "region event_type") == [["ÎLE", "ke"]]
    assert values(found.origins, "rms_s smaj_km smin_km strike_deg depth_fixed") == [[0.53, 93.6, 83.7, 27, True]]
    assert values(found.magnitudes, "magnitude_type magnitude author") == [["mb", 3.6, "AAA"], ["ML", 4, "AAA"]]
    assert values(found.picks, "distance_deg residual_s backazimuth_deg onset")[0] == [10.56, 0.2, 163.7, "E"]


@pytest.mark.parametrize("name", ["isc csv", "mnf 1.4"])
def test_stations_inside_a_bulletin(tmp_path, name):
    stations = read(write(tmp_path, bulletin(name))).stations
    assert values(stations, "station latitude longitude elevation_m")[0] == ["AAA", 11.25, -0.5, 58]


def test_isf_21_states_its_stations(tmp_path):
    line = isf_pick("DEEP", "P", "10:00:20").ljust(126) + placed(1, "FDSN  XX", 41, "-11.9873  -76.8422   575.0  100.0")
    found = read(write(tmp_path, isf(isf_event(1, "2001/01/01 10:00:00.00", line, line))))
    wanted = [["DEEP", "XX", -11.9873, -76.8422, 575, 100]]
    assert values(found.stations, "station network latitude longitude elevation_m depth_m") == wanted


def test_mnf_14_flags_errors_and_its_earlier_layout(tmp_path):
    content = bulletin("mnf 1.4").replace("P + AAA", "P - AAA").replace("P + BBB", "P x BBB")
    found = read(write(tmp_path, content))
    assert values(found.picks, "flagged network time_error_s") == [[False, "XX", 0.35], [True, "XX", 0.35]]
    early = read(write(tmp_path, content.replace("1.4.2", "1.4.1").replace("    XX       ", "    ")))
    assert values(early.picks, "time time_error_s") == values(found.picks, "time time_error_s")


def test_any_mnf_flag_counts(tmp_path):
    assert list(read(write(tmp_path, MNF.replace("P x", "P ?"))).picks.flagged) == [False, True]


def nordic(name, *lines):
    return bulletin(name, Event(picks=())).rstrip("\n") + "\n" + "\n".join(lines) + "\n\n"


def test_nordic_readings(tmp_path):
    content = nordic(
        "nordic",
        placed(2, "AAA  SZ IPn  2 C  4 5 16.50", 47, "267.3 10.0", 64, "-0.13", 72, "55.6 345"),
        placed(2, "BBB  SZ1EPKiKP    4 4 100.25"),
        placed(2, "CCC  SZ ES   9    4 5 26.50"),
        placed(2, "DDD  SZ  IAML     4 5 27.00", 37, "10.9", 42, "0.25"),
        placed(2, "2001  2 3 0405  6.523  10.50012   20.25034   33.125", 80, "H"),
    )
    found = read(write(tmp_path, content))
    assert values(found.picks, "phase weight flagged polarity amplitude_nm") == [
        ["Pn", 0.5, False, "C", None],
        ["PKiKP", 0.75, False, None, None],
        ["S", 1, True, None, None],
        ["IAML", 1, False, None, 10.9],
    ]
    assert found.picks.time[1] == utc("2001-02-03 04:05:40.25")
    measured = values(found.picks, "backazimuth_deg slowness_s_deg distance_deg azimuth_deg")[0]
    assert measured == pytest.approx([267.3, 11.1195, 0.5, 345], abs=1e-3)
    assert values(found.origins, "time latitude gap_deg") == [[utc("2001-02-03 04:05:06.523"), 10.50012, 120]]
    assert values(found.magnitudes, "magnitude_type magnitude") == [["ML", 1.2]]
    assert list(found.events.region) == ["Île"]


def test_new_nordic_parameters_depend_on_the_phase(tmp_path):
    content = nordic(
        "nordic new",
        " AAA  HHZ XX00 IPn      4 0405 16.500      C",
        " AAA  HHZ XX00  BAZ-Pn    0405 16.500  172.5  10.0",
        " AAA  HHZ XX00  IAML      0405 19.000   27.7  0.09",
    )
    assert values(read(write(tmp_path, content)).picks, "network weight polarity backazimuth_deg amplitude_nm") == [
        ["XX", 0, "C", 172.5, None],
        ["XX", 1, None, 172.5, None],
        ["XX", 1, None, None, 27.7],
    ]


def test_nordic_events_without_blank_lines(tmp_path):
    content = bulletin("nordic", Event(), Event("43"))
    assert list(read(write(tmp_path, content.replace("\n\n", "\n"))).events.event_id) == ["0042", "43"]
    assert len(read(write(tmp_path, 3 * (content.split("\n")[0] + "\n"))).events) == 3


def test_nonlinloc_results(tmp_path):
    content = bulletin("nonlinloc result")
    found = read(write(tmp_path, content))
    assert values(found.origins, "smaj_km strike_deg rms_s")[0] == pytest.approx([2.83, 70, 0.04], abs=0.01)
    assert values(found.picks, "distance_deg azimuth_deg residual_s")[0] == pytest.approx([0.5, 109.5, -0.25], 1e-4)
    assert found.picks.time_error_s.isna().all()
    assert read(write(tmp_path, content.replace("SIMPLE", "NONE"))).origins.latitude.isna().all()
    assert list(read(write(tmp_path, content.replace("-1 >", "-1 0 >"))).picks.weight) == [0, 0]


def test_hypodd_title_without_its_mark_still_starts_an_event(tmp_path):
    found = read(write(tmp_path, PHA + PHA.replace("# ", "").replace("0016", "17")))
    assert (list(found.events.event_id), list(found.picks.event_line)) == (["0016", "17"], [1, 1, 4, 4])


def parquet(**columns):
    picks = {"EvID": [1e15, 1e15], "Sta": pd.Categorical(["NA", None]), "phase": "P"}
    time = pd.to_datetime(["1969-12-31T20:00:00.123456789-05:00"] * 2)
    return pd.DataFrame(picks | {"time": time} | columns).to_parquet()


@pytest.mark.parametrize("packed", [bytes, gzip.compress])
def test_parquet_picks(tmp_path, packed):
    found = read(write(tmp_path, packed(parquet())))
    assert list(found.events.event_id) == ["1000000000000000"]
    assert values(found.picks, "station time") == [["NA", utc("1970-01-01 01:00:00.123456")]]
    assert [(reject.line, reject.reason) for reject in found.rejects] == [(2, "station is missing")]


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (parquet()[:-30], "cannot be read as Parquet"),
        (parquet(phase=[["P"], ["S"]]), "cannot be read as Parquet"),
        (pd.DataFrame({"station": ["A"], "lat": [1]}).to_parquet(), "no column longitude"),
    ],
    ids=["cut", "nested", "incomplete"],
)
def test_bad_parquet(tmp_path, content, cause):
    with pytest.raises(RelocateError, match=cause):
        read(write(tmp_path, content))


def test_parquet_is_limited_in_size(tmp_path, monkeypatch):
    monkeypatch.setattr(text, "FREE_BYTES", 1000)
    table = pd.DataFrame({"station": ["A" * 10**7], "lat": [1], "lon": [2]})
    with pytest.raises(RelocateError, match="unpacks to over"):
        read(write(tmp_path, table.to_parquet(compression="zstd")))


def test_a_csv_cut_inside_its_last_time(tmp_path):
    content = "event_id,station,phase,time\n" + "1,A,P,2001-02-03T04:05:26.50\n" * 5
    found = read(write(tmp_path, content[:-5]))
    assert (len(found.picks), [reject.line for reject in found.rejects]) == (4, [6])


def test_the_settings_settle_what_a_file_cannot(tmp_path):
    path = write(tmp_path, "event_id,station,phase,time\n1,ЯКТ,P,01/02/2003 04:05:06\n".encode("cp1251"))
    unsettled = read(path, Spelling())
    assert "ingest.date_order" in unsettled.rejects[0].reason
    assert "line 2" in unsettled.notes[0] and "ingest.encoding" in unsettled.notes[0]
    for order, day in (("dmy", "2003-02-01"), ("mdy", "2003-01-02")):
        assert values(read(path, Spelling("cp1251", order)).picks, "station time") == [["ЯКТ", utc(f"{day} 04:05:06")]]
    with pytest.raises(RelocateError, match="line 2: is not utf-8"):
        read(path, Spelling("utf-8"))
    assert read(write(tmp_path, PICKS.encode("utf-8-sig")), Spelling("cp1251")).picks.phase[1] == "Sé"


def test_ground_truth_of_a_bulletin(tmp_path):
    wanted = [
        ["0042", utc("1969-12-31 23:59:50.25"), 10.5, -10, 5],
        ["43", utc("1980-05-06 07:08:10.1"), 10.5, 20.25, None],
    ]
    reference = read_reference(write(tmp_path, 2 * ISF.replace("LAST  ", "IASPEI")))
    assert values(reference, "event_id time latitude longitude gt_km") == wanted
    assert values(read_reference(write(tmp_path, bulletin("mnf 1.4"))), "event_id gt_km") == [["0042", 2]]
    with pytest.raises(RelocateError, match="no origin is ground truth"):
        read_reference(write(tmp_path, bulletin("isf")))
    with pytest.raises(RelocateError, match="line 28: time"):
        read_reference(write(tmp_path, ISF.replace("LAST  ", "IASPEI").replace("07:08:10", "07:78:10")))


def test_ground_truth_of_mloc(tmp_path):
    start = "1969 12 31 23 59 60.00  41.14270  245.14932  12.25"
    lines = [placed(1, start, 73, name, 149, "1.25", 161, code) for name, code in (("0007", "CH01"), ("0008", "UF  "))]
    reference = read_reference(write(tmp_path, "\n".join(lines)))
    place = [utc("1970-01-01"), 41.1427, -114.85068, 12.25]
    assert values(reference, "event_id time latitude longitude depth_km gt_km") == [
        ["0007", *place, 1.25],
        ["0008", *place, None],
    ]


def test_what_spreadsheets_and_editors_do_to_text(tmp_path):
    rows = "event_id,station,phase,time\n8.0,I\u0302le,P,2001-02-03T04:05:06\n9.0,Îl?,P,2001-02-03T04:05:06\n```\n"
    found = read(write(tmp_path, rows.encode().replace(b"?", b"\xe9")))
    assert (list(found.events.event_id), list(found.picks.station), found.rejects) == (["8", "9"], ["Île", "Îlé"], [])


def test_a_point_among_decimal_commas_is_not_guessed(tmp_path):
    found = read(write(tmp_path, "sta;lat;lon;elev\nA;1,5;2;1.500,5\nB;1,5;2;-2.500\n"))
    assert list(found.stations.elevation_m) == [1500.5]
    assert "point may mark decimals or thousands" in found.rejects[0].reason
