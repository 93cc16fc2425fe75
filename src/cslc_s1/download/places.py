"""Where the downloads of a stack are kept. Orbits and maps lie in the cache, by their kind."""

from pathlib import Path

from cslc_s1.io.files import cache_folder

DATABASE_RELEASE = "v0.10.0"  # the last that has this file
DATABASE_NAME = "opera-burst-bbox-only.sqlite3"
_DOWNLOADS = "downloads"


def bursts_folder(stack: Path) -> Path:
    """Return the folder of a stack's bursts."""
    return stack / _DOWNLOADS / "bursts"


def dem_path(stack: Path, source: str) -> Path:
    """Return the path of a stack's DEM from `glo30` or `nisar`."""
    return stack / _DOWNLOADS / f"dem_{source}.tif"


def water_mask_path(stack: Path) -> Path:
    """Return the path of a stack's water mask, which may be absent.

    It is uint8 in EPSG:4326: 1 for water, 0 for land and 255 where that is not known. Across the
    antimeridian its longitudes pass 180 degrees, as the DEM's do.
    """
    return stack / _DOWNLOADS / "water_mask.tif"


def database_path() -> Path:
    """Return the path of OPERA's burst database."""
    return cache_folder("burst_db") / DATABASE_RELEASE / DATABASE_NAME
