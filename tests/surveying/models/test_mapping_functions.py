import math
from datetime import datetime

import pytest

from cslc_s1.surveying.models.gnss import gpt2_climate, read_gpt2
from cslc_s1.surveying.models.vmf import Zenith, dry_mapping, wet_mapping


def test_the_mapping_meets_the_iers_test_case_of_vmf1_ht():
    sine, lat_deg = math.cos(1.278564131), math.degrees(0.6708665767)
    when = datetime(2009, 8, 12)  # MJD 55055
    on_ellipsoid, at_site = (
        dry_mapping(0.00127683, sine, lat_deg=lat_deg, height_m=height_m, when=when)
        for height_m in (0, 824.17)
    )
    assert on_ellipsoid == pytest.approx(3.424342122738070593, abs=1e-11)
    assert at_site == pytest.approx(3.425088087972572470, abs=1e-11)
    assert wet_mapping(0.00060955, sine) == pytest.approx(3.448299714692572238, abs=1e-11)


def test_the_standard_atmosphere_stays_standard_at_another_height():
    # ICAO: 1013.25 hPa at sea level and 795.01 hPa at 2000 m, which eq. 13 fits to 0.7 hPa.
    high = Zenith(dry_m=0.0022768 * 1013.25, wet_m=0.2, height_m=0).at_height(2000, 45)
    assert high.dry_m == pytest.approx(0.0022768 * 795.01 / (1 - 0.00056), abs=0.0017)
    assert high.wet_m == pytest.approx(0.2 / math.e)
    assert high.at_height(0, 45).dry_m == pytest.approx(0.0022768 * 1013.25)


def test_gpt2_meets_the_iers_test_case_at_vienna(shared):
    grid = read_gpt2(shared / "data/geodesy/gpt2_5.grd")
    air = gpt2_climate(grid, 16.37, 48.20, 156.0, datetime(2012, 8, 2))
    assert (air.pressure_hpa, air.vapour_hpa) == pytest.approx((1002.5550319, 15.6253007), abs=1e-6)
    assert (air.dry_a, air.wet_a) == pytest.approx((0.001264668784, 0.000572557214), abs=1e-12)


def test_vmf3s_own_b_and_c_would_change_a_slant_delay_by_under_a_tenth_of_a_millimetre():
    # The global means of VMF3's hydrostatic b and c, at Table 3's largest incidence.
    a, b, c, sine = 0.00125, 0.002713, 0.05715, math.cos(math.radians(55))
    vmf3 = (1 + a / (1 + b / (1 + c))) / (sine + a / (sine + b / (sine + c)))
    ours = dry_mapping(a, sine, lat_deg=49, height_m=0, when=datetime(2016, 1, 1))
    assert 2.3 * ours == pytest.approx(2.3 * vmf3, abs=1e-4)
