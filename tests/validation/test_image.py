import h5py
import numpy as np
import pytest

from cslc_s1.validation.image import Image
from cslc_s1.window import Window

USUAL = {"chunks": (8, 16), "compression": "gzip", "shuffle": True, "fillvalue": np.complex64(7)}


@pytest.fixture
def make(tmp_path):
    with h5py.File(tmp_path / "image.h5", "w") as file:

        def make(**storage):
            layer = file.create_dataset("VV", (30, 50), np.complex64, **storage)
            layer[8:] = np.random.default_rng(1).normal(size=(22, 100)).view(complex)
            file.flush()
            return layer

        yield make


@pytest.mark.parametrize(
    "storage", [USUAL, USUAL | {"shuffle": False}, USUAL | {"fletcher32": True}, {}]
)
def test_windows_equal_what_hdf5_reads(make, storage):
    layer = make(**storage)
    for window in Window(9, 30, 3, 50), Window(16, 17, 16, 32), Window(0, 12, 0, 20):
        assert np.array_equal(Image(layer).read(window), layer[window.slices])


def test_a_chunk_with_a_wrong_checksum_is_not_read(make):
    layer = make(**USUAL)
    stored = layer.id.read_direct_chunk((8, 0))[1]
    layer.id.write_direct_chunk((8, 0), stored[:-1] + bytes([stored[-1] ^ 1]))
    with pytest.raises(OSError, match="filter"):
        Image(layer).read(Window(8, 16, 0, 16))
