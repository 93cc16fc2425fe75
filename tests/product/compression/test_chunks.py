import zlib

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from cslc_s1.product.compression.chunks import ChunkEncoder, Storage


def shuffled(values):
    return np.ascontiguousarray(values).reshape(-1, 1).view(np.uint8).T.tobytes()


def encode(values, level=4, shuffle=True):
    return ChunkEncoder(
        Storage(chunk_shape=values.shape, gzip_level=level, shuffle=shuffle)
    ).encode(values)[0]


def trimmed_noise(shape, seed=0):
    values = np.random.default_rng(seed).standard_normal(shape)
    values.view(np.int64)[:] &= -1 << 42
    return values


@given(
    rows=st.integers(1, 200),
    columns=st.integers(1, 300),
    skew=st.floats(0.01, 0.99),
    run=st.integers(1, 700),
    seed=st.integers(0, 99),
)
def test_zlib_reads_back_bytes_of_any_skew_with_runs_of_any_length(rows, columns, skew, run, seed):
    # Geometric counts make the deepest Huffman trees, which must be cut to deflate's limit.
    rng, count = np.random.default_rng(seed), rows * columns
    planes = rng.geometric(skew, (8, count)).astype(np.uint8)
    planes[::2] = planes[::2].repeat(rng.choice([1, run], count, p=[0.995, 0.005]), axis=1)[
        :, :count
    ]
    planes[5] = rng.integers(0, 256, count)
    values = np.ascontiguousarray(planes.T).view(np.int64).reshape(rows, columns)
    assert zlib.decompress(encode(values)) == planes.tobytes()


@pytest.mark.parametrize("dtype", [np.int8, np.float32, np.float64, np.complex64])
@pytest.mark.parametrize(("level", "shuffle"), [(1, True), (4, False), (9, True)])
def test_every_type_and_setting_is_a_standard_stream(dtype, level, shuffle):
    values = (40 * trimmed_noise((37, 50))).astype(dtype)
    expected = shuffled(values) if shuffle else values.tobytes()
    assert zlib.decompress(encode(values, level, shuffle)) == expected


def test_a_chunk_is_taken_from_its_place_in_a_tile():
    tile = trimmed_noise((16, 48))
    encoder = ChunkEncoder(Storage(chunk_shape=(8, 16), gzip_level=4, shuffle=True))
    places = [np.s_[top : top + 8, left : left + 16] for top in (0, 8) for left in (0, 16, 32)]
    assert list(map(zlib.decompress, encoder.encode(tile))) == [shuffled(tile[p]) for p in places]
    with pytest.raises(ValueError, match="no whole number of chunks"):
        encoder.encode(tile[:, :40])


@given(
    count=st.integers(1, 40_000),
    itemsize=st.sampled_from([1, 2, 4, 8]),
    kinds=st.lists(st.sampled_from(["zeros", "ones", "noise", "ramp"]), min_size=8, max_size=8),
)
def test_zlib_reads_back_any_mix_of_constant_noisy_and_repeating_planes(count, itemsize, kinds):
    rng = np.random.default_rng(count)
    made = {"zeros": 0, "ones": 255, "ramp": np.arange(count) % 37}
    encoder = ChunkEncoder(Storage(chunk_shape=(1, count), gzip_level=4, shuffle=True))
    for order in (kinds, kinds[::-1]):  # the second finds the first one's bytes in the scratch
        planes = np.empty((itemsize, count), np.uint8)
        for plane, kind in zip(planes, order, strict=False):
            plane[:] = made.get(kind, rng.integers(0, 256, count))
        values = planes.T.copy().view(f"u{itemsize}").reshape(1, count)
        assert zlib.decompress(encoder.encode(values)[0]) == planes.tobytes()


def test_noise_is_smaller_than_with_the_zlib_level_that_opera_uses():
    values = trimmed_noise((128, 128))
    assert len(encode(values)) < len(zlib.compress(shuffled(values), 4))


def test_a_smooth_phase_gains_from_its_repeats():
    row, column = np.ogrid[:128, :128]
    phase = (0.9 * row + 0.31 * column + 1e-5 * row**2) % (2 * np.pi) - np.pi
    phase.view(np.int64)[:] &= -1 << 42
    assert zlib.decompress(encode(phase)) == shuffled(phase)
    assert len(encode(phase)) < 0.8 * len(encode(np.random.default_rng(0).permuted(phase)))


@given(words=st.integers(1, 5000), bits=st.integers(1, 8), greatest=st.integers(0, 12))
def test_noise_in_the_top_bits_of_a_plane_takes_little_more_than_those_bits(words, bits, greatest):
    rng, planes = np.random.default_rng(words), np.zeros((8, 8 * words), np.uint8)
    planes[5] = rng.integers(0, 2**bits, 8 * words) << 8 - bits
    planes[5, :greatest] = 255 << 8 - bits & 255  # whose code is the longest
    stream = encode(planes.T.copy().view(np.int64).reshape(1, -1))
    assert zlib.decompress(stream) == planes.tobytes()
    # Huffman's code of 2^k equal values and a rare end gives one of the values a bit more.
    assert len(stream) < words * (bits + 1.5 * 2**-bits) + 7 * 8 * words / 1000 + 400


@pytest.mark.parametrize("level", [4, 9])
@pytest.mark.parametrize("zeroed", [20, 32, 42])
def test_only_the_bits_of_a_mask_are_stored(level, zeroed):
    encoder = ChunkEncoder(Storage(chunk_shape=(37, 50), gzip_level=level, shuffle=True))
    values = np.random.default_rng(0).standard_normal((37, 50))
    encoder.encode(-values)  # whose planes stay in the scratch
    expected = values.view(np.int64) >> zeroed << zeroed
    assert zlib.decompress(encoder.encode(values, -1 << zeroed)[0]) == shuffled(expected)
