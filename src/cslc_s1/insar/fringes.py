"""A mosaic's fringes and coherence as coloured pixels."""

import io
from collections.abc import Sequence

import numpy as np
from PIL import Image, ImageColor

from cslc_s1.arrays import Array, FloatArray
from cslc_s1.geometry.grid import MapGrid
from cslc_s1.geometry.window import Window

_CLEAR_COHERENCE = 0.25, 0.6  # fringes fade from full colour to grey as it falls through these
_PRIMARIES_RAD = np.radians([180, -60, 60])  # the phases that are red, green and blue


class FringePicture:
    """A mosaic reduced by a whole factor, gathered from its tiles."""

    def __init__(self, grid: MapGrid, factor: int) -> None:
        self._factor = factor
        shape = [-(-size // factor) for size in grid.shape]
        self._phasors = np.zeros(shape, np.complex64)
        self._coherences, self._counts = np.zeros(shape), np.zeros(shape)

    def add(self, window: Window, phase_rad: FloatArray, coherence: FloatArray) -> None:
        """Add a window's cells to the picture's pixels."""
        rows, columns = (np.arange(s.start, s.stop) // self._factor for s in window.slices)
        starts = [np.flatnonzero(np.diff(axis, prepend=-1)) for axis in (rows, columns)]
        place, has_data = Window.covering(rows, columns).slices, np.isfinite(coherence)
        phase, coherence = np.nan_to_num(phase_rad), np.nan_to_num(coherence)
        for total, values in (
            (self._phasors, coherence * (np.cos(phase) + 1j * np.sin(phase))),
            (self._coherences, coherence),
            (self._counts, has_data.astype(np.float32)),
        ):
            total[place] += np.add.reduceat(np.add.reduceat(values, starts[1], 1), starts[0], 0)

    @property
    def mean_coherence(self) -> float | None:
        """The mean coherence of the cells that have data, if there are any."""
        count = self._counts.sum()
        return float(self._coherences.sum() / count) if count else None

    def bare_pngs(self) -> tuple[bytes, bytes]:
        """Return a PNG of the fringes and one of the coherence, with nothing around them."""
        _, fringes, coherence = self.shown()
        grey = np.dstack([(255 * np.nan_to_num(coherence)).astype(np.uint8), fringes[..., 3]])
        return _png(fringes), _png(grey)

    def shown(self) -> tuple[Window, Array, FloatArray]:
        """Return the window that has data, and its colours and coherence."""
        shown = Window.covering(*np.array(np.nonzero(self._counts), float))
        with np.errstate(invalid="ignore"):
            coherence = (self._coherences / self._counts)[shown.slices]
        return shown, fringe_colours(np.angle(self._phasors[shown.slices]), coherence), coherence


def fringe_colours(phase_rad: FloatArray, coherence: FloatArray) -> Array:
    """Return bytes of red, green, blue and opacity: a hue for the phase, grey if it is noise."""
    strength = np.interp(np.nan_to_num(coherence), _CLEAR_COHERENCE, (0.08, 0.44))[..., None]
    hues = 0.55 + strength * np.cos(phase_rad[..., None] - _PRIMARIES_RAD)
    return (255 * np.concatenate([hues, np.isfinite(coherence)[..., None]], -1)).astype(np.uint8)


def scale_colours(values: FloatArray, limits: tuple[float, float], scale: Sequence[str]) -> Array:
    """Return the same bytes for values on a scale, whose colours lie evenly between two limits."""
    levels, known = np.linspace(*limits, len(scale)), np.nan_to_num(values)
    rgb = list(map(ImageColor.getrgb, scale))
    channels = (np.interp(known, levels, each) for each in np.transpose(rgb))
    return np.stack([*channels, 255 * np.isfinite(values)], -1).astype(np.uint8)


def _png(pixels: Array) -> bytes:
    content = io.BytesIO()
    Image.fromarray(pixels).save(content, "PNG")
    return content.getvalue()
