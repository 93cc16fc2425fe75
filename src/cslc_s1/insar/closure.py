"""The closure of triplets of unwrapped pairs, and the pairs that break it.

The unwrapped phases from A to B and from B to C add up to that from A to C, but for noise. Where
they miss by a whole cycle, one of the three was unwrapped wrongly.
"""

import functools
import math
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import combinations

import numpy as np
import scipy  # which loads its parts on use

from cslc_s1.arrays import FloatArray
from cslc_s1.insar.pair_folder import PairFolder
from cslc_s1.insar.rasters import UNWRAPPED, read_raster

MOST_OPEN_SHARE = 0.01
_LONGEST_SIDE = 1000  # cells of a mosaic that are looked at


@dataclass(frozen=True, kw_only=True)
class Triplet:
    """Three pairs among three dates, and how well they close where all have a phase."""

    pairs: tuple[str, ...]
    median_rad: float  # of the closure's size
    open_share: float  # of the cells, which miss by over half a cycle

    @property
    def fails(self) -> bool:
        """Whether too many cells are a cycle off."""
        return self.open_share > MOST_OPEN_SHARE


def measure_triplets(pairs: Sequence[PairFolder]) -> list[Triplet]:
    """Return the figures of each triplet among a track's unwrapped pairs."""
    factor = math.ceil(max(pairs[0].grid.shape) / _LONGEST_SIDE)
    rows, columns = (-(-size // factor) for size in pairs[0].grid.shape)
    triplets = []
    for names, closure_rad in closures_rad(pairs, (rows, columns)):
        if (known := np.isfinite(closure_rad)).any():
            # The noise of single cells averages out, and a region that is a cycle off does not.
            smooth_rad = scipy.ndimage.uniform_filter(np.nan_to_num(closure_rad), 3)[known]
            median_rad = float(np.median(abs(closure_rad[known])))
            open_share = float(np.mean(abs(smooth_rad) > math.pi))
            triplets.append(Triplet(pairs=names, median_rad=median_rad, open_share=open_share))
    return triplets


def closures_rad(
    pairs: Sequence[PairFolder], shape: tuple[int, int]
) -> Iterator[tuple[tuple[str, ...], FloatArray]]:
    """Yield the names of each triplet's pairs and its closure, reduced to a shape."""

    @functools.lru_cache(maxsize=12)
    def forwards_rad(pair: PairFolder) -> FloatArray:
        phase_rad = read_raster(pair.folder / UNWRAPPED, shape=shape)
        return phase_rad if pair.days[0] < pair.days[1] else -phase_rad

    by_days = {tuple(sorted(pair.days)): pair for pair in pairs}
    for first in sorted({days[0] for days in by_days}):
        for second, third in combinations(sorted(b for a, b in by_days if a == first), 2):
            if (second, third) in by_days:
                three = by_days[first, second], by_days[second, third], by_days[first, third]
                earlier_rad, later_rad, whole_rad = map(forwards_rad, three)
                yield tuple(pair.name for pair in three), earlier_rad + later_rad - whole_rad


def failing_pairs(triplets: Sequence[Triplet]) -> list[list[str]]:
    """Return the fewest pairs that explain the failed triplets, as groups of equal suspects.

    A pair is the more suspect the more failed triplets it is in, and then the fewer sound ones.
    """
    sound = Counter(name for each in triplets if not each.fails for name in each.pairs)
    failed, groups = [each.pairs for each in triplets if each.fails], []
    while failed:
        counts = Counter(name for names in failed for name in names)
        ranks = {name: (count - sound[name], count) for name, count in counts.items()}
        worst = max(ranks, key=ranks.__getitem__)
        explained = [names for names in failed if worst in names]
        groups.append(
            [n for n in ranks if ranks[n] == ranks[worst] and all(n in each for each in explained)]
        )
        failed = [names for names in failed if worst not in names]
    return groups
