"""The place of a correlation peak between whole pixels.

A map grid aliases brightness, so the peak cannot be interpolated. Its spectrum is matched with
that of a model which is sampled, and so aliased, in the same way. The images' correlation with
themselves gives the power at each frequency. The model gives only how a shift changes it.

Slopes stretch and shear speckle in range, and with it any shift: a step of `g` in ground range and
`a` in azimuth on the map is one of `g + stretch g + shear a` in the radar's image. Their mean and
their spread are read from the same correlation.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from typing import Self

import numpy as np
from scipy import fft, optimize

from cslc_s1.arrays import Array, FloatArray
from cslc_s1.validation.impulse_response import COARSE_CELLS, ImpulseResponse, brightness_spectrum
from cslc_s1.validation.peaks import least_squares

_TEXTURE_M = np.array([10.0, 20.0, 40.0])  # widths of the mounds that fields and streets raise
_LEVEL_SPREAD = 0.05  # slopes of about 2 degrees; level ground shows up to a third of it
_ALIAS_SHARE = 0.1  # of a frequency's power, at which its weight is halved
_AMPLITUDE_WEIGHT = 0.2  # against phase's: coherence changes amplitude too, but not phase
_FAINT = 0.1  # of the highest power; fainter frequencies are not raised to count as much
_WIDEST_FIT_CELLS = 2.0  # from the peak's pixel; a fit that ends farther off has lost the peak
_WIDEST_GAP_CELLS = 1.5  # half of it from its top, the peak has fallen to a quarter
_COARSE_STARTS = 4  # on a coarse grid the misfit has several minima
# A normal distribution, over which slopes smear the peak: its samples, and the share of each.
_DEVIATIONS = np.linspace(-3, 3, 13)
_SHARES = np.exp(-(_DEVIATIONS**2) / 2) / np.exp(-(_DEVIATIONS**2) / 2).sum()
_TABLE_CELLS = np.linspace(0, 8, 2049)


@dataclass(frozen=True, kw_only=True, eq=False)
class PeakModel:
    """The correlation of speckle and of texture, at a square of whole lags."""

    response: ImpulseResponse
    step_m: FloatArray  # map x of a column, and map y of a row
    lags_m: FloatArray  # ground range and azimuth, as [axis, row, column] with no lag first
    per_pixel: FloatArray  # frequencies in cycles, as [map axis, frequency]
    passed: FloatArray  # the share of each frequency's power that the local mean leaves

    @classmethod
    def of(
        cls, response: ImpulseResponse, size: int, step_m: FloatArray, local_mean_m: FloatArray
    ) -> Self:
        """Return the model for images divided by a Gaussian mean of those deviations in x and y."""
        lags = fft.ifftshift(np.arange(size) - size // 2)
        per_pixel = np.reshape(np.meshgrid(fft.rfftfreq(size), fft.fftfreq(size)), (2, -1))
        blur = 2 * (np.pi * local_mean_m / step_m) ** 2 @ per_pixel**2
        return cls(
            response=response,
            step_m=step_m,
            lags_m=np.tensordot(response.to_radar * step_m, np.meshgrid(lags, lags), 1),
            per_pixel=per_pixel,
            passed=(1 - np.exp(-blur)) ** 2,
        )

    def locate(self, cross: Array, own: Array, lag: Array) -> tuple[FloatArray, FloatArray]:
        """Return a shift and its deviation, both in ground range and azimuth.

        `cross` correlates two images around `lag`, in rows and columns. `own` correlates each with
        itself around no lag.
        """
        pixel_m = self.response.to_radar * self.step_m
        centre_m, power = pixel_m @ lag[::-1], _spectrum(fft.ifftshift(own)).real
        slopes, heights = self._fit_ground(power)
        still = heights @ self._spectra(slopes, np.zeros(2), np.zeros(2)).real
        still = np.maximum(still, 1e-3 * still.max())
        # Every frequency of speckle is as coherent as any other, but aliases depend on the model.
        weights = 1 / (still + _FAINT * still.max())
        weights /= np.hypot(1, self._aliased(slopes) / _ALIAS_SHARE)
        measured = weights * _spectrum(fft.ifftshift(cross))

        def misfit(shift_m: FloatArray) -> FloatArray:
            moved = heights @ self._spectra(slopes, centre_m, shift_m)
            expected = weights * power * moved / still
            expected /= np.linalg.norm(expected) + 1e-12
            rest = measured - max(np.vdot(expected, measured).real, 0) * expected
            rest *= np.exp(-1j * np.angle(expected))
            return np.concatenate([rest.imag, _AMPLITUDE_WEIGHT * rest.real])

        near_m = centre_m + np.array([slopes[1] * centre_m[1] / (1 + slopes[0]), 0])
        is_coarse = self.response.pixel_cells(self.step_m).max() > COARSE_CELLS
        pixels = np.linspace(-0.5, 0.5, 5) if is_coarse else np.array([-0.25, 0.25])
        starts_m = near_m + (pixel_m @ np.reshape(np.meshgrid(pixels, pixels), (2, -1))).T
        shift_m, jacobian = _best_fit(misfit, starts_m, _COARSE_STARTS if is_coarse else 1)
        whole_pixel_m = np.linalg.norm(pixel_m, axis=1)
        if not (np.abs(shift_m - near_m) <= _WIDEST_FIT_CELLS * self.response.cell_m).all():
            return centre_m, whole_pixel_m
        if self._can_miss_the_peak():
            return shift_m, whole_pixel_m
        return shift_m, np.linalg.norm(np.linalg.pinv(jacobian) * misfit(shift_m), axis=1)

    def _spectra(self, slopes: FloatArray, centre_m: FloatArray, shift_m: FloatArray) -> Array:
        """Return the spectra of speckle's peak and of each mound, with lags around `centre_m`.

        `slopes` are the mean stretch, the mean shear, and the standard deviation of both.
        """
        stretch, shear, spread = slopes
        across_m, along_m = self.lags_m + centre_m[:, None, None]
        smear_m = spread * np.hypot(across_m, along_m)
        # Real texture mimics a mean stretch of up to 13%, so that must not scale the shift.
        across_m = (1 + stretch) * (across_m - shift_m[0]) + shear * along_m
        along_m = along_m - shift_m[1]
        cell_m, windows = self.response.cell_m, self.response.windows
        ranges_m = across_m[..., None] + smear_m[..., None] * _DEVIATIONS
        speckle = _correlation(ranges_m / cell_m[0], windows[0]) @ _SHARES
        speckle *= _correlation(along_m / cell_m[1], windows[1])
        mounds = np.exp(-(across_m**2 + along_m**2) / (2 * _TEXTURE_M[:, None, None] ** 2))
        return self.passed * _spectrum(np.concatenate([[speckle], mounds]))

    def _fit_ground(self, power: FloatArray) -> tuple[FloatArray, FloatArray]:
        """Return the slopes, and the heights of peak and mounds, that explain a power spectrum."""
        weights = 1 / np.sqrt(np.abs(power) + _FAINT * power.mean())

        def explain(slopes: FloatArray) -> tuple[FloatArray, FloatArray]:
            parts = self._spectra(slopes, np.zeros(2), np.zeros(2)).real
            heights = optimize.nnls((weights * parts).T, weights * power)[0]
            return heights, weights * (heights @ parts - power)

        slopes, _ = _best_fit(lambda slopes: explain(slopes)[1], np.array([[0, 0, 0.1]]))
        if abs(slopes[2]) < _LEVEL_SPREAD or self._can_miss_the_peak():
            slopes = np.zeros(3)  # the least false shear would add to a large shift
        return slopes, explain(slopes)[0]

    def _aliased(self, slopes: FloatArray) -> FloatArray:
        """Return the share of aliases in the power of speckle, at each frequency.

        A shift of half a pixel turns a frequency's nearest aliases against it.
        """
        still, *moved = (
            self._spectra(slopes, np.zeros(2), shift_m)[0]
            for shift_m in (np.zeros(2), *(self.response.to_radar * self.step_m).T / 2)
        )
        kept = (np.exp(1j * np.pi * self.per_pixel) * moved).real / np.maximum(still.real, 1e-9)
        return 1 - np.clip((1 + kept) / 2, 0, 1).prod(0)

    def _can_miss_the_peak(self) -> bool:
        """Return whether the lags that cross the peak leave a gap in range that could hide it.

        Rows that lie askew fill each other's gaps, so a pixel may be much longer than that.
        """
        across, along = self.lags_m / self.response.cell_m[:, None, None]
        ranges = np.clip(across[np.abs(along) <= 1], -4, 4)
        return bool(np.diff(np.sort([-4, *ranges, 4])).max() > _WIDEST_GAP_CELLS)


def _best_fit(
    misfit: Callable[[FloatArray], FloatArray], starts: FloatArray, count: int = 1
) -> tuple[FloatArray, FloatArray]:
    """Return the parameters and Jacobian of the best fit from the `count` best starts."""

    def cost(parameters: FloatArray) -> float:
        return float(np.square(misfit(parameters)).sum())

    def fit_from(start: FloatArray) -> tuple[FloatArray, FloatArray]:
        change, jacobian = least_squares(
            lambda trials: np.array([misfit(start + each) for each in trials[..., 0].T]), 0 * start
        )
        return start + change, jacobian

    fits = map(fit_from, sorted(starts, key=cost)[:count])
    return min(fits, key=lambda found: cost(found[0]))


def _spectrum(peaks: Array) -> Array:
    return fft.rfft2(peaks).reshape(*peaks.shape[:-2], -1)


def _correlation(cells: FloatArray, window: float) -> FloatArray:
    """Return the correlation of speckle's brightness along one axis."""
    return np.interp(np.abs(cells), _TABLE_CELLS, _correlation_table(window), right=0)


@cache
def _correlation_table(window: float) -> FloatArray:
    bandwidths = np.linspace(-1, 1, 201)
    spectrum = brightness_spectrum(bandwidths, window)
    return np.cos(2 * np.pi * np.outer(_TABLE_CELLS, bandwidths)) @ spectrum / spectrum.sum()
