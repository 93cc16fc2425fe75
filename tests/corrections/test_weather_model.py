from datetime import datetime

import h5py
import numpy as np
import pyproj
import pytest

from cslc_s1.ancillary.weather import read_weather
from cslc_s1.corrections.weather_model import weather_delays_m
from tests.model_files import LEVELS_M, NOON, SCALE_HEIGHT_M, line_of_sight_at, write_weather

SAASTAMOINEN_M = 2.2768  # under 1000 hPa


def delays_m(path, los, when=NOON, **options):
    cube = read_weather(path, when, los.lon_deg, los.lat_deg)
    return np.array(weather_delays_m(cube, los, **options))


def pressure_pa(lon, lat, z):
    return (1e5 + 300 * np.sin(2 * lat) + 200 * np.cos(2 * lon)) * np.exp(-z / SCALE_HEIGHT_M)


def vapour_pa(lon, lat, z):
    """Half as much again a degree to the east: far steeper than real fronts."""
    return (1000 + 500 * np.sin(lon + 118) + 300 * np.sin(lat - 34)) * np.exp(-z / 2500)


def marched_m(lon_deg, lat_deg, height_m, zenith_deg, azimuth_deg):
    """Protocol eq. 10 in steps of 10 m along a straight line, through the fields themselves."""
    topocentric = pyproj.Transformer.from_pipeline(
        f"+proj=pipeline +step +inv +proj=topocentric +ellps=WGS84 +lon_0={lon_deg} "
        f"+lat_0={lat_deg} +h_0={height_m} +step +inv +proj=cart +ellps=WGS84"
    )
    direction = line_of_sight_at(0, 0, 0, zenith_deg, azimuth_deg).to_sensor_enu
    place = topocentric.transform(*np.outer(direction, np.arange(5, 200e3, 10)))
    p, e = pressure_pa(*place) / 100, vapour_pa(*place) / 100
    return 1e-5 * np.sum(77.6890 * (p - e) / 250 + 71.2952 * e / 250 + 375463 * e / 250**2)


@pytest.fixture(scope="module")
def uneven(tmp_path_factory):
    x, y = np.arange(-122, -114, 0.1), np.arange(31, 37, 0.1)
    path = tmp_path_factory.mktemp("weather") / "cube.nc"
    return write_weather(path, x=x, y=y, p=pressure_pa, e=vapour_pa)


@pytest.mark.parametrize("direction", [(0, 0), (30, 100), (46, 100), (46, 260), (55, 10)])
@pytest.mark.parametrize("height_m", [-230.0, 0.0, 1234.5])
def test_the_delay_is_the_integral_along_the_line_of_sight(uneven, height_m, direction):
    # Looking east or west changes the delay by 20 mm here.
    total_m = delays_m(uneven, line_of_sight_at(-118.03, 34.04, height_m, *direction)).sum()
    assert total_m == pytest.approx(marched_m(-118.03, 34.04, height_m, *direction), abs=0.0007)


@pytest.mark.parametrize("top_m", [16e3, 80e3])
@pytest.mark.parametrize("padded", [False, True])
def test_dry_air_gives_saastamoinens_delay_wherever_the_model_ends(tmp_path, top_m, padded):
    # His constant comes from k1 = 77.604, which is 0.11% or 2.5 mm less than the protocol's.
    path = write_weather(
        tmp_path / "cube.nc",
        z=LEVELS_M if padded else LEVELS_M[top_m >= LEVELS_M],
        p=lambda x, y, z: 1e5 * np.exp(-z / SCALE_HEIGHT_M) * (z <= top_m),
    )
    dry_m, wet_m = delays_m(path, line_of_sight_at(-118, 34, 0, 0))
    assert (dry_m, wet_m) == (pytest.approx(SAASTAMOINEN_M * 77.689 / 77.604, abs=0.0005), 0)


def test_a_geoid_below_the_ellipsoid_leaves_less_air_overhead(tmp_path):
    path, los = write_weather(tmp_path / "cube.nc"), line_of_sight_at(-118, 34, 0, 0)
    ratio = delays_m(path, los, geoid_m=-35.0)[0] / delays_m(path, los)[0]
    assert ratio == pytest.approx(np.exp(-35 / SCALE_HEIGHT_M), abs=3e-5)


def test_a_point_has_the_same_bits_alone_as_among_others(uneven):
    points = np.random.default_rng(0).uniform([-121, 32, 0, 29], [-115, 36, 3000, 47], (3, 4, 4))
    together_m = delays_m(uneven, line_of_sight_at(*np.moveaxis(points, -1, 0)))
    for i, j in np.ndindex(3, 4):
        assert np.array_equal(
            delays_m(uneven, line_of_sight_at(*points[i, j])), together_m[:, i, j]
        )


def test_a_projected_cube_with_descending_rows(tmp_path):
    to_degrees = pyproj.Transformer.from_crs(32611, 4326, always_xy=True).transform

    def projected(field):
        return lambda x, y, z: field(*to_degrees(*np.broadcast_arrays(x, y)), z)

    axes = {"x": np.arange(250e3, 550e3, 10e3), "y": np.arange(3900e3, 3600e3, -10e3)}
    path = write_weather(
        tmp_path / "utm.nc", epsg=32611, p=projected(pressure_pa), e=projected(vapour_pa), **axes
    )
    point = -118.03, 34.04, 500.0, 46, 260
    assert delays_m(path, line_of_sight_at(*point)).sum() == pytest.approx(
        marched_m(*point), abs=7e-4
    )


def test_a_cube_across_the_antimeridian(tmp_path):
    path = write_weather(
        tmp_path / "cube.nc",
        x=np.arange(177, 184, 0.5),
        p=lambda x, y, z: (1e5 + 1e3 * (x - 180)) * np.exp(-z / SCALE_HEIGHT_M),
    )
    west_m, east_m = delays_m(path, line_of_sight_at([179, -179], 34, 0, 0))[0]
    assert east_m / west_m == pytest.approx(101 / 99)


def test_a_real_cube_gives_raiders_own_zenith_delays(shared):
    # RAiDER's k1 is 77.6, and its split counts some vapour twice: 1.6 mm and 0.1 mm at most.
    path = next((shared / "data/weather").glob("*.nc"))
    with h5py.File(path) as file:
        x, y, z = file["x"][:], file["y"][:][:, None], file["z"][7:41:11][:, None, None]
        theirs_m = file["hydro_total"][7:41:11], file["wet_total"][7:41:11]
    dry_m, wet_m = delays_m(path, line_of_sight_at(x, y, z, 0), datetime(2020, 1, 30, 13, 52))
    np.testing.assert_allclose(dry_m, theirs_m[0], atol=0.0026)
    np.testing.assert_allclose(wet_m, theirs_m[1], atol=0.0002)
