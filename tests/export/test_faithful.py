"""Exports give back what was reported, and phase files keep every station apart."""

import warnings

import numpy as np
import obspy
import pandas as pd
import pytest
from export.test_export import validate
from formats.samples import ORIGIN_HEADER, PHASE_HEADER, placed, read, write
from obspy.core import event as qml

from relocate import api
from relocate.geodesy import KM_PER_DEGREE

START = obspy.UTCDateTime(2020, 1, 1, 10)
STATIONS = pd.DataFrame(
    {
        "station": ["AAA", "BBB", "CCO", "CCO", "EEE", "FFF"],
        "network": ["XX", "XX", "NC", "BK", "XX", "XX"],
        "latitude": [0.05, 0, -0.15, 0, 0.2, -0.2],
        "longitude": [0, 0.1, 0, -0.2, 0.2, 0.15],
    }
)
DISTANCES_KM = np.hypot(STATIONS.latitude, STATIONS.longitude) * KM_PER_DEGREE
TRAVEL_S = np.hypot(DISTANCES_KM, 8) / 6


def run(folder, bulletin, stations=STATIONS):
    model = write(folder, "top_km,vp_km_s,vs_km_s\n0,6,3.5\n", "uniform.csv")
    return api.run(bulletin, stations=stations, settings={"model": str(model), "methods": "single"})


def export(results, path):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        results.export(path)
    return " ".join(str(warning.message) for warning in caught)


def test_quakeml(tmp_path):
    ellipse = qml.OriginUncertainty(min_horizontal_uncertainty=1000, max_horizontal_uncertainty=2000)
    origin = qml.Origin(time=START, latitude=0, longitude=0, depth=8000, origin_uncertainty=ellipse)
    magnitudes = [qml.Magnitude(mag=5.4, magnitude_type="mb"), qml.Magnitude(mag=6.8, magnitude_type="Mw")]
    event = qml.Event(event_type="not existing", origins=[origin], magnitudes=magnitudes)
    event.preferred_magnitude_id = magnitudes[1].resource_id
    for phase, factor in (("Pg", 1), ("Sg", 6 / 3.5)):
        for site, travel_s in zip(STATIONS.itertuples(), TRAVEL_S, strict=True):
            errors = qml.QuantityError(lower_uncertainty=0.01, upper_uncertainty=0.03)
            codes = qml.WaveformStreamID(site.network, site.station)
            pick = qml.Pick(time=START + factor * travel_s, time_errors=errors, waveform_id=codes, phase_hint="P")
            event.picks.append(pick)
            origin.arrivals.append(qml.Arrival(pick_id=pick.resource_id, phase=phase, time_weight=1))
    origin.arrivals.pop()
    origin.arrivals[-1].time_weight = 0
    event.write(tmp_path / "in.xml", "QUAKEML")
    results = run(tmp_path, tmp_path / "in.xml")
    assert results.origins()["flags"].tolist() == ["withdrawn"]
    export(results, tmp_path / "out.xml")
    validate(tmp_path / "out.xml")

    (again,) = obspy.read_events(tmp_path / "out.xml")
    assert (again.resource_id, again.event_type) == (event.resource_id, "not existing")
    assert (again.magnitudes, again.preferred_magnitude().mag) == (magnitudes, 6.8)
    reported, new = again.origins
    assert reported.resource_id == origin.resource_id
    assert (reported.origin_uncertainty.max_horizontal_uncertainty, reported.origin_uncertainty.confidence_level) == (
        2000,
        None,
    )
    for before, after in zip(event.picks, again.picks, strict=True):
        assert [after[name] == before[name] for name in ("resource_id", "time_errors", "phase_hint")] == [True] * 3
    said = [[(row.pick_id, row.phase, row.time_weight) for row in one.arrivals] for one in (origin, reported)]
    assert said[0] == said[1]
    straight_deg = 180 - np.degrees(np.arctan2(DISTANCES_KM, new.depth / 1000))
    assert [arrival.takeoff_angle for arrival in new.arrivals[:6]] == pytest.approx(straight_deg.tolist(), abs=1)
    assert new.earth_model_id.id.endswith("uniform.csv")
    assert new.origin_uncertainty.confidence_ellipsoid.semi_major_axis_length > 0
    for name in ("in.xml", "out.xml"):
        assert read(tmp_path / name).picks.flagged.tolist() == [False] * 10 + [True] * 2


