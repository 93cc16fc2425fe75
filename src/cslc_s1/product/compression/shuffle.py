"""HDF5's shuffle filter, which parts values into planes: all their first bytes, and so on."""

from typing import NamedTuple, Self

import numpy as np

from cslc_s1.arrays import Array
from cslc_s1.jit import kernel
from cslc_s1.jit.vectors import element


class Planes(NamedTuple):
    """The planes of a tile's chunks. Of a constant plane, only the first word is filled."""

    shape: tuple[int, int]  # of a chunk: kept here, so that the arrays cannot be too small for it
    data: Array  # uint8 [chunk, byte of the value, value], padded to whole words
    words: Array  # the same memory as int64
    is_constant: Array  # [chunk, byte of the value]

    @classmethod
    def allocate(cls, chunks: int, shape: tuple[int, int], itemsize: int) -> Self:
        """Return room for the planes of some chunks of values."""
        words = np.zeros((chunks, itemsize, -(-shape[0] * shape[1] // 8)), np.int64)
        return cls(shape, words.view(np.uint8), words, np.zeros((chunks, itemsize), np.int8))


@kernel
def shuffle(out: Planes, values: Array) -> None:
    """Part each chunk of a tile of integers into its planes. Chunks count row by row."""
    (rows, columns), width = out.shape, values.shape[1]
    for chunk in range(len(out.data)):
        down, across = divmod(chunk, width // columns)
        corner = down * rows * width + across * columns
        first, differing = element(values, corner), 0
        for i in range(rows):
            for j in range(columns):
                differing |= element(values, corner + i * width + j) ^ first
        for plane in range(values.itemsize):
            out.is_constant[chunk, plane] = not differing >> 8 * plane & 0xFF
            out.words[chunk, plane, 0] = (first >> 8 * plane & 0xFF) * 0x0101010101010101
        for i in range(rows):
            for plane in range(values.itemsize):
                if differing >> 8 * plane & 0xFF:
                    part = out.data[chunk, plane, i * columns :]
                    for j in range(columns):
                        part[j] = element(values, corner + i * width + j) >> (8 * plane & 63)
