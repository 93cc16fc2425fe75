"""Statistics of a layer, which can be gathered tile by tile, and their place in a product."""

import math
from dataclasses import dataclass, replace
from typing import Self

import h5py
import numpy as np
from numpy.typing import NDArray

from cslc_s1.arrays import Array, FloatArray
from cslc_s1.jit import inline, kernel
from cslc_s1.jit.vectors import fma
from cslc_s1.product.datasets import put

_SAMPLED = 8  # one in so many rows and columns
_SUBJECTS = {
    "data": "the {1} of the {0} image",
    "timing_corrections": "the correction LUT {0}",
    "static_layers": "the static layer {0}",
}


@dataclass(frozen=True, slots=True, kw_only=True)
class Statistics:
    """The count, extremes, mean and scatter of some values; by default, of none.

    `a + b` merges two. Add in a fixed order to get the same bits.
    """

    count: int = 0
    minimum: float = math.nan
    maximum: float = math.nan
    mean: float = math.nan
    scatter: float = math.nan  # the sum of squared differences from the mean

    @classmethod
    def of(cls, values: Array) -> Self:
        """Return the statistics of the values that are not NaN."""
        known = values[~np.isnan(values)].astype(float)
        if not known.size:
            return cls()
        mean = float(known.mean())
        return cls(
            count=known.size,
            minimum=float(known.min()),
            maximum=float(known.max()),
            mean=mean,
            scatter=float(np.square(known - mean).sum()),
        )

    @classmethod
    def of_tile(cls, values: NDArray[np.float32]) -> Self:
        """Return the same as `of` for a raster's tile, in one pass of a kernel."""
        counts, sums = np.zeros(values.shape[1], np.int32), np.zeros((2, values.shape[1]))
        extremes = np.full(sums.shape, [[np.inf], [-np.inf]], np.float32)
        # Squares of the values themselves would drown a small scatter, as that of a latitude.
        near = float(np.nan_to_num(np.fmax.reduce(values[::_SAMPLED, ::_SAMPLED], axis=None)))
        _add_columns(values, near, counts, sums, extremes)
        found = cls.of_sums(
            int(counts.sum()), sums.sum(axis=1), extremes[0].min(), extremes[1].max()
        )
        return replace(found, mean=found.mean + near)

    @classmethod
    def of_sums(cls, count: int, sums: FloatArray, minimum: float, maximum: float) -> Self:
        """Return statistics from the sum of some values and the sum of their squares."""
        if not count:
            return cls()
        total, squares = sums.tolist()
        return cls(
            count=count,
            minimum=float(minimum),
            maximum=float(maximum),
            mean=total / count,
            scatter=max(squares - total**2 / count, 0.0),
        )

    def __add__(self, other: "Statistics") -> "Statistics":
        if not (self.count and other.count):
            return self if self.count else other
        count, step = self.count + other.count, other.mean - self.mean
        return Statistics(
            count=count,
            minimum=min(self.minimum, other.minimum),
            maximum=max(self.maximum, other.maximum),
            mean=self.mean + step * other.count / count,
            scatter=self.scatter + other.scatter + step**2 * self.count * other.count / count,
        )

    @property
    def std(self) -> float:
        """Standard deviation of the population."""
        return math.sqrt(self.scatter / self.count) if self.count else math.nan


@kernel
def _add_columns(
    values: Array, near: float, counts: Array, sums: FloatArray, extremes: Array
) -> None:
    """Add each row to the columns' totals. A loop that sums along a row would not vectorise."""
    for i in range(len(values)):
        row = values[i]
        for j in range(len(row)):
            counts[j] += row[j] == row[j]
        add_to_sums(row, near, sums)
        add_to_extremes(row, extremes)


@inline
def add_to_sums(values: Array, near: float, sums: FloatArray) -> None:
    """Add a row's values less `near`, and the squares of that, to each column's sums. Skip NaN."""
    plain, squared = sums[0], sums[1]
    for j in range(len(values)):
        value = np.float64(values[j] if values[j] == values[j] else np.float32(near)) - near
        plain[j], squared[j] = plain[j] + value, fma(value, value, squared[j])


@inline
def add_to_extremes(values: Array, extremes: Array) -> None:
    """Update each column's least and greatest value. NaN changes neither."""
    least, greatest = extremes[0], extremes[1]
    for j in range(len(values)):
        # Without the zeros these become conditional stores, which are slow on AMD's cores.
        value, low, high = values[j], least[j] + np.float32(0), greatest[j] + np.float32(0)
        least[j], greatest[j] = value if value < low else low, value if value > high else high


def write_statistics(file: h5py.File, path: str, statistics: Statistics) -> None:
    """Write statistics under `/quality_assurance/statistics/`; `path` is like `data/VV/power`."""
    group = file.create_group(f"quality_assurance/statistics/{path}")
    kind, *names = path.split("/")
    what = _SUBJECTS[kind].format(*names)
    put(group, "min", statistics.minimum, f"Minimum of {what}")
    put(group, "max", statistics.maximum, f"Maximum of {what}")
    put(group, "mean", statistics.mean, f"Mean of {what}")
    put(group, "std", statistics.std, f"Standard deviation of {what}")
