import re
import shutil

import h5py
import numpy as np
import pytest
from hypothesis import example, given
from hypothesis import strategies as st
from osgeo import gdal

from cslc_s1.burst_db.ids import identify
from cslc_s1.errors import InputError
from cslc_s1.io.xml import XmlNode
from cslc_s1.processing import inputs as cslc_inputs
from cslc_s1.sentinel1.annotation import read_swath
from cslc_s1.sentinel1.safe import Safe
from cslc_s1.sentinel1.tops import carrier_phase_rad
from tests.burst_db.samples import real_safe
from tests.damage import may_refuse

SAFES, PI = "input_file_group.safe_file_path", "metadata/processing_information"
BBOX = "processing.geocoding.bbox"
CROP = [-118.06, 34.79, -118.04, 34.81]


@pytest.fixture(scope="module")
def text(scene):
    return next(scene.safe.glob("annotation/*.xml")).read_text()


def bursts_of(scene, text):
    root = XmlNode.parse(text.encode(), "swath.xml")
    return read_swath(root, "swath.xml", Safe(scene.safe).acquisition, None)


def with_value(text, tag, value):
    return re.sub(rf"(<{tag}\b[^>]*>)[^<]*", rf"\g<1>{value}", text)


def with_records_later(text, seconds):
    def moved(match):
        return f"{match[1]}{np.datetime64(match[2]) + np.timedelta64(seconds, 's')}"

    return re.sub(r"(<(?:azimuthFmRate|dcEstimate)>\s*<azimuthTime>)([^<]*)", moved, text)


@pytest.mark.parametrize(
    ("tag", "value", "cause"),
    [
        ("linesPerBurst", "2000000000", "linesPerBurst"),
        ("linesPerBurst", "1400", "one a line"),
        ("samplesPerBurst", "-5", "samplesPerBurst"),
        ("azimuthSteeringRate", "0", "azimuthSteeringRate"),
        ("txPulseRampRate", "0", "txPulseRampRate"),
        ("pri", "-1", "pri"),
        ("azimuthFmRatePolynomial", "0 0 0", "FM-rate record"),
        ("dataDcPolynomial", "nan 0 0", "Doppler record"),
        ("dataDcPolynomial", "", "Doppler record"),
    ],
)
def test_impossible_settings_are_refused(scene, text, tag, value, cause):
    with pytest.raises(InputError, match=rf"swath\.xml.*{cause}"):
        bursts_of(scene, with_value(text, tag, value))


@given(st.integers(0, 10**6), st.sampled_from(["", "0", "-1", "nan", "inf", "1e300", "1e-300"]))
@example(0, None)
def test_a_damaged_setting_gives_a_usable_burst_or_our_own_error(scene, text, place, value):
    tags = sorted(set(re.findall(r"<(\w+)[^>]*>-?\d[^<T]*</", text)))
    if value is not None:
        text = with_value(text, tags[place % len(tags)], value)
    with may_refuse(value is not None):
        for burst in bursts_of(scene, text):
            assert np.isfinite(carrier_phase_rad(burst, 0.0, burst.near_range_m))
            assert min(burst.chirp_rate_hz_s, burst.pri_s, burst.azimuth_band.bandwidth_hz) > 0


@pytest.mark.parametrize("convention", ["papers", "compass"])
def test_records_that_miss_the_burst_still_give_its_correction(
    scene, text, make_product, tmp_path, caplog, convention
):
    safe = shutil.copytree(scene.safe, tmp_path / "safe")
    next(safe.glob("annotation/*.xml")).write_text(with_records_later(text, 12))
    changes = {BBOX: CROP, "processing.correction_luts.convention": convention}
    tables = []
    for path in scene.safe, safe:
        with h5py.File(make_product(scene, changes | {SAFES: [path]})) as file:
            tables.append(file[f"{PI}/timing_corrections/azimuth_fm_rate_mismatch"][:])
    assert "no FM-rate record" in caplog.text and "no Doppler record" in caplog.text
    assert np.all(tables[1] != 0)
    np.testing.assert_allclose(tables[1], tables[0], atol=2e-5)


def test_records_of_another_slice_are_refused(scene, text):
    with pytest.raises(InputError, match=r"nearest FM-rate record is \d+ s from a burst"):
        bursts_of(scene, with_records_later(text, 100))


