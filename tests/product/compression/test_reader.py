"""Our reader of chunks gives what h5py does."""

import io

import h5py
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from cslc_s1.errors import InputError
from cslc_s1.geometry.window import Window
from cslc_s1.product.compression.reader import ImageReader

STORAGES = [
    {"compression": "gzip", "shuffle": True},
    {"compression": "gzip", "shuffle": True, "fletcher32": True},
    {"compression": "gzip"},
    {"shuffle": True},
    {"chunks": None},
]


@given(
    storage=st.sampled_from(STORAGES),
    dtype=st.sampled_from(["<c8", ">c8", "<c16"]),
    chunks=st.tuples(st.integers(4, 20), st.integers(4, 30)),
    piece=st.none() | st.tuples(st.integers(5, 20), st.integers(5, 30)),
)
def test_any_window_of_any_storage_has_the_values_written(storage, dtype, chunks, piece):
    values = np.random.default_rng(1).standard_normal((20, 30, 2), np.float32).view("c8")[..., 0]
    with h5py.File(io.BytesIO(), "w") as file:
        image = file.create_dataset("VV", data=values.astype(dtype), **{"chunks": chunks} | storage)
        for window in Window.whole(values.shape).split(piece or chunks):
            np.testing.assert_array_equal(ImageReader(image).read(window), values[window.slices])


def test_an_unwritten_chunk_is_none_and_a_damaged_one_names_its_file(tmp_path):
    with h5py.File(tmp_path / "a.h5", "w") as file:
        image = file.create_dataset("VV", (8, 4), "c8", chunks=(4, 4), **STORAGES[0])
        image.id.write_direct_chunk((4, 0), b"not deflated")
        assert ImageReader(image).read(Window(0, 4, 0, 4)) is None
        with pytest.raises(InputError, match=r"a\.h5 has damaged pixels"):
            ImageReader(image).read(Window(4, 8, 0, 4))
