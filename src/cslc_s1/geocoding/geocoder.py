"""The geocoder, which resamples any tile of a grid from any thread."""

import threading
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from cslc_s1.arrays import FloatArray
from cslc_s1.geocoding.carrier import Carrier
from cslc_s1.geocoding.geo2rdr import Geo2RdrModel
from cslc_s1.geocoding.resampling import Layers, Scratch, Source, geocode_tile
from cslc_s1.geocoding.sinc import Sinc
from cslc_s1.geometry.grid import MapGrid
from cslc_s1.geometry.window import Window
from cslc_s1.jit import bound
from cslc_s1.sentinel1.burst import Burst

_BLOCK_PIXELS = 128  # at most, on each side
_BLOCK_SIDE_M = 2560.0  # at most: bounds the radar pixels under a block, whatever the posting
_FIRST_PATCH_SIZE = 1 << 18


@dataclass(frozen=True, kw_only=True, eq=False)
class GeocodedTile:
    """The images and phases of one tile.

    NaN outside the burst. An image is baseband x exp(j carrier) x exp(j flattening), and with
    phase corrections x exp(j correction).
    """

    images: NDArray[np.complex64]  # [polarization, row, column]
    carrier_rad: FloatArray
    flattening_rad: FloatArray
    correction_steps: NDArray[np.int16] | None  # as `resampling.STEPS_A_CYCLE` says


class Geocoder:
    """A burst's pixels and geometry, ready to be geocoded tile by tile.

    `pixels` is [polarization, line, sample, real or imaginary] for `window` of the burst.

    `added_phase_rad`, as [polarization, sample of the window], is added to the pixels' phase.
    """

    def __init__(
        self,
        burst: Burst,
        grid: MapGrid,
        geometry: Geo2RdrModel,
        pixels: NDArray[np.int16],
        window: Window,
        *,
        flatten: bool,
        added_phase_rad: FloatArray | float = 0.0,
    ) -> None:
        if pixels.dtype != np.int16 or pixels.shape[1:] != (*window.shape, 2):
            raise ValueError(f"pixels of {pixels.dtype} {pixels.shape} do not fit {window}")
        self._geometry = geometry
        self._x_m, self._y_m = grid.x_centres_m(), grid.y_centres_m()
        self._block = _block_side(grid.y_spacing_m), _block_side(grid.x_spacing_m)
        self._source = Source(
            pixels=pixels.reshape(*pixels.shape[:2], -1),
            first_line=window.top,
            first_sample=window.left,
            added_cycles=np.zeros((len(pixels), window.shape[1])) + added_phase_rad / (2 * np.pi),
            carrier=Carrier.of(burst),
            sinc=Sinc.of(burst),
            flattening_cycles_m=2 / burst.wavelength_m if flatten else 0.0,
        )
        self._threads = threading.local()

    def geocode(self, tile: Window) -> GeocodedTile | None:
        """Return a tile's images and phases, or None if none of its pixels is valid."""
        images = np.empty((len(self._source.pixels), *tile.shape), np.complex64)
        corrected = self._geometry.lut.has_phase
        steps = np.empty(tile.shape if corrected else (0, 0), np.int16)
        out = Layers(images.view(np.float32), np.empty(tile.shape), np.empty(tile.shape), steps)
        x_m, y_m = self._x_m[tile.slices[1]], self._y_m[tile.slices[0]]
        count = -_FIRST_PATCH_SIZE
        while count < 0:
            count = self._kernel(-count)(x_m, y_m, out)
        if not count:
            return None
        return GeocodedTile(
            images=images,
            carrier_rad=out.carrier_rad,
            flattening_rad=out.flattening_rad,
            correction_steps=steps if corrected else None,
        )

    def _kernel(self, patch_size: int) -> Callable[..., int]:
        """Return the kernel with this thread's working arrays, whose patch is large enough."""
        kept = self._threads
        if getattr(kept, "patch_size", 0) < patch_size:
            kept.patch_size, samples = 2 * patch_size, self._source.added_cycles.shape[1]
            scratch = Scratch.allocate(self._block, samples, kept.patch_size)
            kept.kernel = bound(geocode_tile, self._geometry, self._source, scratch)
        return kept.kernel


def _block_side(spacing_m: float) -> int:
    """Return the pixels along one side of a block, at a spacing."""
    return int(np.clip(_BLOCK_SIDE_M / spacing_m, 1, _BLOCK_PIXELS))
