"""Where a TIFF keeps its lines, from its tags alone, so that only those need be fetched."""

import io
import struct
import warnings
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Self

from cslc_s1.geometry.window import Window
from cslc_s1.io.partial_copy import BLOCK_BYTES, Span, blocks_of, holes_in

BYTES_A_PIXEL = 4
_BIG_TIFF, _UNCOMPRESSED = 43, 1
_MALFORMED = LookupError, SyntaxError, TypeError, ValueError, ArithmeticError, struct.error, Warning


@dataclass(frozen=True, slots=True, kw_only=True)
class Strips:
    """The strips of a TIFF that has one image."""

    starts: tuple[int, ...]
    sizes: tuple[int, ...]
    lines_each: int
    shape: tuple[int, int]
    is_plain: bool  # every pixel is there, in four bytes and uncompressed

    @classmethod
    def read(cls, tiff: io.RawIOBase) -> Self | None:
        """Return a TIFF's strips, or None if it has tiles or its tags do not tell."""
        from PIL import TiffImagePlugin as Tiff

        try:
            with warnings.catch_warnings(action="error"):  # Pillow only warns of tags that are cut
                tiff.seek(0)
                header = tiff.read(16) or b""
                tags = Tiff.ImageFileDirectory_v2(header if header[2] == _BIG_TIFF else header[:8])
                tiff.seek(tags.next)
                tags.load(tiff)  # type: ignore[arg-type]
            starts, sizes = tags[Tiff.STRIPOFFSETS], tags[Tiff.STRIPBYTECOUNTS]
            height, width = tags[Tiff.IMAGELENGTH], tags[Tiff.IMAGEWIDTH]
            lines_each = min(tags.get(Tiff.ROWSPERSTRIP, height), height)
            if tags.next or len(starts) != -(-height // lines_each):  # more images, or planes
                return None
            is_plain = (
                tags.get(Tiff.COMPRESSION, _UNCOMPRESSED) == _UNCOMPRESSED
                and tags.get(Tiff.BITSPERSAMPLE) == (8 * BYTES_A_PIXEL,)
                and sum(sizes) == height * width * BYTES_A_PIXEL
            )
        except _MALFORMED:
            return None
        shape = height, width
        return cls(
            starts=starts, sizes=sizes, lines_each=lines_each, shape=shape, is_plain=is_plain
        )

    def spans_of_lines(self, lines: range) -> list[Span]:
        """Return the whole strips that hold some lines."""
        strips = slice(lines[0] // self.lines_each, lines[-1] // self.lines_each + 1)
        held = zip(self.starts[strips], self.sizes[strips], strict=False)
        return [(start, start + size) for start, size in held]

    def spans_of(self, window: Window) -> list[Span]:
        """Return where each line of a window lies in a plain TIFF."""
        window, spans = window & Window.whole(self.shape), []
        for line in range(window.top, window.bottom):
            strip, within = divmod(line, self.lines_each)
            start = self.starts[strip] + (within * self.shape[1] + window.left) * BYTES_A_PIXEL
            spans.append((start, start + window.shape[1] * BYTES_A_PIXEL))
        return spans


def holes_under(path: Path, windows: Iterable[Window]) -> set[int]:
    """Return the blocks of a burst's TIFF that some windows need, and that were not fetched."""
    if not (holes := holes_in(path)):
        return holes
    with path.open("rb", buffering=0) as tiff:
        strips = Strips.read(tiff)
    if not (strips and strips.is_plain):
        return holes
    return holes & blocks_of((s for each in windows for s in strips.spans_of(each)), BLOCK_BYTES)
