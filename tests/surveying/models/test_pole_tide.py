from datetime import datetime, timedelta

import numpy as np
import pytest

from cslc_s1.geometry.ellipsoid import local_axes
from cslc_s1.surveying.models.pole_tide import (
    ocean_pole_tide_enu_m,
    pole_tide_enu_m,
    read_ocean_pole_tide,
    wobble_arcsec,
)

CR11, PASS = (150.93950684, -26.82268661), datetime(2016, 5, 11, 8, 32, 52)
POLE_ARCSEC = np.array([0.05294, 0.48568])


@pytest.fixture(scope="module")
def desai(shared):
    return read_ocean_pole_tide(shared / "data/geodesy/opoleloadcoefcmcor.txt.gz")


def xyz_mm(enu_m):
    return 1000 * enu_m @ np.array(local_axes(*CR11))


def test_the_pole_tide_of_the_protocols_table_16():
    tide_m = pole_tide_enu_m(*CR11, wobble_arcsec(POLE_ARCSEC, PASS, "2010"))
    assert xyz_mm(tide_m) == pytest.approx([-0.7, -0.4, -0.3], abs=0.1)


def test_the_secular_pole_gives_pytmds_tide():
    # pyTMD 3.1.0 works from Love numbers, where the conventions round to 33 and 9 mm.
    tide_m = pole_tide_enu_m(*CR11, wobble_arcsec(POLE_ARCSEC, PASS, "2018"))
    assert xyz_mm(tide_m) == pytest.approx([0.29, -0.66, 0.45], abs=0.02)


def test_the_two_pieces_of_the_2010_mean_pole_meet():
    joint, day = datetime(2010, 1, 1), timedelta(days=1)
    before, after = (wobble_arcsec(POLE_ARCSEC, joint + side * day, "2010") for side in (-1, 1))
    assert before == pytest.approx(after, abs=1e-4)


def test_the_ocean_pole_tide_meets_the_iers_test_series(shared, desai):
    lines = (shared / "data/geodesy/opoleloadcmcor.test").read_text().splitlines()
    table = np.loadtxt([line for line in lines if line.startswith(" 5")])
    ours_m = [ocean_pole_tide_enu_m(desai, 232.25, -43.75, complex(*m)) for m in table[:, 5:7]]
    assert len(table) == 731
    np.testing.assert_allclose(ours_m, table[:, :6:-1], rtol=0, atol=1e-8)


def test_the_ocean_pole_tide_of_the_protocols_table_16(desai):
    tide_m = ocean_pole_tide_enu_m(desai, *CR11, wobble_arcsec(POLE_ARCSEC, PASS, "2010"))
    assert xyz_mm(tide_m) == pytest.approx([0.2, 0.2, 0.2], abs=0.05)
