"""How far the second image is displaced from the first, by correlating chips' intensities."""

from dataclasses import dataclass

import numpy as np

from cslc_s1.arrays import Array, FloatArray
from cslc_s1.grid import MapGrid
from cslc_s1.product.image_layers import CARRIER, FLATTENING
from cslc_s1.validation.comparison.layers import Pair
from cslc_s1.validation.comparison.overlap import SharedLayers
from cslc_s1.window import Window

_CHIP = 64, 64
_PLACES_A_SIDE = 16
_OVERSAMPLING = 2  # intensity has twice the bandwidth of the complex image
_LEAST_CORRELATION = 0.15  # unrelated speckle peaks near 0.08


@dataclass(frozen=True, slots=True, kw_only=True)
class Offset:
    """Where the second image shows a feature, less where the first does: the chips' median."""

    east_m: float
    north_m: float
    east_spread_m: float  # standard deviation among the chips
    north_spread_m: float
    chips: int


def measure_offset(pair: Pair, name: str, grid: MapGrid) -> Offset | None:
    """None if no chip has data throughout and looks alike in both."""
    phases = [layer for layer in (CARRIER, FLATTENING) if all(layer in each.data for each in pair)]
    shifts = []
    for chip in _chips(grid.shape):
        first, second = (_intensity(layers, name, phases, chip) for layers in pair)
        if first is not None and second is not None:
            shift, correlation = _shift(first, second)
            shifts += [shift / _OVERSAMPLING] * (correlation >= _LEAST_CORRELATION)
    if not shifts:
        return None
    north_m, east_m = (np.array(shifts) * (-grid.y_spacing_m, grid.x_spacing_m)).T
    return Offset(
        east_m=float(np.median(east_m)),
        north_m=float(np.median(north_m)),
        east_spread_m=float(east_m.std()),
        north_spread_m=float(north_m.std()),
        chips=len(shifts),
    )


def _chips(shape: tuple[int, int]) -> list[Window]:
    """Spread evenly, and apart."""
    tops, lefts = (
        np.linspace(0, size - side, min(size // side, _PLACES_A_SIDE)).astype(int).tolist()
        for size, side in zip(shape, _CHIP, strict=True)
    )
    return [Window(top, top + _CHIP[0], left, left + _CHIP[1]) for top in tops for left in lefts]


def _intensity(layers: SharedLayers, name: str, phases: list[str], chip: Window) -> Array | None:
    """Oversampled, tapered, and with no mean."""
    image = layers.read(name, chip)
    if not (np.isfinite(image).all() and image.any()):
        return None
    image = image * np.exp(-1j * sum(layers.read(phase, chip) for phase in phases))
    spectrum = np.fft.fft2(image)
    for axis, side in enumerate(_CHIP):
        # The zeros must go into the spectrum's gap, which is opposite its centre.
        lag_one = np.vdot(np.roll(image, 1, axis), image)
        spectrum = np.roll(
            spectrum, side // 2 - round(np.angle(lag_one) / (2 * np.pi) * side), axis
        )
    intensity = np.abs(np.fft.ifft2(spectrum, [_OVERSAMPLING * side for side in _CHIP])) ** 2
    taper = np.outer(*map(np.hanning, intensity.shape)) ** 0.5
    return (intensity - np.average(intensity, weights=taper)) * taper


def _shift(first: Array, second: Array) -> tuple[FloatArray, float]:
    """Rows and columns at the peak of the correlation, and its height."""
    cross = np.fft.fft2(second) * np.fft.fft2(first).conj()
    shape = np.array(cross.shape)
    peak = np.unravel_index(np.fft.ifft2(cross).real.argmax(), cross.shape)
    place, height = ((peak + shape // 2) % shape - shape // 2).astype(float), 0.0
    for reach in 1.0, 0.1, 0.01:
        trials = place[:, None] + np.linspace(-reach, reach, 21)
        down, across = (
            np.exp(2j * np.pi * np.outer(along, np.fft.fftfreq(size)))
            for along, size in zip(trials, shape, strict=True)
        )
        surface = (down @ cross @ across.T).real / cross.size
        row, column = np.unravel_index(surface.argmax(), surface.shape)
        place, height = np.array([trials[0, row], trials[1, column]]), float(surface.max())
    return place, height / float(np.linalg.norm(first) * np.linalg.norm(second) or np.inf)
