"""Each key of the runconfig, from the file's model to the product's pixels."""

import re

import h5py
import numpy as np
import pytest

from cslc_s1.config.loader import load_runconfig
from cslc_s1.config.model import Switches
from cslc_s1.errors import ConfigError
from cslc_s1.processing.run import run_config
from cslc_s1.product.read import describe_product
from cslc_s1.product.traits import read_traits
from cslc_s1.product.xarray_dataset import open_product
from cslc_s1.simulation.scene import SceneSpec, simulate
from tests.model_files import SCALE_HEIGHT_M, write_weather

LUTS, GEOCODING = "processing.correction_luts", "processing.geocoding"
TABLES = "metadata/processing_information/timing_corrections"
BBOX = {f"{GEOCODING}.bbox": [-118.056, 34.84, -118.046, 34.848]}  # late in the burst
EXACT = {"output.cslc_data_type": "complex64", "quality_assurance.browse_image.enabled": False}


@pytest.fixture(scope="module")
def dual(tmp_path_factory):
    spec = SceneSpec(polarizations=("VV", "VH"), samples=1024)
    return simulate(tmp_path_factory.mktemp("dual"), spec)


@pytest.fixture(scope="module")
def make(dual, make_product):
    return lambda changes: make_product(dual, BBOX | EXACT | changes)


@pytest.fixture(scope="module")
def plain(make):
    path = make({})
    assert np.isfinite(image(path)).mean() > 0.5
    return path


def image(path, name="VV"):
    return open_product(path)[name].values


def same(first, second):
    return np.array_equal(first, second, equal_nan=True)


def table(path, name):
    with h5py.File(path) as file:
        return file[TABLES][name][()]


def test_polarizations(make, plain):
    cross, both = (make({"processing.polarization": name}) for name in ("cross-pol", "dual-pol"))
    found = [describe_product(path).polarizations for path in (plain, cross, both)]
    assert found == [("VV",), ("VH",), ("VV", "VH")]
    assert same(image(both), image(plain)) and same(image(both, "VH"), image(cross, "VH"))
    assert not same(image(both), image(both, "VH"))


@pytest.mark.parametrize(("name", "size"), [("complex64_zero_mantissa", 8), ("complex32", 4)])
def test_data_types_keep_ten_bits(make, plain, name, size):
    path = make({"output.cslc_data_type": name})
    parts, exact = image(path).view(np.float32), image(plain).view(np.float32)
    np.testing.assert_allclose(parts, exact, rtol=2**-10, atol=1e-7)
    assert not (parts[np.isfinite(parts)].view(np.uint32) % 2**13).any()
    assert not same(parts, exact)
    with h5py.File(path) as file:
        assert file["data/VV"].dtype.itemsize == size
        assert file["data/flattening_phase"].dtype == np.float64


@pytest.mark.parametrize(("x_snap", "y_snap"), [(700, None), (None, 700), (700, 700)])
def test_snapping_widens_the_grid_on_each_axis_alone(make, x_snap, y_snap):
    coarse = {f"{GEOCODING}.{key}": value for key, value in (("x_posting", 100), ("y_posting", 50))}
    coarse[f"{GEOCODING}.bbox"] = None
    grid = describe_product(
        make(coarse | {f"{GEOCODING}.x_snap": x_snap, f"{GEOCODING}.y_snap": y_snap})
    ).grid
    assert (grid.x_spacing_m, grid.y_spacing_m) == (100, 50)
    assert (grid.west_m % 700 == grid.box.east_m % 700 == 0) == bool(x_snap)
    assert (grid.north_m % 700 == grid.box.south_m % 700 == 0) == bool(y_snap)


def test_without_flattening_only_that_phase_is_missing(make, plain):
    unflattened = image(make({f"{GEOCODING}.flatten": False}))
    restored = unflattened * np.exp(1j * image(plain, "flattening_phase"))
    np.testing.assert_allclose(restored, image(plain), rtol=1e-4)


@pytest.mark.parametrize("convention", ["papers", "compass"])
def test_a_bbox_gives_the_pixels_of_the_whole(make, convention):
    chosen = {f"{LUTS}.convention": convention}
    crop, whole = open_product(make(chosen)), open_product(make(chosen | dict.fromkeys(BBOX)))
    assert crop.VV.size < whole.VV.size / 50
    assert crop.equals(whole.sel(x=crop.x, y=crop.y))


