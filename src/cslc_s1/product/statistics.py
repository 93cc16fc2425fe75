"""Minimum, maximum, mean and deviation, gathered piece by piece."""

import math
from dataclasses import dataclass
from typing import Self

import h5py
import numpy as np

from cslc_s1.arrays import Array
from cslc_s1.product.fields import put


@dataclass(frozen=True, slots=True, kw_only=True)
class Statistics:
    """Of no values by default. `a + b` merges; add in a fixed order to get the same bits."""

    count: int = 0
    minimum: float = math.nan
    maximum: float = math.nan
    mean: float = math.nan
    scatter: float = math.nan  # the sum of squared differences from the mean

    @classmethod
    def of(cls, values: Array) -> Self:
        """Of the values that are not NaN."""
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
    """Store them under `/quality_assurance/statistics/`; `path` is like `data/VV/power`."""
    group = file.create_group(f"quality_assurance/statistics/{path}")
    what = " ".join(path.split("/")[1:])
    put(group, "min", statistics.minimum, f"Least value of {what}")
    put(group, "max", statistics.maximum, f"Greatest value of {what}")
    put(group, "mean", statistics.mean, f"Mean of {what}")
    put(group, "std", statistics.std, f"Standard deviation of {what}")
