"""Local coordinates, topography, and the 3-D models of other programs."""

import netCDF4
import numpy as np
import pandas as pd
import pytest
from formats.samples import read, write
from synthetic import settings

from relocate import geodesy
from relocate.catalog.grid import Grid
from relocate.config import TravelTime
from relocate.errors import RelocateError
from relocate.formats.layers import read_layers
from relocate.formats.models.volume import mean_layers, read_volume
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


@pytest.mark.parametrize(("unit", "z", "elevation_m"), [("ft", 1000, 304.8), ("km", 1.5, 1500), ("yd", -100, -91.44)])
def test_z_is_converted_from_any_unit(tmp_path, unit, z, elevation_m):
    path = write(tmp_path, f"station,x_{unit},y_{unit},z_{unit}\nA,10,10,{z}\n")
    assert read(path, Spelling(grid=Grid(anchor=(40, 10, 0, 0)))).stations.elevation_m[0] == pytest.approx(elevation_m)


@pytest.mark.parametrize(("name", "z", "depth_km"), [("z_ft", -1000, 0.3048), ("z_km", 7, 7)])
def test_z_points_up_except_in_an_associators_km(tmp_path, name, z, depth_km):
    path = write(tmp_path, f"event_id,x_km,y_km,{name}\n1,1,1,{z}\n")
    assert read_reference(path, Spelling(grid=Grid(anchor=(40, 10, 0, 0)))).depth_km[0] == pytest.approx(depth_km)


@pytest.mark.parametrize("header", ["x_m,y_m,z", "lat,lon,z_ft", "lat,lon,elevation (fathoms)"])
def test_a_height_of_unknown_unit_or_direction_is_refused(tmp_path, header):
    with pytest.raises(RelocateError, match="line 1: the unit or the direction of the column"):
        read(write(tmp_path, f"station,{header}\nA,10,10,100\n"))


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


def simul_grid(folder, listed="", x="0.0 10.0", y="0.0 20.0", title="1.0"):
    """Fast at the second x and the first y."""
    speeds = "5.00 6.00\n5.00 5.00\n" * 2 + "1.75 1.75\n" * 4
    (folder / "MOD").write_text(f"{title} 2 2 2\n{x}\n{y}\n0.0 5.0\n{listed}{speeds}")
    return folder / "MOD"


LISTS, BLANKS = "  1  1  1\n  0  0  0\n  0  0  0\n", "\n\n"


@pytest.mark.parametrize(
    ("convention", "listed", "turn", "wanted", "warned"),
    [
        # By hypoDD's dist.f, a place 8.66 km east and 5 km south has x = 10 and y = 0 when the angle is 30.
        ("hypodd", LISTS, 30, (8.66, -5), False),
        ("tomodd", "", 30, (8.66, -5), False),
        # By simul's, x points west and turns anticlockwise.
        ("simul", LISTS, 30, (-8.66, -5), False),
        ("simul", BLANKS, 0, (-10, 0), False),
        (None, LISTS, 0, (-10, 0), True),
        (None, LISTS, 90, (0, -10), True),
        (None, BLANKS, 0, (10, 0), True),
        (None, "", 90, (0, 10), True),
        (None, "", 0, (10, 0), False),
    ],
)
def test_the_axes_of_simul_hypodd_and_tomodd(tmp_path, caplog, convention, listed, turn, wanted, warned):
    options = TravelTime(grid_origin=(60, 20), grid_rotation_deg=turn, grid_convention=convention)
    nodes = read_volume(simul_grid(tmp_path, listed, title="1"), options=options)
    fast = nodes[nodes.vp_km_s == 6].iloc[0]
    # At 60°, a degree of longitude has 55.80 km and one of latitude 111.41 km.
    assert [55.8 * (fast.longitude - 20), 111.41 * (fast.latitude - 60)] == pytest.approx(wanted, abs=0.02)
    assert fast.vs_km_s == pytest.approx(6 / 1.75)
    assert ("traveltime.grid_convention" in caplog.text) == warned


