"""The picture of an interferogram: its fringes beside its coherence."""

import io
import math

import numpy as np
from PIL import Image

from cslc_s1.arrays import Array, FloatArray
from cslc_s1.geometry.grid import MapGrid
from cslc_s1.geometry.window import Window
from cslc_s1.insar.mosaic import MosaicTile
from cslc_s1.insar.pairs import DatePair
from cslc_s1.reporting.plots import drawing

_NO_DATA = "#f3f5f7"
_CLEAR_COHERENCE = 0.25, 0.6  # fringes fade from full colour to grey as it falls through these
_PRIMARIES_RAD = np.radians([180, -60, 60])  # the phases that are red, green and blue
_PANEL_IN = 4.6  # on its longer side


class FringePicture:
    """A mosaic reduced by a whole factor, gathered from its tiles."""

    def __init__(self, grid: MapGrid, factor: int) -> None:
        self._grid, self._factor = grid, factor
        shape = [-(-size // factor) for size in grid.shape]
        self._phasors = np.zeros(shape, np.complex64)
        self._coherences, self._counts = np.zeros(shape), np.zeros(shape)

    def add(self, tile: MosaicTile) -> None:
        """Add a tile's cells to the picture's pixels."""
        rows, columns = (np.arange(s.start, s.stop) // self._factor for s in tile.window.slices)
        starts = [np.flatnonzero(np.diff(axis, prepend=-1)) for axis in (rows, columns)]
        place, coherence = Window.covering(rows, columns).slices, np.nan_to_num(tile.coherence)
        phase = np.nan_to_num(tile.phase)
        for total, values in (
            (self._phasors, coherence * (np.cos(phase) + 1j * np.sin(phase))),
            (self._coherences, coherence),
            (self._counts, np.isfinite(tile.coherence).astype(np.float32)),
        ):
            total[place] += np.add.reduceat(np.add.reduceat(values, starts[1], 1), starts[0], 0)

    @property
    def mean_coherence(self) -> float | None:
        """The mean coherence of the cells that have data, if there are any."""
        count = self._counts.sum()
        return float(self._coherences.sum() / count) if count else None

    def png(self, pair: DatePair) -> bytes:
        """Return a PNG of the part that has data, with axes and scales. There must be some."""
        from matplotlib import cm, colors

        shown, fringes, coherence = self._shown()
        cyclic = colors.ListedColormap(
            _colours(np.linspace(-math.pi, math.pi, 256), np.ones(256)) / 255
        )
        rows, columns = shown.shape
        height_in, width_in = (max(_PANEL_IN * n / max(rows, columns), 1.6) for n in shown.shape)
        stacked = columns > 1.6 * rows
        size_in = (
            (1.5 * width_in + 1.6, 3 * height_in + 1.0)
            if stacked
            else (2 * width_in + 2.6, height_in + 1.0)
        )
        with drawing(*size_in) as figure:
            panels = figure.subplots(*((2, 1) if stacked else (1, 2)), sharex=True, sharey=True)
            style = {"extent": self._extent_km(shown), "interpolation_stage": "rgba"}
            panels[0].imshow(fringes, **style)
            scale = cm.ScalarMappable(colors.Normalize(-math.pi, math.pi), cyclic)
            figure.colorbar(scale, ax=panels[0], label="Phase (rad)", shrink=0.8)
            grey = panels[1].imshow(coherence, cmap="gray", vmin=0, vmax=1, **style)
            figure.colorbar(grey, ax=panels[1], label="Coherence", shrink=0.8)
            for axes in panels:
                axes.set(facecolor=_NO_DATA, xlabel="x (km)", ylabel="y (km)")
                axes.grid(False)
                axes.ticklabel_format(useOffset=False)
                axes.locator_params(nbins=4)
                axes.label_outer()
            title = f"Track {pair.track}, {pair.days[0]} and {pair.days[1]}, EPSG:{self._grid.epsg}"
            figure.suptitle(title, fontsize=10)
            content = io.BytesIO()
            figure.savefig(
                content, format="png", metadata={"Software": None}, pil_kwargs={"compress_level": 3}
            )
        return content.getvalue()

    def bare_pngs(self) -> tuple[bytes, bytes]:
        """Return a PNG of the fringes and one of the coherence, with nothing around them."""
        _, fringes, coherence = self._shown()
        grey = np.dstack([(255 * np.nan_to_num(coherence)).astype(np.uint8), fringes[..., 3]])
        return _png(fringes), _png(grey)

    def _shown(self) -> tuple[Window, Array, FloatArray]:
        """Return the window that has data, and its colours and coherence."""
        shown = Window.covering(*np.array(np.nonzero(self._counts), float))
        with np.errstate(invalid="ignore"):
            coherence = (self._coherences / self._counts)[shown.slices]
        return shown, _colours(np.angle(self._phasors[shown.slices]), coherence), coherence

    def _extent_km(self, shown: Window) -> FloatArray:
        """Return the west, east, south and north edges of a window of the picture."""
        grid, step_m = self._grid, self._grid.x_spacing_m * self._factor
        x_m = grid.west_m + step_m * np.array([shown.left, shown.right])
        return np.r_[x_m, grid.north_m - step_m * np.array([shown.bottom, shown.top])] / 1000


def _colours(phase_rad: FloatArray, coherence: FloatArray) -> Array:
    """Return bytes of red, green, blue and opacity: a hue for the phase, grey if it is noise."""
    strength = np.interp(np.nan_to_num(coherence), _CLEAR_COHERENCE, (0.08, 0.44))[..., None]
    hues = 0.55 + strength * np.cos(phase_rad[..., None] - _PRIMARIES_RAD)
    return (255 * np.concatenate([hues, np.isfinite(coherence)[..., None]], -1)).astype(np.uint8)


def _png(pixels: Array) -> bytes:
    content = io.BytesIO()
    Image.fromarray(pixels).save(content, "PNG")
    return content.getvalue()
