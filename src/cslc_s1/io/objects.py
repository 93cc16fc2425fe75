"""Objects in S3 and on web servers, through fsspec: reading, listing, and publishing whole."""

import contextlib
import importlib
import io
import logging
import shutil
from collections.abc import Callable, Iterator, Mapping
from functools import partial
from pathlib import Path
from typing import Any, TypeVar

from cslc_s1.errors import ConfigError, CslcError, InputError, OutputError
from cslc_s1.io.retry import TransientError, raise_if_transient, retry
from cslc_s1.io.urls import Url, without_secrets

T = TypeVar("T")

_PART_BYTES = 32 << 20
_TIMEOUT_S = 60
_LOGIN_REMEDY = {
    "s3": "Check AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY, or AWS_PROFILE, and their rights. "
    "For a requester-pays bucket, set FSSPEC_S3_REQUESTER_PAYS=true.",
    "web": "Check the login in ~/.netrc, or sign the URL anew.",
}

_log = logging.getLogger(__name__)


class AbsentObjectError(InputError):
    """An object is not there, or the login may not see it; S3 answers alike for both."""


class RemoteFile(io.RawIOBase):
    """An object, open for reading. Any failure is an `InputError` that names it."""

    def __init__(self, url: Url, *, block_bytes: int = 0) -> None:
        """Open an object. With `block_bytes`, small reads are served from blocks of that size."""
        self.url, self._position, self._file = url, 0, None
        caching = {"cache_type": "blockcache", "block_size": block_bytes}
        with _failing(url, InputError):
            options = caching if block_bytes else {"cache_type": "none"}
            self._file = _retrying(
                url, partial(_file_system(url).open, url.with_secrets, **options)
            )
            self.size: int = self._file.size or 0
            if url.scheme == "s3" and self._file.details["type"] != "file":
                raise FileNotFoundError

    def serves_ranges(self) -> bool:
        """Return whether parts of the object can be read, which not every web server allows."""
        if self.url.scheme == "s3":
            return True
        with _failing(self.url, InputError):
            try:
                return self.size > 2 and bool(_retrying(self.url, partial(self._read, 1, 1)))
            except TransientError:
                raise
            except Exception:  # fsspec and aiohttp have no base in common
                return False

    def piece(self, start: int, stop: int) -> bytes:
        """Return the bytes between two offsets, or those up to the end."""
        if (count := min(stop, self.size) - start) <= 0:
            return b""
        with _failing(self.url, InputError):
            return _retrying(self.url, partial(self._read, start, count))

    def _read(self, start: int, count: int) -> bytes:
        file: Any = self._file
        file.seek(start)
        if len(content := file.read(count)) != count:
            raise OSError("it was cut short, or changed while it was read")
        return content

    def readinto(self, buffer: Any) -> int:
        """Fill a buffer from the current position on, and return the number of bytes."""
        content = self.piece(self._position, self._position + len(buffer))
        memoryview(buffer).cast("B")[: len(content)] = content
        self._position += len(content)
        return len(content)

    def seek(self, offset: int, whence: int = io.SEEK_SET) -> int:
        """Move to an offset, and return the position."""
        origins = {io.SEEK_SET: 0, io.SEEK_CUR: self._position, io.SEEK_END: self.size}
        if (position := origins[whence] + offset) < 0:
            raise OSError("the position is before the start")
        self._position = position
        return position

    def readable(self) -> bool:
        """Return True."""
        return True

    seekable = readable

    def __repr__(self) -> str:  # which h5py takes for the file's name
        return str(self.url)


def download(url: Url, path: Path) -> None:
    """Copy a whole object to a new file, which a failure does not leave behind."""
    try:
        with _failing(url, InputError):
            path.parent.mkdir(parents=True, exist_ok=True)
            _retrying(url, partial(_file_system(url).get_file, url.with_secrets, str(path)))
            if not path.is_file():
                raise FileNotFoundError
    except BaseException:
        with contextlib.suppress(OSError):
            path.unlink()
        raise
    _log.debug("Fetched %s: %d bytes.", url, path.stat().st_size)


def list_objects(folder: Url) -> list[str]:
    """Return the names of the objects below a folder in S3, from that folder on."""
    prefix = f"{folder.host}/{folder.key}".removesuffix("/") + "/"
    with _failing(folder, InputError):
        found = _file_system(folder).find(prefix)
    names = (name.removeprefix(prefix) for name in found if name.startswith(prefix))
    return sorted(name for name in names if not {"", ".", ".."} & set(name.split("/")))


def check_uploads(folder: Url) -> None:
    """Refuse a folder in S3 that takes no uploads. The one that this begins is never seen."""
    url = folder / ".cslc_s1_check"
    with _failing(folder, OutputError):
        system, place = _file_system(folder), {"Bucket": url.host, "Key": url.key}
        upload = system.call_s3("create_multipart_upload", **place)
    with contextlib.suppress(Exception):  # a login may lack this right, and still publish
        system.call_s3("abort_multipart_upload", UploadId=upload["UploadId"], **place)


