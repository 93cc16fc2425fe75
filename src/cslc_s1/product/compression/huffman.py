"""Canonical Huffman codes for deflate (RFC 1951, section 3.2.2), built inside a kernel."""

from typing import NamedTuple, Self

import numpy as np

from cslc_s1.arrays import Array
from cslc_s1.jit import inline

SYMBOLS = 286  # bytes, the end of a block, and the lengths of repeats
LONGEST_CODE = 13
_SYMBOL_BITS = 9


class Code(NamedTuple):
    """A Huffman code, and the working arrays that build it.

    Fill `counts` and call `build_code`. Codes are bit-reversed, as deflate packs them.
    """

    counts: Array
    lengths: Array  # 0 for a symbol that does not occur
    codes: Array
    leaves: Array  # count and symbol in one number, sorted
    weights: Array  # of the leaves, then of the inner nodes
    parents: Array
    packed: Array  # uint64: each code in the top bits, and its length in the bottom ones

    @classmethod
    def allocate(cls) -> Self:
        """Return a code with no counts."""
        sizes = (SYMBOLS,) * 4 + (2 * SYMBOLS,) * 2
        arrays = [np.zeros(size, np.int64) for size in sizes]
        return cls._make([*arrays, np.zeros(SYMBOLS, np.uint64)])


@inline
def build_code(code: Code) -> None:
    """Fill in a code's lengths, of at most `LONGEST_CODE`, and codes.

    It needs two symbols or more.
    """
    used = _sort_leaves(code)
    # Counting rare symbols as less rare shortens the longest code, at next to no cost. The loop
    # ends: once all weigh the same, the tree is balanced, and 9 bits deep at most.
    least = 4
    while _measure_depths(code, used, least) > LONGEST_CODE:
        least *= 2
    _number_codes(code)


@inline
def _sort_leaves(code: Code) -> int:
    """Sort the symbols that occur by their counts, and return how many there are."""
    leaves, used = code.leaves, 0
    for symbol in range(SYMBOLS):
        code.lengths[symbol] = 0
        leaves[used] = code.counts[symbol] << _SYMBOL_BITS | symbol
        used += code.counts[symbol] > 0
    # A leaf's rank is the number of smaller ones: quadratic, but vectorised and without branches.
    for i in range(used):
        rank = 0
        for j in range(used):
            rank += leaves[j] < leaves[i]
        code.parents[rank] = leaves[i]
    for i in range(used):
        leaves[i] = code.parents[i]
    return used


@inline
def _measure_depths(code: Code, used: int, least: int) -> int:
    """Set each symbol's length to its depth in the Huffman tree, and return the greatest.

    Counts below `least` are raised to it. The two lightest of the leaves and the inner nodes, both
    in order, are joined until one is left.
    """
    weights, parents = code.weights, code.parents
    for i in range(used):
        weights[i] = max(code.leaves[i] >> _SYMBOL_BITS, least)
    leaf, inner, root = 0, used, 2 * used - 2
    for node in range(used, root + 1):
        weights[node] = 0
        for _ in range(2):
            takes_leaf = leaf < used and (inner == node or weights[leaf] <= weights[inner])
            child = leaf if takes_leaf else inner
            leaf, inner = leaf + takes_leaf, inner + 1 - takes_leaf
            weights[node] += weights[child]
            parents[child] = node
    depths, deepest = weights, 0
    depths[root] = 0
    for i in range(root):
        depths[root - 1 - i] = depths[parents[root - 1 - i]] + 1
    for i in range(used):
        code.lengths[code.leaves[i] & (1 << _SYMBOL_BITS) - 1] = depths[i]
        deepest = max(deepest, depths[i])
    return deepest


@inline
def _number_codes(code: Code) -> None:
    """Give each symbol the canonical code of its length."""
    following = code.weights  # first the count of each length, then its next code
    for length in range(LONGEST_CODE + 1):
        following[length] = 0
    for symbol in range(SYMBOLS):
        if code.lengths[symbol]:
            following[code.lengths[symbol]] += 1
    first = 0
    for length in range(1, LONGEST_CODE + 1):
        following[length], first = first, (first + following[length]) << 1
    for symbol in range(SYMBOLS):
        length = code.lengths[symbol]
        if length:
            code.codes[symbol] = reversed_bits(following[length], length)
            code.packed[symbol] = np.uint64(code.codes[symbol]) << np.uint64(
                64 - length
            ) | np.uint64(length)
            following[length] += 1


@inline
def reversed_bits(value: int, count: int) -> int:
    """Return the low `count` bits of a value, at most 16, in the other order."""
    value = (value & 0x5555) << 1 | (value >> 1) & 0x5555
    value = (value & 0x3333) << 2 | (value >> 2) & 0x3333
    value = (value & 0x0F0F) << 4 | (value >> 4) & 0x0F0F
    return ((value & 0xFF) << 8 | value >> 8) >> (16 - count)
