"""zlib streams (RFC 1950) of the planes that are noise or constant, as those of speckle are.

A general compressor spends its time looking for repeated strings that noise does not have. This one
gives each plane a Huffman code of its own, and leaves a gap for any plane that does have strings.
The stream is standard, and any zlib reads it.
"""

from typing import NamedTuple, Self

import numpy as np

from cslc_s1.arrays import Array
from cslc_s1.jit import inline, kernel
from cslc_s1.jit.vectors import element
from cslc_s1.product.compression.blocks import (
    CODED_BITS,
    STORED_BITS,
    Cursor,
    codable_run,
    count_symbols,
    find_runs,
    store_block,
    write_header,
    write_symbols,
)
from cslc_s1.product.compression.flat_blocks import MOST_FLAT_BITS, write_flat_block
from cslc_s1.product.compression.huffman import LONGEST_CODE, Code, build_code
from cslc_s1.product.compression.shuffle import Planes

_BLOCK_BYTES = 1 << 15
_SAMPLED_STRINGS = 1 << 10
_SAMPLED_BYTES = 1 << 10
_EXPONENT = 6  # the first plane of an 8-byte float that holds some of its exponent
_ADLER_BASE, _ADLER_PIECE = 65521, 2048  # a piece's sums fit in 31 bits


