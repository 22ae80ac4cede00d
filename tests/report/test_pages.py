from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from browser import opened
from synthetic import fault, relocate, stored

from relocate.report.catalog_charts import fit_plane
from relocate.report.maps import Map
from relocate.simulate import Scenario

NASTY = "</script><img src=x onerror=alert(1)>$\\x$"


@pytest.fixture(scope="module")
def store(ak135, tmp_path_factory):
    folder, synthetic = (
        tmp_path_factory.mktemp("report"),
        fault(ak135, Scenario(events=30, latitude=-17, longitude=180)),
    )
    for table in (synthetic.origins, synthetic.picks, synthetic.truth):
        table["event_id"] = table.event_id.replace("1", NASTY)
    synthetic = replace(synthetic, picks=synthetic.picks.query("event_id != '30'"))
    synthetic.truth.to_csv(folder / "truth.csv", index=False)
    return stored(folder, synthetic, "report", reference=folder / "truth.csv", methods="jhd,dd")


@pytest.mark.parametrize(("strike", "dip"), [(40, 55), (200, 20), (310, 80)])
def test_the_fitted_plane(ak135, strike, dip):
    origins = fault(ak135, strike_deg=strike, dip_deg=dip, longitude=180).truth.assign(depth_type="free")
    origins["depth_km"] += np.random.default_rng(0).normal(0, 0.1, len(origins))
    origins.loc[0, "latitude"] += 1
    assert fit_plane(origins)[:2] == pytest.approx((strike, dip), abs=1.5)
    assert fit_plane(origins).distinct
    assert not fit_plane(origins.assign(depth_type="prior")).distinct


def test_a_map_across_the_antimeridian_has_true_scale_and_a_coast():
    frame = Map.around([-17, -17], [179.5, -179.5])
    assert np.ptp(frame.place([-17, -17], [179.5, -179.5])[0]) == pytest.approx(106.4, abs=0.2)
    coast = frame.chart("", []).series[0]
    assert (np.hypot(coast.x, coast.y) < 100).sum() > 10
    assert np.nanmax(np.hypot(np.diff(coast.x), np.diff(coast.y))) < 200


def test_the_main_figures_are_written(store):
    for name in ("map", "sections", "corrections", "accuracy"):
        assert (store.root / f"figures/{name}.png").read_bytes().startswith(b"\x89PNG")
        assert (store.root / f"figures/{name}.pdf").read_bytes().startswith(b"%PDF")
    assert "<img src=x" not in (store.root / "report.html").read_text()


def test_the_report_in_a_browser(store):
    with opened(store.root / "report.html") as page:
        text = page.find_element("id", "section-1").text
        assert "30\nevents in\n29\nlocated" in text
        assert "no readings 1" in text
        assert (
            len(page.find_elements("css selector", ".js-plotly-plot"))
            == len(page.find_elements("css selector", ".chart"))
            > 10
        )
        after = "document.querySelectorAll('.chart')[1]"
        first_event = f"{{curveNumber: {after}.data.length - 1, pointNumber: 0}}"
        page.execute_script(f"{after}.scrollIntoView(); Plotly.Fx.hover({after}, [{first_event}])")
        assert page.find_element("css selector", ".hovertext").get_attribute("textContent").startswith(NASTY)
        width = page.execute_script(f"const [a, b] = {after}.layout.xaxis.range; return b - a")
        page.execute_script(f"{after}.querySelector('[data-title=\"Zoom in\"]').click()")
        assert page.execute_script(f"const [a, b] = {after}.layout.xaxis.range; return b - a") < 0.6 * width


def test_the_page_on_one_event(store):
    printed = relocate("inspect", store.root, NASTY, "--relocations", 30).stdout
    (path,) = (store.root / "inspect").glob("*.html")
    assert str(path) in printed
    assert len(pd.read_csv(path.with_name(f"{path.stem}-relocations.csv"))) == 30
    with opened(path) as page:
        assert page.find_element("tag name", "h1").text == f"Event {NASTY}"
        titles = {title.text for title in page.find_elements("tag name", "h3")}
        assert {"Wadati diagram", "Misfit against depth", "Time and depth", "Azimuth lines"} <= titles
    relocate("inspect", store.root, "30")
    assert "Reason: no readings." in (store.root / "inspect/30.html").read_text()
    assert "has no event 31" in relocate("inspect", store.root, "31", ok=False).stderr


def test_a_run_that_locates_nothing_still_reports(ak135, tmp_path):
    store = stored(tmp_path, fault(ak135, events=3), "report", picks=False, methods="single,master,jhd,dd")
    assert "no event could be located" in (store.root / "report.html").read_text()
