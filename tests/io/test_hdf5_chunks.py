from concurrent.futures import ThreadPoolExecutor, wait

import h5py
import numpy as np
import pytest
from h5py._objects import phil

from cslc_s1.io.hdf5_chunks import ChunkSource, store_chunk, stored_chunk


def test_chunks_wait_for_a_thread_that_is_inside_h5py(tmp_path):
    with h5py.File(tmp_path / "a.h5", "w") as file, ThreadPoolExecutor(1) as other:
        layer = file.create_dataset("layer", (2, 2), "u1", chunks=(2, 2))
        for call in (store_chunk, layer, (0, 0), b"abcd"), (stored_chunk, layer, (0, 0)):
            with phil:
                waiting = other.submit(*call)
                assert not wait([waiting], timeout=0.2).done
            result = waiting.result()
        assert result == (0, b"abcd")
        assert layer[()].tobytes() == b"abcd"


@pytest.mark.parametrize("opening", [{}, {"userblock_size": 512}, {"driver": "core"}])
def test_a_chunk_has_the_same_bytes_whether_it_was_expected_or_not(tmp_path, opening):
    values = np.arange(32, dtype="u1").reshape(4, 8)
    with h5py.File(tmp_path / "a.h5", "w", **opening) as file:
        file.create_dataset("layer", (6, 8), "u1", chunks=(2, 4))[:4] = values
    with h5py.File(tmp_path / "a.h5", driver=opening.get("driver")) as file:
        source = ChunkSource(file["layer"])
        source.expect({(0, 4), (2, 0), (4, 0)})
        for top, left in (0, 0), (0, 4), (2, 0), (2, 4):
            assert source.read((top, left)) == (0, values[top : top + 2, left : left + 4].tobytes())
        assert source.read((4, 0)) is None


@pytest.mark.skipif(not hasattr(h5py.h5d.DatasetID, "chunk_iter"), reason="an old HDF5")
def test_an_expected_chunk_waits_for_no_other_thread(tmp_path):
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file.create_dataset("layer", data=[[1, 2], [3, 4]], dtype="u1", chunks=(2, 2))
    with h5py.File(tmp_path / "a.h5") as file, ThreadPoolExecutor(1) as other:
        source = ChunkSource(file["layer"])
        source.expect({(0, 0)})
        with phil:
            assert other.submit(source.read, (0, 0)).result(30) == (0, bytes([1, 2, 3, 4]))


def test_a_file_that_was_replaced_is_not_read_by_its_old_index(tmp_path):
    for before, value in ([], 1), (["other"], 2):
        with h5py.File(tmp_path / "new.h5", "w") as file:
            for name in *before, "layer":
                values = np.full((2, 2), value * (name == "layer"), "u1")
                file.create_dataset(name, data=values, chunks=(2, 2))
        with h5py.File((tmp_path / "new.h5").replace(tmp_path / "a.h5")) as file:
            source = ChunkSource(file["layer"])
            source.expect({(0, 0)})
            assert source.read((0, 0)) == (0, bytes(4 * [value]))
