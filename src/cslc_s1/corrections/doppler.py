"""The range shift that a Doppler-shifted chirp leaves after compression."""

from cslc_s1.arrays import FloatArray
from cslc_s1.constants import SPEED_OF_LIGHT_M_S
from cslc_s1.corrections.term import Term


def doppler_shift_m(doppler_hz: FloatArray, *, chirp_rate_hz_s: float) -> FloatArray:
    """Return the metres by which the image shows a target farther away.

    It is positive early in a burst. The Doppler centroid includes the steering.
    ATBD eq. 7, negated: that goes from image to geometry.
    """
    return -doppler_hz / chirp_rate_hz_s * SPEED_OF_LIGHT_M_S / 2


TERMS = (
    Term(
        name="doppler",
        axis="range",
        shift=doppler_shift_m,
        effect="the Doppler shift of the chirp",
        table="geometry_steering_doppler",
        table_sign=-1,
        flag="geometry_doppler",
    ),
)
