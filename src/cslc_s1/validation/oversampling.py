"""Spectral oversampling of a chip, evaluated only near the peak that is being searched for."""

import numpy as np

from cslc_s1.arrays import Array, FloatArray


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