@pytest.mark.parametrize(
    ("options", "listed", "in_degrees"),
    [
        ({}, "", True),
        ({"grid_origin": (44.5, -111), "grid_convention": "tomodd"}, "", True),
        ({"grid_origin": (46, -111)}, "", False),
        ({"grid_origin": (44.5, -109)}, "", False),
        ({"grid_origin": (44.5, -111)}, LISTS, False),
        ({"grid_origin": (44.5, -111), "grid_convention": "hypodd"}, "", False),
    ],
)
def test_a_grid_of_tomodd_in_degrees(tmp_path, options, listed, in_degrees):
    nodes = read_volume(simul_grid(tmp_path, listed, "248.5 249.5", "44.0 45.0"), options=TravelTime(**options))
    assert (nodes[nodes.vp_km_s == 6].iloc[0, :2].tolist() == [-110.5, 44]) == in_degrees


@pytest.mark.parametrize(("x", "y"), [("0.0 10.0", "0.0 20.0"), ("5.0 400.0", "5.0 20.0"), ("5.0 10.0", "5.0 95.0")])
def test_a_grid_in_km_needs_its_origin(tmp_path, x, y):
    with pytest.raises(RelocateError, match=r"traveltime\.grid_origin"):
        read_volume(simul_grid(tmp_path, x=x, y=y))


def test_a_grid_of_one_node_in_depth_is_refused(tmp_path):
    (tmp_path / "MOD").write_text("0.1 2 2 1\n0.0 1.0\n0.0 1.0\n0.0\n5.0 5.0\n5.0 5.0\n")
    with pytest.raises(RelocateError, match="announces 4 nodes"):
        read_volume(tmp_path / "MOD", options=TravelTime(grid_origin=(0, 0), vp_vs=2))


def test_a_grid_without_a_transform_lies_in_the_stations_coordinates(tmp_path):
    """Its first cell's middle is 1 km east and 2 km north of the anchor."""
    (tmp_path / "m.P.mod.hdr").write_text("3 3 3 0.5 1.5 0 1 1 1 VELOCITY FLOAT\nTRANSFORM NONE\n")
    np.full(27, 6, "<f4").tofile(tmp_path / "m.P.mod.buf")
    spelling = Spelling(grid=Grid(anchor=(0, 0, 0, 0)))
    nodes = read_volume(tmp_path / "m.P.mod.hdr", spelling, TravelTime(vp_vs=2))
    assert [nodes.longitude.min(), nodes.latitude.min()] == pytest.approx([1 / 111.32, 2 / 110.57], rel=0.01)


def test_the_far_nodes_that_only_bound_simuls_rays_are_left_out(tmp_path):
    speeds = "".join(f"{speed:5.2f}" * 2 + "\n" for speed in np.repeat([0.12, 5, 6, 7, 10.5], 2))
    options = TravelTime(grid_origin=(0, 0), vp_vs=2)
    for depths, wanted in (("-7.0 0.0 2.0 6.0 19.0", [5, 6, 7]), ("-5.0 0.0 2.0 6.0 17.0", [0.12, 5, 6, 7, 10.5])):
        (tmp_path / "MOD").write_text(f"0.1 2 2 5\n0.0 1.0\n0.0 1.0\n{depths}\n{speeds}")
        nodes = read_volume(tmp_path / "MOD", options=options)
        assert (nodes.vp_km_s.unique().tolist(), nodes.vs_km_s.max()) == (wanted, wanted[-1] / 2)


@pytest.mark.parametrize(
    ("right", "wrong", "complaint"),
    [
        ("0.0 5.0", "0.0 five", "line 4: expected only numbers"),
        ("0.0 5.0", "5.0 5.0", "do not increase"),
        ("1.75 1.75\n" * 4, "1.75\n", "announces 8 nodes, and has 9"),
        ("1.75", "3.50", "too large to be Vp/Vs"),
        ("1.75", "1.00", "Vp 5 and Vs 5 km/s, which no rock has"),
        ("6.00", "21.00", "Vp 21 "),
        ("1.75 1.75\n", "", "gives Vp but no Vs"),
    ],
)
def test_faults_of_a_grid_are_named(tmp_path, right, wrong, complaint):
    (path := simul_grid(tmp_path)).write_text(path.read_text().replace(right, wrong))
    with pytest.raises(RelocateError, match=complaint):
        read_volume(path, options=TravelTime(grid_origin=(0, 0)))