@pytest.mark.filterwarnings("ignore:Cannot estimate ascending node")
def test_a_real_scene_of_ipf_2_36_gets_its_antenna_phase(
    shared, scene, make_product, tmp_path, monkeypatch
):
    """Real annotation and orbit; the pixels are a constant and the ground is level."""
    shutil.unpack_archive(real_safe(shared, "07B5"), tmp_path)
    safe = next(tmp_path.glob("*.SAFE"))
    bursts = Safe(safe).bursts("VV", [2])
    burst, (lines, samples) = bursts[0], bursts[0].shape
    lon_deg, lat_deg = burst.centre()
    (safe / "measurement").mkdir()
    tiff = safe / burst.annotation_member.replace("annotation", "measurement").replace(
        "xml", "tiff"
    )
    create, sparse = gdal.GetDriverByName("GTiff").Create, ["SPARSE_OK=YES"]
    with create(str(tiff), samples, lines * len(bursts), 1, gdal.GDT_CInt16, sparse) as raster:
        raster.WriteArray(np.full((300, 2000), 100 + 0j), samples // 2 - 1000, lines // 2 - 150)
    with create(str(tmp_path / "dem.tif"), 200, 200, 1, gdal.GDT_Float32) as raster:
        raster.SetGeoTransform((lon_deg - 1, 0.01, 0, lat_deg + 1, 0, -0.01))
        raster.SetProjection("EPSG:4326")
        raster.GetRasterBand(1).Fill(np.mean(burst.terrain_heights_m))
    changes = {
        SAFES: [safe],
        BBOX: [lon_deg - 0.002, lat_deg - 0.002, lon_deg + 0.002, lat_deg + 0.002],
        "input_file_group.orbit_file_path": [shared / "data/orbits"],
        "input_file_group.burst_id": [str(identify(burst))],
        "dynamic_ancillary_file_group.dem_file": tmp_path / "dem.tif",
        "processing.correction_luts.apply.ionosphere": False,
        "dynamic_ancillary_file_group.dem_vertical_datum": "ellipsoid",
        "static_ancillary_file_group.burst_database_file": None,
    }
    flag = f"{PI}/parameters/elevation_antenna_pattern_correction_applied"
    with h5py.File(make_product(scene, changes)) as file:
        corrected, flagged = file["data/VV"][:], file[flag][()]
        assert file[f"{PI}/parameters/early_range_bias"][()] == pytest.approx(-8.2257e-9, 1e-4)
    monkeypatch.setattr(cslc_inputs, "antenna_phase_rad", lambda job, window: None)
    with h5py.File(make_product(scene, changes)) as file:
        turn_rad = np.angle(np.vdot(file["data/VV"][:], corrected))
        assert flagged != file[flag][()]

    s1reader = pytest.importorskip("s1reader")
    orbit = next(shared.glob("data/orbits/*_V20141003*"))
    theirs = s1reader.load_bursts(str(safe), str(orbit), 2, "vv")[0]
    expected_rad = -np.angle(theirs.eap_compensation_lut[samples // 2])
    assert abs(expected_rad) > 0.05 and turn_rad == pytest.approx(expected_rad, abs=0.01)


def test_a_first_valid_sample_of_zero_is_processed(scene, text, make_product, tmp_path):
    safe = shutil.copytree(scene.safe, tmp_path / "safe")
    lists = r"(?<=>)[^<]*(?=</firstValidSample>)"
    from_zero = re.sub(lists, lambda match: re.sub(r"(?<![-\d])\d+", "0", match[0]), text)
    next(safe.glob("annotation/*.xml")).write_text(from_zero)
    counts, coarse = [], {"processing.geocoding.x_posting": 40}
    for path in scene.safe, safe:
        with h5py.File(make_product(scene, coarse | {SAFES: [path]})) as file:
            counts.append(np.isfinite(file["data/VV"][:]).sum())
    valid = bursts_of(scene, text)[0].valid
    assert counts[1] / counts[0] == pytest.approx(valid.right / valid.shape[1], abs=0.005)
    assert counts[1] > counts[0]


def test_absurd_sizes_are_refused(scene, text):
    huge = with_value(with_value(text, "linesPerBurst", 19_000), "samplesPerBurst", 90_000)
    with pytest.raises(InputError, match="19000 x 90000 pixels"):
        bursts_of(scene, huge)
    with pytest.raises(InputError, match="more than 1000 of"):
        bursts_of(scene, text.replace("<burst>", "<burst/>" * 1000 + "<burst>"))
