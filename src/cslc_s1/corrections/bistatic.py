"""The azimuth shift from the satellite's motion between sending a pulse and hearing its echo."""

from cslc_s1.arrays import FloatArray
from cslc_s1.constants import SPEED_OF_LIGHT_M_S
from cslc_s1.corrections.term import Term


def bistatic_shift_s(
    range_m: FloatArray, *, mid_range_m: float, rank: int, pri_s: float
) -> FloatArray:
    """Return the seconds by which the image shows a target later; always negative.

    ESA's processor allows for the travel time at the middle of IW2 in all three swaths. `rank` and
    `pri_s` are those of the target's own swath. ATBD eq. 10, negated: that goes from image to
    geometry.
    """
    return rank * pri_s - (mid_range_m + range_m) / SPEED_OF_LIGHT_M_S


TERMS = (
    Term(
        name="bistatic",
        axis="azimuth",
        shift=bistatic_shift_s,
        effect="the bistatic delay",
        table="bistatic_delay",
        table_sign=-1,
        flag="bistatic_delay",
    ),
)