def nonlinloc_grid(folder, transform, x_km=0.0, y_km=0.0, kind="VELOCITY", value=5.0, name="m.P.mod"):
    """The middle of its first cell lies at this x and y, and at a depth of 3 km."""
    np.full((3, 3, 3), value, "<f8" if "DOUBLE" in kind else "<f4").tofile(folder / f"{name}.buf")
    (folder / f"{name}.hdr").write_text(f"3 3 3 {x_km - 1} {y_km - 1} 2 2 2 2 {kind}\n{transform}\n")
    return folder / f"{name}.hdr"


CLARKE = "RefEllipsoid Clarke-1866"


@pytest.mark.parametrize(
    ("transform", "x_km", "y_km", "wanted"),
    [
        ("TRANSFORM SIMPLE LatOrig 59 LongOrig 10 RotCW 0", 111.195, 111.195, (60, 12)),
        ("TRANS SIMPLE 59 10 90", 111.195, -111.195, (60, 12)),
        # The worked examples of Snyder's Map Projections: A Working Manual (1987).
        (
            f"TRANSFORM LAMBERT {CLARKE} LatOrig 23 LongOrig -96 FirstStdParal 33 SecondStdParal 45 RotCW 0",
            1894.4109,
            1564.6495,
            (35, -75),
        ),
        ("TRANS LAMBERT Clarke-1866 23 -96 33 45 90", 1564.6495, -1894.4109, (35, -75)),
        (
            f"TRANSFORM TRANS_MERC {CLARKE} LatOrig 0 LongOrig -75 RotCW 0 ScaleFactor 0.9996",
            127.1065,
            4484.1244,
            (40.5, -73.5),
        ),
        ("TRANS TRANS_MERC Clarke-1866 0 -75 0 1 500000 0.9996", 627.1065, 4484.1244, (40.5, -73.5)),
        (
            f"TRANSFORM TRANS_MERC {CLARKE} LatOrig 0 LongOrig -75 UseFalseEasting 1",
            500 + 127.1065 / 0.9996,
            4484.1244 / 0.9996,
            (40.5, -73.5),
        ),
        ("TRANS AZIMUTHAL_EQUIDIST International 90 -100 0", 1078.8283, 289.0712, (80, 5)),
        ("TRANSFORM SDC LatOrig 0 LongOrig 10 RotCW 0", 111.3195, 0, (0, 11)),
        ("TRANSFORM NONE", 11.13195, 0, (0, 0.1)),
    ],
)
def test_nonlinlocs_transforms(tmp_path, transform, x_km, y_km, wanted):
    first = read_volume(nonlinloc_grid(tmp_path, transform, x_km, y_km), options=TravelTime(vp_vs=2)).iloc[0]
    assert [first.latitude, first.longitude, first.depth_km] == pytest.approx([*wanted, 3], abs=2e-5)


@pytest.mark.parametrize(
    ("kind", "value"),
    {
        "VELOCITY_METERS": 4000,
        "SLOWNESS DOUBLE": 0.25,
        "SLOW_LEN": 0.5,
        "VEL2": 16,
        "SLOW2": 1 / 16,
        "SLOW2_METERS": 1 / 16e6,
    }.items(),
)
def test_nonlinlocs_kinds_of_value(tmp_path, kind, value):
    of_s = nonlinloc_grid(tmp_path, "", value=0.5, name="m.S.mod")
    nodes = read_volume(nonlinloc_grid(tmp_path, "", kind=kind, value=value))
    assert nodes[["vp_km_s", "vs_km_s"]].to_numpy() == pytest.approx(np.tile([4, 0.5], (27, 1)))
    with pytest.raises(RelocateError, match="is the grid of S"):
        read_volume(of_s)


