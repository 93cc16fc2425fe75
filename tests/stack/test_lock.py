import errno
import fcntl
import os

import pytest

from cslc_s1.errors import OutputError
from cslc_s1.stack.folder import LOCK_NAME, working_in


def test_the_lock_is_the_flock_that_earlier_versions_take(tmp_path):
    with working_in(tmp_path), (tmp_path / LOCK_NAME).open("ab") as file:  # noqa: SIM117
        with pytest.raises(BlockingIOError):
            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)


@pytest.mark.parametrize("code", [errno.ENOSYS, errno.ENOLCK])
def test_a_file_system_without_locks_gets_a_warning(tmp_path, monkeypatch, caplog, code):
    def refuse(*_):
        raise OSError(code, os.strerror(code))

    monkeypatch.setattr(fcntl, "flock", refuse)
    with working_in(tmp_path / "new/stack"):
        assert (tmp_path / "new/stack").is_dir() and "has no file locks" in caplog.text


def test_a_folder_that_cannot_be_made_is_named(tmp_path):
    (tmp_path / "file").touch()
    with pytest.raises(OutputError, match="cannot be written"), working_in(tmp_path / "file/stack"):
        pass
