"""What was read from a file is kept only while the file is untouched."""

import os
import time

import pytest

from cslc_s1.io.file_cache import cached_by_file, file_version


def settled(path):
    while not file_version(path):
        time.sleep(0.005)
    return path


def rewrite_keeping_size_and_time(path):
    before = path.stat()
    path.write_text("new")
    os.utime(path, ns=(before.st_atime_ns, before.st_mtime_ns))


def replace_by_rename(path):
    path.with_suffix(".part").write_text("new")
    path.with_suffix(".part").replace(path)


@pytest.mark.parametrize("change", [rewrite_keeping_size_and_time, replace_by_rename])
def test_a_file_is_read_once_and_again_after_any_change(tmp_path, change):
    reads, path = [], tmp_path / "file"
    read = cached_by_file(4)(lambda path: reads.append(path) or path.read_text())
    path.write_text("old")
    assert (read(settled(path)), read(path), len(reads)) == ("old", "old", 1)
    change(path)
    assert (read(path), read(settled(path))) == ("new", "new")
    path.unlink()
    with pytest.raises(FileNotFoundError):
        read(path)


def test_writes_within_one_tick_of_the_clock_are_all_seen(tmp_path):
    read, path = cached_by_file(4)(lambda path: path.read_text()), tmp_path / "file"
    for number in map(str, range(100, 400)):
        path.write_text(number)
        assert read(path) == number
