"""Opens rasters with GDAL."""

import functools
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from osgeo import gdal, osr

from cslc_s1.errors import InputError


@functools.cache
def configure_gdal() -> None:
    """Do what activating the environment would: show GDAL its data and its plug-ins."""
    gdal.UseExceptions()
    for option, folder in (("GDAL_DATA", "share/gdal"), ("GDAL_DRIVER_PATH", "lib/gdalplugins")):
        if option not in os.environ and Path(sys.prefix, folder).is_dir():
            gdal.SetConfigOption(option, str(Path(sys.prefix, folder)))
            gdal.AllRegister()
    if (proj_data := Path(sys.prefix, "share/proj")).is_dir():
        osr.SetPROJSearchPaths([str(proj_data), *(osr.GetPROJSearchPaths() or [])])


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
