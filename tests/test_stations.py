import logging

import numpy as np
import pandas as pd
import pytest
from formats.samples import ORIGIN_HEADER, PHASE_HEADER, isf, isf_origin, placed, utc, write
from formats.test_station_lists import XML
from formats.writers import Event, When, bulletin
from test_ingest import assert_same_catalog, run

from relocate import geodesy
from relocate.catalog import schemas
from relocate.catalog.station_problems import CONTRADICTED, REPLACED
from relocate.catalog.stations import (
    AMBIGUOUS_STATION,
    OUTSIDE_EPOCHS,
    UNKNOWN_STATION,
    match_stations,
    site_names,
    stations_for,
)


def entry(station, latitude, network=None, start=None, end=None, file="a"):
    dates = {"start": start and utc(start), "end": end and utc(end)}
    return {"station": station, "network": network, "latitude": latitude, "longitude": 0, "file": file} | dates


STATIONS = schemas.frame(
    pd.DataFrame(
        [
            entry("MOVED", 1, start="2000", end="2005"),
            entry("MOVED", 2, start="2005"),
            entry("MOVED", 3, start="2010"),
            entry("CCO", 4, "NC"),
            entry("BK.PKD", 5),
            entry("TWICE", 6, "AA", end="2010"),
            entry("TWICE", 7, "BB"),
            entry("SHARED", 8, "AA"),
            entry("SHARED", 8.001, "BB"),
            entry("FIXED", 9),
            entry("FIXED", 10, file="b"),
            entry("FIXED", 11, "XX", file="b"),
            entry("TYPO", 12),
            entry("TYPO", 13),
            entry("XX.DEEP.00", 14),
            entry("XX.DEEP.10", 15),
            entry("NA", 16),
            entry("BOTH", 17, "XO"),
            entry("BOTH", 18),
        ]
    ),
    schemas.STATIONS,
)
CASES = [
    ("MOVED", None, "1999", OUTSIDE_EPOCHS),
    ("MOVED", None, "2004", 1),
    ("MOVED", None, "2005", 2),
    ("MOVED", None, "2011", 3),
    ("NC.CCO", None, "2001", 4),
    ("NC.CCO..HHZ", None, "2001", 4),
    ("CCO", "IR", "2001", 4),
    ("CCO", "ZZ", "2001", 4),
    ("PKD", None, "2001", 5),
    ("TWICE", None, "2001", AMBIGUOUS_STATION),
    ("TWICE", "IR", "2001", AMBIGUOUS_STATION),
    ("TWICE", "ZZ", "2001", AMBIGUOUS_STATION),
    ("TWICE", None, "2011", 7),
    ("TWICE", "AA", "2001", 6),
    ("BB.TWICE", None, "2001", 7),
    ("TWICE", "AA", "2011", OUTSIDE_EPOCHS),
    ("SHARED", None, "2001", 8),
    ("FIXED", None, "2001", 9),
    ("FIXED", "XX", "2001", 11),
    ("TYPO", None, "2001", AMBIGUOUS_STATION),
    ("XX.DEEP.10", None, "2001", 15),
    ("NA", None, "2001", 16),
    ("BOTH", "IR", "2001", 18),
    ("BOTH", "XO", "2001", 17),
    ("CC", None, "2001", UNKNOWN_STATION),
]


def outcomes(cases, stations):
    picks = pd.DataFrame(cases, columns=["station", "network", "time", "wanted"])
    rows, reasons = match_stations(picks.assign(time=pd.to_datetime(picks.time, utc=True)), stations)
    return [stations.latitude[row] if row >= 0 else reason for row, reason in zip(rows, reasons, strict=True)]


def test_matching_alone_together_and_against_the_few_rows_that_matter():
    assert outcomes(CASES, STATIONS) == [wanted for *_, wanted in CASES]
    for case in CASES:
        assert outcomes([case], stations_for([case[0]], STATIONS)) == [case[-1]]
    assert outcomes([], STATIONS) == []


def test_a_site_takes_its_network_only_where_networks_mean_different_places():
    assert list(site_names(STATIONS))[3:9] == ["CCO", "BK.PKD", "AA.TWICE", "BB.TWICE", "SHARED", "SHARED@2"]


TRUE = pd.DataFrame(
    [("NEAR", 10.8, 20.3), ("MID", 31.2, 44.9), ("FAR", -40.3, 179.99), ("POLE", 89.95, 10), ("WEST", 5.5, -60.1)],
    columns=["station", "latitude", "longitude"],
)
EPICENTRES = [(10, 20), (-20, 60), (45, -10), (0, 120), (60, 100), (-30, -20)]


