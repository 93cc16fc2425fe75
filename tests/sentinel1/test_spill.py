import os
import shutil

from cslc_s1.sentinel1 import spill as spilling
from cslc_s1.sentinel1.spill import Spill

STREAM = bytes(range(256)) * 4


def filled(folder):
    spill = Spill(100, 300, folder)
    for offset in range(0, len(STREAM), 50):
        spill.add(STREAM[offset : offset + 50], offset)
    return spill


def test_only_the_stretch_is_kept_and_nothing_shows_in_the_folder(tmp_path):
    spill, buffer = filled(tmp_path / "not/made/yet"), memoryview(bytearray(60))
    assert [spill.read_into(buffer, offset) for offset in (99, 341, 340)] == [False, False, True]
    assert buffer == STREAM[340:400]
    assert list(tmp_path.iterdir()) == []
    spill.close()
    assert not spill.read_into(buffer, 340)


def test_a_nearly_full_disk_is_left_to_the_products(tmp_path, monkeypatch):
    usage = shutil.disk_usage(tmp_path)
    monkeypatch.setattr(shutil, "disk_usage", lambda _: usage._replace(free=1000))
    assert not filled(tmp_path).read_into(memoryview(bytearray(60)), 340)


def test_reads_span_files_and_those_that_were_passed_are_given_back(tmp_path, monkeypatch):
    monkeypatch.setattr(spilling, "_FILE_BYTES", 64)
    open_before = len(os.listdir("/dev/fd"))  # noqa: PTH208
    spill, buffer = filled(tmp_path), memoryview(bytearray(150))
    for offset in range(100, 251):
        assert spill.read_into(buffer, offset)
        assert buffer == STREAM[offset : offset + 150]
    spill.forget_before(100 + 2 * 64 + 10)
    assert [spill.read_into(buffer, 100 + 2 * 64 + step) for step in (-1, 0)] == [False, True]
    assert len(os.listdir("/dev/fd")) == open_before + 3  # noqa: PTH208
    spill.close()


def test_a_disk_that_fails_midway_leaves_nothing_to_be_read(tmp_path, monkeypatch):
    monkeypatch.setattr(spilling, "_FILE_BYTES", 64)
    (folder := tmp_path / "gone").mkdir()
    spill = Spill(0, 300, folder)
    spill.add(STREAM[:50], 0)
    folder.rmdir()
    for offset in (50, 100):
        spill.add(STREAM[offset : offset + 50], offset)
    assert not any(spill.read_into(memoryview(bytearray(10)), offset) for offset in (0, 55, 120))
