"""The pixels of a burst.

ESA's TIFFs are uncompressed lines, so GDAL is only asked where those lie, and the bytes go straight
into the array. Any other layout is left to GDAL.
"""

from collections.abc import Sequence
from contextlib import ExitStack, closing
from dataclasses import replace
from itertools import pairwise
from pathlib import Path, PurePosixPath
from tempfile import TemporaryDirectory
from types import TracebackType
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from cslc_s1.errors import InputError
from cslc_s1.geometry.window import Window
from cslc_s1.io.rasters import SMALL_CACHE, gdal_environment, open_dataset, raster_errors
from cslc_s1.sentinel1.archive import SafeArchive
from cslc_s1.sentinel1.burst import Burst
from cslc_s1.sentinel1.checksums import verify_member
from cslc_s1.sentinel1.extracted import is_burst_tiff
from cslc_s1.sentinel1.member_stream import open_member
from cslc_s1.sentinel1.stripmap import Stripmap

Image = Burst | Stripmap  # a stripmap reads as one long burst
Pixels = NDArray[np.int16]  # [line, sample, real or imaginary]
_BYTES_A_PIXEL = 4
_LINES_A_READ = 256  # of GDAL's
_REMEDY = "Download the SAFE again."


class PixelReader:
    """A reader that keeps its place in each file, so that bursts read in order inflate it once.

    With `verify`, no pixel of a zip is returned before its whole TIFF is known to have its CRC. The
    first read of a TIFF runs on to its end for that, and later reads pay nothing.
    """

    def __init__(self, verify: bool = True) -> None:
        self._verify = verify
        self._files: dict[str, _Measurement] = {}
        self.verified: set[tuple[str, tuple[int, ...]]] = set()  # readers may share it

    def __enter__(self) -> Self:
        return self

    def __exit__(
        self, kind: type[BaseException] | None, error: BaseException | None, _: TracebackType | None
    ) -> None:
        with ExitStack() as files:
            for file in self._files.values():
                files.callback(file.close)
            left, self._files = self._files, {}
            for file in () if error else left.values():
                self._finish(file)

    def read(self, burst: Image, window: Window, out: Pixels | None = None) -> Pixels:
        """Return the digital numbers of a window that lies inside the burst."""
        pixels = np.empty((*window.shape, 2), np.int16) if out is None else out
        file = self._file_of(burst)
        file.read(burst, window, pixels)
        if self._verify and (key := (file.label, file.stream.version)) not in self.verified:
            file.stream.verify()
            self.verified.add(key)
        return pixels

    def _file_of(self, burst: Image) -> "_Measurement":
        archive, name = SafeArchive.open(burst.acquisition.path), burst.polarization
        member = measurement_member(archive, burst)
        if name in self._files and self._files[name].label != archive.label(member):
            with closing(self._files.pop(name)) as file:
                self._finish(file)
        if name not in self._files:
            self._files[name] = _Measurement(archive, member)
        return self._files[name]

    def _finish(self, file: "_Measurement") -> None:
        """Do what is left to do with a file that was read; here, nothing."""


class OnePassReader(PixelReader):
    """A reader that checks each zipped TIFF as it leaves it, and so inflates it only once.

    Nothing that comes of its pixels may be published before its `with` block has ended.
    """

    def __init__(self) -> None:
        super().__init__(verify=False)

    def _finish(self, file: "_Measurement") -> None:
        file.stream.verify()


