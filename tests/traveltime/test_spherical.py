import numpy as np
import pytest
from obspy.taup import TauPyModel
from synthetic import settings

from relocate import RelocateError
from relocate.catalog.phases import DIRECT_P, DIRECT_S, PHASES
from relocate.geodesy import KM_PER_DEGREE, geocentric
from relocate.models import load_model
from relocate.traveltime.predict import travel_times
from relocate.traveltime.tables import TAUP_NAMES, load_tau_model

DEPTHS_KM = (0, 7.3, 20, 35, 123.4, 410, 660)


def spherical(name="ak135", **changes):
    return load_model(settings(model=name, traveltime__ellipticity=False, **changes))


@pytest.mark.parametrize("name", ["ak135", "iasp91"])
@pytest.mark.parametrize(("family", "names"), [(DIRECT_P, "p P Pdiff"), (DIRECT_S, "s S Sdiff")])
def test_first_arrivals_match_taup(name, family, names):
    model, taup = spherical(name), TauPyModel(name)
    for depth in DEPTHS_KM:
        for degrees in (0.03, 0.77, 1.43, 6.1, 17.9, 23.3, 61.7, 111.1):
            expected = taup.get_travel_times(depth, degrees, names.split())[0].time
            assert travel_times(model, family, degrees * KM_PER_DEGREE, depth).time[0] == pytest.approx(
                expected, abs=0.02
            )


@pytest.mark.parametrize(
    ("phase", "degrees"),
    [
        *[("pP", 47.3), ("sP", 71.9), ("sS", 55.1), ("PcP", 33.3), ("ScP", 41.7), ("ScS", 12.2), ("PP", 93.4)],
        *[("SS", 101.6), ("SKSac", 97.7), ("PKiKP", 66.6), ("PKPab", 161.3), ("PKPbc", 149.4), ("PKPdf", 133.8)],
    ],
)
def test_later_phases_match_taup(phase, degrees):
    model, taup = spherical(), TauPyModel("ak135")
    for depth in DEPTHS_KM[1:]:
        expected = taup.get_travel_times(depth, degrees, TAUP_NAMES[phase])[0].time
        assert travel_times(model, phase, degrees * KM_PER_DEGREE, depth).time[0] == pytest.approx(expected, abs=0.02)


def test_crustal_branches_are_told_apart():
    rays = {phase: travel_times(spherical(), phase, 200.0, 10.0).iloc[0] for phase in ("Pg", "Pb", "Pn", "Sg", "Sn")}
    speeds = {phase: 1 / ray.dx for phase, ray in rays.items()}
    assert speeds == pytest.approx({"Pg": 5.8, "Pb": 6.5, "Pn": 8.04, "Sg": 3.46, "Sn": 4.48}, rel=0.01)
    assert rays["Pg"].dz > 0 > rays["Pn"].dz


@pytest.mark.parametrize("family", [DIRECT_P, DIRECT_S])
def test_first_arrivals_have_no_holes_or_steps(family):
    depths = np.unique(np.r_[np.linspace(0, 700, 141), 0.001, 19.999, 20.001, 34.999, 35.001, 210.001, 409.999])
    distances = np.linspace(0, 150 * KM_PER_DEGREE, 1500)
    times = travel_times(spherical(), family, distances, depths[:, None]).time.to_numpy().reshape(len(depths), -1)
    assert np.isfinite(times).all()
    assert (np.abs(np.diff(times, axis=0)) <= np.diff(depths)[:, None] / 3.3 + 0.02).all()


def test_absent_phases_are_masked():
    model = spherical(traveltime__water_depth_km=0)
    for phase, degrees, depth in [("Pg", 1, 100), ("PKPab", 50, 10), ("P", 130, 10), ("pwP", 50, 10), ("Lg", 5, 300)]:
        assert travel_times(model, phase, degrees * KM_PER_DEGREE, depth).time.isna().all()
    for phase in PHASES:
        assert travel_times(model, phase, 5000.0, 900.0).time.isna().all()


