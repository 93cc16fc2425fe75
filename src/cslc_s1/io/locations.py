"""What a path that a user typed means: a local file, a member of a local archive, or a URL."""

import contextlib
import os
import re
from collections.abc import Iterator
from pathlib import Path

_URL = re.compile(
    r"[a-z][a-z0-9+.-]+://"
    r"|(s3|gs|az|https?|ftp|file):/"  # what `Path` leaves of one
    r"|(/vsi\w+/\{?)*/?vsi(curl|s3|gs|az|adls|oss|swift|hdfs|webhdfs)(_streaming)?[/?]",
    re.IGNORECASE,
)
_IN_ARCHIVE = re.compile(r"(/vsi(?:zip|gzip|tar)/)(.+)", re.DOTALL)

_origins: dict[str, str] = {}  # the bucket or host that each folder of copies stands for


def local_path(given: str | Path) -> Path:
    """Return the path that a user gave. A URL, or a name that is not UTF-8, is a `ValueError`."""
    if _URL.match(text := str(given).lstrip()):
        raise ValueError(
            "it is a URL, and this must be on a file system. Give the path of a local copy or of "
            "a mounted folder; only a runconfig's inputs and product_path may be s3:// or https://"
        )
    if not is_utf8(whole := Path(given).absolute()):
        raise ValueError(f"{str(whole)!a} is not UTF-8, which GDAL needs. Rename it")
    # `Path` drops the second slash that marks an absolute archive, so make every one absolute.
    if isinstance(given, str) and (found := _IN_ARCHIVE.fullmatch(text)):
        inner = Path(found[2]).absolute()
        if _file_above(inner):
            return Path(f"{found[1]}{inner}")
    return Path(given)


def absolute_path(given: object) -> Path:
    """Return the path that a user gave as `local_path` does, but absolute and with `~` expanded."""
    if not isinstance(given, str | Path) or not str(given) or "\0" in str(given):
        raise ValueError("no file can have this path")
    # Path.expanduser raises for a ~name of no user, which the shell takes as a plain name.
    return Path(os.path.expanduser(local_path(given))).absolute()  # noqa: PTH111


def is_utf8(name: str | Path) -> bool:
    """Return whether a name is valid UTF-8. Python spells other bytes as lone surrogates."""
    return not re.search("[\ud800-\udfff]", str(name))


def gdal_name(path: Path) -> str:
    """Return the name under which GDAL opens a path, which may lie in an archive (`/vsizip/`)."""
    found = _IN_ARCHIVE.fullmatch(str(path))
    return f"{found[1]}/{found[2]}" if found and _file_above(Path("/", found[2])) else str(path)


def file_on_disk(path: Path) -> Path:
    """Return the archive that a path such as `/vsizip/...` lies in; any other path as it is."""
    if not (found := _IN_ARCHIVE.fullmatch(gdal_name(path))):
        return path
    inner = found[2][1:].rpartition("}")[0] if found[2].startswith("{") else found[2]
    return _file_above(Path(inner).absolute()) or path


@contextlib.contextmanager
def standing_for(folder: Path, origin: str) -> Iterator[None]:
    """Have `with_urls` show a folder of copies as the bucket or host that they came from."""
    _origins[f"{folder}/"] = f"{origin}/"
    try:
        yield
    finally:
        del _origins[f"{folder}/"]


def with_urls(text: str) -> str:
    """Return text in which the path of each copy of an object has become that object's URL."""
    for folder, origin in list(_origins.items()):
        text = text.replace(folder, origin)
        if text == folder[:-1]:  # a whole bucket
            return origin[:-1]
    return text


def _file_above(path: Path) -> Path | None:
    """Return the path, or the one of its parents, that is a file."""
    return next(filter(os.path.isfile, (path, *path.parents)), None)
