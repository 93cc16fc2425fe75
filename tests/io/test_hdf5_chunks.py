from concurrent.futures import ThreadPoolExecutor, wait

import h5py
from h5py._objects import phil

from cslc_s1.io.hdf5_chunks import store_chunk, stored_chunk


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
