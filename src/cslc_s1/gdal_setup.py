"""Makes GDAL work in a conda environment that is not activated."""

import functools
import os
import sys
from pathlib import Path

from osgeo import gdal, osr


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
