import numpy as np
import pytest
from scipy import signal

from cslc_s1.geometry.window import Window
from cslc_s1.validation.impulse_response import ImpulseResponse, point_response
from cslc_s1.validation.point_target import analyse_point_target

PIXELS = np.arange(-32, 33)


def sinc_chip(line=0.0, sample=0.0, bands=(0.64, 0.75)):
    return np.outer(np.sinc((PIXELS - line) * bands[0]), np.sinc((PIXELS - sample) * bands[1])) + 0j


def analysed(chip):
    return analyse_point_target(chip, Window(28, 37, 28, 37))


def speckle(seed):
    """Of unit power, in the band of `sinc_chip`."""
    noise = np.random.default_rng(seed).standard_normal((65, 130)).view(complex)
    band = np.outer(*(np.abs(np.fft.fftfreq(65)) < width / 2 for width in (0.64, 0.75)))
    return np.fft.ifft2(noise * band, norm="ortho") / np.sqrt(2 * band.mean())


@pytest.mark.parametrize(("line", "sample"), [(0, 0), (0.5, -0.5), (0.237, 0.891), (-3.3, 3.61)])
def test_the_peak_is_found_to_better_than_the_protocols_512th_of_a_pixel(line, sample):
    response = analysed(100 * sinc_chip(line, sample))
    assert (response.line - 32, response.sample - 32) == pytest.approx((line, sample), abs=1 / 2000)
    assert response.peak_power == pytest.approx(1e4, rel=2e-3)


def test_an_unweighted_band_has_the_textbook_figures():
    response = analysed(sinc_chip(0.3, -0.2))
    widths = response.azimuth_width * 0.64, response.range_width * 0.75
    assert widths == pytest.approx((0.8859, 0.8859), abs=0.001)
    for side in ("early", "late", "near", "far"):
        assert getattr(response, f"pslr_{side}_db") == pytest.approx(-13.26, abs=0.03)
    x = np.linspace(0, 8.859, 100_001)
    inner, whole = (2 * np.trapezoid(np.sinc(x[:n]) ** 2, x[:n]) for n in (10_001, None))
    assert response.main_lobe_energy == pytest.approx(inner**2 / 0.48, rel=0.002)
    assert response.islr_db == pytest.approx(10 * np.log10(2 * (whole - inner) / inner), abs=0.03)


@pytest.mark.parametrize(
    ("side", "place"), [("early", (-5, 0)), ("late", (5, 0)), ("near", (0, -5)), ("far", (0, 5))]
)
def test_an_echo_raises_the_side_lobes_of_its_own_side_only(side, place):
    response = analysed(sinc_chip() + 0.5j * sinc_chip(*place))
    ratios_db = {s: getattr(response, f"pslr_{s}_db") for s in ("early", "late", "near", "far")}
    assert ratios_db.pop(side) == pytest.approx(-6, abs=0.3)
    assert max(ratios_db.values()) < -12.5


def test_peak_power_agrees_with_padding_the_whole_spectrum():
    chip = 30 * sinc_chip(0.4, 0.1) + speckle(1)
    padded = np.abs(signal.resample(signal.resample(chip, 65 * 32), 65 * 32, axis=1)) ** 2
    response = analysed(chip)
    place = np.array(np.unravel_index(padded.argmax(), padded.shape)) / 32
    assert (response.line, response.sample) == pytest.approx(place, abs=1 / 60)
    assert response.peak_power == pytest.approx(padded.max(), rel=0.003)


def test_clutter_and_its_ratio_to_the_main_lobe():
    responses = [analysed(30 * sinc_chip() + speckle(seed)) for seed in range(12)]
    assert np.mean([response.clutter_power for response in responses]) == pytest.approx(1, rel=0.07)
    # A sinc's main lobe holds 0.9020 of its energy each way, in 2 x 0.8859 over the bandwidth.
    expected_db = 20 * np.log10(30 * 0.9020 / (2 * 0.8859))
    assert np.mean([r.scr_db for r in responses]) == pytest.approx(expected_db, abs=0.3)


def test_clutter_alone_stays_under_the_default_limit():
    responses = [analysed(speckle(seed)) for seed in range(30)]
    assert all(response is None or response.scr_db < 10 for response in responses)


@pytest.mark.parametrize(
    "chip", [np.ones((65, 65), complex), sinc_chip(bands=(0.1, 0.1)), sinc_chip(6, 0, (0.25, 0.75))]
)
def test_a_level_a_blur_and_a_neighbours_slope_are_no_peak(chip):
    assert analysed(chip) is None


def test_saturation_starts_at_90_db():
    assert not analysed(31_500 * sinc_chip()).saturated
    assert analysed(31_700 * sinc_chip()).saturated


def known_response(window):
    return ImpulseResponse(
        to_radar=np.eye(2), cell_m=np.ones(2), windows=(window, window), range_per_rise=1.0
    )


def test_the_scr_of_a_known_sinc_is_the_closed_form():
    expected_db = 20 * np.log10(30 * 0.9020 / (2 * 0.8859))  # as for the measured sinc above
    assert known_response(1.0).scr_db(30**2, 1.0) == pytest.approx(expected_db, abs=0.01)


@pytest.mark.parametrize("window", [1.0, 0.75])
def test_validation_and_survey_give_one_target_the_same_scr(window):
    chip = np.outer(point_response(PIXELS * 0.64, window), point_response(PIXELS * 0.75, window))
    target = analysed(chip + 0j)
    known_db = known_response(window).scr_db(target.peak_power, target.clutter_power)
    assert known_db == pytest.approx(target.scr_db, abs=0.02)
