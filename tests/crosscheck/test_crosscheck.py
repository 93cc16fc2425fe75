"""The command passes where we are right, fails on each fault put in, and needs pixels to pass."""

import json
import shutil
import sys
from dataclasses import replace

import numpy as np
import pytest
import yaml
from lxml import etree
from osgeo import gdal

from cslc_s1.cli.main import main
from cslc_s1.config.loader import load_runconfig
from cslc_s1.config.model import RunConfig
from cslc_s1.crosscheck import windows
from cslc_s1.geocoding import geo2rdr
from cslc_s1.geocoding.lut import CorrectionLut
from cslc_s1.io.xml import XmlNode
from cslc_s1.sentinel1 import safe as safe_module
from cslc_s1.sentinel1.annotation import read_swath
from cslc_s1.sentinel1.pixels import PixelReader
from cslc_s1.sentinel1.safe import Safe
from cslc_s1.simulation import annotation
from cslc_s1.simulation.ancillary import write_dem
from cslc_s1.simulation.ground import make_landscape
from cslc_s1.simulation.scene import SceneSpec, simulate
from cslc_s1.simulation.spec import rough_hills
from tests.download.holdings import extract

CONVENTION = "processing.correction_luts.convention"
DEM = "dynamic_ancillary_file_group.dem_file"


@pytest.fixture
def crosscheck(tmp_path, capsys, monkeypatch):
    """Runs the command on a changed runconfig, with few windows; gives its exit code and output."""
    monkeypatch.setattr(windows, "_PLACES", (2, 2))

    def run(config, changes=None, *flags):
        config = config if isinstance(config, RunConfig) else load_runconfig(config.runconfig)
        groups = config.changed(changes or {}).model_dump(mode="json")
        (tmp_path / "run.yaml").write_text(yaml.safe_dump({"runconfig": {"groups": groups}}))
        code = main(["crosscheck", str(tmp_path / "run.yaml"), *flags])
        printed = capsys.readouterr()
        return code, json.loads(printed.out) if flags else printed.out + printed.err

    return run


def config_of(safes, orbit, dem, **more):
    return RunConfig.model_validate(
        {
            "input_file_group": {"safe_file_path": safes, "orbit_file_path": orbit, **more},
            "dynamic_ancillary_file_group": {"dem_file": dem, "dem_vertical_datum": "ellipsoid"},
            "processing": {"correction_luts": {"apply": {"ionosphere": False}}},
            "product_path_group": {"product_path": "unused"},
        }
    )


@pytest.fixture(scope="module")
def amsterdam(shared):
    folder = shared / "data/real_pair"
    return config_of(sorted(folder.glob("*.zip")), folder, folder / "dem.tif")


@pytest.fixture(scope="module")
def terceira(shared, scene, tmp_path_factory):
    """ESA's annotation and a crop of its pixels as a SAFE, over made-up hills."""
    folder, safe = shared / "data/real_pixels", tmp_path_factory.mktemp("real") / "terceira.SAFE"
    (source,) = folder.glob("*.xml")
    root = etree.parse(source).getroot()
    for tag, sample in ("firstValidSample", 10999), ("lastValidSample", 12399):
        valid = [sample if 715 <= line <= 1315 else -1 for line in range(1514)]
        root.findall(f".//burst/{tag}")[6].text = " ".join(map(str, valid))
    acquisition = replace(Safe(scene.safe).acquisition, absolute_orbit=45056, track=9)
    burst = read_swath(XmlNode.parse(etree.tostring(root), ""), "", acquisition, None)[6]
    manifest = annotation.manifest([burst], last_track=9)
    annotation.write_xml(safe / "manifest.safe", "XFDU", manifest, annotation.MANIFEST_NAMESPACES)
    for part in "annotation", "measurement":
        (safe / part).mkdir()
    (safe / "annotation" / source.name).write_bytes(etree.tostring(root))
    path, layout = safe / f"measurement/{source.stem}.tiff", ["TILED=YES", "SPARSE_OK=YES"]
    driver = gdal.GetDriverByName("GTiff")
    with driver.Create(str(path), 24203, 9 * 1514, 1, gdal.GDT_CInt16, layout) as tiff:
        crop = gdal.Open(str(next(folder.glob("*.tiff")))).ReadAsArray()
        tiff.WriteArray(crop, 10999, 6 * 1514 + 715)
    lon_deg, lat_deg = burst.centre()
    spec = SceneSpec(
        lon_deg=lon_deg,
        lat_deg=lat_deg,
        target_rows=0,
        terrain=lambda x, y: rough_hills(x, y) - 800,
    )
    dem = write_dem(safe.parent / "dem.tif", make_landscape(spec, [burst]))
    return config_of(safe, folder, dem, burst_id="t009_018029_iw3")


