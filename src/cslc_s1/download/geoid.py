"""Fetches PROJ's geoid grids into the cache, where the DEM's reader also looks for them."""

from functools import partial
from pathlib import Path

import numpy as np

from cslc_s1.download.digests import check_pinned
from cslc_s1.download.services import Service
from cslc_s1.download.transfer import Transfer
from cslc_s1.errors import InputError
from cslc_s1.io.files import cache_folder
from cslc_s1.io.rasters import SMALL_CACHE, open_raster

GRIDS = {"egm2008": "us_nga_egm08_25.tif", "egm96": "us_nga_egm96_15.tif"}
SHA256 = {
    "egm2008": "4191d471eefebf24091b56dbc604353cb3b8cf8cc70e448bb9ae56a272bef17a",
    "egm96": "db493027562c9b004d7220fa881f5603adada4e1c5029b933fa7de4547b0e78d",
}
_LARGEST_M = 120.0


def geoid_transfer(model: str) -> Transfer:
    """Return the transfer of the grid of `egm2008` or `egm96`."""
    return Transfer(
        service=Service.GEOID,
        source=GRIDS[model],
        path=cache_folder("geoid") / GRIDS[model],
        check=partial(check_pinned, Service.GEOID, SHA256[model], _check_heights),
    )


def _check_heights(path: Path) -> None:
    with open_raster(str(path), "its grid", "", **SMALL_CACHE) as grid:
        blocks = (grid.read([1], window=window) for _, window in grid.block_windows(1))
        if not all((np.abs(block) < _LARGEST_M).all() for block in blocks):
            raise InputError("the file that it sent does not hold a geoid's heights")
