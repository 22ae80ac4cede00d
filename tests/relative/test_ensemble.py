"""The ensemble, the anchor that it gives a region, and how an inversion ends."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from real import DATA, needs_data
from scipy.linalg import block_diag
from synthetic import cluster_of, delayed, errors_km, fault, layers, settings

from relocate.catalog.store import Store
from relocate.earth.basis import Basis
from relocate.locate.hypocentres import stepped
from relocate.relative.arrivals import one_sidedness
from relocate.relative.jhd import relocate_jointly
from relocate.relative.joint import placement, solver, unknowns
from relocate.relative.joint.anchor import Anchor, Bulletin, weighed
from relocate.relative.joint.ensemble import _draw_events
from relocate.relative.joint.inversion import Inversion, invert
from relocate.relative.joint.priors import BELIEF, DepthPrior
from relocate.relative.joint.setup import Setup
from relocate.running.runner import run_up_to
from relocate.simulate import LOCAL

TRUE = layers([0, 2, 5, 10], [4.9, 5.5, 6.0, 6.3])
NEARBY = {"events": 30, "stations": 12, "nearest_km": 5, "farthest_km": 45, "pick_error_s": 0.02}
TERMS = settings(jhd__earth="terms")


@pytest.fixture(scope="module")
def too_slow():
    """A model that sinks the single locations by kilometres, and what the inversion makes of it."""
    synthetic, model = fault(TRUE, **NEARBY), layers([0], [5.2])
    cluster = cluster_of(synthetic, model)
    inversion = invert(cluster, model, settings())
    return synthetic, model, cluster, inversion, relocate_jointly(cluster, model, settings(), inversion)


def test_the_answer_does_not_depend_on_where_the_events_start(too_slow):
    synthetic, model, cluster, _, result = too_slow
    first = result.locations.origins
    deeper = replace(cluster, origins=cluster.origins.assign(depth_km=cluster.origins.depth_km + 2))
    second = relocate_jointly(deeper, model, settings()).locations.origins
    assert abs(np.median(errors_km(cluster.origins, synthetic.truth)[:, 2])) > 1
    assert abs(np.median(errors_km(first, synthetic.truth)[:, 2])) < 0.5
    assert np.abs(np.median(errors_km(second, first), axis=0)).max() < 0.3


def test_the_stored_earth_puts_the_events_where_the_inversion_did(too_slow):
    _, model, cluster, inversion, result = too_slow
    inverted = result.locations.origins
    placed = relocate_jointly(cluster, model, settings(), Inversion(inversion.earth)).locations.origins
    assert np.median(np.linalg.norm(errors_km(placed, inverted), axis=1)) < 0.03
    assert (placed.smaj_km / inverted.smaj_km).median() == pytest.approx(1, abs=0.1)


def test_a_few_picks_less_give_the_members_the_same_events():
    synthetic = fault(TRUE, **NEARBY | {"events": 80, "stations": 30})
    drawn = []
    for picks in (synthetic.picks, synthetic.picks.sample(frac=0.98, random_state=0).sort_index()):
        setup = Setup.of(cluster_of(synthetic, TRUE, picks), TRUE, settings())
        drawn.append(_draw_events(setup, np.arange(80)))
    assert np.mean([np.isin(*pair).mean() for pair in zip(*drawn, strict=True)]) > 0.93


@pytest.mark.parametrize(("events", "each"), [(10, 10), (60, 24), (160, 40)])
def test_the_members_of_a_small_catalog_share_few_events(events, each):
    cluster = cluster_of(fault(TRUE, **NEARBY | {"events": events}), TRUE)
    drawn = _draw_events(Setup.of(cluster, TRUE, settings()), np.arange(events))
    assert [len(own) for own in drawn] == [each] * 8


@needs_data
def test_station_delays_do_not_stretch_the_cluster_at_calaveras(tmp_path):
    """Fine 3-D nodes, if the picks may widen their prior, put the epicentres 130 m or more from hypoDD's."""
    folder = DATA / "calaveras"
    given = {"stations": folder / "station.dat", "model": str(folder / "model.csv"), "methods": ["jhd"]}
    run_up_to(settings(inputs=[folder / "Calaveras.pha"], out=tmp_path, **given), "jhd")
    reference = pd.read_csv(folder / "reference.csv", dtype={"event_id": str})
    errors = errors_km(Store(tmp_path).read("jhd/origins"), reference)[:, :2]
    assert np.median(np.linalg.norm(errors - np.median(errors, axis=0), axis=1)) < 0.11


