"""The report's section on the learned Earth."""

import numpy as np
import pandas as pd
import pytest
from browser import opened
from synthetic import fault, layers, network, stored

from relocate import geodesy
from relocate.catalog import schemas
from relocate.report import earth_section, page

DEPTHS_KM, AXIS_KM = np.array([0.0, 4, 8, 30]), np.linspace(-20, 20, 5)
NAME = "<b>r1"


@pytest.fixture(scope="module")
def section():
    """Across the antimeridian, the east is 4% fast for P and the west as slow. No ray passes the north or 30 km."""
    east, north, depth = (grid.ravel() for grid in np.meshgrid(AXIS_KM, AXIS_KM, DEPTHS_KM, indexing="ij"))
    latitude, longitude = geodesy.displaced(60, 180, east, north)
    common = {"region_id": NAME, "vs_km_s": 3.0, "vp_error_km_s": 0.12, "vs_error_km_s": 0.3}
    nodes = pd.DataFrame({"latitude": latitude, "longitude": longitude, "depth_km": depth, **common})
    nodes = nodes.assign(vp_km_s=6 * (1 + 0.04 * np.sign(east)), n_rays=10 * ((north < 20) & (depth < 30)))
    profile = pd.DataFrame({"depth_km": DEPTHS_KM, "vp_km_s": 6.0, "n_rays": [200, 200, 200, 0], **common})
    regions = pd.DataFrame(
        {
            "region_id": ["r2", NAME, "r3"],
            "learned": ["terms", "3d", None],
            "reason": ["the stations are far", None, "no two events have usable readings"],
            "n_events": [20, 1500, 3],
        }
    )
    earth = earth_section.LearnedEarth(
        schemas.frame(regions, schemas.EARTH["regions"]), profile.assign(model_vp_km_s=5.25, model_vs_km_s=3.0), nodes
    )
    events = pd.DataFrame({"latitude": 60.0, "longitude": 180.0, "depth_km": [3, 5, 7]})
    return earth_section.section(earth, events, network(60, 180, [10, 15], [0, 90]))


def test_each_region_says_what_it_learned_and_why(section):
    assert section.text == [
        f"In region {NAME} (1,500 events), the inversion learned a 3-D model and station terms.",
        "In region r2 (20 events), the inversion learned station terms. "
        "It learned no more because the stations are far.",
        "In region r3 (3 events), the inversion learned nothing. "
        "It learned no more because no two events have usable readings.",
    ]


def test_the_profiles_have_their_errors_and_end_with_the_rays(section):
    velocities, ratios = ({own.label: own for own in chart.series} for chart in section.charts[:2])
    assert list(velocities["Vp learned"].y) == [0, 4, 8]
    assert list(velocities["Vp given"].x) == [5.25] * 3
    assert velocities["Vs, 90% error"].x == pytest.approx([2.7] * 3 + [3.3] * 3)
    assert (set(ratios["given"].x), set(ratios["learned"].x)) == ({1.75}, {2.0})


def test_vertical_sections_cut_across_and_along_the_contrast(section):
    across, along = (chart.series[0] for chart in section.charts[5:])
    vp = np.asarray(across.values)[0]
    reached = np.isfinite(vp)
    assert vp[reached] == pytest.approx(4 * np.sign(np.round(np.asarray(across.x)[reached])), abs=1e-4)
    assert np.nanstd(np.asarray(along.values)[0]) < 1e-4


def test_the_figure_has_the_errors_beside_the_anomalies(section):
    slice_, its_error, cut, _ = earth_section.figures(section.charts)["earth"]
    cells = [next(own for own in chart.series if own.kind == "cells") for chart in (slice_, its_error)]
    assert np.nanmedian(cells[1].values[0]) == pytest.approx(2)
    assert np.isnan(cells[0].values[0]).tolist() == np.isnan(cells[1].values[0]).tolist()
    assert cut.x_label == "km east"


def test_slices_in_a_browser_are_blank_where_no_ray_goes(section, tmp_path):
    assert [chart.title for chart in section.charts[2:5]] == [f"At {km}.0 km in {NAME}" for km in (0, 4, 8)]
    assert [len(own.x) for own in section.charts[3].series if own.label.startswith("event")] == [2]
    (tmp_path / "earth.html").write_text(page.render("Earth", [section]), encoding="utf-8")
    with opened(tmp_path / "earth.html") as browser:

        def drawn():
            rows = browser.execute_script("return charts[2].calcdata.find(([own]) => own.z)[0].z")
            return np.array(rows, float)

        assert not browser.find_elements("css selector", "main b")
        assert drawn() == pytest.approx(np.array([[-4, -4, 0, 4, 4]] * 4 + [[np.nan] * 5]), abs=1e-4, nan_ok=True)
        browser.find_element("css selector", "h3 option:nth-child(2)").click()
        assert drawn() == pytest.approx(np.array([[0] * 5] * 4 + [[np.nan] * 5]), nan_ok=True)


def test_a_run_reports_the_profile_that_it_learned(tmp_path):
    nearby = {"events": 25, "stations": 12, "nearest_km": 5, "farthest_km": 50, "top_km": 3, "bottom_km": 13}
    synthetic = fault(layers([0, 2, 5, 10], [4.9, 5.5, 6.0, 6.3]), **nearby, pick_error_s=0.02)
    (tmp_path / "model.csv").write_text("top_km,vp_km_s,vs_km_s\n0,6.3,3.7\n")
    store = stored(tmp_path, synthetic, "report", methods="jhd", model=str(tmp_path / "model.csv"), jhd__earth="1d")
    text, region = (store.root / "report.html").read_text(), store.read("earth/regions").region_id[0]
    assert f"region {region} (25 events), the inversion learned a 1-D model and station terms." in text
    assert f"<h3>Vp/Vs of region {region}</h3>" in text
    assert f" km in {region}</h3>" not in text
