"""The formats of local networks and associators give the values that were typed into them."""

import zipfile
from datetime import datetime

import numpy as np
import openpyxl
import pandas as pd
import pytest
from formats.local_samples import BULLETINS, DT_CT, HYPO71, HYPOINVERSE, INVENTORY, ORIGINS, SEISCOMP, STATIONS, VELEST
from formats.samples import PICKS, placed, read, utc, write

from relocate import RelocateError, api
from relocate.catalog import schemas
from relocate.catalog.stations import match_stations
from relocate.config import Settings
from relocate.config_text import read_config
from relocate.formats.differential import read_differential
from relocate.formats.layers import read_layers
from relocate.formats.plumbing.source import Spelling
from relocate.formats.reference import read_reference

ORIGIN_TIME = utc("2021-03-04T05:06:09.5")
HYPOCENTRE = ["latitude", "longitude", "depth_km"]


@pytest.mark.parametrize("name", BULLETINS)
def test_bulletins(tmp_path, name):
    found = read(write(tmp_path, BULLETINS[name]))
    picks = schemas.frame(found.picks, schemas.PICKS)
    assert found.rejects == []
    assert picks.phase.tolist() == ["P", "S", "S"]
    assert (picks.time - ORIGIN_TIME).dt.total_seconds().tolist() == pytest.approx([2.72, 54.31, 4.8], abs=1e-6)
    assert ("ALPH" if name == "VELEST" else "ALPHA") in picks.station[0]
    assert (picks.flagged.eq(True) | picks.weight.eq(0)).tolist() == [False, False, True]
    assert found.events.event_id.fillna("").tolist() == ["" if name == "HYPO71" else "77001"]
    if hasattr(found, "origins"):
        assert found.origins.time.tolist() == [ORIGIN_TIME]
        assert found.origins[HYPOCENTRE].iloc[0].tolist() == pytest.approx([-33.5, -70.25, 6.25])


def test_a_hypo71_deck_gives_picks_stations_and_model(tmp_path):
    stations = "".join(f"  S{number:03}3330.00S 7015.00W1400  0.10\n" for number in range(120))
    layers, control = "  6.000  0.000\n  8.000 30.000\n", "   5.  50. 100. 1.75    2    1   18         1         1   11"
    deck = write(tmp_path, f"HEAD      A TITLE\nRESET TEST(01)=0.1\n\n{stations}\n{layers}\n{control}\n{HYPO71}")
    found = read(deck)
    assert (found.rejects, len(found.events), len(found.picks), len(found.stations)) == ([], 1, 3, 120)
    assert read_layers(deck).vs_km_s.tolist() == pytest.approx([6 / 1.75, 8 / 1.75])
    listed = api.read(write(tmp_path, HYPO71, "cards"), stations=deck)
    assert (listed.table("catalog/stations").p_delay_s.tolist(), len(listed.table("catalog/picks"))) == ([0.1] * 120, 3)


def test_other_values_of_a_column_settle_a_decimal_comma(tmp_path):
    table = "sta\tlat\tlon\televation\n---\t---\t---\t---\nA\t1,5\t2,5\t670,000\n"
    assert "ambiguous" in read(write(tmp_path, table)).rejects[0].reason
    found = read(write(tmp_path, table + "B\t1,5\t2,5\t1192,000\n"))
    assert (found.rejects, found.stations.elevation_m.tolist()) == ([], [670, 1192])


def test_details_of_the_cards(tmp_path):
    found = read(write(tmp_path, HYPOINVERSE))
    assert found.picks.weight.tolist() == [1, 0.5, 0]
    assert found.picks[["network", "location", "onset", "polarity"]].iloc[0].tolist() == ["XX", "00", "i", "U"]
    assert found.magnitudes[["magnitude", "magnitude_type"]].iloc[0].tolist() == [2.31, "Md"]
    assert read(write(tmp_path, VELEST)).picks.weight.tolist() == [1, 0.25, 0]
    assert read(write(tmp_path, HYPO71.replace("IPU0", "IPU9"))).picks.flagged.tolist() == [True, True, False]
    wide = "2021 3 4 5 69.5033S30.00 70W15.00 6.250.00\n" + HYPOINVERSE.split("\n", 1)[1]
    assert read(write(tmp_path, wide)).origins[HYPOCENTRE].iloc[0].tolist() == [-33.5, -70.25, 6.25]


