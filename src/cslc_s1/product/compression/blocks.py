"""The blocks of deflate (RFC 1951): stored, or coded with no other repeat than runs of one byte."""

from typing import Any

import numpy as np

from cslc_s1.arrays import Array
from cslc_s1.jit import inline
from cslc_s1.jit.vectors import element, store_word
from cslc_s1.product.compression.huffman import LONGEST_CODE, SYMBOLS, Code, reversed_bits

Cursor = tuple[int, int, int]  # the next byte of the output; bits waiting for it; how many

END, _RUN_OF_8, _RUN_OF_258 = 256, 262, 285
EVERY_BYTE = 0x0101010101010101
# A block's header codes the lengths of the code: each takes 4 bits, as do two kinds of gap.
_HEADER_ORDER = (16, 17, 18, 0, 8, 7, 9, 6, 10, 5, 11, 4, 12, 3, 13, 2, 14, 1)
_SHORT_GAP, _LONG_GAP = LONGEST_CODE + 1, LONGEST_CODE + 2

# The most bits that a block takes besides its data: with a code of its own, and stored.
CODED_BITS = 17 + 3 * len(_HEADER_ORDER) + 4 * SYMBOLS + 8 + LONGEST_CODE
STORED_BITS = 3 + 7 + 32


@inline
def put(out: Array, cursor: Cursor, bits: int, count: int) -> Cursor:
    """Append up to 56 bits."""
    position, pending, waiting = cursor
    pending, waiting = pending | bits << waiting, waiting + count
    store_word(out, position, pending)
    return position + (waiting >> 3), pending >> (waiting & 56), waiting & 7


@inline
def store_block(data: Array, out: Array, cursor: Cursor) -> Cursor:
    """Append a block without compression, which ends on a byte."""
    cursor = put(out, cursor, 0, 3 + (5 - cursor[2]) % 8)
    position, _, _ = put(out, cursor, len(data) | (len(data) ^ 0xFFFF) << 16, 32)
    copy = out[position:]
    for i in range(len(data)):
        copy[i] = data[i]
    return position + len(data), 0, 0


@inline
def codable_run(length: int) -> int:
    """Return how much of a run its symbols can cover: all but 7 bytes at most."""
    return length - length % 258 % 8


@inline
def find_runs(words: Array, size: int, runs: Array) -> int:
    """List where a block of `size` bytes repeats the byte before, and return the list's length.

    Each row of `runs` is a start and a length in bytes. The last is an empty one, at the end.
    """
    repeating = 0  # most blocks have none, which a loop without branches finds sooner
    for i in range(1, len(words)):
        repeating += element(words, i) == element(words, i) << 8 | element(words, i - 1) >> 56 & 255
    found, i = 0, 1 if repeating else len(words)
    while i < len(words):
        repeated, start = (element(words, i - 1) >> 56 & 0xFF) * EVERY_BYTE, i
        while i < len(words) and element(words, i) == repeated:
            i += 1
        if i > start:
            runs[found, 0], runs[found, 1] = 8 * start, codable_run(8 * (i - start))
            found += 1
        i += 1
    runs[found, 0], runs[found, 1] = size, 0
    return found + 1


@inline
def count_symbols(data: Array, runs: Array, histograms: Array, counts: Array) -> None:
    """Fill `counts` with how often each symbol occurs in a block.

    `histograms` are four of zeros, so that counting one byte need not wait for the one before.
    """
    for symbol in range(SYMBOLS):
        counts[symbol] = symbol == END
    i = 0
    for run in range(len(runs)):
        start, length = runs[run, 0], runs[run, 1]
        while i + 4 <= start:
            for place in range(4):
                histograms[place, element(data, i + place)] += 1
            i += 4
        while i < start:
            histograms[0, element(data, i)] += 1
            i += 1
        counts[_RUN_OF_258] += length // 258
        counts[_RUN_OF_8] += length % 258 // 8
        i += length
    for place in range(4):
        for byte in range(256):
            counts[byte] += histograms[place, byte]
            histograms[place, byte] = 0


@inline
def write_header(lengths: Array, out: Array, cursor: Cursor) -> Cursor:
    """Append the header of a block with its own code, and two distances of one bit each.

    The first distance is 1.
    """
    sizes = (SYMBOLS - 257) | 1 << 5 | (len(_HEADER_ORDER) - 4) << 10
    cursor = put(out, cursor, 0b100 | sizes << 3, 17)
    for symbol in _HEADER_ORDER:
        cursor = put(out, cursor, 0 if LONGEST_CODE < symbol < 17 else 4, 3)
    symbol = 0
    while symbol < SYMBOLS:
        gap = 0
        while gap < 138 and symbol + gap < SYMBOLS and not lengths[symbol + gap]:
            gap += 1
        if gap >= 11:
            bits, count = reversed_bits(_LONG_GAP, 4) | (gap - 11) << 4, 11
        elif gap >= 3:
            bits, count = reversed_bits(_SHORT_GAP, 4) | (gap - 3) << 4, 7
        else:
            bits, count, gap = reversed_bits(lengths[symbol], 4), 4, 1
        cursor, symbol = put(out, cursor, bits, count), symbol + gap
    return put(out, cursor, reversed_bits(1, 4) * 0x11, 8)


@inline
def write_symbols(data: Array, runs: Array, code: Code, out: Array, cursor: Cursor) -> Cursor:
    """Append a block's literals and runs, and the symbol that ends it."""
    codes, lengths, i = code.codes, code.lengths, 0
    for run in range(len(runs)):
        start, length = runs[run, 0], runs[run, 1]
        fours = (start - i) // 4
        cursor, i = _write_fours(data[i : i + 4 * fours], code.packed, out, cursor), i + 4 * fours
        while i < start + length:
            left = start + length - i
            symbol, step = (_RUN_OF_258, 258) if left >= 258 else (_RUN_OF_8, 8)
            if i < start:
                symbol, step = int(element(data, i)), 1
            # A run's symbol is followed by a 0 for the distance.
            bits, count = element(codes, symbol), element(lengths, symbol) + (step > 1)
            cursor, i = put(out, cursor, bits, count), i + step
    return put(out, cursor, codes[END], lengths[END])


@inline
def _write_fours(data: Array, packed: Array, out: Array, cursor: Any) -> Any:
    """Append a multiple of four literals.

    Bits enter a word at its top, so that one look-up in `Code.packed` gives both how far to shift
    and what to add. The lengths that come in at the bottom never reach the 59 bits in use.
    """
    position, pending, waiting = cursor
    word, used = np.uint64(pending << (64 - waiting & 63)), np.uint64(waiting)
    width, low_bits, one_byte = np.uint64(64), np.uint64(63), np.uint64(7)
    for four in range(len(data) // 4):
        for place in range(4):
            entry = element(packed, element(data, 4 * four + place))
            word, used = word >> (entry & low_bits) | entry, used + entry
        store_word(out, position, word >> (width - used & low_bits))
        position, used = position + np.int64((used & low_bits) >> np.uint64(3)), used & one_byte
    return position, np.int64(word >> (width - used & low_bits)) if used else 0, np.int64(used)
