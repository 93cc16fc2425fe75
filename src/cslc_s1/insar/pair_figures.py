"""Baseline, coherence and overlap phase of two dates of a burst, from a sample of their pixels."""

import contextlib
import functools
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

import h5py
import numpy as np
import shapely

from cslc_s1.arrays import Array, FloatArray
from cslc_s1.errors import InputError
from cslc_s1.geometry.ellipsoid import dot, length, to_earth_fixed
from cslc_s1.geometry.footprint import on_map, sample_blocks
from cslc_s1.geometry.grid import MapGrid
from cslc_s1.geometry.orbit import Orbit
from cslc_s1.geometry.projection import to_lon_lat
from cslc_s1.geometry.window import Window
from cslc_s1.geometry.zero_doppler import LineOfSight, zero_doppler
from cslc_s1.insar.multilook import Looks, seam_sums, step_rad, window_looks
from cslc_s1.insar.viewing import read_view
from cslc_s1.product.compression.reader import ImageReader
from cslc_s1.product.read import open_hdf5

LOOKS = 8, 16  # rows and columns in one estimate: 80 m square at the usual posting
METHOD = 2  # raised when a figure is added or changed, so that all pairs are measured again
_CELL_PIXELS = math.prod(LOOKS)
_PATCH_SIDE = 128  # the usual chunk
_PATCHES = 48


@dataclass(frozen=True, slots=True, kw_only=True)
class PairFigures:
    """The figures of two dates of a burst; None where one cannot be measured."""

    baseline_m: float | None = None
    coherence: float | None = None
    noise_coherence: float | None = None  # what the same estimate would give for noise alone
    burst_offset_s: float | None = None  # by which the second burst starts later over the ground
    spectrum_lost: float | None = None  # the share of the azimuth band that this costs
    overlap_step_rad: float | None = None  # to the next burst of the swath
    error: str | None = None


def measure_pair(paths: Sequence[Path], next_burst: Sequence[Path] = ()) -> PairFigures:
    """Return the figures of two products, given those of the next burst if it has both dates."""
    try:
        with _interferogram(paths) as ours:
            (offset_s, lost), (coherence, noise) = ours.synchronisation(), _coherence(ours)
            overlap_step_rad = None
            if next_burst:  # if its dates do not match, its own figures say so
                with contextlib.suppress(InputError), _interferogram(next_burst) as theirs:
                    overlap_step_rad = _overlap_step_rad(ours, theirs)
            return PairFigures(
                baseline_m=ours.baseline_m(),
                coherence=coherence,
                noise_coherence=noise,
                burst_offset_s=offset_s,
                spectrum_lost=lost,
                overlap_step_rad=overlap_step_rad,
            )
    except InputError as error:
        return PairFigures(error=str(error))


def perpendicular_baseline_m(first: Orbit, second: Orbit, ground_m: FloatArray) -> float:
    """Return the perpendicular baseline of two passes at a point on the ground.

    It is positive where the second pass sees the point at the smaller look angle.
    """
    first_m, second_m = (o.position_m(zero_doppler(o, ground_m, 0.0)[0]) for o in (first, second))
    sight = (ground_m - first_m) / length(ground_m - first_m)
    upwards = first_m - dot(first_m, sight) * sight
    return float(dot(second_m - first_m, upwards) / length(upwards))


class _Interferogram:
    """The interferogram of two open products of one burst, formed a window at a time."""

    def __init__(self, files: Sequence[h5py.File]) -> None:
        self._views = [read_view(Path(file.filename)) for file in files]
        first, second = (view.info for view in self._views)
        shared = [name for name in first.polarizations if name in second.polarizations]
        if first.grid != second.grid or not shared:
            cause = "lie on different grids" if shared else "share no polarization"
            raise InputError(f"{first.path.name} and {second.path.name} {cause}.")
        self.grid = first.grid
        self._readers = [ImageReader(file["data"][shared[0]], keep=True) for file in files]
        outline = on_map(shapely.from_wkt(first.footprint), self.grid)
        self._centre = to_lon_lat(self.grid.epsg, outline.centroid.x, outline.centroid.y)
        self.area = outline & on_map(shapely.from_wkt(second.footprint), self.grid)

    def baseline_m(self) -> float:
        ground_m = to_earth_fixed(*self._centre, 0.0)
        return perpendicular_baseline_m(self._views[0].orbit, self._views[1].orbit, ground_m)

    def synchronisation(self) -> tuple[float, float]:
        """Return how much later over the ground the second burst starts, and the spectrum lost."""
        first, second = self._views
        sight = LineOfSight.of(first.orbit, *self._centre, 0.0, 0.0)
        second_s = zero_doppler(second.orbit, to_earth_fixed(*self._centre, 0.0), 0.0)[0]
        offset_s = float(sight.time_s - second_s)
        return offset_s, min(float(abs(first.sweep_hz_s(sight) * offset_s) / first.bandwidth_hz), 1)

    def images(self, window: Window) -> tuple[Array, Array]:
        """Return a window of each image."""
        first, second = (reader.read(window) for reader in self._readers)
        if first is None or second is None:  # never stored, since it has no data
            first = second = np.full(window.shape, np.nan, np.complex64)
        return first, second

    def looks(self, window: Window) -> Looks:
        """Return the sums of each cell of `LOOKS` in a window."""
        return window_looks(*self.images(window), LOOKS)


