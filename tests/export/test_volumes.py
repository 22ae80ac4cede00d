"""An exported Earth, decoded by the formats' own rules and not by our readers."""

import netCDF4
import numpy as np
import pandas as pd
import pytest

from relocate.formats.write import volumes


def speed(latitude, longitude, depth_km):
    return 5 + (longitude % 360 - 180) + 2 * (latitude - 40) + 0.05 * depth_km


@pytest.fixture
def nodes():
    """Across the antimeridian."""
    axes = {"longitude": [179.8, 179.9, 180, -179.9, -179.7], "latitude": [39.8, 40, 40.2], "depth_km": [-1.0, 1, 4]}
    nodes = pd.MultiIndex.from_product(axes.values(), names=axes).to_frame(index=False)
    vp = speed(nodes.latitude, nodes.longitude, nodes.depth_km)
    return nodes.assign(vp_km_s=vp, vs_km_s=vp / 2, vp_error_km_s=0.2, vs_error_km_s=0.1)


def test_netcdf(nodes, tmp_path):
    volumes.write_netcdf(nodes, tmp_path / "e.nc")
    with netCDF4.Dataset(tmp_path / "e.nc") as file:
        assert file["vp"].dimensions == ("depth", "latitude", "longitude")
        depth, latitude, longitude, vp, vs, error = (
            file[name][:].data for name in (*file.dimensions, "vp", "vs", "vs_error")
        )
    assert [*latitude[[0, -1]], *longitude[[0, -1]]] == pytest.approx([39.8, 40.2, 179.8, 180.3])
    wanted = speed(latitude[:, None], longitude, depth[:, None, None])
    assert np.abs(vp - wanted)[:, 1:-1, 1:-1].max() < 0.003
    assert (vs, error) == (pytest.approx(vp / 2), pytest.approx(0.1))


@pytest.mark.parametrize(("wave", "ratio"), [("P", 1), ("S", 2)])
def test_nonlinloc(nodes, tmp_path, wave, ratio):
    """A cell holds its slowness times its side, and z runs fastest. A degree of latitude has 111.195 km."""
    volumes.write_nonlinloc(nodes, tmp_path / "e")
    first, transform = (line.split() for line in (tmp_path / f"e.{wave}.mod.hdr").read_text().splitlines())
    assert " ".join(transform) == "TRANSFORM SIMPLE LatOrig 40.000000 LongOrig -179.950000 RotCW 0.000000"
    shape, corner, side = tuple(map(int, first[:3])), np.array(first[3:6], float), float(first[6])
    assert [*corner, *(corner + side * np.array(shape))] == pytest.approx([-22.2, -22.2, -1, 22.2, 22.2, 4.2], abs=0.1)
    x, y, z = (start + side * (index + 0.5) for start, index in zip(corner, np.indices(shape), strict=True))
    latitude = 40 + y / 111.195
    wanted = speed(latitude, -179.95 + x / 111.195 / np.cos(np.radians(latitude)), z) / ratio
    found = side / np.fromfile(tmp_path / f"e.{wave}.mod.buf", "<f4").reshape(shape)
    assert np.abs(found - wanted)[5:-5, 5:-5, :-1].max() < 0.002
