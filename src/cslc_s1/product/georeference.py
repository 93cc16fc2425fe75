"""The CF coordinates and projection by which GDAL and xarray place a group's rasters."""

import math
from typing import Any

import h5py
import numpy as np
from pyproj import CRS

from cslc_s1.grid import MapGrid
from cslc_s1.product.fields import put, set_attributes


def write_grid(group: h5py.Group, grid: MapGrid) -> None:
    """Coordinates of pixel centres, spacings and projection."""
    axes = ("x", grid.x_centres_m(), grid.x_spacing_m), ("y", grid.y_centres_m(), -grid.y_spacing_m)
    for axis, centres_m, spacing_m in axes:
        put(
            group,
            f"{axis}_coordinates",
            centres_m,
            f"Map {axis} of each pixel's centre",
            standard_name=f"projection_{axis}_coordinate",
            long_name=f"{axis} coordinate of projection",
            units="meters",
        ).make_scale()
        description = f"Change of map {axis} from one pixel to the next"
        labels = {"long_name": f"{axis} spacing", "units": "meters"}
        put(group, f"{axis}_spacing", float(spacing_m), description, **labels)
    description = "EPSG code of the map projection"
    put(group, "projection", np.int32(grid.epsg), description, **_grid_mapping(grid.epsg))


def attach_grid(raster: h5py.Dataset) -> None:
    """Tie a raster to its group's grid. Without this, GDAL silently reads it upside down."""
    raster.dims[0].attach_scale(raster.parent["y_coordinates"])
    raster.dims[1].attach_scale(raster.parent["x_coordinates"])
    set_attributes(raster, grid_mapping="projection")


def _grid_mapping(epsg: int) -> dict[str, Any]:
    system = CRS.from_epsg(epsg)
    # OPERA names its UTM grids universal_transverse_mercator, which CF does not know.
    attributes = system.to_cf()
    if attributes.get("grid_mapping_name") == "polar_stereographic":
        pole_deg = math.copysign(90, attributes.get("standard_parallel", 1))
        attributes.setdefault("latitude_of_projection_origin", pole_deg)
    attributes |= {
        "spatial_ref": system.to_wkt("WKT1_GDAL"),
        "epsg_code": epsg,
        "ellipsoid": "WGS84",
    }
    if system.utm_zone:
        attributes["utm_zone_number"] = int(system.utm_zone[:-1])
    return attributes
