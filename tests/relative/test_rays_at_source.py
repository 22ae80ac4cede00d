"""Measured differences correct the rays at the source, and their errors are fitted to what pairs leave."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from synthetic import cluster_of, errors_km, fault, inside, layers, settings

from relocate import geodesy
from relocate.catalog import schemas
from relocate.config import Settings
from relocate.formats.differential import DIFFERENTIAL
from relocate.locate.hypocentres import stepped
from relocate.locate.problem import Problem, no_corrections, options_of
from relocate.relative import dd
from relocate.relative.differences import measured_differences
from relocate.relative.joint.inversion import invert
from relocate.waveforms.errors import fit_error_law

SPEED = 5.8
MODEL = layers([0], [SPEED])
SWARM = {"events": 40, "fault_length_km": 0.8, "top_km": 7, "bottom_km": 7.7, "stations": 12}
NETWORK = {"nearest_km": 3, "farthest_km": 25}


@pytest.fixture(scope="module")
def swarm():
    synthetic = fault(MODEL, **SWARM, **NETWORK, pick_error_s=0.04)
    cluster = cluster_of(synthetic, MODEL)
    return synthetic, cluster, invert(cluster, MODEL, settings())


def differences(synthetic, turn_deg=0.0, scatter_s_km=0.0):
    """Good to 0.7 ms, along straight rays that leave the swarm more steeply or less, by up to `turn_deg`."""
    random = np.random.default_rng(0)
    truth, stations = synthetic.truth, synthetic.stations
    centre = geodesy.unit_vectors(truth.latitude, truth.longitude)[0]
    sources, sites = (
        np.column_stack([geodesy.project(centre, geodesy.unit_vectors(own.latitude, own.longitude)), down_km])
        for own, down_km in ((truth, truth.depth_km), (stations, -stations.elevation_m / 1000))
    )
    east, north, down = (sites - sources.mean(axis=0)).T
    dip = np.arctan2(down, np.hypot(east, north)) + np.radians(turn_deg) * random.uniform(-1, 1, len(sites))
    level = np.cos(dip) / np.hypot(east, north)
    sites = np.column_stack([east * level, north * level, np.sin(dip)]) * np.sqrt(east**2 + north**2 + down**2)[:, None]
    path_km = np.linalg.norm((sources - sources.mean(axis=0))[:, None] - sites, axis=2)
    first, second = np.triu_indices(len(truth), 1)
    apart_km = np.linalg.norm(sources[first] - sources[second], axis=1)
    origin_s = (truth.time - truth.time.min()).dt.total_seconds().to_numpy()
    tables = []
    for phase, slowness in (("P", 1 / SPEED), ("S", 1.73 / SPEED)):
        for station, own_km in zip(stations.station, path_km.T, strict=True):
            time_s = origin_s + own_km * slowness + random.normal(0, 0.0005, len(truth))
            seconds = time_s[first] - time_s[second] + random.normal(0, scatter_s_km * apart_km)
            ids = {"event_id_1": truth.event_id.array[first], "event_id_2": truth.event_id.array[second]}
            tables.append(pd.DataFrame(ids).assign(station=station, phase=phase, arrival_time_difference_s=seconds))
    return schemas.frame(pd.concat(tables).assign(error_s=0.0007), DIFFERENTIAL)


def relocated(swarm, measured):
    """The origins, their median error in m, and the typical residual over the stated error."""
    synthetic, cluster, inversion = swarm
    result = dd.relocate_by_differences(cluster, MODEL, settings(), measured, inversion)
    origins, misfit = result.locations.origins, result.tables["misfit"]
    error_m = 1000 * np.median(np.linalg.norm(errors_km(origins, synthetic.truth, relative=True)[:, :3], axis=1))
    return origins, error_m, (misfit.residual_s / misfit.error_s).median()


def test_a_right_model_gives_metres_and_says_so(swarm):
    origins, error_m, misfit = relocated(swarm, differences(swarm[0]))
    assert error_m < 6
    assert origins.relative_smaj_km.median() < 0.02
    assert misfit == pytest.approx(1, abs=0.25)


def test_wrong_take_off_angles_are_corrected(swarm, monkeypatch):
    measured = differences(swarm[0], turn_deg=15)
    origins, error_m, misfit = relocated(swarm, measured)
    monkeypatch.setattr(dd.Rays, "refitted", lambda self, *_: self)
    _, before_m, before = relocated(swarm, measured)
    assert before > 4
    assert misfit < 1.5
    assert error_m < 0.7 * before_m
    assert np.mean(inside(origins, swarm[0].truth, relative=True)) > 0.8


def test_the_first_fit_leaves_a_wrong_learned_earth_for_the_given_layers(swarm, monkeypatch):
    synthetic, cluster, inversion = swarm
    learned = inversion.earth.velocities
    noise = np.random.default_rng(0).normal(0, 0.08, len(learned.values)) * ~learned.basis.lateral
    earth = replace(inversion.earth, velocities=replace(learned, values=learned.values + noise))
    shares = []
    refitted = dd.Rays.refitted

    def noted(*arguments):
        rays = refitted(*arguments)
        shares.append(rays.found[0].given)
        return rays

    monkeypatch.setattr(dd.Rays, "refitted", noted)
    assert relocated((synthetic, cluster, replace(inversion, earth=earth)), differences(synthetic))[1] < 15
    assert shares[0] > 0.95
    assert shares[-1] > 0.8


def test_picks_are_judged_by_terms_that_fit_the_new_places(swarm):
    _, cluster, inversion = swarm
    arrivals = dd.relocate_by_differences(
        cluster, MODEL, settings(), differences(swarm[0]), inversion
    ).locations.arrivals
    assert arrivals[arrivals.used].groupby(["station", "phase"]).residual_s.median().abs().max() < 1e-6


@pytest.mark.parametrize(("standard_errors", "excused"), [(2, True), (50, False)])
def test_undoing_a_shape_that_the_picks_left_open_is_no_misfit(swarm, monkeypatch, standard_errors, excused):
    synthetic, cluster, inversion = swarm
    usual_s = relocated(swarm, differences(synthetic))[0].rms_s.median()
    joint = dd.solve_jointly(cluster, MODEL, settings(), inversion)
    moves = np.outer(3 * (synthetic.truth.depth_km - synthetic.truth.depth_km.mean()), [1, 0, 0, 0])
    rows = joint.readings.rows
    rows["correction"] -= (rows["gradient"] * moves[joint.readings.row_event]).sum(axis=1)
    errors = moves[:, :, None] / standard_errors
    sheared = replace(joint, hypocentres=stepped(joint.hypocentres, moves), inherited=errors)
    monkeypatch.setattr(dd, "solve_jointly", lambda *_: sheared)
    rms_s = relocated(swarm, differences(synthetic))[0].rms_s.median()
    assert (rms_s < 1.1 * usual_s) == excused


@pytest.mark.parametrize("scatter_s_km", [0, 0.01])
def test_the_growth_of_the_errors_with_separation_is_measured(swarm, scatter_s_km):
    synthetic, cluster, _ = swarm
    data = measured_differences(cluster, differences(synthetic, scatter_s_km=scatter_s_km))[0]
    forward = data.forward(Problem(MODEL, options_of(settings()), no_corrections()), None)
    truth = dd.hypocentres_of(synthetic.truth, data.legs.epochs)
    law = fit_error_law(data, data.predict(forward, None, truth, data.legs.epochs))
    assert law.factor < 1.3
    assert [law.p_s_km, law.s_s_km] == pytest.approx([scatter_s_km] * 2, rel=0.25, abs=0.001)


def test_differences_or_waveforms_add_dd_unless_the_methods_are_named():
    for key in ("differential", "waveforms"):
        asked = Settings().changed({key: "somewhere"})
        assert asked.changed({"seed": 1}).methods == ("single", "master", "jhd", "dd")
        assert "dd" not in asked.changed({key: []}).methods
        assert Settings().changed({"methods": "jhd"}).changed({key: "somewhere"}).methods == ("jhd",)
