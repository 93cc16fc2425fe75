"""What is known of a DEM's vertical datum where its file declares none."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

Datum = Literal["ellipsoid", "egm96", "egm2008"]
ASSUMED = "assumed"  # COMPASS's contract: the ellipsoid, unless the DEM shows the signs of a geoid
STATING = (
    "Give --dem-datum, or dynamic_ancillary_file_group.dem_vertical_datum: egm2008 (Copernicus), "
    "egm96 (SRTM, NASADEM, ASTER, ALOS) or ellipsoid."
)

_CELL = r"[NS]\d\d_00_[EW]\d{3}_00"
_TILES: dict[str, Datum] = {
    rf"Copernicus_DSM_(COG_)?(04|10|30)_{_CELL}_DEM\.(tif|dt[12])": "egm2008",
    r"[NS]\d\d[EW]\d{3}(\.SRTMGL[13])?\.hgt": "egm96",
    r"[ns]\d\d_[ew]\d{3}_[13]arc_v[23]\.(tif|dt[12]|bil)": "egm96",
    rf"DEM_{_CELL}_C01\.tif": "ellipsoid",  # NISAR's
    r"ASTGTMV?\d+_[NS]\d\d[EW]\d{3}_dem\.tif": "egm96",
    r"ALPSMLC30_[NS]\d{3}[EW]\d{3}_DSM\.tif": "egm96",
}
_NOT_THE_ELLIPSOID = re.compile(r"geoid|egm|orthometric|sea.level|\bnot\b", re.IGNORECASE)


@dataclass(frozen=True, slots=True)
class DatumStatement:
    """What a runconfig says of its DEM."""

    datum: Datum | Literal["assumed"] | None = None
    description: str = ""
    fills_voids: bool = True  # or else they are put at 0 m

    def datum_for(self, names: Sequence[str]) -> Datum | None:
        """Return the datum of a DEM that declares none, given the names of its files."""
        if self.datum and self.datum != "assumed":
            return self.datum
        published = {_published_datum(name) for name in names if not name.lower().endswith(".vrt")}
        if any(published):
            return published.pop() if len(published) == 1 and not self.datum else None
        is_said = "ellipsoid" in self.description.lower()
        return "ellipsoid" if is_said and not _NOT_THE_ELLIPSOID.search(self.description) else None


UNSTATED = DatumStatement()


def _published_datum(name: str) -> Datum | None:
    """Return the datum of a tile that has exactly its publisher's name."""
    return next((datum for tile, datum in _TILES.items() if re.fullmatch(tile, name, re.I)), None)
