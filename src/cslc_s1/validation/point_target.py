"""Point target analysis of one chip: the peak, and the figures of the protocol's table 2.

A cell is one 3 dB width. The protocol's figure 16 gives the areas' sizes; its text does not, so
those that the text leaves open are our choice.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from cslc_s1.arrays import FloatArray

Chip = NDArray[np.complex128]  # [line, sample], with its spectrum centred on zero

OVERSAMPLING = 32
SATURATION_DB = 90.0
_MAIN_LOBE_CELLS = 1  # this and the next three count from the peak
_CLUTTER_FROM_CELLS = 3
_PEAK_SIDE_LOBE_CELLS = 5
_ARM_CELLS = 10
_STEPS_A_CELL = 16
_TAPER_PIXELS = 6
_WIDEST_PIXELS = 4  # a wider response is no point target's


@dataclass(frozen=True, slots=True, kw_only=True)
class PointTarget:
    """Positions and widths are in pixels, powers in squared digital numbers, energies in their sum.

    Side lobe ratios are side lobe over main lobe, so negative: the inverse of the protocol's.
    """

    line: float
    sample: float
    azimuth_width: float
    range_width: float
    peak_power: float
    main_lobe_energy: float
    side_lobe_energy: float
    clutter_power: float
    pslr_early_db: float
    pslr_late_db: float
    pslr_near_db: float
    pslr_far_db: float

    @property
    def energy(self) -> float:
        return self.main_lobe_energy + self.side_lobe_energy

    @property
    def scr_db(self) -> float:
        """The main lobe's energy over that of the clutter in the same area."""
        area = (2 * _MAIN_LOBE_CELLS) ** 2 * self.azimuth_width * self.range_width
        return decibels(self.main_lobe_energy / area) - decibels(self.clutter_power)

    @property
    def islr_db(self) -> float:
        return decibels(self.side_lobe_energy / self.main_lobe_energy)

    @property
    def saturated(self) -> bool:
        return decibels(self.peak_power) >= SATURATION_DB


def decibels(power: float) -> float:
    return float(10 * np.log10(max(power, np.finfo(float).tiny)))


