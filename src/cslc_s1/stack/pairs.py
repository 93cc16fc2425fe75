"""Baseline, coherence and overlap phase of neighbouring dates, from a sample of their pixels."""

import contextlib
import math
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from pathlib import Path

import h5py
import numpy as np
import shapely

from cslc_s1.arrays import Array, FloatArray
from cslc_s1.corrections.fm_rate_mismatch import true_fm_rate_hz_s
from cslc_s1.errors import InputError
from cslc_s1.geometry.ellipsoid import dot, length, to_earth_fixed
from cslc_s1.geometry.grid import MapGrid
from cslc_s1.geometry.orbit import Orbit
from cslc_s1.geometry.projection import to_lon_lat
from cslc_s1.geometry.sampling import on_map, sample_blocks
from cslc_s1.geometry.window import Window
from cslc_s1.geometry.zero_doppler import LineOfSight, zero_doppler
from cslc_s1.io.fingerprint import digest
from cslc_s1.product.read import PROCESSING, describe, open_hdf5, read_layer, read_product_orbit
from cslc_s1.sentinel1.burst_id import BurstId
from cslc_s1.stack.records import STATIC, JobRecord, Key, PairRecord, Product

LOOKS = 8, 16  # rows and columns in one estimate: 80 m square at the usual posting
_METHOD = 2  # raised when a figure is added or changed, so that all pairs are measured again
_USUAL_BANDWIDTH_HZ = 314.0  # in azimuth, for OPERA's products, which record none
_PATCH_SIDE = 128  # the usual chunk
_PATCHES = 48
_SIGNIFICANCE = 3.0  # noise passes this test once in exp(9), or 8,000, overlaps


@dataclass(frozen=True, slots=True)
class Pair:
    """Two dates of a burst to measure. `beside` holds the next burst's, if it has both."""

    record: PairRecord
    paths: tuple[Path, ...]
    beside: tuple[Path, ...]


def plan_pairs(folder: Path, records: Mapping[Key, JobRecord]) -> list[Pair]:
    """Return a pair for every two neighbouring dates of each burst that have products."""
    stacks: dict[str, dict[str, Product]] = defaultdict(dict)
    for (burst_id, day), record in sorted(records.items()):
        if record.product and day != STATIC:
            stacks[burst_id][day] = record.product
    by_place = {(b.number, b.swath): stacks[str(b)] for b in map(BurstId.parse, list(stacks))}
    pairs = []
    for name, stack in stacks.items():
        place = BurstId.parse(name)
        following = by_place.get((place.number + 1, place.swath), {})
        for days in pairwise(stack):
            read = [stack[day] for day in days]
            read += [following[day] for day in days] if set(days) <= following.keys() else []
            signature = digest(_METHOD, [(product.path, product.stamp) for product in read])
            paths = tuple(folder / product.path for product in read)
            pair = PairRecord(
                burst_id=name, first_day=days[0], second_day=days[1], signature=signature
            )
            pairs.append(Pair(pair, paths[:2], paths[2:]))
    return pairs


def measure_pair(pair: Pair) -> PairRecord:
    """Return a pair's record with its baseline, coherence and overlap step, or with an error."""
    record = pair.record
    try:
        with _interferogram(pair.paths) as ours:
            offset_s, lost = ours.synchronisation()
            record = replace(
                record, baseline_m=ours.baseline_m(), burst_offset_s=offset_s, spectrum_lost=lost
            )
            coherence, noise = _coherence(ours)
            record = replace(record, coherence=coherence, noise_coherence=noise)
            # If the next burst's dates do not match, its own record says so.
            with contextlib.suppress(InputError), contextlib.ExitStack() as files:
                if pair.beside:
                    theirs = files.enter_context(_interferogram(pair.beside))
                    record = replace(record, overlap_step_rad=_overlap_step_rad(ours, theirs))
    except InputError as error:
        return replace(record, error=str(error))
    return record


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
        first, second = map(describe, files)
        shared = [name for name in first.polarizations if name in second.polarizations]
        if first.grid != second.grid or not shared:
            cause = "lie on different grids" if shared else "share no polarization"
            raise InputError(f"{first.path.name} and {second.path.name} {cause}.")
        self.grid, self._files = first.grid, files
        self._images = [file["data"][shared[0]] for file in files]
        outline = on_map(shapely.from_wkt(first.footprint), self.grid)
        self._centre = to_lon_lat(self.grid.epsg, outline.centroid.x, outline.centroid.y)
        self.area = outline & on_map(shapely.from_wkt(second.footprint), self.grid)

    def baseline_m(self) -> float:
        ground_m = to_earth_fixed(*self._centre, 0.0)
        first, second = map(read_product_orbit, self._files)
        return perpendicular_baseline_m(first, second, ground_m)

    def synchronisation(self) -> tuple[float, float]:
        """Return how much later over the ground the second burst starts, and the spectrum lost."""
        ground_m, orbits = to_earth_fixed(*self._centre, 0.0), map(read_product_orbit, self._files)
        first, second = ((orbit, *zero_doppler(orbit, ground_m, 0.0)) for orbit in orbits)
        (orbit, time_s, range_m), offset_s = first, float(first[1] - second[1])
        burst = self._files[0][f"{PROCESSING}/input_burst_metadata"]
        velocity, wavelength_m = orbit.velocity_m_s(time_s), float(burst["wavelength"][()])
        los = LineOfSight.at(orbit, time_s, range_m, (*self._centre, 0.0))
        fm_rate = float(true_fm_rate_hz_s(los, wavelength_m=wavelength_m))
        steering = 2 * float(length(velocity)) * burst["azimuth_steering_rate"][()] / wavelength_m
        sweep_hz_s = fm_rate * steering / (fm_rate - steering)  # ATBD eq. 24
        band_hz = (
            burst["azimuth_bandwidth"][()] if "azimuth_bandwidth" in burst else _USUAL_BANDWIDTH_HZ
        )
        return offset_s, min(float(abs(sweep_hz_s * offset_s) / band_hz), 1.0)

    def images(self, window: Window) -> tuple[Array, Array]:
        """Return a window of each image. An error names the file that is at fault."""
        images = []
        for image, file in zip(self._images, self._files, strict=True):
            try:
                images.append(read_layer(image, window.slices).astype(complex))
            except OSError as error:
                raise InputError(f"{file.filename} is damaged ({error}).") from error
        return images[0], images[1]

    def coherence(self, window: Window) -> Array:
        """Return the complex coherence of each cell of `LOOKS` in a window."""
        return _cells(*self.images(window))


