import numpy as np
import pytest
from formats.local_samples import CRH, MODELS, SEISAN
from formats.samples import write

from relocate import RelocateError
from relocate.catalog.phases import DIRECT_P
from relocate.config import Settings
from relocate.formats.layers import read_layers
from relocate.formats.models import learned
from relocate.models import load_model
from relocate.traveltime.predict import travel_times
from relocate.traveltime.tables import load_tau_model

TWO_LAYERS = [[0, 6, 3.5], [30, 8, 4.6]]
GRADIENT = "depth,vp,vp_grad,vs\n0,4.0,0.1,2.4\n30,8.0,0,4.6\n"


def layers(tmp_path, content, **options):
    return read_layers(write(tmp_path, content), Settings().changed({"traveltime": options}))


@pytest.mark.parametrize("name", MODELS)
def test_every_form_gives_the_same_layers(tmp_path, name):
    np.testing.assert_allclose(layers(tmp_path, MODELS[name]), TWO_LAYERS, atol=1e-5)


def test_seisan_needs_a_ratio_where_only_some_layers_have_vs(tmp_path):
    with pytest.raises(RelocateError, match=r"line 6.*has no Vs"):
        layers(tmp_path, SEISAN.replace("15.0 1100.2200. 1.714286\n", ""))


def test_vp_alone_needs_a_ratio_or_a_second_file(tmp_path):
    with pytest.raises(RelocateError, match=r"no Vs\. Set traveltime\.vp_vs"):
        layers(tmp_path, CRH)
    np.testing.assert_allclose(layers(tmp_path, CRH, vp_vs=2), [[0, 6, 3], [30, 8, 4]])
    s_model = write(tmp_path, "S MODEL\n 3.50 0.00\n 4.60 20.0\n", "s")
    np.testing.assert_allclose(layers(tmp_path, CRH, s_model=s_model), [[0, 6, 3.5], [20, 6, 4.6], [30, 8, 4.6]])


def test_nodes_and_gradients_are_one_model(tmp_path):
    expected = [[0, 4, 2.4, 0.1, 0.06], [30, 8, 4.6, 0, 0]]
    np.testing.assert_allclose(layers(tmp_path, GRADIENT), expected)
    np.testing.assert_allclose(layers(tmp_path, "depth,vp,vs\n0,4,2.4\n30,7,4.2\n30,8,4.6\n"), expected)
    assert layers(tmp_path, "depth,vp,vs\n0,4,2.4\n30,7,4.2\n", nodes=True).vp_gradient_per_s.tolist() == [0.1, 0]


def test_a_wrong_count_of_layers_is_refused(tmp_path):
    with pytest.raises(RelocateError, match="line 2: announces 3 layers"):
        layers(tmp_path, MODELS["VELEST"].replace(" 2 ", " 3 ", 1))


def test_times_in_a_flat_gradient_are_those_of_circular_rays(tmp_path):
    model = load_model(Settings(model=str(write(tmp_path, GRADIENT))))
    distance_km, depth_km = (values.ravel() for values in np.meshgrid([0, 3, 10, 25, 50, 60], [0.3, 2, 7, 15]))
    exact_s = np.arccosh(1 + 0.1**2 * (distance_km**2 + depth_km**2) / (2 * 4 * (4 + 0.1 * depth_km))) / 0.1
    np.testing.assert_allclose(travel_times(model, DIRECT_P, distance_km, depth_km).time, exact_s, atol=0.015)


def test_a_spherical_crust_keeps_its_gradient(tmp_path, monkeypatch):
    monkeypatch.setattr("relocate.traveltime.tables._from_velocities", lambda path: path.read_text())
    rows = load_tau_model("ak135", layers(tmp_path, GRADIENT)).splitlines()[:2]
    np.testing.assert_allclose(np.loadtxt(rows)[:, :3], [[0, 4, 2.4], [30, 7, 4.2]])


STATION = "  BER 6023.04N  520.04E  50\n\n"
SIX = [[0, 6, 3], [30, 8, 4]]


@pytest.mark.parametrize(
    ("text", "wanted"),
    [
        ("depth,vp,vpvs\n0,6,2\n30,8,2\n", SIX),
        ("depth;vp;vpvs\n0;6,0;2,0\n30;8,0;2,0\n", SIX),
        ("depth,vp,vs\n0,6000,3000\n30000,8000,4000\n", SIX),
        ("depth_km,vp,vs\n0,6000,3000\n30,8000,4000\n", SIX),
        ("depth,vp,vs\n0,6000,3000\n", SIX[:1]),
        ("depth,vp,vs\n0,0.5,0.25\n", [[0, 0.5, 0.25]]),
        ("0 6 3 2.7\n30 8 4 3.3\n", SIX),
        ("* NLAY\n2 2.0\n0 30\n6 8\n", SIX),
        ("* IMOD\n0 30 -9\n6 8 -9\n2 1.6 -9\n", [[0, 6, 3], [30, 8, 5]]),
        (STATION + "  6.0  0.0\n  8.0 30.0  4.5 N\n\n15.0 1100.2200. 2.00\n", [[0, 6, 3], [30, 8, 4.5]]),
        (STATION + "  6.0  0.0  3.0\n  8.0 30.0  4.0\n", SIX),
        ("depth,vp,vpvs,vp_grad\n0,4,2,0.1\n30,8,2,0\n", [[0, 4, 2, 0.1, 0.05], [30, 8, 4, 0, 0]]),
        ("depth,vp,vs,vs_grad\n0,6,2,0.02\n30,8,4,0\n", [[0, 6, 2, 0, 0.02], [30, 8, 4, 0, 0]]),
        # A last gradient ends where Vp reaches 8.5 km/s, or after 100 km.
        ("LAYER 2 6 0.1 3 0.04 2.7 0\n", [[2, 6, 3, 0.1, 0.04], [27, 8.5, 4, 0, 0]]),
        ("LAYER 2 6 0.01 3 0 2.7 0\n", [[2, 6, 3, 0.01, 0], [102, 7, 3, 0, 0]]),
        ("LAYER 2 9 0.01 3 0 2.7 0\n", [[2, 9, 3, 0.01, 0], [102, 10, 3, 0, 0]]),
        ("depth,vp,vs\n0,1.5,0.01\n2,1.6,0.03\n", [[2, 1.6, 0.03]]),
    ],
)
def test_hand_worked_layers(tmp_path, text, wanted):
    np.testing.assert_allclose(layers(tmp_path, text), wanted, atol=1e-9)


