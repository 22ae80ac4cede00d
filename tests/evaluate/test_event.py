from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import minimize
from synthetic import (
    delayed,
    errors_km,
    fault,
    inside,
    layers,
    located,
    network,
    observe,
    picks_of,
    relocate,
    settings,
    stored,
)

from relocate import RelocateError, geodesy
from relocate.evaluate import montecarlo
from relocate.evaluate.event import LocatedEvent
from relocate.evaluate.network import Trial, attenuation, capability, readings_at
from relocate.files import shipped
from relocate.formats.network import read_network

CRUST = layers([0], [6.0], 1.8)
RING = network(10, 180, np.linspace(8, 60, 9), np.arange(9) * 137.5)


@pytest.fixture(scope="module")
def event():
    """Its stated errors are the noise of the Monte Carlo cloud, so every estimate of its errors should agree."""
    picks = observe(CRUST, RING, 10, 180, 12)
    picks = picks.assign(time_error_s=np.where(picks.phase == "P", 0.25, 0.5))
    changes = {"errors__model_scale": 0, "uncertainty__scaling": "chi-square"}
    origins, arrivals = located(picks, RING, CRUST, **changes)
    return LocatedEvent(origins.iloc[0], picks, arrivals, RING, CRUST, settings(**changes))


def test_the_cloud_is_a_little_wider_than_the_least_squares_ellipse(event):
    cloud = montecarlo.cloud(event, 200)
    assert 0.9 < montecarlo.cloud_errors(cloud)["smaj_km"] / event.origin.smaj_km < 1.4
    assert np.abs(cloud.mean()[["east_km", "north_km"]]).max() < 0.2 * event.origin.smin_km


def test_the_density_has_the_linear_covariance(event):
    east, north, depths, misfit, probability = event.volume()
    assert (probability.sum(axis=(0, 1)) * east**2).sum() == pytest.approx(event.origin.cov_ee, rel=0.1)
    assert (probability.sum(axis=(0, 2)) * north**2).sum() == pytest.approx(event.origin.cov_nn, rel=0.1)
    assert depths[np.argmin(misfit.min(axis=(1, 2)))] == pytest.approx(12, abs=0.5)


def test_wadati_lines_and_variants(event):
    assert event.wadati()[1:] == pytest.approx((0, 1.8), abs=0.02)
    assert np.hypot(*event.lines("j0")[1]) < 1
    variants = event.variants().set_index("data")
    assert variants.n_used[["P alone", "all phases"]].tolist() == [9, 18]
    assert variants.n_stations["magnitude −0.5"] < 9
    assert variants.smaj_km["P alone"] > variants.smaj_km["all phases"]


@pytest.mark.parametrize(("n_stations", "noise_s"), [(2, 0.0), (9, 6.0)])
def test_an_unconstrained_wadati_line_is_withheld(event, n_stations, noise_s):
    picks = event.picks[event.picks.station.isin(event.picks.station.unique()[:n_stations])]
    picks = delayed(picks, np.random.default_rng(0).normal(0, noise_s, len(picks)))
    pairs, *line = replace(event, picks=picks, arrivals=event.arrivals.loc[picks.index]).wadati()
    assert len(pairs) == n_stations
    assert np.isnan(line).all()


def test_monte_carlo_over_a_catalog_does_not_depend_on_partitions(ak135, tmp_path):
    synthetic = fault(ak135, events=3, stations=10)
    whole, parted = (
        stored(
            tmp_path / str(size), synthetic, "montecarlo", uncertainty__monte_carlo=20, ingest__partition_picks=size
        ).read("montecarlo/errors")
        for size in (1000, 1)
    )
    pd.testing.assert_frame_equal(whole, parted)
    assert whole.n_relocations.tolist() == [20] * 3
    assert whole.smaj_km.between(0.2, 20).all()