@pytest.mark.parametrize(
    ("phase", "distance", "depth"), [("Pg", 23.0, 8.4), ("P", 5432.0, 133.0), ("sS", 6000.0, 57.0)]
)
def test_derivatives_match_finite_differences(phase, distance, depth):
    model, step = spherical(), 0.01
    at, far, near, deep, shallow = (
        travel_times(model, phase, distance + dx * step, depth + dz * step).iloc[0]
        for dx, dz in [(0, 0), (1, 0), (-1, 0), (0, 1), (0, -1)]
    )
    assert at.dx == pytest.approx((far.time - near.time) / (2 * step), abs=1e-6)
    assert at.dz == pytest.approx((deep.time - shallow.time) / (2 * step), abs=1e-6)
    assert at.dxx == pytest.approx((far.dx - near.dx) / (2 * step), rel=0.02, abs=1e-6)
    assert at.dxz == pytest.approx((deep.dx - shallow.dx) / (2 * step), rel=0.02, abs=1e-6)
    assert at.dzz == pytest.approx((deep.dz - shallow.dz) / (2 * step), rel=0.02, abs=1e-6)


@pytest.mark.parametrize(("phase", "name", "degrees"), [("P", "P", 63), ("ScS", "ScS", 37), ("PKPdf", "PKIKP", 152)])
def test_ellipticity_matches_ellipticipy(ak135, phase, name, degrees):
    from ellipticipy import ellipticity_correction

    arrivals = TauPyModel("ak135").get_ray_paths(140, degrees, [name])
    for latitude, azimuth in [(70, 10), (-35, 130), (0, 270)]:
        expected = ellipticity_correction(arrivals, azimuth, np.degrees(geocentric(latitude)))[0]
        path = {"distance_km": degrees * KM_PER_DEGREE, "depth_km": 140, "latitude": latitude, "azimuth_deg": azimuth}
        correction = travel_times(ak135, phase, **path).time[0] - travel_times(spherical(), phase, **path).time[0]
        assert correction == pytest.approx(expected, abs=0.02)


def test_elevation_adds_the_vertical_leg():
    low, high = travel_times(spherical(), "PKiKP", 10.0, 10.0, elevation_m=[0, 2900]).time
    assert high - low == pytest.approx(2.9 / 5.8, abs=1e-3)


@pytest.mark.parametrize("depth_km", [-3.0, -0.5, 0.0, 0.5, 8.0])
@pytest.mark.parametrize("elevation_m", [0, 3500, -400])
def test_rays_in_the_top_layer_are_straight_above_and_below_sea_level(depth_km, elevation_m):
    distance, rise = np.array([0.0, 0.3, 2, 10, 40]), depth_km + elevation_m / 1000
    rays = travel_times(spherical(), "Pg", distance, depth_km, elevation_m=elevation_m)
    length = np.hypot(distance, rise)
    assert rays.time.to_numpy() == pytest.approx(length / 5.8, abs=0.02)
    assert rays.dz[2:].to_numpy() == pytest.approx(rise / length[2:] / 5.8, abs=0.01)


def test_a_source_above_sea_level_adds_its_leg_to_a_distant_ray():
    high, low = travel_times(spherical(), "PKiKP", 10.0, [-2.9, 0.0]).time
    assert high - low == pytest.approx(2.9 / 5.8, abs=1e-3)


def test_pwp_follows_pp_by_two_passes_through_the_water():
    model = spherical(traveltime__water_depth_km=4.5)
    rock, water = (travel_times(model, phase, 7000.0, 30.0).time[0] for phase in ("pP", "pwP"))
    assert water - rock == pytest.approx(2 * 4.5 / 1.5, abs=0.05)


def test_a_local_crust_over_the_global_model(tmp_path):
    from relocate.formats.layers import read_layers

    crust = tmp_path / "crust.csv"
    crust.write_text("top_km,vp_km_s,vs_km_s\n0,5.0,2.9\n8,6.1,3.5\n45,7.9,4.4\n")
    model, taup = spherical(traveltime__crust=crust), TauPyModel("ak135")
    assert travel_times(model, "Pg", 3.0, 4.0).time[0] == pytest.approx(1.0, abs=0.002)
    taup.model = load_tau_model("ak135", read_layers(crust))
    for depth, degrees in [(0, 0.3), (8, 1.1), (30, 2.7), (45, 8), (12, 60)]:
        expected = taup.get_travel_times(depth, degrees, ["p", "P"])[0].time
        assert travel_times(model, DIRECT_P, degrees * KM_PER_DEGREE, depth).time[0] == pytest.approx(
            expected, abs=0.02
        )


def test_an_unknown_model_is_named():
    with pytest.raises(RelocateError, match="--model ak136: neither a file nor"):
        load_model(settings(model="ak136"))
