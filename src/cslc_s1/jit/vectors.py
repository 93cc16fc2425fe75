"""Explicit SIMD for kernels. These bodies say what each does; `lowering` has the instructions.

Vectors also take `+`, `-` and `*`, with each other or with a scalar.
"""

from typing import Any

import numpy as np

from cslc_s1.arrays import Array

Vector = Array


def load(array: Array, start: int, lanes: int) -> Vector:
    """Return `lanes` elements from a flat index on; `lanes` is a constant power of two."""
    return array.ravel()[start : start + lanes]


def element(array: Array, index: int) -> Any:
    """Return one element by flat index, without indexing's test for a negative one."""
    return array.ravel()[index]


def store_word(array: Array, start: int, word: Any) -> None:
    """Put 64 bits into an array of bytes at any index, in the machine's byte order."""
    array[start : start + 8] = np.array([word], np.uint64).view(np.uint8)


def lane(vector: Vector, index: int) -> Any:
    """Return one element of a vector."""
    return vector[index]


def total(vector: Vector) -> Any:
    """Return the sum of a vector's lanes."""
    return np.sum(vector)


def fma(a: Any, b: Any, c: Any) -> Any:
    """Return a * b + c in one instruction. A constant takes the type of the other operands."""
    return a * b + c
