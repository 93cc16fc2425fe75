from datetime import timedelta

import h5py
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from cslc_s1.ancillary.weather import read_weather
from cslc_s1.errors import CoverageError, InputError
from tests.model_files import NOON, damages, read_damaged, write_weather

FEW_LEVELS_M = np.array([0, 1e3, 5e3])


def small_cube(folder, **changes):
    return write_weather(folder / "l'été 1.nc", **{"z": FEW_LEVELS_M} | changes)


def test_only_the_air_around_the_points_is_read(tmp_path):
    path = small_cube(tmp_path, x=np.arange(0, 360.0), y=np.arange(-90, 91.0))
    assert max(read_weather(path, NOON, -118.0, 34.0).pressure_hpa.shape) < 12


def test_another_time_is_refused(tmp_path):
    with pytest.raises(CoverageError, match=r"2020-01-30 12:00 UTC.*2020-01-30 15:01"):
        read_weather(small_cube(tmp_path), NOON + timedelta(minutes=181), -118.0, 34.0)


@pytest.mark.parametrize("place", [(-114.5, 34), (-118, 30.5), (62, 34)])
def test_another_place_is_refused(tmp_path, place):
    lon_deg, lat_deg = np.transpose([(-118, 34), place])
    with pytest.raises(CoverageError, match=r"covers longitude -121.00 to -115.00, latitude 31.00"):
        read_weather(small_cube(tmp_path), NOON, lon_deg, lat_deg)


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"p": lambda x, y, z: 1000.0}, "pascals"),
        ({"t": lambda x, y, z: 15.0}, "kelvins"),
        ({"e": lambda x, y, z: np.where(z > 0, 1, np.nan)}, "gaps"),
        ({"z": FEW_LEVELS_M[::-1]}, "do not increase"),
        ({"x": np.array([-120, -119, -110.0])}, "evenly"),
    ],
)
def test_a_cube_that_would_be_misread_is_refused(tmp_path, changes, cause):
    with pytest.raises(InputError, match=cause):
        read_weather(small_cube(tmp_path, **changes), NOON, -118.0, 34.0)


@given(
    st.sampled_from("tpexyz"), st.sampled_from([None, 1.0, "text", [], [[1.0, 2.0]], ["a", "b"]])
)
def test_a_missing_or_misshapen_variable_is_our_error(tmp_path, name, value):
    with h5py.File(path := small_cube(tmp_path), "r+") as file:
        del file[name]
        if value is not None:
            file[name] = value
    with pytest.raises(InputError, match="not a RAiDER weather cube"):
        read_weather(path, NOON, -118.0, 34.0)


@given(damages)
def test_damage_ends_in_our_own_error(tmp_path, damage):
    read_damaged(small_cube(tmp_path), damage, lambda path: read_weather(path, NOON, -118.0, 34.0))
