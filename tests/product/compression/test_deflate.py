"""The bound on the coder's output, which it writes unchecked.

`make test` runs these a second time, with bounds checks compiled in.
"""

import zlib

import numpy as np
import pytest

from cslc_s1.product.compression import blocks
from cslc_s1.product.compression.deflate import CoderScratch, Deflated, deflate, most_bytes
from cslc_s1.product.compression.huffman import LONGEST_CODE, Code, build_code
from cslc_s1.product.compression.shuffle import Planes, shuffle

# Around a word, a long run and a block, where headers weigh most or a last block has one byte.
COUNTS = 1, 2, 7, 8, 9, 255, 257, 264, 1000, 32_767, 32_768, 32_769, 65_545
FIBONACCI = [round(1.618034**n / 5**0.5) for n in range(1, 22)]  # counts of the deepest tree


def hard_planes(count):
    rng, index = np.random.default_rng(count), np.arange(count)
    noise = rng.integers(0, 256, count)
    yield noise  # stored
    yield index * 37  # each byte in turn: the longest header, with nothing to gain
    yield index * 2  # gaps too short to shorten the header
    yield np.where((index >= 7) & (index < 16), 0, noise)  # one run forces a code on noise
    yield np.where(index % 16 >= 7, 0, noise)  # every other word is a run
    yield np.where(index // 32_768 % 2, noise, noise // 2)  # a stored block after a coded one
    yield np.resize(rng.permutation(np.repeat(np.arange(21), 4 * np.array(FIBONACCI))), count)
    yield rng.geometric(0.5, count)
    yield np.where(index < 8, 252, noise & 252)  # a flat block, with its eight longest codes
    yield np.full(count, 255)


@pytest.mark.parametrize("count", COUNTS)
def test_the_hardest_chunks_stay_in_bounds_and_zlib_reads_them(count):
    for plane in hard_planes(count):
        planes = np.tile(plane.astype(np.uint8), (8, 1))
        planes[6] = np.random.default_rng(0).integers(0, 256, count)  # so that all 8 are coded
        shuffled = Planes.allocate(1, (1, count), 8)
        shuffle(shuffled, np.ascontiguousarray(planes.T).view(np.int64).reshape(1, count), -1)
        deflate(shuffled, CoderScratch.allocate(), out := Deflated.allocate(shuffled))
        assert (out.gaps == -1).all()
        assert out.sizes[0] + 8 <= out.blocks.size == most_bytes(count, 8)
        assert out.checksums[0] == zlib.adler32(planes)
        stream = out.blocks[0, : out.sizes[0]].tobytes() + b"\x03\x00"
        assert zlib.decompress(stream, -15) == planes.tobytes()


def test_counts_that_call_for_a_deeper_tree_get_a_whole_code_of_13_bits_at_most():
    code = Code.allocate()
    code.counts[:21] = 4 * np.array(FIBONACCI)  # Huffman's own code has 20 bits
    build_code(code)
    assert code.lengths.max() <= LONGEST_CODE == 13
    assert np.sum(0.5 ** code.lengths[:21]) == 1  # Kraft's equality


def test_the_bound_is_that_of_blocks_in_which_every_code_is_the_longest():
    # No data has such a code, so it is forced on the writers, which run as plain Python.
    code, out, cursor = Code.allocate(), np.empty(most_bytes(64, 8), np.uint8), (0, 0, 0)
    data, no_runs = np.arange(64, dtype=np.uint8), np.array([[64, 0]])
    code.lengths[:] = code.packed[:] = LONGEST_CODE
    for _ in range(8):
        cursor = blocks.write_header(code.lengths, out, cursor)
        cursor = blocks.write_symbols(data, no_runs, code, out, cursor)
    assert blocks.store_block(data[:0], out, cursor)[0] + 8 == len(out)
