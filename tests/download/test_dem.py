"""The DEM that is made from tiles: on the ellipsoid, and without seams."""

import os
import sys

import numpy as np
import pytest
import shapely
from osgeo import gdal
from pyproj import datadir
from scipy.interpolate import RegularGridInterpolator

from cslc_s1.ancillary.dem import read_dem, read_dem_grid
from cslc_s1.cli.main import main
from cslc_s1.download.ancillary import fetch_dem
from cslc_s1.download.dem import MosaicExtent, write_dem
from cslc_s1.download.dem_tiles import list_transfer, nisar_path
from cslc_s1.download.services import DownloadError, Service
from cslc_s1.download.transfer import fetch
from cslc_s1.errors import ConfigError, InputError
from cslc_s1.geometry.area import box_area
from cslc_s1.geometry.window import Window
from tests.download.holdings import GEOID, GLO30, GLO90, NISAR, geoid_m, write_tile
from tests.download.stand_in import Answer


def read(path):
    """A raster's heights, and the longitudes and latitudes of their centres."""
    raster = gdal.Open(str(path))
    west, across, _, north, _, down = raster.GetGeoTransform()
    lon = west + across * (np.arange(raster.RasterXSize) + 0.5)
    lat = north + down * (np.arange(raster.RasterYSize)[:, None] + 0.5)
    return raster.ReadAsArray(), lon, lat


def slope(lon0, lat0):
    """A plane that rises 0.5 m and 0.8 m an arcsecond, so that a slip of a pixel shows."""
    return lambda lon, lat: 1800 * ((lon - lon0 + 180) % 360 - 180) + 2880 * (lat - lat0)


def extent_at(lon, lat, reach=100):
    return MosaicExtent(
        lon * 3600 - reach, lat * 3600 - reach, lon * 3600 + reach, lat * 3600 + reach
    )


@pytest.mark.parametrize(
    ("cell", "names"),
    [
        (
            (-119, 34),
            (
                "dem/los_angeles_dem_geoid",
                "dem/egm_08_los_angeles",
                "dem/los_angeles_dem_ellipsoid",
            ),
        ),
        (
            (-148, 64),
            [
                f"services/dem/{n}"
                for n in ("fairbanks_tile_0", "egm_08_fairbanks", "fairbanks_dem_ellipsoid")
            ],
        ),
    ],
)
def test_real_tiles_match_their_ellipsoidal_versions(shared, tmp_path, cell, names):
    tile, geoid, reference = (shared / f"data/{name}.tif" for name in names)
    expected_m, lon, lat = read(reference)
    low, high = np.array([[lon[0], lat[-1, 0]], [lon[-1], lat[0, 0]]]).round(8) * 3600
    extent = MosaicExtent(*np.floor(low + 0.01).astype(int), *np.ceil(high - 0.01).astype(int))
    tiles = {(cell[0] + east, cell[1] - south): tile for east in (0, 1) for south in (0, 1)}
    write_dem(tmp_path / "dem.tif", extent, tiles, geoid)
    heights_m, our_lon, our_lat = read(tmp_path / "dem.tif")
    # The reference of Fairbanks lies half a pixel to the west of ours.
    ours = RegularGridInterpolator(
        (our_lat[:, 0], our_lon), heights_m.astype(float), bounds_error=False, fill_value=None
    )
    # It was cropped before it was resampled, so its outermost columns are not interpolated.
    compared = np.s_[:, 1:-1] if cell == (-148, 64) else np.s_[:]
    assert np.abs(ours((lat, lon)) - expected_m)[compared].max() < 0.01


def test_real_tiles_of_30_and_90_m_keep_their_heights_where_they_meet(shared, tmp_path):
    fine, coarse = (shared / f"data/services/dem/glo_{n}.tif" for n in ("30_left", "90_right"))
    extent = MosaicExtent(43 * 3600 - 180, 40 * 3600 + 1620, 43 * 3600 + 180, 40 * 3600 + 1980)
    write_dem(tmp_path / "dem.tif", extent, {(42, 40): fine, (43, 40): coarse}, None)
    heights_m = read(tmp_path / "dem.tif")[0]
    np.testing.assert_array_equal(heights_m[:, :180], read(fine)[0])
    np.testing.assert_array_equal(heights_m[::3, 180::3], read(coarse)[0])


@pytest.mark.parametrize(
    ("lon", "lat", "shapes"),
    [
        (180, 0, [(360, 360)] * 4),
        (10, 50, [(360, 240), (360, 240), (360, 360), (360, 360)]),
        (43, 40, [(360, 360), (120, 120), (120, 120), (360, 360)]),
    ],
    ids=["180 degrees", "50 north", "GLO-90 beside GLO-30"],
)
def test_a_plane_stays_a_plane_where_four_tiles_meet(bare_holdings, tmp_path, lon, lat, shapes):
    plane, east = slope(lon, lat), (lon + 180) % 360 - 180
    cells = (lon - 1, lat), (east, lat), (lon - 1, lat - 1), (east, lat - 1)
    assert set(extent_at(lon, lat).cells()) == set(cells)
    tiles = {
        cell: write_tile(tmp_path / f"{cell}.tif", cell, plane, shape)
        for cell, shape in zip(cells, shapes, strict=True)
    }
    write_dem(tmp_path / "dem.tif", extent_at(lon, lat), tiles, bare_holdings.folder / "geoid.tif")
    heights_m, lons, lats = read(tmp_path / "dem.tif")
    assert heights_m == pytest.approx(plane(lons, lats) + geoid_m(lons, lats), abs=0.001)


