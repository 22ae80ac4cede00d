import numpy as np
import pandas as pd
import pytest
from clouds import observed, on_plane

from relocate import geodesy
from relocate.locate.errors.joint import JointErrors
from relocate.structure.cloud import Cloud
from relocate.structure.faults import find_faults
from relocate.structure.planes import describe, outline


@pytest.fixture
def random():
    return np.random.default_rng(1)


def planes_of(cloud, cluster=0):
    found = find_faults(cloud.positions_km, cloud.blur, np.broadcast_to(cluster, len(cloud.blur)))
    return pd.DataFrame([describe(cloud.among(events)) | {"events": events} for events in found])


def turn_deg(first, second):
    return (first - second + 180) % 360 - 180


@pytest.mark.parametrize(
    ("strike", "dip", "place"), [(40, 55, (36, -120)), (200, 20, (-17, 180)), (310, 80, (88, 10)), (100, 70, (0, 0))]
)
def test_one_plane_among_strays(random, strike, dip, place):
    true_km = np.vstack([on_plane(random, 300, strike, dip), random.normal((0, 0, 8), 3, (40, 3))])
    (plane,) = planes_of(observed(random, true_km, place=place)).itertuples()
    assert (plane.strike_deg, plane.dip_deg) == pytest.approx((strike, dip), abs=1.5)
    assert (plane.length_km, plane.width_km, plane.depth_km) == pytest.approx((6, 4, 8), rel=0.1)
    assert (plane.events < 300).sum() > 285
    assert (plane.events >= 300).sum() < 5


def test_a_plane_that_strikes_north_deepens_to_the_east():
    plane = {"latitude": 0, "longitude": 0, "depth_km": 5, "length_km": 6, "width_km": 4}
    corners = outline(pd.Series(plane | {"strike_deg": 0, "dip_deg": 30}))
    east, north = geodesy.offset_km(0, 0, corners.latitude, corners.longitude)
    assert north == pytest.approx([-3, 3, 3, -3, -3], abs=1e-3)
    assert east == pytest.approx(3**0.5 * np.array([-1, -1, 1, 1, -1]), abs=1e-3)
    assert corners.depth_km.tolist() == pytest.approx([4, 4, 6, 6, 4])


@pytest.mark.parametrize(
    ("second", "count"),
    [
        ({"strike_deg": 120, "dip_deg": 85}, 200),
        ({"strike_deg": 30, "dip_deg": 70, "centre": (1, -0.6, 8)}, 200),
        ({"strike_deg": 150, "dip_deg": 50, "centre": (2, 2, 7), "length_km": 3, "width_km": 3}, 40),
    ],
    ids=["crossing", "parallel", "minor"],
)
def test_two_planes(random, second, count):
    planes = planes_of(observed(random, np.vstack([on_plane(random, 300, 30, 70), on_plane(random, count, **second)])))
    assert planes.strike_deg.tolist() == pytest.approx([30, second["strike_deg"]], abs=4)
    assert planes.dip_deg.tolist() == pytest.approx([70, second["dip_deg"]], abs=4)