def test_a_compact_cluster_loses_most_of_the_bias_from_a_contrast_across_its_fault():
    model = layers([0, 2, 4.5, 9, 17], [4.8, 5.4, 5.9, 6.2, 6.5])
    network = replace(LOCAL, events=100, stations=30, nearest_km=3, farthest_km=50)
    before_km, after_km = [], []
    for seed, speed_error in ((708, 0.02), (713, 0.06)):
        earth = replace(network, fault_length_km=2, top_km=4, bottom_km=6, seed=seed, speed_error=speed_error)
        synthetic = fault(model, earth)
        cluster = cluster_of(synthetic, model)
        joint = relocate_jointly(cluster, model, settings()).locations.origins
        for found_km, origins in ((before_km, cluster.origins), (after_km, joint)):
            found_km.append(np.hypot(*np.median(errors_km(origins, synthetic.truth)[:, :2], axis=0)))
    assert np.mean(before_km) > 0.8
    assert np.mean(after_km) < 0.18


def test_the_position_lies_between_the_members_mean_and_the_fits_with_the_errors_of_both():
    events = stepped(np.tile([0.6, 0.4, 8, 0], (9, 1)), np.random.default_rng(0).normal(0, 2, (9, 4)))
    shifts = np.array([[1, 2, 3, 0]]) + BELIEF * np.array([[0.3, 0.4, 1, 0]]) * np.tile([[1], [-1]], (50, 1))
    nothing = Bulletin(np.full(events.shape, np.nan), np.full(3, np.inf), False)
    members = np.array([stepped(events, shift) for shift in shifts])
    anchor = Anchor(members, np.zeros((3, 3)), nothing)
    exact = np.zeros((2, 2))
    shift_km, unsure = anchor.target(events, np.full(3, np.nan), exact)
    assert shift_km == pytest.approx([1, 2, 3], abs=1e-3)
    errors = anchor.target(events, shift_km, exact)[1]
    assert np.diag(errors @ errors.T) == pytest.approx([0.125 * 0.3**2, 0.125 * 0.3**2, 1.15**2], rel=0.02)
    assert np.diag(unsure @ unsure.T - errors @ errors.T) == pytest.approx([0.125 * 0.5**2] * 2 + [0], rel=0.02)

    formal = np.array([[0.07, 0.02], [0.02, 0.01]])
    shift_km, wider = anchor.target(events, np.array([np.nan, np.nan, 0]), formal)
    assert shift_km == pytest.approx([1, 2, 1.5], abs=1e-3)
    assert wider @ wider.T - unsure @ unsure.T == pytest.approx(block_diag(1.55**2 * formal, 0.52**2))

    near, far = np.array([1.2, 1.9, 3]), np.array([4, -2, 3])
    assert anchor.target(events, near, exact)[0] == pytest.approx(near, abs=1e-3)
    shift_km, disputed = anchor.target(events, far, exact)
    assert shift_km == pytest.approx([1.212, 1.717, 3], abs=1e-3)  # one spread
    assert np.diag(disputed @ disputed.T - errors @ errors.T) == pytest.approx([2.5**2, 2.5**2, 0], rel=1e-3)
    assert replace(anchor, one_sided=0.5).target(events, near, exact)[0] == pytest.approx([1.15, 1.925, 3], abs=1e-3)


def test_a_bulletin_counts_for_more_against_stations_on_one_side():
    events = np.tile([0.6, 0.4, 8.0, 0], (9, 1))
    bulletin = Bulletin(stepped(events, np.array([1.0, 0, 0, 0])), np.array([1, 1, np.inf]), False)
    anchor = Anchor(events[None], np.eye(3), bulletin)
    unknown = np.full(3, np.nan), np.zeros((2, 2))
    east_km = [replace(anchor, one_sided=share).target(events, *unknown)[0][0] for share in (0, 1)]
    assert east_km == pytest.approx([1 / 2, 4 / 5], rel=0.02)


