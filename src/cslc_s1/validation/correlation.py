"""The shift between two images of the same speckle, from their brightness alone.

A 5 x 10 m grid aliases brightness, so interpolating its correlation would pull every shift toward
a whole pixel. The correlation is taken at whole lags only, and its known shape is fitted to them.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy import fft, ndimage

from cslc_s1.arrays import Array, FloatArray
from cslc_s1.validation.fitting import fit
from cslc_s1.validation.response import Response, speckle_correlation

WINDOW_PIXELS = 64
_SEARCH_PIXELS = 12
_LOCAL_MEAN_PIXELS = 21
_FITTED_CELLS = 2.5
_FEWEST_WINDOWS = 4
_LEAST_PEAK_TO_NOISE = 8.0
_SHAPE_WEIGHT = 0.02  # of the peak's height: settles the shape only where the lags cannot


@dataclass(frozen=True, kw_only=True, eq=False)
class Speckle:
    """Square windows of one image, ready to correlate."""

    spectra: Array  # [window, row, column]
    usable: Array

    @classmethod
    def of(cls, windows: Array) -> Self:
        """From complex pixels as [window, row, column]. A window with a gap is not used."""
        power = np.square(np.abs(windows), dtype=np.float32)
        usable = np.isfinite(power).all((1, 2)) & ((power > 0).mean((1, 2)) > 0.9)
        power[~usable] = 1
        np.maximum(power, 1e-4 * np.median(power[:, ::4, ::4], (1, 2), keepdims=True), out=power)
        # Speckle becomes uniform from 0 to 1, so that no bright target or field outweighs the rest.
        level = ndimage.uniform_filter(np.log(power), _LOCAL_MEAN_PIXELS, axes=(1, 2))
        ranks = np.exp(-power * np.exp(-level - np.float32(np.euler_gamma)))
        ranks -= ranks.mean((1, 2), keepdims=True)
        spread = np.sqrt(np.square(ranks).sum((1, 2), keepdims=True))
        usable &= spread[:, 0, 0] > 1
        return cls(spectra=fft.rfft2(ranks / np.maximum(spread, 1)), usable=usable)


@dataclass(frozen=True, kw_only=True, eq=False)
class Offset:
    """Where the second image shows the ground, less where the first does."""

    map_m: FloatArray  # x and y
    deviation_m: FloatArray  # in ground range and azimuth, from the scatter between windows
    correlation: float  # about the square of the coherence


def measure_offset(
    first: Speckle, second: Speckle, response: Response, spacing_m: tuple[float, float]
) -> Offset | None:
    """One shift for all windows; None if they do not correlate. `spacing_m` is x, then y."""
    both = first.usable & second.usable
    if both.sum() < _FEWEST_WINDOWS:
        return None
    lags = np.arange(-_SEARCH_PIXELS, _SEARCH_PIXELS + 1)
    overlap = 1 - np.abs(lags) / WINDOW_PIXELS
    circular = fft.irfft2(first.spectra[both].conj() * second.spectra[both])
    surfaces = circular[:, lags[:, None], lags] / np.outer(overlap, overlap)
    mean = surfaces.mean(0)
    noise = surfaces.std(0).mean() / np.sqrt(len(surfaces))
    top = np.unravel_index(mean.argmax(), mean.shape)
    height = mean[top] - np.median(mean)
    if height < _LEAST_PEAK_TO_NOISE * noise or _SEARCH_PIXELS in np.abs(lags[list(top)]):
        return None

    cells = response.cells(lags * spacing_m[0], -lags[:, None] * spacing_m[1])
    centre = cells[:, top[0], top[1]]
    reach = _FITTED_CELLS + np.abs(response.cells(*np.diag(spacing_m))).max(1)
    near = (np.abs(cells - centre[:, None, None]) <= reach[:, None, None]).all(0)
    best, jacobian = _fit_peak(cells[:, near] - centre[:, None], mean[near], height, response)
    influence = np.linalg.pinv(jacobian)[:2, : near.sum()] @ surfaces[:, near].T
    return Offset(
        map_m=response.on_map_m(centre + best[:2]),
        deviation_m=influence.std(1, ddof=1) / np.sqrt(len(surfaces)) * response.cell_m,
        correlation=float(np.clip(best[2], 0, 1)),
    )


def _fit_peak(
    cells: FloatArray, values: FloatArray, height: float, response: Response
) -> tuple[FloatArray, FloatArray]:
    """Shift in cells, correlation, floor, and three terms for what slopes and texture do to it."""

    def residuals(trials: FloatArray) -> FloatArray:
        range_shift, azimuth_shift, correlation, floor, stretch, shear, lengthening = trials
        across, along = cells[0] - range_shift, cells[1] - azimuth_shift
        shape = speckle_correlation(across * (1 + stretch) + shear * along, response.windows[0])
        shape *= speckle_correlation(along * (1 + lengthening), response.windows[1])
        power = correlation * shape**2  # the correlation of intensities
        model = 3 * power / (4 - power) + floor  # and that of their ranks
        return np.hstack([model - values, _SHAPE_WEIGHT * height * trials[4:, :, 0].T])

    weights = np.maximum(values - values.max() + height, 0) ** 2
    return fit(residuals, np.r_[cells @ weights / weights.sum(), height, 0, 0, 0, 0])
