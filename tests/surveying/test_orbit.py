import numpy as np
import pytest

from cslc_s1.sentinel1.orbit_files import read_orbit
from cslc_s1.surveying.orbit import ChebyshevOrbit

RADIUS_M, RATE_RAD_S = 7.07e6, 1.06e-3


def circle(times_s, derivative=0):
    angle = RATE_RAD_S * np.asarray(times_s) + derivative * np.pi / 2
    return (
        RADIUS_M * RATE_RAD_S**derivative * np.stack([np.cos(angle), np.sin(angle), 0 * angle], -1)
    )


def fitted(times_s, time_s):
    return ChebyshevOrbit.centred(times_s, circle(times_s), circle(times_s, 1), time_s)


@pytest.mark.parametrize("step_s", [10.0, 60.0])
@pytest.mark.parametrize("steps", [0.4, 9.3, 18.7])
def test_it_follows_a_circle(step_s, steps):
    time_s = steps * step_s
    orbit = fitted(np.arange(20) * step_s, time_s)
    assert orbit.position_m(time_s) == pytest.approx(circle(time_s), abs=1e-4)
    assert orbit.velocity_m_s(time_s) == pytest.approx(circle(time_s, 1), abs=1e-6)
    assert orbit.acceleration_m_s2([time_s] * 2) == pytest.approx(circle([time_s] * 2, 2), abs=1e-7)


def test_four_vectors_lie_on_each_side():
    orbit = fitted(np.arange(0.0, 200, 10), 93)
    assert (orbit.middle_s, orbit.half_span_s) == (95, 35)


@pytest.mark.parametrize(
    ("times_s", "time_s"),
    [(np.arange(7.0), 3), (np.arange(8.0), 7.5), (np.r_[0:80:10, 500:580:10], 100)],
)
def test_too_few_vectors_and_gaps_are_refused(times_s, time_s):
    with pytest.raises(ValueError, match="8 state vectors"):
        fitted(times_s, time_s)


def test_it_recovers_the_vectors_left_out_of_a_real_orbit(shared):
    real = read_orbit(next((shared / "data/orbits").glob("*POEORB*V20220827*")))
    kept = real.times_s[::2], real.positions_m[::2], real.velocities_m_s[::2]
    for i in range(9, len(real.times_s) - 9, 2):
        orbit = ChebyshevOrbit.centred(*kept, real.times_s[i])
        assert orbit.position_m(real.times_s[i]) == pytest.approx(real.positions_m[i], abs=0.001)
