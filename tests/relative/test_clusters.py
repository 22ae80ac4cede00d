import numpy as np
import pandas as pd
from scipy import sparse

from relocate import geodesy
from relocate.config import Clusters
from relocate.locate.hypocentres import extent_of
from relocate.relative.clusters import Recordings, find_clusters


def catalog(east_km, north_km, depth_km=10.0):
    latitude, longitude = geodesy.displaced(-20, 180, east_km, north_km)
    events = pd.DataFrame({"latitude": latitude, "longitude": longitude, "depth_km": depth_km, "station_km": 400.0})
    return events.assign(event_id=events.index.astype(str), time=pd.to_datetime(events.index, unit="h"))


def grouped(events, stations=None, waves=1, measured=(), **options):
    stations = np.ones((len(events), 6), bool) if stations is None else stations
    marks = sparse.csr_array(stations), sparse.csr_array(np.tile(stations, waves))
    return find_clusters(events, Recordings(*marks, np.array(measured, int).reshape(-1, 2)), Clusters(**options))


def clustered(events, stations=None, **options):
    return grouped(events, stations, **options).cluster_id


def test_p_and_s_at_three_stations_link_events():
    events, three = catalog(np.arange(5.0), 0), np.ones((5, 3), bool)
    assert clustered(events, three, waves=2).eq("c0").all()
    assert grouped(events, three).reason.str.contains("clusters.min_shared_stations").all()


def test_measured_differences_link_events_and_regions():
    events = catalog([0, 1, 2, 3000, 3001, 3002], 0)
    assert grouped(events).region_id.tolist() == ["r0"] * 3 + ["r3"] * 3
    assert grouped(events, measured=[(2, 3)]).region_id.eq("r0").all()
    assert clustered(events[:3], np.eye(3, dtype=bool), measured=[(0, 1), (0, 2)]).eq("c0").all()


def test_an_event_left_out_is_told_why_and_may_still_join_a_region():
    found = grouped(catalog([0, 1, 2, 150, 2000, 2001], 0))
    assert found.region_id.fillna("none").tolist() == ["r0"] * 4 + ["none"] * 2
    assert found.reason[:3].isna().all()
    assert found.reason.str.extract(r"\((.*)\)")[0][3:].tolist() == ["clusters.link_km", *["clusters.min_events"] * 2]


def test_swarms_join_by_distance_and_a_loner_stays_out():
    centres = np.repeat([0.0, 12, 400, 900], [300, 300, 50, 1])
    ids = clustered(catalog(centres + np.random.default_rng(0).normal(0, 0.05, len(centres)), 0))
    assert ids.fillna("none").tolist() == ["c0"] * 600 + ["c600"] * 50 + ["none"]


def test_events_without_common_stations_are_not_joined():
    recorded = np.kron(np.arange(20)[:, None] % 2 == [0, 1], np.ones(5)).astype(bool)
    assert clustered(catalog(np.arange(20.0), 0), recorded).tolist() == ["c0", "c1"] * 10


def test_deep_events_are_not_joined_to_shallow_ones():
    assert clustered(catalog(np.arange(10.0), 0, [10, 500] * 5)).nunique() == 2


def test_a_trench_does_not_chain_into_one_cluster_whatever_the_order():
    random = np.random.default_rng(1)
    events = catalog(random.uniform(-800, 800, 3000), random.normal(0, 10, 3000))
    ids = clustered(events)
    assert 8 <= ids.nunique() <= 20
    assert ids.notna().mean() > 0.99
    assert max(extent_of(members)["radius_km"] for _, members in events.groupby(ids)) < 125
    pd.testing.assert_series_equal(clustered(events.sample(frac=1, random_state=0)).sort_index(), ids)
    assert clustered(events, max_radius_km=40).nunique() > 2 * ids.nunique()
