"""Realisations, and shapes for maps, of a fault across the antimeridian."""

import json
from contextlib import nullcontext
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from matplotlib.path import Path as Polygon
from pyproj import Geod
from synthetic import fault, stored

from relocate import api, geodesy
from relocate.errors import RelocateError
from relocate.simulate import Scenario

WGS84 = Geod(ellps="WGS84")


@pytest.fixture(scope="module")
def results(ak135, tmp_path_factory):
    synthetic = fault(ak135, Scenario(events=60, latitude=-17, longitude=180, strike_deg=200, dip_deg=60))
    synthetic = replace(synthetic, picks=synthetic.picks.query("event_id != '60'"))
    store = stored(tmp_path_factory.mktemp("derived"), synthetic, "evaluate", methods="master,jhd")
    return api.Results(store.root)


def exported(results, path, format, **options):
    with pytest.warns(UserWarning, match="left out") if format in ("realisations", "ellipses") else nullcontext():
        results.export(path, format=format, **options)
    return pd.read_csv(path, dtype={"event_id": str}) if path.suffix == ".csv" else path.read_text()


def test_the_run_finds_its_fault_and_keeps_the_lost_event(results):
    (plane,) = results.table("structure/planes").itertuples()
    assert plane.strike_deg == pytest.approx(200, abs=2 * plane.strike_error_deg)
    assert plane.dip_deg == pytest.approx(60, abs=2 * plane.dip_error_deg)
    assert plane.dip_error_deg < 15
    catalog = results.catalog().set_index("event_id")
    assert (catalog.plane_id == plane.plane_id).sum() == plane.n_events > 50
    reported = results.table("catalog/origins").set_index("event_id").loc["60"]
    assert np.isnan(catalog.latitude["60"])
    assert (catalog.bulletin_latitude["60"], catalog.bulletin_time["60"]) == (reported.latitude, reported.time)


@pytest.mark.parametrize("method", ["master", "jhd"])
def test_realisations_scatter_as_the_absolute_and_the_relative_errors_say(results, tmp_path, method):
    drawn = exported(results, tmp_path / "r.csv", "realisations", method=method, count=600)
    assert drawn.groupby("realisation").size().tolist() == [59] * 600
    drawn = drawn.merge(results.origins(method), on="event_id", suffixes=("_drawn", ""))
    east, north = geodesy.offset_km(drawn.latitude, drawn.longitude, drawn.latitude_drawn, drawn.longitude_drawn)
    turn = np.radians(drawn.strike_deg)
    along, across = east * np.sin(turn) + north * np.cos(turn), east * np.cos(turn) - north * np.sin(turn)
    assert (np.hypot(along / drawn.smaj_km, across / drawn.smin_km) < 1).mean() == pytest.approx(0.9, abs=0.03)
    later = (pd.to_datetime(drawn.time_drawn) - drawn.time).dt.total_seconds()
    assert (later.abs() < drawn.time_error_s).mean() == pytest.approx(0.9, abs=0.03)
    down = drawn.depth_km_drawn - drawn.depth_km
    common = down.where(drawn.note == "master") if method == "master" else down
    down -= common.groupby(drawn.realisation).transform("mean")
    assert (down.abs() <= drawn.relative_depth_error_km).mean() == pytest.approx(0.9, abs=0.03)


def test_a_selection_draws_the_same_events(results, tmp_path):
    every = exported(results, tmp_path / "a.csv", "realisations", count=3)
    some = exported(results, tmp_path / "b.csv", "realisations", count=3, select={"events": "4,9"})
    assert some.equals(every[every.event_id.isin(["4", "9"])].reset_index(drop=True))
    with pytest.raises(RelocateError, match="--count 3"):
        results.export(tmp_path / "c.csv", count=3)


def test_ellipses_measure_right_on_the_ellipsoid(results, tmp_path):
    features = json.loads(exported(results, tmp_path / "e.geojson", "ellipses"))["features"]
    assert [feature["properties"]["kind"] for feature in features] == ["absolute"] * 59 + ["relative"] * 59
    origins = results.origins().set_index("event_id")
    for feature in features:
        own, ring = feature["properties"], np.array(feature["geometry"]["coordinates"][0])
        origin = origins.loc[own["event_id"]]
        area_m2 = WGS84.polygon_area_perimeter(*ring.T)[0]  # positive if anticlockwise, as GeoJSON asks
        assert area_m2 == pytest.approx(1e6 * np.pi * own["smaj_km"] * own["smin_km"], rel=0.02)
        azimuth = WGS84.inv(origin.longitude, origin.latitude, *ring[0])[0]
        assert azimuth == pytest.approx(own["strike_deg"], abs=0.5)
        assert np.ptp(ring[:, 0]) < 1
        assert ring[0].tolist() == ring[-1].tolist()


def test_a_plane_for_gmt_lies_under_its_events(results, tmp_path):
    lines = exported(results, tmp_path / "p.gmt", "planes").splitlines()
    assert lines[0] == "# @VGMT1.0 @GPOLYGON"
    names, values = (next(line[4:].split("|") for line in lines if line.startswith(f"# @{key}")) for key in "ND")
    assert dict(zip(names, values, strict=True))["n_events"] == str(results.table("structure/planes").n_events[0])
    corners = np.loadtxt(lines, comments=["#", ">"])
    assert WGS84.inv(*corners[0, :2], *corners[1, :2])[0] % 360 == pytest.approx(200, abs=6)
    events = results.origins().dropna(subset="latitude")
    outline = Polygon(corners[:, :2] % 360)
    assert outline.contains_points(events[["longitude", "latitude"]] % 360).mean() > 0.8
    with pytest.raises(RelocateError, match="no planes for master"):
        results.export(tmp_path / "m.gmt", format="planes", method="master")
    with pytest.raises(RelocateError, match=r"\.geojson file for QGIS"):
        results.export(tmp_path / "p.shp", format="planes")


def test_section_coordinates_count_from_their_profiles(results, tmp_path):
    lines = json.loads(exported(results, tmp_path / "l.geojson", "profiles"))["features"]
    rows = exported(results, tmp_path / "s.csv", "sections").merge(
        results.origins()[["event_id", "latitude", "longitude"]]
    )
    assert len(rows) == 2 * 59
    for line in lines:
        start, *_, end = line["geometry"]["coordinates"]
        own = rows[rows.profile == line["properties"]["profile"]]
        azimuths, _, metres = WGS84.inv(*np.tile(start, (59, 1)).T, own.longitude, own.latitude)
        turn = np.radians(WGS84.inv(*start, *end)[0] - azimuths)
        assert own.along_km.to_numpy() == pytest.approx(metres / 1000 * np.cos(turn), abs=0.05)
        assert own.left_km.to_numpy() == pytest.approx(metres / 1000 * np.sin(turn), abs=0.05)
    across = rows[rows.profile == "B"]
    assert np.degrees(np.arctan(np.polyfit(across.along_km, across.depth_km, 1)[0])) == pytest.approx(60, abs=8)
