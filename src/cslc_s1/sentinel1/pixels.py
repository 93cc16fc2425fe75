"""The pixels of a burst, and the check of their zip's CRC."""

import math
from collections.abc import Callable, Container, Iterator, Sequence
from concurrent.futures import Future
from contextlib import ExitStack, closing, contextmanager
from itertools import pairwise
from pathlib import Path
from types import TracebackType
from typing import Self

import numpy as np

from cslc_s1.errors import InputError
from cslc_s1.geometry.window import Window
from cslc_s1.sentinel1.archive import SafeArchive
from cslc_s1.sentinel1.extracted import is_burst_tiff
from cslc_s1.sentinel1.measurement import Image, Pixels, SwathTiff, measurement_member
from cslc_s1.sentinel1.strips import BYTES_A_PIXEL
from cslc_s1.threads import thread_pool


class PixelReader:
    """A reader that keeps its place in each file, so that bursts read in order inflate it once.

    With `verify`, no pixel of a zip is returned before its whole TIFF is known to have its CRC. The
    first read of a TIFF runs on to its end for that, and later reads pay nothing.
    """

    def __init__(self, verify: bool = True) -> None:
        self.verify = verify
        self._files: dict[str, SwathTiff] = {}
        self._ahead: tuple[int, Path] | None = None
        self._aside: Callable[[SwathTiff], None] | None = None
        self.verified: set[tuple[str, tuple[int, ...]]] = set()  # readers may share it
        self.trusted: Container[Path] = ()  # zips whose TIFFs the caller knows to have their CRCs

    def __enter__(self) -> Self:
        return self

    def __exit__(
        self, kind: type[BaseException] | None, error: BaseException | None, _: TracebackType | None
    ) -> None:
        with closing(self):
            if error is None:
                for file in self._files.values():
                    self._finish(file)

    def close(self) -> None:
        """Close the files that are open."""
        with ExitStack() as files:
            while self._files:
                files.callback(self._files.popitem()[1].close)

    def read(self, burst: Image, window: Window, out: Pixels | None = None) -> Pixels:
        """Return the digital numbers of a window that lies inside the burst."""
        pixels = np.empty((*window.shape, 2), np.int16) if out is None else out
        file = self._file_of(burst)
        file.read(burst, window, pixels)
        is_known = file.key in self.verified or burst.acquisition.path in self.trusted
        if self.verify and file.is_zipped and not is_known:
            if self._ahead:
                bursts, folder = self._ahead
                file.stream.keep_next((bursts + 1) * math.prod(burst.shape) * BYTES_A_PIXEL, folder)
            (self._aside or self._check)(file)
        return pixels

    def expect(self, bursts: int, folder: Path) -> None:
        """Say that the swath of the next read will be read for so many bursts further on.

        Those are kept in `folder` while the CRC is checked, so the TIFF is inflated only once.
        """
        self._ahead = (bursts, folder) if bursts > 0 else None

    @contextmanager
    def verifying_aside(self, threads: int) -> Iterator[Callable[[], bool]]:
        """Let the block have its pixels while other threads check their CRC, if it may use any.

        A wrong CRC is raised at its end, so nothing may be published before. It may read each
        polarization once, and is given a function that tells whether a check is still running.
        """
        checks: dict[SwathTiff, Future[None]] = {}
        with thread_pool(threads) as pool:
            self._aside = lambda file: checks.update(
                {file: pool.submit(self._check, file, threads)}
            )
            try:
                yield lambda: not all(check.done() for check in checks.values())
                for check in checks.values():
                    check.result()
            except KeyboardInterrupt:
                for file in list(checks):
                    file.stream.cancel()
                raise
            finally:
                self._aside = None

    def _check(self, file: SwathTiff, threads: int = 1) -> None:
        file.stream.verify(threads)
        self.verified.add(file.key)

    def _file_of(self, burst: Image) -> SwathTiff:
        archive, name = SafeArchive.open(burst.acquisition.path), burst.polarization
        member = measurement_member(archive, burst)
        if name in self._files and self._files[name].label != archive.label(member):
            with closing(self._files.pop(name)) as file:
                self._finish(file)
        if name not in self._files:
            self._files[name] = SwathTiff(archive, member)
        return self._files[name]

    def _finish(self, file: SwathTiff) -> None:
        """Do what is left to do with a file that was read; here, nothing."""


class OnePassReader(PixelReader):
    """A reader that checks each zipped TIFF as it leaves it, and so inflates it only once.

    Nothing that comes of its pixels may be published before its `with` block has ended.
    """

    def __init__(self) -> None:
        super().__init__(verify=False)

    def _finish(self, file: SwathTiff) -> None:
        file.stream.verify()


class NotingReader(PixelReader):
    """A reader that checks each zipped TIFF as it leaves it, and notes what it finds.

    Once its `with` block has ended, `faults` says why any SAFE's pixels may not be used, and has
    None for each zip that it found sound. Those that are `trusted` are not checked.
    """

    def __init__(self, trusted: Container[Path]) -> None:
        super().__init__(verify=False)
        self.trusted, self.faults = trusted, dict[Path, str | None]()

    def read(self, burst: Image, window: Window, out: Pixels | None = None) -> Pixels:
        """Return the digital numbers of a window that lies inside the burst."""
        try:
            return super().read(burst, window, out)
        except InputError as error:
            self.faults[burst.acquisition.path] = str(error)
            raise

    def _finish(self, file: SwathTiff) -> None:
        if file.is_zipped and file.safe not in self.trusted:
            try:
                file.stream.verify()
                self.faults.setdefault(file.safe, None)
            except InputError as error:
                self.faults[file.safe] = str(error)


def read_chips(reader: PixelReader, burst: Image, windows: Sequence[Window]) -> list[Pixels]:
    """Return the pixels of each window. Windows may overlap, and come in any order."""
    if not burst.acquisition.path.is_file() or is_burst_tiff(burst.acquisition.path):
        return [reader.read(burst, window) for window in windows]
    # A zip only inflates forward, so chips that share lines are cut from one band of those lines.
    chips = [np.empty((*window.shape, 2), np.int16) for window in windows]
    edges = sorted({line for window in windows for line in (window.top, window.bottom)})
    for top, bottom in pairwise(edges):
        crossed = [i for i, window in enumerate(windows) if window.top <= top < window.bottom]
        if not crossed:
            continue
        left, right = min(windows[i].left for i in crossed), max(windows[i].right for i in crossed)
        band = Window(top, bottom, left, right)
        pixels = reader.read(burst, band)
        for i in crossed:
            part = windows[i] & band
            chips[i][part.within(windows[i]).slices] = pixels[part.within(band).slices]
    return chips