@pytest.mark.parametrize(
    ("content", "line", "n_picks"),
    [
        (HYPOINVERSE.replace(" 1222", " 1x22") + HYPOINVERSE, 3, 4),
        (HYPO71.replace("12.12", "12.x2") + HYPO71, 1, 4),
        (VELEST.replace("54.31", "*****") + VELEST, 2, 3),
    ],
    ids=["Hypoinverse", "HYPO71", "VELEST"],
)
def test_a_bad_line_costs_only_itself(tmp_path, content, line, n_picks):
    found = read(write(tmp_path, content))
    assert ([reject.line for reject in found.rejects], len(found.events), len(found.picks)) == ([line], 2, n_picks)


@pytest.mark.parametrize("name", ORIGINS)
def test_event_lists_are_origins_and_references(tmp_path, name):
    path = write(tmp_path, ORIGINS[name])
    for table in (read(path).origins, read_reference(path)):
        assert table.time.tolist() == [ORIGIN_TIME]
        assert table[HYPOCENTRE].iloc[0].tolist() == pytest.approx([-33.5, -70.25, 6.25])
    assert read_reference(path).event_id.tolist() == ["77001"]


@pytest.mark.parametrize("name", STATIONS)
def test_station_lists(tmp_path, name):
    found = read(write(tmp_path, STATIONS[name]))
    assert (found.rejects, found.stations.station.tolist()) == ([], ["ALPHA", "BB"])
    places = found.stations[["latitude", "longitude", "elevation_m"]]
    np.testing.assert_allclose(places, [[-33.5, -70.25, 1400], [4.5, 10.25, -1200]])
    assert found.stations[["p_delay_s", "s_delay_s"]].iloc[0].tolist() == pytest.approx([0.1, 0.18], abs=0.01)


def test_a_seiscomp_inventory_gives_the_ground_and_the_depth(tmp_path):
    stations = read(write(tmp_path, INVENTORY)).stations
    assert stations[["network", "latitude", "elevation_m", "depth_m"]].to_numpy().tolist() == [["XX", -33.5, 1400, 100]]


def test_codes_joined_by_underscores():
    stations = pd.DataFrame({"station": ["AA01", "AA01", "ST_01"], "network": ["YY", "XX", None]})
    stations = schemas.frame(stations.assign(latitude=[1.0, 2, 3], longitude=0.0), schemas.STATIONS)
    picks = pd.DataFrame({"station": ["XX_AA01_--", "YY_AA01", "ST_01", "SU_01"]})
    assert match_stations(schemas.frame(picks, schemas.PICKS), stations)[0].tolist() == [1, 0, 2, -1]


@pytest.mark.parametrize(
    ("content", "note"),
    [
        (BULLETINS["GaMMA"], "1 picks are unassociated"),
        (BULLETINS["GaMMA"], "ignored the columns prob"),
        (SEISCOMP, "1 picks are unassociated"),
        (BULLETINS["old Hypoinverse"], "read as west"),
    ],
)
def test_what_is_left_out_or_assumed_is_said(tmp_path, content, note):
    assert sum(note in message for message in read(write(tmp_path, content)).notes) == 1


def test_doubtful_units_and_withdrawn_events(tmp_path, caplog):
    stations = write(tmp_path, "sta,lat,lon,elevation\nA,1,1,0.6\nB,1,2,1.4\nC,2,2,2.0\n", "stations")
    deleted = SEISCOMP.replace("</preferredOriginID>", "</preferredOriginID><type>not existing</type>")
    results = api.read([write(tmp_path, deleted), stations])
    assert results.table("catalog/origins").withdrawn.tolist() == [True]
    assert "If they are in km" in caplog.text and "1 events are marked as deleted" in caplog.text
    rows = "".join(f"{depth},2021-03-04T05:06:07,1,2,{depth}\n" for depth in (600, 6000, 9000))
    with pytest.raises(RelocateError, match="line 1: the column depth reaches 9000"):
        read(write(tmp_path, "id,time,lat,lon,depth\n" + rows))


def test_a_rejected_nonlinloc_origin_is_marked(tmp_path):
    text = (
        'NLLOC "a" "REJECTED" "on the boundary"\nGEOGRAPHIC OT 2021 03 04 05 06 9.5 Lat 1 Long 2 Depth 3\nEND_NLLOC\n'
    )
    assert read(write(tmp_path, text)).origins[["status", "comment"]].iloc[0].tolist() == [
        "rejected",
        "on the boundary",
    ]


