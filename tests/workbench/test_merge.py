import pandas as pd
from synthetic import EPOCH, delayed, fault

from relocate import api

PICK = ["event_id", "station", "phase", "time"]
MERGING = {"ingest.merge_events": True}


def test_two_agencies_become_one_event_and_a_doublet_stays_two(ak135):
    synthetic = fault(ak135, events=3, stations=12)
    picks, origins = synthetic.picks[PICK], synthetic.origins[["event_id", "time", "latitude", "longitude", "depth_km"]]
    second = delayed(picks.query("event_id == '1'"), 0.1).assign(event_id="us1")
    doublet = delayed(picks.query("event_id == '2'"), 2.0).assign(event_id="later")
    third = delayed(origins.query("event_id == '3'"), 0.4).assign(event_id="em3")
    inputs = [picks, origins, pd.concat([second, doublet]), third]
    stations = synthetic.stations[["station", "latitude", "longitude", "elevation_m"]]

    results = api.run(inputs, stations=stations, settings=MERGING | {"methods": "single", "select.events": "us1,2,3"})
    catalog = results.catalog()
    assert catalog.event_id.tolist() == ["1", "2", "3", "later"]
    assert catalog.merged_ids.fillna("").tolist() == ["us1", "", "em3", ""]
    assert catalog.status.tolist() == ["located"] * 3 + ["not selected"]
    assert results.table("catalog/origins").query("event_id == '3'").prime.tolist() == [True, False]
    assert len(results.arrivals()) == len(picks) + len(second) + len(doublet)


def test_close_origins_of_one_agency_stay_apart():
    origins = pd.DataFrame({"event_id": ["a", "b"], "time": EPOCH, "latitude": 40.0, "longitude": 20.0})
    assert len(api.read(delayed(origins, [0, 1]), settings=MERGING).table("catalog/events")) == 2
