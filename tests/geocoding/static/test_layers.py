"""Line of sight, local incidence and place, against isce3 and a terrain given by a formula."""

import h5py
import isce3
import numpy as np
import pyproj
import pytest
from osgeo import gdal

from cslc_s1.geocoding.static.layers import arc_versine
from cslc_s1.simulation.scene import SceneSpec, simulate

ALL_LAYERS = {
    "primary_executable.product_type": "CSLC_S1_STATIC",
    "processing.geocoding": {"x_posting": 40, "y_posting": 40},
    "processing.rdr2geo": dict.fromkeys(
        ("compute_latitude", "compute_longitude", "compute_height"), True
    ),
}
ELLIPSOID = isce3.core.Ellipsoid()


def swells_around(spec):
    """Heights by longitude and latitude: waves some 8 km long, with slopes up to 25 degrees."""
    narrowing = np.cos(np.radians(spec["lat_deg"]))

    def heights_m(lon_deg, lat_deg):
        east_deg = ((lon_deg - spec["lon_deg"] + 180) % 360 - 180) * narrowing
        return 2000 + 500 * np.sin(80 * east_deg + 1) + 400 * np.sin(70 * lat_deg)

    return heights_m


def earth_fixed(lon_deg, lat_deg, height_m):
    return np.ravel(ELLIPSOID.lon_lat_to_xyz([*np.radians([lon_deg, lat_deg]), height_m]))


def stored_orbit(file):
    group, epoch = file["metadata/orbit"], isce3.core.DateTime(2000, 1, 1)
    positions, velocities = (
        np.transpose([group[f"{name}_{axis}"][()] for axis in "xyz"])
        for name in ("position", "velocity")
    )
    times = [epoch + isce3.core.TimeDelta(t) for t in group["time"][()] - group["time"][0]]
    states = zip(times, positions, velocities, strict=True)
    return isce3.core.Orbit([isce3.core.StateVector(*state) for state in states])


def expected_view(orbit, heights_m, lon_deg, lat_deg):
    """East and north towards the sensor, and the angle from there to the terrain's normal."""

    def ground_m(east_deg, north_deg):
        place = lon_deg + east_deg, lat_deg + north_deg
        return earth_fixed(*place, heights_m(*place))

    point_m = ground_m(0, 0)
    time_s, _ = isce3.geometry.geo2rdr_bracket(point_m, orbit, isce3.core.LUT2d(), 0.055, "right")
    to_sensor = np.ravel(orbit.interpolate(time_s)[0]) - point_m
    to_sensor /= np.linalg.norm(to_sensor)
    normal = np.cross(
        ground_m(1e-5, 0) - ground_m(-1e-5, 0), ground_m(0, 1e-5) - ground_m(0, -1e-5)
    )
    up = earth_fixed(lon_deg, lat_deg, 1) - earth_fixed(lon_deg, lat_deg, 0)
    east = np.array([-np.sin(np.radians(lon_deg)), np.cos(np.radians(lon_deg)), 0])
    incidence_deg = np.degrees(np.arccos(to_sensor @ normal / np.linalg.norm(normal)))
    return to_sensor @ east, to_sensor @ np.cross(up, east), incidence_deg


def write_projected_dem(path, spec, heights_m):
    to_map = pyproj.Transformer.from_crs(4326, spec["epsg"], always_xy=True)
    x_m, y_m = to_map.transform(spec["lon_deg"], spec["lat_deg"])
    offsets_m = (np.arange(1000) - 499.5) * 50
    places = to_map.transform(*np.meshgrid(x_m + offsets_m, y_m - offsets_m), direction="INVERSE")
    with gdal.GetDriverByName("GTiff").Create(str(path), 1000, 1000, 1, gdal.GDT_Float32) as dem:
        dem.SetGeoTransform((x_m - 25_000, 50, 0, y_m + 25_000, 0, -50))
        dem.SetProjection(f"EPSG:{spec['epsg']}")
        dem.WriteArray(heights_m(*places))


@pytest.mark.parametrize(
    ("spec", "projected_dem"),
    [
        ({"lon_deg": -118.05, "lat_deg": 34.8}, False),
        ({"lon_deg": 180.0, "lat_deg": -16.8, "epsg": 32760, "ascending": False}, False),
        ({"lon_deg": 20.0, "lat_deg": 79.0, "epsg": 3413}, False),
        ({"lon_deg": 100.0, "lat_deg": -75.0, "epsg": 3031, "ascending": False}, True),
    ],
    ids=["utm", "antimeridian", "arctic", "antarctic with a projected DEM"],
)
def test_layers_agree_with_isce3_and_the_terrain(tmp_path, make_product, spec, projected_dem):
    heights_m = swells_around(spec)
    scene = simulate(tmp_path, SceneSpec(**spec, terrain=heights_m, target_rows=0))
    if projected_dem:
        write_projected_dem(scene.dem, spec, heights_m)
    stated = {"dynamic_ancillary_file_group.dem_vertical_datum": "ellipsoid"}
    with h5py.File(make_product(scene, ALL_LAYERS | stated)) as file:
        orbit, data = stored_orbit(file), {name: item[()] for name, item in file["data"].items()}
    pixels = np.random.default_rng(0).choice(np.argwhere(np.isfinite(data["z"])), 100)
    rows, columns = pixels.T
    to_lon_lat = pyproj.Transformer.from_crs(int(data["projection"]), 4326, always_xy=True)
    lon_deg, lat_deg = to_lon_lat.transform(
        data["x_coordinates"][columns], data["y_coordinates"][rows]
    )
    east, north, incidence_deg = np.transpose(
        [expected_view(orbit, heights_m, *place) for place in zip(lon_deg, lat_deg, strict=True)]
    )
    for name, expected, tolerance in (
        ("los_east", east, 5e-7),  # twice the rounding
        ("los_north", north, 5e-7),
        ("local_incidence_angle", incidence_deg, 0.01),
        ("x", lon_deg, 1e-5),  # single precision
        ("y", lat_deg, 1e-5),
        ("z", heights_m(lon_deg, lat_deg), 0.02),
    ):
        assert data[name][rows, columns] == pytest.approx(expected, abs=tolerance), name
    assert np.ptp(incidence_deg) > 20


def test_the_arc_versine_is_good_to_its_stated_error_even_at_the_smallest_angles():
    angles = np.radians(np.r_[np.geomspace(1e-5, 1, 200), np.linspace(1, 150, 2000)])
    versines = (2 * np.sin(angles / 2) ** 2).astype(np.float32)
    assert list(map(arc_versine, versines)) == pytest.approx(angles, abs=5e-7)
