import os
import shutil
import subprocess
import sys
import threading
from http.server import BaseHTTPRequestHandler, HTTPServer

import numpy as np
import pytest
from hypothesis import example, given
from hypothesis import strategies as st
from osgeo import gdal, osr
from pyproj import Transformer, datadir

from cslc_s1.ancillary import dem as dem_reader
from cslc_s1.ancillary.datum_statement import DatumStatement
from cslc_s1.ancillary.dem import read_dem, read_dem_grid
from cslc_s1.errors import InputError
from cslc_s1.geocoding.dem_interpolation import DemSpline, dem_window
from cslc_s1.geometry.window import Window
from tests.damage import may_refuse

AS_COMPASS = DatumStatement("assumed", fills_voids=False)
STEP = 0.001
EAST, NORTH = np.random.default_rng(1).uniform(-0.02, 0.02, (2, 50))


def plane_m(east_deg, north_deg):
    """Whole metres at the pixels. Half a pixel of misplacement would show as 2 m or more."""
    return 1000 + 4000 * east_deg + 7000 * north_deg


def write(path, values, transform, crs="EPSG:4326", kind=gdal.GDT_Float32, options=(), **band):
    driver = gdal.GetDriverByName("GTiff")
    with driver.Create(str(path), *values.shape[::-1], 1, kind, list(options)) as raster:
        if transform:
            raster.SetGeoTransform(transform)
        if crs:
            raster.SetSpatialRef(system_of(crs))
        raster.WriteArray(values)
        for name, value in band.items():
            getattr(raster.GetRasterBand(1), f"Set{name}")(value)
    return path


def system_of(text):
    system = osr.SpatialReference()
    system.SetFromUserInput(text)
    return system


def plane(lon_deg=-118.0):
    north, east = np.mgrid[40:-41:-1, -40:41] * STEP
    return plane_m(east, north).round(), (
        lon_deg - 40.5 * STEP,
        STEP,
        0,
        34 + 40.5 * STEP,
        0,
        -STEP,
    )


def heights_at(path, lon_deg, lat_deg):
    dem_grid = read_dem_grid(path, float(lon_deg[0]), AS_COMPASS)
    row, column = dem_grid.pixel(lon_deg, lat_deg)
    assert dem_grid.holds(row, column).all()
    return DemSpline.of(read_dem(path, dem_grid, dem_window(row, column))).at(row, column)


def whole(path):
    dem_grid = read_dem_grid(path, -118.0, AS_COMPASS)
    return read_dem(path, dem_grid, Window.whole(dem_grid.shape))


def assert_is_the_plane(path, lon_deg=-118.0):
    found_m = heights_at(path, (lon_deg + EAST + 180) % 360 - 180, 34 + NORTH)
    np.testing.assert_allclose(found_m, plane_m(EAST, NORTH), atol=0.005)


@pytest.mark.parametrize(
    ("stored", "settings"),
    [
        (lambda m: m, {"kind": gdal.GDT_Int16, "NoDataValue": -32768}),
        (lambda m: m, {"kind": gdal.GDT_Float64, "NoDataValue": -1.7e308, "crs": "EPSG:4979"}),
        (lambda m: m, {"options": ["TILED=YES", "COMPRESS=DEFLATE", "ENDIANNESS=BIG"]}),
        (lambda m: (m + 500) * 4, {"kind": gdal.GDT_UInt16, "Scale": 0.25, "Offset": -500}),
        (lambda m: m / 0.3048, {"UnitType": "ft"}),
        (lambda m: m * 3937 / 1200, {"UnitType": "US survey foot"}),
    ],
)
def test_types_scales_and_units_give_the_same_heights(tmp_path, stored, settings):
    values, transform = plane()
    assert_is_the_plane(write(tmp_path / "l'été {1} \".tif", stored(values), transform, **settings))


def test_south_up_transposed_and_pixel_is_point(tmp_path):
    values, (west, _, _, north, _, _) = plane()
    south_up = west, STEP, 0, north - 81 * STEP, 0, STEP
    assert_is_the_plane(write(tmp_path / "up.tif", values[::-1], south_up))
    assert_is_the_plane(write(tmp_path / "turned.tif", values.T, (west, 0, STEP, north, -STEP, 0)))
    area, point = write(tmp_path / "area.tif", *plane()), tmp_path / "point.tif"
    gdal.Translate(str(point), str(area), metadataOptions=["AREA_OR_POINT=Point"]).Close()
    assert_is_the_plane(point)


def test_a_vrt_of_tiles_and_one_that_lost_a_tile(tmp_path):
    values, transform = plane()
    east = transform[0] + 40 * STEP, *transform[1:]
    tiles = [
        write(tmp_path / "w.tif", values[:, :40], transform),
        write(tmp_path / "e.tif", values[:, 40:], east),
    ]
    gdal.BuildVRT(str(tmp_path / "dem.vrt"), list(map(str, tiles))).Close()
    assert_is_the_plane(tmp_path / "dem.vrt")
    tiles[1].unlink()
    with pytest.raises(InputError, match=r"dem\.vrt.*e\.tif"):
        whole(tmp_path / "dem.vrt")


