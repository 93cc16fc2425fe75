"""The ellipsoid, the orbit and the zero-Doppler solution, against PROJ and isce3."""

import isce3
import numpy as np
import pyproj
import pytest
from hypothesis import given
from hypothesis import strategies as st

from cslc_s1.geometry.ellipsoid import local_axes, to_earth_fixed, to_geodetic
from cslc_s1.geometry.zero_doppler import ground_point, zero_doppler
from cslc_s1.sentinel1.orbit_files import read_orbit
from tests.references import isce3_orbit

TO_EARTH_FIXED = pyproj.Transformer.from_crs(4979, 4978, always_xy=True)


@given(st.floats(-179.9, 179.9), st.floats(-89.9, 89.9), st.floats(-600, 800_000))
def test_geodetic_coordinates_agree_with_proj_from_the_ground_to_orbit(lon_deg, lat_deg, height_m):
    position_m = np.array(TO_EARTH_FIXED.transform(lon_deg, lat_deg, height_m))
    assert to_earth_fixed(lon_deg, lat_deg, height_m) == pytest.approx(position_m, abs=1e-7)
    found = to_geodetic(position_m)
    assert found[:2] == pytest.approx((lon_deg, lat_deg), abs=1e-11)
    assert found[2] == pytest.approx(height_m, abs=1e-7)


def test_local_axes_point_where_the_coordinates_grow():
    place = np.array([150.9, -26.8, 0.0])
    for axis, step in zip(local_axes(*place[:2]), np.diag([1e-5, 1e-5, 1.0]), strict=True):
        moved = np.subtract(*(TO_EARTH_FIXED.transform(*(place + sign * step)) for sign in (1, -1)))
        assert axis == pytest.approx(moved / np.linalg.norm(moved), abs=1e-8)


@pytest.fixture(scope="module")
def orbit(shared):
    whole = read_orbit(next((shared / "data/real_pixels").glob("*.EOF")))
    return whole.around(whole.epoch, 1000, 1200)


def test_a_real_orbit_is_interpolated_as_isce3_does(orbit):
    reference = isce3_orbit(orbit)
    for time_s in np.linspace(1001, 1199, 23):
        position_m, velocity_m_s = reference.interpolate(time_s)
        assert orbit.position_m(time_s) == pytest.approx(position_m, abs=1e-7)
        assert orbit.velocity_m_s(time_s) == pytest.approx(velocity_m_s, abs=1e-7)


@pytest.mark.parametrize(("range_m", "height_m"), [(800e3, -400.0), (960e3, 8000.0)])
def test_both_mappings_agree_with_isce3(orbit, range_m, height_m):
    expected_m = isce3.geometry.rdr2geo_bracket(
        1103.3,
        range_m,
        isce3_orbit(orbit),
        "right",
        0.0,
        0.055,
        isce3.geometry.DEMInterpolator(height_m),
        tol_height=1e-8,
    )
    found_m = to_earth_fixed(*ground_point(orbit, 1103.3, range_m, height_m), height_m)
    assert found_m == pytest.approx(expected_m, abs=1e-4)
    time_s, found_range_m = zero_doppler(orbit, np.array(expected_m), 1060.0)
    assert time_s == pytest.approx(1103.3, abs=1e-9)
    assert found_range_m == pytest.approx(range_m, abs=1e-6)
