"""The services that supply inputs: their names, their addresses and their failures."""

import os
from enum import Enum

from cslc_s1.errors import InputError

LOGIN_HOST = "urs.earthdata.nasa.gov"


class Service(Enum):
    """A public service, with its name in messages and its usual address."""

    SEARCH = "NASA's burst search", "https://cmr.earthdata.nasa.gov/search"
    BURSTS = "ASF's burst extractor", "https://sentinel1-burst.asf.alaska.edu"
    ORBITS = "ASF's orbit archive", "https://s1-orbits.s3.amazonaws.com"
    IONEX = "JPL's IONEX archive", "https://sideshow.jpl.nasa.gov/pub/iono_daily"
    CODE = "CODE's IONEX archive", "https://download.aiub.unibe.ch/CODE"
    CDDIS = "CDDIS's IONEX archive", "https://cddis.nasa.gov/archive/gnss/products/ionex"
    BURST_DB = "OPERA's burst database", "https://github.com/opera-adt/burst_db/releases/download"
    GLO30 = "Copernicus GLO-30", "https://copernicus-dem-30m.s3.amazonaws.com"
    GLO90 = "Copernicus GLO-90", "https://copernicus-dem-90m.s3.amazonaws.com"
    NISAR_DEM = "NISAR's DEM", "https://nisar.asf.earthdatacloud.nasa.gov/NISAR/DEM/v1.2"
    GEOID = "PROJ's geoid grids", "https://cdn.proj.org"
    WATER = "ASF's water mask", "https://asf-dem-west.s3.amazonaws.com/WATER_MASK/TILES"

    @property
    def title(self) -> str:
        """The service's name in messages."""
        return self.value[0]

    @property
    def needs_login(self) -> bool:
        """Whether the service asks for an Earthdata login."""
        return self in (Service.BURSTS, Service.NISAR_DEM, Service.CDDIS)

    @property
    def mirror(self) -> str | None:
        """The address that the user has named in `CSLC_S1_<NAME>_URL`, if any."""
        return os.environ.get(f"CSLC_S1_{self.name}_URL")

    def url(self, path: str) -> str:
        """Return the address of a path, at the mirror if there is one."""
        return f"{(self.mirror or self.value[1]).rstrip('/')}/{path}"


class DownloadError(InputError):
    """A service did not supply what it was asked for."""


class UnavailableError(DownloadError):
    """A service has failed on every try, in ways that may pass."""


class NotPublishedError(DownloadError):
    """A service answers, but has no such file."""


class LoginError(InputError):
    """The Earthdata login is missing or refused, so every further request for bursts would fail."""
