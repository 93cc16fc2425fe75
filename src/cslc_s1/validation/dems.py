"""Which DEM each product's reflectors are placed on: the one given, or the one that made it."""

import contextlib
from dataclasses import replace
from functools import cache
from pathlib import Path

from cslc_s1.ancillary.datum_statement import Datum, DatumStatement
from cslc_s1.ancillary.dem_identity import DemIdentity
from cslc_s1.errors import InputError
from cslc_s1.io.fingerprint import fingerprint
from cslc_s1.processing.terrain import dem_identity_under
from cslc_s1.product.read import ProductInfo, open_hdf5
from cslc_s1.product.record import recorded_runconfig
from cslc_s1.product.traits import read_traits
from cslc_s1.records import DEM_HEIGHTS
from cslc_s1.validation.prediction import ReflectorDem


class Dems:
    """The DEMs of one validation. Each is opened once, however many products it made."""

    def __init__(self, given: Path | None, datum: Datum | None) -> None:
        self._given, self._datum = given, datum
        self._opened, self._identity_under = cache(ReflectorDem), cache(dem_identity_under)
        self._fingerprint = cache(fingerprint)
        self.used: dict[str, None] = {}
        self.made_with_another: list[ProductInfo] = []

    def of(self, info: ProductInfo) -> ReflectorDem | None:
        """Return the DEM for a product. One that was not given must prove to have made it."""
        recorded, statement = _recorded_dem(info)
        if recorded and not self._datum:
            path = self._given or recorded
            with contextlib.suppress(InputError):  # it has gone, or is not to be read that way
                if self._has_made(info, path, statement):
                    return self._use(path, statement)
        if not self._given:
            return None
        statement = replace(statement, datum=self._datum, description="")
        dem = self._use(self._given, statement)
        if self._has_made(info, self._given, statement) is False:
            self.made_with_another.append(info)
        return dem

    def _use(self, path: Path, statement: DatumStatement) -> ReflectorDem:
        dem = self._opened(path, statement)
        self.used[str(path)] = None
        return dem

    def _has_made(self, info: ProductInfo, path: Path, statement: DatumStatement) -> bool | None:
        """Return whether a product records a DEM's heights, or else its file; None if neither."""
        if recorded := DemIdentity.parse(read_traits(info.path).get(DEM_HEIGHTS, "")):
            identity = self._identity_under(path, statement, info.grid)
            return bool(identity and identity.matches(recorded))
        if info.dem_fingerprint:
            return info.dem_fingerprint == self._fingerprint(path)
        return None


def _recorded_dem(info: ProductInfo) -> tuple[Path | None, DatumStatement]:
    """Return the DEM that a product's runconfig names, unless that is a URL, and its datum."""
    with contextlib.suppress(InputError), open_hdf5(info.path) as file:
        if config := recorded_runconfig(file):
            path = config.dynamic_ancillary_file_group.dem_file
            return path if isinstance(path, Path) else None, config.datum_statement
    return None, DatumStatement()
