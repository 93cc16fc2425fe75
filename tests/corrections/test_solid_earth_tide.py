import json
from datetime import datetime

import numpy as np
import pysolid
import pytest

from cslc_s1.corrections.solid_earth_tide import _fortran, solid_tide_enu_m
from cslc_s1.geometry.ellipsoid import local_axes
from cslc_s1.geometry.interpolation import MJD_ZERO

CR11, PASS = (150.93950684, -26.82268661), datetime(2016, 5, 11, 8, 32, 52)


def test_the_tide_of_the_protocols_table_16():
    xyz_m = solid_tide_enu_m(*CR11, PASS) @ np.array(local_axes(*CR11))
    assert xyz_m == pytest.approx([0.0250, 0.0075, 0.0444], abs=0.0002)


@pytest.mark.parametrize("place", [(-117.9, 34.8), (179.95, -16.3), (-0.1, 51.5), (15.4, 78.2)])
def test_interpolation_agrees_with_pysolid_at_the_point_itself(place):
    node = {"LENGTH": 1, "WIDTH": 1, "X_FIRST": place[0], "Y_FIRST": place[1]}
    node |= {"X_STEP": 1.0, "Y_STEP": -1.0}
    direct_m = np.ravel(pysolid.calc_solid_earth_tides_grid(PASS, node, verbose=False))
    assert solid_tide_enu_m(*place, PASS) == pytest.approx(direct_m, abs=1e-5)


def test_points_either_side_of_the_antimeridian_move_alike():
    west_m, east_m = solid_tide_enu_m(np.array([179.999, -179.999]), np.full(2, 52.0), PASS)
    assert west_m == pytest.approx(east_m, abs=2e-5)


@pytest.mark.parametrize("number", range(3))
def test_the_core_meets_the_iers_test_cases(shared, number):
    # Their Sun and Moon are not Earth-fixed, so they go straight into the core. The fourth case
    # is unusable: its Sun is at 0.1 AU, and its result is a copy of the third's.
    cases = json.loads((shared / "data/geodesy/tides_dehant_golden.json").read_text())["cases"]
    given, expected = cases[number]["inputs"], cases[number]["expected"]["dxtide_m"]["values"]
    site, sun, moon = (given[key]["values"] for key in ("xsta_m", "xsun_m", "xmon_m"))
    day, tide_m = (datetime(**given["date_utc"]) - MJD_ZERO).days, np.zeros(3)
    _fortran().setjd0(*given["date_utc"].values())
    _fortran().detide(site, day, 0.0, sun, moon, tide_m, 0)
    assert tide_m == pytest.approx(expected, abs=0.00015)
