"""HDF5's shuffle filter, which parts values into planes: all their first bytes, and so on."""

from typing import NamedTuple, Self

import numpy as np

from cslc_s1.arrays import Array
from cslc_s1.jit import inline, kernel
from cslc_s1.jit.vectors import aligned, element, high_halves, load, low_halves, store

_LANES = 32  # values that are parted at once


class Planes(NamedTuple):
    """The planes of a tile's chunks. A constant one fills its first word, however short it is."""

    shape: tuple[int, int]  # of a chunk: kept here, so that the arrays cannot be too small for it
    data: Array  # uint8 [chunk, byte of the value, value], with spare lanes
    words: Array  # the same memory as int64
    varying: Array  # [chunk, byte of the value]: the bits that are not the same in all of a plane
    halves: Array  # int32 [lower or upper, column]: the row in hand

    @classmethod
    def allocate(cls, chunks: int, shape: tuple[int, int], itemsize: int) -> Self:
        """Return room for the planes of some chunks of values."""
        size = (shape[0] * shape[1] // _LANES + 2) * _LANES
        data = aligned(np.zeros((chunks, itemsize, size), np.uint8))
        halves = np.zeros((2, shape[1] + _LANES), np.int32)
        return cls(shape, data, data.view(np.int64), np.zeros((chunks, itemsize), np.uint8), halves)


@kernel
def shuffle(out: Planes, values: Array, kept_bits: int) -> None:
    """Part each chunk of a tile of integers into its planes. Chunks count row by row.

    The bits that are not in the mask `kept_bits` are taken as 0.
    """
    (rows, columns), width = out.shape, values.shape[1]
    lower, upper = out.halves[0], out.halves[1]
    for chunk in range(len(out.data)):
        down, across = divmod(chunk, width // columns)
        corner, planes = down * rows * width + across * columns, out.data[chunk]
        first, differing = element(values, corner) & kept_bits, 0
        for i in range(rows):
            for j in range(columns):
                value = element(values, corner + i * width + j) & kept_bits
                lower[j], upper[j], differing = value, value >> 32, differing | value ^ first
            if kept_bits & 0xFFFFFFFF:
                _store_bytes(lower, columns, planes[:4], i * columns)
            if values.itemsize > 4:
                _store_bytes(upper, columns, planes[4:], i * columns)
        for plane in range(values.itemsize):
            out.varying[chunk, plane] = differing >> 8 * plane
            if not out.varying[chunk, plane]:
                out.words[chunk, plane, 0] = (first >> 8 * plane & 0xFF) * 0x0101010101010101


@inline
def _store_bytes(values: Array, count: int, planes: Array, start: int) -> None:
    """Store the bytes of some 32-bit values in up to four planes, from one place in each on."""
    size = planes.shape[1]
    for j in range(0, count, _LANES):
        words = load(values, j, _LANES)
        low, high = low_halves(words), high_halves(words)
        store(planes, start + j, low_halves(low))
        if len(planes) > 1:
            store(planes, size + start + j, high_halves(low))
        if len(planes) > 2:
            store(planes, 2 * size + start + j, low_halves(high))
            store(planes, 3 * size + start + j, high_halves(high))
