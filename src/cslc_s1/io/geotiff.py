"""Writes GeoTIFFs, and checks what GDAL wrote.

On a full disk libtiff only prints a message, and rasterio closes the file as if it were whole. So
each file is read back, and any failure raises `OSError`.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
from isal import isal_zlib

from cslc_s1.arrays import Array
from cslc_s1.io.rasters import gdal_environment, open_dataset, rasterio, write_errors

Place = tuple[tuple[int, int], ...]  # the first and last-plus-one row, then column
_BLOCK_SIDE = 512  # of a cloud-optimised GeoTIFF
_NOT_WHOLE = "GDAL did not write all of it; the disk may be full"


class GeoTiff:
    """A GeoTIFF that is being written, in windows that do not overlap."""

    def __init__(self, dataset: Any) -> None:
        self.dataset, self._checksums = dataset, dict[Place | None, int]()

    def write(self, values: Array, place: Place | None = None) -> None:
        """Write a window or the whole, as [band, row, column] if there are several bands.

        Complex integers must have been rounded.
        """
        kind = self.dataset.dtypes[0].replace("complex_int16", "complex64")
        values = np.ascontiguousarray(values, kind)
        self.dataset.write(values.reshape(-1, *values.shape[-2:]), window=place)
        self._checksums[place] = _checksum(values)

    def check(self, path: Path) -> None:
        """Raise `OSError` unless the file at a path holds all that was written."""
        options = {"num_threads": "all_cpus", "georef_sources": "NONE"}
        try:
            with write_errors(), open_dataset(str(path), "r", **options) as tiff:
                for place, checksum in self._checksums.items():
                    if _checksum(tiff.read(window=place)) != checksum:
                        raise OSError(_NOT_WHOLE)
        except OSError as error:
            raise OSError(_NOT_WHOLE) from error


@contextmanager
def create_geotiff(
    path: Path,
    shape: tuple[int, ...],
    dtype: str,
    geotransform: tuple[float, ...] | None = None,
    **settings: Any,
) -> Iterator[GeoTiff]:
    """Open a new GeoTIFF for writing. `settings` are those of `rasterio.open`."""
    with (
        write_errors(),
        open_dataset(str(path), "w", **_layout(shape, dtype, geotransform), **settings) as dataset,
    ):
        yield (tiff := GeoTiff(dataset))
    tiff.check(path)


@contextmanager
def create_cog(
    path: Path,
    shape: tuple[int, int],
    geotransform: tuple[float, ...],
    epsg: int,
    resampling: str,
    **settings: Any,
) -> Iterator[GeoTiff]:
    """Open a cloud-optimised GeoTIFF of floats for writing by windows; the rest of it is NaN.

    GDAL can make one only as a copy, so the windows go to a plain file beside it and not to memory.
    `resampling` makes the overviews. `settings` may give another `dtype`, `nodata` or `count`.
    """
    from rasterio.shutil import copy

    plain, layout = path.with_name(f"{path.name}-plain"), _layout(shape, "float32", geotransform)
    layout |= {"crs": f"EPSG:{epsg}", "nodata": float("nan"), "tiled": True, "sparse_ok": True}
    layout |= settings
    packing: dict[str, Any] = {"compress": "deflate", "level": 1, "predictor": "yes"}
    if max(shape) > _BLOCK_SIDE:
        packing["num_threads"] = "all_cpus"
    else:  # one block, and no larger than it must be
        packing["blocksize"] = max(-(-max(shape) // 16) * 16, 128)
    try:
        with write_errors():
            with open_dataset(str(plain), "w", **layout) as dataset:
                yield (tiff := GeoTiff(dataset))
            with gdal_environment(COG_TMP_COMPRESSION="NONE"):  # of the overviews, on their way
                copy(
                    plain, path, driver="COG", resampling=resampling, bigtiff="if_safer", **packing
                )
    finally:
        plain.unlink(missing_ok=True)
    tiff.check(path)


def geotiff_bytes(values: Array, geotransform: tuple[float, ...], **settings: Any) -> bytes:
    """Return the content of a GeoTIFF that is small enough to make in memory."""
    layout = _layout(values.shape, values.dtype.name, geotransform)
    with write_errors(), rasterio.MemoryFile() as memory:
        with memory.open(**layout, **settings) as dataset:
            dataset.write(values, 1)
        return memory.read()


def _layout(
    shape: tuple[int, ...], dtype: str, geotransform: tuple[float, ...] | None
) -> dict[str, Any]:
    layout = {"driver": "GTiff", "height": shape[0], "width": shape[1], "count": 1, "dtype": dtype}
    return layout | (
        {"transform": rasterio.Affine.from_gdal(*geotransform)} if geotransform else {}
    )


def _checksum(values: Array) -> int:
    """Return a CRC that is the same for equal values, whatever the sign of a NaN or a zero."""
    return isal_zlib.crc32((np.nan_to_num(values, nan=-1) + 0).data)
