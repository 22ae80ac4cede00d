import numpy as np
import pytest
from formats.local_samples import CRH, MODELS
from formats.samples import write

from relocate import RelocateError
from relocate.catalog.phases import DIRECT_P
from relocate.config import Settings
from relocate.formats.layers import read_layers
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
