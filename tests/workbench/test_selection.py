import json

import numpy as np
import pandas as pd
import pytest
from synthetic import fault, settings, stored

from relocate import api
from relocate.catalog.selection import Selector
from relocate.errors import RelocateError
from relocate.formats.event_ids import read_event_ids
from relocate.formats.polygons import read_polygons

EVENTS = pd.DataFrame(
    {
        "event_id": list("abcd"),
        "time": pd.to_datetime(["2020-01-01", "2020-01-02", "2020-01-03", "2020-01-04"], utc=True),
        "latitude": [0, 0, 5, 85],
        "longitude": [179.5, -179.5, 170, 20],
        "depth_km": [5, 10, 100, np.nan],
        "magnitude": [1, 2, 3, np.nan],
    }
)
SQUARE = [[179, -1], [-179, -1], [-179, 1], [179, 1]]


def chosen(polygons=(), **limits):
    selector = Selector(settings(select=limits).select, polygons)
    return "".join(EVENTS.event_id[~selector.rejects(EVENTS, unknown=False)])


@pytest.mark.parametrize(
    ("limits", "wanted"),
    [
        ({"start": "2020-01-02", "end": "2020-01-04"}, "bc"),
        ({"end": "2020-01-02T01:00+02:00"}, "a"),
        ({"box": "179,-179,-1,1"}, "ab"),
        ({"box": [160, 180, -1, 10]}, "ac"),
        ({"box": "-180,180,-90,90"}, "abcd"),
        ({"circle": "0,179.5,110"}, "a"),
        ({"circle": "0,179.5,112"}, "ab"),
        ({"min_depth_km": 10, "max_depth_km": 50}, "bd"),
        ({"min_magnitude": 2}, "bc"),
    ],
)
def test_limits(limits, wanted):
    assert chosen(**limits) == wanted


@pytest.mark.parametrize(
    ("text", "wanted"),
    [
        ("lat,lon\n" + "".join(f"{north},{east}\n" for east, north in SQUARE), "ab"),
        ("# outline\n> one\n179 -1\n180 -1\n180 1\n179 1\n> two\n169 4\n171 4\n170 6\n", "ac"),
        ("0 80\n120 80\n240 80\n", "d"),
        (
            json.dumps(
                {"geometry": {"type": "Polygon", "coordinates": [SQUARE, [[179.2, -0.5], [179.8, -0.5], [179.5, 0.5]]]}}
            ),
            "b",
        ),
    ],
)
def test_polygons(tmp_path, text, wanted):
    (tmp_path / "region").write_text(text)
    assert chosen(read_polygons(tmp_path / "region")) == wanted


@pytest.mark.parametrize(
    ("text", "cause"),
    [("0 0\n1 1\n", "at least 3 corners"), ("0 0\n40 120\n1 0\n", "line 2: latitude"), ('{\n"type": }', "line 2")],
)
def test_a_bad_polygon_is_refused(tmp_path, text, cause):
    (tmp_path / "region").write_text(text)
    with pytest.raises(RelocateError, match=cause):
        read_polygons(tmp_path / "region")


@pytest.mark.parametrize("text", ["007\nb\n", "event_id\n007\nb\n", "depth,event_id\n1,007\n2,b\n"])
def test_lists_of_ids(tmp_path, text):
    (tmp_path / "ids").write_text(text)
    assert read_event_ids(tmp_path / "ids") == ["007", "b"]


@pytest.mark.parametrize(("limits", "cause"), [({"box": "1,2,3"}, "west, east"), ({"end": "2020"}, "write a date")])
def test_bad_limits_are_refused(limits, cause):
    with pytest.raises(RelocateError, match=cause):
        settings(select=limits)


def test_an_event_that_is_not_selected_keeps_its_row_and_is_not_scored(ak135, tmp_path):
    synthetic = fault(ak135, events=12, stations=12)
    synthetic.truth.to_csv(tmp_path / "truth.csv", index=False)
    store = stored(tmp_path, synthetic, "evaluate", select__events="1,2,3,4,5", reference=tmp_path / "truth.csv")
    catalog = pd.read_csv(store.root / "catalog.csv")
    assert catalog.status.tolist() == ["located"] * 5 + ["not selected"] * 7
    assert catalog.method.fillna("").tolist() == ["jhd"] * 5 + [""] * 7
    assert catalog.latitude[:5].tolist() == pytest.approx(store.read("jhd/origins").latitude[:5].tolist(), abs=1e-6)
    assert len(store.read("jhd/arrivals")) == len(synthetic.picks)
    assert set(pd.read_csv(store.root / "evaluation/summary.csv").n_not_located) == {0}

    results, limit_km = api.Results(store.root), catalog.smaj_km[:5].nsmallest(3).iloc[1:].mean()
    for name in ("best.csv", "best.xml"):
        with pytest.warns(match="10 events are not selected"):
            results.export(tmp_path / name, select={"max_smaj_km": limit_km, "without_flags": "poor_fit"})
    assert set(pd.read_csv(tmp_path / "best.csv").event_id) == set(catalog.nsmallest(2, "smaj_km").event_id)
    assert (tmp_path / "best.xml").read_text().count("<event ") == 2
    with pytest.raises(RelocateError, match="there is no flag 'poor'"):
        results.export(tmp_path / "none.csv", select={"with_flags": "poor"})


def test_without_reported_origins_the_location_decides(ak135):
    synthetic = fault(ak135, events=12, stations=12)
    north = synthetic.truth.latitude.median()
    results = api.run(
        synthetic.picks[["event_id", "station", "phase", "time"]],
        stations=synthetic.stations[["station", "latitude", "longitude", "elevation_m"]],
        settings={"methods": "single", "select.box": [-180, 180, -90, north]},
    )
    assert (results.catalog().status == "located").tolist() == (synthetic.truth.latitude < north).tolist()
