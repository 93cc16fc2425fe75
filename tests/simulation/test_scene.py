"""The simulator against outside facts. `validate` and `survey` test where its targets appear."""

import numpy as np
import pytest
import s1reader

from cslc_s1.simulation.flight import Flight
from cslc_s1.simulation.spec import SceneSpec


def test_the_default_place_falls_in_the_burst_that_really_covers_rosamond(scene):
    assert scene.burst_ids == ("t064_135523_iw2",)


def test_s1reader_opens_the_safe_and_finds_the_same_burst(scene):
    (burst,) = s1reader.load_bursts(str(scene.safe), str(scene.orbit), 2, "vv")
    assert str(burst.burst_id) == scene.burst_ids[0]
    assert burst.shape == (1500, 1536)


def test_velocities_are_the_rate_of_the_positions():
    orbit = Flight.over(SceneSpec()).orbit()
    p = orbit.positions_m
    five_point = (p[:-4] - 8 * p[1:-3] + 8 * p[3:-1] - p[4:]) / 120
    assert five_point == pytest.approx(orbit.velocities_m_s[2:-2], abs=1e-4)
    assert np.linalg.norm(five_point, axis=1) == pytest.approx(7590, abs=20)  # as Sentinel-1's