def publish_objects(files: Mapping[Url, Path]) -> None:
    """Upload files to S3. None appears until all are sent, and then they do in the given order.

    If the last cannot appear, the others are taken back, unless they replaced something.
    """
    drafts: dict[Url, Any] = {}
    new: list[Url] = []
    try:
        for url, path in files.items():
            with _failing(url, OutputError), path.open("rb") as source:
                drafts[url] = _file_system(url).open(
                    str(url), "wb", block_size=_PART_BYTES, autocommit=False
                )
                shutil.copyfileobj(source, drafts[url], _PART_BYTES)
                drafts[url].close()
        for url in files:
            with contextlib.suppress(OSError):
                if len(drafts) > 1 and not _file_system(url).exists(str(url)):
                    new.append(url)
            with _failing(url, OutputError):
                drafts[url].commit()
            del drafts[url]
            _log.debug("Sent %s: %d bytes.", url, files[url].stat().st_size)
    except BaseException:
        for draft in drafts.values():
            draft.closed = True  # or else it sends the rest when it is collected
            with contextlib.suppress(Exception):
                draft.discard()
        for url in new:
            remove_object(url)
        raise


def remove_object(url: Url) -> None:
    """Remove an object from S3, if it is there and the login and the network allow it."""
    with contextlib.suppress(Exception):
        if _file_system(url).isfile(str(url)):
            _file_system(url).rm_file(str(url))
            _log.info("Removed %s.", url)


def _file_system(url: Url) -> Any:
    """Return fsspec's file system for an address. It reads the user's settings for fsspec."""
    try:
        fsspec = importlib.import_module("fsspec")
        library = importlib.import_module("s3fs" if url.scheme == "s3" else "aiohttp")
    except ImportError:
        raise ConfigError(
            f"{url} is a URL, and object storage is not installed. Run "
            '`pip install "cslc-s1[s3]"` or `conda install -c conda-forge s3fs`, or give a path.'
        ) from None
    if url.scheme == "s3":
        return fsspec.filesystem("s3", use_listings_cache=False)
    # aiohttp's own limit is five minutes for a whole transfer.
    timeout = library.ClientTimeout(total=None, sock_connect=_TIMEOUT_S, sock_read=_TIMEOUT_S)
    settings = {"trust_env": True, "timeout": timeout}
    return fsspec.filesystem("http", encoded=True, client_kwargs=settings)


def _retrying(url: Url, request: Callable[[], T]) -> T:
    """Return the result of a request, tried again by our policy. S3's library has its own."""
    if url.scheme == "s3":
        return request()
    aiohttp = importlib.import_module("aiohttp")
    broken = aiohttp.ClientConnectionError, aiohttp.ClientPayloadError, TimeoutError

    def attempt() -> T:
        try:
            return request()
        except Exception as error:
            cause = (error.__cause__ or error) if isinstance(error, FileNotFoundError) else error
            if isinstance(cause, aiohttp.ClientResponseError):
                raise_if_transient(cause.status, cause.headers or {})
            if isinstance(cause, broken) and not isinstance(cause, aiohttp.ClientSSLError):
                raise TransientError(without_secrets(str(cause)) or "it timed out") from None
            raise

    return retry(attempt)


@contextlib.contextmanager
def _failing(url: Url, kind: type[CslcError]) -> Iterator[None]:
    """Report any failure of the libraries as one of ours. Theirs may quote a credential."""
    try:
        yield
    except (CslcError, MemoryError):
        raise
    except Exception as error:  # botocore and aiohttp have no base in common
        cause, remedy, absent = _explained(url, error)
        verb = "written" if kind is OutputError else "read"
        kind = AbsentObjectError if absent and kind is InputError else kind
        raise kind(f"{url} cannot be {verb} ({cause}). {remedy}") from None


def _explained(url: Url, error: BaseException) -> tuple[str, str, bool]:
    """Return a failure's cause, its remedy, and whether it may mean that the object is absent."""
    if isinstance(error, FileNotFoundError) and url.scheme != "s3":  # as fsspec calls any failure
        error = error.__cause__ or error
    status = getattr(error, "status", None)
    words = without_secrets(str(error)).partition("\n")[0].rstrip(".") or type(error).__name__
    words = f"HTTP {status}" if status else words
    if isinstance(error, OSError) and error.filename and error.strerror:
        return f"{error.filename}: {error.strerror}", "Choose another scratch_path.", False
    login = _LOGIN_REMEDY["s3" if url.scheme == "s3" else "web"]
    if "Credential" in type(error).__name__ or type(error).__name__ == "ProfileNotFound":
        return f"there is no login: {words}", login, False
    if isinstance(error, PermissionError) or status in (401, 403):
        return f"the login was refused: {words}", login, True
    if isinstance(error, FileNotFoundError) or status in (404, 410):
        lacking = "bucket" if "bucket does not" in words else "object"
        return f"there is no such {lacking}", "Check the URL.", True
    return words, "Check the network and the server's address, and run again.", False
