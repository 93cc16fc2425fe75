import shutil
from datetime import timedelta
from types import SimpleNamespace

import h5py
import numpy as np
import pytest
from hypothesis import example, given
from hypothesis import strategies as st

from cslc_s1.ancillary.weather import read_weather, read_weather_time
from cslc_s1.corrections.weather_model import weather_delays_m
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
@example([])
def test_damage_ends_in_our_own_error(tmp_path, damage):
    read_damaged(small_cube(tmp_path), damage, lambda path: read_weather(path, NOON, -118.0, 34.0))


def air(warmer_k, vapour_pa):
    return {
        "t": lambda x, y, z: 280.0 + warmer_k,
        "p": lambda x, y, z: 1e5 * np.exp(-z / (29.3 * (280 + warmer_k))),
        "e": lambda x, y, z: vapour_pa * np.exp(-z / 2000),
    }


def blended(path, first, second):
    """What RAiDER makes halfway between two epochs: the first, with blended refractivity."""

    def mean(formula):
        return lambda *at: (
            sum(formula(*(each[k](*at) for k in "tpe")) for each in (first, second)) / 2
        )

    hydro = mean(lambda t, p, e: 0.776 * p / t)
    wet = mean(lambda t, p, e: 0.233 * e / t + 3750 * e / t**2)
    with h5py.File(write_weather(path, **first, hydro=hydro, wet=wet), "r+") as file:
        file.attrs["Date1"] = file.attrs["Date2"] = 0
    return path


def delays_m(path):
    one = np.ones(1)
    up = SimpleNamespace(
        lon_deg=-118 * one,
        lat_deg=34 * one,
        height_m=0 * one,
        to_sensor_enu=np.array([[0, 0, 1.0]]),
    )
    return np.ravel(weather_delays_m(read_weather(path, NOON, -118.0, 34.0), up))


def test_a_cube_interpolated_in_time_gives_the_mean_of_its_epochs(tmp_path, caplog):
    epochs = air(0, 1000), air(3, 1500)
    each_m = [delays_m(write_weather(tmp_path / "plain.nc", **epoch)) for epoch in epochs]
    assert each_m[1][1] - each_m[0][1] > 0.04
    path = blended(tmp_path / "ERA-5_2020_01_30T12_30_00_timeInterp_31N_37N_121W_115W.nc", *epochs)
    np.testing.assert_allclose(delays_m(path), np.mean(each_m, axis=0), atol=1e-4)
    assert read_weather_time(path) == NOON + timedelta(minutes=30) and not caplog.text
    renamed = path.rename(tmp_path / "weather.nc")
    np.testing.assert_allclose(delays_m(renamed), np.mean(each_m, axis=0), atol=1e-4)
    assert "taken to be of its first epoch" in caplog.text


def test_raiders_own_refractivities_give_back_its_own_pressures(shared, tmp_path):
    (real,) = shared.glob("data/weather/*.nc")
    marked = shutil.copyfile(real, tmp_path / "ERA-5_2020_01_30T13_52_45_timeInterp_.nc")
    np.testing.assert_allclose(delays_m(marked), delays_m(real), atol=1e-6)