@pytest.mark.parametrize(
    ("switch", "in_range", "in_azimuth"),
    [
        ("doppler", "geometry_steering_doppler", None),
        ("bistatic", None, "bistatic_delay"),
        ("fm_rate_mismatch", None, "azimuth_fm_rate_mismatch"),
        ("solid_earth_tide", "los_solid_earth_tides", "azimuth_solid_earth_tides"),
        ("ionosphere", "los_ionospheric_delay", None),
        ("troposphere", "static_los_troposphere_delay", None),
    ],
)
def test_a_switch_takes_out_its_own_term(make, plain, switch, in_range, in_azimuth):
    path = make({f"{LUTS}.apply.{switch}": False})
    assert not same(image(path), image(plain))
    for axis, name, rounding in ("range", in_range, 1e-6), ("azimuth", in_azimuth, 1e-10):
        lost = table(plain, f"total_{axis}_shift") - table(path, f"total_{axis}_shift")
        term = np.abs(table(plain, name)) if name else 0
        np.testing.assert_allclose(np.abs(lost), term, atol=rounding)


def test_disabling_is_every_switch_off(make):
    off = make(
        {
            f"{LUTS}.apply": dict.fromkeys(Switches.model_fields, False),
            f"{LUTS}.satellite_timing": False,
        }
    )
    assert same(image(make({f"{LUTS}.enabled": False})), image(off))


@pytest.mark.parametrize("spacings", [(1.1, 120), (0.028, 1000)])
def test_beyond_its_tables_compass_corrects_nothing(make, spacings):
    short = dict(zip(("azimuth_spacing", "range_spacing"), spacings, strict=True))
    whole = dict.fromkeys(BBOX) | {GEOCODING: {"x_posting": 50, "y_posting": 100}}
    bare = image(make(whole | {f"{LUTS}.enabled": False}))
    shares = {
        name: np.sum(image(make(whole | {LUTS: short | {"convention": name}})) == bare)
        / np.isfinite(bare).sum()
        for name in ("papers", "compass")
    }
    # The burst spans 3.1 s and 2385 m, and a table has a node for each whole step in that.
    spans = zip((3.1, 2385), spacings, strict=True)
    reached = np.prod([(span // step - 1) * step / span for span, step in spans])
    assert shares == pytest.approx({"papers": 0, "compass": 1 - reached}, abs=0.03)


def test_the_ionospheres_models_and_the_tables_spacing(make, plain):
    name, spacing = "los_ionospheric_delay", {f"{LUTS}.range_spacing": 500}
    protocol = make({f"{LUTS}.ionosphere_model": "protocol"})
    # At 25 TECU the ATBD's refraction takes off about what the protocol's factor of 0.9 does.
    assert 0.001 < np.abs(table(protocol, name) / table(plain, name) - 1).max() < 0.03
    coarse = make(spacing | {f"{LUTS}.azimuth_spacing": 0.25})
    assert np.diff(table(coarse, "slant_range")) == pytest.approx(500)
    assert np.diff(table(coarse, "zero_doppler_time")) == pytest.approx(0.25)


def test_a_timing_offset_is_for_its_own_satellite(make, plain):
    offset = {"range_s": 2e-8, "azimuth_s": 1e-4}
    assert same(image(make({f"{LUTS}.timing_offsets": {"S1C": offset}})), image(plain))
    moved = make({f"{LUTS}.timing_offsets": {"S1A": offset}})
    # They take the place of ESA's constants for S1A: 0.11108 m and 6.3522 us.
    for name, expected in ("total_range_shift", 2.88684), ("total_azimuth_shift", 93.6478e-6):
        assert table(moved, name) - table(plain, name) == pytest.approx(expected, rel=1e-4)


def test_an_esd_offset_is_a_recorded_timing_offset_and_no_trait(make, plain):
    offset = {f"{LUTS}.esd_offset": {"azimuth_s": 5e-5, "deviation_s": 2e-7}}
    early, late = ({f"{LUTS}.timing_offsets": {"S1A": {"azimuth_s": s}}} for s in (5e-5, 1e-4))
    assert same(image(make(early | offset)), image(make(late)))
    moved = make(offset)
    assert read_traits(moved) == read_traits(plain)
    for path, expected in (moved, [5e-5, 2e-7]), (plain, [0, np.nan]):
        with h5py.File(path) as file:
            stem = "metadata/processing_information/parameters/azimuth_esd_offset"
            assert same([file[stem][()], file[f"{stem}_deviation"][()]], expected)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"esd_offset": {"azimuth_s": 50}}, "too large to be seconds"),
        ({"esd_offset": {"deviation_s": -1e-6}}, "greater than or equal to 0"),
        ({"esd_offset": {"azimuth_s": 5e-5}, "enabled": False}, "needs enabled: true"),
    ],
)
def test_an_esd_offset_that_cannot_be_applied_is_refused(make, keys, message):
    with pytest.raises(ValueError, match=message):
        make({LUTS: keys})