def test_nordic_blank_seconds_and_a_wide_amplitude(tmp_path):
    lines = [
        placed(2, "2021  3 4 0506 57.8 L  42.000  13.000  6.0", 80, "1"),
        placed(2, "AA01 HZ IP        5 7", 80, " "),
        placed(2, "AA01 HZ  IAML     5 7 15.00      2345.67 0.25", 80, " "),
    ]
    picks = read(write(tmp_path, "\n".join(lines) + "\n\n")).picks
    assert picks.time[0] == utc("2021-03-04T05:07:00")
    assert picks[["amplitude_nm", "period_s"]].iloc[1].tolist() == [2345.67, 0.25]


def test_columns_are_renamed_by_the_setting(tmp_path):
    path = write(tmp_path, "Beben,Ort,Welle,time,Ankunft,Fehler\n1,A,P,never,2021-03-04T05:06:09.5,50\n")
    names = {"Beben": "event_id", "Ort": "station", "Welle": "phase", "Ankunft": "time", "Fehler": "time_error_ms"}
    picks = api.read(path, settings={"ingest.columns": names}).table("catalog/picks")
    assert picks[["station", "time", "time_error_s"]].iloc[0].tolist() == ["A", ORIGIN_TIME, 0.05]


def test_a_workbook_gives_the_sheets_that_are_wanted(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["Notes on this file"])
    sheet = book.create_sheet("picks")
    for row in (
        ["Picks"],
        ["event", "sta", "phase", "time"],
        [1.0, "007", "P", datetime(2021, 3, 4, 5, 6, 9, 500_000)],
    ):
        sheet.append(row)
    book.save(tmp_path / "book")
    with zipfile.ZipFile(tmp_path / "both.zip", "w") as archive:
        archive.write(tmp_path / "book", "book")
    picks = api.read(tmp_path / "both.zip").table("catalog/picks")
    assert picks[["event_id", "station", "time", "line"]].iloc[0].tolist() == ["1", "007", ORIGIN_TIME, 3]


def test_catalog_differences(tmp_path):
    table = read_differential(write(tmp_path, DT_CT))
    np.testing.assert_allclose(table[["travel_time_difference_s", "error_s"]], [[0.063, 0.07], [0.108, 0.28]])


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("station,x(km),y(km),z(km)\nA,1,2,0\n", "Cartesian"),
        ("GTSRCE A XYZ 1 2 0 0\n", "line 1: .*Cartesian"),
        (DT_CT, "--differential"),
        ("LAYER 0 6 0 3.5 0 2.7 0\n", "--model"),
        ("station_id,phase_time,phase_score,phase_type\nA,2021-03-04T05:06:07,0.9,P\n", "not associated"),
    ],
)
def test_a_known_file_that_cannot_be_read_is_named(tmp_path, content, cause):
    with pytest.raises(RelocateError, match=cause):
        read(write(tmp_path, content))


def test_side_files_are_checked_before_any_work(tmp_path):
    reference = write(tmp_path, "event_id,lat,lon\n1,95,0\n", "reference")
    with pytest.raises(RelocateError, match="reference, line 2: latitude"):
        api.run(write(tmp_path, PICKS), out=tmp_path / "out", settings={"reference": reference})
    assert not (tmp_path / "out/catalog").exists()


def test_side_files_and_settings_take_the_encoding_and_date_order(tmp_path):
    path = write(tmp_path, "event_id,time,lat,lon\nЖ1,04/03/2021 05:06:09.5,1,2\n".encode("cp1251"))
    assert read_reference(path, Spelling("cp1251", "dmy")).iloc[0, :2].tolist() == ["Ж1", ORIGIN_TIME]
    path = write(tmp_path, "master: Ж1\ningest:\n  encoding: cp1251\n".encode("cp1251"))
    assert read_config(path)["master"] == "Ж1"
    assert Settings().changed({"ingest.date_order": "dmy", "select.start": "4/3/2021"}).select.start == utc(
        "2021-03-04"
    )


def test_a_row_of_units_and_a_plural(tmp_path):
    found = read(write(tmp_path, "sta,lat,lon,elevation,p_delay_s\n,deg,deg,(km),s\nA,1,2,1.4,0.5\n"))
    assert (found.rejects, found.stations.elevation_m[0], found.stations.p_delay_s[0]) == ([], 1400, 0.5)
    with pytest.raises(RelocateError, match="no column latitude"):
        read(write(tmp_path, "sta,lats,lon\nA,1,2\n"))


@pytest.mark.parametrize("name", ["Hypoinverse", "old Hypoinverse"])
def test_summary_lines_alone_are_origins(tmp_path, name):
    assert read(write(tmp_path, BULLETINS[name].splitlines()[0] + "\n")).origins.time.tolist() == [ORIGIN_TIME]
