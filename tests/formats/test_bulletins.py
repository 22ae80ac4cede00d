import pytest
from formats.samples import ISF, MNF, PHA, read, utc, write


def test_isf(tmp_path):
    found = read(write(tmp_path, ISF))
    assert (found.rejects, found.notes) == ([], [])
    assert found.events.values.tolist() == [["0042", "Île Imaginaire", "ke", 5], ["43", "Nowhere", "ke", 25]]
    assert list(found.origins.prime) == [True, False, False, True]
    origin = found.origins.iloc[0]
    assert (origin.time, origin.latitude, origin.longitude) == (utc("1969-12-31 23:59:50.25"), 10.5, -10)
    assert (origin.depth_km, origin.depth_fixed, origin.smaj_km, origin.gt_km) == (33, True, 12.5, 5)
    assert found.origins.time_error_s.isna().all()
    assert list(found.origins.latitude.isna()) == [False, True, False, False]
    assert found.magnitudes[["magnitude_type", "magnitude", "n_stations"]].values.tolist() == [["mb", 4.5, 12]]
    assert list(found.picks.station) == ["NAN", "5053", "STOP", "TRUE", "AMP"]
    assert list(found.picks.time.dropna()) == [
        utc(time) for time in ("1969-12-31 23:59:58.123", "1970-01-01", "1970-01-01 00:00:20", "1970-01-01 00:00:30.5")
    ]
    pick = found.picks.iloc[0]
    assert (pick.phase, pick.distance_deg, pick.azimuth_deg, pick.backazimuth_deg) == ("Pn", 1.25, 271, 123.4)
    assert (pick.slowness_s_deg, pick.amplitude_nm, pick.polarity, pick.onset) == (13.7, 456.7, "c", "i")


def test_isf_inside_a_web_page(tmp_path):
    page = "<html><pre>" + ISF.replace("Event 0042", 'Event <a href="x">0042</a>') + "</pre></html>"
    found = read(write(tmp_path, page))
    assert (list(found.events.event_id), len(found.picks), found.rejects) == (["0042", "43"], 5, [])


def test_isf_bad_lines_cost_only_themselves(tmp_path):
    found = read(write(tmp_path, ISF.replace("00:00:20", "00:71:20").replace(" 10.5000", " 95.0000", 1)))
    assert [(reject.line, reject.reason) for reject in found.rejects] == [
        (7, "latitude '95.0000' is not within -90 to 90 (it may be a longitude)"),
        (21, "time '00:71:20' is not a time of day"),
    ]
    assert found.picks.time[0] == utc("1969-12-31 23:59:58.123")
    assert len(found.picks) == 4


def test_isf_cut_off_inside_a_time(tmp_path):
    found = read(write(tmp_path, ISF[: ISF.index("24:00:30.5") + 7]))
    assert [reject.line for reject in found.rejects] == [22]
    assert len(found.picks) == 3
    assert "no STOP" in found.notes[0]


def test_a_damaged_title_does_not_merge_two_events(tmp_path):
    assert len(read(write(tmp_path, ISF.replace("EVENT 43", "EV#NT 43"))).events) == 2
    assert list(read(write(tmp_path, MNF + MNF.replace("E   Some", "?   Some"))).picks.event_line) == [2, 2, 14, 14]


def test_mnf(tmp_path):
    found = read(write(tmp_path, MNF))
    assert not found.rejects
    assert found.events.values.tolist() == [["0007", "Somewhere", 2]]
    prime = found.origins[found.origins.prime][["author", "time", "latitude", "longitude", "depth_km"]]
    assert prime.values.tolist() == [["BEST", utc("2001-02-03 04:05:06.78"), 10.5, -20.25, 12.5]]
    assert found.picks[["station", "phase", "time", "flagged"]].values.tolist() == [
        ["LONGST", "Pg", utc("2001-02-03 04:05:09.417"), False],
        ["NA", "Sn", utc("2001-02-03 04:06"), True],
    ]


def test_hypodd_phases(tmp_path):
    found = read(write(tmp_path, PHA))
    assert list(found.events.event_id) == ["0016"]
    assert found.origins[["latitude", "longitude", "depth_km"]].values.tolist() == [[37.25, -121.5, 6.3]]
    assert found.picks[["station", "phase", "time", "weight"]].values.tolist() == [
        ["NCAAA", "P", utc("2000-01-01 00:00:00.23"), 0.5],
        ["NCBBB", "S", utc("2000-01-01 00:00:01.5"), 0],
    ]


def test_hypodd_picks_under_a_bad_title_are_rejected_not_moved(tmp_path):
    found = read(write(tmp_path, PHA + PHA.replace("12 31", "13 31")))
    assert [reject.line for reject in found.rejects] == [4, 5, 6]
    assert (len(found.events), len(found.picks)) == (2, 2)


@pytest.mark.parametrize(
    "content",
    [
        "NAN, NAN, 1.5, 359.0, -2500.0\n5053, 5053, 41,25, 2.0, 7\nnone, none, 0, 0, 0\n",
        "NAN 1.5 -1 -2500\n  5053\t41.25 2.0 7\n",
        "Sta;LAT;Lon;Elevation (m)\nNAN;1,5;-1;-2 500\n5053;41,25;2;7\n",
        '"NAN";"NAN";1,5;-1;-2500;\n5053;5053;41,25;2;7;\n;;;;;\n',
    ],
    ids=["registry", "hypodd", "csv", "registry from a spreadsheet"],
)
def test_station_lists(tmp_path, content):
    found = read(write(tmp_path, content))
    assert not found.rejects
    stations = found.stations[["station", "latitude", "longitude", "elevation_m"]]
    assert stations.values.tolist() == [["NAN", 1.5, -1, -2500], ["5053", 41.25, 2, 7]]
