"""What a CSLC says of itself, against its own pixels, its inputs and OPERA's products."""

import hashlib
import json
import shutil

import h5py
import numpy as np
import pytest
import shapely
import yaml
from osgeo import gdal
from PIL import Image
from pyproj import Transformer

from cslc_s1.config.loader import load_runconfig
from cslc_s1.errors import OutputError
from cslc_s1.geometry.grid import MapGrid
from cslc_s1.geometry.window import Window
from cslc_s1.product.overview import OverviewBuilder
from cslc_s1.product.quality import land_percent, write_rfi
from cslc_s1.sentinel1.rfi import read_rfi
from cslc_s1.sentinel1.safe import Safe
from cslc_s1.simulation.scene import SceneSpec, simulate

PI = "metadata/processing_information"
COARSE = {"processing.geocoding.x_posting": 30, "processing.geocoding.y_posting": 30}
LUTS = "processing.correction_luts"


def small_scene(folder, **changes):
    return simulate(folder, SceneSpec(samples=512, target_rows=0, **changes))


def read(path, name):
    with h5py.File(path) as file:
        item = file[name]
        if isinstance(item, h5py.Dataset):
            return item[()]
        values = {}
        item.visititems(lambda key, o: values.update({key: o[()]} if hasattr(o, "shape") else {}))
        return values


def assert_statistics_fit(path, polarization):
    image = read(path, f"data/{polarization}")
    image = image[~np.isnan(image)].astype(complex)
    for name, values in (("power", np.abs(image) ** 2), ("phase", np.angle(image))):
        expected = {key: getattr(values, key)() for key in ("min", "max", "mean", "std")}
        stored = read(path, f"quality_assurance/statistics/data/{polarization}/{name}")
        assert stored == pytest.approx(expected, rel=1e-6, abs=1e-6)  # single precision


def test_statistics_are_those_of_the_stored_pixels(product):
    assert_statistics_fit(product, "VV")
    assert read(product, "quality_assurance/pixel_classification/percent_land_pixels") == 100


def test_quality_and_browse_do_not_depend_on_the_threads(scene, make_product):
    one, many = (make_product(scene, COARSE | {"worker.threads": count}) for count in (1, 5))
    assert read(one, "quality_assurance") == read(many, "quality_assurance")
    assert one.with_suffix(".png").read_bytes() == many.with_suffix(".png").read_bytes()


def test_land_share_of_a_real_footprint_is_operas(shared):
    real = next(shared.glob("data/opera_products/*_v1.1.h5"))
    outline = shapely.from_wkt(read(real, "identification/bounding_polygon").decode())
    corner = {"west_m": 157_320, "north_m": 2_172_300}
    grid = MapGrid(epsg=32605, **corner, x_spacing_m=200, y_spacing_m=200, shape=(246, 516))
    x_m, y_m = np.meshgrid(grid.x_centres_m(), grid.y_centres_m())
    inside = shapely.contains_xy(
        outline, *Transformer.from_crs(32605, 4326, always_xy=True).transform(x_m, y_m)
    )
    builder = OverviewBuilder(grid, 1)
    builder.add(Window.whole(grid.shape), np.where(inside, 1, np.nan).astype(np.complex64))
    expected = read(real, "quality_assurance/pixel_classification/percent_land_pixels")
    # The outline is drawn on ESA's coarse terrain, and 1 % of its length is 900 m.
    assert land_percent(builder.finish()) == pytest.approx(expected, abs=1.5)


def test_calibration_and_noise_at_each_target_are_the_annotations(scene, product):
    calibration = read(product, "metadata/calibration_information")
    noise = read(product, "metadata/noise_information/thermal_noise_lut")
    burst = read(product, f"{PI}/input_burst_metadata")
    span_s, span_m = burst["shape"] * (burst["azimuth_time_interval"], burst["range_pixel_spacing"])
    to_map = Transformer.from_crs(4326, int(calibration["projection"]), always_xy=True)
    assert (calibration["x_spacing"], calibration["y_spacing"]) == (100, -50)
    assert calibration["beta_naught"] == 237
    for target in scene.targets:
        x_m, y_m = to_map.transform(target.site.lon_deg, target.site.lat_deg)
        cell = (
            np.abs(calibration["y_coordinates"] - y_m).argmin(),
            np.abs(calibration["x_coordinates"] - x_m).argmin(),
        )
        down, across = (
            target.echo.time_s / span_s,
            (target.echo.range_m - burst["starting_range"]) / span_m,
        )
        # The simulator's formulas. Half a cell is 1 % of this narrow swath.
        assert calibration["sigma_naught"][cell] == pytest.approx(310 - 20 * across, abs=0.25)
        assert calibration["gamma"][cell] == pytest.approx(280 - 30 * across, abs=0.4)
        expected = (200 + 300 * (across - 0.5) ** 2) * (1 + 0.6 * (down - 0.5) ** 2)
        assert noise[cell] == pytest.approx(expected, rel=0.015)
    image = read(product, "data/VV")[2::5, 10::20][: noise.shape[0], : noise.shape[1]]
    assert (np.isnan(noise) == np.isnan(image)).mean() > 0.995


