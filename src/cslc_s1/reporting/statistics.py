"""Statistics of errors, and the groups that reports divide them into."""

import math
from collections import defaultdict
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Self, TypeVar

import numpy as np

_Item = TypeVar("_Item")
_Key = TypeVar("_Key")


@dataclass(frozen=True, slots=True, kw_only=True)
class ErrorStatistics:
    """Mean, deviation and rms, in the values' unit. Each is NaN for too few values."""

    count: int
    mean: float
    std: float  # of a sample: divided by count - 1
    rms: float  # about zero

    @classmethod
    def of(cls, values: Iterable[float]) -> Self:
        """Return the statistics of the values that are finite."""
        finite = np.array([value for value in values if math.isfinite(value)])
        count = len(finite)
        return cls(
            count=count,
            mean=float(finite.mean()) if count else math.nan,
            std=float(finite.std(ddof=1)) if count > 1 else math.nan,
            rms=math.sqrt(np.mean(finite**2)) if count else math.nan,
        )


def grouped(items: Iterable[_Item], key: Callable[[_Item], _Key]) -> dict[_Key, list[_Item]]:
    """Return the items of each key, in the order in which the keys first appear."""
    groups = defaultdict(list)
    for item in items:
        groups[key(item)].append(item)
    return dict(groups)


def burst_third(fraction: float) -> str:
    """Return the name of the third of a burst at a fraction from its first line to its last."""
    if fraction >= 2 / 3:
        return "late"
    return "middle" if fraction >= 1 / 3 else "early"
