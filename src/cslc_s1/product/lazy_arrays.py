"""xarray variables whose values are read or computed only when they are used."""

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np
import xarray
from numpy.typing import DTypeLike
from xarray.backends import BackendArray
from xarray.core import indexing  # what xarray's guide to writing a backend prescribes

from cslc_s1.arrays import Array

Reader = Callable[[tuple[Any, ...]], Array]  # of an index, a slice or at most one list on each axis


def lazy_variable(
    read: Reader, shape: tuple[int, ...], dtype: DTypeLike, attributes: Mapping[str, Any]
) -> xarray.Variable:
    """Return a variable on `(y, x)` or `(time, y, x)`. `read` must pickle, to go to a worker."""
    values = indexing.LazilyIndexedArray(_LazyArray(read, shape, dtype))
    return xarray.Variable(("time", "y", "x")[-len(shape) :], values, dict(attributes))


def lazy_stack(dates: Sequence[xarray.Variable]) -> xarray.Variable:
    """Return variables of one shape as one along `time`, without reading them."""
    first = dates[0]
    read = partial(_read_dates, tuple(dates))
    return lazy_variable(read, (len(dates), *first.shape), first.dtype, first.attrs)


class _LazyArray(BackendArray):
    def __init__(self, read: Reader, shape: tuple[int, ...], dtype: DTypeLike) -> None:
        self._read, self.shape, self.dtype = read, shape, np.dtype(dtype)

    def __getitem__(self, key: indexing.ExplicitIndexer) -> Array:
        support = indexing.IndexingSupport.OUTER_1VECTOR
        return indexing.explicit_indexing_adapter(key, self.shape, support, self._read)


def _read_dates(dates: tuple[xarray.Variable, ...], key: tuple[Any, ...]) -> Array:
    chosen = np.arange(len(dates))[key[0]]
    values = np.empty((*chosen.shape, *dates[0][key[1:]].shape), dates[0].dtype)
    for place, index in np.ndenumerate(chosen):
        values[place] = dates[index][key[1:]].values
    return values
