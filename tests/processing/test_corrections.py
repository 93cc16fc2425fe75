"""Corrections at each pixel's own height, and phase corrections, on ground with layover."""

import re
from pathlib import Path

import h5py
import numpy as np
import pytest
from osgeo import gdal

from cslc_s1.ancillary.dem import read_dem, read_dem_grid
from cslc_s1.config.loader import load_runconfig
from cslc_s1.corrections import PHASE_CORRECTIONS
from cslc_s1.corrections.displacement import displacement_shifts
from cslc_s1.corrections.solid_earth_tide import solid_tide_enu_m
from cslc_s1.errors import ConfigError
from cslc_s1.geocoding.dem_interpolation import DemSpline
from cslc_s1.geocoding.geo2rdr import radar_positions
from cslc_s1.geometry.interpolation import bilinear
from cslc_s1.geometry.projection import to_lon_lat
from cslc_s1.geometry.window import Window
from cslc_s1.geometry.zero_doppler import LineOfSight
from cslc_s1.processing.check import check_inputs
from cslc_s1.processing.inputs import gather_inputs
from cslc_s1.product.read import describe_product
from cslc_s1.product.traits import read_traits
from cslc_s1.product.xarray_dataset import open_product
from cslc_s1.records import differences
from cslc_s1.sentinel1.pixels import PixelReader
from cslc_s1.sentinel1.tops import doppler_centroid_hz
from cslc_s1.simulation.scene import SceneSpec, simulate
from cslc_s1.validation.products import open_cslc
from tests.jobs import plan_jobs
from tests.model_files import SCALE_HEIGHT_M, write_weather

LUTS, PHASES = "processing.correction_luts", "processing.phase_corrections"
WEATHER = "dynamic_ancillary_file_group.weather_model_file"
PI = "metadata/processing_information"
QUICK = {
    "processing.geocoding": {"x_posting": 30, "y_posting": 120},
    "output.cslc_data_type": "complex64",
    "quality_assurance": {"perform_qa": False, "browse_image": {"enabled": False}},
}
WAVENUMBER = 4 * np.pi / 0.05546576
# What a parabola through steps of 200 m misses of 3 m x exp(-h / 6000 m), 600 m from its middle.
PARABOLA_M = 3 * 600 * (600**2 - 200**2) / (6 * 6000**3)


def ridges(lon_deg, lat_deg):
    """Slopes of up to 50 degrees, so that one range meets ground up to 600 m apart in height."""
    return 1500 + 300 * np.sin(2 * np.pi * 58 * lon_deg) + 0 * lat_deg


@pytest.fixture(scope="module")
def steep(tmp_path_factory):
    spec = SceneSpec(terrain=ridges, samples=1024, target_rows=0)
    return simulate(tmp_path_factory.mktemp("steep"), spec)


@pytest.fixture(scope="module")
def make(steep, make_product):
    return lambda changes: make_product(steep, QUICK | changes)


@pytest.fixture(scope="module")
def plain(make):
    return make({})


@pytest.fixture(scope="module")
def corrected(make):
    return make({PHASES: "all"})


