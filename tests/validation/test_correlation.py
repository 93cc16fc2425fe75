from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from scipy import ndimage, signal

from cslc_s1.io.rasters import open_raster
from cslc_s1.io.xml import XmlNode
from cslc_s1.sentinel1.annotation import read_swath
from cslc_s1.sentinel1.safe import Safe
from cslc_s1.sentinel1.tops import carrier_phase_rad
from cslc_s1.validation.correlation import Speckle, measure_offset
from cslc_s1.validation.impulse_response import ImpulseResponse, point_response

TURN = np.radians(12)
RESPONSE = ImpulseResponse(
    to_radar=np.array([[np.cos(TURN), np.sin(TURN)], [-np.sin(TURN), np.cos(TURN)]]),
    cell_m=np.array([5.0, 21.7]),
    windows=(0.75, 0.75),
    range_per_rise=1.25,
)


def speckle(seed, shift_m=(0, 0)):
    """Made on a 2.5 x 5 m grid and thinned to 5 x 10 m, so that it is aliased as a product is."""
    north, east = np.meshgrid(-np.fft.fftfreq(1664, 5), np.fft.fftfreq(1664, 2.5), indexing="ij")
    bands = np.tensordot(RESPONSE.to_radar, [east, north], 1) * RESPONSE.cell_m[:, None, None]
    weight = ((np.abs(bands) <= 0.5) * (0.75 + 0.25 * np.cos(2 * np.pi * bands))).prod(0)
    weight = weight * np.exp(-2j * np.pi * (east * shift_m[0] + north * shift_m[1]))
    noise = np.random.default_rng(seed).standard_normal((1664, 2 * 1664), np.float32)
    image = np.fft.ifft2(noise.view(np.complex64) * weight.astype(np.complex64))[::2, ::2]
    return image.reshape(13, 64, 13, 64).swapaxes(1, 2).reshape(169, 64, 64)


@pytest.fixture(scope="module")
def first():
    return Speckle.of(speckle(1))


@pytest.fixture(scope="module")
def terceira(shared, scene):
    """A real IW3 crop laid on level ground: its response, and its windows after any shift."""
    folder = shared / "data/real_pixels"
    root = XmlNode.parse(next(folder.glob("*.xml")).read_bytes(), "annotation")
    burst = read_swath(root, "", Safe(scene.safe).acquisition, None)[6]
    lines, samples = np.ogrid[715:1315, 10999:12399]
    with open_raster(str(next(folder.glob("*.tiff"))), "The crop", "") as crop:
        pixels = crop.ReadAsArray()[:600, :1400]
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
        return image.reshape(10, 64, 10, 64).swapaxes(1, 2).reshape(100, 64, 64)

    return replace(RESPONSE, cell_m=np.array([5.07, 21.6])), on_map


def offset(first, pixels):
    return measure_offset(first, Speckle.of(pixels), RESPONSE, (5, 10))


@pytest.mark.parametrize("shift_m", [(0, 0), (0.4, -0.6), (-2.5, 5), (31, -44)])
def test_a_shift_is_not_pulled_toward_whole_pixels(first, shift_m):
    assert offset(first, speckle(1, shift_m)).map_m == pytest.approx(shift_m, abs=0.05)


def test_a_window_of_side_lobes_is_not_taken_for_speckle():
    south, east = np.ogrid[-32:32, -32:32]
    target = point_response(RESPONSE.cells(5 * east + 1.0, -10 * south + 2.0), 0.75).prod(0)
    windows = speckle(1)[:2]
    windows[0] += 1e5 * np.abs(windows).mean() * target
    assert Speckle.of(windows).usable.tolist() == [False, True]


def test_lost_coherence_shows_in_the_deviation(first):
    found = offset(first, 0.6 * speckle(1, (0.4, -0.6)) + 0.8 * speckle(2))
    assert found.correlation == pytest.approx(0.6**2, abs=0.03)
    assert (np.abs(RESPONSE.to_radar @ (found.map_m - [0.4, -0.6])) < 3 * found.deviation_m).all()
    # De Zan's limit for tracking speckle by intensity, for the cells that the windows hold.
    cells = 169 * 64 * 64 * 50 / RESPONSE.cell_m.prod()
    limit = np.sqrt(3 / (10 * cells) * (2 + 5 * 0.6**2 - 7 * 0.6**4)) / (np.pi * 0.6**2)
    assert (found.deviation_m / (limit * RESPONSE.cell_m)) == pytest.approx([2, 2], abs=1)


def test_unrelated_blank_and_missing_images_give_no_offset(first):
    assert offset(first, speckle(2)) is None
    for value in (0, 1, np.nan):
        assert offset(first, np.full((169, 64, 64), value, np.complex64)) is None


@pytest.mark.parametrize("shift_m", [(0.4, -0.6), (-1.5, 2.0), (2.5, 5), (15, -20)])
def test_real_pixels_of_land_and_sea_give_a_shift_to_five_centimetres(terceira, shift_m):
    response, on_map = terceira
    found = measure_offset(
        Speckle.of(on_map((0, 0))), Speckle.of(on_map(shift_m)), response, (5, 10)
    )
    assert found.map_m == pytest.approx(shift_m, abs=0.05)
