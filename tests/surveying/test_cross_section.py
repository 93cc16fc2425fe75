import numpy as np
import pytest
from scipy.linalg import null_space
from shapely import Polygon

from cslc_s1.ancillary.reflectors import ReflectorPosition
from cslc_s1.surveying.chips import expected_rcs_m2


@pytest.mark.parametrize(("turn_deg", "rise_deg"), [(0, 0), (20, 0), (0, 20), (-12, -15), (60, 0)])
def test_a_trihedrals_cross_section(turn_deg, rise_deg):
    position = ReflectorPosition(
        lon_deg=0,
        lat_deg=0,
        height_m=0,
        side_m=1.5,
        boresight_azimuth_deg=260,
        boresight_elevation_deg=35.2644,
    )
    azimuth, elevation = np.radians([260 + turn_deg, 35.2644 + rise_deg])
    to_sensor = np.r_[np.cos(elevation) * np.array([np.sin(azimuth), np.cos(azimuth)]), 0]
    to_sensor[2] = np.sin(elevation)
    # The usual form for a level base plate, with the azimuth counted from one edge.
    from_edge = np.radians(45 + turn_deg)
    total = np.sin(elevation) + np.cos(elevation) * (np.sin(from_edge) + np.cos(from_edge))
    expected_m2 = 4 * np.pi * 1.5**4 / 0.0555**2 * (total - 2 / total) ** 2 * (turn_deg < 45)
    assert expected_rcs_m2(position, to_sensor, 0.0555) == pytest.approx(expected_m2, rel=0.01)


@pytest.mark.parametrize(("turn_deg", "rise_deg"), [(0, 0), (20, 0), (0, 25), (-12, -15), (38, 9)])
def test_a_square_trihedral_reflects_where_its_aperture_meets_its_own_image(turn_deg, rise_deg):
    position = ReflectorPosition(
        lon_deg=0,
        lat_deg=0,
        height_m=0,
        side_m=1.0,
        shape="square",
        boresight_azimuth_deg=45,  # so that its edges point east, north and up
        boresight_elevation_deg=35.2644,
    )
    azimuth, elevation = np.radians([45 + turn_deg, 35.2644 + rise_deg])
    to_sensor = np.r_[np.cos(elevation) * np.array([np.sin(azimuth), np.cos(azimuth)]), 0]
    to_sensor[2] = np.sin(elevation)
    rim = np.array([(1, 0, 0), (1, 1, 0), (0, 1, 0), (0, 1, 1), (0, 0, 1), (1, 0, 1)])
    # A ray leaves through the point opposite its entry, as seen from the sensor.
    seen = rim @ null_space(to_sensor[None])
    area_m2 = (Polygon(seen) & Polygon(-seen).buffer(1e-9)).area
    expected_m2 = 4 * np.pi * (area_m2 / 0.0555) ** 2
    assert expected_rcs_m2(position, to_sensor, 0.0555) == pytest.approx(expected_m2, rel=1e-4)
