"""Point target analysis of one chip: the peak, and the figures of the protocol's table 2.

Areas are sized in 3 dB widths. The protocol's figure 16 gives their sizes; its text does not, so
those that the text leaves open are our choice.
"""

from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from cslc_s1.arrays import Array, FloatArray
from cslc_s1.geometry.window import Window

RadarChip = NDArray[np.complex128]  # [line, sample], with its spectrum centred on zero

OVERSAMPLING = 32
SATURATION_DB = 90.0  # of 16-bit pixels (protocol table 2)
MAIN_LOBE_WIDTHS = 1  # this and the next three count from the peak
_CLUTTER_FROM_WIDTHS = 3
_PEAK_SIDE_LOBE_WIDTHS = 5
_ARM_WIDTHS = 10
_STEPS_A_WIDTH = 16
CUT_WIDTHS = np.linspace(-8, 8, 129)  # from the peak, where a response's cuts are kept
_TAPER_PIXELS = 6
_WIDEST_PIXELS = 4  # a wider response is no point target's


class OversampledChip:
    """The image that zero-padding a chip's spectrum would give. That must be centred on zero."""

    def __init__(self, pixels: Array) -> None:
        self._spectrum = np.fft.fft2(pixels.astype(complex), norm="forward")

    def power(self, rows: FloatArray, columns: FloatArray) -> FloatArray:
        """Return the power on a grid of fractional rows and columns."""
        down, across = map(_waves, (rows, columns), self._spectrum.shape)
        return np.abs(np.linalg.multi_dot([down, self._spectrum, across.T])) ** 2

    def peak_near(
        self, row: float, column: float, *, factor: int, reach: int
    ) -> tuple[float, float, float]:
        """Return the row, column and power of the brightest oversampled pixel near a position.

        The search goes `reach` steps each way, and `factor` steps make a pixel of the chip.
        """
        steps = np.arange(-reach, reach + 1) / factor
        power = self.power(row + steps, column + steps)
        i, j = np.unravel_index(power.argmax(), power.shape)
        return float(row + steps[i]), float(column + steps[j]), float(power[i, j])


def centred_spectrum(pixels: Array) -> Array:
    """Return a chip with the centroid of its spectrum moved to zero on both axes.

    Each centroid is the phase of the correlation between neighbouring pixels.
    """
    down_rad = np.angle(np.vdot(pixels[:-1], pixels[1:]))
    across_rad = np.angle(np.vdot(pixels[:, :-1], pixels[:, 1:]))
    rows, columns = np.ogrid[: pixels.shape[0], : pixels.shape[1]]
    return pixels * np.exp(-1j * (down_rad * rows + across_rad * columns))


