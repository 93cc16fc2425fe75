"""The troposphere's delay: a standard atmosphere's, unless a weather model gives a better one."""

import numpy as np

from cslc_s1.arrays import FloatArray, Floats
from cslc_s1.corrections.term import Term, path_phase_rad

_ZENITH_DELAY_M = 2.3
_SCALE_HEIGHT_M = 6000.0


def static_troposphere_shift_m(height_m: Floats, cos_incidence: Floats) -> FloatArray:
    """Return the metres by which the image shows a target farther away; positive (ATBD eq. 22)."""
    return _ZENITH_DELAY_M * np.exp(-np.asarray(height_m) / _SCALE_HEIGHT_M) / cos_incidence


TERMS = (
    Term(
        name="static_troposphere",
        axis="range",
        shift=lambda los: static_troposphere_shift_m(los.height_m, los.cos_incidence),
        effect="the static troposphere",
        follows_height=True,
        phase=path_phase_rad,
        table="static_los_troposphere_delay",
        flag="static_troposphere",
        replaced_by=("dry_delay_m", "wet_delay_m"),
    ),
    Term(
        name="dry_troposphere",
        axis="range",
        shift=lambda dry_delay_m: dry_delay_m,
        effect="the weather model's dry delay",
        follows_height=True,
        phase=path_phase_rad,
        table="dry_los_troposphere_delay",
        always_stored=False,
        flag="dry_troposphere_weather_model",
    ),
    Term(
        name="wet_troposphere",
        axis="range",
        shift=lambda wet_delay_m: wet_delay_m,
        effect="the weather model's wet delay",
        follows_height=True,
        phase=path_phase_rad,
        table="wet_los_troposphere_delay",
        always_stored=False,
        flag="wet_troposphere_weather_model",
    ),
)