class Truth:
    """The closed forms at every pixel of a product, with no LUT."""

    def __init__(self, scene, product):
        grid = describe_product(product).grid
        self.burst = burst = plan_jobs(load_runconfig(scene.runconfig))[0].burst
        self.valid = np.isfinite(open_product(product).VV.values)
        x_m, y_m = (v[self.valid] for v in np.meshgrid(grid.x_centres_m(), grid.y_centres_m()))
        lon_deg, lat_deg = to_lon_lat(grid.epsg, x_m, y_m)
        dem_grid = read_dem_grid(scene.dem, lon_deg[0])
        pixels = dem_grid.pixel(lon_deg, lat_deg)
        dem = read_dem(scene.dem, dem_grid, Window.covering(*pixels).grown(8, 8))
        self.height_m = DemSpline.of(dem).at(*pixels).astype(float)
        self.los = los = LineOfSight.of(burst.orbit, lon_deg, lat_deg, self.height_m, 1.5)
        self.doppler_hz = doppler_centroid_hz(burst, los.time_s, los.range_m)
        self.troposphere_m = 2.3 * np.exp(-self.height_m / 6000) / los.cos_incidence
        true_hz_s = -2 * los.effective_speed_squared_m2_s2 / (burst.wavelength_m * los.range_m)
        self.mismatch_s = self.doppler_hz * (1 / true_hz_s - 1 / burst.fm_rate(los.range_m))
        tide_enu_m = solid_tide_enu_m(lon_deg, lat_deg, burst.utc(burst.mid_time_s))
        self.tide_m, self.tide_s = displacement_shifts(los, tide_enu_m)
        sin_shell = 6371 / 6821 * np.sqrt(1 - los.cos_incidence**2)
        self.ionosphere_m = 0.9 * 40.31e16 * 25 / 5.405e9**2 / np.sqrt(1 - sin_shell**2)

    def table(self, product, name):
        """A stored LUT, interpolated to the pixels."""
        return self.at_pixels(product, stored(product, name))

    def at_pixels(self, product, table):
        row = self.los.time_s / 0.028 - round(
            (stored(product, "zero_doppler_time")[0] % 86400) / 0.028
        )
        return bilinear(table, row, (self.los.range_m - stored(product, "slant_range")[0]) / 120)

    def misfit_rad(self, product, expected_rad):
        added_rad = open_product(product).correction_phase.values[self.valid]
        return abs(np.angle(np.exp(1j * (added_rad - expected_rad))))


@pytest.fixture(scope="module")
def truth(steep, plain):
    return Truth(steep, plain)


def stored(product, name, group="timing_corrections"):
    with h5py.File(product) as file:
        return file[f"{PI}/{group}/{name}"][()].astype(float)


def only(*names):
    every = ("doppler", "bistatic", *PHASE_CORRECTIONS)
    switches = {name: name in names for name in every}
    return {f"{LUTS}.apply": switches, f"{LUTS}.satellite_timing": False}


def shifts_applied(scene, truth, changes):
    """The seconds and metres by which the kernel moves each pixel."""
    job = plan_jobs(load_runconfig(scene.runconfig).changed(QUICK | changes))[0]
    with PixelReader() as reader:
        inputs = gather_inputs(job, reader)
    lines, samples = (v[truth.valid] for v in radar_positions(inputs.geometry, inputs.grid))
    return job.burst.time_s(lines) - truth.los.time_s, job.burst.range_m(
        samples
    ) - truth.los.range_m


def test_papers_shifts_each_pixel_for_its_own_height_and_compass_does_not(steep, truth):
    both = only("troposphere", "fm_rate_mismatch")
    late_s, far_m = shifts_applied(steep, truth, both)
    assert np.nanmax(abs(far_m - truth.troposphere_m)) < PARABOLA_M
    assert np.nanmax(abs(late_s - truth.mismatch_s)) * 6800 < 1e-3  # metres
    far_m = shifts_applied(steep, truth, both | {f"{LUTS}.convention": "compass"})[1]
    assert np.nanpercentile(abs(far_m - truth.troposphere_m), 70) > 0.01


def test_a_weather_models_shift_and_phase_follow_the_height(steep, truth, make, tmp_path):
    levels_m = np.r_[-500:4000:50, 4000:40_001:500].astype(float)
    cube = {WEATHER: write_weather(tmp_path / "cube.nc", truth.burst.start, z=levels_m)}
    far_m = shifts_applied(steep, truth, cube | only("troposphere"))[1]
    # Isothermal dry air: a refractivity of 77.689 p / T over one scale height. The curved Earth
    # takes a constant 0.1 % off that.
    zenith_m = 77.689e-6 * 1000 / 250 * SCALE_HEIGHT_M * np.exp(-truth.height_m / SCALE_HEIGHT_M)
    ratio = far_m * truth.los.cos_incidence / zenith_m
    assert np.nanmean(ratio) == pytest.approx(1, abs=0.003)
    assert np.nanmax(ratio) - np.nanmin(ratio) < 2e-4  # 0.5 mm
    unshifted = make(cube | only() | {PHASES: "troposphere"})
    assert np.nanmax(truth.misfit_rad(unshifted, WAVENUMBER * far_m)) < 0.01
    assert read_traits(unshifted)["weather_model_file"] == "wet_dry"


