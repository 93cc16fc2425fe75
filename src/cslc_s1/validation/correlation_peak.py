"""The model of the correlation peak between two intensity images, fitted to whole lags.

A wrong shape gives a shift that is wrong in proportion, so the shape of pure speckle is only the
start. Each image's correlation with itself, fitted alongside, shows how the real one differs:

- Ground that slopes turns a lag on the map into more or less range, which smears the peak.
- Fields, streets and buildings raise a mound under it.
- Thermal noise, all that calm water shows, is narrower in azimuth than an echo. It differs from
  date to date, so the peak between two images need not have quite the shape of their own.
"""

from functools import cache

import numpy as np

from cslc_s1.arrays import Array, FloatArray
from cslc_s1.validation.fitting import fit
from cslc_s1.validation.impulse_response import speckle_correlation

_DOUBTFUL_TILT = 0.06  # real texture on level ground feigns up to half of this stretch or shear
_SLOPES = np.linspace(-3, 3, 17)  # in standard deviations
_SLOPE_WEIGHTS = np.exp(-(_SLOPES**2) / 2) / np.exp(-(_SLOPES**2) / 2).sum()
_HALF_CELLS = np.arange(1, 5)  # power has twice the bandwidth, so these sample it fully
_TABLE_STEPS = 512  # in a cell
_TABLE_CELLS = np.arange(8 * _TABLE_STEPS + 1) / _TABLE_STEPS

# Where each group of parameters lies, after the shift and each peak's height and floor.
_GROUND, _TEXTURE, _AZIMUTH = slice(6, 11), slice(11, 16), slice(16, 24)
_START = np.r_[0, 0, 0.1, 0.3, 0, np.zeros(13)]
# How far each usually strays. Going so far costs as much as one lag's noise, so few windows keep
# the shape near that of speckle.
_USUAL = np.r_[np.ones(5), 0.1, 0.015, np.ones(3), np.full(4, 0.03), np.full(4, 0.005)]


def fit_peak(
    lags: FloatArray,
    is_cross: Array,
    values: FloatArray,
    noise: float,
    windows: tuple[float, float],
) -> tuple[FloatArray, FloatArray]:
    """Fit the correlation peak, and return the parameters and their Jacobian.

    The parameters begin with the shift in range and azimuth, then the correlation. Lags and shift
    are in cells. Values that are not `is_cross` are of an image with itself.
    """
    across, along = lags

    def residuals(trials: FloatArray) -> FloatArray:
        range_shift, azimuth_shift = trials[:2] * is_cross
        correlation, floor = np.where(is_cross, trials[2:4], trials[4:6])
        stretch, shear, stretch_spread, shear_spread, ridges = trials[_GROUND]
        # About the peak, not about no lag: an error in the shape must not multiply the shift.
        azimuths = along - azimuth_shift
        ranges = (across - range_shift) * (1 + stretch) + shear * azimuths
        spread = np.hypot(stretch_spread * across + ridges * along, shear_spread * along)
        power = _speckle_power(ranges[..., None] + spread[..., None] * _SLOPES, windows[0])
        in_azimuth = _azimuth_power(azimuths, is_cross, trials[_AZIMUTH], windows[1])
        power *= (correlation * in_azimuth)[..., None]
        # Ranks correlate thus where intensities correlate by `power`.
        model = 3 * (power / (4 - power) @ _SLOPE_WEIGHTS) + floor
        model += _texture(ranges, azimuths, is_cross, trials[_TEXTURE])
        return np.hstack([model - values, noise / _USUAL * trials[_GROUND.start :, :, 0].T])

    height = np.ptp(values[is_cross])
    weights = is_cross * np.maximum(values - values[is_cross].min() - height / 4, 0)
    start = np.r_[lags @ weights / weights.sum(), height, 0, 1, 0, _START]
    return _on_level_ground(*fit(residuals, start))


def _on_level_ground(best: FloatArray, jacobian: FloatArray) -> tuple[FloatArray, FloatArray]:
    """Remove the mean slope of a crop on a hillside, as far as it can be told from misfit."""
    tilt = best[_GROUND][:2]
    change = np.eye(len(best))
    change[0, :2] += tilt * tilt**4 / (tilt**4 + _DOUBTFUL_TILT**4)
    return change @ best, jacobian @ np.linalg.inv(change)


def _azimuth_power(
    cells: FloatArray, is_cross: Array, changes: FloatArray, window: float
) -> FloatArray:
    """Return the peak's shape in azimuth: speckle's, plus any even curve of its bandwidth.

    One curve serves both peaks, and another the cross-correlation alone.
    """
    both, cross = np.split(changes, 2)
    nodes = _HALF_CELLS[:, None, None]
    # Trials share their lags unless they move the peak.
    _, distinct, each = np.unique(cells[:, 0], return_index=True, return_inverse=True)
    halves = 2 * cells[distinct]
    curves = (np.sinc(halves - nodes) + np.sinc(halves + nodes))[:, each]
    return _speckle_power(cells, window) + ((both + cross * is_cross) * curves).sum(0)


def _texture(
    ranges: FloatArray, azimuths: FloatArray, is_cross: Array, shape: FloatArray
) -> FloatArray:
    """Return the mound that the scene's texture raises under the peak."""
    height, cross_height, range_sharpness, azimuth_sharpness, dome = shape
    distance = (ranges / 2) ** 2 * np.exp(range_sharpness) + azimuths**2 * np.exp(azimuth_sharpness)
    return (height + cross_height * is_cross) / (1 + distance) + dome * ranges**2 / 100


def _speckle_power(cells: FloatArray, window: float) -> FloatArray:
    """Return the correlation of speckle's intensity, interpolated linearly in a LUT."""
    table, rises = _power_table(window)
    steps = np.fmin(np.abs(cells) * _TABLE_STEPS, len(rises) - 1)
    below = steps.astype(np.intp)
    return table.take(below) + rises.take(below) * (steps - below)


@cache
def _power_table(window: float) -> tuple[FloatArray, FloatArray]:
    table = speckle_correlation(_TABLE_CELLS, window) ** 2
    return table, np.diff(table)
