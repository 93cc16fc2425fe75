"""A stack's folder during a run: its lock, and the drafts that killed writers leave."""

import contextlib
import fcntl
import logging
import os
from collections.abc import Iterator
from pathlib import Path
from typing import BinaryIO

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


def _locked(folder: Path) -> BinaryIO:
    """Return the lock's file once it is held. The run that held it before may have removed it."""
    while True:
        try:
            folder.mkdir(parents=True, exist_ok=True)
            file = (folder / LOCK_NAME).open("ab")
        except OSError as error:
            raise OutputError(
                f"{folder} cannot be written ({error.strerror}). Choose another working folder."
            ) from error
        try:
            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            _log.info("Another run is at work in %s. Waiting for it.", folder)
            fcntl.flock(file, fcntl.LOCK_EX)
        except OSError:
            _log.warning("%s has no file locks, so start only one run at a time there.", folder)
        with contextlib.suppress(FileNotFoundError):
            if os.path.samestat(os.fstat(file.fileno()), (folder / LOCK_NAME).stat()):
                return file
        file.close()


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
