"""The shift between two images of the same speckle, from their brightness alone.

A 5 x 10 m grid aliases brightness, so interpolating its correlation would pull every shift toward
a whole pixel. The correlation is taken at whole lags only, and its shape is fitted to them.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy import fft, ndimage

from cslc_s1.arrays import Array, FloatArray
from cslc_s1.validation.correlation_peak import fit_peak
from cslc_s1.validation.impulse_response import ImpulseResponse

WINDOW_PIXELS = 64
_SEARCH_PIXELS = 12
_LAGS = np.arange(-_SEARCH_PIXELS, _SEARCH_PIXELS + 1)
_LOCAL_MEAN_PIXELS = 21
_FITTED_CELLS = np.array([4.0, 1.5])  # each way, in range and azimuth
_FAR_LAGS = np.maximum.outer(np.abs(_LAGS), np.abs(_LAGS)) > 4
_MOST_PATTERN = 0.06  # scatter of a window's own correlation at far lags; speckle has 0.025
_FEWEST_WINDOWS = 4
_LEAST_PEAK_TO_NOISE = 8.0


@dataclass(frozen=True, kw_only=True, eq=False)
class Speckle:
    """Square windows of one image, ready to correlate."""

    spectra: Array  # [window, row, column]
    own: FloatArray  # each window's correlation with itself
    usable: Array

    @classmethod
    def of(cls, windows: Array) -> Self:
        """Prepare complex pixels, as [window, row, column]. A window with a gap is not used."""
        power = np.square(np.abs(windows), dtype=np.float32)
        usable = np.isfinite(power).all((1, 2)) & ((power > 0).mean((1, 2)) > 0.9)
        power[~usable] = 1
        np.maximum(power, 1e-4 * np.median(power[:, ::4, ::4], (1, 2), keepdims=True), out=power)
        # Speckle becomes uniform from 0 to 1, so that no bright target or field outweighs the rest.
        level = ndimage.uniform_filter(np.log(power), (1, _LOCAL_MEAN_PIXELS, _LOCAL_MEAN_PIXELS))
        ranks = np.exp(-power * np.exp(-level - np.float32(np.euler_gamma)))
        ranks -= ranks.mean((1, 2), keepdims=True)
        spread = np.sqrt(np.square(ranks).sum((1, 2), keepdims=True))
        usable &= spread[:, 0, 0] > 1
        spectra = fft.rfft2(ranks / np.maximum(spread, 1))
        own = _correlate(spectra, spectra)
        # The side lobes of a bright target on dark ground are a pattern, with a peak of its own.
        usable &= own[:, _FAR_LAGS].std(1) < _MOST_PATTERN
        return cls(spectra=spectra, own=own, usable=usable)


@dataclass(frozen=True, kw_only=True, eq=False)
class SpeckleOffset:
    """The offset of level ground in the second image from its place in the first."""

    map_m: FloatArray  # x and y
    deviation_m: FloatArray  # in ground range and azimuth, from the scatter between windows
    correlation: float  # about the square of the coherence


def measure_offset(
    first: Speckle, second: Speckle, response: ImpulseResponse, spacing_m: tuple[float, float]
) -> SpeckleOffset | None:
    """Return one offset for all windows, or None if they do not correlate.

    `spacing_m` is x, then y.
    """
    both = first.usable & second.usable
    if both.sum() < _FEWEST_WINDOWS:
        return None
    surfaces = _correlate(first.spectra, second.spectra)[both]
    mean, noise = surfaces.mean(0), surfaces.std(0).mean() / np.sqrt(len(surfaces))
    row, column = np.unravel_index(mean.argmax(), mean.shape)
    at_edge = _SEARCH_PIXELS in np.abs(_LAGS[[row, column]])
    if at_edge or mean[row, column] - np.median(mean) < _LEAST_PEAK_TO_NOISE * noise:
        return None

    cells = response.cells(_LAGS * spacing_m[0], -_LAGS[:, None] * spacing_m[1])
    reach = (_FITTED_CELLS + response.pixel_cells(np.array(spacing_m)))[:, None, None]
    near = (np.abs(cells - cells[:, row, column, None, None]) <= reach).all(0)
    own_near = (np.abs(cells) <= reach).all(0) & (_LAGS >= 0)  # the other half is its mirror
    own = (first.own[:, own_near] + second.own[:, own_near])[both] / 2
    samples = np.hstack([surfaces[:, near], own])
    lags = np.hstack([cells[:, near], cells[:, own_near]])
    is_cross = np.arange(lags.shape[1]) < near.sum()
    best, jacobian = fit_peak(lags, is_cross, samples.mean(0), noise, response.windows)
    influence = np.linalg.pinv(jacobian)[:2, : len(is_cross)] @ samples.T
    return SpeckleOffset(
        map_m=response.on_map_m(best[:2]),
        deviation_m=influence.std(1, ddof=1) / np.sqrt(len(samples)) * response.cell_m,
        correlation=float(np.clip(best[2], 0, 1)),
    )


def _correlate(first: Array, second: Array) -> FloatArray:
    """Return the correlation of windows from their spectra, as [window, row lag, column lag]."""
    overlap = (1 - np.abs(_LAGS) / WINDOW_PIXELS).astype(np.float32)
    wanted_rows = fft.ifft(first.conj() * second, axis=1, overwrite_x=True).take(_LAGS, axis=1)
    return fft.irfft(wanted_rows).take(_LAGS, axis=2) / np.outer(overlap, overlap)
