import math

import pytest

from cslc_s1.corrections.troposphere import static_troposphere_shift_m


def test_the_static_delay_at_the_protocols_reflector():
    # CR11 of Appendix 2: 2.3 m x exp(-368.447 / 6000) / cos(37.461 degrees).
    delay_m = static_troposphere_shift_m(368.447, math.cos(math.radians(37.461)))
    assert delay_m == pytest.approx(2.7250, abs=0.0001)