def test_isf(tmp_path):
    stations = STATIONS.assign(station=list("ABCDEF"))
    lines, origins = ["DATA_TYPE BULLETIN IMS1.0:short", "title"], []
    for day in (1, 2):
        origins.append(
            placed(
                1,
                f"2020/01/0{day} 10:00:00.00",
                38,
                " 0.0000    0.0000",
                73,
                " 8.0d  1.5",
                116,
                "kx ISC",
                134,
                f"10{day}",
            )
        )
        lines += [f"Event {day:8} Test", "", ORIGIN_HEADER, origins[-1], "", PHASE_HEADER]
        for site, travel_s in zip(stations.itertuples(), TRAVEL_S, strict=True):
            arrival_id = f"{1000 + site.Index:8}" if day == 1 else " "
            azimuth = f"{np.degrees(np.arctan2(-site.longitude, -site.latitude)) % 360:5.1f}"
            lines.append(placed(1, site.station, 20, "P", 29, f"10:00:{travel_s:06.3f}", 48, azimuth, 115, arrival_id))
        lines.append("")
    export(run(tmp_path, write(tmp_path, "\n".join([*lines, "STOP\n"])), stations), tmp_path / "out.isf")
    assert set(origins) < set((tmp_path / "out.isf").read_text().splitlines())
    again = read(tmp_path / "out.isf")
    assert again.origins.origin_id.is_unique and again.picks.arrival_id.is_unique
    assert (again.picks.arrival_id[0], set(again.picks.defining)) == ("1000", {"TA_"})
    assert [len(event.picks) for event in obspy.read_events(str(tmp_path / "out.isf"), "IMS10BULLETIN")] == [6, 6]


@pytest.fixture(scope="module")
def crowded(tmp_path_factory):
    stations = STATIONS.replace({"station": {"EEE": "XX.DEEP.00", "FFF": "XX.DEEP.10"}})
    times = pd.Timestamp(START.datetime) + pd.to_timedelta(TRAVEL_S.round(2), "s")
    picks = stations[["station", "network"]].assign(event_id="1", phase="P", time=times, weight=[0.25, 1, 1, 1, 1, 1])
    origins = pd.DataFrame({"event_id": ["1"], "time": [(START + 1).datetime], "latitude": 0.0, "longitude": 0.0})
    return run(tmp_path_factory.mktemp("crowded"), [picks, origins], stations)


@pytest.mark.parametrize(
    ("name", "beside", "width"), [("a.pha", "station.dat", 7), ("a.cnv", "a.sta", 4), ("a.obs", "a.gtsrce", 20)]
)
def test_phase_files_keep_stations_apart(crowded, tmp_path, name, beside, width):
    said = export(crowded, tmp_path / name)
    picks, stations = read(tmp_path / name).picks, read(tmp_path / beside).stations.set_index("station")
    assert picks.station.is_unique and picks.station.str.len().max() <= width
    np.testing.assert_allclose(stations.loc[picks.station, ["latitude", "longitude"]], STATIONS.iloc[:, 2:])
    assert picks.time.tolist() == crowded.table("catalog/picks").time.tolist()
    assert picks.weight.tolist() == [0.25, 1, 1, 1, 1, 1]
    assert pd.read_csv(tmp_path / "a.codes.csv").code.tolist() == picks.station.tolist()
    assert ("dt.cc" in said) == (name == "a.pha")


def test_a_station_file_of_the_user_is_not_replaced(crowded, tmp_path):
    write(tmp_path, "mine", "station.dat")
    assert "is a.2.station.dat" in export(crowded, tmp_path / "a.pha")
    assert (tmp_path / "station.dat").read_text() == "mine"
    assert len(obspy.read_events(str(tmp_path / "a.pha"), "HYPODDPHA")[0].picks) == 6


def test_reported_arrivals_that_have_only_a_phase_come_back(tmp_path):
    origin = qml.Origin(time=START, latitude=0, longitude=0, depth=8000)
    event = qml.Event(origins=[origin])
    for site, travel_s in zip(STATIONS.itertuples(), TRAVEL_S, strict=True):
        pick = qml.Pick(time=START + travel_s, waveform_id=qml.WaveformStreamID(site.network, site.station))
        event.picks.append(pick)
        origin.arrivals.append(qml.Arrival(pick_id=pick.resource_id, phase="Pg"))
    event.write(tmp_path / "in.xml", "QUAKEML")
    export(run(tmp_path, tmp_path / "in.xml"), tmp_path / "out.xml")
    reported = obspy.read_events(tmp_path / "out.xml")[0].origins[0]
    assert [(row.pick_id, row.phase) for row in reported.arrivals] == [(pick.resource_id, "Pg") for pick in event.picks]
