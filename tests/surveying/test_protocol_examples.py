"""The protocol's worked numbers, through the command. Tolerances follow its printed digits."""

from datetime import datetime

import numpy as np
import pytest
from scipy.integrate import solve_ivp

from cslc_s1.ancillary.ionex import TecMaps
from cslc_s1.geometry.ellipsoid import local_axes, to_geodetic
from cslc_s1.geometry.zero_doppler import LineOfSight
from cslc_s1.surveying.models.ionosphere import electron_share, ionosphere_delay
from tests.survey_runs import (
    LIGHT_M_S,
    NO_TIDES,
    STATE,
    straight_pass,
    survey,
    survey_passes,
    write_table,
)

pytestmark = pytest.mark.usefixtures("no_plots")

# Table 16, by row.
SURVEYED_M = np.array([-4979009.3977, 2766786.0807, -2860862.7193])  # 1
SOLID_TIDE_M, POLE_TIDE_M = [0.0250, 0.0075, 0.0444], [-0.0007, -0.0004, -0.0003]  # 2, 5
LOADINGS_M = np.sum([[-0.0047, 0.0045, -0.0046], [-0.0003, 0, -0.0002], [0.0002] * 3], 0)  # 3, 4, 6
MOVED_M = np.array([-4979009.3782, 2766786.0925, -2860862.6798])  # 7
SATELLITE = np.array([-5215175.4690, 3480679.1546, -3288500.3987, -1933.5554, 3289.3163, 6559.0019])
# Equation 8, from the peak's line and sample.
MEASURED_S = 30771.746863 + 249.8798 / 486.4863102995529
MEASURED_RANGE_S = 0.005671003967685765 + 6430.3507 / 64_345_238.12571428
ZERO_DOPPLER_S = 30772.260818744  # table 17, row 10
PASS = {"sensor": "S1A", "date": "2016-05-11"}


def unrounded_satellite():
    """Row 9's last digit is worth 0.5 microseconds, or 3 mm. Row 10 tells the digits after it."""
    to_sensor_m = SATELLITE[:3] - MOVED_M
    wanted = (MEASURED_S - ZERO_DOPPLER_S) * 5.19295e7  # equations 31 to 33
    hidden_m_s = (wanted - SATELLITE[3:] @ to_sensor_m) * to_sensor_m / (to_sensor_m @ to_sensor_m)
    assert np.abs(hidden_m_s).max() < 0.00005
    return SATELLITE + np.r_[0, 0, 0, hidden_m_s]


def flown_states(satellite):
    """Rows 8 and 9 hold at the measured time, not at zero Doppler. Gravity gives the others."""

    def rate(_, state):
        position, velocity, spin = state[:3], state[3:], np.array([0, 0, 7.292115e-5])
        radius = np.linalg.norm(position)
        bulge = 1.5 * 1.08262668e-3 * (6378137 / radius) ** 2
        oblate = bulge * (np.array([1, 1, 3]) - 5 * (position[2] / radius) ** 2)
        turning = np.cross(spin, 2 * velocity + np.cross(spin, position))
        return np.r_[velocity, -3.986004418e14 / radius**3 * position * (1 + oblate) - turning]

    for time_s in range(30740, 30820, 10):
        flight = solve_ivp(rate, (MEASURED_S, time_s), satellite, "DOP853", rtol=1e-13, atol=1e-9)
        yield PASS | {"time_s": time_s} | dict(zip(STATE, flight.y[:, -1], strict=True))


def appendix_2(folder, satellite, position_m, *words):
    measurement = {
        "reflector": "CR11",
        "time_s": MEASURED_S,
        "range_time_s": MEASURED_RANGE_S,
        "troposphere_m": 2.8784,
        "ionosphere_m": 0.0820,
        "doppler_hz": -1539.23,
        "chirp_rate_hz_s": 7.792817275120481e11,
        "rank": 8,
        "pri_s": 0.005511057 / 8,
        "mid_range_time_s": 0.005861266,
    }
    place = {"reflector": "CR11", "lat": "", "lon": "", "height_m": ""}
    place |= {f"{axis}_coord_m": value for axis, value in zip("xyz", position_m, strict=True)}
    outcome = survey(
        folder / "out",
        *(
            "--observations",
            write_table(folder / "o.csv", [PASS | measurement, *flown_states(satellite)]),
        ),
        *("--reflectors", write_table(folder / "r.csv", [place])),
        *words,
    )
    assert outcome.code == 0
    return outcome