def _waves(positions: FloatArray, size: int) -> Array:
    """Return the inverse transform's terms, as [position, frequency]."""
    waves = np.exp(2j * np.pi * np.outer(positions, np.fft.fftfreq(size)))
    if size % 2 == 0:  # the Nyquist frequency is shared by both signs
        waves[:, size // 2] = waves[:, size // 2].real
    return waves


@dataclass(frozen=True, slots=True, kw_only=True)
class PointTarget:
    """The measured response of a point target in radar geometry.

    Positions and widths are in pixels, powers in squared digital numbers, energies in their sum.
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
    azimuth_cut: FloatArray = field(compare=False)  # power over the peak's, at `CUT_WIDTHS`
    range_cut: FloatArray = field(compare=False)

    @property
    def pslr_db(self) -> float:
        """The highest of the four peak side lobe ratios."""
        return max(self.pslr_early_db, self.pslr_late_db, self.pslr_near_db, self.pslr_far_db)

    @property
    def energy(self) -> float:
        """The energy of the main lobe and the side lobes together."""
        return self.main_lobe_energy + self.side_lobe_energy

    @property
    def scr_db(self) -> float:
        """The signal-to-clutter ratio, as `signal_to_clutter_db` defines it."""
        widths = self.azimuth_width, self.range_width
        return signal_to_clutter_db(self.main_lobe_energy, widths, self.clutter_power)

    @property
    def islr_db(self) -> float:
        """The integrated side lobe ratio."""
        return decibels(self.side_lobe_energy / self.main_lobe_energy)

    @property
    def saturated(self) -> bool:
        """Whether the peak reaches the limit of 16-bit pixels."""
        return decibels(self.peak_power) >= SATURATION_DB


def decibels(power: float) -> float:
    """Return a power in decibels. Zero gives a very low but finite value."""
    return float(10 * np.log10(max(power, np.finfo(float).tiny)))


def signal_to_clutter_db(
    main_lobe_energy: float, widths: tuple[float, float], clutter_power: float
) -> float:
    """Return the SCR: the main lobe's energy over the clutter's in that area (protocol table 2).

    The main lobe spans two 3 dB `widths` on each axis; the energy is power times area in their
    unit. The SCR is about 6 dB under the ratio of the peak's power to the clutter's.
    """
    area = (2 * MAIN_LOBE_WIDTHS) ** 2 * widths[0] * widths[1]
    return decibels(main_lobe_energy / area) - decibels(clutter_power)


def analyse_point_target(chip: RadarChip, searched: Window) -> PointTarget | None:
    """Measure the brightest point in a window of a chip, or return None if it is no narrow peak.

    A side lobe of a target outside the window is such a peak too: `pslr_db` tells it apart.
    """
    # Cutting the side lobes off sharply would move the peak by up to 8 mm in azimuth.
    image = OversampledChip(chip * np.outer(*map(_taper, chip.shape)))
    row, column = np.unravel_index(np.abs(chip[searched.slices]).argmax(), searched.shape)
    if (peak := _peak(image, searched.top + int(row), searched.left + int(column))) is None:
        return None
    line, sample, power = peak

    reach = _WIDEST_PIXELS * _PEAK_SIDE_LOBE_WIDTHS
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
        azimuth_cut=image.power(line + CUT_WIDTHS * widths[0], np.array([sample]))[:, 0] / power,
        range_cut=image.power(np.array([line]), sample + CUT_WIDTHS * widths[1])[0] / power,
    )


def _taper(count: int) -> FloatArray:
    from_edge = np.minimum(np.arange(count), np.arange(count)[::-1]) + 0.5
    return np.sin(np.pi / 2 * np.minimum(from_edge / _TAPER_PIXELS, 1)) ** 2


def _peak(image: OversampledChip, line: int, sample: int) -> tuple[float, float, float] | None:
    """Return line, sample and power at the apex of a paraboloid on 3 x 3 oversampled pixels."""
    row, column, _ = image.peak_near(line, sample, factor=OVERSAMPLING, reach=OVERSAMPLING)
    if max(abs(row - line), abs(column - sample)) >= 1:
        return None  # the slope of something brighter, outside the search
    y, x = np.mgrid[-1:2, -1:2].reshape(2, -1)
    terms = np.column_stack([x * x, y * y, x * y, x, y, np.ones(9)])  # protocol eq. 7
    steps = np.arange(-1, 2) / OVERSAMPLING
    patch = image.power(row + steps, column + steps).ravel()
    a20, a02, a11, a10, a01, a00 = np.linalg.lstsq(terms, patch, rcond=None)[0]
    if a20 >= 0 or 4 * a20 * a02 <= a11**2:
        return None
    right, down = np.linalg.solve([[2 * a20, a11], [a11, 2 * a02]], [-a10, -a01])
    return (
        float(row + down / OVERSAMPLING),
        float(column + right / OVERSAMPLING),
        float(a00 + (a10 * right + a01 * down) / 2),
    )


def _half_power_pixels(cut: FloatArray) -> float:
    """Return how far from the peak a cut, which starts there at 1, first falls to a half."""
    below = int(np.argmax(cut < 0.5))
    if below == 0:
        return np.inf
    return float(below - (0.5 - cut[below]) / (cut[below - 1] - cut[below])) / OVERSAMPLING


def _peak_side_lobe_db(cut: FloatArray, width: float) -> float:
    """Return the highest power of a cut past its first null.

    The null is searched for, since a weighted main lobe spans more than two 3 dB widths.
    """
    cut = cut[: round(_PEAK_SIDE_LOBE_WIDTHS * width * OVERSAMPLING) + 1]
    edge = round(MAIN_LOBE_WIDTHS * width * OVERSAMPLING)
    rising = np.flatnonzero(np.diff(cut[edge:]) > 0)
    return decibels(float(cut[edge + rising[0] if rising.size else -1 :].max()))


def _integrate(
    image: OversampledChip, line: float, sample: float, widths: tuple[float, float]
) -> tuple[float, float, float]:
    """Return the energy of the main lobe and of the four arms, and the corners' mean power."""
    count = _ARM_WIDTHS * _STEPS_A_WIDTH
    offsets = (np.arange(-count, count) + 0.5) / _STEPS_A_WIDTH
    power = image.power(line + offsets * widths[0], sample + offsets * widths[1])
    step_area = widths[0] * widths[1] / _STEPS_A_WIDTH**2
    inner, outer = np.abs(offsets) < MAIN_LOBE_WIDTHS, np.abs(offsets) > _CLUTTER_FROM_WIDTHS
    arms = power[np.ix_(inner, ~inner)].sum() + power[np.ix_(~inner, inner)].sum()
    return (
        float(power[np.ix_(inner, inner)].sum() * step_area),
        float(arms * step_area),
        float(power[np.ix_(outer, outer)].mean()),
    )
