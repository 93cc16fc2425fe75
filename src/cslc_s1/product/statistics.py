"""Statistics of a layer, which can be gathered tile by tile, and their place in a product."""

import math
from dataclasses import dataclass
from typing import Self

import h5py
import numpy as np

from cslc_s1.arrays import Array
from cslc_s1.product.datasets import put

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


def write_statistics(file: h5py.File, path: str, statistics: Statistics) -> None:
    """Write statistics under `/quality_assurance/statistics/`; `path` is like `data/VV/power`."""
    group = file.create_group(f"quality_assurance/statistics/{path}")
    kind, *names = path.split("/")
    what = _SUBJECTS[kind].format(*names)
    put(group, "min", statistics.minimum, f"Minimum of {what}")
    put(group, "max", statistics.maximum, f"Maximum of {what}")
    put(group, "mean", statistics.mean, f"Mean of {what}")
    put(group, "std", statistics.std, f"Standard deviation of {what}")
