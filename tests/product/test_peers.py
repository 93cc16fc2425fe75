"""Our products beside OPERA's, and in the tools that read OPERA's.

CSLC_S1_PAIR=first.h5:second.h5 runs these on two dates of any burst in place of simulated ones.
"""

import os
import shutil
from pathlib import Path

import h5py
import numpy as np
import pyproj
import pytest
import shapely
from osgeo import gdal

from cslc_s1.sentinel1.safe import Safe
from cslc_s1.simulation.scene import SceneSpec, simulate

PLACES = {
    32611: {},
    3413: {"lon_deg": -40.0, "lat_deg": 76.0},
    3031: {"lon_deg": 110.0, "lat_deg": -70.0},
}


@pytest.fixture(scope="module")
def pair(make_product, tmp_path_factory):
    if given := os.environ.get("CSLC_S1_PAIR"):
        return [Path(path) for path in given.split(os.pathsep)]
    folder, products = tmp_path_factory.mktemp("pair"), []
    for cycle in (0, 1):
        scene = simulate(folder, SceneSpec(cycle=cycle, samples=512, clutter=1, target_columns=1))
        start = Safe(scene.safe).bursts("VV", [2])[0].start
        (scene.safe / "annotation/rfi-s1a-iw2-slc-vv-001.xml").write_text(
            "<rfi><rfiBurstReportList><rfiBurstReport><swath>IW2</swath><azimuthTime>"
            f"{start.isoformat()}</azimuthTime><inBandOutBandPowerRatio>9.5</inBandOutBandPowerRatio>"
            "</rfiBurstReport></rfiBurstReportList></rfi>"
        )
        products.append(make_product(scene, {"output.naming": "archive"}))
    return products


@pytest.fixture(scope="module", params=PLACES)
def projected(request, make_product, tmp_path_factory):
    spec = SceneSpec(epsg=request.param, samples=512, target_rows=0, **PLACES[request.param])
    scene = simulate(tmp_path_factory.mktemp("projected"), spec)
    posting = {"processing.geocoding.x_posting": 20, "processing.geocoding.y_posting": 30}
    return request.param, make_product(scene, posting)


def tree(path):
    """The type of every group, dataset and attribute. Fixed-length text may have any length."""

    def kind(typed):
        return "text" if typed.dtype.kind == "S" else typed.dtype, len(typed.shape)

    def note(name, item):
        types[name] = kind(item) if isinstance(item, h5py.Dataset) else type(item)
        types.update({f"{name}@{key}": kind(item.attrs.get_id(key)) for key in item.attrs})

    types = {}
    with h5py.File(path) as file:
        note("/", file)
        file.visititems(note)
    return types


def test_every_path_of_a_real_product_is_there_with_its_type(shared, pair):
    real = tree(next(shared.glob("data/opera_products/*_v1.1.h5")))
    ours = tree(pair[0])
    assert {
        name: (kind, ours.get(name)) for name, kind in real.items() if ours.get(name) != kind
    } == {}


def test_opera_utils_reads_the_metadata(pair):
    opera_utils = pytest.importorskip("opera_utils")
    path = pair[0]
    assert list(opera_utils.group_by_burst(pair).values()) == [pair]
    assert opera_utils.get_radar_wavelength(path) == pytest.approx(0.05546576)
    start, later = map(opera_utils.get_zero_doppler_time, pair)
    assert (later - start).total_seconds() == pytest.approx(12 * 86400, abs=5)

    # From the orbit as they read it, the middle of the footprint lies at the middle range.
    times_s, positions_m, _, epoch = opera_utils.get_orbit_arrays(path)
    middle_s = (start - epoch).total_seconds() + 1.5
    sensor_m = [np.interp(middle_s, times_s, axis) for axis in positions_m.T]
    with h5py.File(path) as file:
        burst = file["metadata/processing_information/input_burst_metadata"]
        centre, swath_m = burst["center"][()], burst["shape"][1] * burst["range_pixel_spacing"][()]
        mid_range_m = burst["starting_range"][()] + swath_m / 2
    ground_m = pyproj.Transformer.from_crs(4979, 4978, always_xy=True).transform(*centre, 900)
    # The height is a guess, good to a kilometre.
    assert np.linalg.norm(np.subtract(sensor_m, ground_m)) == pytest.approx(mid_range_m, abs=1000)
    assert opera_utils.get_cslc_polygon(path, 0).contains(shapely.Point(centre))


def test_dolphin_forms_a_flat_interferogram(pair, tmp_path):
    interferogram = pytest.importorskip("dolphin.interferogram")
    from dolphin import io

    formed = interferogram.VRTInterferogram(
        ref_slc=pair[0], sec_slc=pair[1], subdataset="/data/VV", outdir=tmp_path
    )
    values = io.load_gdal(formed.path)
    with h5py.File(pair[0]) as first, h5py.File(pair[1]) as second:
        peak = np.unravel_index(np.nanargmax(np.abs(values)), values.shape)
        assert values[peak] == pytest.approx(
            first["data/VV"][peak] * second["data/VV"][peak].conj()
        )
        assert io.get_raster_crs(formed.path).to_epsg() == first["data/projection"][()]
    # The reflectors have not moved. Delays stay in the phase, and differ little across a burst.
    reflectors = values[np.abs(values) > np.abs(values[peak]) / 4]
    agreement = abs(reflectors.sum()) / np.abs(reflectors).sum()
    assert len(reflectors) >= 5
    assert agreement > 0.99


def test_gdal_places_each_raster(projected):
    epsg, path = projected
    for name, (width_m, height_m) in (
        ("data/VV", (20, 30)),
        ("metadata/noise_information/thermal_noise_lut", (400, 150)),
    ):
        with h5py.File(path) as file, gdal.Open(f'NETCDF:"{path}"://{name}') as raster:
            west_m, north_m = file["data/x_coordinates"][0] - 10, file["data/y_coordinates"][0] + 15
            assert raster.GetGeoTransform() == (west_m, width_m, 0, north_m, 0, -height_m)
            assert raster.GetSpatialRef().GetAuthorityCode(None) == str(epsg)
            np.testing.assert_array_equal(raster.ReadAsArray(), file[name][()])


def test_the_cf_checker_objects_only_to_complex_numbers(projected, tmp_path):
    """CF has no complex type, so that is a fault of OPERA's layout that no product can avoid."""
    assert cf_complaints(projected[1], tmp_path) == [("§2.2 Data Types", "VV")]


def cf_complaints(path, folder):
    checks = pytest.importorskip("compliance_checker.cf.cf_1_8")
    import netCDF4
    from compliance_checker.suite import CheckSuite

    # The checker looks only at a file's root, so the group is moved there.
    with h5py.File(shutil.copy(path, folder / "data.nc"), "r+") as file:
        file.move("complex64", "Complex64")  # netCDF 4.9.2 must meet a type before its variables
        for name in list(file["data"]):
            file.move(f"data/{name}", name)
        for group in ("data", "identification", "metadata", "quality_assurance"):
            del file[group]
    suite = CheckSuite()
    suite.checkers = {"cf": checks.CF1_8Check}
    with netCDF4.Dataset(folder / "data.nc") as dataset:
        assert dataset["VV"].dimensions == ("y_coordinates", "x_coordinates")
        results, crashes = suite.run_all(dataset, ["cf"])["cf"]
    assert not crashes
    return [(r.name, text.split()[2]) for r in results for text in r.msgs]