@contextlib.contextmanager
def _interferogram(paths: Sequence[Path]) -> Iterator[_Interferogram]:
    with open_hdf5(paths[0]) as first, open_hdf5(paths[1]) as second:
        yield _Interferogram((first, second))


def _beside_and_at_zero(first: Array, second: Array) -> Array:
    """Return, for each cell, the size of its fringes' spectrum beside zero frequency, and at it.

    Noise is as strong in both, however few its independent looks are. Only the phases are used,
    since one bright point would have a flat spectrum too.
    """
    fringes = first * second.conj()
    with np.errstate(all="ignore"):
        cells = _split(fringes * (1 / np.abs(fringes)))
    down = np.abs(cells.sum(axis=3).swapaxes(1, 2) @ _waves(LOOKS[0], (0, 1, -1)))
    across = np.abs(cells.sum(axis=1) @ _waves(LOOKS[1], (2, -2)))
    beside = (down[..., 1:].sum(axis=-1) + across.sum(axis=-1)) / 4
    return np.array([beside.ravel(), down[..., 0].ravel()])


@functools.cache
def _waves(size: int, cycles: tuple[int, ...]) -> Array:
    """Return the columns of a discrete Fourier transform that have so many cycles."""
    return np.exp(-2j * np.pi * np.outer(np.arange(size), cycles) / size).astype(np.complex64)


def _coherence(pair: _Interferogram) -> tuple[float | None, float | None]:
    """Return the mean coherence, and what it would be if all of it were noise."""
    cells, spectra = [np.empty(0, complex)], []
    for window in _patches(pair.grid, pair.area):
        first, second = pair.images(window)
        looks = window_looks(first, second, LOOKS)
        cells.append(looks.coherence(whole := looks.count == _CELL_PIXELS))
        spectra.append(_beside_and_at_zero(first, second)[:, whole.ravel()])
    if not (found := np.concatenate(cells)).size:
        return None, None
    coherence, (beside, at_zero) = float(np.abs(found).mean()), np.hstack(spectra).mean(axis=1)
    return coherence, coherence * float(beside / at_zero)


def _overlap_step_rad(earlier: _Interferogram, later: _Interferogram) -> float | None:
    """Return the later burst's phase less the earlier one's; None unless it stands above noise."""
    here = earlier.grid
    if (placed := here.window_of(later.grid)) is None:
        return None
    sums = np.zeros(2, complex)
    for patch in _patches(here, earlier.area & later.area):
        if not (window := patch & placed).empty:
            sums += seam_sums(
                earlier.looks(window), later.looks(window.within(placed)), _CELL_PIXELS
            )
    return step_rad(sums)


def _patches(grid: MapGrid, area: shapely.Geometry) -> list[Window]:
    """Return windows spread evenly over an area of the map, or the whole of a small grid."""
    whole = Window.whole(grid.shape)
    if math.prod(math.ceil(size / _PATCH_SIDE) for size in grid.shape) <= _PATCHES:
        return whole.split((_PATCH_SIDE, _PATCH_SIDE))
    return [block & whole for block in sample_blocks(grid, area, side=_PATCH_SIDE, most=_PATCHES)]


def _split(values: Array) -> Array:
    """Return the whole cells of `LOOKS` as [cell's row, row, cell's column, column]."""
    rows, columns = values.shape[0] // LOOKS[0], values.shape[1] // LOOKS[1]
    whole = values[: rows * LOOKS[0], : columns * LOOKS[1]]
    return whole.reshape(rows, LOOKS[0], columns, LOOKS[1])
