"""The files of CSS3.0, PAL, REAL and HYPO71, and the habits of some others."""

import openpyxl
import pandas as pd
import pytest
from synthetic import settings

from relocate.catalog.store import Store
from relocate.errors import RelocateError
from relocate.running.runner import run_up_to

PICKS = "event_id,station,phase,time\n1,A,P,2021-03-04T05:06:11\n"


def ingested(folder, files, inputs=None):
    for name, text in files.items():
        (folder / name).write_text(text)
    run_up_to(settings(inputs=[folder / name for name in inputs or files], out=folder / "out"), "ingest")
    store = Store(folder / "out")
    assert store.read("catalog/rejects").empty
    return lambda name: store.read(f"catalog/{name}")


def css_origin(orid, depth_km):
    start = f"{-12.5:9.4f} {130.25:9.4f} {depth_km:9.4f} {1e9:17.5f} {orid:8} {7:8} {2001252:8} {2:4} {2:4} {-1:4}"
    sizes = f"{4.2:7.2f} {1:8} {-999:7.2f} {-1:8} {-999:7.2f} {-1:8}"
    return f"{start} {-1:8} {-1:8} {'-':7} {-999:9.4f} f {sizes} {'-':15} {'me':15}\n"


def css_arrival(arid, station):
    start = f"{station:6} {1e9 + arid:17.5f} {arid:8} {2001252:8} {-1:8} {-1:8} {'BHZ':8} {'P':8} - {0.25:6.3f}"
    return start + f" {-1:7.2f}" * 4 + "\n"


def css_link(arid, orid, phase):
    fit = f"{-1:8.3f} d {-999:7.1f} n {-999:7.2f} -"
    return f"{arid:8} {orid:8} {'X':6} {phase:8} 9.99 {1.5:8.3f} {10:7.2f} {190:7.2f} {fit}\n"


CSS = {
    "db.origin": css_origin(1, 10) + css_origin(2, 33),
    "db.event": f"{7:8} {'-':15} {1:8} {'me':15} {-1:8} -\n",
    "db.arrival": css_arrival(5, "WRA") + css_arrival(6, "ASAR") + css_arrival(8, "WRA"),
    "db.assoc": css_link(5, 1, "Pn") + css_link(6, 1, "Sn") + css_link(8, 2, "P"),
    "db.site": f"{'WRA':6} {1999032:8} {-1:8} {-19.9426:9.4f} {134.3394:9.4f} {0.419:9.4f} Warramunga\n",
}


def test_a_css_database_is_read_from_any_of_its_tables(tmp_path):
    read = ingested(tmp_path, CSS, ["db.origin"])
    assert read("origins")[["event_id", "depth_km", "prime"]].to_numpy().tolist() == [["7", 10, True], ["7", 33, False]]
    picks = read("picks")[["event_id", "station", "phase", "time_error_s", "residual_s", "defining"]]
    assert picks.to_numpy().tolist() == [["7", "WRA", "Pn", 0.25, -1, "T_?"], ["7", "ASAR", "Sn", 0.25, -1, "T_?"]]
    assert read("picks").time[0] == pd.Timestamp(1e9 + 5, unit="s", tz="UTC")
    assert set(read("magnitudes").magnitude_type) == {"mb"}
    assert read("stations").loc[0, ["elevation_m", "start"]].tolist() == [419, pd.Timestamp("1999-02-01", tz="UTC")]


def test_css_arrivals_alone_are_refused(tmp_path):
    with pytest.raises(RelocateError, match=r"need NAME\.assoc"):
        ingested(tmp_path, {"db.arrival": CSS["db.arrival"]})


@pytest.mark.parametrize(
    ("text", "wanted"),
    [
        ("10.1000 44.2000 XX AAA1 HHZ 0.850\n", [44.2, 10.1, 850]),
        ("XX.AAA1,36.1000,-118.2000,850,100.0\n", [36.1, -118.2, 850]),
        ("  BER 6030.00N  530.00   21\n\n  6.2      0.0\n\n15.0 1100.2200. 1.65\nBER\n", [60.5, 5.5, 21]),
        (
            '#Network|Station|Latitude|Longitude|Elevation|SiteName|StartTime\nYY|N1|5|6|70|"Barn|2001-01-01\n',
            [5, 6, 70],
        ),
    ],
    ids=["REAL", "PAL", "SEISAN", "FDSN"],
)
def test_station_lists(tmp_path, text, wanted):
    stations = ingested(tmp_path, {"picks": PICKS, "list": text})("stations")
    assert stations.loc[0, ["latitude", "longitude", "elevation_m"]].tolist() == pytest.approx(wanted)


def test_pal_phases_and_hypo71_summaries(tmp_path):
    pal = "2022-03-01T00:00:00.0Z,36.2,-118.3,8,1.2\nXX.A1,2022-03-01T00:00:02.8Z,2022-03-01T00:00:04.9Z,1e-07\n"
    pal += "XX.A2,2022-03-01T00:00:03Z,-1,0\n"
    card = "20230301 0000  3.10 36 12.00 118W18.00   8.00   1.20 12  95  9.0 0.12  0.4  1.1 B           9\n"
    read = ingested(tmp_path, {"a": pal, "b": card})
    assert read("picks").phase.tolist() == ["P", "S", "P"]
    assert read("origins")[["latitude", "longitude", "depth_km"]].to_numpy().ravel() == pytest.approx(
        [36.2, -118.3, 8] * 2
    )
    assert read("events").event_id[1] == "9"
    assert read("magnitudes").magnitude.tolist() == [1.2, 1.2]


@pytest.mark.parametrize(
    ("text", "weights"),
    [
        ("BB01 ? HHZ ? P ? 20210304 0506 12.7240 QUAL 3 -1 -1 -1\n", [0.25]),
        ("210304 0506 10.00 42.0000N  13.0000E   6.00   1.00\nAAAAP1  1.23BBBBP   2.23\n", [0.25, 1]),
        (
            "  SR013842.55 12259.17  100 -0.15\n *SR033814.15 12251.29   20  0.12\n\n  3.30   0.0\n\n"
            "   5.  50. 100. 1.65    2\nSR01IPD0 691005111259.78\nSR03IPU0 691005111257.00\n",
            [1, 0],
        ),
    ],
    ids=["NonLinLoc's code", "VELEST's blank class", "HYPO71's star"],
)
def test_weights(tmp_path, text, weights):
    read = ingested(tmp_path, {"a": text})
    assert read("picks").weight.tolist() == weights
    assert read("picks").time_error_s.isna().all()
    assert (read("stations").s_delay_s / read("stations").p_delay_s).to_numpy() == pytest.approx(1.65)


def test_a_mark_for_no_magnitude_is_none(tmp_path):
    text = "event_id,time,latitude,longitude,magnitude\n1,2021-03-04 05:06:10,1,2,999\n2,2021-03-05 05:06:10,1,2,-1.5\n"
    assert ingested(tmp_path, {"a": text})("magnitudes").magnitude.tolist() == [-1.5]


def test_a_far_empty_cell_of_a_workbook_is_passed_over(tmp_path):
    book = openpyxl.Workbook()
    for line in PICKS.splitlines():
        book.active.append(line.split(","))
    book.active.cell(50_000, 16_000).number_format = "0.0"
    book.save(tmp_path / "a.xlsx")
    assert len(ingested(tmp_path, {}, ["a.xlsx"])("picks")) == 1
