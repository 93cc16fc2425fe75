"""The shift between two images of the same ground, from their brightness alone.

The whole pixels come from the peak of the images' cross-correlation, and the rest from a fit to
that peak.
"""

from dataclasses import dataclass
from typing import Literal, Self

import numpy as np
from scipy import fft, ndimage

from cslc_s1.arrays import Array, FloatArray
from cslc_s1.validation.correlation_peak import PeakModel
from cslc_s1.validation.impulse_response import ImpulseResponse

BLOCK_PIXELS = 128  # a chunk of the usual product
_SEARCH_M = 560.0  # each way, as far as blocks still overlap
_PEAK_PIXELS = 16  # each way: the lags that hold the whole peak
_LOCAL_MEAN_M = 40.0  # a Gaussian's deviation: two resolution cells in azimuth
_FEWEST_PIXELS = 2000
_LEAST_SIGNIFICANCE = 10.0  # the best of all lags reaches about 6 between unrelated images

NoOffset = Literal["too_small", "uncorrelated"]


@dataclass(frozen=True, kw_only=True, eq=False)
class Speckle:
    """Square blocks of one image, ready to correlate."""

    contrast: Array  # power over its local mean, less 1; as [block, row, column], 0 without data
    spectra: Array  # of the contrast and of the mask of data, padded for the search
    own: FloatArray  # the peak of the contrast's correlation with itself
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
        down, across = map(_smoothing, _local_mean_m(steps_m) / steps_m)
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
        rms = float(np.sqrt(np.square(contrast).sum() / count))
        sums, counts = _correlate(spectra, spectra, steps_m)
        own = (sums / counts)[_around(np.array(shape) // 2, _PEAK_PIXELS)]
        return cls(
            contrast=contrast,
            spectra=spectra,
            own=own / max(rms**2, 1e-12),
            rms=rms,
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
    sums, counts = _correlate(first.spectra, second.spectra, first.spacing_m)
    no_lag, search = np.array(sums.shape) // 2, _search_pixels(first.spacing_m)
    if counts[tuple(no_lag)] < _FEWEST_PIXELS:
        return "too_small"
    scores = (sums / np.sqrt(counts))[_around(no_lag, search)]
    lag = np.array(np.unravel_index(scores.argmax(), scores.shape)) - search
    if not _is_significant(first.contrast, second.contrast, lag):
        return "uncorrelated"
    peak = (sums / counts)[_around(no_lag + lag, _PEAK_PIXELS)] / (first.rms * second.rms)
    step_m = first.spacing_m[::-1] * [1, -1]
    model = PeakModel.of(response, len(peak), step_m, _local_mean_m(first.spacing_m)[::-1])
    radar_m, deviation_m = model.locate(peak, (first.own + second.own) / 2, lag)
    return SpeckleOffset(
        map_m=np.linalg.solve(response.to_radar, radar_m),
        deviation_m=deviation_m,
        correlation=float(np.clip(peak[_PEAK_PIXELS, _PEAK_PIXELS], 0, 1)),
    )


def _correlate(first: Array, second: Array, spacing_m: FloatArray) -> tuple[Array, Array]:
    """Return the sum of products and the count of pixels at each lag, with none in the middle."""
    cross = np.einsum("lbrc,lbrc->lrc", first.conj(), second)
    sums, counts = fft.fftshift(fft.irfft2(cross, _padded_shape(spacing_m)), axes=(1, 2))
    return sums, np.maximum(counts, 1)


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


def _local_mean_m(spacing_m: FloatArray) -> FloatArray:
    return np.maximum(_LOCAL_MEAN_M, 2 * spacing_m)


def _smoothing(deviation_pixels: float) -> Array:
    """Return the matrix that smooths along one side of a block. It is symmetric."""
    identity = np.eye(BLOCK_PIXELS, dtype=np.float32)
    return ndimage.gaussian_filter1d(identity, deviation_pixels)


def _search_pixels(spacing_m: FloatArray) -> Array:
    return np.minimum(np.ceil(_SEARCH_M / spacing_m), BLOCK_PIXELS - _PEAK_PIXELS).astype(int)


def _padded_shape(spacing_m: FloatArray) -> list[int]:
    """Return the size of transform in which no lag that is looked at wraps around."""
    sizes = BLOCK_PIXELS + _search_pixels(spacing_m) + _PEAK_PIXELS + 1
    return [fft.next_fast_len(int(size), real=True) for size in sizes]


def _around(middle: Array, reach: Array | int) -> tuple[slice, ...]:
    return tuple(map(slice, middle - reach, middle + reach + 1))
