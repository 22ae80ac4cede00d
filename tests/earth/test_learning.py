"""What the joint inversion learns of the Earth, and how that serves other events."""

import shutil
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from synthetic import PERFECT, cluster_of, errors_km, fault, inside, layers, settings, stored

from relocate import RelocateError, api, geodesy
from relocate.commands.inspect import inspect
from relocate.earth.basis import Basis
from relocate.earth.bending import Rays
from relocate.earth.eikonal import mean_slowness
from relocate.earth.field import LEVELS, Box, Field
from relocate.models import load_model
from relocate.relative.jhd import relocate_jointly
from relocate.relative.joint.inversion import invert
from relocate.running.runner import stored_settings
from relocate.simulate import LOCAL
from relocate.stages.earth import describe

TOPS, SPEEDS = [0, 2, 5, 10], [4.9, 5.5, 6.0, 6.3]
NEARBY = {"events": 50, "stations": 14, "nearest_km": 5, "farthest_km": 50, "top_km": 3, "bottom_km": 13}


def inverted(cluster, model, own_settings):
    inversion = invert(cluster, model, own_settings)
    return inversion, describe(inversion, cluster, model, own_settings)


def miss_km(origins, truth):
    errors = errors_km(origins, truth)
    return np.median(np.hypot(*errors.T[:2])), np.median(np.abs(errors[:, 2]))


def test_the_derivatives_by_the_unknowns_are_those_of_the_times():
    box, random = Box(10.0, 20.0, 40.0, -1.0, 25.0, 5.0), np.random.default_rng(0)
    profile = 1 / np.outer([1, 0.58], 5 + 0.05 * box.profile_km)
    basis = Basis.of(Field(box, profile, np.zeros((2, 2, 2, LEVELS + 1))), 10.0, 8.0)
    sources, stations = (geodesy.unproject(box.centre, random.uniform(-size, size, (60, 2))) for size in (10, 35))
    paths = np.arange(60) % 2 == 0, sources, random.uniform(2, 15, 60), stations, np.zeros(60)
    values, change = random.normal(0, 0.005, (2, len(basis.group)))
    field, rays = basis.field(values), Rays.untraced(len(paths[0]), pieces=True)
    field.trace(np.arange(len(paths[0])), paths[0], field.ends(*paths[1:]), rays)
    expected = basis.derivative(paths[0], rays.pieces) @ change
    later, earlier = (basis.field(values + side * change).rays(*paths).time_s for side in (1, -1))
    assert np.std(expected) > 0.03
    assert (later - earlier) / 2 == pytest.approx(expected, abs=0.01)


@pytest.mark.parametrize("start", ["too fast", "ak135"])
def test_a_wrong_profile_is_corrected(ak135, start):
    synthetic = fault(layers(TOPS, SPEEDS, 1.8), **NEARBY, pick_error_s=0.02, station_delay_s=0.03, missing_s=0.3)
    model = ak135 if start == "ak135" else layers([0], [6.3], 1.7)
    cluster = cluster_of(synthetic, model)
    inversion, tables = inverted(cluster, model, settings())
    joint = relocate_jointly(cluster, model, settings(), inversion).locations.origins
    assert tables["regions"].learned[0] in ("1d", "3d")
    # Smooth velocities mimic a step by a dip above it, so the rays resolve only each layer's mean.
    profile = tables["profile"]
    means = profile.groupby(pd.cut(profile.depth_km, [2, 5, 10, 13])).mean(numeric_only=True)
    assert means.vp_km_s.tolist() == pytest.approx(SPEEDS[1:], abs=0.15)
    assert (means.vp_km_s / means.vs_km_s).iloc[1] == pytest.approx(1.8, abs=0.04)
    assert np.less(miss_km(joint, synthetic.truth), [0.2, 0.5]).all()
    assert inside(joint, synthetic.truth).mean() > 0.8


