"""The unwrapped rasters of a track's pairs, and the reference that they share."""

import importlib.util
import logging
import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
import scipy  # which loads its parts on use

from cslc_s1.arrays import Array
from cslc_s1.errors import ConfigError
from cslc_s1.geometry.grid import MapGrid
from cslc_s1.geometry.projection import to_lon_lat
from cslc_s1.geometry.window import Window
from cslc_s1.insar.pair_folder import UNWRAPPING, PairFolder
from cslc_s1.insar.rasters import (
    COHERENCE,
    COMPONENTS,
    DISPLACEMENT,
    MASK,
    PHASE,
    UNWRAPPED,
    create_raster,
    read_raster,
)
from cslc_s1.insar.results import SOFTWARE, ResultFolder
from cslc_s1.insar.unwrapping import BYTES_A_CELL, REQUIREMENT, Unwrapped, has_signal, unwrap
from cslc_s1.records import Record
from cslc_s1.threads import available_memory_bytes

_REACH = 2  # cells on each side of the reference, over which its phase is averaged
_TRIAL_PAIRS = 3  # that are unwrapped to see where the ground is stable
_STABLE_SHARE = 0.25  # of the cells: those whose motion is nearest to the commonest
_BIN_RAD = 0.1
_CLEARANCE = 9  # cells along the side of the square that should all be fit to be the reference
_LEAST_TIED_SHARE = 0.5  # of the unwrapped cells; less is warned of

_log = logging.getLogger(__name__)


@dataclass(frozen=True, kw_only=True)
class ReferencePlace:
    """The place whose displacement is zero in every pair of a track."""

    lon_deg: float
    lat_deg: float
    is_given: bool  # by the user, and not chosen

    @classmethod
    def at_cell(cls, grid: MapGrid, row: int, column: int) -> Self:
        """Return the chosen place at a cell's centre."""
        lon, lat = to_lon_lat(grid.epsg, grid.x_centres_m()[column], grid.y_centres_m()[row])
        return cls(lon_deg=round(float(lon), 6), lat_deg=round(float(lat), 6), is_given=False)

    def cell(self, grid: MapGrid) -> tuple[int, int] | None:
        """Return its row and column, or None if it lies outside a grid."""
        row, column = grid.pixel(np.array(self.lon_deg), np.array(self.lat_deg))
        is_inside = 0 <= row < grid.shape[0] and 0 <= column < grid.shape[1]
        return (int(row), int(column)) if is_inside else None

    def window(self, grid: MapGrid, reach: int = _REACH) -> Window:
        """Return the cells around it; none if it lies outside a grid."""
        if (cell := self.cell(grid)) is None:
            return Window(0, 0, 0, 0)
        alone = Window(cell[0], cell[0] + 1, cell[1], cell[1] + 1)
        return alone.grown(reach, reach) & Window.whole(grid.shape)

    def __str__(self) -> str:
        return f"{self.lon_deg:.6f} {self.lat_deg:.6f}"


def check_can_unwrap(grid: MapGrid, track: int) -> None:
    """Refuse a mosaic that cannot be unwrapped here, and name the posting that fits."""
    if not importlib.util.find_spec("whirlwind"):
        raise ConfigError(
            "Unwrapping needs whirlwind, which conda-forge does not have. Run "
            f"`pip install '{REQUIREMENT}'`, or give --no-unwrap."
        )
    needed = BYTES_A_CELL * math.prod(grid.shape)
    if needed > (usable := 0.8 * available_memory_bytes()):
        posting_m = 10 * math.ceil(1.01 * grid.x_spacing_m * math.sqrt(needed / usable) / 10)
        raise ConfigError(
            f"Unwrapping track {track} at {grid.x_spacing_m:g} m needs {needed / 2**30:.1f} GiB, "
            f"and this machine can spare {usable / 2**30:.1f}. Give --posting {posting_m}, a "
            "smaller --bbox, or --no-unwrap."
        )


