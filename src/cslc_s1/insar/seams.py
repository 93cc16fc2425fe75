"""Where two bursts overlap: the step in phase between them, and the motion along the track.

The two bursts of a swath look at their overlap forwards and backwards. Ground that moves by d in
the direction of flight is shown d / v late, where v is the beam's speed over the ground. So the
earlier burst's interferogram less the later one's is 2 pi (f1 - f2) d / v, where f1 and f2 are
their Doppler centroids (Grandin and others, 2016).
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Self

import numpy as np

from cslc_s1.arrays import Array, FloatArray
from cslc_s1.geometry.zero_doppler import LineOfSight
from cslc_s1.insar.multilook import SIGNIFICANCE, step_rad
from cslc_s1.insar.viewing import BurstView
from cslc_s1.sentinel1.burst_id import BurstId

LARGE_STEP_RAD = 0.5  # about 13 cm of misregistration along the track
STRETCH_RANGE_M, STRETCH_TIME_S = 600.0, 0.15  # each is about a kilometre on the ground

_BLOCK_SIDE_M, _LEAST_BLOCK_SIDE = 320.0, 4  # the cells that make one estimate of the motion

Stretches = dict[int, Array]  # what `seam_sums` gives, for each stretch of an overlap


@dataclass(frozen=True, slots=True, kw_only=True)
class PhaseStep:
    """The phase of one burst's interferogram less another's, where the two overlap."""

    from_burst: BurstId
    to_burst: BurstId
    step_rad: float  # over the whole overlap
    least_rad: float  # of the stretches, each taken as near to `step_rad` as its noise allows
    greatest_rad: float

    @classmethod
    def of(cls, first: BurstId, second: BurstId, stretches: Mapping[int, Array]) -> Self | None:
        """Return the step of an overlap, or None unless some of it stands above the noise."""
        clear = [sums for sums in stretches.values() if step_rad(sums) is not None]
        mean_rad = step_rad(sum(stretches.values(), np.zeros(2, complex)))
        if mean_rad is None:
            if len(clear) < 2:  # steps of opposite phase cancel, but one stretch may be chance
                return None
            mean_rad = float(np.angle(np.sum(clear, axis=0)[0]))
        totals, squares = np.reshape(clear, (-1, 2)).T
        apart_rad = np.angle(totals * np.exp(-1j * mean_rad))
        noise_rad = SIGNIFICANCE * np.sqrt(squares.real / 2) / abs(totals)
        apart_rad -= np.clip(apart_rad, -noise_rad, noise_rad)
        return cls(
            from_burst=first,
            to_burst=second,
            step_rad=mean_rad,
            least_rad=mean_rad + float(apart_rad.min(initial=0)),
            greatest_rad=mean_rad + float(apart_rad.max(initial=0)),
        )

    @property
    def between_swaths(self) -> bool:
        """Whether the bursts lie side by side, and not one after the other."""
        return self.from_burst.swath != self.to_burst.swath

    @property
    def varies(self) -> bool:
        """Whether the stretches differ by more than a timing error can explain."""
        return self.greatest_rad - self.least_rad > LARGE_STEP_RAD

    @property
    def worst_rad(self) -> float:
        """The step of the stretch where it is largest."""
        return max(self.least_rad, self.greatest_rad, key=abs)

    def as_json(self) -> dict[str, object]:
        """Return the step in JSON's types."""
        return {
            "from_burst": str(self.from_burst),
            "to_burst": str(self.to_burst),
            "step_rad": self.step_rad,
            "least_rad": self.least_rad,
            "greatest_rad": self.greatest_rad,
        }


def stretch_sums(steps: Array, positions: FloatArray) -> Stretches:
    """Return the sums of cells' steps, by the whole part of their positions along an overlap."""
    numbers, which = np.unique(np.floor(positions).astype(int), return_inverse=True)
    real, imaginary, squares = (
        np.bincount(which, values) for values in (steps.real, steps.imag, abs(steps) ** 2)
    )
    return dict(zip(numbers.tolist(), np.c_[real + 1j * imaginary, squares], strict=True))


def metres_a_radian(earlier: BurstView, later: BurstView, sight: LineOfSight) -> FloatArray:
    """Return the motion along the track that makes a radian between two bursts."""
    lead_s = (later.info.start - earlier.info.start).total_seconds()
    return sight.beam_speed_m_s / (math.tau * earlier.sweep_hz_s(sight) * lead_s)


def block_side(posting_m: float) -> int:
    """Return the side in cells of one estimate of motion. As a power of two, it divides a tile."""
    return max(2 ** max(round(math.log2(_BLOCK_SIDE_M / posting_m)), 0), _LEAST_BLOCK_SIDE)


def block_steps_rad(steps: Array, both: Array, side: int) -> FloatArray:
    """Return the mean step and its deviation in each cell's block, as [either, cell].

    `steps` are those of the cells that `both` picks. A block of noise gives NaN.
    """
    rows, columns = np.nonzero(both)
    blocks = rows // side * both.shape[1] + columns // side

    def summed(values: FloatArray) -> FloatArray:
        return np.bincount(blocks, values)[blocks]

    total = summed(steps.real) + 1j * summed(steps.imag)
    is_clear = abs(total) > SIGNIFICANCE * np.sqrt(summed(abs(steps) ** 2))
    across = np.sqrt(summed((steps * total.conj()).imag ** 2))
    deviation_rad = across / np.where(is_clear, abs(total) ** 2, 1)
    return np.where(is_clear, [np.angle(total), deviation_rad], np.nan)