@pytest.mark.parametrize(
    ("right", "wrong", "complaint"),
    [
        ("3 3 3", "2 3 3", "2-D grid"),
        ("VELOCITY", "TIME", "no velocity model"),
        ("SIMPLE", "GLOBAL", "GLOBAL is not read"),
        ("1 2 0", "1", "cannot be read"),
        ("-1.0 -1.0", "-1.0 -2.0", "nodes are not those"),
    ],
)
def test_faults_of_a_nonlinloc_grid_are_named(tmp_path, right, wrong, complaint):
    nonlinloc_grid(tmp_path, "", value=2, name="m.S.mod")
    (path := nonlinloc_grid(tmp_path, "TRANS SIMPLE 1 2 0")).write_text(path.read_text().replace(right, wrong))
    with pytest.raises(RelocateError, match=complaint):
        read_volume(path)


def earthscope_file(path, form="NETCDF3_CLASSIC", count=3, **variables):
    """Heights in metres, and speeds that grow eastward."""
    with netCDF4.Dataset(path, "w", format=form) as file:
        for name, values in (("z", [500, -2000]), ("lat", [1, 2]), ("lon", np.linspace(359, 360, count))):
            file.createDimension(name, len(values))
            file.createVariable(name, "f8", (name,))[:] = values
        file["z"].setncatts({"units": "m", "positive": "up"})
        for name, (value, unit) in (variables or {"vp": (6, ""), "vs": (3, "")}).items():
            file.createVariable(name, "f4", ("z", "lat", "lon"))[:] = value * np.linspace(1, 1.1, count)
            file[name].units = unit
    return path


@pytest.mark.parametrize("second", [{"vs": (3, "")}, {"vsv": (3000, "m/s")}, {"vpvs": (2, "")}])
def test_earthscopes_netcdf(tmp_path, second):
    nodes = read_volume(earthscope_file(tmp_path / "m.nc", vp=(6000, "m.s-1"), **second))
    assert nodes.iloc[0].tolist() == pytest.approx([-1, 1, -0.5, 6, 3])
    assert nodes.iloc[-1, :4].tolist() == pytest.approx([0, 2, 2, 6.6])


def test_a_fine_grid_is_thinned_and_water_is_left_out(tmp_path):
    assert read_volume(earthscope_file(tmp_path / "m.nc", count=161)).longitude.nunique() == 81
    assert len(read_volume(earthscope_file(tmp_path / "m.nc", vp=(6, ""), vs=(np.array([0, 0.5, 3]), "")))) == 8


@pytest.mark.parametrize(("form", "lost"), [("NETCDF3_CLASSIC", 4), ("NETCDF3_64BIT_DATA", 3000), ("NETCDF4", 4)])
def test_a_netcdf_that_is_cut_short_is_refused(tmp_path, form, lost):
    path = earthscope_file(tmp_path / "m.nc", form, 100)
    assert len(read_volume(path)) == 400
    path.write_bytes(path.read_bytes()[:-lost])
    with pytest.raises(RelocateError, match=r"cut short|cannot be read"):
        read_volume(path)


@pytest.mark.parametrize(
    ("sizes", "written", "complaint"),
    [
        ((65_000, 65_000), True, "claims 4,225,000,000 cells"),
        ((65_000, 65_000), False, "has gaps"),
        ((2**32, 1), False, "claims 4,294,967,296"),
    ],
)
def test_a_small_netcdf_that_claims_billions_of_cells_is_refused(tmp_path, sizes, written, complaint):
    with netCDF4.Dataset(tmp_path / "g.nc", "w") as file:
        for name, size in zip(("lon", "lat"), sizes, strict=True):
            file.createDimension(name, size)
            axis = file.createVariable(name, "f4", (name,), zlib=True)
            if written:
                axis[:] = np.linspace(0, 80, size)
        file.createVariable("elevation", "i2", ("lat", "lon"), zlib=True)
    with pytest.raises(RelocateError, match=complaint):
        topography_of(settings(topography=tmp_path / "g.nc"))


def test_a_sparse_geotiff_is_refused(tmp_path):
    import rasterio

    place = {"crs": "EPSG:4326", "transform": rasterio.Affine(1e-4, 0, 0, 0, -1e-4, 20)}
    tiles = {"tiled": True, "blockxsize": 2048, "blockysize": 2048, "sparse_ok": True, "bigtiff": "yes"}
    rasterio.open(tmp_path / "g.tif", "w", "GTiff", 200_000, 200_000, 1, dtype="int16", **place, **tiles).close()
    with pytest.raises(RelocateError, match="claims 40,000,000,000 cells"):
        topography_of(settings(topography=tmp_path / "g.tif"))