@pytest.fixture(scope="module")
def by_convention(scene, make_product):
    offsets = {f"{LUTS}.timing_offsets": {"S1A": {"range_s": 2e-9, "azimuth_s": -3e-5}}}
    return {
        name: make_product(scene, COARSE | offsets | {f"{LUTS}.convention": name})
        for name in ("papers", "compass")
    }


@pytest.mark.parametrize("convention", ["papers", "compass"])
def test_tables_have_operas_signs_and_add_up_to_the_totals(by_convention, convention):
    with h5py.File(by_convention[convention]) as file:
        tables, flags = file[f"{PI}/timing_corrections"], file[f"{PI}/parameters"]
        # As in OPERA's products: the delay is positive, and the Doppler term rises with time.
        assert tables["bistatic_delay"][()].min() > 1e-4
        assert tables["geometry_steering_doppler"][0, 0] < -0.3
        sums = {"meters": 2e-9 * 299_792_458 / 2, "seconds": -3e-5}
        for table in tables.values():
            if "applied_factor" in table.attrs:
                sums[table.attrs["units"].decode()] += table.attrs["applied_factor"] * table[()]
        assert sums["meters"] == pytest.approx(tables["total_range_shift"][()], abs=1e-6)
        assert sums["seconds"] == pytest.approx(tables["total_azimuth_shift"][()], abs=1e-9)
        assert flags["correction_convention"][()].decode() == convention
        assert flags["azimuth_solid_earth_tides_applied"][()] == (convention == "papers")
        assert (flags["range_timing_offset"][()], flags["azimuth_timing_offset"][()]) == (
            2e-9,
            -3e-5,
        )


def test_stored_tables_keep_their_signs_under_either_convention(by_convention):
    papers, compass = (read(path, f"{PI}/timing_corrections") for path in by_convention.values())
    for name in (
        "geometry_steering_doppler",
        "azimuth_fm_rate_mismatch",
        "azimuth_solid_earth_tides",
    ):
        assert np.vdot(papers[name], compass[name]) > 0.8 * np.vdot(papers[name], papers[name]) > 0


def test_what_is_switched_off_is_zero_and_not_flagged(scene, make_product):
    off = {f"{LUTS}.enabled": False, "processing.geocoding.flatten": False}
    off |= {"quality_assurance.perform_qa": False, "quality_assurance.browse_image.enabled": False}
    path = make_product(scene, COARSE | off)
    flags = [value for value in read(path, f"{PI}/parameters").values() if value.dtype == bool]
    assert flags == [False] * 12
    assert not read(path, f"{PI}/timing_corrections/total_range_shift").any()
    assert list(path.parent.iterdir()) == [path]
    with h5py.File(path) as file:
        assert "quality_assurance" not in file


def test_inputs_and_runconfig_are_recorded(scene, product, tmp_path):
    inputs = read(product, f"{PI}/inputs")
    digest = hashlib.sha256(scene.dem.read_bytes()).hexdigest()
    assert inputs["fingerprints/dem_file"].decode() == f"sha256:{digest}"
    assert list(inputs["orbit_files"]) == [scene.orbit.name.encode()]
    assert gdal.Open(inputs["burst_location_parameters/tiff_path"].decode()).RasterXSize == 1536
    assert read(product, f"{PI}/warnings") == b""
    (tmp_path / "again.yaml").write_bytes(read(product, f"{PI}/runconfig"))
    folder = {"product_path_group.product_path": product.parents[2]}
    expected = load_runconfig(scene.runconfig).changed(folder)
    assert load_runconfig(tmp_path / "again.yaml").model_dump() == expected.model_dump()
    with h5py.File(product) as file:
        assert file.attrs["institution"] == file["identification/processing_center"][()]
        assert file.attrs["institution"] == b"Not specified"


def test_folders_are_as_the_pge_wants_them(scene, make_product, tmp_path):
    scratch = tmp_path / "not yet/scratch"
    path = make_product(scene, COARSE | {"product_path_group.scratch_path": scratch})
    (burst_id,) = scene.burst_ids
    found = sorted(path.parents[2].rglob("*"))
    assert found == [path.parents[1], path.parent, path, path.with_suffix(".png")]
    assert (path.parents[1].name, path.name) == (burst_id, f"{burst_id}_{path.parent.name}.h5")
    assert max(Image.open(path.with_suffix(".png")).size) == 2048
    assert scratch.is_dir()
    with pytest.raises(OutputError, match="scratch_path"):
        make_product(scene, {"product_path_group.scratch_path": path / "scratch"})