@pytest.mark.parametrize(
    "text",
    [
        "0 6\n30 8\n",
        "0 6 0\n30 8 0\n",
        "LAYER 0 6 0 0 0\nLAYER 30 8 0 0 0\n",
        " 6.0 0.0\n 8.0 30.0\n",
        STATION + "6.0 0.0\n8.0 30.0\n",
    ],
)
def test_models_without_vs(tmp_path, text):
    np.testing.assert_allclose(layers(tmp_path, text, vp_vs=2), SIX)
    with pytest.raises(RelocateError, match="no Vs"):
        layers(tmp_path, text)


def test_a_ratio_divides_gradients_too_and_s_layers_cut_those_of_p(tmp_path):
    np.testing.assert_allclose(layers(tmp_path, GRADIENT, vp_vs=2).iloc[0], [0, 4, 2, 0.1, 0.05])
    found = layers(tmp_path, GRADIENT, s_model=write(tmp_path, "S\n 2.00 -1.0\n 3.00 10.0\n", "s"))
    np.testing.assert_allclose(found.iloc[:3, :4], [[-1, 4, 2, 0], [0, 4, 2, 0.1], [10, 5, 3, 0.1]])


@pytest.mark.parametrize(
    ("text", "complaint"),
    [
        ("depth,vp,vs\n", "no rows"),
        ("depth,vp,vs\n0,6000,3000\n900,8000,4000\n", "could be in metres or km"),
        ("depth,vp,vpvs\n0,6,1\n", "line 2.*not above 1"),
        ("depth,vp,vs\n0,6,3\n1,21,4\n", "line 3.*too fast"),
        ("depth,vp,vs\n0,6,3\n1,7,0\n", "line 3.*not a positive speed"),
        ("depth,vp,vs\n0,6,3\n7000,7,4\n", "not inside the Earth"),
        ("top,vp,vs\n0,6,3\n0,7,4\n", "line 3.*not below the top"),
        ("depth,vp,vs\n0,6,3\n1,7,7\n", "line 3: vs_km_s '7' is not below"),
        ("depth,vp,vs\n0,1.8,0\n1,7,4\n", "no sea"),
        ("depth,vp,vs\n0,1.2,0\n1,7,4\n", "no sea"),
        ("depth,vp,vs,vp_grad\n0,6,3,1\n15,7,4,0\n", "line 2: the gradient leads"),
        ("depth,vp,vs,vs_grad\n0,6,3,-1\n4,7,4,0\n", "line 2: the gradient leads"),
        ("0 6 1.73\n30 8 1.73\n", "could be Vs or Vp/Vs"),
        ("LAYER 0 6 0 3\n", "expected `LAYER"),
        (STATION, "no velocity model"),
        (STATION + "6.0 0.0 3.0\n8.0 30.0\n", "line 4.*has no Vs"),
        ("T\n" + " 1\n 6.0 0.0\n" * 3, "line 6: a third model"),
    ],
)
def test_faults_of_layers_are_named(tmp_path, text, complaint):
    with pytest.raises(RelocateError, match=complaint):
        layers(tmp_path, text)


@pytest.mark.parametrize(
    ("text", "nodes", "note"),
    [
        ("0 6 3\n30 8 4\n", False, "traveltime.nodes=true"),
        ("0 6 3\n30 8 4\n", True, None),
        ("0 6 3\n", False, None),
        ("0 6 3\n30 6 3\n30 8 4\n", False, None),
        ("LAYER 0 6 0 3 0\nPOLYGON2 1 2\n", False, "not the polygons"),
        ("LAYER 0 6 0 3 0\n", False, None),
        ("depth,vp,vs\n0,6000,3000\n", False, "and the depths as metres"),
    ],
)
def test_doubts_about_layers_are_told(tmp_path, caplog, text, nodes, note):
    layers(tmp_path, text, nodes=nodes)
    assert note in caplog.text if note else not caplog.text


def test_the_model_under_a_learned_earth_is_sealed(tmp_path):
    write(tmp_path, GRADIENT, "model.csv")
    write(tmp_path, learned.description(tmp_path, {"traveltime.vp_vs": 2}, {"model": "model.csv"}), "model.json")
    found = learned.starting_model(tmp_path)
    assert (found.model, found.traveltime.vp_vs) == (str(tmp_path / "model.csv"), 2)
    write(tmp_path, GRADIENT + "40,9,0,5\n", "model.csv")
    with pytest.raises(RelocateError, match="has changed since it was written"):
        learned.starting_model(tmp_path)


def test_one_speed_in_metres_is_a_fault_and_no_unit(tmp_path):
    with pytest.raises(RelocateError, match=r"line 3.*8000"):
        layers(tmp_path, "depth,vp,vs\n0,6,3\n30000,8000,4\n")
