"""Explicit SIMD for kernels. These bodies say what each does; `lowering` has the instructions.

Vectors also take `+`, `-` and `*`, with each other or with a scalar.
"""

from typing import Any

import numpy as np

from cslc_s1.arrays import Array

Vector = Array


def load(array: Array, start: int, lanes: int) -> Vector:
    """`lanes` elements from a flat index on; `lanes` is a constant power of two."""
    return array.ravel()[start : start + lanes]


def element(array: Array, index: int) -> Any:
    """One element by flat index, without the test for a negative one that indexing compiles to."""
    return array.ravel()[index]


def store_word(array: Array, start: int, word: Any) -> None:
    """Put 64 bits into an array of bytes at any index, in the machine's byte order."""
    array[start : start + 8] = np.array([word], np.uint64).view(np.uint8)


def lane(vector: Vector, index: int) -> Any:
    """One element."""
    return vector[index]


def total(vector: Vector) -> Any:
    """The sum of the lanes."""
    return np.sum(vector)


def fma(a: Any, b: Any, c: Any) -> Any:
    """a * b + c in one instruction, for scalars and vectors. A constant takes the others' type."""
    return a * b + c
