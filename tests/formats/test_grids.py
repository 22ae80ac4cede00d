"""Local coordinates, topography, and the 3-D models of other programs."""

import numpy as np
import pandas as pd
import pytest
from synthetic import settings

from relocate import geodesy
from relocate.catalog.grid import Grid
from relocate.config import TravelTime
from relocate.errors import RelocateError
from relocate.formats.layers import read_layers
from relocate.formats.models.volume import read_volume
from relocate.formats.plumbing.source import Spelling
from relocate.formats.reference import read_reference
from relocate.formats.topography import topography_of
from relocate.formats.write import volumes


def test_a_projection_gives_its_known_point():
    assert np.ravel(Grid("EPSG:32611").geographic(np.array([500_000.0]), np.array([0.0]))) == pytest.approx([0, -117])


@pytest.mark.parametrize("grid", [Grid(), Grid(anchor=(60, 20, 500, -300)), Grid("EPSG:2229")])
def test_metres_come_back_and_keep_their_distances(grid):
    x_m, y_m = np.array([0.0, 3000]) + 2e6 * bool(grid.crs), np.array([0.0, 4000]) + 5.6e5 * bool(grid.crs)
    latitude, longitude = grid.geographic(x_m, y_m)
    assert np.array(grid.metres(latitude, longitude)) == pytest.approx(np.array([x_m, y_m]), abs=1e-3)
    apart_km = geodesy.distance_azimuth(latitude[0], longitude[0], latitude[1], longitude[1])[0]
    assert apart_km * geodesy.local_radius_km(latitude[0]) / geodesy.RADIUS_KM == pytest.approx(5, rel=2e-4)


def test_a_table_in_metres_has_z_up_and_must_lie_near_its_grid(tmp_path):
    (path := tmp_path / "truth.csv").write_text("event_id,x_m,y_m,z_m\n1,500000,0,-1200\n")
    found = read_reference(path, Spelling(grid=Grid("EPSG:32611")))
    assert found[["latitude", "longitude", "depth_km"]].iloc[0].tolist() == pytest.approx([0, -117, 1.2])
    with pytest.raises(RelocateError, match=r"line 2: lies over 300 km.*ingest\.crs"):
        read_reference(path, Spelling())


def write_slope(path):
    """The ground rises by 100 m for each degree east of 179°E, and by 1,000 m for each degree north."""
    longitude, latitude = np.linspace(179, 181, 5), np.linspace(1, -1, 3)
    heights = 100 * (longitude - 179) + 1000 * latitude[:, None]
    if path.suffix == ".csv":
        columns = {"lon": (longitude + 180) % 360 - 180, "lat": latitude[:, None], "elevation_m": heights}
        pd.DataFrame({name: np.broadcast_to(own, heights.shape).ravel() for name, own in columns.items()}).to_csv(
            path, index=False
        )
    elif path.suffix == ".nc":
        import netCDF4

        with netCDF4.Dataset(path, "w") as file:
            for name, values in (("lat", latitude), ("lon", longitude)):
                file.createDimension(name, len(values))
                file.createVariable(name, "f8", (name,))[:] = values
            file.createVariable("elevation", "i2", ("lat", "lon"))[:] = heights
    else:
        import rasterio

        place = {"crs": "EPSG:4326", "transform": rasterio.Affine(0.5, 0, 178.75, 0, -1, 1.5)}
        with rasterio.open(path, "w", "GTiff", 5, 3, 1, dtype="float32", **place) as file:
            file.write(heights, 1)


@pytest.mark.parametrize("name", ["ground.csv", "ground.nc", "ground.tif"])
def test_topography_is_read_across_the_antimeridian(tmp_path, name):
    write_slope(tmp_path / name)
    found = topography_of(settings(topography=tmp_path / name)).elevation_m([0.5, -0.25, 5], [179.2, -179.5, 180])
    assert found == pytest.approx([520, -100, np.nan], nan_ok=True)