@pytest.mark.parametrize(("epsg", "step"), [(32611, 30.0), (2229, 100.0), (3857, 40.0)])
def test_a_projected_dem(tmp_path, epsg, step):
    to_map = Transformer.from_crs(4326, epsg, always_xy=True)
    x, y = to_map.transform(-118, 34)
    down, across = (np.mgrid[-100:100, -100:100] + 0.5) * step
    lon_deg, lat_deg = to_map.transform(x + across, y - down, direction="INVERSE")
    transform = x - 100 * step, step, 0, y + 100 * step, 0, -step
    values = plane_m(lon_deg + 118, lat_deg - 34)
    assert_is_the_plane(write(tmp_path / "dem.tif", values, transform, f"EPSG:{epsg}"))


@pytest.mark.parametrize("lon_deg", [242.0, 180.0, -180.0])
def test_longitudes_to_360_and_across_the_antimeridian(tmp_path, lon_deg):
    assert_is_the_plane(write(tmp_path / "dem.tif", *plane(lon_deg)), lon_deg)


@pytest.mark.parametrize(("seam_deg", "repeated"), [(-180, 0), (-180, 1), (0, 0)])
def test_a_global_dem_has_no_seam(tmp_path, seam_deg, repeated):
    values, transform = plane(seam_deg)
    path, turn = tmp_path / "dem.tif", round(360 / STEP)
    options = ["TILED=YES", "SPARSE_OK=YES"]
    driver = gdal.GetDriverByName("GTiff")
    with driver.Create(str(path), turn + repeated, 81, 1, gdal.GDT_Int16, options) as raster:
        raster.SetGeoTransform((seam_deg - STEP / 2, *transform[1:]))
        raster.SetProjection("EPSG:4326")
        raster.WriteArray(values[:, 40:], 0, 0)
        raster.WriteArray(values[:, : 40 + repeated], turn - 40, 0)
    assert_is_the_plane(path, seam_deg)


@pytest.mark.parametrize("void", ["declared", "masked", -32768, np.nan, np.inf, 3e38])
def test_voids_are_at_zero_in_any_window(tmp_path, monkeypatch, void):
    values, transform = plane()
    expected = values.copy()
    expected[10:12, 20:23] = 0
    values[10:12, 20:23] = -99 if isinstance(void, str) else void
    declared = {"NoDataValue": -99} if void == "declared" else {}
    path = write(tmp_path / "dem.tif", values, transform, **declared)
    if void == "masked":
        with gdal.Open(str(path), gdal.GA_Update) as raster:
            raster.CreateMaskBand(gdal.GMF_PER_DATASET)
            raster.GetRasterBand(1).GetMaskBand().WriteArray(255 * (expected > 0))
    dem = whole(path)
    assert dem.void_count == 6 and np.array_equal(dem.heights_m, expected)
    monkeypatch.setattr(dem_reader, "_PIXELS_A_READ", 200)
    part = read_dem(path, dem.grid, Window(-5, 11, 21, 90))
    assert np.array_equal(part.heights_m, np.pad(expected[:11, 21:], [(5, 0), (0, 9)], "edge"))


@pytest.fixture
def proj_folder(tmp_path, monkeypatch):
    """PROJ sees its database and this folder, which PROJ_DATA names, and no other grids."""
    own, database, folder = datadir.get_data_dir(), tmp_path / "database", tmp_path / "proj"
    folder.mkdir()
    database.mkdir()
    (database / "proj.db").symlink_to(f"{own.split(os.pathsep)[0]}/proj.db")
    datadir.set_data_dir(database)
    monkeypatch.setenv("PROJ_DATA", str(folder))
    monkeypatch.setattr(sys, "prefix", str(tmp_path))
    yield folder
    datadir.set_data_dir(own)


def test_a_geoid_without_its_grid_is_refused(tmp_path, proj_folder):
    path = write(tmp_path / "dem.tif", *plane(), "EPSG:4326+5798")
    with pytest.raises(InputError, match=r"dem\.tif has heights above EGM84.*no grid"):
        read_dem_grid(path, -118.0)


@pytest.mark.parametrize("version", ["1.0", "1.1"])
def test_egm96_is_converted_with_the_real_grid(shared, tmp_path, proj_folder, version):
    grid = shutil.copy(shared / "data/dem/egm96_15.gtx", proj_folder)
    values, transform = plane(242.0)
    values[3, 4] = np.nan
    options = [f"GEOTIFF_VERSION={version}"]
    path = write(tmp_path / "dem.tif", values, transform, "EPSG:4326+5773", options=options)
    # The grid by its own layout: a header, then rows from the south, every quarter degree.
    nodes_m = np.fromfile(grid, ">f4", offset=40).reshape(721, 1440)
    steps = np.arange(-40, 41) * STEP
    along_m = [np.interp(4 * (62 + steps), np.arange(1440), row) for row in nodes_m]
    geoid_m = np.array(
        [np.interp(4 * (124 - steps), np.arange(721), c) for c in np.transpose(along_m)]
    )
    dem = whole(path)
    np.testing.assert_allclose(dem.heights_m, np.nan_to_num(values) + geoid_m.T, atol=0.002)
    assert -36 < dem.heights_m[3, 4] < -33 and dem.datum.startswith("EGM96 geoid (converted")
    part = Window(7, 30, 13, 50)
    assert np.array_equal(read_dem(path, dem.grid, part).heights_m, dem.heights_m[part.slices])


