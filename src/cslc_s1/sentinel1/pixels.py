"""The pixels of a burst.

ESA's TIFFs are uncompressed lines, so GDAL is only asked where those lie, and the bytes go straight
into the array. Any other layout is left to GDAL.
"""

from collections.abc import Sequence
from itertools import pairwise
from pathlib import PurePosixPath
from types import TracebackType
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray
from osgeo import gdal

from cslc_s1.errors import InputError
from cslc_s1.geometry.window import Window
from cslc_s1.io.rasters import raster_errors
from cslc_s1.sentinel1.archive import SafeArchive
from cslc_s1.sentinel1.burst import Burst
from cslc_s1.sentinel1.member_stream import open_member

Pixels = NDArray[np.int16]  # [line, sample, real or imaginary]
_BYTES_A_PIXEL = 4
_LINES_A_READ = 256  # of GDAL's
_REMEDY = "Download the SAFE again."


class PixelReader:
    """Keeps its place in each polarization's file, so that bursts read in order inflate it once."""

    def __init__(self) -> None:
        self._files: dict[str, _Measurement] = {}

    def __enter__(self) -> Self:
        return self

    def __exit__(
        self, kind: type[BaseException] | None, error: BaseException | None, _: TracebackType | None
    ) -> None:
        while self._files:
            self._files.popitem()[1].close()

    def read(self, burst: Burst, window: Window, out: Pixels | None = None) -> Pixels:
        """The digital numbers of a window that lies inside the burst."""
        pixels = np.empty((*window.shape, 2), np.int16) if out is None else out
        self._file_of(burst).read(burst, window, pixels)
        return pixels

    def _file_of(self, burst: Burst) -> "_Measurement":
        archive, name = SafeArchive.open(burst.acquisition.path), burst.polarization
        member = measurement_member(archive, burst)
        if name in self._files and self._files[name].label != archive.label(member):
            self._files.pop(name).close()
        if name not in self._files:
            self._files[name] = _Measurement(archive, member)
        return self._files[name]


class _Measurement:
    """An open TIFF."""

    def __init__(self, archive: SafeArchive, member: str) -> None:
        self._archive, self._member, self.label = archive, member, archive.label(member)
        self._stream = open_member(archive, member)
        self._dataset: Any = None
        try:
            with raster_errors(self.label, _REMEDY):
                path = archive.gdal_path(member)
                self._dataset = gdal.OpenEx(path, gdal.OF_RASTER, allowed_drivers=["GTiff"])
                self._check_whole()
                self._plain = _has_plain_lines(self._dataset) and self._is_little_endian()
        except InputError:
            self.close()
            raise

    def close(self) -> None:
        self._dataset = None
        if self._stream:
            self._stream.close()

    def read(self, burst: Burst, window: Window, pixels: Pixels) -> None:
        first_line = burst.index * burst.shape[0] + window.top
        with raster_errors(self.label, _REMEDY):
            _check_size(self._dataset, burst, self._archive, self._member)
            if not (self._plain and self._stream):
                for top in range(0, len(pixels), _LINES_A_READ):
                    self._decode(first_line + top, window.left, pixels[top : top + _LINES_A_READ])
                return
            offsets = _line_offsets(self._dataset, range(first_line, first_line + len(pixels)))
        for line, offset in zip(pixels, offsets, strict=True):
            if offset is None:
                line[:] = 0
            else:
                self._stream.read_into(line.data.cast("B"), offset + window.left * _BYTES_A_PIXEL)

    def _decode(self, top: int, left: int, pixels: Pixels) -> None:
        band, (lines, samples, _) = self._dataset.GetRasterBand(1), pixels.shape
        content = band.ReadRaster(left, top, samples, lines, buf_type=gdal.GDT_CFloat32)
        values = np.frombuffer(content, np.float32).reshape(pixels.shape)
        with np.errstate(invalid="ignore"):
            pixels[:] = values
        if not np.array_equal(pixels, values):
            raise self._archive.damaged(self._member, "its pixels are not ESA's 16-bit integers")
        if band.GetBlockSize()[1] <= _LINES_A_READ:
            band.FlushCache()

    def _is_little_endian(self) -> bool:
        byte_order = bytearray(2)
        if self._stream:
            self._stream.read_into(memoryview(byte_order), 0)
        return byte_order == b"II"

    def _check_whole(self) -> None:
        """A file that was cut short is refused for all its bursts."""
        band = self._dataset.GetRasterBand(1)
        samples, lines = band.GetBlockSize()
        last = f"{(band.XSize - 1) // samples}_{(band.YSize - 1) // lines}"
        start, size = (
            int(band.GetMetadataItem(f"BLOCK_{item}_{last}", "TIFF") or 0)
            for item in ("OFFSET", "SIZE")
        )
        if self._stream and start + size > self._stream.size:
            raise self._archive.damaged(self._member, "it is cut short")


def measurement_member(archive: SafeArchive, burst: Burst) -> str:
    """The TIFF that holds a burst."""
    stem = PurePosixPath(burst.annotation_member).stem
    for member in (f"measurement/{stem}.tiff", f"measurement/{stem}.tif"):
        if member in archive.members:
            return member
    raise InputError(
        f"{archive.path} has no pixels for IW{burst.swath} {burst.polarization}: "
        f"measurement/{stem}.tiff is missing. Download the whole SAFE."
    )


def read_chips(reader: PixelReader, burst: Burst, windows: Sequence[Window]) -> list[Pixels]:
    """The pixels of each window. They may overlap, and come in any order."""
    if not burst.acquisition.path.is_file():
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


def _check_size(dataset: Any, burst: Burst, archive: SafeArchive, member: str) -> None:
    lines, samples = (burst.index + 1) * burst.shape[0], burst.shape[1]
    if not gdal.DataTypeIsComplex(dataset.GetRasterBand(1).DataType):
        raise archive.damaged(member, "its pixels are not complex")
    if dataset.RasterYSize < lines or dataset.RasterXSize != samples:
        found = f"{dataset.RasterYSize} x {dataset.RasterXSize}"
        raise archive.damaged(member, f"it is {found} pixels, and {lines} x {samples} are needed")


def _has_plain_lines(dataset: Any) -> bool:
    band = dataset.GetRasterBand(1)
    strip_samples, strip_lines = band.GetBlockSize()
    return not (
        dataset.GetMetadataItem("COMPRESSION", "IMAGE_STRUCTURE")
        or (band.DataType, dataset.RasterCount) != (gdal.GDT_CInt16, 1)
        or strip_samples != dataset.RasterXSize
        or (strip_lines == 1 and _is_one_strip(band, strip_samples))
    )


def _line_offsets(dataset: Any, lines: range) -> list[int | None]:
    """Where each line starts in the file; None if a sparse file leaves it out."""
    band = dataset.GetRasterBand(1)
    strip_samples, strip_lines = band.GetBlockSize()
    offsets: list[int | None] = []
    for line in lines:
        strip, within = divmod(line, strip_lines)
        start = band.GetMetadataItem(f"BLOCK_OFFSET_0_{strip}", "TIFF")
        offsets.append(int(start) + within * strip_samples * _BYTES_A_PIXEL if start else None)
    return offsets


def _is_one_strip(band: Any, samples: int) -> bool:
    """GDAL shows a file of one huge strip as lines, but has no offsets for them."""
    return int(band.GetMetadataItem("BLOCK_SIZE_0_0", "TIFF") or 0) > samples * _BYTES_A_PIXEL
