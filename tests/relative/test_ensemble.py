"""The ensemble, the anchor that it gives a region, and how an inversion ends."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from real import DATA, needs_data
from synthetic import cluster_of, delayed, errors_km, fault, layers, settings

from relocate.catalog.store import Store
from relocate.locate.hypocentres import stepped
from relocate.relative.jhd import relocate_jointly
from relocate.relative.joint import solver
from relocate.relative.joint.anchor import Anchor, Bulletin, one_sidedness, weighed
from relocate.relative.joint.ensemble import _draw_events
from relocate.relative.joint.inversion import Inversion, invert
from relocate.relative.joint.priors import BELIEF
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
    shift_km, errors = anchor.target(events)
    assert shift_km == pytest.approx([1, 2, 3], abs=1e-3)
    assert np.diag(errors @ errors.T) == pytest.approx([0.125 * 0.45**2, 0.125 * 0.45**2, 1.15**2], rel=0.02)
    shift_km, wider = anchor.target(events, fitted_km := np.array([np.nan, np.nan, 0]), 0.04)
    assert shift_km == pytest.approx([1, 2, 1.5], abs=1e-3)
    assert np.diag(wider @ wider.T - errors @ errors.T) == pytest.approx([0.22**2, 0.22**2, 0.45**2])
    assert anchor.target(events, np.array([1.2, 1.9, 3]))[0] == pytest.approx([1.2, 1.9, 3], abs=1e-3)
    assert anchor.target(events, np.array([4, -2, 3]))[0] == pytest.approx([1.212, 1.717, 3], abs=1e-3)  # one spread
    _, disputed = anchor.target(events, np.array([4, -2, 3]))
    assert np.diag(disputed @ disputed.T - errors @ errors.T) == pytest.approx([3**2, 3**2, 0], rel=1e-3)
    lopsided = replace(anchor, one_sided=0.5)
    assert lopsided.target(events, np.array([1.2, 1.9, 3]))[0] == pytest.approx([1.15, 1.925, 3], abs=1e-3)
    _, outside = replace(anchor, one_sided=1).target(events, fitted_km, 0.04)
    assert np.diag(outside @ outside.T - wider @ wider.T) == pytest.approx([0.22**2, 0.22**2, 0])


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
    monkeypatch.setattr(solver, "_CLEAR_STRUCTURE", np.inf)
    narrow_km = west_km()
    monkeypatch.setattr(solver, "_eased", lambda *_: (np.nan, np.eye(2)))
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
    monkeypatch.setattr(solver, "_CLEAR_STRUCTURE", 1e-9)
    assert sized_km < 0.8 * np.mean([shift_km(*trial) for trial in trials])


@pytest.mark.parametrize(
    ("azimuths_deg", "weight", "expected"),
    [([10, 130, 250], [1, 1, 1], 0), ([300, 60], [1, 1], 0.5), ([40, 220], [9, 1], 0.8), ([77, 77], [1, 2], 1)],
)
def test_a_network_is_as_one_sided_as_its_weighted_rays(azimuths_deg, weight, expected):
    rows = {"sin_azimuth": np.sin(np.radians(azimuths_deg)), "cos_azimuth": np.cos(np.radians(azimuths_deg))}
    assert one_sidedness(rows, weight) == pytest.approx(expected, abs=1e-12)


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