def test_a_real_tile_on_the_geoid_becomes_its_twin_on_the_ellipsoid(shared, tmp_path, proj_folder):
    folder, path = shared / "data/dem", tmp_path / "dem.vrt"
    grid = proj_folder / "egm08_25.gtx"
    gdal.Translate(str(grid), str(folder / "egm_08_los_angeles.tif"), format="GTX").Close()
    source = str(folder / "los_angeles_dem_geoid.tif")
    gdal.Translate(str(path), source, outputSRS="EPSG:4326+3855").Close()
    twin = whole(folder / "los_angeles_dem_ellipsoid.tif")
    assert twin.datum == "WGS 84 ellipsoid (assumed)"
    np.testing.assert_allclose(whole(path).heights_m, twin.heights_m, atol=0.03)


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"crs": None}, "coordinate system"),
        ({"crs": 'LOCAL_CS["site"]'}, "coordinate system"),
        ({"crs": "IAU_2015:49900"}, "cannot be read"),
        ({"transform": None}, "no geotransform"),
        ({"transform": (4e5, 30, 0, 38e5, 0, -30)}, "does not fit its coordinate system"),
        ({"kind": gdal.GDT_CFloat32}, "not heights"),
        ({"UnitType": "radian"}, "'radian'"),
    ],
)
def test_what_is_not_a_dem_is_refused(tmp_path, settings, cause):
    values, transform = plane()
    path = write(tmp_path / "dem.tif", values, **{"transform": transform} | settings)
    with pytest.raises(InputError, match=rf"dem\.tif.*{cause}"):
        read_dem_grid(path, -118.0, AS_COMPASS)


def test_a_file_cut_short_in_its_table_of_strips_is_not_read_as_zeros(tmp_path):
    tile = write(tmp_path / "tile.tif", *plane(), options=["BLOCKYSIZE=1"])
    gdal.BuildVRT(str(tmp_path / "dem.vrt"), [str(tile)]).Close()
    tile.write_bytes(tile.read_bytes()[:500])
    with pytest.raises(InputError, match=r"dem\.vrt cannot be read"):
        whole(tmp_path / "dem.vrt")


def test_a_remote_tile_is_fetched_only_on_request(tmp_path, monkeypatch):
    requests = []

    class Handler(BaseHTTPRequestHandler):
        def do_HEAD(self):
            requests.append(self.path)
            self.send_error(404)

        do_GET = do_HEAD

    path, tile = tmp_path / "dem.vrt", write(tmp_path / "tile.tif", *plane())
    gdal.BuildVRT(str(path), [str(tile)]).Close()
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    with HTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, args=[0.01], daemon=True).start()
        remote = f'"0">/vsicurl/http://127.0.0.1:{server.server_port}/tile.tif'
        path.write_text(path.read_text().replace('"1">tile.tif', remote))
        with pytest.raises(InputError, match=r"dem\.vrt cannot be read.*vsicurl"):
            whole(path)
        assert not requests
        monkeypatch.setenv("CPL_VSIL_CURL_ALLOWED_EXTENSIONS", ".tif")
        with pytest.raises(InputError):
            whole(path)
        server.shutdown()
    assert "/tile.tif" in requests


def test_a_geoid_is_seen_in_a_new_process_whose_proj_data_holds_only_grids(tmp_path):
    path = write(tmp_path / "dem.tif", *plane(), "EPSG:4326+5798")
    code = f"from {dem_reader.__name__} import *; read_dem_grid(Path({str(path)!r}), -118.0)"
    environment = os.environ | {"PROJ_DATA": str(tmp_path)}
    ended = subprocess.run([sys.executable, "-c", code], env=environment, capture_output=True)
    assert b"has heights above EGM84" in ended.stderr


def test_too_many_pixels_are_refused_before_any_is_read(tmp_path):
    path = write(tmp_path / "dem.tif", *plane())
    with pytest.raises(InputError, match=r"too fine.*400,000,000"):
        read_dem(path, read_dem_grid(path, -118.0, AS_COMPASS), Window(0, 45_000, 0, 110_000))


@given(st.integers(0, 420), st.binary(min_size=1, max_size=4), st.none() | st.integers(0, 27000))
@example(0, b"", None)
def test_a_damaged_file_gives_earthly_heights_or_our_own_error(tmp_path, at, junk, length):
    path = write(tmp_path / "dem.tif", *plane())
    content = path.read_bytes()
    path.write_bytes((content[:at] + junk + content[at + len(junk) :])[:length])
    with may_refuse(junk):
        dem = read_dem(path, read_dem_grid(path, -118.0, AS_COMPASS), Window(-3, 85, -3, 85))
        assert np.all((dem.heights_m >= -600) & (dem.heights_m <= 9000))
    path.unlink()
