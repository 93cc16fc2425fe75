"""A user's DEM in a form that isce3 takes: metres above the ellipsoid, in a plain EPSG code."""

from pathlib import Path

import numpy as np
from lxml import etree
from lxml.builder import E
from pyproj import CRS

from cslc_s1.ancillary.dem import Dem
from cslc_s1.geometry.window import Window
from cslc_s1.io.geotiff import create_geotiff
from cslc_s1.io.locations import gdal_name
from cslc_s1.io.rasters import open_raster

_ISCE3_EPSG = {4326, 3031, 3413, 6933, *range(32601, 32661), *range(32701, 32761)}


def isce3_epsg(dem: Dem) -> int | None:
    """Return the EPSG code of a DEM's horizontal system, or None if isce3 does not know it."""
    epsg = CRS.from_user_input(dem.grid.crs).to_epsg()
    return epsg if epsg in _ISCE3_EPSG else None


def dem_for_isce3(path: Path, dem: Dem, scratch: Path) -> tuple[Path, bool]:
    """Return a file for isce3, and whether it holds our heights in place of the DEM's own values.

    isce3 knows no geoid, unit or void. It refuses a system with a height axis, such as EPSG:4979,
    so even the DEM's own values reach it through a VRT.
    """
    held, crs = dem.window & Window.whole(dem.grid.shape), f"EPSG:{isce3_epsg(dem)}"
    with open_raster(gdal_name(path), f"DEM {path}", "Give another.") as dataset:
        transform = np.reshape(dataset.transform.to_gdal(), (2, 3))
        place = (held.top, held.bottom), (held.left, held.right)
        is_plain = not held.empty and np.array_equal(
            dataset.read([1], window=place, out_dtype=np.float32)[0],
            dem.heights_m[held.within(dem.window).slices],
        )
    if is_plain:
        source = E.SimpleSource(E.SourceFilename(gdal_name(path)), E.SourceBand("1"))
        vrt = E.VRTDataset(
            E.SRS(crs),
            E.GeoTransform(", ".join(map(repr, transform.ravel().tolist()))),
            E.VRTRasterBand(source, dataType="Float32", band="1"),
            rasterYSize=str(dem.grid.shape[0]),
            rasterXSize=str(dem.grid.shape[1]),
        )
        (scratch / "dem.vrt").write_bytes(etree.tostring(vrt, encoding="utf-8"))
        return scratch / "dem.vrt", False
    transform[:, 0] = transform @ (1, dem.window.left, dem.window.top)
    copy = scratch / "heights.tif"
    with create_geotiff(copy, dem.heights_m.shape, "float32", (*transform.flat,), crs=crs) as tiff:
        tiff.write(dem.heights_m)
    return copy, True