def event(number, stations=TRUE, digits=1, moved=0, comments=()):
    """The origin is written `moved` degrees north of where the distances were measured from."""
    latitude, longitude = EPICENTRES[number]
    km, azimuths = geodesy.distance_azimuth(latitude, longitude, stations.latitude, stations.longitude)
    picks = [
        placed(1, code, 7, f"{distance:6.2f} {round(azimuth, digits):5.1f} P", 29, "10:10:00.0")
        for code, distance, azimuth in zip(stations.station, km / geodesy.KM_PER_DEGREE, azimuths, strict=True)
    ]
    origin = isf_origin(f"2001/01/0{number + 1} 10:00:00.00", f"{latitude + moved:.4f}", f"{longitude:.4f}")
    return [f"Event {number}", ORIGIN_HEADER, origin, "", PHASE_HEADER, *comments, *picks, ""]


def errors_km(store):
    both = store.read("catalog/stations").merge(TRUE, on="station").set_index("station")
    km = geodesy.distance_azimuth(both.latitude_x, both.longitude_x, both.latitude_y, both.longitude_y)[0]
    return pd.Series(km, both.index)


def problems(store):
    return store.read("catalog/station_problems")[["station", "problem", "n_picks"]].values.tolist()


def test_distances_from_several_events_pin_a_station_despite_an_edited_origin(tmp_path, caplog):
    caplog.set_level(logging.INFO)
    events = [event(number, digits=0, moved=0.25 * (number == 0)) for number in range(6)]
    store = run(tmp_path / "out", write(tmp_path, isf(*events)))
    assert store.read("catalog/stations").recovered.tolist() == [True] * 5
    assert errors_km(store).max() < 1
    assert (problems(store), "5 recovered" in caplog.text) == ([], True)


def test_recovered_stations_hang_on_neither_comments_nor_batches(tmp_path, monkeypatch):
    monkeypatch.setattr("relocate.catalog.reported_paths._MOST_PER_STATION", 3)
    plain = run(tmp_path / "a", write(tmp_path, isf(*(event(number) for number in range(6)))))
    monkeypatch.setattr("relocate.catalog.spill.BATCH_ROWS", 2)
    longer = run(tmp_path / "b", write(tmp_path, isf(*(event(number, comments=[" (x)"] * 7) for number in range(6)))))
    pd.testing.assert_frame_equal(plain.read("catalog/stations"), longer.read("catalog/stations"))


def test_a_station_file_wins_and_its_faults_are_reported(tmp_path, caplog):
    listed = TRUE[:4].assign(latitude=TRUE.latitude + np.array([0, 0.5, 0, 0, 0]))
    stations = [write(tmp_path, listed.to_csv(index=False), "stations")]
    lost = [placed(1, "LOST", 20, "P", 29, "10:10:00.0")] * 2
    store = run(tmp_path / "out", write(tmp_path, isf(event(0), event(1), event(2) + lost)), stations=stations)
    assert store.read("catalog/stations").recovered.tolist() == [False] * 4 + [True]
    assert errors_km(store).round(-1).tolist() == [0, 60, 0, 0, 0]
    assert problems(store) == [["MID", CONTRADICTED, 3], ["LOST", UNKNOWN_STATION, 2]]
    assert store.read("catalog/station_problems").offset_km[0] == pytest.approx(55, abs=10)
    assert "LOST (2)" in caplog.text


@pytest.mark.parametrize(("offsets_deg", "is_blamed"), [([0.1] * 4, True), ([0.1, -0.1, 0.2, -0.2], False)])
def test_a_station_is_blamed_only_if_its_paths_agree_on_another_place(tmp_path, offsets_deg, is_blamed):
    """Readings that were measured from another agency's origins scatter about the right place."""
    stations = [write(tmp_path, TRUE.to_csv(index=False), "stations")]
    seen = [TRUE.assign(latitude=TRUE.latitude + np.array([offset, 0, 0, 0, 0])) for offset in offsets_deg]
    events = (event(number, own) for number, own in enumerate(seen))
    store = run(tmp_path / "out", write(tmp_path, isf(*events)), stations=stations)
    assert problems(store) == [["NEAR", CONTRADICTED, 4]] * is_blamed


def test_an_event_that_misses_the_known_stations_places_no_others(tmp_path):
    stations = [write(tmp_path, TRUE[:4].to_csv(index=False), "stations")]
    store = run(tmp_path / "out", write(tmp_path, isf(event(0, moved=0.25), event(1, TRUE[:4]))), stations=stations)
    assert problems(store) == [["WEST", UNKNOWN_STATION, 1]]


