"""Burst t064_135523_iw2 of 2022-10-16, as recomputed independently from the two papers."""

import pytest

from cslc_s1.corrections.fm_rate_mismatch import true_fm_rate_hz_s
from cslc_s1.corrections.shifts import TERMS, compute_shifts
from cslc_s1.corrections.term import TermInputs
from cslc_s1.geometry.zero_doppler import LineOfSight, ground_point
from cslc_s1.sentinel1.safe import Safe
from cslc_s1.sentinel1.tops import doppler_centroid_hz

# line, sample, height m | centroid Hz, annotated and true FM rate Hz/s |
# Doppler, tide, troposphere and sum in m | bistatic, FM, tide and sum in microseconds
ROWS = [
    (
        (100, 1000, 0),
        (-2021.5, -2190.634, -2190.411),
        (0.3888, 0.0574, 2.8649, 3.311),
        (-242.96, 94.0, -4.0, -153.0),
    ),
    (
        (754, 12735, 0),
        (-16.6, -2120.050, -2119.788),
        (0.0032, 0.0556, 2.9732, 3.032),
        (-334.15, 1.0, -4.0, -337.2),
    ),
    (
        (1400, 24000, 0),
        (1880.0, -2056.369, -2056.036),
        (-0.3616, 0.0539, 3.0788, 2.771),
        (-421.69, -148.1, -4.0, -573.7),
    ),
    (
        (100, 1000, 2000),
        (-2021.5, -2190.634, -2190.962),
        (0.3888, 0.0572, 2.0595, 2.506),
        (-242.96, -138.0, -4.0, -385.0),
    ),
    (
        (1400, 24000, 2000),
        (1880.0, -2056.369, -2056.564),
        (-0.3616, 0.0537, 2.2133, 1.905),
        (-421.69, 86.7, -4.0, -338.9),
    ),
]


@pytest.fixture(scope="module")
def burst(shared):
    return Safe(next((shared / "data/safe").glob("*_6681.zip"))).bursts("VV")[5]


def test_the_constants_of_the_burst(burst):
    assert burst.shape == (1508, 25470)
    assert f"{burst.start:%T.%f}" == "01:50:58.363898"
    assert 2 * burst.iw2_mid_range_m / 299_792_458 == pytest.approx(0.005845203783, abs=1e-12)
    assert (burst.rank, burst.pri_s) == (8, pytest.approx(688.882146e-6, abs=1e-12))
    assert burst.steering_doppler_rate_hz_s == pytest.approx(4683.45, abs=0.01)


@pytest.mark.parametrize(("place", "rates", "metres", "microseconds"), ROWS)
def test_every_term_within_its_stated_tolerance(burst, place, rates, metres, microseconds):
    time_s, range_m, height_m = burst.time_s(place[0]), burst.range_m(place[1]), float(place[2])
    lon_deg, lat_deg = ground_point(burst.orbit, time_s, range_m, height_m)
    los = LineOfSight.at(burst.orbit, time_s, range_m, (lon_deg, lat_deg, height_m))
    assert doppler_centroid_hz(burst, time_s, range_m) == pytest.approx(rates[0], abs=5)
    assert burst.fm_rate(range_m) == pytest.approx(rates[1], abs=0.001)
    true_rate = true_fm_rate_hz_s(los, wavelength_m=burst.wavelength_m)
    assert true_rate == pytest.approx(rates[2], abs=0.011)  # worth 5 microseconds

    shifts = compute_shifts(TERMS, TermInputs.of_burst(burst, los))
    in_range = [
        shifts.applied("range")[name]
        for name in ("doppler", "solid_earth_tide", "static_troposphere")
    ]
    assert [*map(float, in_range), float(shifts.total_range_m)] == pytest.approx(metres, abs=0.001)
    in_azimuth = [
        shifts.applied("azimuth")[name]
        for name in ("bistatic", "fm_rate_mismatch", "solid_earth_tide")
    ]
    found = [*in_azimuth, shifts.total_azimuth_s]
    for value_s, expected, tolerance in zip(found, microseconds, (0.05, 5, 0.2, 5), strict=True):
        assert 1e6 * value_s == pytest.approx(expected, abs=tolerance)