def test_a_plain_run_with_esd_needs_an_offset(make):
    for offset in {}, {"azimuth_s": 0}:  # the second as `init` prints it
        with pytest.raises(ConfigError, match="one run cannot measure"):
            make({LUTS: {"esd": True, "esd_offset": offset}})
    for offset in {"azimuth_s": 5e-5}, {"deviation_s": 0}, {"unmeasured": "It is all sea."}:
        assert make({LUTS: {"esd": True, "esd_offset": offset}}).exists()


@pytest.mark.parametrize(
    ("delay_type", "convention"), [("dry", "compass"), ("wet", "papers"), ("wet_dry", "papers")]
)
def test_a_weather_model_replaces_the_static_troposphere(
    make, plain, tmp_path, delay_type, convention
):
    cube = write_weather(
        tmp_path / "cube.nc",
        describe_product(plain).start,
        e=lambda x, y, z: 1000 * np.exp(-z / 2000),
    )
    only = dict.fromkeys(["doppler", "solid_earth_tide", "ionosphere"], False)
    path = make(
        {
            "dynamic_ancillary_file_group.weather_model_file": cube,
            LUTS: {
                "troposphere": {"delay_type": delay_type},
                "apply": only,
                "satellite_timing": False,
            },
            f"{LUTS}.convention": convention,
        }
    )
    # One way, at 900 m and the static model's incidence: 2.277 mm a hPa of air (Saastamoinen), and
    # a refractivity of 61 from 10 hPa of vapour at 250 K.
    slant = table(plain, "static_los_troposphere_delay").mean() / (2.3 * np.exp(-900 / 6000))
    zenith_m = {"dry": 2.277 * np.exp(-900 / SCALE_HEIGHT_M), "wet": 61e-6 * 2000 * np.exp(-0.45)}
    expected_m = slant * sum(zenith_m[part] for part in delay_type.split("_"))
    assert table(path, "total_range_shift").mean() == pytest.approx(expected_m, rel=0.05)


def test_storage_changes_no_pixel(make, plain):
    output = {"chunk_size": [16, 40], "compression_level": 9, "shuffle": False}
    tight = make({f"output.{key}": value for key, value in output.items()})
    bare = make({"output.compression_enabled": False, "output.phase_layers": False})
    with h5py.File(tight) as first, h5py.File(bare) as second:
        layer = first["data/VV"]
        assert (layer.chunks, layer.compression_opts, layer.shuffle) == ((16, 40), 9, False)
        assert second["data/VV"].compression is None
    assert describe_product(bare).layers == ("VV",)
    assert same(image(tight), image(plain)) and same(image(bare), image(plain))


def test_keys_without_effect_have_none(make, plain):
    search = {"threshold": 1.0, "numiter": 1, "lines_per_block": 7}
    worker = {"internet_access": True, "gpu_enabled": True, "gpu_id": 3, "threads": 3}
    changes = {"processing.geo2rdr": search, "processing.rdr2geo": search, "worker": worker}
    assert open_product(make(changes)).equals(open_product(plain))


def test_names(dual, make, plain):
    (burst,), day = dual.burst_ids, f"{describe_product(plain).start:%Y%m%d}"
    assert plain.parts[-3:] == (burst, day, f"{burst}_{day}.h5")
    path = make({"output.naming": "archive", "product_path_group.product_version": "1.10"})
    times = rf"{day}T\d{{6}}Z_\d{{8}}T\d{{6}}Z"
    name = burst.upper().replace("_", "-")
    assert re.fullmatch(rf"OPERA_L2_CSLC-S1_{name}_{times}_S1A_VV_v1\.10\.h5", path.name)


def test_all_bursts_of_several_safes(tmp_path):
    small = {"bursts": 2, "samples": 256, "target_rows": 0}
    first, second = (
        simulate(tmp_path, SceneSpec(cycle=i, zipped=bool(i), **small)) for i in (0, 1)
    )
    inputs = {"safe_file_path": [first.safe, second.safe], "orbit_file_path": [tmp_path]}
    changes = {"input_file_group": inputs, f"{LUTS}.apply.ionosphere": False}
    changes[GEOCODING] = {"x_posting": 60, "y_posting": 60}
    result = run_config(load_runconfig(first.runconfig).changed(changes))
    found = [describe_product(path) for path in result.products]
    assert [str(info.burst_id) for info in found] == [*first.burst_ids, *first.burst_ids]
    assert (found[2].start - found[0].start).total_seconds() == pytest.approx(12 * 86400, abs=5)
    assert found[2].grid == found[0].grid and not result.failures
