"""One file from a service to the disk. It resumes, is checked, and gets its name by rename.

Unlike the drafts of `io/atomic.py`, this one has a fixed name and outlives a killed writer, so that
the next run finds it.
"""

import contextlib
import fcntl
import os
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from email.message import Message
from pathlib import Path
from typing import BinaryIO

import requests

from cslc_s1.download.records import is_fetched, record_download
from cslc_s1.download.services import Service
from cslc_s1.download.session import Session
from cslc_s1.errors import InputError, OutputError
from cslc_s1.io.retry import TransientError

_CHUNK_BYTES = 1 << 18


@dataclass(frozen=True, kw_only=True)
class Transfer:
    """A file to fetch, and how to tell that it is the right one."""

    service: Service
    source: str  # the path at the service
    path: Path
    check: Callable[[Path], object]  # of the whole draft; raises `InputError`
    most_bytes: int = 1 << 29
    served_name: str | None = None  # with which any name in `Content-Disposition` must end


def fetch(
    session: Session, transfer: Transfer, received: Callable[[int], None] = lambda _: None
) -> Path:
    """Return a transfer's file, which is fetched unless it is there and whole.

    `received` is told the size of the draft as it grows.
    """
    path = transfer.path
    if is_fetched(path, transfer.check):
        return path
    with locked_draft(path) as (draft, file):
        if not is_fetched(path, transfer.check):  # another process may have held the lock
            session.retrying(
                transfer.service.title,
                path.name,
                lambda: _attempt(session, transfer, draft, file, received),
            )
            record_download(path, draft)
            draft.replace(path)
    return path


def _attempt(
    session: Session,
    transfer: Transfer,
    draft: Path,
    file: BinaryIO,
    received: Callable[[int], None],
) -> None:
    """Complete the draft and check it.

    A cut connection is no failure if it resumed the draft, and brought more.
    """
    versions = _version_path(draft)
    while True:
        held, version = file.seek(0, os.SEEK_END), versions.exists() and versions.read_bytes()
        try:
            _receive(session, transfer, versions, file, received)
            break
        except requests.RequestException:
            is_same = versions.exists() and versions.read_bytes() == version
            if not (is_same and 0 < held < file.tell()):
                raise
    os.fsync(file.fileno())
    try:
        transfer.check(draft)
    except InputError as error:
        file.truncate(0)
        cause = str(error).replace(str(draft), "the file").partition(". ")[0]
        raise TransientError(cause.rstrip(".")) from None


def _receive(
    session: Session,
    transfer: Transfer,
    version_path: Path,
    file: BinaryIO,
    received: Callable[[int], None],
) -> None:
    """Write what one request brings. A draft of another version of the file is dropped."""
    held = file.tell() if version_path.exists() else 0
    headers = {"Accept-Encoding": "identity"} | ({"Range": f"bytes={held}-"} if held else {})
    accepted = (200, 206, 416) if held else (200,)
    with session.open(
        transfer.service, transfer.source, headers=headers, accepted=accepted
    ) as answer:
        version = version_of(answer)
        if answer.status_code == 200:
            check_name(answer, transfer.served_name)
            file.truncate(file.seek(0))
            version_path.unlink(missing_ok=True)
            if version:
                version_path.write_bytes(version)
        elif not (
            answer.headers.get("Content-Range", "").startswith(f"bytes {held}-")
            and version == version_path.read_bytes()
        ):
            file.truncate(0)
            raise TransientError("the file changed while it was fetched")
        for chunk in answer.iter_content(_CHUNK_BYTES):
            session.check_open()
            if not file.tell() and chunk.lstrip(b"\xef\xbb\xbf \r\n\t")[:14].lower().startswith(
                (b"<!doctype html", b"<html", b"{")
            ):
                raise TransientError("it sent a web page or a message in place of the file")
            file.write(chunk)
            file.flush()
            received(file.tell())
            if file.tell() > transfer.most_bytes:
                file.truncate(0)
                raise TransientError(f"it sent more than {transfer.most_bytes:,} bytes")


def version_of(answer: requests.Response) -> bytes:
    """Return what tells one version of a file from another, or nothing if it cannot be resumed."""
    if answer.headers.get("Content-Encoding", "identity") != "identity":
        return b""
    return (answer.headers.get("ETag") or answer.headers.get("Last-Modified", "")).encode()


def _version_path(draft: Path) -> Path:
    return draft.with_name(f"{draft.name}-version")


def check_name(answer: requests.Response, expected: str | None) -> None:
    """Refuse another file than was asked for, as the extractor has been seen to send."""
    header = Message()
    header["Content-Disposition"] = answer.headers.get("Content-Disposition", "")
    if expected and not header.get_filename(expected).endswith(expected):
        raise TransientError(f"it sent {header.get_filename()!r:.80} in its place")


@contextlib.contextmanager
def locked_draft(path: Path, *, resumes: bool = True) -> Iterator[tuple[Path, BinaryIO]]:
    """Yield a file's draft, open for appending, once no other thread or process has it.

    A draft is left behind only if it holds bytes from which to resume.
    """
    draft = path.with_name(f".{path.name}.download")
    try:
        while True:
            path.parent.mkdir(parents=True, exist_ok=True)
            with draft.open("ab") as file:
                with contextlib.suppress(OSError):  # a file system that has no locks
                    fcntl.flock(file, fcntl.LOCK_EX)
                if not _is_at(file, draft):
                    continue
                try:
                    if not resumes:
                        _version_path(draft).unlink(missing_ok=True)
                    yield draft, file
                finally:
                    if not (resumes and _is_at(file, draft) and draft.stat().st_size):
                        _version_path(draft).unlink(missing_ok=True)
                        if _is_at(file, draft):
                            draft.unlink()
                return
    except OSError as error:
        raise OutputError(
            f"{path} cannot be written ({error.strerror}). Free some space, or check its access."
        ) from error


def _is_at(file: BinaryIO, path: Path) -> bool:
    """Return whether an open file still has a name, which the lock's last holder may have moved."""
    try:
        return os.path.samestat(os.fstat(file.fileno()), path.stat())
    except FileNotFoundError:
        return False
