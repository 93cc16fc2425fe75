"""Opens rasters with GDAL."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from osgeo import gdal

from cslc_s1.errors import InputError
from cslc_s1.gdal_setup import configure_gdal


@contextmanager
def open_raster(path: str, label: str, remedy: str) -> Iterator[Any]:
    """A GDAL dataset. Any failure of GDAL's inside the block becomes an `InputError`."""
    with raster_errors(label, remedy), gdal.Open(path) as dataset:
        yield dataset


@contextmanager
def raster_errors(label: str, remedy: str) -> Iterator[None]:
    """For work on a dataset that stays open."""
    configure_gdal()
    try:
        with gdal.quiet_errors():
            yield
    except RuntimeError as error:
        raise InputError(f"{label} cannot be read ({str(error).rstrip('.')}). {remedy}") from error
