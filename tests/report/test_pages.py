from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from browser import opened
from synthetic import fault, relocate, settings, stored

from relocate import geodesy
from relocate.catalog import schemas
from relocate.report.graticule import bar_length_km, graticule
from relocate.report.layout import ONE_COLUMN, TWO_COLUMNS, arrange
from relocate.report.maps import Map
from relocate.report.profiles import given_profiles, on_map, section, suggested_profiles
from relocate.report.structure_section import stereonet
from relocate.report.symbols import Symbols
from relocate.running.runner import run_up_to, stored_settings
from relocate.simulate import Scenario

NO_PLANES = schemas.empty(schemas.STRUCTURE["planes"])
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
    synthetic.origins.loc[4, "latitude"] += 3
    synthetic.truth.to_csv(folder / "truth.csv", index=False)
    return stored(folder, synthetic, "report", reference=folder / "truth.csv", methods="jhd,dd")


def test_a_plane_that_dips_east_has_its_pole_in_the_west():
    plane = {"plane_id": ["p"], "strike_deg": 0, "dip_deg": 30, "strike_error_deg": 2, "dip_error_deg": 1}
    series = {own.label: own for own in stereonet(pd.DataFrame(plane)).series}
    assert (series["pole"].x[0], series["pole"].y[0]) == pytest.approx((-0.366, 0), abs=1e-3)
    assert series["plane"].x[[0, 30, 60]] == pytest.approx([0, 0.707, 0], abs=1e-3)
    assert series["plane"].y[[0, 30, 60]] == pytest.approx([1, 0, -1], abs=1e-3)


def test_sections_fill_the_columns_of_a_journal_at_true_scale(ak135):
    truth = fault(ak135, dip_deg=89, fault_length_km=2).truth.assign(depth_type="free", relocated=False)
    events = schemas.frame(truth, schemas.ORIGINS).assign(magnitude=np.nan, plane_id=None)
    profiles = list(suggested_profiles(Map.around(events.latitude, events.longitude), events, NO_PLANES))
    charts = [section(profile, "single", Symbols.of(events), NO_PLANES) for profile in profiles]
    panels, width, _ = arrange(charts)
    assert (width, arrange(charts[1:])[1]) == (TWO_COLUMNS, ONE_COLUMN)
    assert sum(panel.width for panel in panels) > 0.7 * width
    for panel in panels:
        left, right, top, bottom = panel.window
        assert (right - left) / panel.width == pytest.approx((bottom - top) / panel.height)
    lines, letters = on_map(profiles, Map(geodesy.unit_vectors(truth.latitude[0], truth.longitude[0]), 500))
    assert np.isnan(lines.x).sum() == 2
    assert [text for _, _, text in letters] == ["A, B"]


def test_large_ellipses_are_thinned_and_the_legend_says_so():
    frame = Map(geodesy.unit_vectors(0, 0), 10.0)
    small = pd.DataFrame(
        {"latitude": np.zeros(100), "longitude": 0.0, "smaj_km": 0.2, "smin_km": 0.1, "strike_deg": 0.0}
    )
    every, some = frame.ellipses(small, "#000000"), frame.ellipses(small.assign(smaj_km=1.8, smin_km=1.8), "#000000")
    assert (every.label, np.isnan(every.x).sum()) == ("90% ellipses", 100)
    assert (some.label, np.isnan(some.x).sum()) == ("90% ellipses, 1 in 12", 9)


def test_the_section_across_a_steep_fault_is_at_true_scale_and_counts_a_stray(ak135):
    truth = fault(ak135, dip_deg=89).truth.assign(depth_type="free", relocated=False)
    events = schemas.frame(truth, schemas.ORIGINS).assign(magnitude=np.nan, plane_id=None)
    events.loc[0, "depth_km"] = 60
    _, across = suggested_profiles(Map.around(events.latitude, events.longitude), events, NO_PLANES)
    chart = section(across, "single", Symbols.of(events), NO_PLANES)
    assert chart.true_scale
    assert chart.n_outside(chart.window) == 1
    assert chart.window[3] < 20


