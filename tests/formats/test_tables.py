import numpy as np
import pandas as pd
import pytest
from formats.samples import PICKS, read, utc, write

from relocate import RelocateError
from relocate.catalog import schemas
from relocate.catalog.store import Store
from relocate.formats.corrections import read_corrections
from relocate.formats.differential import read_differential
from relocate.formats.layers import read_layers
from relocate.formats.membership import read_membership
from relocate.formats.reference import read_reference


@pytest.mark.parametrize(
    "content",
    [
        PICKS,
        "My picks\n\n" + PICKS.replace(",", ";").replace(".", ",") + ";;;;\n",
        PICKS.replace(",", "\t").replace("event_id\tstation", "EVID\tSta"),
        PICKS.replace(",", " , "),
        PICKS.replace("0.5\n", "0.5,,\n\n# checked, twice\n"),
        PICKS.replace("NA,P", '"NA", "P"'),
        PICKS.replace("time,", "date,time,").replace("13T", "13,"),
        PICKS.replace("_s\n", "_s,note\n").replace("0.5\n", '0.5,"two,\nlines"\n').replace(",0\n", ',0,5" disk\n'),
    ],
    ids=range(8),
)
def test_csv_dialects(tmp_path, content):
    found = read(write(tmp_path, content))
    assert not found.rejects
    assert list(found.events.event_id) == ["007"]
    assert found.picks[["station", "phase", "time"]].values.tolist() == [
        ["NA", "P", utc("2020-02-13 03:04:05.25")],
        ["0123", "Sé", utc("2020-02-13 03:04:06")],
    ]
    np.testing.assert_equal(found.picks.time_error_s.to_numpy(), [0.5, np.nan])


def test_csv_rejects_have_their_own_line_numbers(tmp_path):
    good = "2020-02-13T03:04:05Z"
    rows = ["", "1,A,P", f'1,"B,P,{good},', "1,C,P,soon,", f",D,P,{good},", f"1,E,P,{good},big", f"1,F,P,{good},"]
    found = read(write(tmp_path, PICKS + "\n".join(rows)))
    assert [reject.line for reject in found.rejects] == [5, 6, 7, 8, 9]
    assert [reject.text for reject in found.rejects] == rows[1:-1]
    assert list(found.picks.line) == [2, 3, 10]


def test_station_epochs(tmp_path):
    content = "station,latitude,longitude,start,end,depth_m\nA,1,2,1960-01-01,,90\nB,1,2,2001-01-01,2000-01-01,\n"
    found = read(write(tmp_path, content))
    assert found.stations[["start", "depth_m"]].values.tolist() == [[utc("1960-01-01"), 90]]
    assert found.rejects[0].reason == "end is before start"


def test_reference(tmp_path):
    found = read_reference(write(tmp_path, "event_id,time,lat,lon,gt_km\n01,,1,190,2\n,2001-01-01T00:00:01,3,4,\n"))
    assert list(found.columns) == schemas.REFERENCE.names
    assert (found.event_id[0], found.longitude[0], found.gt_km[0]) == ("01", -170, 2)
    assert found.time[1] == utc("2001-01-01 00:00:01")
    assert pd.isna(found.event_id[1])


def test_layers_and_membership(tmp_path):
    layers = read_layers(write(tmp_path, "top_km,vp_km_s,vs_km_s\n-1,5,3\n10,6.5,3.7\n"))
    assert layers.values.tolist() == [[-1, 5, 3], [10, 6.5, 3.7]]
    assert read_membership(write(tmp_path, "event_id,cluster_id\n01,1\n")).iloc[:, :2].values.tolist() == [["01", "1"]]


def test_corrections_in_every_form(tmp_path):
    terms = read_corrections(write(tmp_path, "station,phase,correction_s,count\nNA,P,-0.25,3\n"))
    assert list(terms.columns) == schemas.STATION_TERMS.names
    assert terms[["station", "phase", "correction_s", "count"]].values.tolist() == [["NA", "P", -0.25, 3]]
    terms.dropna(axis=1).to_parquet(tmp_path / "terms")
    Store(tmp_path).write("jhd/station_terms", terms, schemas.STATION_TERMS)
    for name in ("terms", "jhd/station_terms"):
        pd.testing.assert_frame_equal(read_corrections(tmp_path / name), terms)


def test_dt_cc(tmp_path, caplog):
    found = read_differential(write(tmp_path, "# 1 02 0.25\nA 1.0 0.8 P\n# 1 3 -999\nA 1 1 P\n#2 3 0\nB -0.5 1 S\n"))
    assert found.dropna(axis=1).values.tolist() == [["1", "02", "A", "P", 0.75, 0.8], ["2", "3", "B", "S", -0.5, 1]]
    assert "skipped 1 pairs" in caplog.text


def test_differential_csv(tmp_path):
    content = "event_id_1,event_id_2,station,phase,arrival_time_difference_s,error_s\n1,2,A,P,3600.5,0.01\n"
    found = read_differential(write(tmp_path, content))
    assert found.dropna(axis=1).values.tolist() == [["1", "2", "A", "P", 3600.5, 0.01]]


@pytest.mark.parametrize(
    ("reader", "content", "message"),
    [
        (read_reference, "latitude,longitude\n1,2\n", "line 2: needs an event_id or a time"),
        (read_reference, "event_id,latitude\n1,2\n", "line 1: no column longitude"),
        (read_layers, "top_km,vp_km_s,vs_km_s\n0,5,3\n0,6,3\n", "line 3: top_km 0 is not below"),
        (read_layers, "top_km,vp_km_s,vs_km_s\n0,5,0\n", "line 2: vs_km_s '0' is not a positive"),
        (read_layers, "top_km,vp_km_s,vs_km_s\n", "no rows"),
        (read_membership, "event_id,cluster_id\n1,a\n1,b\n", "line 3: event_id 1 is listed twice"),
        (read_corrections, "station,phase,correction_s\nA,P,\n", "line 2: correction_s is missing"),
        (read_differential, "# 1 2 0\nA fast 1 P\n", "line 2: time_difference 'fast' is not a number"),
        (read_differential, "# 1 2\nA 1.0 1 P\nA 1.0 2.0 1 P\n", "line 3: expected `STATION"),
    ],
)
def test_side_files_stop_at_a_bad_line(tmp_path, reader, content, message):
    with pytest.raises(RelocateError, match=f"side.*{message}"):
        reader(write(tmp_path, content, "side"))
