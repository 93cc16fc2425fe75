"""The pixels of a burst.

ESA's TIFFs are uncompressed lines, so GDAL is only asked where those lie, and the bytes go straight
into the array. Any other layout is left to GDAL.
"""

from pathlib import PurePosixPath
from types import TracebackType
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray
from osgeo import gdal

from cslc_s1.burst import Burst
from cslc_s1.errors import InputError
from cslc_s1.readers.archive import SafeArchive
from cslc_s1.readers.member_stream import MemberStream, open_member
from cslc_s1.readers.raster import open_raster
from cslc_s1.window import Window

Pixels = NDArray[np.int16]  # [line, sample, real or imaginary]
_BYTES_A_PIXEL = 4
_REMEDY = "Download the SAFE again."


class PixelReader:
    """Keeps its place in each polarization's file, so that bursts read in order inflate it once."""

    def __init__(self) -> None:
        self._streams: dict[str, tuple[str, MemberStream]] = {}

    def __enter__(self) -> Self:
        return self

    def __exit__(
        self, kind: type[BaseException] | None, error: BaseException | None, _: TracebackType | None
    ) -> None:
        while self._streams:
            self._streams.popitem()[1][1].close()

    def read(self, burst: Burst, window: Window, out: Pixels | None = None) -> Pixels:
        """The digital numbers of a window that lies inside the burst."""
        pixels = np.empty((*window.shape, 2), np.int16) if out is None else out
        archive = SafeArchive.open(burst.acquisition.path)
        member = measurement_member(archive, burst)
        first_line = burst.index * burst.shape[0] + window.top
        lines = range(first_line, first_line + window.shape[0])
        with open_raster(archive.gdal_path(member), archive.label(member), _REMEDY) as dataset:
            _check_size(dataset, burst, archive, member)
            offsets = _line_offsets(dataset, lines)
            stream = offsets and self._stream(archive, member, burst.polarization)
            if not (offsets and stream):
                dataset.GetRasterBand(1).ReadRaster(
                    window.left,
                    first_line,
                    *window.shape[::-1],
                    buf_type=gdal.GDT_CInt16,
                    buf_obj=pixels.reshape(-1).view(np.uint8),
                )
                return pixels
        for line, offset in zip(pixels, offsets, strict=True):
            if offset is None:
                line[:] = 0
            else:
                stream.read_into(line.data.cast("B"), offset + window.left * _BYTES_A_PIXEL)
        return pixels

    def _stream(self, archive: SafeArchive, member: str, polarization: str) -> MemberStream | None:
        """None where the bytes are not little-endian, or are zipped by a rare method."""
        label = archive.label(member)
        if polarization in self._streams and self._streams[polarization][0] != label:
            self._streams.pop(polarization)[1].close()
        if polarization not in self._streams:
            stream = open_member(archive, member)
            if stream is None:
                return None
            stream.read_into(memoryview(byte_order := bytearray(2)), 0)
            if byte_order != b"II":
                stream.close()
                return None
            self._streams[polarization] = label, stream
        return self._streams[polarization][1]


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


def _check_size(dataset: Any, burst: Burst, archive: SafeArchive, member: str) -> None:
    lines, samples = (burst.index + 1) * burst.shape[0], burst.shape[1]
    if not gdal.DataTypeIsComplex(dataset.GetRasterBand(1).DataType):
        raise archive.damaged(member, "its pixels are not complex")
    if dataset.RasterYSize < lines or dataset.RasterXSize != samples:
        found = f"{dataset.RasterYSize} x {dataset.RasterXSize}"
        raise archive.damaged(member, f"it is {found} pixels, and {lines} x {samples} are needed")


def _line_offsets(dataset: Any, lines: range) -> list[int | None]:
    """Where each line starts in the file, None if absent; empty if the lines are not plain."""
    band = dataset.GetRasterBand(1)
    strip_samples, strip_lines = band.GetBlockSize()
    if (
        dataset.GetDriver().ShortName != "GTiff"
        or dataset.GetMetadataItem("COMPRESSION", "IMAGE_STRUCTURE")
        or (band.DataType, dataset.RasterCount) != (gdal.GDT_CInt16, 1)
        or strip_samples != dataset.RasterXSize
        or (strip_lines == 1 and _is_one_strip(band, strip_samples))
    ):
        return []
    offsets: list[int | None] = []
    for line in lines:
        strip, within = divmod(line, strip_lines)
        start = band.GetMetadataItem(f"BLOCK_OFFSET_0_{strip}", "TIFF")
        offsets.append(int(start) + within * strip_samples * _BYTES_A_PIXEL if start else None)
    return offsets


def _is_one_strip(band: Any, samples: int) -> bool:
    """GDAL shows a file of one huge strip as lines, but has no offsets for them."""
    return int(band.GetMetadataItem("BLOCK_SIZE_0_0", "TIFF") or 0) > samples * _BYTES_A_PIXEL
