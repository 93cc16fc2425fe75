"""Shuffle and deflate (RFC 1951) for 8-byte values that are noise, as speckle and phase are.

A general compressor spends its time looking for repeated strings that noise does not have. This one
gives each plane of bytes a Huffman code of its own, and knows only one kind of repeat: a run of one
byte, as trimmed mantissas and NaN leave. The stream is standard, and any zlib reads it.
"""

from typing import NamedTuple, Self

import numpy as np

from cslc_s1.arrays import Array
from cslc_s1.jit import inline, kernel
from cslc_s1.jit.vectors import element, store_word
from cslc_s1.product.compression.huffman import (
    LONGEST_CODE,
    SYMBOLS,
    Code,
    build_code,
    reversed_bits,
)

Cursor = tuple[int, int, int]  # the next byte of the output; bits waiting for it; how many

_BLOCK_BYTES = 1 << 15
_SAMPLED_STRINGS = 1 << 11
_END, _RUN_OF_8, _RUN_OF_256 = 256, 262, 284
_LONG_RUN_EXTRA, _LONG_RUN_EXTRA_BITS = 256 - 227, 5
_WORDS_A_LONG_RUN = 32
_EVERY_BYTE = 0x0101010101010101
# A block's header codes the lengths of the code: each takes 4 bits, as do two kinds of gap.
_HEADER_ORDER = (16, 17, 18, 0, 8, 7, 9, 6, 10, 5, 11, 4, 12, 3, 13, 2, 14, 1)
_SHORT_GAP, _LONG_GAP = LONGEST_CODE + 1, LONGEST_CODE + 2

# The most bits that a block takes besides its data: with a code of its own, and stored.
_BLOCK_BITS = 17 + 3 * len(_HEADER_ORDER) + 4 * SYMBOLS + 8 + LONGEST_CODE
_STORED_BITS = 3 + 7 + 32