def test_a_map_across_the_antimeridian_has_true_scale_and_a_coast():
    frame = Map.around([-17, -17], [179.5, -179.5])
    assert np.ptp(frame.place([-17, -17], [179.5, -179.5])[0]) == pytest.approx(106.4, abs=0.2)
    coast = frame.chart("", []).series[0]
    assert (np.hypot(coast.x, coast.y) < 100).sum() > 10
    assert np.nanmax(np.hypot(np.diff(coast.x), np.diff(coast.y))) < 200


def test_a_map_names_its_meridians_across_the_antimeridian():
    grid = graticule(geodesy.unit_vectors(0, 180), (-150, 150, -150, 150))
    assert list(grid.x_ticks.values()) == ["179°E", "180°", "179°W"]
    assert list(grid.y_ticks.values()) == ["1°S", "0°", "1°N"]
    assert list(grid.x_ticks) == pytest.approx([-111.2, 0, 111.2], abs=0.2)
    assert bar_length_km((-150, 150, -150, 150)) == 50


def test_a_chosen_section_holds_the_events_near_it_and_no_air():
    latitude, longitude = geodesy.displaced(0, 0, [10, 20, 30, 200], [1, -4, 6, 0])
    errors = {"smaj_km": 2.146, "smin_km": 1.0, "strike_deg": 90.0, "depth_error_km": 3.0, "relocated": False}
    table = pd.DataFrame({"latitude": latitude, "longitude": longitude, "depth_km": [0.1, 30, 5, 5], **errors})
    events = schemas.frame(table.assign(time=pd.Timestamp(0, tz="UTC")), schemas.ORIGINS).assign(
        magnitude=np.nan, plane_id=None
    )
    first, second = given_profiles(settings(report__profiles="0,0,0,1,5; 0,1,0,2,5").report.profiles, events)
    assert first.along_km(first.events) == pytest.approx([10, 20], abs=0.01)
    assert second.events.index.tolist() == [3]
    chart = section(first, "single", Symbols.of(events), NO_PLANES)
    assert chart.window[:3] == pytest.approx((0, 111.2, 0), abs=0.1)
    assert chart.series[0].x[:2] == pytest.approx([10 - 1.645, 10 + 1.645], abs=0.01)
    assert chart.series[0].y[6:8] == pytest.approx([-2.9, 3.1])


def test_the_main_figures_are_written(store):
    for name in ("map", "sections", "structure", "corrections", "accuracy"):
        assert (store.root / f"figures/{name}.png").read_bytes().startswith(b"\x89PNG")
        assert (store.root / f"figures/{name}.pdf").read_bytes().startswith(b"%PDF")
    assert "<img src=x" not in (store.root / "report.html").read_text()


def test_only_a_figure_that_is_damaged_or_has_changed_is_drawn_again(store):
    def stamps():
        return {path.stem: path.stat().st_mtime_ns for path in (store.root / "figures").glob("*.pdf")}

    before = stamps()
    (store.root / "figures/accuracy.png").write_bytes(b"")
    run_up_to(stored_settings(store).changed({"report.profiles": "-17.1,179.9,-16.9,-179.9,20"}), "report")
    assert {name for name, stamp in stamps().items() if stamp != before[name]} == {"accuracy", "map", "sections"}
    run_up_to(stored_settings(store).changed({"report.profiles": None}), "report")


