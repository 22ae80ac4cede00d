import json
from pathlib import Path

import numpy as np
import obspy
import pandas as pd
import pytest
from lxml import etree
from synthetic import fault, relocate

from relocate import RelocateError, api
from relocate.simulate import Scenario

NASTY = '=cmd|"<b>&amp;</b>'
HYPOCENTRE = ["latitude", "longitude", "depth_km"]


def tables(ak135, rename=None):
    synthetic = fault(ak135, Scenario(events=6, stations=12, longitude=179.99))
    lonely = synthetic.picks[:1].assign(event_id="77")
    picks = pd.concat([synthetic.picks, lonely])[["event_id", "station", "phase", "time"]]
    origins = synthetic.origins[["event_id", "time", *HYPOCENTRE]].assign(
        author=NASTY, magnitude=2.5, magnitude_type="ML"
    )
    stations = synthetic.stations[["station", "latitude", "longitude", "elevation_m"]]
    return [table.replace({"event_id": rename or {}, "station": rename or {}}) for table in (picks, origins, stations)]


@pytest.fixture(scope="module")
def folder(ak135, tmp_path_factory):
    picks, origins, stations = tables(ak135)
    out = tmp_path_factory.mktemp("export") / "out"
    api.run([picks, origins], stations=stations, out=out, settings={"methods": "jhd", "ingest.partition_picks": 30})
    return out


@pytest.fixture(scope="module")
def results(folder):
    return api.Results(folder)


@pytest.fixture(scope="module")
def awkward(ak135):
    picks, origins, stations = tables(
        ak135, {"2": NASTY, "3": "été 1/2", "Z0001": "LONGSTATION1", "Z0002": "LONGSTATION2"}
    )
    return api.run([picks, origins], stations=stations, settings={"methods": "single"})


def validate(path):
    schema = Path(obspy.__file__).parent / "io/quakeml/data/QuakeML-1.2.rng"
    etree.RelaxNG(etree.parse(schema)).assertValid(etree.parse(path))


@pytest.mark.parametrize(
    ("name", "format", "degrees", "seconds"),
    [("a.xml", "QUAKEML", 1e-9, 1e-6), ("a.isf", "IMS10BULLETIN", 1e-4, 0.006)],
)
def test_obspy_and_we_read_the_same_values(results, tmp_path, name, format, degrees, seconds):
    results.export(tmp_path / name)
    ours, picks = results.origins()[:6], results.table("catalog/picks")
    catalog = obspy.read_events(str(tmp_path / name), format)
    assert len(catalog) == 7
    for event, origin in zip(catalog, ours.itertuples(), strict=False):
        new = event.preferred_origin()
        assert [new.latitude, new.longitude] == pytest.approx([origin.latitude, origin.longitude], abs=degrees)
        assert new.depth == pytest.approx(1000 * origin.depth_km, abs=6)
        assert abs(new.time - obspy.UTCDateTime(origin.time)) <= seconds
        assert new.origin_uncertainty.max_horizontal_uncertainty == pytest.approx(1000 * origin.smaj_km, rel=0.01)
        assert (len(event.origins), len(event.picks), event.magnitudes[0].mag) == (2, origin.n_picks, 2.5)
        assert len(new.arrivals) == origin.n_picks

    again = api.read(tmp_path / name)
    primes = again.table("catalog/origins").query("prime")[:6]
    assert again.table("catalog/events").event_id.tolist() == results.origins().event_id.tolist()
    np.testing.assert_allclose(primes[[*HYPOCENTRE, "smaj_km"]], ours[[*HYPOCENTRE, "smaj_km"]], atol=60 * degrees)
    columns = ["event_id", "station", "time"]
    pd.testing.assert_frame_equal(again.table("catalog/picks")[columns], picks[columns])
    residuals = picks[["event_id", "pick_index"]].merge(results.arrivals()).residual_s
    np.testing.assert_allclose(again.table("catalog/picks").residual_s, residuals, atol=0.051)


def test_awkward_text_stays_text_in_valid_quakeml(awkward, tmp_path):
    with pytest.warns(UserWarning, match="station code of over 8"):
        awkward.export(tmp_path / "a.xml")
    validate(tmp_path / "a.xml")
    again = api.read(tmp_path / "a.xml")
    for name, column in (("events", "event_id"), ("picks", "station")):
        assert again.table(f"catalog/{name}")[column].tolist() == awkward.table(f"catalog/{name}")[column].tolist()
    assert NASTY in set(again.table("catalog/origins").author)


def test_a_spreadsheet_gets_no_formulas(awkward, tmp_path):
    awkward.export(tmp_path / "a.csv")
    table = pd.read_csv(tmp_path / "a.csv")
    assert table.event_id[1] == "'" + NASTY
    assert table.status.iloc[-1] == "one station and no back azimuth"
    np.testing.assert_allclose(table.longitude, awkward.origins().longitude, atol=1e-6)


def test_what_isf_cannot_hold_is_refused_and_nothing_is_left(awkward, tmp_path):
    with pytest.raises(RelocateError, match="too few for 'LONGSTATION"):
        awkward.export(tmp_path / "a.isf")
    assert list(tmp_path.iterdir()) == []


def test_geojson(results, tmp_path):
    results.export(tmp_path / "a.geojson", method="single")
    features, origins = json.loads((tmp_path / "a.geojson").read_text())["features"], results.origins("single")
    assert features[0]["geometry"]["coordinates"] == [origins.longitude[0], origins.latitude[0]]
    assert features[0]["properties"]["smaj_km"] == origins.smaj_km[0]
    assert (features[-1]["id"], features[-1]["geometry"]) == ("77", None)


def test_hypodd_files(results, awkward, tmp_path):
    with pytest.warns(UserWarning, match="are left out"):
        results.export(tmp_path / "a.pha")
        results.export(tmp_path / "a.reloc")
    used, again = results.arrivals().query("used"), api.read(tmp_path / "a.pha").table("catalog/picks")
    assert sorted(again.time) == sorted(used.time)
    table = np.loadtxt(tmp_path / "a.reloc")
    assert table.shape == (6, 24)
    np.testing.assert_allclose(table[:, 1:4], results.origins()[HYPOCENTRE][:6], atol=1e-3)
    assert np.abs(table[:, 4:7].mean(axis=0)).max() < 1
    with pytest.warns(UserWarning) as caught:
        awkward.export(tmp_path / "b.reloc")
    assert any("2 events whose id hypoDD cannot hold" in str(warning.message) for warning in caught)
    assert np.loadtxt(tmp_path / "b.reloc")[:3, 0].tolist() == [1, 900_000_002, 900_000_003]


def test_exported_corrections_can_be_applied(ak135, folder, tmp_path):
    relocate("export", folder, "--format", "corrections", "--out", tmp_path / "terms.csv")
    picks, _, stations = tables(ak135)
    origins = api.run(
        picks, stations=stations, settings={"corrections": tmp_path / "terms.csv", "methods": "single"}
    ).origins()
    assert origins.note[:6].eq("located with the corrections of c1").all()
    assert "already exists" in relocate("export", folder, "--out", tmp_path / "terms.csv", ok=False).stderr
    assert (
        "has no dd origins"
        in relocate("export", folder, "--method", "dd", "--out", tmp_path / "a.csv", ok=False).stderr
    )