def test_the_last_step_takes_less_of_a_contrast_across_the_fault_for_a_shift(monkeypatch):
    """Rays to the east are 8% slow, which puts a small cluster's single locations 0.7 km to the west."""
    small = {"fault_length_km": 2, "top_km": 4, "bottom_km": 6, "pick_error_s": 0.02}
    synthetic = fault(TRUE, **small, events=40, stations=24, nearest_km=3, farthest_km=45, seed=0)
    picks, truth = synthetic.picks, synthetic.truth
    travel_s = (picks.time - picks.event_id.map(truth.set_index("event_id").time)).dt.total_seconds()
    is_east = picks.station.map(synthetic.stations.set_index("station").longitude) > truth.longitude.mean()
    cluster = cluster_of(synthetic, TRUE, delayed(picks, 0.08 * travel_s * is_east))

    def west_km():
        return -np.median(errors_km(relocate_jointly(cluster, TRUE, settings()).locations.origins, truth)[:, 0])

    eased_km = west_km()
    monkeypatch.setattr(solver, "STUDENT_INFLATION", 1)
    assert eased_km < 0.9 * west_km()
    monkeypatch.undo()
    monkeypatch.setattr(unknowns.Unknowns, "rough_prior", lambda _, precision, variance: precision)
    narrow_km = west_km()
    monkeypatch.setattr(solver, "_in_rough_earth", lambda _, state, system, step: (np.nan * step, system.root))
    assert 0 < eased_km < 0.9 * narrow_km < 0.81 * west_km()


def test_the_last_step_does_not_follow_noise_in_a_model_that_is_right(monkeypatch):
    small = {"fault_length_km": 2, "top_km": 4, "bottom_km": 6, "pick_error_s": 0.03}
    faults = [
        fault(TRUE, **small, events=40, stations=14, nearest_km=3, farthest_km=30, seed=seed) for seed in (0, 1, 2)
    ]
    trials = [(cluster_of(synthetic, TRUE), synthetic.truth) for synthetic in faults]

    def shift_km(cluster, truth):
        origins = relocate_jointly(cluster, TRUE, settings()).locations.origins
        return np.hypot(*np.median(errors_km(origins, truth)[:, :2], axis=0))

    sized_km = np.mean([shift_km(*trial) for trial in trials])
    roughness = Basis.roughness
    monkeypatch.setattr(Basis, "roughness", lambda basis, values: (100, roughness(basis, values)[1]))
    assert sized_km < 0.8 * np.mean([shift_km(*trial) for trial in trials])


def test_a_rough_earth_gives_the_position_a_larger_error_than_a_right_model(monkeypatch):
    network = NEARBY | {"events": 60, "stations": 24, "fault_length_km": 8, "station_delay_s": 0.02}
    earths = {}, {"speed_error": 0.06, "structure_km": 10, "marched": True}
    clusters = [cluster_of(fault(TRUE, **network, **earth), TRUE) for earth in earths]

    def axes_km():
        return [relocate_jointly(own, TRUE, settings()).locations.origins.smaj_km.median() for own in clusters]

    right, rough = axes_km()
    monkeypatch.setattr(solver, "_ROUGH_SHARE", 0)
    right_as_fitted, rough_as_fitted = axes_km()
    assert rough > 1.5 * right
    assert rough > 1.1 * rough_as_fitted
    assert right < 1.05 * right_as_fitted


def test_an_unresolved_depth_is_drawn_to_its_cluster_and_a_lone_one_to_its_own_prior():
    origins = pd.DataFrame(
        {"depth_km": [4, 6, 30, 30, 30], "depth_error_km": [0, 0, 1e4, 1e4, 0], "depth_prior_km": 10.0}
    )
    prior = DepthPrior.of(origins, np.array([0, 0, 0, 1, 2]), settings().depth)
    assert prior.centre_km == pytest.approx([4, 6, 6, 10, 30])


def test_an_event_inherits_larger_errors_from_rays_to_one_side(monkeypatch):
    cluster = cluster_of(fault(TRUE, **NEARBY | {"nearest_km": 25, "span_deg": 60}, fault_length_km=4), TRUE)
    widened = invert(cluster, TRUE, settings()).placement.inherited
    monkeypatch.setattr(placement, "one_sidedness", lambda rows, weight, event, count: np.zeros(count))
    plain = invert(cluster, TRUE, settings()).placement.inherited
    ratios = np.linalg.norm(widened, axis=2) / np.linalg.norm(plain, axis=2)
    assert ratios == pytest.approx(np.tile([1.87, 1.87, 1, 1], (30, 1)), abs=0.07)  # the root of 1 + 3 (3 / π)⁴