class TrackUnwrapper:
    """Unwraps the pairs of a track, one at a time."""

    def __init__(self, geometry: ResultFolder, grid: MapGrid) -> None:
        self._geometry, self._grid = geometry, grid
        self._trials: dict[str, Unwrapped] = {}

    @cached_property
    def _masked(self) -> Array:
        return read_raster(self._geometry.folder / MASK) != 0

    def settle_reference(
        self, earlier: ReferencePlace | None, coherent: Sequence[PairFolder]
    ) -> ReferencePlace | None:
        """Return the earlier reference if it is the user's or still serves, or else choose one."""
        if earlier and earlier.is_given:
            return earlier
        lacking = self._pairs_without_signal(earlier, coherent)
        if earlier and not lacking:
            return earlier
        chosen = self._choose(coherent) if coherent else None
        if earlier and len(self._pairs_without_signal(chosen, coherent)) >= len(lacking):
            return earlier
        if earlier:
            _log.warning(
                "The reference moves to %s: %s is noise in %s.", chosen, earlier, lacking[0]
            )
        return chosen

    def update(self, pair: PairFolder, reference: ReferencePlace | None) -> None:
        """Write a pair's unwrapped rasters, unless they are current."""
        wanted = Record(
            settings=SOFTWARE | {"--reference": str(reference).lower()},
            inputs={
                "mosaic": pair.as_input(PHASE, COHERENCE),
                "mask": self._geometry.as_input(MASK),
            },
        )
        if pair.is_current(UNWRAPPING, wanted):
            return
        with pair.writing(UNWRAPPING, wanted, (UNWRAPPED, COMPONENTS, DISPLACEMENT)) as drafts:
            unwrapped = self._trials.pop(pair.name, None) or self._unwrap(pair)
            window = reference.window(self._grid) if reference else Window(0, 0, 0, 0)
            phase_rad, components = _referenced(unwrapped, window)
            towards_m = phase_rad * np.float32(-pair.description["wavelength_m"] / (4 * math.pi))
            tags = pair.tags | {"REFERENCE_LON_LAT": reference}
            for name, values in zip(drafts, (phase_rad, components, towards_m), strict=True):
                with create_raster(name, drafts[name], self._grid, tags) as raster:
                    raster.write(values)
            shown, labelled = int(np.sum(components == 1)), int(np.sum(components > 0))
            pair.description[UNWRAPPING] = {
                "reference": reference,
                "shown_share": shown / pair.description["cells"],
                "warnings": _warnings(shown, labelled, reference),
            }
        _log.info("Unwrapped %s: %.0f %% has a displacement.", pair.name, 100 * pair.shown_share)

    def _unwrap(self, pair: PairFolder) -> Unwrapped:
        return unwrap(*pair.read_mosaic(), pair.looks, self._masked)

    def _pairs_without_signal(
        self, place: ReferencePlace | None, pairs: Sequence[PairFolder]
    ) -> list[str]:
        """Return the names of the pairs in which a place is masked or shows only noise."""
        cell = place and place.cell(self._grid)
        if not (place and cell) or self._masked[cell]:
            return [pair.name for pair in pairs]
        window, names = place.window(self._grid, _CLEARANCE), []
        for pair in pairs:
            signal = has_signal(*pair.read_mosaic(window), pair.looks)
            if not signal[cell[0] - window.top, cell[1] - window.left]:
                names.append(pair.name)
        return names

    def _choose(self, pairs: Sequence[PairFolder]) -> ReferencePlace | None:
        """Return the most coherent place among those that move as most of the ground does.

        It lies in the largest region of the pairs that are tried, and has signal in most pairs.
        """
        merit, coherence = np.zeros((2, *self._grid.shape), np.float32)
        for pair in pairs:
            phase_rad, its_coherence = pair.read_mosaic()
            merit += has_signal(phase_rad, its_coherence, pair.looks)
            coherence += np.nan_to_num(its_coherence) / len(pairs)
        motion_rad, is_tied = np.zeros_like(merit), np.zeros(merit.shape, bool)
        for pair in pairs[:: math.ceil(len(pairs) / _TRIAL_PAIRS)]:
            trial = self._trials[pair.name] = self._unwrap(pair)
            sizes = np.bincount(trial.components.ravel())[1:]
            if sizes.size:
                largest = trial.components == sizes.argmax() + 1
                merit += largest
                is_tied |= largest
                phase_rad = trial.phase_rad[largest]
                motion_rad[largest] += abs(phase_rad - _commonest_rad(phase_rad))
        if not is_tied.any():
            return None
        is_fit = is_tied & (merit == merit[is_tied].max())
        motion_rad = scipy.ndimage.uniform_filter(motion_rad, _CLEARANCE)
        clearance = scipy.ndimage.uniform_filter(
            is_fit.astype(np.float32), _CLEARANCE, mode="constant"
        )
        is_fit &= clearance >= 0.99 * clearance[is_fit].max()
        is_fit &= motion_rad <= np.quantile(motion_rad[is_fit], _STABLE_SHARE)
        best = np.argmax(
            np.where(is_fit, scipy.ndimage.uniform_filter(coherence, 2 * _REACH + 1), -1)
        )
        return ReferencePlace.at_cell(self._grid, *divmod(int(best), self._grid.shape[1]))


def _commonest_rad(phase_rad: Array) -> float:
    """Return the commonest phase: still ground shares one, and moving ground does not."""
    least_rad = float(phase_rad.min())
    counts = np.bincount(((phase_rad - least_rad) / _BIN_RAD).astype(int))
    return least_rad + _BIN_RAD * (float(counts.argmax()) + 0.5)


def _referenced(unwrapped: Unwrapped, reference: Window) -> tuple[Array, Array]:
    """Return the phase relative to the reference, and the regions with the reference's as 1.

    The phase is NaN outside that region, since the cycles between regions are not known.
    """
    near = unwrapped.components[reference.slices]
    labels = np.arange(1, int(unwrapped.components.max()) + 2, dtype=np.uint16)
    labels[0] = 0
    if not near.any():
        return np.full_like(unwrapped.phase_rad, np.nan), labels[unwrapped.components]
    own = np.bincount(near[near > 0]).argmax()
    labels[own], labels[own + 1 :] = 1, labels[own + 1 :] - 1
    zero_rad = unwrapped.phase_rad[reference.slices][near == own].mean()
    phase_rad = np.where(unwrapped.components == own, unwrapped.phase_rad - zero_rad, np.nan)
    return phase_rad, labels[unwrapped.components]


def _warnings(shown: int, labelled: int, reference: ReferencePlace | None) -> list[str]:
    remedy = f"Choose a --reference in a large region of {COMPONENTS}."
    if not (labelled and reference):
        return ["It is masked or noise all over, and so has no displacement."]
    if not shown:
        return [f"The reference {reference} is masked or noise, so nothing is tied to it. {remedy}"]
    if shown < _LEAST_TIED_SHARE * labelled:
        return [f"Only {shown / labelled:.0%} of its fringes are tied to the reference. {remedy}"]
    return []