def test_appendix_2(tmp_path):
    outcome = appendix_2(tmp_path, unrounded_satellite(), MOVED_M, *NO_TIDES)
    for column, expected, tolerance in [
        ("azimuth_m", -0.0595, 0.0005),
        ("range_m", 0.1741, 0.0005),
        ("azimuth_s", -8.701e-6, 7e-8),
        ("range_s", 1.161e-9, 2e-12),
        ("measured_time_s", 30772.260504997, 1.1e-9),
        ("measured_range_time_s", 0.005770939113, 1e-12),
        ("geometric_range_time_s", 0.005770916226, 1e-12),
        ("beam_speed_m_s", 6843.6, 0.1),  # B / |V|; row 20 has 6842.94
        ("incidence_deg", 37.461, 0.0011),
        ("sensor_azimuth_deg", 255.469, 0.0011),
        ("bistatic_azimuth_m", -305.046e-6 * 6843.6, 5e-5),
        ("doppler_range_m", 1.9752e-9 * LIGHT_M_S / 2, 3e-4),
    ]:
        assert outcome.column(column) == pytest.approx([expected], abs=tolerance), column


def test_appendix_2_finds_closest_approach_from_the_state_vector_as_printed(tmp_path):
    outcome = appendix_2(tmp_path, SATELLITE, MOVED_M, *NO_TIDES)
    assert outcome.column("geometric_time_s") == pytest.approx([ZERO_DOPPLER_S], abs=0.5e-6)
    assert outcome.column("range_m") == pytest.approx([0.1741], abs=0.0005)


def test_appendix_2_from_the_surveyed_position_with_our_own_tides(tmp_path):
    lon_deg, lat_deg, height_m = to_geodetic(SURVEYED_M)
    assert (lat_deg, lon_deg) == pytest.approx((-26.82268661, 150.93950684), abs=1e-8)
    assert height_m == pytest.approx(368.447, abs=0.001)
    # The protocol does not print the inputs of rows 3, 4 and 6, so they go in as a series.
    enu_m = np.array(local_axes(lon_deg, lat_deg)) @ LOADINGS_M
    loading = dict(zip(("east_m", "north_m", "up_m"), enu_m, strict=True))
    series = [{"time": f"2016-05-11T{hour}:00:00", **loading} for hour in ("06", "12")]
    path = write_table(tmp_path / "loading.csv", series)
    outcome = appendix_2(
        tmp_path,
        unrounded_satellite(),
        SURVEYED_M,
        "--non-tidal-loading",
        path,
        "--compare",
        "static",
    )

    assert outcome.column("azimuth_m") == pytest.approx([-0.0595], abs=0.0005)
    assert outcome.column("range_m") == pytest.approx([0.1741], abs=0.0005)
    away = (MOVED_M - SATELLITE[:3]) / 865038.5802
    assert outcome.column("solid_tide_range_m") == pytest.approx([away @ SOLID_TIDE_M], abs=5e-4)
    assert outcome.column("pole_tide_range_m") == pytest.approx([away @ POLE_TIDE_M], abs=1.5e-4)
    means_m = {k: v["range_m"]["mean"] for k, v in outcome.summary["troposphere_sources"].items()}
    assert means_m["static"] - means_m["table"] == pytest.approx(2.8784 - 2.7250, abs=0.001)


