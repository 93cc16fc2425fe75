"""Two ways to find where a point target peaks in a chip of a geocoded image."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import lru_cache, partial
from itertools import product
from operator import itemgetter

import numpy as np
from scipy.optimize import leastsq

from cslc_s1.arrays import Array, FloatArray
from cslc_s1.validation.impulse_response import ImpulseResponse, point_response
from cslc_s1.validation.point_target import OversampledChip

FFT_PIXELS = 32
OVERSAMPLING = 128
_FITTED_CELLS = np.array([3.5, 2.0])  # each way, in range and azimuth
_CROSS_CELLS = 3.0  # half the width of the arms in which a target's side lobes lie
_HIGHEST_ARM = 0.35  # of the peak's amplitude: a target's side lobes reach 0.09, and clutter 0.18
_FEWEST_CLUTTER_PIXELS = 30
_ROUNDING_POWER = 1 / 6  # of an SLC's complex integers
_USUAL_SLOPE = 0.1
_OTHER_SLOPES = np.linspace(-2.4, 2.4, 7)  # in usual slopes
_GOOD_MISFIT = 1e-5  # mean square, for a peak of 1
_RETRIES = 5
_TRIALS = 25  # shifts on each axis, from which a fit starts
_STEP = 1e-6  # of the finite differences


@dataclass(frozen=True, kw_only=True, eq=False)
class Chip:
    """Pixels about a predicted position, from which `x_m` and `y_m` count. NaN marks no data."""

    pixels: Array
    x_m: FloatArray  # of each column
    y_m: FloatArray  # of each row, as a column vector
    rise_m: FloatArray | None = None  # of the DEM at each pixel, above any one level

    def cells(self, response: ImpulseResponse, origin: tuple[int, int]) -> FloatArray:
        """Return the range and azimuth of each pixel, in cells from the pixel `origin`."""
        cells = response.cells(self.x_m, self.y_m)
        if self.rise_m is not None:
            cells[0] -= self.rise_m * response.range_per_rise / response.cell_m[0]
        return cells - cells[:, origin[0], origin[1], None, None]

    def place_m(self, pixel: tuple[int, int]) -> FloatArray:
        """Return the x and y of the pixel at a row and column."""
        return np.array([self.x_m[pixel[1]], self.y_m[pixel[0], 0]])

    @property
    def step_m(self) -> FloatArray:
        """The step in x to the next column, and in y to the next row."""
        return self.place_m((1, 1)) - self.place_m((0, 0))


@dataclass(frozen=True, kw_only=True, eq=False)
class Peak:
    """The position and power of a point target's peak in a chip."""

    map_m: FloatArray  # x and y, as the chip counts them
    power: float  # in squared digital numbers
    # In ground range and azimuth, if clutter were independent from pixel to pixel. It exceeds the
    # theoretical limit where the grid samples the response too coarsely.
    deviation_m: FloatArray = field(default_factory=lambda: np.zeros(2))


def main_lobe(chip: Chip, response: ImpulseResponse, brightest: tuple[int, int]) -> Array:
    """Return a mask of the pixels to fit: the main lobe, the first side lobes and a pixel more."""
    reach = (_FITTED_CELLS + response.pixel_cells(chip.step_m))[:, None, None]
    return (np.abs(chip.cells(response, brightest)) <= reach).all(0)


def is_side_lobe(chip: Chip, response: ImpulseResponse, brightest: tuple[int, int]) -> bool:
    """Return whether a peak is one of a row in range or azimuth, as a target's side lobes are."""
    cells, amplitudes = np.abs(chip.cells(response, brightest)), np.abs(chip.pixels)
    for along, across in (cells, cells[::-1]):
        arm = amplitudes[(along > 1.5) & (along < 5) & (across <= 0.5) & np.isfinite(amplitudes)]
        if len(arm) > 3 and np.median(arm) > _HIGHEST_ARM * amplitudes[brightest]:
            return True
    return False


def clutter_power(
    chip: Chip, response: ImpulseResponse, brightest: tuple[int, int]
) -> float | None:
    """Return the mean power between the side lobes' arms, or None if too few pixels lie there.

    It comes from the median, as for speckle, so that another target in the chip does not count.
    """
    between = (np.abs(chip.cells(response, brightest)) > _CROSS_CELLS).all(0)
    power = np.abs(chip.pixels[between & np.isfinite(chip.pixels)]).astype(float) ** 2
    if len(power) < _FEWEST_CLUTTER_PIXELS:
        return None
    return max(float(np.median(power)) / np.log(2), _ROUNDING_POWER)


