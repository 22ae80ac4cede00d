"""Magnitudes: known values, limits, calibration, and their way through a run. And take-off angles."""

import numpy as np
import obspy
import pandas as pd
import pytest
from synthetic import layers, located, network, observe, settings

from relocate import geodesy
from relocate.catalog.store import Store
from relocate.commands.export import export
from relocate.commands.network import attenuation_of_run
from relocate.config import ExportSelection
from relocate.magnitudes import calibration
from relocate.magnitudes.frequency import Distribution
from relocate.magnitudes.scales import Attenuation, outside_limits, station_magnitudes
from relocate.running.runner import run_up_to


def reading(kind, value, distance_deg, period_s=1.0, depth_km=0.0):
    columns = {"value": value, "distance_deg": distance_deg, "period_s": period_s, "depth_km": depth_km}
    return pd.DataFrame([columns | {"magnitude_type": kind, "height_km": 0.0}])


@pytest.mark.parametrize(
    ("read", "wanted"),
    [
        (reading("ML", 1e6 / 2080, 100 / geodesy.KM_PER_DEGREE), 3),  # Richter's 1 mm at 100 km
        (reading("ML", 1e6 / 2080, 400 / geodesy.KM_PER_DEGREE), 4.236),  # Hutton and Boore's -log A0
        (reading("mb", 1000, 40), 6.4),
        (reading("mb", 500, 40, 0.5, -1), 6.4),
        (reading("mb", 10, 90, 2, 600), 0.699 + 6.7 - 3),
        (reading("MS", 20_000, 100, 20), 3 + 3.32 + 0.3),
        (reading("Md", 100, 10 / geodesy.KM_PER_DEGREE), -0.87 + 4 + 0.035),
    ],
)
def test_known_values(read, wanted):
    assert station_magnitudes(read, Attenuation(), (-0.87, 2, 0.0035)) == pytest.approx([wanted], abs=0.01)
    assert outside_limits(read) == [""]


@pytest.mark.parametrize(
    ("kind", "name", "inside", "outside"),
    [
        ("ML", "distance_deg", [0, 8.9], [9.1]),
        ("mb", "distance_deg", [20, 100], [19, 101]),
        ("mb", "period_s", [0.1, 2.9], [0, 3, np.nan]),
        ("mb", "depth_km", [600], []),
        ("MS", "distance_deg", [20, 160], [19, 161]),
        ("MS", "period_s", [18, 22], [17, 23]),
        ("MS", "depth_km", [60], [61]),
    ],
)
def test_the_limits_of_the_standard(kind, name, inside, outside):
    rows = pd.concat([reading(kind, 1, 50, 20 if kind == "MS" else 1)] * len([*inside, *outside]))
    found = outside_limits(rows.assign(**{name: [*inside, *outside]}))
    assert (found != "").tolist() == [False] * len(inside) + [True] * len(outside)


def test_corrections_and_attenuation_are_found_and_keep_the_level():
    random, law = np.random.default_rng(0), Attenuation(1.5, 0.001, -2.8)
    event, station = np.divmod(np.flatnonzero(random.random(6000) < 0.4), 20)
    site, distance_km = random.normal(0, 0.2, 20), random.uniform(10, 400, len(event))
    errors = site[station] + Attenuation().at(distance_km) - law.at(distance_km) + random.normal(0, 0.08, len(event))
    columns = {"event_id": event, "station": station, "hypocentral_km": distance_km}
    rows = pd.DataFrame(
        columns | {"magnitude": random.uniform(1, 4, 300)[event] + errors + 2 * (random.random(len(event)) < 0.02)}
    )
    found = calibration.attenuation_of(rows, Attenuation())
    assert found[:2] == pytest.approx(law[:2], rel=0.1)
    better = calibration.with_attenuation(rows, Attenuation(), found)
    corrections = calibration.corrections_of(better).sort_index()
    assert np.std(corrections + site) < 0.015
    change = better.magnitude + rows.station.map(corrections) - rows.magnitude
    assert change.groupby(event).mean().mean() == pytest.approx(0, abs=0.005)
    plain, corrected = calibration.scatter_with_corrections(better)
    assert corrected < 0.6 * plain


def test_the_b_value_and_the_completeness():
    random = np.random.default_rng(0)
    magnitudes = random.exponential(1 / (1.2 * np.log(10)), 400_000)
    found = Distribution.of(magnitudes[magnitudes > random.normal(1.5, 0.1, len(magnitudes))])
    assert 1.6 <= found.completeness <= 1.9
    assert found.b_value == pytest.approx(1.2, abs=found.b_error + 0.02)