def test_structure_that_the_picks_do_not_call_for_shrinks_away():
    model = layers(TOPS, SPEEDS)
    synthetic = fault(model, **NEARBY, pick_error_s=0.003)
    cluster = cluster_of(synthetic, model)
    inversion = invert(cluster, model, settings())
    assert inversion.earth.medium.layering == pytest.approx(1, abs=0.05)
    anomaly = inversion.earth.velocities.field.anomaly
    assert (anomaly - anomaly.mean(axis=(1, 2), keepdims=True)).std() < 0.003
    # The members start up to 10% off. Just under the stations, their terms can stand in for a slow or a fast layer.
    below_km = inversion.earth.box.depth_km(np.arange(LEVELS + 1))
    assert np.abs(anomaly[..., below_km > 4]).max() < 0.01
    assert np.less(
        miss_km(relocate_jointly(cluster, model, settings(), inversion).locations.origins, synthetic.truth), 0.12
    ).all()
    assert invert(cluster, model, settings(jhd__earth="terms")).earth.velocities is None
    assert not invert(cluster, model, settings(jhd__earth="1d")).earth.velocities.basis.is_3d


def test_ground_truth_constrains_the_velocities():
    synthetic, model = fault(layers(TOPS, SPEEDS), **NEARBY | {"events": 25}, pick_error_s=0.03), layers([0], [6.3])
    errors = []
    for known in (None, synthetic.truth[:8].assign(gt_km=0.02)):
        earth = invert(cluster_of(synthetic, model, known=known), model, settings(jhd__earth="1d")).earth
        learned = earth.velocities
        of_the_fit = learned.errors[:, earth.unlearned.errors.shape[1] :]  # the first columns are lateral structure's
        above_events = learned.basis.at_points(np.zeros(20, bool), np.zeros(20), np.zeros(20), np.linspace(0, 8, 20))
        errors.append(np.linalg.norm(above_events.mean(axis=0) @ of_the_fit))
    assert errors[1] < 0.8 * errors[0]


def test_a_few_picks_fewer_change_the_answer_little():
    model = layers(TOPS, SPEEDS)
    synthetic = fault(model, replace(LOCAL, events=60, stations=12, seed=4))
    whole, fewer = (
        relocate_jointly(cluster_of(synthetic, model, picks), model, settings()).locations.origins
        for picks in (synthetic.picks, synthetic.picks.sample(frac=0.98, random_state=1).sort_index())
    )
    east, north, down = np.median(errors_km(fewer, whole), axis=0)
    assert np.hypot(east, north) < 0.2 * whole.smaj_km.median()
    assert abs(down) < 0.2 * whole.depth_error_km.median()
    assert fewer.smaj_km.median() == pytest.approx(whole.smaj_km.median(), rel=0.15)


@pytest.fixture(scope="module")
def learned(tmp_path_factory):
    """A run on the first 90 events in a marched 3-D Earth, and the 30 that follow."""
    folder = tmp_path_factory.mktemp("earth")
    pd.DataFrame({"top_km": TOPS, "vp_km_s": SPEEDS, "vs_km_s": np.divide(SPEEDS, 1.73)}).to_csv(
        folder / "model.csv", index=False
    )
    synthetic = fault(layers(TOPS, SPEEDS), replace(LOCAL, events=120, stations=14, seed=3, speed_error=0.05))
    return synthetic, stored(folder, synthetic, "jhd", events=slice(0, 90), model=str(folder / "model.csv"), cores=1)


def test_a_3d_earth_is_learned(learned):
    synthetic, store = learned
    truth, joint = synthetic.truth[:90], store.read("jhd/origins")
    assert store.read("earth/regions").learned.tolist() == ["3d"]
    scatter = [np.abs(errors_km(o, truth, relative=True)).mean() for o in (joint, store.read("single/origins"))]
    assert scatter[0] < 0.7 * scatter[1]
    assert inside(joint, truth, chance=0.99).mean() >= 0.9  # one Earth is one draw of the shared error
    nodes = store.read("earth/nodes")
    nodes = nodes[nodes.depth_km.between(3, 8)]
    assert nodes.vp_error_km_s[nodes.n_rays > 30].median() < 0.8 * nodes.vp_error_km_s[nodes.n_rays == 0].median()


def test_the_errors_hold_in_3d_earths(learned):
    """One Earth is one draw of the shared error, so it takes several to judge the ellipses."""
    synthetic, store = learned
    model = layers(TOPS, SPEEDS)
    trials = [(store.read("jhd/origins"), synthetic.truth[:90])]
    for seed in range(3):
        other = fault(model, replace(LOCAL, events=60, stations=14, seed=seed, speed_error=0.05))
        joint = relocate_jointly(cluster_of(other, model), model, settings()).locations.origins
        trials.append((joint, other.truth))
    held = [inside(*trial).mean() for trial in trials]
    assert np.mean(held) >= 0.85
    assert min(held) >= 0.7
    assert np.mean([inside(*trial, relative=True).mean() for trial in trials]) >= 0.89


