"""The one folder that holds the downloaded files which every stack shares."""

import os
from pathlib import Path

import platformdirs

CACHE_VARIABLE = "CSLC_S1_DOWNLOAD_CACHE"


def cache_folder(kind: str) -> Path:
    """Return the folder for `orbits`, `ionex`, `burst_db`, `dem`, `geoid` or `water`."""
    if chosen := os.environ.get(CACHE_VARIABLE):
        return Path(os.path.expanduser(chosen), kind).absolute()  # noqa: PTH111
    return platformdirs.user_cache_path("cslc_s1", appauthor=False) / "downloads" / kind