def test_predicted_network_errors_match_simulated_locations():
    stations, trial = RING.assign(noise_nm_s=np.where(RING.index % 3, 20.0, 5000), trigger_ratio=4), Trial(1, 12)
    node = np.array([10.1]), np.array([179.9])
    predicted = capability(stations, CRUST, trial, *node).iloc[0]
    threshold, _, error = readings_at(stations, CRUST, trial, *node)
    detecting = threshold[0] <= 1
    assert predicted.n_stations == detecting.sum() == 6

    picks = observe(CRUST, RING[detecting], 10.1, 179.9, 12).assign(time_error_s=error[0, detecting].T.ravel())
    picks = picks_of(pd.concat(picks.assign(event_id=str(number)) for number in range(500)))
    picks = delayed(picks, np.random.default_rng(0).normal(0, picks.time_error_s))
    origins = located(picks, RING, CRUST, errors__model_scale=0, errors__weighting="none").origins
    truth = origins[["event_id"]].assign(latitude=10.1, longitude=179.9, depth_km=12)
    scatter = np.cov(errors_km(origins, truth).T)
    assert np.sqrt(4.605 * np.linalg.eigvalsh(scatter[:2, :2])[-1]) == pytest.approx(
        predicted.epicentre_error_km, rel=0.12
    )
    assert np.sqrt(6.251 * np.linalg.eigvalsh(scatter)[-1]) == pytest.approx(predicted.hypocentre_error_km, rel=0.15)
    assert inside(origins, truth).mean() > 0.85

    below, above = (
        capability(stations, CRUST, Trial(predicted.min_magnitude + step, 12), *node) for step in (-0.01, 0.01)
    )
    assert (below.n_stations[0], above.n_stations[0]) == (3, 4)
    assert below.epicentre_error_km.isna().all()


def test_richters_anchor():
    """ML 3 gives 1 mm on a Wood-Anderson seismograph, of gain 2080, at 100 km."""
    assert np.log10(1e6 / 2080) + attenuation(100) == pytest.approx(3, abs=0.01)


def test_the_network_command(tmp_path):
    data = shipped("catalogs") / "network"
    relocate(
        "network",
        data / "stations.csv",
        "--model",
        data / "model.csv",
        "--magnitude",
        0.3,
        "--depth",
        10,
        "--nodes",
        15,
        "--out",
        tmp_path,
    )
    table = pd.read_csv(tmp_path / "network.csv")
    assert (table.epicentre_error_km.notna() == (table.min_magnitude <= 0.3)).all()
    assert 0 < table.epicentre_error_km.count() < len(table) == 225
    assert (tmp_path / "network.png").read_bytes().startswith(b"\x89PNG")


def event_of(picks, stations, model, **changes):
    origins, arrivals = located(picks, stations, model, **changes)
    return LocatedEvent(origins.iloc[0], picks, arrivals, stations, model, settings(**changes))


def test_the_cloud_lies_about_the_minimum_of_the_l125_norm(monkeypatch):
    monkeypatch.setattr(LocatedEvent, "picking_errors_s", lambda event, picks: np.zeros(len(picks)))
    late_s = np.array([0, 0, 1.0, 0, 0.3, 0, 0, 0, 0])
    picks = delayed(observe(CRUST, RING, 10, 180, 12, ["P"]), late_s).assign(time_error_s=0.05)
    event = event_of(picks, RING, CRUST, errors__model_scale=0, errors__weighting="none", depth__fixed_km=12)
    sites = np.column_stack(geodesy.offset_km(10, 180, RING.latitude, RING.longitude))

    def misfit(x):
        before, after = (np.hypot(np.hypot(*(sites - at).T), 12) / 6 for at in (0, x[:2]))
        return (np.abs(late_s + before - after - x[2]) ** 1.25).sum()

    wanted = minimize(misfit, [0.5, 0.5, 0.1], method="Nelder-Mead", tol=1e-9).x[:2]
    centre = np.ravel(geodesy.offset_km(10, 180, event.origin.latitude, event.origin.longitude))
    assert np.hypot(*(centre - wanted)) > 0.5
    assert centre + montecarlo.cloud(event, 4)[["east_km", "north_km"]].mean().to_numpy() == pytest.approx(
        wanted, abs=0.03
    )