def test_the_other_buckets_list_is_refused(services, session):
    services.fail(GLO30, Answer(body=services.holdings.files[f"{GLO90}/tileList.txt"]))
    assert "_COG_10_" in fetch(session, list_transfer(Service.GLO30)).read_text()


def test_sea_is_the_geoid_and_a_missing_tile_is_not_sea(services, session, pool, tmp_path):
    path, area = tmp_path / "dem.tif", shapely.Point(180, 10)
    services.holdings.add_tile((179, 10), lambda lon, lat: 100.0)
    services.holdings.add_tile((179, 9), lambda lon, lat: 50.0, (120, 120), GLO90)
    services.fail(f"{GLO30}/Cop", Answer(404))
    with pytest.raises(DownloadError, match="N10_00_E179"):
        fetch_dem(session, pool, path, area, "glo30")
    assert not path.exists()
    fetch_dem(session, pool, path, area, "glo30")
    heights_m, lon, lat = read(path)
    above_m = heights_m - geoid_m(lon, lat)
    assert np.abs(above_m[:, lon > 180 - 1e-9]).max() < 0.001
    assert (above_m[0, 0], above_m[-1, 0]) == pytest.approx((100, 50), abs=0.001)
    assert len(services.asked(r"DEM\.tif")) == 3


def test_a_list_of_tiles_that_is_cut_short_is_refused(services, session, pool, tmp_path):
    services.holdings.files[f"{GLO30}/tileList.txt"] = b"Copernicus_DSM_COG_10_N00_00_E006_00_DEM"
    with pytest.raises(DownloadError, match="lists only 1 tiles"):
        fetch_dem(session, pool, tmp_path / "dem.tif", shapely.Point(0, 0), "glo30")


def test_a_dem_grows_only_when_it_must_and_keeps_its_heights(services, session, pool, tmp_path):
    path = tmp_path / "dem.tif"
    tile = write_tile(tmp_path / "tile.tif", (10, 0), slope(10, 0), (360, 360))
    services.holdings.files[f"{NISAR}/NISAR/DEM/v1.2/{nisar_path((10, 0))}"] = tile
    fetch_dem(session, pool, path, shapely.Point(10.5, 0.5), "nisar")
    (first_m, lon, lat), written = read(path), path.stat().st_mtime_ns
    assert np.abs(first_m - slope(10, 0)(lon, lat)).max() < 0.001  # no geoid is added
    fetch_dem(session, pool, path, shapely.Point(10.53, 0.5), "nisar")
    assert path.stat().st_mtime_ns == written
    fetch_dem(session, pool, path, shapely.Point(10.6, 0.5), "nisar")
    later_m = read(path)[0]
    assert later_m.shape[1] > len(lon)
    assert np.array_equal(later_m[:, : len(lon)], first_m)


def test_an_extent_holds_its_margin_across_180_degrees_and_has_a_limit():
    extent = MosaicExtent.around(box_area(179.5, 59.5, -179.5, 60), 11.12)
    assert (extent.south, extent.north) == pytest.approx((59.4 * 3600, 60.1 * 3600), abs=360)
    assert (extent.west, extent.east) == pytest.approx((179.3 * 3600, 180.7 * 3600), abs=360)
    with pytest.raises(ConfigError, match="over the limit"):
        MosaicExtent.around(box_area(0, 0, 30, 30), 0).cells()


@pytest.mark.parametrize(("code", "grid"), [(3855, "egm08_25"), (5773, "egm96_15")])
def test_a_declared_geoid_is_refused_until_its_grid_is_downloaded(
    services, tmp_path, monkeypatch, code, grid
):
    own, files = datadir.get_data_dir(), services.holdings.files
    (tmp_path / "proj.db").symlink_to(f"{own.split(os.pathsep)[0]}/proj.db")
    monkeypatch.setattr(sys, "prefix", str(tmp_path))
    monkeypatch.delenv("PROJ_DATA", raising=False)
    files["cdn.proj.org/us_nga_egm96_15.tif"] = files[GEOID]
    path = tmp_path / "dem.tif"
    tile = write_tile(tmp_path / "tile.tif", (10, 0), lambda lon, lat: 100.0, (20, 20))
    gdal.Translate(str(path), str(tile), outputSRS=f"EPSG:4326+{code}")
    datadir.set_data_dir(tmp_path)
    try:
        with pytest.raises(InputError, match="run `cslc_s1 download --geoid`"):
            read_dem_grid(path, 10)
        assert main(["download", "--geoid"]) == 0
        dem = read_dem(path, read_dem_grid(path, 10), Window(0, 20, 0, 20))
    finally:
        datadir.set_data_dir(own)
    assert (tmp_path / f"cache/geoid/us_nga_{grid}.tif").exists()
    assert dem.heights_m == pytest.approx(100 + geoid_m(*read(path)[1:]), abs=0.001)