@pytest.mark.parametrize(("listed", "east_km"), [(" 0 0 0\n", -10), ("", 10)], ids=["simul", "tomoDD"])
def test_the_axes_of_simul_and_tomodd(tmp_path, listed, east_km):
    speeds = "5.00 6.00\n5.00 5.00\n" * 2 + "1.75 1.75\n" * 4
    (path := tmp_path / "MOD").write_text(f"1.0 2 2 2\n0.0 10.0\n0.0 10.0\n0.0 5.0\n{listed}{speeds}")
    for turn, wanted in ((0, (east_km, 0)), (90, (0, east_km))):
        nodes = read_volume(path, options=TravelTime(grid_origin=(0, 0), grid_rotation_deg=turn))
        fast = nodes[nodes.vp_km_s == 6].iloc[0]
        assert geodesy.offset_km(0, 0, fast.latitude, fast.longitude) == pytest.approx(wanted, abs=0.02)
        assert fast.vs_km_s == pytest.approx(6 / 1.75)
    with pytest.raises(RelocateError, match=r"traveltime\.grid_origin"):
        read_volume(path)


def test_a_nonlinloc_grid_runs_down_first_and_turns_as_its_header_says(tmp_path):
    speeds = np.full((3, 3, 3), 5.0)
    speeds[2, 0, 1] = 6
    (2 / speeds).astype("<f4").tofile(tmp_path / "m.buf")
    header = "3 3 3 -1 -1 -1 2 2 2 SLOW_LEN FLOAT\nTRANSFORM SIMPLE LatOrig 0 LongOrig 0 RotCW 90\n"
    (tmp_path / "m.hdr").write_text(header)
    nodes = read_volume(tmp_path / "m.hdr", options=TravelTime(vp_vs=1.7))
    assert nodes.iloc[nodes.vp_km_s.idxmax(), :4].tolist() == pytest.approx([0, 4 * 0.009, 2, 6])
    (tmp_path / "m.buf").write_bytes(b"1234")
    with pytest.raises(RelocateError, match="has 4 bytes, and not 108"):
        read_volume(tmp_path / "m.hdr")


@pytest.mark.parametrize(("name", "write"), [("e.nc", volumes.write_netcdf), ("e.P.mod.hdr", volumes.write_nonlinloc)])
def test_an_exported_earth_reads_back(tmp_path, name, write):
    def speed(nodes):
        return 5 + (nodes.longitude - 20) + 2 * (nodes.latitude - 40) + 0.05 * nodes.depth_km

    axes = {"longitude": np.linspace(19.7, 20.3, 7), "latitude": np.linspace(39.8, 40.2, 5), "depth_km": [-1.0, 1, 4]}
    nodes = pd.MultiIndex.from_product(axes.values(), names=axes).to_frame(index=False)
    write(nodes.assign(vp_km_s=speed, vs_km_s=3.0, vp_error_km_s=0.1, vs_error_km_s=0.1), tmp_path / name)
    found = read_volume(tmp_path / name).query(
        "abs(longitude - 20) < 0.25 and abs(latitude - 40) < 0.15 and depth_km < 4"
    )
    assert len(found) > 1000
    assert np.abs(found.vp_km_s - speed(found)).max() < 0.003
    assert np.allclose(found.vs_km_s, 3)


MODELS = {
    "top_km,vp_km_s,vs_km_s\n0,1.5,0\n3,2.1,1.2\n4,7,4\n": [3, 4],
    "* NLAY RATIO\n 3 1.75\n* TOP\n0.0 4.0 25.0\n* VEL\n5.1 6.0 7.9\n* CID\n 0\n": [0, 4, 25],
    "* IMOD\n1\n* TOP\n0.0 4.0 -9\n* VEL\n5.1 6.0 -9\n* RATIO\n1.75 1.75 -9\n": [0, 4],
    "Title\n 3\n 4.50 -1.00 1.0\n 4.50 3.00 1.0\n 5.60 3.00 1.0\n 2\n 2.571 -1.00 1.0\n 3.20 3.00 1.0\n": [-1, 3],
}


@pytest.mark.parametrize("text", MODELS)
def test_water_control_files_and_layers_without_thickness(tmp_path, text):
    (tmp_path / "model").write_text(text)
    found = read_layers(tmp_path / "model")
    assert found.top_km.tolist() == MODELS[text]
    assert (found.vp_km_s / found.vs_km_s).to_numpy() == pytest.approx(1.75, abs=0.001)