def test_the_errors_of_the_velocities_hold_the_true_earth(monkeypatch):
    marched = {}

    def recording(grid, velocities, station_km):
        marched.update(grid=grid, vp_km_s=velocities[0])
        return mean_slowness(grid, velocities, station_km)

    monkeypatch.setattr("relocate.simulate.mean_slowness", recording)
    model = layers(TOPS, SPEEDS)
    cluster = cluster_of(fault(model, replace(LOCAL, events=60, stations=14, speed_error=0.05)), model)
    nodes = inverted(cluster, model, settings())[1]["nodes"].query("2 < depth_km < 12")
    middle = geodesy.unit_vectors(LOCAL.latitude, LOCAL.longitude)
    across_km = geodesy.project(middle, geodesy.unit_vectors(nodes.latitude, nodes.longitude))
    true_km_s = marched["grid"].read(marched["vp_km_s"], np.column_stack([across_km, nodes.depth_km]))
    held = (nodes.vp_km_s - true_km_s).abs() < nodes.vp_error_km_s
    assert 0.85 < held[nodes.n_rays > 30].mean() < 0.995
    assert 0.85 < held[nodes.n_rays == 0].mean() < 0.995


def test_new_events_are_located_in_it_without_changing_it(learned, tmp_path):
    synthetic, store = learned
    earth = shutil.copytree(store.root / "earth", tmp_path / "moved")
    before = {path: path.read_bytes() for path in earth.rglob("*") if path.is_file()}
    new = stored(tmp_path / "new", synthetic, "jhd", events=slice(90, 120), model=str(earth), cores=1)
    single, limit_km = new.read("single/origins"), 1.5 * miss_km(store.read("jhd/origins"), synthetic.truth[:90])[0]
    assert single.note.eq("located in the learned Earth").all()
    assert miss_km(single, synthetic.truth[90:])[0] < limit_km
    assert inside(single, synthetic.truth[90:], chance=0.99).mean() >= 0.9
    assert np.median(np.abs(errors_km(new.read("jhd/origins"), single))) < 0.02
    assert new.read("earth/regions").learned.tolist() == ["given"]
    assert before == {path: path.read_bytes() for path in before}
    with pytest.raises(RelocateError, match="would replace that Earth"):
        stored(store.root.parent, synthetic, "locate", events=slice(0, 90), model=str(store.root / "earth"))


@pytest.mark.parametrize("inverted_events", [90, 30])
def test_ground_truth_does_not_make_a_given_earth_exact(learned, tmp_path, inverted_events):
    synthetic, store = learned
    synthetic.truth[:3].assign(gt_km=0.1).to_csv(tmp_path / "known.csv", index=False)
    tied = {"events": slice(0, 90), "calibrate": tmp_path / "known.csv", "jhd__max_events": inverted_events, "cores": 1}
    anew, given = (
        stored(tmp_path / name, synthetic, "jhd", model=str(model), **tied).read("jhd/origins")
        for name, model in (("anew", store.root.parent / "model.csv"), ("given", store.root / "earth"))
    )
    assert 0.95 < given.relative_smaj_km.median() / anew.relative_smaj_km.median() < 1.3  # the same data


def test_a_given_earth_serves_the_master_method_and_inspect(learned, tmp_path):
    synthetic, store = learned
    new = stored(tmp_path, synthetic, "master", events=slice(90, 120), model=str(store.root / "earth"), cores=1)
    single, master = (miss_km(new.read(f"{name}/origins"), synthetic.truth[90:])[0] for name in ("single", "master"))
    assert master < 2 * single
    assert "the given Earth served 30 of the 30" in (new.root / "logs/locate.log").read_text()
    assert "errors of that Earth" in inspect(store, stored_settings(store), "5", 20, "jhd").read_text()
    api.Results(store.root).export(tmp_path / "events.xml")
    assert "3d-learned-from-model.csv" in (tmp_path / "events.xml").read_text()


@pytest.mark.parametrize(("name", "old", "new"), [("model.csv", "5.5", "5.6"), ("model.json", "true", "false")])
def test_a_damaged_model_in_an_earth_is_noticed(learned, tmp_path, name, old, new):
    earth = shutil.copytree(learned[1].root / "earth", tmp_path / "earth")
    (earth / name).write_text((earth / name).read_text().replace(old, new))
    with pytest.raises(RelocateError, match="has changed since it was written"):
        load_model(settings(model=str(earth)))


