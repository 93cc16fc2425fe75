import shutil

from cslc_s1.io.spill import Spill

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
