import subprocess
import sys

BESIDE_TEXT = """
import sys, threading, h5py
from cslc_s1.io.hdf5_chunks import store_chunk, stored_chunk

def read_text():
    while not done.is_set():
        file["text"][()]

sys.setswitchinterval(1e-5)
done = threading.Event()
with h5py.File(sys.argv[1], "w") as file:
    file["text"] = ["word"] * 100
    layer = file.create_dataset("layer", (2, 2), "u1", chunks=(2, 2))
    (reader := threading.Thread(target=read_text)).start()
    for i in range(2000):
        store_chunk(layer, (0, 0), bytes([i % 256] * 4))
        assert stored_chunk(layer, (0, 0)) == (0, bytes([i % 256] * 4))
    done.set()
    reader.join()
"""


def test_chunks_are_stored_and_read_while_another_thread_reads_text(tmp_path):
    """In a process of its own, which a deadlock would stop for good."""
    command = [sys.executable, "-c", BESIDE_TEXT, tmp_path / "a.h5"]
    assert subprocess.run(command, timeout=120).returncode == 0