def most_bytes(count: int, planes: int) -> int:
    """Return a bound on the bytes that coding a chunk of `count` values can touch.

    The kernel writes unchecked, so the bound must hold for any data. For a block of n bytes:

    1. No code is longer than `LONGEST_CODE` (13) bits: `build_code` returns no other, and a flat
       block's have at most 7.
    2. A coded block's header is 17 bits, 3 for each of 18 lengths, at most 4 a symbol (a gap takes
       7 for 3 or more, or 11 for 11 or more), and 8 for the distances. With the code that ends the
       block, that is `CODED_BITS`.
    3. A literal takes at most 13 bits for its byte, and a run at most 13 + 1 for 8 bytes or more.
       So a coded block takes at most `CODED_BITS` + 13 n bits.
    4. A stored block takes at most `STORED_BITS` + 8 n, which is less. So does the empty one that
       stands for a plane that is left out.

    Each plane has `count` bytes, and an empty stored block ends the output. The cursor never goes
    back, and `put` stores 8 bytes at the cursor, whatever it appends.
    """
    plane_bits = -(-count // _BLOCK_BYTES) * CODED_BITS + LONGEST_CODE * count
    return (planes * plane_bits + STORED_BITS) // 8 + 8


class Deflated(NamedTuple):
    """The blocks of each chunk of a tile. None is marked as the last."""

    blocks: Array  # uint8 [chunk, byte]
    sizes: Array  # the bytes of each chunk that are filled
    gaps: Array  # [chunk, plane]: the byte at which a plane that was left out belongs, or -1
    checksums: Array  # Adler-32 of all the planes of each chunk

    @classmethod
    def allocate(cls, planes: Planes) -> Self:
        """Return arrays that are large enough for any content of some planes."""
        chunks, count = planes.varying.shape
        blocks = np.empty((chunks, most_bytes(planes.shape[0] * planes.shape[1], count)), np.uint8)
        sizes, checksums = np.zeros((2, chunks), np.int64)
        return cls(blocks, sizes, np.zeros((chunks, count), np.int64), checksums)


class CoderScratch(NamedTuple):
    """The coder's working arrays."""

    code: Code
    runs: Array
    histograms: Array
    seen: Array  # a hash table of strings
    packed: Array  # the codes of a flat block
    places: Array  # 0, 1, 2 and on as int16, which multiply faster than a loop's own counter

    @classmethod
    def allocate(cls) -> Self:
        """Return working arrays for chunks of any size."""
        runs = np.zeros((_BLOCK_BYTES // 8, 2), np.int64)
        seen = np.zeros(_SAMPLED_STRINGS, np.int64)
        return cls(
            Code.allocate(),
            runs,
            np.zeros((4, 256), np.int32),
            seen,
            np.zeros((2, _BLOCK_BYTES // 8), np.int64),
            np.arange(_ADLER_PIECE, dtype=np.int16),
        )


@kernel
def deflate(planes: Planes, scratch: CoderScratch, out: Deflated) -> None:
    """Code the planes of each chunk, but for those whose strings may repeat.

    Those are the sign and exponent of a smooth phase, and any plane of values narrower than 8 bytes
    that is neither constant nor pure noise.
    """
    count, last = planes.shape[0] * planes.shape[1], planes.data.shape[1] - 1
    for chunk in range(len(planes.data)):
        data, varying, blocks = planes.data[chunk], planes.varying[chunk], out.blocks[chunk]
        cursor, sums, held = (0, 0, 0), (1, 0), 0
        is_smooth = last == 7 and varying[_EXPONENT] != 0
        is_smooth = is_smooth and _repeats_strings(
            data[_EXPONENT, count // 2 : count], scratch.seen
        )
        for plane in range(last + 1):
            out.gaps[chunk, plane] = -1
            sums = _adler(sums, data[plane, :count], not varying[plane], scratch.places)
            size = count
            if not varying[plane]:
                held += count  # neighbours with the same byte share a block
                if plane < last and not varying[plane + 1] and data[plane + 1, 0] == data[plane, 0]:
                    continue
                size, held = held, 0
            elif (last < 7 and not _is_noise(data[plane, :count], 8, scratch.seen)) or (
                is_smooth and plane >= _EXPONENT
            ):
                cursor = _to_whole_byte(blocks, cursor)
                out.gaps[chunk, plane] = cursor[0]
                continue
            words = planes.words[chunk, plane]
            cursor = _write_plane(data[plane], words, size, varying[plane], scratch, blocks, cursor)
        out.sizes[chunk] = _to_whole_byte(blocks, cursor)[0]
        out.checksums[chunk] = sums[1] << 16 | sums[0]


@inline
def _to_whole_byte(out: Array, cursor: Cursor) -> Cursor:
    """End the output on a byte, with an empty stored block if need be."""
    return store_block(out[:0], out, cursor) if cursor[2] else cursor


@inline
def _write_plane(
    data: Array,
    words: Array,
    size: int,
    varying: int,
    scratch: CoderScratch,
    out: Array,
    cursor: Cursor,
) -> Cursor:
    """Append the blocks of `size` bytes. If no bit is `varying`, only the first 8 are read."""
    code, runs, histograms, seen, packed, _ = scratch
    bits = 0  # from the top, down to the last that is set in any byte
    while (varying | data[0]) << bits & 0xFF:
        bits += 1
    for start in range(0, size, _BLOCK_BYTES if varying else size):
        stop = min(start + _BLOCK_BYTES, size)
        block, whole_words, found = data[start:stop], words[start // 8 : stop // 8], 1
        if varying:
            found = find_runs(whole_words, len(block), runs)
        else:
            runs[0, 1] = codable_run(size - 1)
            runs[0, 0] = size - runs[0, 1]
        is_noise = varying != 0 and found == 1 and _is_noise(block, bits, seen)
        if is_noise and bits == 8:
            cursor = store_block(block, out, cursor)
        elif is_noise and bits <= MOST_FLAT_BITS and not len(block) % 8:
            cursor = write_flat_block(whole_words, bits, code.lengths, packed, out, cursor)
        else:
            count_symbols(block, runs[:found], histograms, code.counts)
            build_code(code)
            cursor = write_header(code.lengths, out, cursor)
            cursor = write_symbols(block, runs[:found], code, out, cursor)
    return cursor


@inline
def _is_noise(data: Array, bits: int, counts: Array) -> bool:
    """Return whether a sample's bytes agree hardly more often than so many random `bits` would."""
    for byte in range(256):
        counts[byte] = 0
    # An odd step does not keep to the same columns of a chunk.
    sampled = agreeing = 0
    for i in range(0, len(data), len(data) // _SAMPLED_BYTES | 1):
        byte = element(data, i)
        agreeing, sampled = agreeing + counts[byte], sampled + 1
        counts[byte] += 1
    return (2 << bits) * agreeing <= 1.1 * sampled * sampled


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
def _adler(sums: tuple[int, int], data: Array, is_constant: int, places: Array) -> tuple[int, int]:
    """Return Adler-32's two sums once a plane is added. Of a constant one, one byte is read."""
    low, high = sums
    for start in range(0, len(data), _ADLER_PIECE):
        size = min(_ADLER_PIECE, len(data) - start)
        plain = weighted = np.int32(0)
        for i in range(0 if is_constant else size):
            byte = element(data, start + i)
            plain, weighted = np.int32(plain + byte), np.int32(weighted + element(places, i) * byte)
        repeated = int(data[0]) if is_constant else 0
        low += int(plain)
        high = (high + size * low - int(weighted) + repeated * size * (size + 1) // 2) % _ADLER_BASE
        low = (low + repeated * size) % _ADLER_BASE
    return low, high