def test_table_8_gives_table_9(tmp_path):
    table_8 = [  # date; measured times; troposphere and ionosphere; expected times; beam speed
        "2013-12-12 17862.2915822 0.003833137266 1.7961e-8 9.81e-11 "
        "17862.2915910 0.003833121185 7068.0091",
        "2013-12-23 17861.4919671 0.003833473478 1.7239e-8 7.67e-11 "
        "17861.4919757 0.003833458238 7067.9221",
        "2014-04-12 17861.1333844 0.003832477082 1.7489e-8 2.76e-10 "
        "17861.1333921 0.003832461378 7067.9767",
    ]
    rows = []
    for date, *numbers in map(str.split, table_8):
        time_s, range_s, tropo_s, iono_s, due_s, due_range_s, speed_m_s = map(float, numbers)
        rows += straight_pass(
            date,
            time_s=due_s,
            range_time_s=due_range_s,
            speed_m_s=speed_m_s,
            late_s=time_s - due_s,
            far_s=range_s - due_range_s,
            troposphere_m=tropo_s * LIGHT_M_S / 2,
            ionosphere_m=iono_s * LIGHT_M_S / 2,
        )
    outcome = survey_passes(tmp_path, rows, *NO_TIDES)
    assert outcome.column("range_m") == pytest.approx([-0.2965, -0.3111, -0.3089], abs=1e-4)
    # Table 8 is rounded to 0.1 microseconds, which is 0.7 mm.
    assert outcome.column("azimuth_m") == pytest.approx([-0.0624, -0.0610, -0.0550], abs=7e-4)


def test_table_10_turns_constants_into_metres_along_the_orbit(tmp_path):
    rows = straight_pass("2014-01-01", sensor="TSX", far_s=-2.0203e-9, late_s=-9.83e-6)
    rows += straight_pass("2014-01-12", sensor="TDX", far_s=-1.8771e-9, late_s=-7.07e-6)
    outcome = survey_passes(tmp_path, rows, *NO_TIDES, "troposphere", "ionosphere")
    tdx, tsx = outcome.summary["calibration"]
    assert (tsx["range_s"], tsx["azimuth_s"]) == pytest.approx((-2.0203e-9, -9.83e-6), rel=1e-5)
    assert (tsx["range_m"], tsx["azimuth_m"]) == pytest.approx((-0.3028, -0.0755), abs=1e-4)
    assert (tdx["range_m"], tdx["azimuth_m"]) == pytest.approx((-0.2814, -0.0543), abs=1e-4)


@pytest.mark.parametrize(
    ("frequency_hz", "expected_m"),
    [  # The printed rows drop the square of equation 22; these have it.
        (9.7e9, [0.093, 0.102, 0.114, 0.133]),
        (5.4e9, [0.301, 0.328, 0.368, 0.430]),
        (1.2e9, [6.093, 6.632, 7.461, 8.706]),
    ],
)
def test_table_5_with_the_factors_of_table_6(frequency_hz, expected_m):
    when, zero = datetime(2017, 6, 1), np.zeros(())
    maps = TecMaps(
        epoch=when,
        times_s=np.array([0.0, 86400.0]),
        lats_deg=np.array([-90.0, 90.0]),
        lons_deg=np.array([-180.0, 180.0]),
        vertical_tecu=np.full((2, 2, 2), 20.0),
        rms_tecu=np.full((2, 2, 2), 2.0),
        earth_radius_m=6378e3,
        shell_height_m=6821e3 - 6378e3,
    )
    for incidence, delay_m in zip(np.radians([25, 35, 45, 55]), expected_m, strict=True):
        los = LineOfSight(
            **dict.fromkeys(("time_s", "range_m", "lon_deg", "lat_deg", "height_m"), zero),
            to_sensor_enu=np.array([np.sin(incidence), 0, np.cos(incidence)]),
            velocity_enu_m_s=np.zeros(3),
            effective_speed_squared_m2_s2=zero,
        )
        for sensor, factor in (("S1A", 0.90), ("TSX", 0.75)):
            settings = {"frequency_hz": frequency_hz, "share": electron_share(sensor)}
            found = ionosphere_delay(los, maps, when, model="protocol", **settings)
            # The protocol's constant is 40.3 and the ATBD's 40.31.
            assert found.delay_m / factor == pytest.approx(delay_m, abs=0.001, rel=3e-4)
            assert (found.rms_m, found.tec_tecu) == pytest.approx((found.delay_m / 10, 20))
