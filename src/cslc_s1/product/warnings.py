"""Warnings about a product that could be made all the same."""

import logging
from collections.abc import Iterable

from cslc_s1.ancillary.dem import Dem
from cslc_s1.arrays import Array
from cslc_s1.burst_db.ids import track_warning
from cslc_s1.product.identification import ProductContext
from cslc_s1.sentinel1.burst import RANGE_BIAS_CORRECTED, S1C_TRUSTED

NO_DATA = (
    "No pixel has data: the grid lies just beside the burst. "
    "Leave this burst out, or widen processing.geocoding.bbox."
)

_log = logging.getLogger(__name__)


def input_warnings(context: ProductContext, dem: Dem) -> list[str]:
    """Return the warnings about a product's SAFE and DEM, each a sentence or two."""
    warnings = _safe_warnings(context)
    warnings += dem.warnings
    if dem.void_count:
        warnings.append(
            f"{dem.void_count} pixels of the DEM have no height and were filled. "
            "Where they are on land, location and phase are unreliable."
        )
    return warnings


def log_warnings(context: ProductContext, warnings: Iterable[str]) -> None:
    """Log warnings. One about a whole SAFE reads the same for each burst, so it shows once."""
    burst, of_safe = context.burst, _safe_warnings(context)
    safe = f"{burst.acquisition.path}: "
    for warning in warnings:
        about = safe if warning in of_safe else f"{context.burst_id} {burst.start:%F}: "
        _log.warning("%s%s", about, warning.removeprefix(safe))


def _safe_warnings(context: ProductContext) -> list[str]:
    """Return the warnings that hold for every burst of a SAFE."""
    burst, luts = context.burst, context.config.processing.correction_luts
    warnings = [warning] if (warning := track_warning(burst)) else []
    if burst.start < RANGE_BIAS_CORRECTED:
        warnings.append(
            f"The data are from before {RANGE_BIAS_CORRECTED:%F}, when ESA corrected a bias "
            "in slant range. The image may lie 1 to 3 m off."
        )
    if burst.acquisition.platform == "S1C" and burst.start < S1C_TRUSTED:
        warnings.append(
            f"The data are from S1C before {S1C_TRUSTED:%F}, early in its mission. "
            "Check their location and phase before stacking them with other dates."
        )
    wants_bistatic = luts.applies("bistatic") and not context.is_static
    if wants_bistatic and burst.iw2_mid_range_m is None:
        warnings.append(
            "The SAFE has no IW2 annotation, so the bistatic delay is not corrected and the image "
            "lies 1 to 4 m off along the track. Use a SAFE that includes IW2's annotation."
        )
    return warnings


def pixel_warnings(context: ProductContext, pixels: Array) -> list[str]:
    """Return a warning for each polarization whose pixels, [polarization, line, ...], are all 0."""
    return [
        f"Every {burst.polarization} pixel read from the SAFE is zero, and so is the image. "
        "Leave this date out of a stack, or download the SAFE again."
        for burst, lines in zip(context.bursts, pixels, strict=True)
        if not any(line.any() for line in lines)
    ]
