from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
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

from relocate.evaluate import montecarlo
from relocate.evaluate.event import LocatedEvent
from relocate.evaluate.network import Trial, attenuation, capability, readings_at
from relocate.files import shipped

CRUST = layers([0], [6.0], 1.8)
RING = network(10, 180, np.linspace(8, 60, 9), np.arange(9) * 137.5)


@pytest.fixture(scope="module")
def event():
    """Its stated errors are the noise of the Monte Carlo cloud, so every estimate of its errors should agree."""
    picks = observe(CRUST, RING, 10, 180, 12)
    picks = picks.assign(time_error_s=np.where(picks.phase == "P", montecarlo.P_NOISE_S, montecarlo.S_NOISE_S))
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