def most_bytes(count: int) -> int:
    """Return a bound on the bytes that coding a chunk of `count` values can touch.

    The kernel writes unchecked, so the bound must hold for any data. For a block of n bytes:

    1. No code is longer than `LONGEST_CODE` (13) bits: `build_code` returns no other.
    2. A coded block's header is 17 bits, 3 for each of `_HEADER_ORDER`, at most 4 a symbol (a gap
       takes 7 for 3 or more, or 11 for 11 or more), and 8 for the distances. With the code that
       ends the block, that is `_BLOCK_BITS`.
    3. A literal takes at most 13 bits for its byte, and a run at most 13 + 6 for 8 bytes or more.
       So a coded block takes at most `_BLOCK_BITS` + 13 n bits.
    4. A stored block takes at most `_STORED_BITS` + 8 n, which is less.

    Each of at most 8 planes has `count` bytes, and an empty stored block ends the output. The
    cursor never goes back, and `_put` stores 8 bytes at the cursor, whatever it appends.
    """
    plane_bits = -(-count // _BLOCK_BYTES) * _BLOCK_BITS + LONGEST_CODE * count
    return (8 * plane_bits + _STORED_BITS) // 8 + 8


class Workspace(NamedTuple):
    """The coder's arrays for chunks of one shape. Planes are padded to whole words."""

    shape: tuple[int, int]  # of a chunk: kept here, so that the arrays cannot be too small for it
    planes: Array  # uint8 [byte of the value, value]
    words: Array  # the same memory as int64
    histograms: Array  # [place in the word, byte]: apart, so that counting does not wait on itself
    code: Code
    seen: Array  # a hash table of strings
    out: Array
    size: Array  # one number: the bytes of `out` that are filled

    @classmethod
    def allocate(cls, shape: tuple[int, int]) -> Self:
        """Return arrays that are large enough for any chunk of a shape."""
        count = shape[0] * shape[1]
        words = np.zeros((8, -(-count // 8)), np.int64)
        return cls(
            shape=shape,
            planes=words.view(np.uint8),
            words=words,
            histograms=np.zeros((4, 256), np.int32),
            code=Code.allocate(),
            seen=np.empty(_SAMPLED_STRINGS, np.int64),
            out=np.empty(most_bytes(count), np.uint8),
            size=np.zeros(1, np.int64),
        )


@kernel
def shuffle_and_deflate(values: Array, corner: tuple[int, int], work: Workspace) -> int:
    """Shuffle a chunk of int64 `values` into `work.planes`, and code the first planes as blocks.

    Returns how many: all, or all but the two of sign and exponent where those repeat strings, as a
    smooth phase does. The blocks end on a byte, and none is marked as the last.
    """
    rows, columns = work.shape
    for i in range(rows):
        row = values[corner[0] + i, corner[1] :]
        for plane in range(8):
            part = work.planes[plane, i * columns :]
            for j in range(columns):
                part[j] = row[j] >> 8 * plane
    cursor, count = (0, 0, 0), rows * columns
    coded = 6 if _repeats_strings(work.planes[6, count // 2 : count], work.seen) else 8
    for plane in range(coded):
        for block in range(-(-count // _BLOCK_BYTES)):
            start, stop = block * _BLOCK_BYTES, min((block + 1) * _BLOCK_BYTES, count)
            data, words = work.planes[plane, start:stop], work.words[plane, start // 8 : stop // 8]
            _count_symbols(data, words, work)
            if _is_uniform(work.code.counts, len(data)):
                cursor = _store_block(data, work.out, cursor)
            else:
                build_code(work.code)
                cursor = _write_header(work.code.lengths, work.out, cursor)
                cursor = _write_symbols(data, words, work.code, work.out, cursor)
    work.size[0] = _store_block(work.out[:0], work.out, cursor)[0]
    return coded


@inline
def _repeats_strings(data: Array, seen: Array) -> bool:
    """Return whether, in a sample, one string of four bytes in twenty has come before."""
    for slot in range(len(seen)):
        seen[slot] = -1
    sampled, string, repeats = min(len(data), len(seen)), 0, 0
    for i in range(sampled):
        string = (string << 8 | data[i]) & 0xFFFFFFFF
        slot = (string * 0x9E3779B1 >> 21) & (_SAMPLED_STRINGS - 1)
        repeats += seen[slot] == string
        seen[slot] = string
    return 20 * repeats > sampled


@inline
def _put(out: Array, cursor: Cursor, bits: int, count: int) -> Cursor:
    """Append up to 55 bits."""
    position, pending, waiting = cursor
    pending, waiting = pending | bits << waiting, waiting + count
    store_word(out, position, pending)
    return position + (waiting >> 3), pending >> (waiting & ~7), waiting & 7


@inline
def _run_length(words: Array, start: int) -> int:
    """Return how many words from `start` on repeat the byte before: 0, 1 or a long run's."""
    if start == 0:
        return 0
    repeated = (element(words, start - 1) >> 56 & 0xFF) * _EVERY_BYTE
    if element(words, start) != repeated:
        return 0
    if start + _WORDS_A_LONG_RUN > len(words):
        return 1
    differing = 0
    for i in range(_WORDS_A_LONG_RUN):
        differing |= element(words, start + i) ^ repeated
    return 1 if differing else _WORDS_A_LONG_RUN


@inline
def _count_symbols(data: Array, words: Array, work: Workspace) -> None:
    """Fill `work.code.counts` with how often each symbol occurs in a block."""
    histograms, counts = work.histograms, work.code.counts
    for symbol in range(SYMBOLS):
        counts[symbol] = symbol == _END
    i = 0
    while i < len(words):
        run = _run_length(words, i)
        if run:
            counts[_RUN_OF_8 if run == 1 else _RUN_OF_256] += 1
        else:
            for place in range(8):
                histograms[place & 3, element(data, 8 * i + place)] += 1
        i += max(run, 1)
    for byte in data[8 * len(words) :]:
        counts[byte] += 1
    for place in range(4):
        for byte in range(256):
            counts[byte] += histograms[place, byte]
            histograms[place, byte] = 0


@inline
def _is_uniform(counts: Array, size: int) -> bool:
    """Return whether bytes agree hardly more often than by chance, so that no code gains 1 %."""
    agreeing = 0
    for byte in range(256):
        agreeing += counts[byte] * counts[byte]
    has_runs = counts[_RUN_OF_8] + counts[_RUN_OF_256] > 0
    return not has_runs and 256 * agreeing < 1.1 * size * size


@inline
def _store_block(data: Array, out: Array, cursor: Cursor) -> Cursor:
    """Append a block without compression, which ends on a byte."""
    cursor = _put(out, cursor, 0, 3 + (5 - cursor[2]) % 8)
    position, _, _ = _put(out, cursor, len(data) | (len(data) ^ 0xFFFF) << 16, 32)
    copy = out[position:]
    for i in range(len(data)):
        copy[i] = data[i]
    return position + len(data), 0, 0


@inline
def _write_header(lengths: Array, out: Array, cursor: Cursor) -> Cursor:
    """Append the header of a block with its own code, and two distances of one bit each.

    The first distance is 1.
    """
    sizes = (SYMBOLS - 257) | 1 << 5 | (len(_HEADER_ORDER) - 4) << 10
    cursor = _put(out, cursor, 0b100 | sizes << 3, 17)
    for symbol in _HEADER_ORDER:
        cursor = _put(out, cursor, 0 if LONGEST_CODE < symbol < 17 else 4, 3)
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
        cursor, symbol = _put(out, cursor, bits, count), symbol + gap
    return _put(out, cursor, reversed_bits(1, 4) * 0x11, 8)


@inline
def _write_symbols(data: Array, words: Array, code: Code, out: Array, cursor: Cursor) -> Cursor:
    """Append a block's literals and runs, and the symbol that ends it."""
    codes, lengths = code.codes, code.lengths
    # A run's symbol is followed by its extra bits, and by a 0 for the distance.
    codes[_RUN_OF_256] |= _LONG_RUN_EXTRA << lengths[_RUN_OF_256]
    lengths[_RUN_OF_256] += _LONG_RUN_EXTRA_BITS + 1
    lengths[_RUN_OF_8] += 1
    i = 0
    while i < len(words):
        run = _run_length(words, i)
        if run:
            symbol = _RUN_OF_8 if run == 1 else _RUN_OF_256
            cursor = _put(out, cursor, codes[symbol], lengths[symbol])
        else:
            for half in range(2):
                bits, count = 0, 0
                for place in range(4):
                    byte = element(data, 8 * i + 4 * half + place)
                    bits |= element(codes, byte) << count
                    count += element(lengths, byte)
                cursor = _put(out, cursor, bits, count)
        i += max(run, 1)
    for byte in data[8 * len(words) :]:
        cursor = _put(out, cursor, codes[byte], lengths[byte])
    return _put(out, cursor, codes[_END], lengths[_END])