def test_a_dual_pol_product_with_archive_names_and_json(make_product, tmp_path):
    scene = small_scene(tmp_path / 'l\'été "2"', polarizations=("HH", "HV"), zipped=True)
    changes = {"processing.polarization": "dual-pol", "output.naming": "archive"}
    changes |= {"quality_assurance.output_to_json": True, "output.institution": "Université"}
    path = make_product(scene, COARSE | changes)
    endings = {file.name.removeprefix(path.stem) for file in path.parent.iterdir()}
    assert endings == {".h5", ".json", "_BROWSE.png", "_BROWSE.png.aux.xml"}
    report = json.loads(path.with_suffix(".json").read_text())
    for name in ("HH", "HV"):
        assert_statistics_fit(path, name)
        mean = read(path, f"quality_assurance/statistics/data/{name}/power/mean")
        assert report["raster_statistics"][name]["power"]["mean"]["value"] == mean
        assert report["rfi_information"][name]["is_rfi_info_available"]["value"] is False
    assert {"gamma", "gamma_HV"} <= set(read(path, "metadata/calibration_information"))
    assert read(path, "identification/processing_center").decode() == "Université"
    groups = yaml.safe_load(read(path, f"{PI}/runconfig"))["runconfig"]["groups"]
    assert groups["input_file_group"]["safe_file_path"] == [str(scene.safe)]


def test_a_crop_smaller_than_a_calibration_cell(scene, make_product):
    site = scene.targets[0].site
    bbox = [site.lon_deg, site.lat_deg, site.lon_deg + 1e-4, site.lat_deg + 1e-4]
    path = make_product(scene, {"processing.geocoding.bbox": bbox})
    assert_statistics_fit(path, "VV")
    assert read(path, "metadata/calibration_information/dn").tolist() == [[237]]
    assert max(Image.open(path.with_suffix(".png")).size) == 256


def test_a_burst_of_zeros_without_calibration_is_made_and_reported(make_product, tmp_path, caplog):
    scene = small_scene(tmp_path)
    shutil.rmtree(scene.safe / "annotation/calibration")
    with gdal.Open(str(next(scene.safe.rglob("*.tiff"))), gdal.GA_Update) as tiff:
        tiff.GetRasterBand(1).Fill(0)
    path = make_product(scene, COARSE | {"quality_assurance.output_to_json": True})
    warning = read(path, f"{PI}/warnings").decode()
    assert "Every VV pixel" in warning and warning in caplog.text
    assert read(path, "quality_assurance/pixel_classification/percent_valid_pixels") == 0
    assert set(np.unique(Image.open(path.with_suffix(".png")))) == {0, 1}
    assert read(path, f"{PI}/inputs/calibration_files") == b"Not available"


def test_dem_voids_and_a_derived_iw2_range_are_recorded(make_product, tmp_path):
    scene = small_scene(tmp_path, swaths=(1,))
    next(scene.safe.glob("annotation/*-iw2-*.xml")).unlink()
    with gdal.Open(str(scene.dem), gdal.GA_Update) as dem:
        dem.WriteArray(np.full((2, 3), -32768.0), dem.RasterXSize // 2, dem.RasterYSize // 2)
    path = make_product(scene, COARSE)
    stored = read(path, PI)
    assert not stored["warnings"]
    assert stored["inputs/dem_void_count"] == 6
    assert stored["parameters/bistatic_delay_applied"]
    assert stored["input_burst_metadata/iw2_mid_range_derived"]


def test_an_antenna_phase_reaches_the_pixels_and_the_flag(scene, make_product, monkeypatch):
    plain = make_product(scene, COARSE)
    monkeypatch.setattr(
        "cslc_s1.processing.inputs.antenna_phase_rad",
        lambda job, window: np.full((1, window.shape[1]), 0.7),
    )
    turned = make_product(scene, COARSE)
    product = read(turned, "data/VV") * read(plain, "data/VV").conj()
    assert np.angle(np.nansum(product)) == pytest.approx(0.7, abs=1e-3)
    flag = f"{PI}/parameters/elevation_antenna_pattern_correction_applied"
    assert (read(plain, flag), read(turned, flag)) == (b"ESA", b"OPERA")


def test_a_real_report_of_mitigated_rfi_is_stored(shared, tmp_path):
    safe = Safe(next(shared.glob("data/safe/*_BA76.zip")))
    with h5py.File(tmp_path / "rfi.h5", "w") as file:
        write_rfi(file, "VV", read_rfi(safe.archive, safe.bursts("VV", [2])[0]))
    report = read(tmp_path / "rfi.h5", "quality_assurance/rfi_information/VV/rfi_burst_report")
    isolated = "frequency_domain_rfi_report/isolated_rfi_report"
    assert report[f"{isolated}/max_percentage_affected_bw"] == 1.545041
    assert report["frequency_domain_rfi_report/num_sub_blocks"].dtype == np.int64
