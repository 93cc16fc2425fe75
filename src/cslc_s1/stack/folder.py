"""A stack's folder during a run: its lock, and the drafts that killed writers leave."""

import contextlib
import errno
import logging
import os
from collections.abc import Iterator
from pathlib import Path

from filelock import FileLock, Timeout

from cslc_s1.errors import OutputError
from cslc_s1.io.atomic import remove_abandoned_drafts
from cslc_s1.stack.catalog import CATALOG_NAME

LOCK_NAME = ".lock"
_OWN_FOLDERS = "t[0-9][0-9][0-9]_*_iw[123]", "stac", "esd", "fringes"

_log = logging.getLogger(__name__)


@contextlib.contextmanager
def working_in(folder: Path) -> Iterator[None]:
    """Hold a stack's lock, so that runs take turns, and remove abandoned drafts before and after.

    The system frees a killed run's lock. A first command that fails before it has stored anything
    leaves no folder behind.
    """
    made = [each for each in (folder, *folder.parents) if not os.path.lexists(each)]
    with _locked(folder):
        _sweep(folder)
        try:
            yield
        except BaseException:
            if made and {path.name for path in folder.iterdir()} <= {LOCK_NAME, CATALOG_NAME}:
                _remove(folder, made)
            raise
        finally:
            _sweep(folder)


def _locked(folder: Path) -> contextlib.AbstractContextManager[object]:
    """Take the lock, once any other run has freed it. It is held until the context ends."""
    # A lock that is a mere file would outlive a killed run.
    lock = FileLock(folder / LOCK_NAME, fallback_to_soft=False)
    try:
        with contextlib.suppress(Timeout):
            return lock.acquire(blocking=False)
        _log.info("Another run is at work in %s. Waiting for it.", folder)
        return lock.acquire()
    except OSError as error:
        if error.errno not in (errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP):
            raise OutputError(
                f"{folder} cannot be written ({error.strerror}). Choose another working folder."
            ) from error
    _log.warning("%s has no file locks, so start only one run at a time there.", folder)
    return contextlib.nullcontext()


def _remove(folder: Path, made: list[Path]) -> None:
    with contextlib.suppress(OSError):
        for name in CATALOG_NAME, LOCK_NAME:
            (folder / name).unlink(missing_ok=True)
        for each in made:
            each.rmdir()


def _sweep(folder: Path) -> None:
    """Remove drafts and empty folders, entering only folders that a stack makes."""
    remove_abandoned_drafts(folder)
    for top in [top for pattern in _OWN_FOLDERS for top in folder.glob(pattern)]:
        for below, _, _ in os.walk(top, topdown=False):
            remove_abandoned_drafts(Path(below))
            with contextlib.suppress(OSError):
                Path(below).rmdir()
