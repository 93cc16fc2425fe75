"""A DEM of several files means what they mean, and none of them is read past its end."""

import zipfile

import numpy as np
import pytest
from osgeo import gdal

from cslc_s1.ancillary.dem import dem_files, read_dem
from cslc_s1.errors import InputError
from cslc_s1.geometry.window import Window
from cslc_s1.io.locations import local_path
from tests.ancillary.test_dem import (  # noqa: F401
    AS_COMPASS,
    STEP,
    plane,
    proj_folder,
    whole,
    write,
)

GEOID_M = -30.0
OLD_TIFF = {"crs": "EPSG:4326+5773", "options": ["GEOTIFF_VERSION=1.0"]}


@pytest.fixture
def geoid(proj_folder, tmp_path):  # noqa: F811
    """An EGM96 grid that lies 30 m below the ellipsoid everywhere."""
    flat = write(tmp_path / "flat.tif", np.full((9, 9), GEOID_M), (-122, 1, 0, 39, 0, -1))
    gdal.Translate(str(proj_folder / "egm96_15.gtx"), str(flat), format="GTX").Close()
    return proj_folder / "egm96_15.gtx"


def mosaic(path, *tiles):
    gdal.BuildVRT(str(path), list(map(str, tiles))).Close()
    return path


def halves(folder, west=None, east=None, names=("w.tif", "e.tif")):
    values, transform = plane()
    moved = transform[0] + 40 * STEP, *transform[1:]
    return (
        write(folder / names[0], values[:, :40], transform, **west or {}),
        write(folder / names[1], values[:, 40:], moved, **east or {}),
    )


def raw(folder, driver, reference=None):
    path, source = folder / "site.dem", write(folder / "source.tif", *plane())
    gdal.Translate(str(path), str(source), format=driver).Close()
    if reference:
        header = folder / "site.dem.xml"
        stated = f'<property name="reference"><value>{reference}</value></property></imageFile>'
        header.write_text(header.read_text().replace("</imageFile>", stated))
    return path


def raw_vrt(path):
    """The VRT that ISCE writes beside a DEM."""
    (vrt := path.with_name("site.dem.vrt")).write_text(
        '<VRTDataset rasterXSize="81" rasterYSize="81"><SRS>EPSG:4326</SRS>'
        f"<GeoTransform>{str(plane()[1])[1:-1]}</GeoTransform>"
        '<VRTRasterBand dataType="Float32" band="1" subClass="VRTRawRasterBand">'
        f'<SourceFilename relativeToVRT="1">{path.name}</SourceFilename>'
        "</VRTRasterBand></VRTDataset>"
    )
    return vrt


def test_the_files_of_a_dem_are_its_sources_their_side_files_and_the_geoid(tmp_path, geoid):
    (folder := tmp_path / "dem").mkdir()
    west, east = halves(folder, OLD_TIFF, OLD_TIFF)
    (folder / "w.tif.aux.xml").write_text("<PAMDataset/>")
    with gdal.config_option("GDAL_TIFF_INTERNAL_MASK", "NO"), gdal.Open(str(east), 1) as tile:
        tile.CreateMaskBand(gdal.GMF_PER_DATASET)
    path = mosaic(folder / "dem.vrt", mosaic(folder / "inner.vrt", west), east)
    expected = sorted([*folder.iterdir(), geoid])
    (folder / "notes.txt").touch()
    assert dem_files(path, AS_COMPASS) == expected and len(expected) == 7


@pytest.mark.parametrize(("driver", "header"), [("ENVI", "site.hdr"), ("ISCE", "site.dem.xml")])
def test_the_header_of_a_raw_dem_is_among_its_files(tmp_path, driver, header):
    path = raw(tmp_path, driver)
    for dem in path, mosaic(tmp_path / "dem.vrt", path), raw_vrt(path):
        assert {dem, path, tmp_path / header} <= set(dem_files(dem, AS_COMPASS))


@pytest.mark.parametrize(
    ("settings", "scale", "shift_m"), [(OLD_TIFF, 1, GEOID_M), ({"UnitType": "ft"}, 0.3048, 0)]
)
def test_a_mosaic_means_what_its_tiles_declare(tmp_path, geoid, settings, scale, shift_m):
    inner = mosaic(tmp_path / "inner.vrt", *halves(tmp_path, settings, settings))
    for path in inner, mosaic(tmp_path / "outer.vrt", inner):
        np.testing.assert_allclose(whole(path).heights_m, plane()[0] * scale + shift_m, atol=1e-3)