def test_the_report_in_a_browser(store):
    origins = store.read("dd/origins")
    row, other = (origins.event_id.tolist().index(name) for name in (NASTY, "25"))
    origin = origins.iloc[row]
    with opened(store.root / "report.html") as page:
        text = page.find_element("id", "section-1").text
        assert "30\nevents read\n29\nlocated" in text
        assert "no readings 1" in text
        assert (
            page.find_element("link text", "catalog.csv").get_attribute("href") == (store.root / "catalog.csv").as_uri()
        )
        assert (
            len(page.find_elements("css selector", ".js-plotly-plot"))
            == len(page.find_elements("css selector", ".chart"))
            > 10
        )

        def listed():
            return [cell.text for cell in page.find_elements("css selector", "#events td:first-child")]

        def click(selector):
            page.execute_script("document.querySelector(arguments[0]).click()", selector)

        assert listed()[0] == "5"
        assert len(listed()) < 5
        page.find_element("css selector", "#events option:nth-child(2)").click()
        click("#events th:nth-child(2) button")
        assert listed() == [NASTY, *map(str, range(2, 21))]
        page.find_element("css selector", "#events input").send_keys("<img " + f"{origin.time:%H:%M:%S}")
        assert listed() == [NASTY]
        assert not page.find_elements("css selector", "#events img")

        click("#events tbody tr")
        ring = page.execute_script("const ring = mainMap.layout.shapes.at(-1); return [ring.xanchor, ring.yanchor]")
        centre = np.array(page.execute_script("return mainMap.centre"))
        assert ring == pytest.approx(
            geodesy.project(centre, geodesy.unit_vectors(origin.latitude, origin.longitude)), abs=1e-3
        )
        curve = f"mainMap.data.findIndex((trace) => trace.customdata?.includes({row}))"
        page.execute_script(
            f"mainMap.scrollIntoView(); Plotly.Fx.hover(mainMap, [{{curveNumber: {curve}, pointNumber: 0}}])"
        )
        assert page.find_element("css selector", ".hovertext").get_attribute("textContent").startswith(NASTY)
        page.execute_script("mainMap.emit('plotly_click', {points: [{customdata: arguments[0]}]})", other)
        assert page.find_element("css selector", "#events .selected td").text == "25"

        click('.with-events [data-title="Zoom in"]')
        x_axis, y_axis = page.execute_script("return [mainMap.layout.xaxis, mainMap.layout.yaxis]")
        grid = graticule(centre, (*x_axis["range"], *y_axis["range"]))
        assert x_axis["ticktext"] == list(grid.x_ticks.values())
        assert y_axis["tickvals"] == pytest.approx(list(grid.y_ticks), abs=1e-3)
        outside = int(page.find_element("css selector", ".with-events .outside").text.split()[0])
        click("#events [type=checkbox]")
        assert page.find_element("css selector", "#events .count").text.endswith(f"of {29 - outside}")


def test_the_page_on_one_event(store):
    printed = relocate("inspect", store.root, NASTY, "--relocations", 30).stdout
    (path,) = (store.root / "inspect").glob("*.html")
    assert str(path) in printed
    assert len(pd.read_csv(path.with_name(f"{path.stem}-relocations.csv"))) == 30
    origins = pd.read_csv(path.with_name(f"{path.stem}-origins.csv"))
    assert origins.method.tolist() == ["bulletin", "single event", "JHD", "double difference"]
    assert origins.latitude.iloc[-1] == pytest.approx(store.read("dd/origins").set_index("event_id").latitude[NASTY])
    with opened(path) as page:
        assert page.find_element("tag name", "h1").text == f"Event {NASTY}"
        titles = {title.text for title in page.find_elements("tag name", "h3")}
        assert {"Epicentre by method", "Misfit against depth", "Time and depth", "Azimuth lines"} <= titles
    relocate("inspect", store.root, "30")
    assert "Reason: no readings." in (store.root / "inspect/30.html").read_text()
    assert "has no event 31" in relocate("inspect", store.root, "31", ok=False).stderr


def test_a_run_that_locates_nothing_still_reports(ak135, tmp_path):
    store = stored(tmp_path, fault(ak135, events=3), "report", picks=False, methods="single,master,jhd,dd")
    assert "no event could be located" in (store.root / "report.html").read_text()