def fitted_peak(
    chip: Chip, response: ImpulseResponse, brightest: tuple[int, int], clutter: float
) -> Peak:
    """Fit the known response to the amplitudes. Nothing is interpolated, so nothing is aliased.

    A shift changes a real response only in amplitude, so the phases, which a product may lack,
    would add little. The ground's slope stretches and shears the response, and is fitted too.
    """
    near, scale = main_lobe(chip, response, brightest), float(abs(chip.pixels[brightest]))
    amplitudes, floor = np.abs(chip.pixels[near]) / scale, clutter / scale**2
    across, along = chip.cells(response, brightest)[:, near]
    # What a usual slope in range or azimuth does; straying that far costs as much as one pixel's
    # usual misfit, so the slope is fitted only as far as the clutter lets it show.
    usual = _USUAL_SLOPE * response.range_per_rise * response.cell_m / response.cell_m[0]
    stiffness = np.sqrt(floor) / usual

    def residuals(trials: FloatArray) -> FloatArray:
        range_shift, azimuth_shift, gain, stretch, shear = trials
        azimuth = along - azimuth_shift
        tilted = (across - range_shift) * (1 + stretch) + shear * azimuth
        signal = gain * point_response(tilted, response.windows[0])
        signal *= point_response(azimuth, response.windows[1])
        expected = np.sqrt(signal**2 + floor * np.pi / 4)  # clutter fills the nulls
        return np.hstack([expected - amplitudes, stiffness * trials[3:, :, 0].T])

    def solve(start: FloatArray) -> tuple[float, FloatArray, FloatArray]:
        best, jacobian = least_squares(residuals, start)
        return float(np.mean(residuals(best[:, None, None]) ** 2)), best, jacobian

    lattice = partial(_best_trial, across, along, amplitudes, response)
    misfit, best, jacobian = solve(lattice(0, 0)[1])
    if misfit > max(floor, _GOOD_MISFIT):  # a false minimum, from a slope or a coarse grid
        unknown = _OTHER_SLOPES if chip.rise_m is None else np.zeros(1)
        trials = [lattice(*(usual * slopes)) for slopes in product(unknown, repeat=2)]
        starts = [start for _, start in sorted(trials, key=itemgetter(0))[-_RETRIES:]]
        others = map(solve, [*starts, best * [-1, 1, 1, 0, 0]])
        misfit, best, jacobian = min((misfit, best, jacobian), *others, key=itemgetter(0))
    offset_m = _on_ground_m(chip, response, brightest, best[:2])
    variance = floor / 2 * np.diag(np.linalg.pinv(jacobian.T @ jacobian, hermitian=True))[:2]
    return Peak(
        map_m=chip.place_m(brightest) + offset_m,
        power=float(best[2] * scale) ** 2,
        deviation_m=np.sqrt(np.abs(variance)) * response.cell_m,
    )


def _best_trial(
    across: FloatArray,
    along: FloatArray,
    amplitudes: FloatArray,
    response: ImpulseResponse,
    stretch: float,
    shear: float,
) -> tuple[float, FloatArray]:
    """Return the score and parameters of the best shift on a lattice, for one slope."""
    shifts = np.linspace(-1.2, 1.2, _TRIALS)
    tilted = across * (1 + stretch) + shear * along
    in_range = np.abs(point_response(tilted - shifts[:, None], response.windows[0]))
    in_azimuth = np.abs(point_response(along - shifts[:, None], response.windows[1]))
    match, energy = (in_range * amplitudes) @ in_azimuth.T, in_range**2 @ in_azimuth.T**2
    i, j = np.unravel_index((match**2 / energy).argmax(), match.shape)
    range_shift, gain = (shifts[i] - shear * shifts[j]) / (1 + stretch), match[i, j] / energy[i, j]
    return gain * match[i, j], np.array([range_shift, shifts[j], gain, stretch, shear])


def _on_ground_m(
    chip: Chip, response: ImpulseResponse, origin: tuple[int, int], cells: FloatArray
) -> FloatArray:
    """Return the map offset from a pixel to a range and azimuth, over the DEM if there is one."""
    if chip.rise_m is None:
        return response.on_map_m(cells)
    rows, columns = np.ogrid[-1:2, -1:2]
    x_m, y_m = np.broadcast_arrays(columns * chip.step_m[0], rows * chip.step_m[1])
    around = chip.cells(response, origin)[:, origin[0] + rows, origin[1] + columns].reshape(2, -1)
    slopes = np.linalg.lstsq(np.c_[x_m.ravel(), y_m.ravel()], around.T, rcond=None)[0].T
    return np.linalg.lstsq(slopes, cells, rcond=None)[0]


def oversampled_peak(chip: Chip, brightest: tuple[int, int]) -> Peak:
    """Find the peak by the ATBD's oversampling (section 6).

    The chip's carrier and flattening phases must have been removed. The zero-padded spectrum is
    transformed back only near the peak: the same values as the whole 4096 x 4096 image has there.
    """
    image = OversampledChip(chip.pixels)
    row, column, _ = image.peak_near(*brightest, factor=8, reach=16)
    row, column, power = image.peak_near(row, column, factor=OVERSAMPLING, reach=16)
    return Peak(map_m=chip.place_m((0, 0)) + np.array([column, row]) * chip.step_m, power=power)


def least_squares(
    residuals: Callable[[FloatArray], FloatArray], start: FloatArray
) -> tuple[FloatArray, FloatArray]:
    """Return the least-squares parameters, all of about unit size, and the Jacobian there.

    `residuals` takes many trials at once, as [parameter, trial, 1], and gives [trial, residual].
    """
    steps = _STEP * np.eye(len(start), len(start) + 1, 1)

    @lru_cache(1)  # MINPACK and its wrapper each ask for the same point
    def trials_at(parameters: bytes) -> FloatArray:
        return residuals((np.frombuffer(parameters)[:, None] + steps)[..., None])

    def jacobian(parameters: FloatArray) -> FloatArray:
        trials = trials_at(parameters.tobytes())
        return (trials[1:] - trials[0]).T / _STEP

    best = leastsq(
        lambda parameters: trials_at(parameters.tobytes())[0].copy(),
        start,
        Dfun=jacobian,
        full_output=True,  # or it warns when it stops short; callers judge the result themselves
        ftol=1e-3,  # of the sum of squares, whose own noise is a tenth of it or more
        xtol=1e-5,
        maxfev=50,
    )[0]
    return best, jacobian(best)
