"""A swath's TIFF, in a folder or a zip.

ESA's TIFFs are uncompressed lines, so GDAL is only asked where those lie, and the bytes go straight
into the array. Any other layout is left to GDAL.
"""

from contextlib import ExitStack
from pathlib import PurePosixPath
from typing import Any

import numpy as np
from numpy.typing import NDArray

from cslc_s1.errors import InputError
from cslc_s1.geometry.window import Window
from cslc_s1.io.rasters import SMALL_CACHE, gdal_environment, open_dataset, raster_errors
from cslc_s1.sentinel1.archive import SafeArchive
from cslc_s1.sentinel1.burst import Burst
from cslc_s1.sentinel1.member_stream import open_member
from cslc_s1.sentinel1.stripmap import Stripmap
from cslc_s1.sentinel1.strips import BYTES_A_PIXEL, holes_under

Image = Burst | Stripmap  # a stripmap reads as one long burst
Pixels = NDArray[np.int16]  # [line, sample, real or imaginary]
_LINES_A_READ = 256  # of GDAL's
_LINES_A_BAND = 32
_REMEDY = "Download the SAFE again."


class SwathTiff:
    """An open TIFF."""

    def __init__(self, archive: SafeArchive, member: str) -> None:
        self._archive, self._member, self.label = archive, member, archive.label(member)
        self.stream, self._opened = open_member(archive, member), ExitStack()
        self._opened.callback(self.stream.close)
        self.key, self.is_zipped = (self.label, self.stream.version), archive.zipped
        self.safe = archive.path
        try:
            with raster_errors(self.label, _REMEDY):
                path = archive.gdal_path(member)
                self._dataset = open_dataset(path, driver="GTiff", GEOREF_SOURCES="NONE")
                self._opened.callback(self._dataset.close)
                self._check_whole()
                self._plain = _has_plain_lines(self._dataset) and self._is_little_endian()
        except InputError:
            self.close()
            raise

    def close(self) -> None:
        """Close the file."""
        self._opened.close()

    def read(self, burst: Image, window: Window, pixels: Pixels) -> None:
        """Fill `pixels` with a window of a burst."""
        first_line = _first_line(self._archive, burst) + window.top
        with raster_errors(self.label, _REMEDY):
            _check_size(self._dataset, burst, self._archive, self._member)
            self._require_fetched(window)
            lines = range(first_line, first_line + len(pixels))
            offsets = _line_offsets(self._dataset, lines) if self._plain else None
            if not offsets:
                with gdal_environment(**SMALL_CACHE):
                    for top in range(0, len(pixels), _LINES_A_READ):
                        self._decode(lines[top], window.left, pixels[top : top + _LINES_A_READ])
                return
        self.stream.forget_before(offsets[0])
        starts = [offset + window.left * BYTES_A_PIXEL for offset in offsets]
        steps = set(np.diff(starts).tolist())
        if len(steps) == 1 and pixels[0].nbytes <= min(steps) <= 2 * pixels[0].nbytes:
            self._read_bands(starts, steps.pop(), pixels)
            return
        for line, start in zip(pixels, starts, strict=True):
            self.stream.read_into(line.data.cast("B"), start)

    def _require_fetched(self, window: Window) -> None:
        """Refuse pixels of an extractor's TIFF that were left out when it was downloaded."""
        if self._archive.extract and holes_under(self._archive.file(self._member), [window]):
            raise InputError(
                f"{self.label} was downloaded for a crop, and lacks pixels in lines {window.top} "
                f"to {window.bottom - 1}. Run its stack with --download and this area to fetch "
                "them, or download the whole burst."
            )

    def _read_bands(self, starts: list[int], step_bytes: int, pixels: Pixels) -> None:
        """Read evenly spaced lines with the gaps between them, for each read waits for the GIL."""
        lines = np.asarray(pixels.data.cast("B")).reshape(len(pixels), -1)
        band = np.empty((_LINES_A_BAND, step_bytes), np.uint8)
        gap_bytes = step_bytes - len(lines[0])
        for top in range(0, len(lines), _LINES_A_BAND):
            out = lines[top : top + _LINES_A_BAND]
            size = len(out) * step_bytes - gap_bytes
            self.stream.read_into(band.reshape(-1)[:size].data, starts[top])
            out[:] = band[: len(out), : out.shape[1]]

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
        or (strip_lines == 1 and _block(dataset, "SIZE", 0, 0) > strip_samples * BYTES_A_PIXEL)
    )


def _line_offsets(dataset: Any, lines: range) -> list[int] | None:
    """Return where each line starts in the file, or None if one is left out or unknown."""
    strip_lines, strip_samples = dataset.block_shapes[0]
    offsets = []
    for line in lines:
        strip, within = divmod(line, strip_lines)
        if not (start := _block(dataset, "OFFSET", 0, strip)):
            return None
        offsets.append(start + within * strip_samples * BYTES_A_PIXEL)
    return offsets


def _block(dataset: Any, item: str, column: int, row: int) -> int:
    """Return the OFFSET or SIZE of a strip or tile in bytes, or 0 if the file has none."""
    return int(dataset.get_tag_item(f"BLOCK_{item}_{column}_{row}", "TIFF", bidx=1) or 0)
