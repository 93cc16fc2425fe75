import json
from dataclasses import replace
from functools import cache

import h5py
import numpy as np
import pytest
from scipy import ndimage, optimize, signal

from cslc_s1 import run
from cslc_s1.io.rasters import open_raster
from cslc_s1.io.xml import XmlNode
from cslc_s1.sentinel1.annotation import read_swath
from cslc_s1.sentinel1.safe import Safe
from cslc_s1.sentinel1.tops import carrier_phase_rad
from cslc_s1.validation.comparison.products import compare_products
from cslc_s1.validation.correlation import Speckle, measure_offset
from cslc_s1.validation.impulse_response import ImpulseResponse, point_response

SPACING_M = 5, 10
TURN = np.radians(12)
RESPONSE = ImpulseResponse(
    to_radar=np.array([[np.cos(TURN), np.sin(TURN)], [-np.sin(TURN), np.cos(TURN)]]),
    cell_m=np.array([5.0, 21.7]),
    windows=(0.75, 0.75),
    range_per_rise=1.25,
)


@cache
def speckle(seed, shift_m=(0, 0)):
    """Made on a 2.5 x 5 m grid and thinned to 5 x 10 m, so that it is aliased as a product is."""
    north, east = np.meshgrid(-np.fft.fftfreq(1536, 5), np.fft.fftfreq(1536, 2.5), indexing="ij")
    bands = np.tensordot(RESPONSE.to_radar, [east, north], 1) * RESPONSE.cell_m[:, None, None]
    weight = ((np.abs(bands) <= 0.5) * (0.75 + 0.25 * np.cos(2 * np.pi * bands))).prod(0)
    weight = weight * np.exp(-2j * np.pi * (east * shift_m[0] + north * shift_m[1]))
    noise = np.random.default_rng(seed).standard_normal((1536, 2 * 1536), np.float32)
    image = np.fft.ifft2(noise.view(np.complex64) * weight.astype(np.complex64))[::2, ::2]
    return image.reshape(6, 128, 6, 128).swapaxes(1, 2).reshape(36, 128, 128)


@pytest.fixture(scope="module")
def first():
    return Speckle.of(speckle(1), SPACING_M)


@pytest.fixture(scope="module")
def terceira(shared, scene):
    """A real IW3 crop laid on level ground: its response, and its windows after any shift."""
    folder = shared / "data/real_pixels"
    root = XmlNode.parse(next(folder.glob("*.xml")).read_bytes(), "annotation")
    burst = read_swath(root, "", Safe(scene.safe).acquisition, None)[6]
    lines, samples = np.ogrid[715:1315, 10999:12399]
    with open_raster(str(next(folder.glob("*.tiff"))), "The crop", "") as crop:
        pixels = crop.read(1)[:600, :1400]
    pixels *= np.exp(-1j * carrier_phase_rad(burst, burst.time_s(lines), burst.range_m(samples)))
    fine = signal.resample(signal.resample(pixels, 1200, axis=0), 2800, axis=1)
    spline = ndimage.spline_filter(fine, 5, output=complex)
    step_m = np.array([3.37, 13.9])  # of samples and lines on the ground

    @cache
    def on_map(shift_m):
        south, east = np.mgrid[-320:320, -320:320] * np.array([10, 5])[:, None, None]
        radar_m = np.tensordot(RESPONSE.to_radar, [east - shift_m[0], -south - shift_m[1]], 1)
        places = [600 + 2 * radar_m[1] / step_m[1], 1400 + 2 * radar_m[0] / step_m[0]]
        image = ndimage.map_coordinates(spline, places, order=5, prefilter=False, mode="mirror")
        return image.reshape(5, 128, 5, 128).swapaxes(1, 2).reshape(25, 128, 128)

    return replace(RESPONSE, cell_m=np.array([5.07, 21.6])), on_map


def offset(first, pixels):
    return measure_offset(first, Speckle.of(pixels, SPACING_M), RESPONSE)


@pytest.mark.parametrize("shift_m", [(0, 0), (0.4, -0.6), (-2.5, 5), (31, -44)])
def test_a_shift_is_not_pulled_toward_whole_pixels(first, shift_m):
    assert offset(first, speckle(1, shift_m)).map_m == pytest.approx(shift_m, abs=0.05)


@pytest.mark.parametrize("shift_m", [(0.4, -0.6), (-2.5, 5), (31, -44)])
def test_a_grid_of_ten_metres_in_range_gives_a_fiftieth_of_a_pixel(shift_m):
    halves = (each[..., ::2] for each in (speckle(1), speckle(1, shift_m)))
    images = (Speckle.of(np.concatenate([x[::2], x[1::2]], 2), (10, 10)) for x in halves)
    assert measure_offset(*images, RESPONSE).map_m == pytest.approx(shift_m, abs=0.2)


def test_a_grid_whose_long_side_lies_along_range_claims_only_whole_pixels(first):
    turned = replace(RESPONSE, to_radar=np.eye(2)[::-1])
    assert measure_offset(first, first, turned).deviation_m == pytest.approx([10, 5])


def test_a_block_of_side_lobes_does_not_move_the_shift():
    south, east = np.ogrid[-64:64, -64:64]
    images = speckle(1).copy(), speckle(1, (0.4, -0.6)).copy()
    for image, (x_m, y_m) in zip(images, [(0, 0), (0.4, -0.6)], strict=True):
        cells = RESPONSE.cells(5 * east + 1.0 - x_m, -10 * south + 2.0 - y_m)
        image[0] += 1e3 * np.abs(image).mean() * point_response(cells, 0.75).prod(0)
    found = offset(Speckle.of(images[0], SPACING_M), images[1])
    assert found.map_m == pytest.approx((0.4, -0.6), abs=0.05)