def test_a_long_fault_is_one_plane_however_the_clusters_cut_it(random):
    true_km = on_plane(random, 1500, 0, 80, length_km=40, width_km=8)
    cluster = (true_km[:, 1] // 14).astype(int)
    (plane,) = planes_of(observed(random, true_km, clusters=cluster), cluster).itertuples()
    assert plane.length_km == pytest.approx(40, rel=0.05)


def test_a_fault_is_found_within_a_level_layer_of_other_events(random):
    layer = on_plane(random, 500, 0, 0, 30, 30, thickness_km=1)
    planes = planes_of(observed(random, np.vstack([layer, on_plane(random, 150, 60, 80)])))
    (steep,) = planes[planes.note.isna()].itertuples()
    assert (steep.strike_deg, steep.dip_deg) == pytest.approx((60, 80), abs=3)


@pytest.mark.parametrize("stated", [1, 2])
@pytest.mark.parametrize("errors_km", [(1, 0.1, 1), (0.1, 0.1, 1)])
def test_a_cloud_that_is_only_as_flat_as_its_errors_is_no_plane(random, errors_km, stated):
    assert planes_of(observed(random, random.normal((0, 0, 8), 0.1, (400, 3)), errors_km, stated=stated)).empty


def test_depths_that_all_come_from_one_prior_make_no_level_plane(random):
    cloud = observed(random, on_plane(random, 200, 0, 0, 10, 10), (0.1, 0.1, 0.1))
    assert planes_of(cloud._replace(blur=cloud.blur + np.diag([0, 0, 25]))).empty


@pytest.mark.parametrize("count", [20, 60, 600])
def test_balls_lines_and_three_clumps_are_no_planes(random, count):
    for _ in range(5):
        ball = random.normal(0, 1, (count, 3))
        line = np.outer(random.uniform(-3, 3, count), [1, 1, 0.3])
        clumps = random.normal(0, 3, (3, 3))[np.arange(count) % 3]
        assert [len(planes_of(observed(random, own + 8))) for own in (ball, line, clumps)] == [0, 0, 0]


def test_no_slice_of_a_box_of_scattered_events_is_a_plane(random):
    found = []
    for _ in range(12):
        true_km = np.vstack([random.uniform(-4, 4, (280, 3)) + np.array([0, 0, 8]), on_plane(random, 120, 60, 80)])
        found += [plane.strike_deg for plane in planes_of(observed(random, true_km)).itertuples()]
    assert found == pytest.approx([60] * len(found), abs=3)
    assert 10 <= len(found) <= 12


@pytest.mark.parametrize("thickness_km", [0, 0.15])
def test_the_thickness_is_what_the_errors_do_not_explain(random, thickness_km):
    true_km = on_plane(random, 1500, 30, 90, thickness_km=thickness_km)
    (plane,) = planes_of(observed(random, true_km, (0.15, 0.15, 0.15))).itertuples()
    assert plane.thickness_km == pytest.approx(2 * 1.645 * thickness_km, abs=0.1)


def test_the_extent_is_that_of_the_true_hypocentres_wherever_they_crowd(random):
    true_km = np.vstack([on_plane(random, 2000, 0, 90, 12, 3), on_plane(random, 1000, 0, 90, 4, 3, centre=(0, 4, 8))])
    plane = describe(observed(random, true_km, (0.02, 0.02, 0.5)))
    assert (plane["length_km"], plane["width_km"]) == pytest.approx((12, 3), rel=0.12)
    assert geodesy.offset_km(36, -120, plane["latitude"], plane["longitude"]) == pytest.approx((0, 0), abs=0.4)


def test_near_a_pole_each_events_errors_are_turned_into_the_frame():
    """Errors toward the pole are along the frame's north at one event, and at 45° to it at the others."""
    origins = pd.DataFrame({"latitude": 89.9, "longitude": [-45, 0, 45], "depth_km": 5, "cluster_id": "c"})
    errors = JointErrors(origins.index, np.tile(np.diag([0, 1.0, 0, 0]), (3, 1, 1)), np.zeros((3, 4, 0)))
    assert Cloud.of(origins, errors).blur[:, 0, 1] == pytest.approx([0.5, 0, -0.5], abs=0.01)


def test_long_errors_at_an_angle_do_not_steepen_a_plane(random):
    """A plain fit gives 52°."""
    cloud = observed(random, on_plane(random, 4000, 0, 45, 4, 3), (0.02, 0.02, 0.4))
    assert describe(cloud)["dip_deg"] == pytest.approx(45, abs=1.2)


@pytest.mark.parametrize("strain", [0, 0.03])
def test_the_errors_of_strike_and_dip_hold_nine_times_in_ten(random, strain):
    planes = pd.DataFrame(describe(observed(random, on_plane(random, 80, 70, 40), strain=strain)) for _ in range(300))
    assert (abs(turn_deg(planes.strike_deg, 70)) < planes.strike_error_deg).mean() == pytest.approx(0.9, abs=0.05)
    assert (abs(planes.dip_deg - 40) < planes.dip_error_deg).mean() == pytest.approx(0.9, abs=0.05)
