"""Atomic writes: a file appears under its final name whole, or not at all, even after a power cut.

A writer holds a lock on a small file beside its draft. The system releases it however the writer
dies, so a draft whose lock can be taken is abandoned. The draft itself is left for HDF5 and SQLite
to lock.
"""

import contextlib
import errno
import fcntl
import glob
import os
import re
import secrets
import threading
import time
from collections.abc import Iterator
from pathlib import Path

from cslc_s1.errors import OutputError

_LOCK_SUFFIX = "-lock"
_LOCK_NAME = re.compile(rf"\..+\.[0-9a-f]{{8}}\.part{_LOCK_SUFFIX}", re.DOTALL)
_ATTEMPTS = 20
_ABANDONED_AFTER_S = 86400.0  # on a file system that has no locks
_WRITE_BACK_EVERY_S = 0.1
_CANNOT_SYNC = errno.EINVAL, errno.ENOTSUP, errno.ENOSYS, errno.EBADF, errno.EACCES


@contextlib.contextmanager
def publishing(path: Path, *, durable: bool = True) -> Iterator[Path]:
    """Yield a hidden name beside `path` to write to, and rename it if the block ends well.

    On a failure an earlier file at `path` stays as it was, and folders made for it are removed.
    If `durable`, the content reaches the disk before the name does, and the name before this ends.
    """
    made = [folder for folder in path.parents if not os.path.lexists(folder)]
    try:
        remove_abandoned_drafts(path.parent)
        with _locked_draft(path) as draft:
            yield draft
            if durable:
                _sync(draft)
            draft.replace(path)
        if durable:
            for folder in (path.parent, *(new.parent for new in made)):
                _sync(folder)
    except BaseException as error:
        with contextlib.suppress(OSError):
            for folder in made:
                folder.rmdir()
        if isinstance(error, OSError):
            cause = os.strerror(error.errno) if error.errno else error
            raise OutputError(
                f"{path} cannot be written ({cause}). Free some space, or choose another folder."
            ) from error
        raise


def publish_text(path: Path, text: str, *, durable: bool = False) -> None:
    """Publish UTF-8 text, unless the file already holds it.

    Text that every run derives anew mends itself that way, so it need not wait for the disk. Ask
    for `durable` where the file is the only record of something.
    """
    content = text.encode(errors="surrogateescape")
    with contextlib.suppress(OSError):
        if path.read_bytes() == content:
            return
    with publishing(path, durable=durable) as draft:
        draft.write_bytes(content)


@contextlib.contextmanager
def writing_back(draft: Path) -> Iterator[None]:
    """Send a large draft to the disk while the block writes it, so little is left for the end."""
    done, failures = threading.Event(), []

    def keep_up() -> None:
        try:
            while not done.wait(_WRITE_BACK_EVERY_S):
                _sync(draft)
        except OSError as error:  # the system reports a failed write only once
            failures.append(error)

    thread = threading.Thread(target=keep_up, name="write-back", daemon=True)
    thread.start()
    try:
        yield
    finally:
        done.set()
        thread.join()
    if failures:
        raise failures[0]


def remove_abandoned_drafts(folder: Path) -> None:
    """Remove what killed writers left directly in a folder."""
    try:
        locks = [folder / name for name in filter(_LOCK_NAME.fullmatch, os.listdir(folder))]  # noqa: PTH208
    except OSError:
        return
    for lock in locks:
        with contextlib.suppress(OSError), lock.open("r+b") as file:
            if _is_abandoned(file.fileno()):
                _remove_draft(lock)


@contextlib.contextmanager
def _locked_draft(path: Path) -> Iterator[Path]:
    """Yield a new draft's path while holding its lock.

    Until the lock is held another process may remove its file or the empty folder, so this retries.
    """
    for attempts_left in reversed(range(_ATTEMPTS)):
        draft = path.with_name(f".{path.name}.{secrets.token_hex(4)}.part")
        lock = draft.with_name(draft.name + _LOCK_SUFFIX)
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
            file = lock.open("xb")
        except (FileNotFoundError, FileExistsError):
            if attempts_left:
                continue
            raise
        try:
            with contextlib.suppress(OSError):  # a file system that has no locks
                fcntl.flock(file, fcntl.LOCK_EX)
            if lock.exists():
                yield draft
                return
        finally:
            with contextlib.suppress(OSError), file:
                _remove_draft(lock)
    raise OSError("other processes keep removing its draft")


def _sync(path: Path) -> None:
    """Wait until a file or a folder's names are on the disk, where the file system can tell."""
    try:
        descriptor = os.open(path, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)
    except OSError as error:
        if error.errno not in _CANNOT_SYNC:
            raise


def _is_abandoned(lock: int) -> bool:
    try:
        fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError:
        return False
    except OSError:
        return time.time() - os.fstat(lock).st_mtime > _ABANDONED_AFTER_S
    return True


def _remove_draft(lock: Path) -> None:
    """Remove a draft with the journals and side files of its writer, and its lock last."""
    for file in lock.parent.glob(glob.escape(lock.name.removesuffix(_LOCK_SUFFIX)) + "*"):
        if file != lock:
            file.unlink(missing_ok=True)
    lock.unlink(missing_ok=True)
