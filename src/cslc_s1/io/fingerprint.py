"""Short digests that tell whether two products were made from the same input."""

import hashlib
import os
from collections.abc import Iterable
from pathlib import Path

from cslc_s1.errors import InputError
from cslc_s1.io.file_cache import cached_by_file
from cslc_s1.io.files import walk

_PIECE_BYTES = 1 << 16
_WHOLE_FILE_PIECES = 256  # 16 MiB: orbits, IONEX files and a burst's DEM
_SAMPLED_PIECES = 64
_PIECES_IN_A_FOLDER = 3  # of each file


def fingerprint(path: Path) -> str:
    """Return a digest of a file's or folder's content; its own name and dates do not count.

    A file of up to 16 MiB gives `sha256:` and what `sha256sum` prints. A larger file, or a folder,
    gives `sampled:` and a digest of sizes and of evenly spaced pieces.
    """
    try:
        if path.is_dir():
            return f"sampled:{_folder_digest(path)}"
        if path.stat().st_size <= _WHOLE_FILE_PIECES * _PIECE_BYTES:
            return f"sha256:{_whole_digest(path)}"
        return f"sampled:{_sampled_digest(path, _SAMPLED_PIECES)}"
    except OSError as error:
        raise InputError(
            f"{error.filename or path} cannot be read ({error.strerror}). Check its path."
        ) from error


def stamp(path: Path) -> str:
    """Return a mark of the size and time of a file, or of a folder's files; empty if absent."""
    try:
        if not path.is_dir():
            status = path.stat()
            return f"{status.st_size}:{status.st_mtime_ns}"
    except OSError:
        return ""
    return digest(sorted((file.name, stamp(file)) for file in walk(path)))


def digest(*parts: object) -> str:
    """Return a short hash of some values, the same in every process."""
    return hashlib.blake2b(ascii(parts).encode(), digest_size=12).hexdigest()


def may_have_changed(
    paths: Iterable[Path], recorded: str, product: Path, stamp_then: str | None = None
) -> bool:
    """Return whether inputs may have changed, although they have the fingerprint `recorded`.

    Only a whole checksum rules that out. Otherwise an input counts as changed if its stamp has or,
    where that is not known, if it was written after the product.
    """
    if recorded.startswith("sha256:"):
        return False
    if stamp_then is not None:
        return any(stamp(path) != stamp_then for path in paths)
    files = (file for path in paths for file in (walk(path) if path.is_dir() else [path]))
    return any(f.exists() and f.stat().st_mtime > product.stat().st_mtime for f in files)


def sampled_spans(size: int, *, in_folder: bool) -> list[tuple[int, int]]:
    """Return the offsets between which a fingerprint reads a file of some size."""
    if not in_folder and size <= _WHOLE_FILE_PIECES * _PIECE_BYTES:
        return [(0, size)]
    starts = _piece_starts(size, _PIECES_IN_A_FOLDER if in_folder else _SAMPLED_PIECES)
    return [(start, start + _PIECE_BYTES) for start in starts]


def _piece_starts(size: int, pieces: int) -> list[int]:
    last_start = max(size - _PIECE_BYTES, 0)
    return sorted({last_start * piece // (pieces - 1) for piece in range(pieces)})


def _folder_digest(path: Path) -> str:
    checksum = hashlib.sha256()
    for file in sorted(walk(path)):
        if file.is_file():
            checksum.update(os.fsencode(file.relative_to(path)))
            checksum.update(_sampled_digest(file, _PIECES_IN_A_FOLDER).encode())
    return checksum.hexdigest()


@cached_by_file(64)
def _whole_digest(path: Path) -> str:
    return hashlib.sha256(path.read_bytes()).hexdigest()


@cached_by_file(256)
def _sampled_digest(path: Path, pieces: int) -> str:
    size = path.stat().st_size
    checksum = hashlib.sha256(str(size).encode())
    with path.open("rb", buffering=0) as file:
        for start in _piece_starts(size, pieces):
            file.seek(start)
            checksum.update(file.read(_PIECE_BYTES))
    return checksum.hexdigest()