def test_distances_from_another_origin(tmp_path):
    lines = event(0, comments=[" (#OrigID 00000077)"])
    lines.insert(3, isf_origin("2001/01/01 10:00:01.00", "12.0000", "21.0000").replace("00000077", "00000078"))
    assert errors_km(run(tmp_path / "out", write(tmp_path, isf(lines)))).NEAR < 1
    unlisted = isf(event(0, comments=[" (#OrigID 5)"]))
    assert run(tmp_path / "out", write(tmp_path, unlisted)).read("catalog/stations").empty


def test_reported_paths_that_disagree_place_nothing(tmp_path):
    elsewhere = TRUE.assign(latitude=TRUE.latitude - 3)
    store = run(tmp_path / "out", write(tmp_path, isf(event(0, TRUE[:1]), event(1, elsewhere[:1]))))
    assert problems(store) == [["NEAR", UNKNOWN_STATION, 2]]


@pytest.mark.parametrize(("digits", "stays"), [(1, True), (0, False)])
def test_a_new_file_moves_a_recovered_station_only_to_mend_a_coarse_azimuth(tmp_path, digits, stays):
    (folder := tmp_path / "in").mkdir()
    write(folder, isf(event(0, TRUE[2:3], digits)), "a")
    before = run(tmp_path / "out", folder).read("catalog/stations")
    write(folder, isf(*(event(number) for number in range(1, 6))), "b")
    store = run(tmp_path / "out", folder)
    assert stations_for(["FAR"], store.read("catalog/stations")).equals(stations_for(["FAR"], before)) == stays
    assert (6 if stays else 1) > errors_km(store).FAR
    assert_same_catalog(store, run(tmp_path / "fresh", folder))


def test_a_bulletins_own_coordinates_go_by_date_and_yield_to_a_list(tmp_path):
    (folder := tmp_path / "in").mkdir()
    later = When(2005, 1, 1, 0, 0, "00.0")
    write(folder, bulletin("isc csv"), "a")
    write(folder, bulletin("isc csv", Event("2", later, picks=[("AAA", "P", later)])).replace("11.25", "12.25"), "b")
    store = run(tmp_path / "out", folder, stations=[write(tmp_path, "BBB 11.25 0.5\n")])
    cases = [("AAA", None, year, None) for year in ("1990", "2004", "2006")]
    assert outcomes(cases, store.read("catalog/stations")) == [11.25, 11.25, 12.25]
    found = store.read("catalog/station_problems").set_index("station")
    assert (found.problem.BBB, round(found.offset_km.BBB)) == (CONTRADICTED, 109)


def test_picks_outside_the_epochs_of_stationxml_and_ambiguous_ones_are_listed(tmp_path):
    rows = ["NA.0123,P,1964", "0123,P,2006", "TWICE,P,2006", "TWICE,S,2006"]
    picks = "event_id,station,phase,time\n" + "".join(f"1,{row}-01-01T00:00:00\n" for row in rows)
    twice = "net,sta,lat,lon\nAA,TWICE,1,1\nBB,TWICE,2,2\n"
    stations = [write(tmp_path, XML, "xml"), write(tmp_path, twice, "csv")]
    store = run(tmp_path / "out", write(tmp_path, picks), stations=stations)
    assert problems(store) == [["TWICE", AMBIGUOUS_STATION, 2], ["NA.0123", OUTSIDE_EPOCHS, 1]]


def test_a_code_that_means_another_station_is_placed_by_the_bulletin(tmp_path, caplog):
    listed = TRUE.assign(longitude=TRUE.longitude + np.array([70, -50, 0, 0, 0]))
    listed.loc[4, "latitude"] = -40
    stations = [write(tmp_path, listed.to_csv(index=False), "stations")]
    store = run(tmp_path / "out", write(tmp_path, isf(event(0), event(1), event(2))), stations=stations)
    assert errors_km(store).max() < 1.5
    assert sorted(problems(store)) == [[code, REPLACED, 3] for code in ("MID", "NEAR", "WEST")]
    assert "mean other stations" in caplog.text


def test_wrong_origins_move_no_listed_station(tmp_path):
    stations = [write(tmp_path, TRUE.to_csv(index=False), "stations")]
    events = (event(number, moved=8) for number in range(3))
    store = run(tmp_path / "out", write(tmp_path, isf(*events)), stations=stations)
    assert not store.read("catalog/stations").recovered.any()


def test_a_near_event_in_a_later_file_places_a_station_better_than_a_far_one(tmp_path):
    (folder := tmp_path / "in").mkdir()
    write(folder, isf(event(3, TRUE[:1].assign(latitude=10.98))), "a")
    write(folder, isf(event(0, TRUE[:1])), "b")
    assert errors_km(run(tmp_path / "out", folder)).NEAR < 1
