import numpy as np
import pytest
from scipy.signal import resample

from cslc_s1.validation.impulse_response import (
    ImpulseResponse,
    brightness_spectrum,
    half_power_width_cells,
    point_response,
)
from cslc_s1.validation.peaks import Chip, clutter_power, fitted_peak, oversampled_peak

X_M, Y_M = np.arange(-16, 16) * 5.0, np.arange(16, -16, -1)[:, None] * 10.0
FREQUENCIES = (np.arange(400) + 0.5) / 400 - 0.5
WEIGHTS = 0.75 + 0.25 * np.cos(2 * np.pi * FREQUENCIES)


def transform(weights, cells):
    return np.cos(2 * np.pi * np.multiply.outer(cells, FREQUENCIES)) @ weights / weights.sum()


def response_at(heading_deg):
    cos, sin = np.cos(np.radians(heading_deg)), np.sin(np.radians(heading_deg))
    return ImpulseResponse(
        to_radar=np.array([[cos, sin], [-sin, cos]]),
        cell_m=np.array([5.0, 21.7]),
        windows=(0.75, 0.75),
        range_per_rise=1.25,
    )


def target(response, x_m, y_m, rise_m=0.0):
    """Summed from its spectrum, with a random phase in every pixel. `rise_m` is 0 at the target."""
    across, along = response.cells(X_M - x_m, Y_M - y_m)
    across = across - rise_m * 1.25 / 5
    phases = np.exp(2j * np.pi * np.random.default_rng(1).random(across.shape))
    return 1e4 * transform(WEIGHTS, across) * transform(WEIGHTS, along) * phases


def brightest(pixels):
    return np.unravel_index(np.abs(pixels).argmax(), pixels.shape)


def test_closed_forms_equal_the_transforms_of_the_window():
    cells = np.linspace(-4, 4, 33)
    assert point_response(cells, 0.75) == pytest.approx(transform(WEIGHTS, cells), abs=1e-4)


def test_the_brightness_of_an_unweighted_band_has_a_triangular_spectrum():
    spectrum = brightness_spectrum(np.array([0, -0.25, 0.5, 1, 1.2]), 1.0)
    assert spectrum == pytest.approx([1, 0.75, 0.5, 0, 0], abs=0.01)


def test_half_power_widths_are_the_textbook_ones():
    assert half_power_width_cells(1.0) == pytest.approx(0.886, abs=0.001)
    assert half_power_width_cells(0.54) == pytest.approx(1.30, abs=0.005)


@pytest.mark.parametrize("heading_deg", [10, 0, 45, 75, -170])
@pytest.mark.parametrize("place_m", [(0.0, 0.0), (2.5, 5.0), (-1.3, 3.7)])
def test_the_fit_is_not_aliased(heading_deg, place_m):
    response = response_at(heading_deg)
    pixels = target(response, *place_m)
    peak = fitted_peak(Chip(pixels=pixels, x_m=X_M, y_m=Y_M), response, brightest(pixels), 1.0)
    assert peak.map_m == pytest.approx(place_m, abs=0.002)
    assert peak.power == pytest.approx(1e8, rel=0.002)


@pytest.mark.parametrize("slope", [(0.2, 0.15), (-0.2, 0.15), (0.05, -0.2)])
@pytest.mark.parametrize("known", [False, True])
def test_the_fit_holds_on_a_slope_with_or_without_the_dem(slope, known):
    response, rise_m = response_at(10), slope[0] * (X_M - 1.9) + slope[1] * (Y_M + 3.1)
    pixels = target(response, 1.9, -3.1, rise_m)
    chip = Chip(pixels=pixels, x_m=X_M, y_m=Y_M, rise_m=rise_m + 800 if known else None)
    peak = fitted_peak(chip, response, brightest(pixels), 1.0)
    assert peak.map_m == pytest.approx((1.9, -3.1), abs=0.002)


def test_clutter_is_measured_past_the_target_and_a_neighbour():
    response = response_at(10)
    pixels = np.random.default_rng(2).normal(0, 100, (32, 32, 2)) @ [1, 1j]
    pixels += target(response, 0, 0) + target(response, 50, -120) / 3
    power = clutter_power(Chip(pixels=pixels, x_m=X_M, y_m=Y_M), response, (16, 16))
    assert power == pytest.approx(2 * 100**2, rel=0.3)


def test_local_oversampling_equals_zero_padding_the_whole_chip():
    response = response_at(10)
    across, along = response.cells(X_M - 1.7, Y_M + 3.3)
    pixels = transform(WEIGHTS, across) * transform(WEIGHTS, along) * np.exp(0.3j * along)
    fine = np.abs(resample(resample(pixels, 4096, axis=0)[1792:2304], 4096, axis=1))
    row, column = brightest(fine)
    peak = oversampled_peak(Chip(pixels=pixels, x_m=X_M, y_m=Y_M), brightest(pixels))
    assert peak.map_m == pytest.approx((-80 + 5 * column / 128, 160 - 10 * (1792 + row) / 128))
    assert peak.power == pytest.approx(fine.max() ** 2)
