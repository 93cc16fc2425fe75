"""Folders: finding input files in them, checking those for output, and the download cache."""

import contextlib
import logging
import os
import re
import shutil
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path

import platformdirs

from cslc_s1.errors import InputError, OutputError
from cslc_s1.io.locations import is_utf8

_log = logging.getLogger(__name__)

CACHE_VARIABLE = "CSLC_S1_DOWNLOAD_CACHE"


def walk(folder: Path, whole: Callable[[Path], object] = lambda _: False) -> Iterator[Path]:
    """Yield the files below a folder, and the folders that `whole` picks.

    Links are followed, but no folder is entered twice and no link leads back up. Hidden names are
    passed over: they are downloads in progress, drafts, or litter that macOS leaves.
    """
    entered: set[str] = set()

    def below(here: Path, way_down: tuple[str, ...]) -> Iterator[Path]:
        real = os.path.realpath(here).rstrip("/") + "/"
        if real in entered or any(step.startswith(real) for step in way_down):
            return
        entered.add(real)
        try:
            entries = sorted(os.scandir(here), key=_links_last)
        except OSError as error:
            _log.warning("%s is left out (%s).", here, error.strerror)
            return
        for entry in entries:
            path = here / entry.name
            if entry.name.startswith((".", "__MACOSX")):
                continue
            if not is_utf8(entry.name):
                _log.warning("%a is left out, since its name is not UTF-8. Rename it.", str(path))
            elif os.path.isdir(entry) and not whole(path):  # noqa: PTH112 (Path's raises if denied)
                yield from below(path, (*way_down, real))
            else:
                yield path

    return below(folder, ())


def files_among(paths: Iterable[Path], pattern: str, example: str) -> list[Path]:
    """Return files as given, and from folders those whose names match a pattern in any case."""
    files = []
    for path in paths:
        if not path.exists():
            raise InputError(f"{path} does not exist. Check the path.")
        if not path.is_dir():
            files.append(path)
            continue
        named = (file for file in walk(path) if re.fullmatch(pattern, file.name, re.I))
        if not (found := [file for file in named if file.is_file()]):
            raise InputError(
                f"The folder {path} has no file with a name like {example}. "
                "Give another, or name the files themselves."
            )
        files += found
    return list(dict.fromkeys(files))


def first_bytes(path: Path) -> bytes:
    """Return enough of a file to tell its kind whatever its name, or nothing for a folder."""
    try:
        if path.is_dir():
            return b""
        with path.open("rb") as file:
            return file.read(16)
    except OSError as error:
        raise InputError(f"{path} cannot be read ({error.strerror}). Check its path.") from error


def nearest_existing(path: Path) -> Path:
    """Return a path if it exists, or else the nearest above it that does."""
    return next(filter(os.path.lexists, (path, *path.absolute().parents)))


def free_bytes(folder: Path) -> int:
    """Return the free space of the disk on which a folder is, or would be made."""
    return shutil.disk_usage(nearest_existing(Path(os.path.realpath(folder)))).free


def is_writable(folder: Path) -> bool:
    """Return whether files could be written to a folder, once it is made. Makes nothing."""
    nearest = nearest_existing(folder)
    return nearest.is_dir() and os.access(nearest, os.W_OK | os.X_OK)


def drop_from_memory(path: Path) -> None:
    """Let the system reuse the memory in which it caches a file. The file is not touched."""
    with contextlib.suppress(OSError, AttributeError), path.open("rb") as file:  # not on macOS
        os.posix_fadvise(file.fileno(), 0, 0, os.POSIX_FADV_DONTNEED)


def check_writable(folder: Path, option: str = "--out") -> None:
    """Refuse an output folder before the work and not after it. Makes nothing."""
    if not is_writable(folder):
        nearest = nearest_existing(folder)
        cause = "is read-only" if nearest.is_dir() else "is not a folder"
        raise OutputError(
            f"{option} {folder} cannot be written: {nearest} {cause}. Choose another."
        )


def _links_last(entry: os.DirEntry[str]) -> tuple[bool, str]:
    """Sort by name, so that a folder is found under its own name before any link to it."""
    return entry.is_symlink(), entry.name


def cache_folder(kind: str) -> Path:
    """Return the folder for `orbits`, `ionex`, `burst_db`, `dem`, `geoid` or `water`."""
    if chosen := os.environ.get(CACHE_VARIABLE):
        return Path(os.path.expanduser(chosen), kind).absolute()  # noqa: PTH111
    return platformdirs.user_cache_path("cslc_s1", appauthor=False) / "downloads" / kind