def test_two_ships_on_unrelated_seas_are_no_match():
    south, east = np.ogrid[-64:64, -64:64]
    seas = speckle(1).copy(), speckle(2).copy()
    for sea, east_m in zip(seas, (1.0, 88.0), strict=True):
        ship = point_response(RESPONSE.cells(5 * east + east_m, -10 * south + 2.0), 0.75).prod(0)
        sea[0] += 300 * np.abs(sea).mean() * ship
    assert offset(Speckle.of(seas[0], SPACING_M), seas[1]) == "uncorrelated"


def test_lost_coherence_shows_in_the_deviation(first):
    found = offset(first, 0.6 * speckle(1, (0.4, -0.6)) + 0.8 * speckle(2))
    assert found.correlation == pytest.approx(0.6**2, abs=0.03)
    assert (np.abs(RESPONSE.to_radar @ (found.map_m - [0.4, -0.6])) < 3 * found.deviation_m).all()
    # De Zan's limit for tracking speckle by intensity, for the cells that the windows hold.
    cells = 36 * 128 * 128 * 50 / RESPONSE.cell_m.prod()
    limit = np.sqrt(3 / (10 * cells) * (2 + 5 * 0.6**2 - 7 * 0.6**4)) / (np.pi * 0.6**2)
    assert (found.deviation_m / (limit * RESPONSE.cell_m)) == pytest.approx([2, 2], abs=1)


def test_unrelated_blank_and_missing_images_give_no_offset(first):
    assert offset(first, speckle(2)) == "uncorrelated"
    for value, why in (0, "too_small"), (1, "uncorrelated"), (np.nan, "too_small"):
        assert offset(first, np.full((36, 128, 128), value, np.complex64)) == why


@pytest.mark.parametrize("shift_m", [(0.4, -0.6), (-1.5, 2.0), (2.5, 5), (15, -20)])
def test_real_pixels_of_land_and_sea_give_a_shift_to_five_centimetres(terceira, shift_m):
    response, on_map = terceira
    images = (Speckle.of(on_map(each), SPACING_M) for each in [(0, 0), shift_m])
    assert measure_offset(*images, response).map_m == pytest.approx(shift_m, abs=0.05)


@pytest.mark.parametrize("shift_m", [(-248, 101), (497, 33), (-12, -499)])
def test_real_pixels_give_a_large_shift_to_a_thousandth(terceira, shift_m):
    response, on_map = terceira
    images = (Speckle.of(on_map(each), SPACING_M) for each in [(0, 0), shift_m])
    assert measure_offset(*images, response).map_m == pytest.approx(shift_m, abs=0.25)


def test_a_real_city_agrees_with_correlation_after_oversampling(shared, tmp_path):
    folder, paths = shared / "data/real_pair", []
    for day in ("20230319", "20230331"):
        inputs = {
            "safe_file_path": [str(next(folder.glob(f"*{day}*.zip")))],
            "orbit_file_path": [str(folder / f"orbit_{day}.EOF")],
        }
        groups = {
            "input_file_group": inputs,
            "dynamic_ancillary_file_group": {
                "dem_file": str(folder / "dem.tif"),
                "dem_vertical_datum": "ellipsoid",
            },
            "product_path_group": {"product_path": str(tmp_path)},
            "processing": {
                "geocoding": {"bbox": [4.88, 52.36, 4.915, 52.383]},
                "correction_luts": {"apply": {"ionosphere": False}},
            },
        }
        (tmp_path / "run.yaml").write_text(json.dumps({"runconfig": {"groups": groups}}))
        paths += run(tmp_path / "run.yaml").products
    found = compare_products(*paths).offset
    assert found.ground_range_sigma_m < 0.1 and found.azimuth_sigma_m < 0.25
    # The usual method, which needs the phase layers, and which nothing aliases.
    first, second = map(oversampled_amplitude, paths)
    cross = np.fft.fft2(first).conj() * np.fft.fft2(second)
    north, east = np.fft.fftfreq(len(cross), -5)[:, None], np.fft.fftfreq(cross.shape[1], 2.5)

    def mismatch(shift_m):
        return -(cross * np.exp(2j * np.pi * (east * shift_m[0] + north * shift_m[1]))).real.mean()

    expected_m = optimize.minimize(mismatch, [0.2, 0.2], method="Powell", tol=1e-4).x
    assert (found.east_m, found.north_m) == pytest.approx(expected_m, abs=0.2)  # a deviation


def oversampled_amplitude(path):
    with h5py.File(path) as file:
        data = file["data"]
        phase_rad = data["azimuth_carrier_phase"][()] + data["flattening_phase"][()]
        pixels = data["VV"][()] * np.exp(-1j * phase_rad)
    inside = ndimage.binary_erosion(np.isfinite(pixels), iterations=8)
    taper = ndimage.gaussian_filter(np.kron(inside, np.ones((2, 2))), 4)
    fine = signal.resample(np.nan_to_num(pixels), len(taper), axis=0)
    amplitude = np.abs(signal.resample(fine, taper.shape[1], axis=1))
    return (amplitude - np.average(amplitude, weights=taper)) * taper
