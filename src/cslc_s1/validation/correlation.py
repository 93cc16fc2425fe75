"""The shift between two images of the same ground, from their brightness alone.

The whole pixels come from the peak of the images' cross-correlation. The rest comes from the slope
of that peak's phase against frequency, which is the same for speckle, streets and point targets,
so the peak's shape need not be known. A 5 x 10 m grid aliases brightness, which would pull every
shift toward a whole pixel, so frequencies count only as far as they are free of aliases, and the
little that remains is allowed for.
"""

from dataclasses import dataclass
from typing import Literal, Self

import numpy as np
from scipy import fft, ndimage

from cslc_s1.arrays import Array, FloatArray
from cslc_s1.validation.impulse_response import COARSE_CELLS, ImpulseResponse, brightness_spectrum

BLOCK_PIXELS = 128  # a chunk of the usual product
_SEARCH_M = 560.0  # each way, as far as blocks still overlap
_PEAK_PIXELS = 16  # each way: the lags that hold the whole peak
_LOCAL_MEAN_M = 40.0  # a Gaussian's deviation: two resolution cells in azimuth
_FEWEST_PIXELS = 2000
_LEAST_SIGNIFICANCE = 10.0  # the best of all lags reaches about 6 between unrelated images
_ALIAS_SHARE = 0.02  # of a frequency's power, at which its weight falls to 1/e
_ITERATIONS = 8
_WIDEST_FIT_CELLS = 2.0  # from the peak's pixel; a fit that ends farther off has lost the peak

NoOffset = Literal["too_small", "uncorrelated"]


