"""`read_bursts` and `geocode_burst`, against the file that `run` writes and ESA's calibration."""

import pickle
import shutil
import sys
from dataclasses import replace

import numpy as np
import pyproj
import pytest
from lxml import etree
from scipy.interpolate import RegularGridInterpolator

import cslc_s1
from cslc_s1.simulation.scene import simulate
from tests.api.conftest import BBOX, SMALL

NO_MAPS = {"processing.correction_luts.apply.ionosphere": False}
DATABASE = "static_ancillary_file_group.burst_database_file"


@pytest.fixture(scope="module")
def burst(dates):
    return cslc_s1.read_bursts(dates[0].safe, orbit=dates[0].orbit)[0]


def assert_same_bits(ours, stored):
    assert ours.identical(stored)
    for name, layer in stored.data_vars.items():
        assert ours[name].dtype == layer.dtype
        assert ours[name].values.tobytes() == layer.values.tobytes()


@pytest.mark.parametrize(
    "settings",
    [
        {},
        {"processing.polarization": "dual-pol", "processing.phase_corrections": "all"},
        {"output.cslc_data_type": "complex32", "processing.correction_luts.convention": "compass"},
        {"processing.polarization": "cross-pol", "output": {"phase_layers": False}},
    ],
)
def test_the_dataset_is_that_of_the_file_bit_for_bit(dates, burst, make, tmp_path, settings):
    scene = dates[0]
    stored = cslc_s1.open_product(make(0, tmp_path, settings), sigma0=True).load()
    ours = cslc_s1.geocode_burst(
        burst,
        dem=scene.dem,
        bbox=np.array(BBOX),
        tec_file=scene.ionex,
        burst_database=scene.database,
        sigma0=True,
        settings=settings,
    )
    assert np.isfinite(next(iter(ours.values()))).sum() > 50_000
    assert_same_bits(ours, stored)


def test_no_file_is_written_and_a_derived_grid_is_that_of_a_run(
    dates, burst, make, tmp_path, monkeypatch
):
    monkeypatch.setenv("XDG_DATA_HOME", str(tmp_path / "data"))
    monkeypatch.chdir(tmp_path)
    scene, written, watching = dates[0], [], True

    def watch(event, arguments):
        if watching and (event == "os.mkdir" or (event == "open" and arguments[2] & 0o103)):
            written.append(arguments[0])

    def geocode():
        return cslc_s1.geocode_burst(burst, scene.dem, bbox=BBOX, tec_file=scene.ionex)

    geocode()  # Python and the kernels fill their caches
    sys.addaudithook(watch)
    ours, watching = geocode(), False
    assert (written, list(tmp_path.iterdir())) == ([], [])
    assert_same_bits(ours, cslc_s1.open_product(make(0, tmp_path, {DATABASE: None})).load())
    assert_same_bits(geocode(), ours)


def test_a_target_is_at_its_map_coordinates(dates, burst):
    site = dates[0].targets[0].site
    box = site.lon_deg - 0.003, site.lat_deg - 0.003, site.lon_deg + 0.003, site.lat_deg + 0.003
    layers = cslc_s1.geocode_burst(burst, dates[0].dem, bbox=box, tec_file=dates[0].ionex)
    crs = pyproj.CRS.from_cf(layers[layers.VV.grid_mapping].attrs)
    x, y = pyproj.Transformer.from_crs(4326, crs, always_xy=True).transform(
        site.lon_deg, site.lat_deg
    )
    peak = layers.VV[abs(layers.VV).argmax(...)]
    assert abs(peak.x - x) < 5 and abs(peak.y - y) < 10