@pytest.mark.parametrize(("copies", "b_value"), [(10, 10 * np.log10(2)), (9, np.nan)])
def test_akis_b_value_by_hand(copies, b_value):
    """Above the completeness, the mean magnitude lies one bin up."""
    found = Distribution.of(np.repeat([0.8, 1.0, 1.2, 1.3, 1.4], [1, 99, 2 * copies, copies, 2 * copies]))
    assert [found.completeness, found.b_value, found.b_error] == pytest.approx(
        [1.2, b_value, 1.645 * b_value / np.sqrt(50)], nan_ok=True
    )
    assert (found.magnitudes[[0, -1]].tolist(), found.counts[:3].tolist()) == (pytest.approx([0.8, 1.4]), [1, 0, 99])


def test_a_station_of_few_events_gets_no_correction_and_a_noisy_one_a_smaller():
    random = np.random.default_rng(0)
    event, station = np.divmod(np.arange(6 * 400), 400)
    site = random.normal(0, 0.1, 400)
    rows = pd.DataFrame(
        {"event_id": event, "station": station, "magnitude": site[station] + random.normal(0, 0.3, 2400)}
    )
    found = calibration.corrections_of(rows[(station > 1) | (event < 4 + station)]).sort_index()
    assert found.index[0] == 1
    # The best estimate keeps 0.1² / (0.1² + 0.3² / 6) of a station's mean residual.
    assert np.polyfit(rows.groupby("station").magnitude.mean()[1:], found, 1)[0] == pytest.approx(-0.4, abs=0.2)
    plain, corrected = calibration.scatter_with_corrections(rows.assign(magnitude=rows.magnitude - site[station]))
    assert 0.28 < plain < corrected + 0.005 < 0.34


def test_take_off_angles_in_uniform_rock():
    model, stations = layers([0], [6.0]), network(0, 0, [10, 10, 10, 17.32], [0, 120, 240, 60])
    for differences in (False, True):
        arrivals = located(observe(model, stations, 0, 0, 10), stations, model, data__differences=differences).arrivals
        assert arrivals.takeoff_deg.tolist() == pytest.approx([135, 135, 135, 120] * 2, abs=1)
        assert np.abs((arrivals.takeoff_azimuth_deg - arrivals.azimuth_deg + 180) % 360 - 180).max() < 0.01


def test_magnitudes_and_first_motions_reach_every_output(tmp_path):
    model, stations, tables = layers([0], [6.0]), network(0, 0, np.linspace(20, 200, 12), np.arange(12) * 137.5), []
    for number in range(24):
        place = 0.02 * number, 0.01 * number
        picks = observe(model, stations, *place, 10, event_id=str(number + 1))
        distance_km = np.hypot(geodesy.distance_azimuth(*place, stations.latitude, stations.longitude)[0], 10)
        sizes = picks[:12].assign(phase="IAML", amplitude_nm=10 ** (1 + 0.1 * number - Attenuation().at(distance_km)))
        tables.append(
            pd.concat([picks.assign(polarity="c"), sizes, sizes[:1]]).assign(
                time=lambda rows, n=number: rows.time + pd.Timedelta(hours=n)
            )
        )
    pd.concat(tables).dropna(axis=1, how="all").to_csv(tmp_path / "picks.csv", index=False)
    stations.dropna(axis=1).to_csv(tmp_path / "stations.csv", index=False)
    (tmp_path / "model.csv").write_text(f"top_km,vp_km_s,vs_km_s\n0,6,{6 / 1.73}\n")
    files = {name: tmp_path / f"{name}.csv" for name in ("stations", "model")} | {"inputs": tmp_path / "picks.csv"}
    files["model"] = str(files["model"])
    run_up_to(settings(**files, out=tmp_path / "out", methods="single", magnitudes__attenuation=True), "report")
    store = Store(tmp_path / "out")
    assert pd.read_csv(store.root / "catalog.csv").new_magnitude.tolist() == pytest.approx(
        1 + 0.1 * np.arange(24), abs=0.02
    )
    assert store.read("magnitudes/events").n_stations.eq(12).all()
    assert attenuation_of_run(store).at(100) == pytest.approx(Attenuation().at(100), abs=0.02)
    assert "Frequency against magnitude" in (store.root / "report.html").read_text()

    export(store, tmp_path / "a.xml", select=ExportSelection(min_new_magnitude=3.25))
    (event,) = obspy.read_events(tmp_path / "a.xml")
    assert event.preferred_magnitude().mag == pytest.approx(3.3, abs=0.02)
    assert event.preferred_magnitude().origin_id == event.preferred_origin_id
    export(store, tmp_path / "a.isf")
    assert "ML     3.3 0.0   12 relocate" in (tmp_path / "a.isf").read_text()
    export(store, tmp_path / "pol.csv", "skhash")
    first = pd.read_csv(tmp_path / "pol.csv").iloc[0]
    assert [first.p_polarity, first.takeoff] == pytest.approx([1, np.degrees(np.arctan(2))], rel=0.06)