def put_range_off(monkeypatch, error_m):
    solve = geo2rdr.zero_doppler

    def wrongly(*arguments):
        time_s, range_m = solve(*arguments)
        return time_s, range_m + error_m

    monkeypatch.setattr(geo2rdr, "zero_doppler", wrongly)


@pytest.mark.parametrize("convention", ["papers", "compass"])
@pytest.mark.parametrize("name", ["amsterdam", "terceira"])
def test_real_pixels_agree_until_our_range_is_5_mm_off(
    name, convention, crosscheck, request, monkeypatch
):
    config = request.getfixturevalue(name)
    code, report = crosscheck(config, {CONVENTION: convention}, "--json")
    assert (code, report["convention"], report["format_version"]) == (0, convention, 1)
    assert len(report["bursts"]) == len(config.input_file_group.safe_file_path)
    assert all(sum(w["pixels"] for w in b["windows"]) > 5000 for b in report["bursts"])
    put_range_off(monkeypatch, 0.005)
    code, report = crosscheck(config, {CONVENTION: convention}, "--json")
    assert code == 5
    for burst in report["bursts"]:
        assert burst["verdict"] == "differs"
        # 4 pi x 5 mm / 55.47 mm
        assert burst["windows"][0]["phase_rad"] == pytest.approx(1.133, abs=0.01)


@pytest.mark.parametrize(
    "changes",
    [
        {"processing.phase_corrections": "all"},
        {CONVENTION: "compass", "processing.geocoding.flatten": False},
        {"processing.correction_luts.enabled": False, "processing.geocoding.x_posting": 30},
    ],
)
def test_a_simulated_scene_agrees_and_nothing_is_written(scene, crosscheck, changes, tmp_path):
    code, text = crosscheck(scene, changes | {"product_path_group.product_path": tmp_path / "out"})
    assert code == 0, text
    assert "Agree: 1. Differ: 0. Not compared: 0." in text
    assert [path.name for path in tmp_path.iterdir()] == ["run.yaml"]


def test_both_polarizations_of_an_s1c_zip_under_an_awkward_path(crosscheck, tmp_path):
    spec = SceneSpec(platform="S1C", polarizations=("VV", "VH"), zipped=True, samples=512)
    scene = simulate(tmp_path / "R&D annotation", replace(spec, target_rows=0))
    code, text = crosscheck(scene, {"processing.polarization": "dual-pol"})
    assert code == 0, text
    assert "VV: agrees" in text
    assert "VH: agrees" in text


def test_the_second_burst_of_a_swath_from_asfs_extractor(crosscheck, tmp_path):
    scene = simulate(tmp_path, SceneSpec(bursts=2, samples=384, target_rows=0))
    tiff = extract(scene.safe, tmp_path / "bursts")[1]
    inputs = {"safe_file_path": tiff, "burst_id": scene.burst_ids[1]}
    code, text = crosscheck(scene, {f"input_file_group.{key}": v for key, v in inputs.items()})
    assert code == 0, text


def test_a_range_5_mm_off_is_told_in_words(scene, crosscheck, monkeypatch):
    put_range_off(monkeypatch, 0.005)
    code, text = crosscheck(scene)
    assert code == 5
    assert "VV: differs" in text
    assert "phase +1.13" in text


def test_a_shift_applied_with_the_wrong_sign_is_found(scene, crosscheck, monkeypatch):
    def flipped(*arguments):
        lut = CorrectionLut.of(*arguments)
        return lut._replace(terms=lut.terms * np.float32([[-1], [1], [1], [1], [1]]))

    monkeypatch.setattr("cslc_s1.processing.inputs.CorrectionLut", type("Lut", (), {"of": flipped}))
    assert crosscheck(scene)[0] == 5