class _Measurement:
    """An open TIFF."""

    def __init__(self, archive: SafeArchive, member: str) -> None:
        self._archive, self._member, self.label = archive, member, archive.label(member)
        self.stream, self._opened = open_member(archive, member), ExitStack()
        self._opened.callback(self.stream.close)
        try:
            with raster_errors(self.label, _REMEDY):
                path = self._gdal_path()
                self._dataset = open_dataset(path, driver="GTiff", GEOREF_SOURCES="NONE")
                self._opened.callback(self._dataset.close)
                self._check_whole()
                self._plain = _has_plain_lines(self._dataset) and self._is_little_endian()
        except InputError:
            self.close()
            raise

    def close(self) -> None:
        self._opened.close()

    def read(self, burst: Image, window: Window, pixels: Pixels) -> None:
        first_line = _first_line(self._archive, burst) + window.top
        with raster_errors(self.label, _REMEDY):
            _check_size(self._dataset, burst, self._archive, self._member)
            lines = range(first_line, first_line + len(pixels))
            offsets = _line_offsets(self._dataset, lines) if self._plain else None
            if not offsets:
                with gdal_environment(**SMALL_CACHE):
                    for top in range(0, len(pixels), _LINES_A_READ):
                        self._decode(lines[top], window.left, pixels[top : top + _LINES_A_READ])
                return
        for line, offset in zip(pixels, offsets, strict=True):
            self.stream.read_into(line.data.cast("B"), offset + window.left * _BYTES_A_PIXEL)

    def _gdal_path(self) -> str:
        """Return the TIFF's name for GDAL: through a link, if rasterio cannot spell its own."""
        archive, member = self._archive, self._member
        path = archive.gdal_path(member)
        if path == path.encode(errors="replace").decode():
            return path
        try:
            link = Path(self._opened.enter_context(TemporaryDirectory()), "link")
            target = archive.path if archive.zipped else archive.file(member)
            link.symlink_to(target.absolute())
        except OSError as error:
            raise InputError(
                f"{archive.path} has a name that is not UTF-8, which GDAL cannot open. Rename it."
            ) from error
        return replace(archive, path=link).gdal_path(member) if archive.zipped else str(link)

    def _decode(self, top: int, left: int, pixels: Pixels) -> None:
        lines, samples, _ = pixels.shape
        place = (top, top + lines), (left, left + samples)
        content = self._dataset.read([1], window=place, out_dtype=np.complex64)
        values = content.view(np.float32).reshape(pixels.shape)
        with np.errstate(invalid="ignore"):
            pixels[:] = values
        if not np.array_equal(pixels, values):
            raise self._archive.damaged(self._member, "its pixels are not ESA's 16-bit integers")

    def _is_little_endian(self) -> bool:
        byte_order = bytearray(2)
        self.stream.read_into(memoryview(byte_order), 0)
        return byte_order == b"II"

    def _check_whole(self) -> None:
        """Refuse a file that was cut short, for all its bursts."""
        dataset = self._dataset
        lines, samples = dataset.block_shapes[0]
        last = (dataset.width - 1) // samples, (dataset.height - 1) // lines
        start, size = (_block(dataset, item, *last) for item in ("OFFSET", "SIZE"))
        if start + size > self.stream.size:
            raise self._archive.damaged(self._member, "it is cut short")


def verify_pixels(burst: Image) -> None:
    """Raise `InputError` unless the whole zip member that holds a burst has its CRC.

    Nothing is done for a folder.
    """
    if (archive := SafeArchive.open(burst.acquisition.path)).zipped:
        verify_member(archive, measurement_member(archive, burst))


def measurement_member(archive: SafeArchive, burst: Image) -> str:
    """Return the name of the TIFF that holds a burst."""
    stem = PurePosixPath(burst.annotation_member).stem
    for member in (f"measurement/{stem}.tiff", f"measurement/{stem}.tif"):
        if member in archive.members:
            return member
    raise InputError(
        f"{archive.path} has no pixels for {burst.swath_name} {burst.polarization}: "
        f"measurement/{stem}.tiff is missing. Download the whole SAFE."
    )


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


def _first_line(archive: SafeArchive, image: Image) -> int:
    return archive.first_line(image) if isinstance(image, Burst) else 0


def _check_size(dataset: Any, burst: Image, archive: SafeArchive, member: str) -> None:
    lines, samples = _first_line(archive, burst) + burst.shape[0], burst.shape[1]
    if not dataset.dtypes[0].startswith("complex"):
        raise archive.damaged(member, "its pixels are not complex")
    too_long = archive.extract and dataset.height > lines
    if dataset.height < lines or too_long or dataset.width != samples:
        found = f"{dataset.height} x {dataset.width}"
        raise archive.damaged(member, f"it is {found} pixels, and {lines} x {samples} are needed")


def _has_plain_lines(dataset: Any) -> bool:
    strip_lines, strip_samples = dataset.block_shapes[0]
    return not (
        dataset.get_tag_item("COMPRESSION", "IMAGE_STRUCTURE")
        or tuple(dataset.dtypes) != ("complex_int16",)
        or strip_samples != dataset.width
        # GDAL shows a file of one huge strip as lines, but has no offsets for them.
        or (strip_lines == 1 and _block(dataset, "SIZE", 0, 0) > strip_samples * _BYTES_A_PIXEL)
    )


def _line_offsets(dataset: Any, lines: range) -> list[int] | None:
    """Return where each line starts in the file, or None if one is left out or unknown."""
    strip_lines, strip_samples = dataset.block_shapes[0]
    offsets = []
    for line in lines:
        strip, within = divmod(line, strip_lines)
        if not (start := _block(dataset, "OFFSET", 0, strip)):
            return None
        offsets.append(start + within * strip_samples * _BYTES_A_PIXEL)
    return offsets


def _block(dataset: Any, item: str, column: int, row: int) -> int:
    """Return the OFFSET or SIZE of a strip or tile in bytes, or 0 if the file has none."""
    return int(dataset.get_tag_item(f"BLOCK_{item}_{column}_{row}", "TIFF", bidx=1) or 0)
