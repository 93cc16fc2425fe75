import numpy as np
import pytest

from cslc_s1.ancillary.ionex import TecMaps
from cslc_s1.corrections.ionosphere import (
    ionosphere_shift_m,
    pierce_point,
    protocol_slant_delay_m,
    sin_shell_incidence,
    vertical_delay_m,
)
from tests.model_files import NOON, line_of_sight_at

RADIUS_M, SHELL_M, C_BAND_HZ = 6371e3, 450e3, 5.405e9


def maps_of(tecu):
    """The same map at two times; `tecu` is a function of latitude."""
    lats_deg, lons_deg = np.arange(-90.0, 91, 5), np.arange(-180.0, 181, 30)
    values = np.broadcast_to(tecu(lats_deg[:, None]), (2, len(lats_deg), len(lons_deg)))
    return TecMaps(
        epoch=NOON,
        times_s=np.array([0, 7200.0]),
        lats_deg=lats_deg,
        lons_deg=lons_deg,
        vertical_tecu=values,
        rms_tecu=None,
        earth_radius_m=RADIUS_M,
        shell_height_m=SHELL_M,
    )


def ray_meets_shell(lon_deg, lat_deg, direction_enu):
    """Longitude and latitude from the quadratic |X + s d| = R + H."""
    lon, lat = np.radians([lon_deg, lat_deg])
    up = np.array([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)])
    east = np.array([-np.sin(lon), np.cos(lon), 0])
    start, ray = RADIUS_M * up, direction_enu @ np.array([east, np.cross(up, east), up])
    reach_m = max(np.roots([1, 2 * start @ ray, RADIUS_M**2 - (RADIUS_M + SHELL_M) ** 2]))
    x, y, z = start + reach_m * ray
    return np.degrees([np.arctan2(y, x), np.arctan2(z, np.hypot(x, y))])


def test_one_tec_unit_delays_gps_l1_by_162_mm():
    assert vertical_delay_m(1.0, frequency_hz=1575.42e6) == pytest.approx(0.162, abs=0.0005)


@pytest.mark.parametrize(
    ("tecu", "incidence_deg", "model", "expected_m"),
    [
        (20.0, 39, "atbd", 0.3109),
        (20.0, 39, "protocol", 0.3069),
        (74.0, 45, "atbd", 1.0804),
        (74.0, 45, "protocol", 1.2236),
    ],
)
def test_both_papers_models_give_their_worked_values(tecu, incidence_deg, model, expected_m):
    los, maps = line_of_sight_at(10, 40, 0, incidence_deg), maps_of(lambda lat: tecu)
    delay_m = ionosphere_shift_m(los, maps, NOON, frequency_hz=C_BAND_HZ, ionosphere_model=model)
    assert delay_m == pytest.approx(expected_m, abs=0.0005)


@pytest.mark.parametrize(
    ("frequency_hz", "cosine_m", "shell_m"),
    [
        (9.7e9, [0.095, 0.105, 0.121, 0.149], [0.093, 0.102, 0.114, 0.133]),
        (5.4e9, [0.305, 0.337, 0.391, 0.482], [0.301, 0.328, 0.368, 0.430]),
        (1.2e9, [6.176, 6.833, 7.916, 9.758], [6.093, 6.632, 7.461, 8.706]),
    ],
)
def test_protocol_table_5_with_the_square_of_eq_22_restored(frequency_hz, cosine_m, shell_m):
    # The table's constant is 40.3 and ours the ATBD's 40.31: 2 mm in L band, so it is scaled out.
    vertical_m = vertical_delay_m(20.0, frequency_hz=frequency_hz) * 40.3 / 40.31
    cosine = np.cos(np.radians([25, 35, 45, 55]))
    sine = sin_shell_incidence(cosine, radius_m=6378e3, shell_height_m=443e3)
    assert vertical_m / cosine == pytest.approx(cosine_m, abs=0.001)
    delay_m = protocol_slant_delay_m(vertical_m, sine, share_below_orbit=1.0)
    assert delay_m == pytest.approx(shell_m, abs=0.001)


@pytest.mark.parametrize("place", [(-118, 35), (151, -27), (179.5, 0), (20, 88), (-60, -89)])
@pytest.mark.parametrize("azimuth_deg", [0, 80, 180, 259])
def test_the_pierce_point_is_where_the_line_of_sight_meets_the_shell(place, azimuth_deg):
    los = line_of_sight_at(*place, 0, 42, azimuth_deg)
    sine = sin_shell_incidence(los.cos_incidence, radius_m=RADIUS_M, shell_height_m=SHELL_M)
    miss_deg = pierce_point(los, sine) - ray_meets_shell(*place, los.to_sensor_enu)
    assert (miss_deg + 180) % 360 - 180 == pytest.approx([0, 0], abs=1e-9)


def test_the_map_is_read_at_the_pierce_point():
    los = line_of_sight_at(10, 20, 0, 39, azimuth_deg=0)
    _, pierce_lat_deg = ray_meets_shell(10, 20, los.to_sensor_enu)
    maps = maps_of(lambda lat: lat)
    delay_m = ionosphere_shift_m(
        los, maps, NOON, frequency_hz=C_BAND_HZ, ionosphere_model="protocol"
    )
    assert delay_m == pytest.approx(0.3069 * pierce_lat_deg / 20, abs=0.0005)
