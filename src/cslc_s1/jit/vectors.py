"""Explicit SIMD for kernels. These bodies say what each does; `lowering` has the instructions.

Vectors also take `+`, `-`, `*` and `/`, with each other or with a scalar.
"""

from typing import Any

import numpy as np

from cslc_s1.arrays import Array

Vector = Array

_CACHE_LINE_BYTES = 64


def load(array: Array, start: int, lanes: int) -> Vector:
    """Return `lanes` elements from a flat index on; `lanes` is a constant power of two."""
    return array.ravel()[start : start + lanes]


def element(array: Array, index: int) -> Any:
    """Return one element by flat index, without indexing's test for a negative one."""
    return array.ravel()[index]


def store(array: Array, start: int, vector: Vector) -> None:
    """Put a vector into an array of its type, from a flat index on."""
    array.reshape(-1)[start : start + len(vector)] = vector


def store_word(array: Array, start: int, word: Any) -> None:
    """Put 64 bits into an array of bytes at any index, in the machine's byte order."""
    array[start : start + 8] = np.array([word], np.uint64).view(np.uint8)


def prefetch(array: Array, index: int) -> None:
    """Ask the CPU to bring an element into its cache. The flat index may lie outside the array."""


def lane(vector: Vector, index: int) -> Any:
    """Return one element of a vector."""
    return vector[index]


def repeated(value: Any, lanes: int) -> Vector:
    """Return a vector with one value in every lane; `lanes` is a constant."""
    return np.full(lanes, value)


def alike_at_start(vector: Vector) -> int:
    """Return how many lanes of integers, from the first on, equal the first."""
    return int(np.argmin([*(vector == vector[0]), False]))


def doubled(vector: Vector) -> Vector:
    """Return a vector with each lane twice in a row."""
    return np.repeat(vector, 2)


def low_halves(vector: Vector) -> Vector:
    """Return the less significant half of each lane of integers."""
    return vector.astype(f"i{vector.itemsize // 2}")


def high_halves(vector: Vector) -> Vector:
    """Return the more significant half of each lane of integers."""
    return low_halves(vector >> 4 * vector.itemsize)


def folded(vector: Vector, lanes: int) -> Vector:
    """Return the sum of a vector's pieces of `lanes` elements; `lanes` is a constant."""
    return vector.reshape(-1, lanes).sum(axis=0)


def total(vector: Vector) -> Any:
    """Return the sum of a vector's lanes."""
    return np.sum(vector)


def fma(a: Any, b: Any, c: Any) -> Any:
    """Return a * b + c in one instruction. A constant takes the type of the other operands."""
    return a * b + c


def aligned(values: Array) -> Array:
    """Return a copy that starts on a line of the CPU's cache, so that no load need span two.

    This is for the Python that prepares a kernel's arrays.
    """
    room = np.empty(values.nbytes + _CACHE_LINE_BYTES, np.uint8)
    start = -room.ctypes.data % _CACHE_LINE_BYTES
    copy = room[start : start + values.nbytes].view(values.dtype).reshape(values.shape)
    copy[...] = values
    return copy