def analyse_point_target(
    chip: Chip, near: tuple[int, int], search_pixels: int
) -> PointTarget | None:
    """Of the brightest point within `search_pixels` of a line and sample; None if it is no peak."""
    image = _Oversampled(chip)
    top, left = near[0] - search_pixels, near[1] - search_pixels
    searched = np.abs(chip[top:, left:][: 2 * search_pixels + 1, : 2 * search_pixels + 1])
    row, column = np.unravel_index(searched.argmax(), searched.shape)
    if (peak := _peak(image, top + int(row), left + int(column))) is None:
        return None
    line, sample, power = peak

    reach = _WIDEST_PIXELS * _PEAK_SIDE_LOBE_CELLS
    steps = np.arange(reach * OVERSAMPLING + 1) / OVERSAMPLING
    cuts = [image.power(line + way * steps, np.array([sample]))[:, 0] / power for way in (-1, 1)]
    cuts += [image.power(np.array([line]), sample + way * steps)[0] / power for way in (-1, 1)]
    early, late, near_range, far = (_half_power_pixels(cut) for cut in cuts)
    widths = early + late, near_range + far
    if max(widths) > _WIDEST_PIXELS:
        return None
    ratios_db = [_peak_side_lobe_db(cut, widths[i // 2]) for i, cut in enumerate(cuts)]
    main_lobe, side_lobes, clutter = _integrate(image, line, sample, widths)
    return PointTarget(
        line=line,
        sample=sample,
        azimuth_width=widths[0],
        range_width=widths[1],
        peak_power=power,
        main_lobe_energy=main_lobe,
        side_lobe_energy=side_lobes,
        clutter_power=clutter,
        pslr_early_db=ratios_db[0],
        pslr_late_db=ratios_db[1],
        pslr_near_db=ratios_db[2],
        pslr_far_db=ratios_db[3],
    )


class _Oversampled:
    """What zero-padding the spectrum would give, computed only where it is asked for."""

    def __init__(self, chip: Chip) -> None:
        # Cutting the side lobes off sharply would move the peak by up to 8 mm in azimuth.
        self._spectrum = np.fft.fft2(chip * np.outer(*map(_taper, chip.shape)), norm="forward")

    def power(self, lines: FloatArray, samples: FloatArray) -> FloatArray:
        down, across = (
            np.exp(2j * np.pi * np.outer(positions, np.fft.fftfreq(count)))
            for positions, count in zip((lines, samples), self._spectrum.shape, strict=True)
        )
        return np.abs(np.linalg.multi_dot([down, self._spectrum, across.T])) ** 2


def _taper(count: int) -> FloatArray:
    from_edge = np.minimum(np.arange(count), np.arange(count)[::-1]) + 0.5
    return np.sin(np.pi / 2 * np.minimum(from_edge / _TAPER_PIXELS, 1)) ** 2


def _peak(image: _Oversampled, line: int, sample: int) -> tuple[float, float, float] | None:
    """Line, sample and power at the apex of a paraboloid through 3 x 3 oversampled pixels."""
    steps = np.arange(-OVERSAMPLING, OVERSAMPLING + 1) / OVERSAMPLING
    power = image.power(line + steps, sample + steps)
    row, column = np.unravel_index(power.argmax(), power.shape)
    if not (0 < row < len(steps) - 1 and 0 < column < len(steps) - 1):
        return None  # the slope of something brighter, outside the search
    y, x = np.mgrid[-1:2, -1:2].reshape(2, -1)
    terms = np.column_stack([x * x, y * y, x * y, x, y, np.ones(9)])  # protocol eq. 7
    patch = power[row - 1 : row + 2, column - 1 : column + 2].ravel()
    a20, a02, a11, a10, a01, a00 = np.linalg.lstsq(terms, patch)[0]
    if a20 >= 0 or 4 * a20 * a02 <= a11**2:
        return None
    right, down = np.linalg.solve([[2 * a20, a11], [a11, 2 * a02]], [-a10, -a01])
    return (
        float(line + steps[row] + down / OVERSAMPLING),
        float(sample + steps[column] + right / OVERSAMPLING),
        float(a00 + (a10 * right + a01 * down) / 2),
    )


def _half_power_pixels(cut: FloatArray) -> float:
    """How far from the peak a cut, which starts there at 1, first falls to a half."""
    below = int(np.argmax(cut < 0.5))
    if below == 0:
        return np.inf
    return float(below - (0.5 - cut[below]) / (cut[below - 1] - cut[below])) / OVERSAMPLING


def _peak_side_lobe_db(cut: FloatArray, width: float) -> float:
    """The highest point past the first null. A weighted main lobe is wider than its two cells."""
    cut = cut[: round(_PEAK_SIDE_LOBE_CELLS * width * OVERSAMPLING) + 1]
    edge = round(_MAIN_LOBE_CELLS * width * OVERSAMPLING)
    rising = np.flatnonzero(np.diff(cut[edge:]) > 0)
    return decibels(float(cut[edge + rising[0] if rising.size else -1 :].max()))


def _integrate(
    image: _Oversampled, line: float, sample: float, widths: tuple[float, float]
) -> tuple[float, float, float]:
    """Energy of the main lobe and of the four arms, and mean power of the four corners."""
    count = _ARM_CELLS * _STEPS_A_CELL
    cells = (np.arange(-count, count) + 0.5) / _STEPS_A_CELL
    power = image.power(line + cells * widths[0], sample + cells * widths[1])
    step_area = widths[0] * widths[1] / _STEPS_A_CELL**2
    inner, outer = np.abs(cells) < _MAIN_LOBE_CELLS, np.abs(cells) > _CLUTTER_FROM_CELLS
    arms = power[np.ix_(inner, ~inner)].sum() + power[np.ix_(~inner, inner)].sum()
    return (
        float(power[np.ix_(inner, inner)].sum() * step_area),
        float(arms * step_area),
        float(power[np.ix_(outer, outer)].mean()),
    )