@pytest.mark.parametrize(("depth_km", "learns"), [(10, False), (150, True)])
def test_velocities_are_learned_from_stations_that_are_no_farther_than_the_events_are_deep(ak135, depth_km, learns):
    depths = {"top_km": depth_km - 5, "bottom_km": depth_km + 5}
    synthetic = fault(ak135, **NEARBY | {"nearest_km": 120, "farthest_km": 170}, **depths, fault_length_km=10)
    assert (invert(cluster_of(synthetic, ak135), ak135, settings()).earth.velocities is not None) == learns


@pytest.mark.parametrize(
    ("azimuths_deg", "weight", "expected"),
    [([10, 130, 250], [1, 1, 1], 0), ([300, 60], [1, 1], 0.5), ([40, 220], [9, 1], 0.8), ([77, 77], [1, 2], 1)],
)
def test_a_network_is_as_one_sided_as_its_weighted_rays(azimuths_deg, weight, expected):
    rows = {"sin_azimuth": np.sin(np.radians(azimuths_deg)), "cos_azimuth": np.cos(np.radians(azimuths_deg))}
    assert one_sidedness(rows, np.array(weight)) == pytest.approx([expected], abs=1e-12)


def test_a_bulletin_is_averaged_with_picks_that_agree_and_yields_to_those_that_do_not():
    assert weighed(1.0, 0.5, 1.0) == pytest.approx((0.25, np.sqrt(0.5)), abs=0.01)
    assert weighed(3.0, 3.0, 0.3) == pytest.approx((3.0, 0.6), abs=0.12)
    assert weighed(0.3, 3.0, 0.3) == pytest.approx((0.0, 0.3), abs=0.001)
    move_km, error_km = weighed(1.0, 3.0, 0.001)  # as likely right as wrong
    assert move_km == pytest.approx(1.5, abs=0.01)
    assert error_km > 1.5


def test_ground_truth_is_met_though_the_model_is_wrong():
    synthetic, model = fault(TRUE, **NEARBY, span_deg=120), layers([0], [5.2])
    known = synthetic.truth[::6].assign(gt_km=0.05)
    origins = relocate_jointly(cluster_of(synthetic, model, known=known), model, settings()).locations.origins
    assert np.linalg.norm(errors_km(origins, known)[:, :2], axis=1).max() < 0.1
    assert np.median(np.linalg.norm(errors_km(origins, synthetic.truth), axis=1)) < 0.4


@pytest.mark.parametrize(("shared", "lowest", "highest"), [(0, 0, 0.1), (0.6, 0.2, 0.6)])
def test_errors_that_p_and_s_share_are_measured(shared, lowest, highest):
    synthetic = fault(TRUE, **NEARBY | {"events": 60, "pick_error_s": 0, "missing_s": 0})
    picks, random = synthetic.picks, np.random.default_rng(0)
    path = picks.groupby(["event_id", "station"]).ngroup()
    noise = np.sqrt(shared) * random.normal(size=len(picks))[path] + np.sqrt(1 - shared) * random.normal(size=len(path))
    found = invert(cluster_of(synthetic, TRUE, delayed(picks, 0.05 * noise)), TRUE, TERMS).earth.terms.correlation
    assert lowest <= found < highest  # neighbouring stations share nothing here, which lowers it


def test_a_failed_line_search_is_no_convergence(monkeypatch):
    cluster = cluster_of(fault(TRUE, **NEARBY, station_delay_s=0.2), TRUE)
    assert not invert(cluster, TRUE, TERMS).warnings
    assert invert(cluster, TRUE, TERMS.changed({"jhd.max_iterations": 2})).warnings == [
        "still moving after 2 iterations"
    ]
    monkeypatch.setattr(solver, "_SHARES", ())
    assert "no step improved the fit" in invert(cluster, TRUE, TERMS).warnings[0]


def test_an_event_that_rests_on_the_ground_is_flagged():
    synthetic = fault(TRUE, **NEARBY, top_km=0.3, bottom_km=3)
    picks = synthetic.picks
    own = picks.event_id == synthetic.truth.event_id[synthetic.truth.depth_km.idxmin()]
    nearest = own & picks.station.isin(picks[own].sort_values("time").station.unique()[:4])
    origins = relocate_jointly(
        cluster_of(synthetic, TRUE, delayed(picks, -0.25 * nearest)), TRUE, TERMS
    ).locations.origins
    flagged = origins.event_id[origins["flags"].fillna("").str.contains("depth_at_limit")]
    assert picks.event_id[own].iloc[0] in flagged.tolist()
    assert origins.depth_km[flagged.index].max() < 0.01
