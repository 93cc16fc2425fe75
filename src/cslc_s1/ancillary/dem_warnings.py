"""Signs that a DEM's heights are not what they are taken for."""

import re
from collections.abc import Iterable
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from cslc_s1.ancillary.datum_statement import STATING
from cslc_s1.arrays import FloatArray
from cslc_s1.errors import InputError

FAR_M = 120.0  # more than any geoid height, since the annotation puts the sea at 0 m
FEWEST_ANNOTATED_POINTS = 8
_GEOID_NAMES = re.compile(
    r"copernicus|cop[-_]?(dem|30|90)|glo[-_]?[39]0|srtm|nasadem|astgtm|alpsmlc|aw3d"
    r"|^[ns]\d\d_?[ew]\d{3}(?!\d)",
    re.IGNORECASE,
)
_CONVERTED_NAMES = re.compile(r"ellip|wgs_?84|gl1_e\b", re.IGNORECASE)
_LEAST_SEA = 0.01  # of the pixels
_SEA_TO_SHORE = 5  # land that merely passes through 0 m has as many pixels just beside it
_SHORE_M = 1.5


def refuse_signs_of_geoid(
    path: Path,
    names: Iterable[str],
    heights_m: NDArray[np.float32],
    voids: NDArray[np.bool_] | None,
) -> None:
    """Refuse a DEM that is assumed to be on the ellipsoid, if its heights or names belie that."""
    some = np.s_[::3, ::3]
    known_m = heights_m[some] if voids is None else heights_m[some][~voids[some]]
    zeros = np.count_nonzero(known_m == 0)
    signs = [
        ("" if name == path.name else f"holds {name}, which ")
        + "is named like a DEM that is published on a geoid"
        for name in names
        if _GEOID_NAMES.search(name) and not _CONVERTED_NAMES.search(name)
    ]
    if zeros > _LEAST_SEA * known_m.size:
        shore = np.count_nonzero(np.abs(known_m) < _SHORE_M) - zeros
        if zeros > _SEA_TO_SHORE * shore:
            signs.insert(0, "has a sea of exactly 0 m, as on a geoid")
    if signs:
        raise InputError(f"DEM {path} declares no vertical datum, and {signs[0]}. {STATING}")


def annotation_warnings(path: Path, above_annotation_m: FloatArray) -> tuple[str, ...]:
    """Return a warning if a DEM lies far above or below the terrain heights that ESA annotates.

    Those are coarse, so the median difference must also stand out from its own scatter.
    """
    if len(above_annotation_m) < FEWEST_ANNOTATED_POINTS:
        return ()
    median_m = float(np.median(above_annotation_m))
    if abs(median_m) <= FAR_M + np.median(np.abs(above_annotation_m - median_m)):
        return ()
    return (
        f"DEM {path.name} lies {abs(median_m):.0f} m {'above' if median_m > 0 else 'below'} the "
        "terrain heights in the SAFE's annotation. Check that it is of this place, and its unit "
        "(`gdal_edit -units ft`) and datum.",
    )
