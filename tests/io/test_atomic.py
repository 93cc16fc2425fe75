import errno
import fcntl
import os
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor

import h5py
import pytest

from cslc_s1.errors import OutputError
from cslc_s1.io.atomic import publish_text, publishing, remove_abandoned_drafts
from cslc_s1.io.hdf5 import create_hdf5

WRITER = """
import sys
from pathlib import Path
from cslc_s1.io.atomic import publishing
with publishing(Path(sys.argv[1])) as draft:
    draft.write_text("theirs")
    Path(f"{draft}-journal").touch()
    print(flush=True)
    sys.stdin.read()
"""


def start_writer(path):
    pipe = subprocess.PIPE
    writer = subprocess.Popen([sys.executable, "-c", WRITER, path], stdin=pipe, stdout=pipe)
    writer.stdout.readline()
    return writer


def names(folder):
    return sorted(path.name for path in folder.iterdir())


def test_hdf5_can_lock_its_draft_and_only_the_final_name_remains(tmp_path):
    path = tmp_path / "l'été [1]" / "a [b].h5"
    with publishing(path) as draft, h5py.File(draft, "w", locking=True) as file:
        file["x"] = 1
        assert not path.exists()
    assert names(path.parent) == [path.name]


def test_a_failure_keeps_the_earlier_file(tmp_path):
    publish_text(tmp_path / "a", "earlier")
    with pytest.raises(OutputError, match="No space"), publishing(tmp_path / "a") as draft:
        draft.write_text("half")
        raise OSError(errno.ENOSPC, "")
    assert names(tmp_path) == ["a"]
    assert (tmp_path / "a").read_text() == "earlier"


def test_a_failure_removes_the_folders_made_for_it(tmp_path):
    with pytest.raises(KeyboardInterrupt), publishing(tmp_path / "a/b/c"):
        raise KeyboardInterrupt
    assert names(tmp_path) == []


def test_a_file_in_place_of_the_folder_is_named(tmp_path):
    (tmp_path / "a").touch()
    with pytest.raises(OutputError, match="a/b cannot be written"):
        publish_text(tmp_path / "a/b", "")


def test_the_next_writer_removes_a_killed_ones_draft_whatever_its_name(tmp_path):
    (tmp_path / ".download.0123abcd.part").touch()
    with start_writer(tmp_path / "old [1].h5") as writer:
        writer.kill()
    assert len(names(tmp_path)) == 4
    publish_text(tmp_path / "new.h5", "ours")
    assert names(tmp_path) == [".download.0123abcd.part", "new.h5"]


def test_a_live_writers_draft_stays_however_old(tmp_path):
    with start_writer(tmp_path / "a") as writer:
        for path in tmp_path.iterdir():
            os.utime(path, (0, 0))
        publish_text(tmp_path / "a", "ours")
    assert writer.returncode == 0
    assert (tmp_path / "a").read_text() == "theirs"
    assert names(tmp_path) == ["a"]


def test_without_locks_only_old_drafts_go(tmp_path, monkeypatch):
    def refuse(*_):
        raise OSError(errno.ENOLCK, "")

    monkeypatch.setattr(fcntl, "flock", refuse)
    for name in (".old.0123abcd.part", ".old.0123abcd.part-lock"):
        (tmp_path / name).touch()
        os.utime(tmp_path / name, (0, 0))
    with publishing(tmp_path / "a") as draft:
        draft.write_text("ours")
        remove_abandoned_drafts(tmp_path)
    assert names(tmp_path) == ["a"]


def test_writers_that_fail_do_not_take_the_folders_of_one_that_succeeds(tmp_path):
    def write(number):
        try:
            with publishing(tmp_path / str(number // 4) / "date" / str(number)) as draft:
                draft.touch()
                if number % 4 != 3:
                    raise LookupError
        except LookupError:
            pass

    with ThreadPoolExecutor(4) as pool:
        list(pool.map(write, range(800)))
    assert sorted(int(path.name) for path in tmp_path.glob("*/date/*")) == list(range(3, 800, 4))


def test_content_reaches_the_disk_before_its_name_and_the_name_after(tmp_path, monkeypatch):
    path, synced = tmp_path / "new/a.h5", []
    monkeypatch.setattr(os, "fsync", lambda fd: synced.append((os.fstat(fd).st_ino, path.exists())))
    with publishing(path) as draft:
        draft.write_text("whole")
    file, folder, above = (each.stat().st_ino for each in (path, path.parent, tmp_path))
    assert synced == [(file, False), (folder, True), (above, True)]
    publish_text(tmp_path / "item.json", "derived on every run")
    assert len(synced) == 3


def test_a_write_that_fails_on_its_way_to_the_disk_publishes_nothing(tmp_path, monkeypatch):
    reported = threading.Event()

    def fail_once(_):
        if not reported.is_set():
            reported.set()
            raise OSError(errno.EIO, "")

    monkeypatch.setattr(os, "fsync", fail_once)
    failing = pytest.raises(OutputError, match="Input/output error")
    with failing, publishing(tmp_path / "a.h5") as draft, create_hdf5(draft, 2):
        assert reported.wait(30)
    assert names(tmp_path) == []


def test_a_file_system_that_cannot_sync_still_takes_files(tmp_path, monkeypatch):
    def refuse(_):
        raise OSError(errno.EINVAL, "")

    monkeypatch.setattr(os, "fsync", refuse)
    publish_text(tmp_path / "a", "text", durable=True)
    assert (tmp_path / "a").read_text() == "text"