def annotated_lut(safe, kind, tag):
    """Return a LUT of the annotation, bilinear in line and sample as ESA prescribes."""
    root = etree.parse(next(safe.glob(f"annotation/calibration/{kind}-*iw2*vv*"))).getroot()
    vectors = [node.getparent() for node in root.iter(tag)]
    lines = [int(vector.findtext("line")) for vector in vectors]
    samples, *values = (
        np.array(text.split(), float)
        for text in (vectors[0].findtext("pixel"), *(v.findtext(tag) for v in vectors))
    )
    return RegularGridInterpolator((lines, samples), values, bounds_error=False, fill_value=None)


def radar_place(burst, layers, dem, rows, columns):
    """Return the lines and samples of some pixels, by isce3's geo2rdr."""
    import isce3
    import s1reader
    from osgeo import gdal

    bursts = s1reader.load_bursts(str(burst.safe), str(burst._listed.burst.orbit.files[0]), 2)
    (theirs,) = (each for each in bursts if each.sensing_start == burst.start)
    to_degrees = pyproj.Transformer.from_crs(layers.epsg, 4326, always_xy=True)
    grid, places = theirs.as_isce3_radargrid(), []
    with gdal.Open(str(dem)) as raster:
        heights_m, to_pixel = raster.ReadAsArray(), gdal.InvGeoTransform(raster.GetGeoTransform())
    for lon, lat in zip(*to_degrees.transform(layers.x[columns], layers.y[rows]), strict=True):
        column, row = map(int, gdal.ApplyGeoTransform(to_pixel, lon, lat))
        time_s, range_m = isce3.geometry.geo2rdr(
            [*np.radians([lon, lat]), heights_m[row, column]],
            *(isce3.core.Ellipsoid(), theirs.orbit, isce3.core.LUT2d(), grid.wavelength, "right"),
        )
        line = (time_s - grid.sensing_start) * grid.prf + theirs.i_burst * grid.length
        places.append((line, (range_m - grid.starting_range) / grid.range_pixel_spacing))
    return np.array(places)


def check_calibration(burst, layers, dem, tolerance_db):
    """Every pixel has a sigma nought, and a sample has |DN|^2 / A^2 with the annotation's A."""
    valid = np.isfinite(layers.VV.values)
    assert (np.isfinite(layers.sigma0_VV) == valid).all()
    assert (np.isfinite(layers.nesz_VV) == valid).all()
    rows, columns = np.random.default_rng(1).permutation(np.argwhere(valid))[:300].T
    gain = annotated_lut(burst.safe, "calibration", "sigmaNought")
    places = radar_place(burst, layers, dem, rows, columns)
    expected = abs(layers.VV.values[rows, columns]) ** 2 / gain(places) ** 2
    assert layers.sigma0_VV.values[rows, columns] == pytest.approx(
        expected, rel=10 ** (tolerance_db / 10) - 1
    )
    return layers.nesz_VV.values[rows, columns] * gain(places) ** 2, places


def test_sigma_nought_is_the_annotations_out_to_the_bursts_edges(dates, burst):
    layers = cslc_s1.geocode_burst(burst, dates[0].dem, bbox=BBOX, sigma0=True, settings=NO_MAPS)
    # This narrow burst's gain changes 65 times as fast as a real one's: 0.05 dB in a 100 m cell.
    noise, places = check_calibration(burst, layers, dates[0].dem, 0.05)
    in_range = annotated_lut(burst.safe, "noise", "noiseRangeLut")(places)
    root = etree.parse(next(burst.safe.glob("annotation/calibration/noise-*vv*")))
    lines, values = (
        np.array(root.findtext(f".//noiseAzimuthVector/{tag}").split(), float)
        for tag in ("line", "noiseAzimuthLut")
    )
    assert noise == pytest.approx(in_range * np.interp(places[:, 0], lines, values), rel=0.1)