def test_the_stored_tables_give_the_shift_at_any_height(steep, truth, plain):
    late_s, far_m = shifts_applied(steep, truth, {})
    node_m, h = stored(plain, "height"), truth.height_m
    for axis, applied, rounding in ("range", far_m, 3e-5), ("azimuth", late_s, 1e-8):
        a, b, c = (
            stored(plain, f"total_{axis}_shift{end}") for end in ("", "_linear", "_quadratic")
        )
        by_power = a - b * node_m + c * node_m**2, b - 2 * c * node_m, c
        rebuilt = sum(truth.at_pixels(plain, term) * h**n for n, term in enumerate(by_power))
        assert abs(rebuilt - applied).max() < rounding


SETTINGS = {
    "papers": {f"{LUTS}.fm_rate_phase": False},
    "compass": {f"{LUTS}.convention": "compass"},
    "unshifted": only(),
    "disabled": {f"{LUTS}.enabled": False},
}


@pytest.mark.parametrize("setting", SETTINGS)
@pytest.mark.parametrize("name", PHASE_CORRECTIONS)
def test_each_phase_is_its_closed_form_at_the_pixels_height(make, truth, name, setting):
    product, turn = make({PHASES: [name]} | SETTINGS[setting]), 2 * np.pi * truth.doppler_hz

    def applied_s(table):
        with h5py.File(product) as file:
            factor = file[f"{PI}/timing_corrections/{table}"].attrs["applied_factor"]
        last_s, last_m = np.inf, np.inf
        if setting == "compass":  # its LUT stops a step short of the last whole one
            last_s = (truth.burst.shape[0] * truth.burst.line_interval_s // 0.028 - 1) * 0.028
            last_m = truth.burst.near_range_m + 18 * 120
        reached = (truth.los.time_s <= last_s) & (truth.los.range_m <= last_m)
        return factor * truth.table(product, table) * reached

    fm_s = truth.mismatch_s if setting == "papers" else applied_s("azimuth_fm_rate_mismatch")
    tide_s = truth.tide_s - applied_s("azimuth_solid_earth_tides")
    left_rad = {
        "troposphere": -WAVENUMBER * truth.troposphere_m,
        "ionosphere": WAVENUMBER * truth.ionosphere_m,
        "solid_earth_tide": -WAVENUMBER * truth.tide_m - turn * tide_s,
        "fm_rate_mismatch": turn * (fm_s - truth.mismatch_s / 2),
    }[name]
    misfit_rad = truth.misfit_rad(product, -left_rad)
    # COMPASS's shift jumps by 0.1 ms between nodes in layover, while the Doppler changes by 41 Hz.
    assert np.nanmax(misfit_rad) < (WAVENUMBER * PARABOLA_M if name == "troposphere" else 0.01)
    node_m, h = stored(product, "height"), truth.height_m
    apart_m2 = truth.at_pixels(product, node_m**2) - 2 * h * truth.at_pixels(product, node_m) + h**2
    assert np.nanmax(misfit_rad[apart_m2 < 80**2]) < 0.005  # clear of layover


def test_the_fm_rate_phase_goes_with_the_carrier_by_default(make, truth, plain):
    left_in = open_product(make({f"{LUTS}.fm_rate_phase": False}))
    turned = open_product(plain).VV.values * left_in.VV.values.conj()
    carriers_rad = open_product(plain).azimuth_carrier_phase - left_in.azimuth_carrier_phase
    expected_rad = -np.pi * truth.doppler_hz * truth.mismatch_s
    assert np.nanmax(abs(expected_rad)) > 0.5
    for phase_rad in np.angle(turned), carriers_rad.values:
        misfit_rad = np.angle(np.exp(1j * (phase_rad[truth.valid] - expected_rad)))
        assert np.nanpercentile(abs(misfit_rad), 99) < 0.01
    assert "correction_phase" not in open_product(plain)
    assert read_traits(make({PHASES: "fm_rate_mismatch"})) == read_traits(plain)


def test_the_manuals_way_gives_back_the_uncorrected_image(corrected, plain):
    manual = (Path(__file__).parents[2] / "docs/product.md").read_text()
    (code,) = re.findall(r"```python\n(.*?)```", manual, re.DOTALL)
    names = {"path": corrected}
    exec(code, names)
    assert not np.allclose(open_product(corrected).VV, open_product(plain).VV, 0.1, equal_nan=True)
    np.testing.assert_allclose(names["uncorrected"], open_product(plain).VV, rtol=1e-5)


def test_gdal_reads_the_correction_on_the_images_grid(corrected):
    image, phase = (
        gdal.Open(f'NETCDF:"{corrected}"://{name}')
        for name in ("data/VV", "metadata/phase_corrections/correction_phase")
    )
    assert phase.GetGeoTransform() == image.GetGeoTransform()
    assert phase.GetSpatialRef().IsSame(image.GetSpatialRef())
    band = phase.GetRasterBand(1)
    steps = np.ma.masked_equal(band.ReadAsArray(), band.GetNoDataValue())
    assert (steps.mask == np.isnan(image.ReadAsArray())).all()
    expected_rad = open_product(corrected).correction_phase
    np.testing.assert_allclose((steps * band.GetScale()).filled(np.nan), expected_rad)


def test_validation_reads_the_same_baseband_with_and_without(corrected, plain):
    def baseband(path):
        with open_cslc(describe_product(path)) as cslc:
            return cslc.read(Window.whole(cslc.info.grid.shape), without_phases=True)

    np.testing.assert_allclose(baseband(corrected), baseband(plain), rtol=1e-5)


def test_the_product_records_them_and_keeps_data_as_it_is(make, corrected, plain):
    compass = make(SETTINGS["compass"] | {PHASES: "ionosphere", "output.phase_layers": False})
    for path, phases, height in (
        (plain, (), b"pixel"),
        (corrected, ("solid_earth_tide", "ionosphere", "troposphere"), b"pixel"),
        (compass, ("ionosphere",), b"node"),
    ):
        with h5py.File(path) as file:
            parameters = file[f"{PI}/parameters"]
            assert parameters["phase_corrections"][()].decode() == (" ".join(phases) or "none")
            assert parameters["correction_height"][()] == height
            assert set(file.get(f"{PI}/phase_corrections", ())) == set(phases)
        assert ("correction_phase" in open_product(path)) == bool(phases)
    assert describe_product(corrected).layers == describe_product(plain).layers
    delay_m = stored(corrected, "static_los_troposphere_delay")
    added_rad = stored(corrected, "troposphere", "phase_corrections")
    assert added_rad == pytest.approx(WAVENUMBER * delay_m, rel=1e-6)


def test_they_are_a_trait_in_whatever_order_they_are_listed(make, corrected, plain):
    (difference,) = differences(read_traits(plain), read_traits(corrected))
    assert difference.setting == PHASES and difference.first == "none"
    again = make({PHASES: [*reversed(PHASE_CORRECTIONS), "ionosphere"]})
    assert read_traits(again) == read_traits(corrected)


@pytest.mark.parametrize("convention", ["papers", "compass"])
def test_a_crop_in_other_chunks_and_threads_has_the_bits_of_the_whole(make, convention):
    chosen = {PHASES: "all", f"{LUTS}.convention": convention}
    other = {"processing.geocoding.bbox": [-118.07, 34.83, -118.04, 34.86], "worker.threads": 3}
    crop = open_product(make(chosen | other | {"output.chunk_size": [7, 33]}))
    assert np.isfinite(crop.correction_phase).sum() > 500
    assert crop.equals(open_product(make(chosen)).sel(x=crop.x, y=crop.y))


@pytest.mark.parametrize("setting", ["papers", "disabled"])
def test_the_ionospheres_phase_without_maps_is_refused(steep, make, setting):
    changes = {PHASES: "all", "dynamic_ancillary_file_group.tec_file": None} | SETTINGS[setting]
    with pytest.raises(ConfigError, match="There is no tec_file"):
        make(changes)
    (problem,) = check_inputs(load_runconfig(steep.runconfig).changed(changes)).problems
    assert "There is no tec_file" in problem


@pytest.mark.parametrize("value", ["[doppler]", "true", "ionosphere, troposphere"])
def test_a_wrong_list_is_refused_by_its_key(steep, tmp_path, value):
    text = steep.runconfig.read_text()
    path = tmp_path / "runconfig.yaml"
    path.write_text(
        text.replace("processing:\n", f"processing:\n      phase_corrections: {value}\n")
    )
    with pytest.raises(ConfigError, match=r"phase_corrections.*('all'|give a list)"):
        load_runconfig(path)
