"""Warnings about a product that could be made all the same."""

import logging
from collections.abc import Iterable
from pathlib import Path

import h5py
import numpy as np

from cslc_s1.ancillary.dem import Dem
from cslc_s1.arrays import Array
from cslc_s1.burst_db.ids import synchronisation_warning, track_warning
from cslc_s1.constants import SPEED_OF_LIGHT_M_S
from cslc_s1.corrections.satellite_timing import early_range_bias_s
from cslc_s1.errors import InputError
from cslc_s1.io.locations import with_urls
from cslc_s1.product.datasets import PROCESSING, put
from cslc_s1.product.identification import ProductContext
from cslc_s1.product.read import open_hdf5, text
from cslc_s1.product.record import applies_satellite_timing
from cslc_s1.sentinel1.warnings import burst_warnings

NO_DATA = (
    "No pixel has data: the grid lies just beside the burst. "
    "Leave this burst out, or widen processing.geocoding.bbox."
)
_FIRST_SAMPLES = 8  # of a line, which nearly always show that it has data

_log = logging.getLogger(__name__)


def write_warnings(
    file: h5py.File, context: ProductContext, dem: Dem, of_pixels: Iterable[str] = ()
) -> None:
    """Write and log the warnings about a product's inputs, and any about its pixels."""
    warnings = [*input_warnings(context, dem), *of_pixels]
    about = "Warnings about this product, one a line"
    put(file[PROCESSING], "warnings", with_urls("\n".join(warnings)), about)
    log_warnings(context, warnings)


def input_warnings(context: ProductContext, dem: Dem) -> list[str]:
    """Return the warnings about a product's SAFE and DEM, each a sentence or two."""
    warnings = _safe_warnings(context) + burst_warnings(context.burst)
    warnings += filter(None, [synchronisation_warning(context.burst)])
    return [*warnings, *dem.warnings]


def log_warnings(context: ProductContext, warnings: Iterable[str]) -> None:
    """Log warnings. One about a whole SAFE reads the same for each burst, so it shows once."""
    burst, of_safe = context.burst, _safe_warnings(context)
    safe = f"{burst.acquisition.path}: "
    for warning in warnings:
        about = safe if warning in of_safe else f"{context.burst_id} {burst.start:%F}: "
        _log.warning("%s%s", about, warning.removeprefix(safe))


def _safe_warnings(context: ProductContext) -> list[str]:
    """Return the warnings that hold for every burst of a SAFE."""
    burst = context.burst
    warnings = [warning] if (warning := track_warning(burst)) else []
    if not applies_satellite_timing(context.config) and (bias_s := early_range_bias_s(burst)):
        warnings.append(
            f"ESA processed the data with an early range bias, which is not corrected here. The "
            f"image lies {abs(bias_s) * SPEED_OF_LIGHT_M_S / 2:.1f} m off in slant range."
        )
    return warnings


def pixel_warnings(context: ProductContext, pixels: Array) -> list[str]:
    """Return a warning for each polarization of [polarization, line, ...] with lines of zeros."""
    warnings = []
    for burst, lines in zip(context.bursts, pixels, strict=True):
        starts_blank = np.flatnonzero(~lines[:, :_FIRST_SAMPLES].any(axis=(1, 2)))
        zeros = sum(not lines[line].any() for line in starts_blank)
        if zeros == len(lines):
            warnings.append(
                f"Every {burst.polarization} pixel read from the SAFE is zero, and so is the "
                "image. Leave this date out of a stack, or download the SAFE again."
            )
        elif zeros:
            warnings.append(
                f"{zeros} of the {len(lines)} valid {burst.polarization} lines read from the SAFE "
                "are all zero, and so is the image there. Test the SAFE with "
                "`cslc_s1 check --checksums`, or download it again."
            )
    return warnings


def refuse_new_zeros(earlier: Path, context: ProductContext, pixels: Array) -> None:
    """Refuse pixels with lines of zeros in place of a sound product that has none."""
    if not (zeros := pixel_warnings(context, pixels)):
        return
    try:
        with open_hdf5(earlier) as file:
            if "zero, and so is the image" in text(file.get(f"{PROCESSING}/warnings", "")):
                return
    except InputError:  # it is gone or damaged
        return
    raise InputError(f"{earlier} is kept; delete it to replace it all the same. {zeros[0]}")
