"""Bent rays against analytic times, finite differences and an eikonal solver."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.ndimage import gaussian_filter
from synthetic import layers

from relocate import geodesy
from relocate.catalog.phases import DIRECT_P
from relocate.earth.bending import Rays
from relocate.earth.eikonal import Grid, mean_slowness
from relocate.earth.field import LEVELS, Box, Field, smooth_profile
from relocate.earth.forward import _Tracer
from relocate.traveltime.predict import travel_times

BOX = Box(60.0, 10.0, 200.0, -3.0, 60.0, 8.0)


def layered(profile, box=BOX):
    return Field(box, np.tile(profile, (2, 1)), np.zeros((2, 2, 2, LEVELS + 1)))


def rays(field, sources_km, stations_km):
    sources, stations = (geodesy.unproject(field.box.centre, at[:, :2]) for at in (sources_km, stations_km))
    return field.rays(np.zeros(len(sources), bool), sources, sources_km[:, 2], stations, -stations_km[:, 2])


def random_ends(count, reach_km, deepest_km=20):
    random = np.random.default_rng(count)
    sources = random.uniform([-10, -10, -1], [10, 10, deepest_km], (count, 3))
    return sources, random.uniform([-reach_km, -reach_km, -2], [reach_km, reach_km, 0], (count, 3))


def in_a_gradient(sources, stations, speed, gradient):
    """Rays are circles where the velocity changes linearly, in any direction."""
    size, ends = np.linalg.norm(gradient), (speed + sources @ gradient) * (speed + stations @ gradient)
    return np.arccosh(1 + size**2 * ((sources - stations) ** 2).sum(axis=1) / (2 * ends)) / size


def test_a_vertical_gradient():
    sources, stations = random_ends(200, 60)
    found, gradient = rays(layered(1 / (4 + 0.08 * BOX.profile_km)), sources, stations), np.array([0, 0, 0.08])
    assert found.time_s == pytest.approx(in_a_gradient(sources, stations, 4, gradient), rel=5e-4)
    for axis in np.eye(3):
        times = [in_a_gradient(sources + side * 1e-3 * axis, stations, 4, gradient) for side in (1, -1)]
        assert found.gradient @ axis == pytest.approx((times[0] - times[1]) / 2e-3, abs=3e-3)


def test_a_sloping_gradient():
    box, gradient = replace(BOX, half_width_km=40.0), np.array([0.03, -0.02, 0.05])
    axis = np.linspace(-40, 40, 41)
    nodes = np.stack(np.meshgrid(axis, axis, box.depth_km(np.arange(LEVELS + 1)), indexing="ij"), axis=-1)
    field = replace(
        layered(np.full(len(box.profile_km), 1 / 5), box), anomaly=np.stack([-np.log1p(nodes @ gradient / 5)] * 2)
    )
    sources, stations = random_ends(100, 30)
    assert rays(field, sources, stations).time_s == pytest.approx(
        in_a_gradient(sources, stations, 5, gradient), rel=1e-3
    )


def test_head_waves_overtake_the_direct_wave():
    model = layers([0, 30], [6.0, 8.0])
    sources, stations = random_ends(300, 190)
    distance = np.hypot(*(sources - stations).T[:2])
    exact = travel_times(model, DIRECT_P, distance, sources[:, 2], elevation_m=-1000 * stations[:, 2])
    found = rays(layered(smooth_profile(model, BOX)[0]), sources, stations)
    assert (exact.phase == "Pn").mean() > 0.3
    assert np.quantile(np.abs(found.time_s - exact.time), 0.98) < 0.15
    assert np.quantile(np.abs(found.gradient[:, 2] - exact.dz), 0.9) < 0.015


def test_fast_marching_is_right_in_a_gradient():
    grid, gradient = (
        Grid.around(np.array([-35.0, -35, -2]), np.array([35.0, 35, 24]), (56, 56, 32)),
        np.array([0.01, 0, 0.08]),
    )
    sources, station = random_ends(100, 30)[0], np.array([[22.0, -9, -0.7]])
    slowness = mean_slowness(grid, (4.5 + grid.nodes_km @ gradient)[None], station[0])[0]
    marched = grid.read(slowness, sources) * np.linalg.norm(sources - station, axis=1)
    assert marched == pytest.approx(in_a_gradient(sources, station, 4.5, gradient), rel=0.005)


def test_bent_rays_agree_with_fast_marching_in_a_random_earth():
    box = replace(BOX, half_width_km=32.0, bottom_km=26.0)
    anomaly = gaussian_filter(np.random.default_rng(3).standard_normal((17, 17, LEVELS + 1)), (1, 1, 3))
    field = replace(
        layered(1 / (4.5 + 0.07 * box.profile_km), box), anomaly=np.stack([0.05 * anomaly / anomaly.std()] * 2)
    )
    grid = Grid.around(np.array([-32.0, -32, -3]), np.array([32.0, 32, 26]), (65, 65, 40))
    sources, station = random_ends(200, 30)[0], np.array([[-24.0, 13, -1]])
    slowness = mean_slowness(grid, field.velocities(*np.moveaxis(grid.nodes_km, -1, 0))[:1], station[0])[0]
    marched = grid.read(slowness, sources) * np.linalg.norm(sources - station, axis=1)
    bent, flat = (
        rays(earth, sources, station.repeat(200, 0)).time_s for earth in (field, layered(field.profile[0], box))
    )
    assert np.std(flat - marched) > 0.05
    assert np.sqrt(np.mean((bent - marched) ** 2)) < 0.012


def test_remembered_rays_stay_within_their_tolerance():
    field, (sources, stations) = layered(1 / (4 + 0.08 * BOX.profile_km)), random_ends(200, 60)
    tracer = _Tracer(np.zeros(200, bool), stations, np.full(200, 0.02), Rays.untraced(200))
    for step_km, retraced in ((0, True), (0.05, False), (2.0, True)):
        traced_from = tracer._ends.copy()
        found, exact = tracer.times(field, sources + step_km)[0], rays(field, sources + step_km, stations).time_s
        assert found == pytest.approx(exact, abs=0.001)
        assert (tracer._ends != traced_from).any() == retraced


def test_a_kept_ray_is_never_later_than_a_fresh_one():
    random, (sources, stations) = np.random.default_rng(0), random_ends(300, 60)
    plain, anomaly = (
        layered(1 / (4 + 0.08 * BOX.profile_km)),
        random.normal(0, 0.1, (2, 12, 12, 1)).repeat(LEVELS + 1, 3),
    )
    tracer = _Tracer(np.zeros(300, bool), stations, np.zeros(300), Rays.untraced(300, paths=True))
    for share in np.linspace(0, 1, 6):
        tracer.times(field := replace(plain, anomaly=share * anomaly), sources)
    gained_s = rays(field, sources, stations).time_s - tracer.times(field, sources, afresh=True)[0]
    assert gained_s.min() > -1e-5


@pytest.mark.parametrize("mantle_km_s", [(6.6, 8.0), (8.0, 6.6)])
def test_a_kept_ray_gives_way_to_a_branch_that_overtakes_it(mantle_km_s):
    source, station = np.array([[-100.0, 0, 5]]), np.array([[100.0, 0, 0]])
    tracer = _Tracer(np.zeros(1, bool), station, np.zeros(1), Rays.untraced(1, paths=True))
    for speed in mantle_km_s:
        speeds = np.select([BOX.profile_km < 10, BOX.profile_km < 30], [5.8, 6.5], speed)
        time_s = tracer.times(layered(1 / speeds), source)[0]
    along_moho_s = 200 / speed + 15 * np.sqrt(5.8**-2 - speed**-2) + 40 * np.sqrt(6.5**-2 - speed**-2)
    along_conrad_s = 200 / 6.5 + 15 * np.sqrt(5.8**-2 - 6.5**-2)
    assert abs(along_moho_s - along_conrad_s) > 0.5
    assert time_s == pytest.approx(min(along_moho_s, along_conrad_s), abs=0.15)


def test_a_kept_ray_follows_a_fast_channel_that_a_fresh_one_does_not_find():
    plain, north_km = layered(np.full(len(BOX.profile_km), 1 / 5)), np.linspace(-200, 200, 129)
    source, station = np.array([[-70.0, 0, 10]]), np.array([[70.0, 0, 0]])
    tracer = _Tracer(np.zeros(1, bool), station, np.zeros(1), Rays.untraced(1, paths=True))
    for aside_km in np.arange(25):
        channel = -0.4 * np.exp(-(((north_km - aside_km) / 6) ** 2))
        field = replace(plain, anomaly=np.broadcast_to(channel[:, None], (2, 129, 129, LEVELS + 1)))
        kept_s = tracer.times(field, source, afresh=True)[0]
    assert rays(field, source, station).time_s == pytest.approx(np.hypot(140, 10) / 5, abs=0.01)
    assert kept_s < np.hypot(140, 10) / 5 - 1
