"""Fetches only some windows of a burst's TIFF, by range requests, into a `MarkedCopy`.

The pieces that a fingerprint samples are fetched first. So a product, and the download's own
record, have the same fingerprint of the TIFF however much of it is there.
"""

import itertools
import os
import re
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Executor
from dataclasses import astuple, replace
from functools import partial
from pathlib import Path

from cslc_s1.download.pool import DaemonPool
from cslc_s1.download.records import download_record, is_fetched, record_download, remove_download
from cslc_s1.download.session import RANGE_CONNECTIONS, Session
from cslc_s1.download.transfer import Transfer, check_name, fetch, locked_draft, version_of
from cslc_s1.errors import InputError
from cslc_s1.geometry.window import Window
from cslc_s1.io.fingerprint import sampled_spans
from cslc_s1.io.partial_copy import BLOCK_BYTES, MarkedCopy, Span, blocks_of, holes_in
from cslc_s1.io.retry import TransientError
from cslc_s1.sentinel1.strips import BYTES_A_PIXEL, Strips, holes_under

_ACCEPTED = 200, 206, 416
_VERSION, _WINDOWS = "version", "windows"  # in the record; a window is top, bottom, left, right


class _ChangedError(Exception):
    """The service now has another version of the file than the one of which parts are here."""


class _OnlyWholeError(Exception):
    """The service, or the file's layout, allows no parts."""


def fetch_windows(
    session: Session,
    transfer: Transfer,
    windows: Sequence[Window] | None,
    received: Callable[[int], None],
) -> None:
    """Fetch what is missing of some windows of a TIFF, or with None, of all of it.

    `received` is told the number of bytes that have arrived.
    """
    path = transfer.path
    if is_fetched(path, transfer.check) and not lacking_bytes(path, windows):
        return
    for _ in range(2):  # once more, if the file changes at the service
        if windows is None and not is_fetched(path, transfer.check):
            break
        with locked_draft(path, resumes=False) as (draft, _), DaemonPool(RANGE_CONNECTIONS) as pool:
            try:
                return _fill(_Ranges(session, transfer, pool, received), draft, windows)
            except _ChangedError:
                remove_download(path)
            except _OnlyWholeError:
                remove_download(path)
                break
    fetch(session, transfer, received)


def lacking_bytes(path: Path, windows: Sequence[Window] | None) -> int:
    """Return the size of what a fetched TIFF lacks of some windows, or with None, of all."""
    holes = holes_in(path) if windows is None else holes_under(path, windows)
    return BLOCK_BYTES * len(holes)


def _widened(window: Window, samples: int) -> Window:
    """Return a window as it is fetched. Most of a line is not worth a request of its own."""
    return replace(window, left=0, right=samples) if 2 * window.shape[1] > samples else window


def likely_bytes(windows: Sequence[Window] | None, shape: tuple[int, int]) -> int:
    """Return about how much is fetched for some windows of a plain TIFF that is not there yet."""
    line_bytes = shape[1] * BYTES_A_PIXEL
    size = shape[0] * line_bytes
    if windows is None:
        return size
    strips = Strips(starts=(0,), sizes=(size,), lines_each=shape[0], shape=shape, is_plain=True)
    return min(BLOCK_BYTES * len(blocks_of(_spans(strips, windows, size), BLOCK_BYTES)), size)


class _Ranges:
    """Range requests for one version of a file."""

    def __init__(
        self, session: Session, transfer: Transfer, pool: Executor, received: Callable[[int], None]
    ) -> None:
        self._session, self.transfer, self._pool, self._received = session, transfer, pool, received
        self.version: str | None = None
        self.size = self._count = 0
        self._signed: str | None = None  # the address to which the service last redirected

    def pieces(self, spans: list[Span]) -> Iterator[bytes]:
        """Yield the bytes of each span. Only the first request need go through the service."""
        first = [] if self._signed else [self._piece(spans[0])]
        for content in itertools.chain(first, self._pool.map(self._piece, spans[len(first) :])):
            self._count += len(content)
            self._received(self._count)
            yield content

    def _piece(self, span: Span) -> bytes:
        who, what = self.transfer.service.title, self.transfer.path.name
        return self._session.retrying(who, what, partial(self._attempt, *span), is_range=True)

    def _attempt(self, start: int, stop: int) -> bytes:
        transfer, signed = self.transfer, self._signed
        headers = {"Accept-Encoding": "identity", "Range": f"bytes={start}-{stop - 1}"}
        try:
            with self._session.open(
                transfer.service, transfer.source, headers=headers, accepted=_ACCEPTED, at=signed
            ) as answer:
                check_name(answer, transfer.served_name)
                sent = re.fullmatch(
                    rf"bytes {start}-{stop - 1}/(\d+)", answer.headers.get("Content-Range", "")
                )
                version = version_of(answer).decode()
                if not (answer.status_code == 206 and sent and version):
                    raise _OnlyWholeError
                if self.version not in (None, version):
                    raise _ChangedError
                content = b"".join(itertools.islice(answer.iter_content(stop - start), 2))
                if len(content) != stop - start:
                    raise TransientError("it sent other bytes than were asked for")
                self.version, self.size, self._signed = version, int(sent[1]), answer.url
                return content
        except Exception:
            self._signed = None  # which may have expired
            raise


def _fill(ranges: _Ranges, draft: Path, windows: Sequence[Window] | None) -> None:
    """Fetch windows into a TIFF, which is begun if it is not there, and record them."""
    transfer, path = ranges.transfer, ranges.transfer.path
    if not is_fetched(path, transfer.check):
        _begin(ranges, draft)
    record = download_record(path)
    settings = record.settings if record else {}
    ranges.version = settings.get(_VERSION, "")  # parts of an unknown version fit no other
    with MarkedCopy(path, ranges.pieces) as copy:
        if not (strips := Strips.read(copy)):
            raise _OnlyWholeError
        copy.fetch([(0, copy.size)] if windows is None else _spans(strips, windows, copy.size))
        os.fsync(copy.fileno())
    held = {*map(tuple, settings.get(_WINDOWS, ())), *map(astuple, windows or ())}
    settings = {_VERSION: ranges.version, _WINDOWS: sorted(held)} if copy.holes else {}
    record_download(path, path, settings)


def _begin(ranges: _Ranges, draft: Path) -> None:
    """Publish a copy that holds a TIFF's tags and the samples of its fingerprint."""
    transfer = ranges.transfer
    next(ranges.pieces([(0, 1)]))  # which tells the size and the version
    if ranges.size > transfer.most_bytes:
        raise _OnlyWholeError
    with MarkedCopy(draft, ranges.pieces) as copy:
        copy.begin(ranges.size)
        if not ((strips := Strips.read(copy)) and strips.is_plain):
            raise _OnlyWholeError
        copy.fetch(_spans(strips, (), copy.size))
        os.fsync(copy.fileno())
    try:
        transfer.check(draft)
    except InputError:
        raise _OnlyWholeError from None  # a whole transfer tries again, and names the fault
    record_download(transfer.path, draft, {_VERSION: ranges.version, _WINDOWS: []})
    draft.replace(transfer.path)


def _spans(strips: Strips, windows: Sequence[Window], size: int) -> list[Span]:
    """Return the bytes to fetch for some windows, with the samples of the fingerprint."""
    spans = (span for each in windows for span in strips.spans_of(_widened(each, strips.shape[1])))
    return [*sampled_spans(size, in_folder=False), *spans]