NODES = "longitude,latitude,depth_km,vp_km_s,vs_km_s\n" + "".join(
    f"{place},{depth},{vp + place.count('1')},{vp / 2}\n"
    for place in ("0,0", "0,1", "1,1")
    for depth, vp in ((0, 4), (8, 6))
)


def test_the_mean_layers_of_a_volume(tmp_path):
    (tmp_path / "m.csv").write_text(NODES)
    assert read_layers(tmp_path / "m.csv").values.tolist() == [[0, 5.5, 2.25], [4, 6.5, 2.75], [8, 7, 3]]


@pytest.mark.parametrize(
    ("right", "wrong", "complaint"),
    [
        ("1,1,8", "1,91,8", "not within -90 to 90"),
        ("8,8,3.0", "8,8,0", "not a positive speed"),
        ("8,8,3.0", "8,21,3", "too fast"),
        ("8,8,3.0", "8,8,8", "not below"),
        ("1,1,0,6,2.0\n1,1,8,8,3.0\n", "", "2 depths and 2 places"),
    ],
)
def test_faults_of_a_table_of_nodes_are_named(tmp_path, right, wrong, complaint):
    (tmp_path / "m.csv").write_text(NODES.replace(right, wrong))
    with pytest.raises(RelocateError, match=complaint):
        read_volume(tmp_path / "m.csv")


def test_a_nonlinloc_grid_runs_down_first_and_turns_as_its_header_says(tmp_path):
    speeds = np.full((3, 3, 3), 5.0)
    speeds[2, 0, 1] = 6
    (2 / speeds).astype("<f4").tofile(tmp_path / "m.buf")
    header = "3 3 3 -1 -1 -1 2 2 2 SLOW_LEN FLOAT\nTRANSFORM SIMPLE LatOrig 0 LongOrig 0 RotCW 90\n"
    (tmp_path / "m.hdr").write_text(header)
    nodes = read_volume(tmp_path / "m.hdr", options=TravelTime(vp_vs=1.7))
    assert nodes.iloc[nodes.vp_km_s.idxmax(), :4].tolist() == pytest.approx([0, 4 / 111.195, 2, 6])
    (tmp_path / "m.buf").write_bytes(b"1234")
    with pytest.raises(RelocateError, match="has 4 bytes, and not 108"):
        read_volume(tmp_path / "m.hdr")


@pytest.mark.parametrize(("name", "export"), [("e.nc", volumes.write_netcdf), ("e.P.mod.hdr", volumes.write_nonlinloc)])
def test_an_exported_earth_reads_back(tmp_path, name, export):
    def speed(nodes):
        return 5 + (nodes.longitude - 20) + 2 * (nodes.latitude - 40) + 0.05 * nodes.depth_km

    axes = {"longitude": np.linspace(19.7, 20.3, 7), "latitude": np.linspace(39.8, 40.2, 5), "depth_km": [-1.0, 1, 4]}
    nodes = pd.MultiIndex.from_product(axes.values(), names=axes).to_frame(index=False)
    export(nodes.assign(vp_km_s=speed, vs_km_s=3.0, vp_error_km_s=0.1, vs_error_km_s=0.1), tmp_path / name)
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


def test_mean_layers_reach_the_deepest_of_several_depths():
    nodes = pd.DataFrame({"depth_km": [0, 2, 10], "vp_km_s": [4, 6, 8], "vs_km_s": [2, 3, 4]})
    assert mean_layers(nodes).values.tolist() == [
        [0, 4.5, 2.25],
        [1, 5.5, 2.75],
        [2, 6.5, 3.25],
        [6, 7.5, 3.75],
        [10, 8, 4],
    ]


def test_a_netcdf_serves_as_a_model(tmp_path):
    layers = read_layers(earthscope_file(tmp_path / "m.nc"))
    assert layers.vp_km_s.tolist() == pytest.approx([6.3] * 3)