def test_times_back_azimuths_and_slownesses_are_perturbed(ak135):
    stations = network(10, 60, [600], [180])
    picks = observe(ak135, stations, 10, 60, 10).assign(time_error_s=[0.03, 0.4])
    picks.loc[0, ["backazimuth_deg", "backazimuth_error_deg", "slowness_s_deg"]] = 0, 3, 13.7
    event = event_of(picks, stations, ak135, depth__fixed_km=10)
    copies = montecarlo.perturbed(event, 2000)
    assert ((copies.backazimuth_deg + 180) % 360).std() == pytest.approx(3, rel=0.06)
    assert copies.groupby("phase").time.std().dt.total_seconds().tolist() == pytest.approx([0.03, 0.4], rel=0.06)
    assert copies.slowness_s_deg.std() == pytest.approx(event.settings.errors.slowness_s_deg, rel=0.06)
    assert copies.backazimuth_deg.count() == copies.slowness_s_deg.count() == 2000
    assert montecarlo.cloud(event, 40).east_km.std() == pytest.approx(600 * np.radians(3), rel=0.3)

    renamed = event_of(picks.assign(event_id="other"), stations, ak135, depth__fixed_km=10)
    assert montecarlo.perturbed(renamed, 2000).time.equals(copies.time)


def test_depth_phases_give_the_depth_that_p_alone_lacks(ak135):
    stations = network(35, 45, np.linspace(4000, 9000, 10), np.arange(10) * 137.5)
    picks = observe(ak135, stations, 35, 45, 120, ["P", "pP", "S"])
    variants = event_of(picks, stations, ak135).variants().set_index("data")
    assert variants.n_used[["P alone", "P and depth phases", "all phases"]].tolist() == [10, 20, 30]
    assert variants.depth_km["P and depth phases"] == pytest.approx(120, abs=3)
    assert variants.depth_km["P alone"] < 60


def test_errors_of_speeds_and_boundaries_add_to_those_of_picking():
    """A head wave crosses the boundary twice, so each km of its depth delays it by twice the vertical slowness."""
    model, station = layers([0, 20], [6.0, 8.0], 1.8), network(0, 0, [200], [0]).assign(amplification=1e5)
    delay_s = np.sqrt(1 / 6**2 - 1 / 8**2) * np.array([1, 1.8])
    time_s = 200 / 8 * np.array([1, 1.8]) + 35 * delay_s
    trial = Trial(1, 5, p_pick_s=0.1, s_pick_s=0.2, speed_error=0.02, boundary_error_km=3)
    error_s = readings_at(station, model, trial, np.zeros(1), np.zeros(1))[2].ravel()
    assert error_s == pytest.approx(np.sqrt([0.1**2, 0.2**2] + (0.02 * time_s) ** 2 + (6 * delay_s) ** 2), rel=1e-3)


def test_analogue_stations_and_the_list_of_those_that_record(tmp_path):
    """By Richter's definition, a Wood-Anderson seismograph at 100 km shows 1 mm for ML 3."""
    stations = network(45, 14, [100, 100.1, 100.2, 100.3], [0, 90, 180, 270])[["station", "latitude", "longitude"]]
    stations["amplification"], stations["noise_nm_s"] = [2080, 208, None, None], [None, None, 50, 50_000]
    stations.assign(trigger_ratio=[None, None, 3, 3]).to_csv(tmp_path / "stations.csv", index=False)
    command = "network", tmp_path / "stations.csv", "--magnitude", 3.5, "--depth", 0, "--nodes", 5, "--out", tmp_path
    assert "recorded by S0000, S0002\n" in relocate(*command, "--epicentre", 45, 14).stdout
    assert pd.read_csv(tmp_path / "network-stations.csv").min_magnitude.tolist() == pytest.approx(
        [3, 4, 1, 4], abs=0.01
    )
    stations.to_csv(tmp_path / "stations.csv", index=False)
    with pytest.raises(RelocateError, match="S0002 needs either"):
        read_network(tmp_path / "stations.csv")