def test_a_near_range_5_mm_off_is_named_though_no_phase_shows_it(scene, crosscheck, monkeypatch):
    def misread(*arguments):
        return [replace(b, near_range_m=b.near_range_m + 0.005) for b in read_swath(*arguments)]

    monkeypatch.setattr(safe_module, "read_swath", misread)
    code, report = crosscheck(scene, None, "--json")
    assert code == 5
    assert [each["name"] for each in report["bursts"][0]["metadata"]] == ["near range (m)"]


def test_one_misread_pixel_is_found(scene, crosscheck, monkeypatch):
    read = PixelReader.read

    def misread(*arguments):
        pixels = read(*arguments)
        pixels[700, 700, 1] += 1
        return pixels

    monkeypatch.setattr(PixelReader, "read", misread)
    code, text = crosscheck(scene)
    assert code == 5
    assert "radar pixels: 1 of" in text


def test_pixels_that_we_leave_out_are_found(scene, crosscheck, monkeypatch):
    frame_of = geo2rdr.RadarFrame.of
    monkeypatch.setattr(geo2rdr.RadarFrame, "of", lambda b: frame_of(b)._replace(last_line=1400.0))
    code, report = crosscheck(scene, None, "--json")
    assert code == 5
    assert any(window["only_isce3"] for window in report["bursts"][0]["windows"])


def test_a_burst_of_zeros_is_no_pass(scene, crosscheck, tmp_path):
    safe = shutil.copytree(scene.safe, tmp_path / scene.safe.name)
    with gdal.Open(str(next(safe.glob("measurement/*"))), gdal.GA_Update) as tiff:
        tiff.GetRasterBand(1).Fill(0)
    code, text = crosscheck(scene, {"input_file_group.safe_file_path": safe})
    assert code == 5
    assert "not compared" in text
    assert "too few pixels with a signal" in text


def test_a_burst_that_s1reader_cannot_read_is_no_pass(scene, crosscheck, tmp_path):
    safe = shutil.copytree(scene.safe, tmp_path / scene.safe.name)
    (path,) = safe.glob("annotation/*.xml")
    path.write_text(path.read_text().replace("azimuthPixelSpacing", "other"))
    code, text = crosscheck(scene, {"input_file_group.safe_file_path": safe})
    assert code == 5
    assert "s1reader cannot read the burst" in text


def test_a_safe_that_we_cannot_read_is_no_pass(scene, crosscheck, tmp_path):
    absent = tmp_path / "absent.zip"
    assert crosscheck(scene, {"input_file_group.safe_file_path": absent})[0] == 3
    code, text = crosscheck(scene, {"input_file_group.safe_file_path": [scene.safe, absent]})
    assert code == 4
    assert "Agree: 1. Differ: 0. Not compared: 1." in text


def test_a_dem_that_isce3_would_misread_is_converted_with_a_warning(scene, crosscheck, tmp_path):
    scaled = "-ot Int32 -scale 0 1 0 100 -a_scale 0.01"
    gdal.Translate(str(tmp_path / "cm.tif"), str(scene.dem), options=scaled)
    code, text = crosscheck(scene, {DEM: tmp_path / "cm.tif"})
    assert code == 0, text
    assert "it was given our heights" in text


def test_a_dem_in_three_dimensions_is_checked_and_one_that_isce3_lacks_is_no_pass(
    scene, crosscheck, tmp_path
):
    for epsg in 4979, 4269:
        gdal.Translate(str(tmp_path / f"{epsg}.vrt"), str(scene.dem), outputSRS=f"EPSG:{epsg}")
    code, text = crosscheck(scene, {DEM: tmp_path / "4979.vrt"})
    assert code == 0 and "our heights" not in text, text
    code, text = crosscheck(scene, {DEM: tmp_path / "4269.vrt"})
    assert code == 5 and "does not know the coordinate system" in text


def test_static_layers_are_refused(scene, crosscheck):
    code, text = crosscheck(scene, {"primary_executable.product_type": "CSLC_S1_STATIC"})
    assert code == 2
    assert "compares images" in text


@pytest.mark.parametrize("library", ["isce3", "s1reader"])
def test_without_a_library_it_says_how_to_get_them(scene, crosscheck, monkeypatch, library):
    monkeypatch.setitem(sys.modules, library, None)
    code, text = crosscheck(scene)
    assert code == 3
    assert "conda install -c conda-forge s1reader" in text