@dataclass(frozen=True, kw_only=True, eq=False)
class Speckle:
    """Square blocks of one image, ready to correlate."""

    contrast: Array  # power over its local mean, less 1; as [block, row, column], 0 without data
    spectra: Array  # of the contrast and of the mask of data, padded for the search
    rms: float  # of the contrast
    spacing_m: FloatArray  # of rows and of columns

    @classmethod
    def of(cls, blocks: Array, spacing_m: tuple[float, float]) -> Self:
        """Prepare complex pixels, as [block, row, column]. `spacing_m` is x, then y."""
        steps_m = np.array(spacing_m[::-1], float)
        power = np.square(np.abs(blocks), dtype=np.float32)
        valid = np.isfinite(power) & (power > 0)
        power[~valid] = 0
        # Dividing by the local mean keeps any bright target or field from outweighing the rest.
        down, across = map(_smoothing, steps_m)
        local = down @ power @ across
        power *= down @ valid.astype(np.float32) @ across
        contrast = np.divide(power, local, out=np.zeros_like(power), where=valid & (local > 0))
        count = max(np.count_nonzero(valid), 1)
        contrast[valid] -= contrast.sum() / count
        shape, gaps = _padded_shape(steps_m), ~valid.all((1, 2))
        spectra = np.empty((2, len(blocks), shape[0], shape[1] // 2 + 1), np.complex64)
        spectra[0] = fft.rfft2(contrast, shape)
        spectra[1] = fft.rfft2(np.ones_like(contrast[0]), shape)  # of every block without a gap
        spectra[1, gaps] = fft.rfft2(valid[gaps].astype(np.float32), shape)
        return cls(
            contrast=contrast,
            spectra=spectra,
            rms=float(np.sqrt(np.square(contrast).sum() / count)),
            spacing_m=steps_m,
        )


@dataclass(frozen=True, kw_only=True, eq=False)
class SpeckleOffset:
    """The offset of the ground in the second image from its place in the first."""

    map_m: FloatArray  # x and y
    deviation_m: FloatArray  # in ground range and azimuth, from the scatter between frequencies
    correlation: float  # at the nearest whole pixel; for speckle, about the coherence squared


def measure_offset(
    first: Speckle, second: Speckle, response: ImpulseResponse
) -> SpeckleOffset | NoOffset:
    """Return one offset for all blocks, or why there is none."""
    cross = np.einsum("lbrc,lbrc->lrc", first.spectra.conj(), second.spectra)
    sums, counts = fft.fftshift(fft.irfft2(cross, _padded_shape(first.spacing_m)), axes=(1, 2))
    no_lag, search = np.array(sums.shape) // 2, _search_pixels(first.spacing_m)
    if counts[tuple(no_lag)] < _FEWEST_PIXELS:
        return "too_small"
    counts = np.maximum(counts, 1)
    scores = (sums / np.sqrt(counts))[_around(no_lag, search)]
    lag = np.array(np.unravel_index(scores.argmax(), scores.shape)) - search
    if not _is_significant(first.contrast, second.contrast, lag):
        return "uncorrelated"
    peak = (sums / counts)[_around(no_lag + lag, _PEAK_PIXELS)] / (first.rms * second.rms)
    step_m = first.spacing_m[::-1] * [1, -1]
    rest_m, covariance = _fit_phase_slope(peak, step_m, response)
    has_strayed = not (np.abs(response.cells(*rest_m)) <= _WIDEST_FIT_CELLS).all()
    if has_strayed or response.pixel_cells(step_m).max() > COARSE_CELLS:
        rest_m, covariance = np.zeros(2), np.diag(step_m**2)  # only the whole pixels are known
    return SpeckleOffset(
        map_m=lag[::-1] * step_m + rest_m,
        deviation_m=np.sqrt(np.diag(response.to_radar @ covariance @ response.to_radar.T)),
        correlation=float(np.clip(peak[_PEAK_PIXELS, _PEAK_PIXELS], 0, 1)),
    )


def _is_significant(first: Array, second: Array, lag: Array) -> bool:
    """Return whether many pixels agree at a lag, and not just one ship with another."""
    here, there = (
        tuple(slice(max(step, 0), BLOCK_PIXELS + min(step, 0)) for step in steps)
        for steps in (-lag, lag)
    )
    both = (first[:, *here] != 0) & (second[:, *there] != 0)
    # Half of speckle's pixels lie under ln 2 times its mean.
    ours, theirs = (both & (part > np.log(2) - 1) for part in (first[:, *here], second[:, *there]))
    count, bright, other, shared = (
        np.count_nonzero(mask, axis=(1, 2)) for mask in (both, ours, theirs, ours & theirs)
    )
    excess = 4 * (shared - bright * other / np.maximum(count, 1))  # of variance 1 a pixel
    # The blocks that agree most may hold one bright target, whose side lobes cover many pixels.
    kept = np.argsort(excess)[: len(excess) - min(int(np.count_nonzero(count)) // 4, 4)]
    return bool(excess[kept].sum() > _LEAST_SIGNIFICANCE * np.sqrt(count[kept].sum()))


def _fit_phase_slope(
    peak: FloatArray, step_m: FloatArray, response: ImpulseResponse
) -> tuple[FloatArray, FloatArray]:
    """Return the map offset of a peak from its array's middle, and the offset's covariance."""
    spectrum = fft.fft2(fft.ifftshift(peak)).ravel()
    per_m = np.stack(np.meshgrid(*(fft.fftfreq(len(peak), step) for step in step_m))).reshape(2, -1)
    # Each frequency holds itself, in the middle of the first axis, and its aliases.
    folds = np.mgrid[-2:3, -2:3].reshape(2, -1).T / step_m
    folded_per_m = per_m + folds[..., None]
    power, weights = _power_and_weights(folded_per_m, response)
    slopes, shift_m = -2 * np.pi * folded_per_m, np.zeros(2)
    for _ in range(_ITERATIONS):
        parts = power * np.exp(1j * shift_m @ slopes)
        expected = parts.sum(0) + 1e-12
        aligned = spectrum * np.exp(-1j * np.angle(expected))
        slope = (parts[:, None] * slopes / expected).real.sum(0)
        gain = np.linalg.pinv(weights * aligned.real @ slope.T) @ weights
        shift_m += gain @ aligned.imag
    # Each frequency is there twice, once with either sign.
    return shift_m, 2 * (gain * aligned.imag**2) @ gain.T


def _power_and_weights(
    per_m: FloatArray, response: ImpulseResponse
) -> tuple[FloatArray, FloatArray]:
    """Return speckle's power at each alias, and each frequency's weight in range and in azimuth.

    `per_m` is [alias, map axis, frequency].
    """
    to_bands = np.linalg.inv(response.to_radar).T * response.cell_m[:, None]
    across, along = bands = (to_bands @ per_m).swapaxes(0, 1)
    power = brightness_spectrum(across, response.windows[0])
    power *= brightness_spectrum(along, response.windows[1])
    own = len(power) // 2
    aliased = 1 - power[own] / np.maximum(power.sum(0), 1e-12)
    weights = bands[:, own] * power[own] * np.exp((aliased.min() - aliased) / _ALIAS_SHARE)
    # Slopes shear fine detail in range into azimuth, so azimuth heeds none finer than its own.
    as_azimuth = across[own] * response.cell_m[1] / response.cell_m[0]
    weights[1] *= brightness_spectrum(as_azimuth, response.windows[1])
    return power, weights


def _smoothing(spacing_m: float) -> Array:
    """Return the matrix that smooths along one side of a block. It is symmetric."""
    identity = np.eye(BLOCK_PIXELS, dtype=np.float32)
    return ndimage.gaussian_filter1d(identity, max(_LOCAL_MEAN_M / spacing_m, 2))


def _search_pixels(spacing_m: FloatArray) -> Array:
    return np.minimum(np.ceil(_SEARCH_M / spacing_m), BLOCK_PIXELS - _PEAK_PIXELS).astype(int)


def _padded_shape(spacing_m: FloatArray) -> list[int]:
    """Return the size of transform in which no lag that is looked at wraps around."""
    sizes = BLOCK_PIXELS + _search_pixels(spacing_m) + _PEAK_PIXELS + 1
    return [fft.next_fast_len(int(size), real=True) for size in sizes]


def _around(middle: Array, reach: Array | int) -> tuple[slice, ...]:
    return tuple(map(slice, middle - reach, middle + reach + 1))
