"""Tells fringes from noise, and unwraps them with whirlwind."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from cslc_s1.arrays import Array, FloatArray

REQUIREMENT = "whirlwind-insar>=0.10,<0.11"
BYTES_A_CELL = 200  # at the peak of unwrapping a mosaic

_WINDOW = 5  # cells along the side of the neighbourhood that tells fringes from noise
_LEAST_REGULARITY = 0.45  # noise gives 0.18, and passes in under one cell of 10,000
_MAJORITY = 0.55
_NOISE_MARGIN = 2.0  # a coherence of this many times that of noise is signal, however irregular
_INDEPENDENT_SHARE = 0.55  # of the usual pixels of 50 m², since the resolution is about 90 m²
_FILTER_ALPHA, _FILTER_SIDE = 0.5, 32  # Goldstein's; weak fringes fall apart without it
_MOST_LOOKS = 300.0  # that whirlwind's costs know
_LEAST_COMPONENT = _WINDOW**2


@dataclass(frozen=True, eq=False)
class Unwrapped:
    """A phase with its whole cycles, and labels of the regions within which those agree."""

    phase_rad: FloatArray
    components: Array  # 0 where the phase cannot be trusted


def independent_looks(pixels: float, posting_m: float) -> float:
    """Return about how many independent looks a cell of so many pixels holds."""
    return max(min(pixels, _INDEPENDENT_SHARE * posting_m**2 / 50), 1.0)


def noise_coherence(looks: float) -> float:
    """Return the mean coherence that so many looks of noise give."""
    return min(math.sqrt(math.pi / 4 / looks), 1.0)


def has_signal(phase_rad: FloatArray, coherence: FloatArray, looks: float) -> Array:
    """Return where a mosaic shows more than noise.

    One cell's coherence is too uncertain to tell, so its neighbourhood is judged. Fringes are
    regular there: the phase changes alike from each cell to the next, however steep they are.
    """
    has_data = np.isfinite(phase_rad)
    phasors = _phasors(phase_rad)
    regularity = np.zeros(phase_rad.shape, np.float32)
    for ahead, behind in (np.s_[1:], np.s_[:-1]), (np.s_[:, 1:], np.s_[:, :-1]):
        changes = np.zeros_like(phasors)
        changes[behind] = phasors[ahead] * phasors[behind].conj()
        regularity += abs(_local_mean(changes)) / 2
    # On an edge fewer cells count, and so the noise of their mean is greater.
    share = np.maximum(_local_mean(has_data.astype(np.float32)), 1 / _WINDOW**2)
    least_coherence = _NOISE_MARGIN * noise_coherence(looks) * share
    is_coherent = _local_mean(np.nan_to_num(coherence)) > least_coherence
    is_regular = regularity > _LEAST_REGULARITY * np.sqrt(share)
    passes = has_data & (is_regular | is_coherent)
    # Weak fringes fail here and there by chance. A majority fills such holes, and moves no shore.
    around = _local_mean(passes.astype(np.float32), 2 * _WINDOW + 1)
    return passes | (has_data & (around > _MAJORITY))


def unwrap(phase_rad: FloatArray, coherence: FloatArray, looks: float, masked: Array) -> Unwrapped:
    """Unwrap the cells that have signal and are not `masked`.

    Weak cells are filtered to find the cycles, but each keeps its own phase. Cycles are carried
    across a masked strip of up to two cells, such as a river, but no further.
    """
    import whirlwind
    from scipy import ndimage

    usable = has_signal(phase_rad, coherence, looks) & ~ndimage.binary_erosion(masked)
    if np.count_nonzero(usable) < _LEAST_COMPONENT or min(usable.shape) < 2:
        return Unwrapped(np.full_like(phase_rad, np.nan), np.zeros(phase_rad.shape, np.uint16))
    phasors, (rows, columns) = _phasors(phase_rad) * usable, phase_rad.shape
    is_weak = usable & (coherence < _NOISE_MARGIN * noise_coherence(looks))
    # The filter fails on an image smaller than its patch. It would blur the clear, tight fringes.
    padded = np.pad(phasors, (0, _FILTER_SIDE))
    filtered = whirlwind.goldstein(padded, alpha=_FILTER_ALPHA, psize=_FILTER_SIDE)
    phasors[is_weak] = _phasors(np.angle(filtered[:rows, :columns][is_weak]))
    del padded, filtered
    filtered_rad, components = whirlwind.unwrap(
        phasors,
        np.nan_to_num(coherence).astype(np.float32, copy=False),
        min(looks, _MOST_LOOKS),
        usable,
        bridge=False,  # which would guess the cycles between regions
        min_size_px=_LEAST_COMPONENT,
    )
    components[masked] = 0
    cycles = np.round((filtered_rad - phase_rad) / math.tau)
    return Unwrapped(phase_rad + math.tau * cycles, components.astype(np.uint16))


def _phasors(phase_rad: FloatArray) -> Array:
    phasors = np.empty(phase_rad.shape, np.complex64)
    phasors.real, phasors.imag = np.cos(phase_rad), np.sin(phase_rad)
    phasors[np.isnan(phase_rad)] = 0
    return phasors


def _local_mean(values: Array, side: int = _WINDOW) -> Array:
    """Return the mean of the square around each cell, with zeros beyond the edges."""
    (rows, columns), padded = values.shape, np.pad(values * side**-2, side // 2)
    down = np.add.reduce(sliding_window_view(padded, rows, 0).transpose(0, 2, 1))
    return np.add.reduce(sliding_window_view(down, columns, 1).transpose(1, 0, 2))