def test_sigma_nought_is_that_of_esas_own_annotation(judge_scene):
    inputs = cslc_s1.load_runconfig(judge_scene / "runconfig.yaml").input_file_group
    burst = cslc_s1.read_bursts(*inputs.safe_file_path, inputs.orbit_file_path)[inputs.burst_id[0]]
    coarse = {"processing.geocoding": {"x_posting": 20, "y_posting": 100}}
    layers = cslc_s1.geocode_burst(
        burst,
        judge_scene / "dem.tif",
        sigma0=True,
        settings=coarse | NO_MAPS,
        dem_datum="ellipsoid",
    )
    # One range vector serves the burst, where ESA interpolates between vectors.
    check_calibration(burst, layers, judge_scene / "dem.tif", 0.02)


def test_sigma_nought_without_calibration_is_refused(dates, make, tmp_path):
    safe = shutil.copytree(dates[0].safe, tmp_path / dates[0].safe.name)
    shutil.rmtree(safe / "annotation/calibration")
    with pytest.raises(cslc_s1.InputError, match="no calibration of IW2 VV"):
        bare = cslc_s1.read_bursts(safe, dates[0].orbit)[0]
        cslc_s1.geocode_burst(bare, dates[0].dem, bbox=BBOX, sigma0=True, settings=NO_MAPS)
    with pytest.raises(cslc_s1.InputError, match="no calibration of VV"):
        path = make(0, tmp_path, {"input_file_group.safe_file_path": safe})
        cslc_s1.open_product(path, sigma0=True)


def test_bursts_are_listed_by_id_and_travel_to_another_process(dates, tmp_path):
    scene = simulate(tmp_path / "<b>", replace(SMALL, bursts=2, zipped=True, target_rows=0))
    bursts = cslc_s1.read_bursts(str(scene.safe), [scene.orbit])
    assert tuple(burst.burst_id for burst in bursts) == scene.burst_ids
    assert bursts[scene.burst_ids[1].upper().replace("_", "-")] == bursts[1] == bursts[1:][0]
    assert (bursts[0].polarizations, bursts[0].orbit_type) == (("VV", "VH"), "POEORB")
    assert all(name in repr(bursts) and name in bursts._repr_html_() for name in scene.burst_ids)
    with pytest.raises(cslc_s1.InputError, match=f"Choose one of {scene.burst_ids[0]}"):
        bursts["t001_000001_iw1"]
    sent = pickle.loads(pickle.dumps(bursts))[0]
    first, again = (
        cslc_s1.geocode_burst(sent, scene.dem, bbox=BBOX, settings=NO_MAPS) for _ in range(2)
    )
    assert_same_bits(first, again)


def test_a_burst_without_an_orbit_file_is_not_geocoded(dates):
    (burst,) = cslc_s1.read_bursts(dates[0].safe)
    with pytest.raises(cslc_s1.ConfigError, match="Give read_bursts an orbit file"):
        cslc_s1.geocode_burst(burst, dates[0].dem)


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"bbox": [34.7, -118.1, 34.8, -118.0]}, "west, south, east, north"),
        ({"bbox": [1, 2, 3]}, "bbox"),
        ({"bbox": "everything"}, "bbox is 'everything'"),
        ({"bbox": [10, 10, 11, 11]}, "lies outside burst"),
        ({"polarization": "VV"}, "'co-pol'"),
        ({"dem": None}, "dem is None"),
        ({"dem": "absent.tif"}, "absent.tif"),
        ({"burst": "t064_135523_iw2"}, "Give RadarBurst"),
        ({"spacing": 10}, "has no argument spacing"),
        ({"settings": {"processing.geocoding.x_postin": 10}}, "nearest valid one is x_posting"),
        ({"settings": {"input_file_group.burst_id": "t001_000001_iw1"}}, "an argument gives too"),
        ({"settings": {"primary_executable.product_type": "CSLC_S1_STATIC"}}, "makes images"),
    ],
)
def test_a_wrong_argument_raises_our_error(dates, burst, arguments, words):
    with pytest.raises(cslc_s1.CslcError, match=words):
        cslc_s1.geocode_burst(
            **{"burst": burst, "dem": dates[0].dem, "bbox": BBOX, "tec_file": dates[0].ionex}
            | arguments
        )