def test_a_mosaic_of_srtm_tiles_is_on_egm96_unless_it_says_otherwise(tmp_path, geoid):
    np.full((1201, 1201), 100, ">i2").tofile(tile := tmp_path / "N34W119.hgt")
    dem = whole(path := mosaic(tmp_path / "dem.vrt", tile))
    assert np.all(dem.heights_m == 100 + GEOID_M) and not dem.warnings
    gdal.Translate(str(tmp_path / "told.vrt"), str(path), outputSRS="EPSG:4979").Close()
    assert np.all(whole(tmp_path / "told.vrt").heights_m == 100)


@pytest.mark.parametrize("settings", [OLD_TIFF, {"UnitType": "ft"}])
def test_tiles_that_disagree_are_refused(tmp_path, geoid, settings):
    with pytest.raises(InputError, match=r"dem\.vrt joins files that disagree.*w\.tif.*e\.tif"):
        whole(mosaic(tmp_path / "dem.vrt", *halves(tmp_path, None, settings)))


def test_a_vrt_that_converts_feet_itself_is_not_converted_twice(tmp_path):
    path = mosaic(tmp_path / "dem.vrt", write(tmp_path / "ft.tif", *plane(), UnitType="ft"))
    text = path.read_text().replace("SimpleSource", "ComplexSource")
    path.write_text(text.replace("<SrcRect", "<ScaleRatio>0.3048</ScaleRatio><SrcRect"))
    np.testing.assert_allclose(whole(path).heights_m, plane()[0] * 0.3048, atol=1e-3)


@pytest.mark.parametrize(("reference", "shift_m"), [("EGM96", GEOID_M), ("WGS84", 0)])
def test_an_isce_dem_is_above_its_reference(tmp_path, geoid, reference, shift_m):
    path = raw(tmp_path, "ISCE", reference)
    for dem in whole(path), whole(raw_vrt(path)):
        np.testing.assert_allclose(dem.heights_m, plane()[0] + shift_m, atol=1e-3)
        assert "assumed" not in dem.datum


@pytest.mark.parametrize(("reference", "cause"), [("EGM2008", "no grid"), ("MSL", "no known")])
def test_an_isce_reference_that_cannot_be_converted_is_refused(tmp_path, geoid, reference, cause):
    with pytest.raises(InputError, match=f"{reference}.*{cause}"):
        whole(raw(tmp_path, "ISCE", reference))


def test_where_a_mosaic_has_no_tile_it_is_void(tmp_path):
    west, east = halves(tmp_path)
    gdal.Translate(str(tmp_path / "ne.tif"), str(east), srcWin=[0, 0, 41, 30]).Close()
    inner = mosaic(tmp_path / "inner.vrt", west, tmp_path / "ne.tif")
    expected = np.zeros((81, 81), bool)
    expected[30:, 40:] = True
    dem = whole(inner)
    assert np.array_equal(dem.voids, expected) and not dem.warnings
    assert read_dem(inner, dem.grid, Window(50, 60, 50, 60)).voids.all()
    gdal.Translate(str(tmp_path / "cut.vrt"), str(inner), srcWin=[10, 5, 60, 70]).Close()
    assert np.array_equal(whole(tmp_path / "cut.vrt").voids, expected[5:75, 10:70])


@pytest.mark.parametrize("driver", ["ENVI", "ISCE", "EHdr"])
def test_a_truncated_raw_dem_is_refused(tmp_path, driver):
    path = raw(tmp_path, driver)
    dems = path, mosaic(tmp_path / "dem.vrt", path), raw_vrt(path)
    assert all(np.array_equal(whole(dem).heights_m, plane()[0]) for dem in dems)
    path.write_bytes(path.read_bytes()[:20_000])
    for dem in dems:
        with pytest.raises(InputError, match=r"truncated: site\.dem has 20,000 bytes"):
            whole(dem)


def test_a_hillshade_is_refused(tmp_path):
    source = write(tmp_path / "dem.tif", *plane())
    gdal.DEMProcessing(str(tmp_path / "shade.tif"), str(source), "hillshade").Close()
    with pytest.raises(InputError, match=r"shade\.tif has 8-bit values"):
        whole(tmp_path / "shade.tif")


@pytest.mark.parametrize(
    "form", ["/vsizip/{}/dem.tif", "/vsizip/{{{}}}/dem.tif", "/vsizip/a.zip/dem.tif"]
)
def test_a_dem_in_a_zip_is_read_from_any_folder(tmp_path, monkeypatch, form):
    with zipfile.ZipFile(tmp_path / "a.zip", "w") as archive:
        archive.write(write(tmp_path / "dem.tif", *plane()), "dem.tif")
    monkeypatch.chdir(tmp_path)
    path = local_path(form.format(tmp_path / "a.zip"))
    monkeypatch.chdir("/")
    assert np.array_equal(whole(path).heights_m, plane()[0])
    assert dem_files(path, AS_COMPASS) == [tmp_path / "a.zip"]