def test_the_exported_model_and_delays_locate_better_than_the_first_model(learned, tmp_path):
    synthetic, store = learned
    for name in ("model", "delays"):
        api.Results(store.root).export(tmp_path / f"{name}.csv", format=name)
    picks, changes = synthetic.picks[["event_id", "station", "phase", "time"]], {"methods": "single"}
    results = api.run(
        picks, stations=tmp_path / "delays.csv", settings=changes | {"model": str(tmp_path / "model.csv")}
    )
    assert results.origins().rms_s.median() < 0.6 * store.read("single/origins").rms_s.median()


def test_a_users_own_3d_model(tmp_path):
    """The velocity rises eastward and downward, so the rays are circles."""
    synthetic, gradient = fault(layers([0], [6]), PERFECT, **NEARBY | {"events": 6}), np.array([0.015, 0, 0.04])

    def flat(table, depth_km):
        return np.column_stack([*geodesy.offset_km(38, 23, table.latitude, table.longitude), depth_km])

    picks = synthetic.picks.merge(synthetic.stations, on="station", suffixes=("", "_"))
    sources = picks[["event_id"]].merge(synthetic.truth)
    start, end = flat(sources, sources.depth_km), flat(picks, -picks.elevation_m / 1000)
    ends, size = (5.5 + start @ gradient) * (5.5 + end @ gradient), np.linalg.norm(gradient)
    seconds = np.arccosh(1 + size**2 * ((start - end) ** 2).sum(axis=1) / (2 * ends)) / size
    times = sources.time + pd.to_timedelta(seconds * np.where(picks.phase.str[0] == "S", 1.75, 1), unit="s")
    axes = {
        "longitude": np.linspace(22.3, 23.7, 15),
        "latitude": np.linspace(37.4, 38.6, 9),
        "depth_km": np.arange(-2.0, 30, 4),
    }
    nodes = pd.MultiIndex.from_product(axes.values(), names=axes).to_frame(index=False)
    speed = 5.5 + flat(nodes, nodes.depth_km) @ gradient
    nodes.assign(vp_km_s=speed, vs_km_s=speed / 1.75).to_csv(tmp_path / "volume.csv", index=False)

    observed = picks[["event_id", "station"]].assign(phase=picks.phase.str[0], time=times)
    stations = synthetic.stations[["station", "latitude", "longitude", "elevation_m"]]
    results = api.run(observed, stations=stations, settings={"methods": "jhd", "model": str(tmp_path / "volume.csv")})
    for method in ("single", "jhd"):
        assert np.less(miss_km(results.origins(method), synthetic.truth), [0.08, 0.25]).all()
    assert results.arrivals("single").correction_s.abs().max() > 0.2
    nodes.assign(vp_km_s=speed, vs_km_s=speed * (nodes.index == 7) + speed / 2).to_csv(
        tmp_path / "bad.csv", index=False
    )
    with pytest.raises(RelocateError, match=r"bad.csv, line 9: .*is not below"):
        api.run(observed, stations=stations, settings={"model": str(tmp_path / "bad.csv")})


def test_a_bulletins_wrong_depths_yield_to_the_picks_unless_they_are_held():
    model = layers(TOPS, SPEEDS)
    synthetic = fault(model, **NEARBY | {"events": 30}, pick_error_s=0.02, station_delay_s=0.03)
    reported = synthetic.truth.assign(depth_km=synthetic.truth.depth_km + 3, depth_fixed=False, depth_error_km=0.3)
    cluster = replace(cluster_of(synthetic, model), reported=reported.assign(smaj_km=0.2))
    chosen = [settings(jhd__reported_position=held) for held in (None, True, False)]
    inversions = [invert(cluster, model, own) for own in chosen]
    evidence, held, ignored = (
        relocate_jointly(cluster, model, *own).locations.origins for own in zip(chosen, inversions, strict=True)
    )
    assert miss_km(evidence, synthetic.truth)[1] < 0.4
    assert "shallower than the bulletin" in inversions[0].warnings[0]
    assert np.median(errors_km(held, synthetic.truth)[:, 2]) == pytest.approx(3, abs=0.05)
    assert held.depth_error_km.median() > 2
    assert "held at the bulletin's position" in inversions[1].warnings[0]
    assert miss_km(ignored, synthetic.truth)[1] < 0.4