@contextlib.contextmanager
def _interferogram(paths: Sequence[Path]) -> Iterator[_Interferogram]:
    with open_hdf5(paths[0]) as first, open_hdf5(paths[1]) as second:
        yield _Interferogram((first, second))


def _cells(first: Array, second: Array) -> Array:
    """Return the complex coherence of each cell of `LOOKS`; NaN where one lacks a pixel."""
    power = _summed(np.abs(first) ** 2) * _summed(np.abs(second) ** 2)
    with np.errstate(invalid="ignore", divide="ignore"):
        return (_summed(first * second.conj()) / np.sqrt(power)).ravel()


def _beside_and_at_zero(first: Array, second: Array) -> Array:
    """Return, for each cell, the size of its fringes' spectrum beside zero frequency, and at it.

    Noise is as strong in both, however few its independent looks are. Only the phases are used,
    since one bright point would have a flat spectrum too.
    """
    cells = _split(np.exp(1j * np.angle(first * second.conj())))
    if cells.size == 0:
        return np.empty((2, 0))
    sizes = np.abs(np.fft.fft2(cells, axes=(1, 3)))
    beside = (sizes[:, 1, :, 0] + sizes[:, -1, :, 0] + sizes[:, 0, :, 2] + sizes[:, 0, :, -2]) / 4
    return np.array([beside.ravel(), sizes[:, 0, :, 0].ravel()])


def _coherence(pair: _Interferogram) -> tuple[float | None, float | None]:
    """Return the mean coherence, and what it would be if all of it were noise."""
    cells, spectra = [], []
    for window in _patches(pair.grid, pair.area):
        first, second = pair.images(window)
        cells.append(_cells(first, second))
        spectra.append(_beside_and_at_zero(first, second)[:, np.isfinite(cells[-1])])
    if not (found := _finite(cells)).size:
        return None, None
    coherence, (beside, at_zero) = float(np.abs(found).mean()), np.hstack(spectra).mean(axis=1)
    return coherence, coherence * float(beside / at_zero)


def _overlap_step_rad(earlier: _Interferogram, later: _Interferogram) -> float | None:
    """Return the later burst's phase less the earlier one's; None unless it stands above noise."""
    here = earlier.grid
    if (placed := here.window_of(later.grid)) is None:
        return None
    windows = (window & placed for window in _patches(here, earlier.area & later.area))
    steps = _finite(
        [
            later.coherence(w.within(placed)) * earlier.coherence(w).conj()
            for w in windows
            if not w.empty
        ]
    )
    total = steps.sum()
    significant = abs(total) > _SIGNIFICANCE * math.sqrt(np.sum(np.abs(steps) ** 2))
    return float(np.angle(total)) if significant else None


def _patches(grid: MapGrid, area: shapely.Geometry) -> list[Window]:
    """Return windows spread evenly over an area of the map, or the whole of a small grid."""
    whole = Window.whole(grid.shape)
    if math.prod(math.ceil(size / _PATCH_SIDE) for size in grid.shape) <= _PATCHES:
        return whole.split((_PATCH_SIDE, _PATCH_SIDE))
    return [block & whole for block in sample_blocks(grid, area, side=_PATCH_SIDE, most=_PATCHES)]


def _split(values: Array) -> Array:
    """Return the whole cells of `LOOKS` as [cell's row, row, cell's column, column]."""
    rows, columns = values.shape[0] // LOOKS[0], values.shape[1] // LOOKS[1]
    return values[: rows * LOOKS[0], : columns * LOOKS[1]].reshape(
        rows, LOOKS[0], columns, LOOKS[1]
    )


def _summed(values: Array) -> Array:
    return _split(values).sum(axis=(1, 3))


def _finite(parts: list[Array]) -> Array:
    values = np.concatenate([np.empty(0, complex), *parts])
    return values[np.isfinite(values)]
