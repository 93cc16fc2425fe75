from dataclasses import replace
from datetime import datetime, timedelta

import numpy as np
import pytest

from cslc_s1.geometry.ellipsoid import local_axes
from cslc_s1.surveying.models.loading import (
    atmospheric_tide_enu_m,
    ocean_loading_enu_m,
    read_atmospheric_tides,
    read_blq,
)

CR11, PASS = (150.93950684, -26.82268661), datetime(2016, 5, 11, 8, 32, 52)


@pytest.mark.parametrize(("index", "code"), [(0, "ONSA"), (1, "REYK")])
def test_ocean_loading_meets_hardisps_test_cases(shared, index, code):
    site = read_blq(shared / "data/geodesy/hardisp.blq")[index]
    lines = (shared / "data/geodesy/oload.test").read_text().splitlines()
    up, south, west = np.loadtxt([line for line in lines if code in line], usecols=(2, 3, 4)).T
    hours = [datetime(2009, 6, 25, 1, 10, 45) + timedelta(hours=n) for n in range(24)]
    ours_m = [ocean_loading_enu_m(site.amplitudes_m, site.lags_deg, when) for when in hours]
    np.testing.assert_allclose(ours_m, np.stack([-west, -south, up], -1), rtol=0, atol=1e-6)


def test_a_lone_lunar_tide_keeps_its_period_and_size():
    amplitudes_m = np.zeros((3, 11))
    amplitudes_m[1, 0] = 0.01  # M2, westward
    hours = np.arange(0, 30 * 24, 5.0)
    times = [datetime(2020, 3, 1) + timedelta(hours=hour) for hour in hours]
    enu_m = np.array([ocean_loading_enu_m(amplitudes_m, np.zeros((3, 11)), t) for t in times])
    size_m = 2 * np.abs(np.mean(enu_m[:, 0] * np.exp(2j * np.pi * hours / 12.4206012)))
    assert size_m == pytest.approx(0.01, rel=0.04)  # the Moon's node modulates it by 3.7%
    assert not enu_m[:, 1:].any()


@pytest.fixture(scope="module")
def frames(shared):
    """Our grid at 979 stations less their published coefficients, and their local axes.

    The grid at hand is about the centre of mass and the published values about the solid Earth's
    centre, so the two may differ by one translation of the whole Earth for each wave.
    """
    grid = read_atmospheric_tides(shared / "data/geodesy/s1_s2_def_cm.dat.gz")
    lines = (shared / "data/geodesy/ALOAD_GO.test.BLQ").read_text().splitlines()
    axes, excess_m = [], []
    for n in (n for n, line in enumerate(lines) if "lon/lat" in line):
        place = [float(word) for word in lines[n].split(":")[-1].split()[:2]]
        sizes_m, lags_deg = np.split(np.loadtxt(lines[n + 1 : n + 7]), 2)
        published_m = (sizes_m * np.exp(1j * np.radians(lags_deg)))[::-1].copy().view(float)
        axes += local_axes(*place)
        excess_m += list(grid.at(*place).reshape(3, 4) - published_m)
    translation_m = np.linalg.lstsq(axes, excess_m)[0]
    return grid, translation_m, excess_m - np.array(axes) @ translation_m


def about_solid_earth_m(frames, place, when):
    grid, translation_m, _ = frames
    shift_m = (np.array(local_axes(*place)) @ translation_m).ravel()
    local = replace(grid, values=np.broadcast_to(grid.at(*place) - shift_m, grid.values.shape))
    return atmospheric_tide_enu_m(local, *place, when)


def test_atmospheric_coefficients_meet_the_published_ones_but_for_the_frame(frames):
    _, translation_m, misfit_m = frames
    assert misfit_m.shape == (3 * 979, 4)
    assert np.abs(translation_m).max() < 0.0007
    assert np.abs(misfit_m).max() < 1e-5  # the last printed digit


def test_atmospheric_loading_meets_van_dams_series_at_alice_springs(shared, frames):
    table = np.loadtxt(shared / "data/geodesy/grdintrp.dat", comments="$$")
    times = [datetime(2020, 1, 1) + timedelta(days=day) for day in table[:, 0]]
    ours_m = [about_solid_earth_m(frames, (133.885498, -23.6700993), when) for when in times]
    np.testing.assert_allclose(ours_m, table[:, :0:-1] / 1000, rtol=0, atol=5e-6)


def test_the_atmospheric_loading_of_the_protocols_table_16(frames):
    xyz_m = about_solid_earth_m(frames, CR11, PASS) @ np.array(local_axes(*CR11))
    assert xyz_m == pytest.approx([-0.0003, 0.0, -0.0002], abs=0.00005)
