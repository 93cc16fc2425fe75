"""The mask of a triangular ridge, against the closed form for a plane wave."""

from dataclasses import dataclass

import h5py
import numpy as np
import pyproj
import pytest
from hypothesis import given
from hypothesis import strategies as st
from osgeo import gdal

from cslc_s1.config.loader import load_runconfig
from cslc_s1.geocoding.static import layover_shadow
from cslc_s1.geometry.zero_doppler import LineOfSight, ground_point
from cslc_s1.sentinel1.burst import Burst
from cslc_s1.simulation.scene import Scene, SceneSpec, simulate
from tests.jobs import plan_jobs

PLAIN_M, HEIGHT_M, HALF_WIDTH_M = 900.0, 600.0, 300.0
PIXEL_M = 5.0
SHADOW, LAYOVER, NO_DATA = 1, 2, 127


@dataclass
class Plain:
    """A scene on level ground, across which tests lay a ridge that runs north and south."""

    scene: Scene
    burst: Burst

    def place(self, sample):
        range_m = self.burst.range_m(sample)
        return ground_point(self.burst.orbit, self.burst.mid_time_s, range_m, PLAIN_M)

    @property
    def metres_a_degree(self):
        """Of longitude, counted away from the sensor."""
        lat_deg = float(self.place(0)[1])
        metres = pyproj.Geod(ellps="WGS84").inv(0, lat_deg, 0.01, lat_deg)[2] / 0.01
        return metres * (1 + PLAIN_M / 6.38e6) * (1 if self.burst.ascending else -1)

    def write_ridge(self, path, crest_deg):
        """Pixels 2 m apart across the ridge keep its corners sharp."""
        step_deg, west_deg = 2e-5, crest_deg - 0.2
        away_m = (np.arange(20_001) * step_deg - 0.2) * self.metres_a_degree
        heights_m = PLAIN_M + HEIGHT_M * np.maximum(1 - abs(away_m) / HALF_WIDTH_M, 0)
        with gdal.GetDriverByName("GTiff").Create(
            str(path), 20_001, 20, 1, gdal.GDT_Float32
        ) as dem:
            dem.SetGeoTransform((west_deg - step_deg / 2, step_deg, 0, 35.3, 0, -0.05))
            dem.SetProjection("EPSG:4979")
            dem.WriteArray(np.tile(heights_m, (20, 1)))
        return {"dynamic_ancillary_file_group.dem_file": path}

    def closed_form(self, crest_deg, lat_deg):
        """Where each class starts and ends, in metres east or west of the crest."""
        crest = crest_deg, lat_deg, PLAIN_M + HEIGHT_M
        east, north, up = LineOfSight.of(
            self.burst.orbit, *crest, self.burst.mid_time_s
        ).to_sensor_enu
        tangent, squint = np.hypot(east, north) / up, abs(east) / np.hypot(east, north)
        # The plain is at the crest's range this far before it, and the back slope at the foot's:
        fold_m = HEIGHT_M / tangent * squint
        back_m = (fold_m - HALF_WIDTH_M) / (1 + fold_m / HALF_WIDTH_M)
        return {SHADOW: (0, HEIGHT_M * tangent * squint), LAYOVER: (-fold_m, back_m)}

    def rows(self, product, crest_deg, lat_deg, count):
        """For rows about a latitude: each pixel's class and its metres beyond the crest."""
        with h5py.File(product) as file:
            data = file["data"]
            to_map = pyproj.Transformer.from_crs(4326, int(data["projection"][()]), always_xy=True)
            x_m, y_m = data["x_coordinates"][()], data["y_coordinates"][()]
            first = np.argmin(abs(y_m - to_map.transform(crest_deg, lat_deg)[1])) - count // 2
            classes = data["layover_shadow_mask"][first : first + count]
        points_m = np.meshgrid(x_m, y_m[first : first + count])
        lon_deg, _ = to_map.transform(*points_m, direction="INVERSE")
        return classes, (lon_deg - crest_deg) * self.metres_a_degree


@pytest.fixture(scope="module", params=[True, False], ids=["ascending", "descending"])
def plain(request, tmp_path_factory):
    spec = SceneSpec(ascending=request.param, terrain=lambda lon, lat: PLAIN_M, target_rows=0)
    scene = simulate(tmp_path_factory.mktemp("plain"), spec)
    return Plain(scene, plan_jobs(load_runconfig(scene.runconfig))[0].burst)


@pytest.fixture
def make_static(plain, make_product):
    static = {"primary_executable.product_type": "CSLC_S1_STATIC"}
    return lambda changes: make_product(plain.scene, static | changes)


def worst_miss_m(classes, away_m, kind, ends_m):
    """How far from the true start or end of a class the furthest wrong pixel's centre lies."""
    due = (away_m > ends_m[0]) & (away_m < ends_m[1])
    wrong = (classes != NO_DATA) & ((classes & kind > 0) != due)
    assert np.count_nonzero(due & (classes != NO_DATA)) > 10
    return np.abs(away_m[wrong, None] - ends_m).min(axis=1).max(initial=0)


def test_shadow_and_layover_start_and_end_within_a_pixel(plain, make_static, tmp_path):
    crest_deg, lat_deg = plain.place(plain.burst.shape[1] / 2)
    product = make_static(plain.write_ridge(tmp_path / "ridge.tif", crest_deg))
    rows = plain.rows(product, crest_deg, lat_deg, 100)
    for kind, ends_m in plain.closed_form(crest_deg, lat_deg).items():
        assert worst_miss_m(*rows, kind, ends_m) < PIXEL_M


@pytest.mark.parametrize("kind", [SHADOW, LAYOVER])
def test_a_ridge_outside_the_burst_reaches_into_it(plain, make_static, tmp_path, kind):
    # Its foot is 30 m outside: before the near edge for shadow, past the far one for layover.
    sample, side = (-16, -1) if kind == SHADOW else (plain.burst.shape[1] + 16, 1)
    edge_deg, lat_deg = plain.place(sample)
    crest_deg = edge_deg + side * (HALF_WIDTH_M + 30) / plain.metres_a_degree
    product = make_static(plain.write_ridge(tmp_path / "ridge.tif", crest_deg))
    ends_m = plain.closed_form(crest_deg, lat_deg)[kind]
    assert worst_miss_m(*plain.rows(product, crest_deg, lat_deg, 1), kind, ends_m) < PIXEL_M


@pytest.mark.parametrize(("kind", "away_m"), [(SHADOW, 400.0), (LAYOVER, -600.0)])
def test_a_ridge_outside_the_crop_reaches_into_it(plain, make_static, tmp_path, kind, away_m):
    crest_deg, lat_deg = plain.place(plain.burst.shape[1] / 2)
    lon_deg = crest_deg + away_m / plain.metres_a_degree
    bbox = [float(v) for v in np.add([lon_deg, lat_deg] * 2, [-3e-4, -3e-4, 3e-4, 3e-4])]
    changes = plain.write_ridge(tmp_path / "ridge.tif", crest_deg)
    with h5py.File(make_static(changes | {"processing.geocoding.bbox": bbox})) as file:
        assert np.all(file["data/layover_shadow_mask"][()] == kind)


def test_level_ground_is_clear(make_static):
    with h5py.File(make_static({})) as file:
        assert set(np.unique(file["data/layover_shadow_mask"])) == {0, NO_DATA}


@given(seed=st.integers(0, 999), rough=st.sampled_from([0.0, 0.3, 0.6, 2.0]), gap=st.booleans())
def test_passing_over_stretches_that_rise_flags_what_a_walk_over_all_of_them_does(seed, rough, gap):
    scratch, rng = layover_shadow._Scratch.allocate(256), np.random.default_rng(seed)
    ranges, looks = scratch.ranges_m2, scratch.looks
    ranges[:], looks[:] = 1000 + np.cumsum(1 + rough * rng.standard_normal((2, 256)), axis=1)
    if gap:
        ranges[seed % 250 :][:20] = looks[seed % 250 :][:20] = np.nan
    layover_shadow._find_falls(ranges, looks, scratch.falls)
    layover_shadow._walk_out(scratch, out := np.full(256, 9, np.int8))
    layover_shadow._walk_back(scratch, out)
    middle_range, middle_look = ((v[:-1] + v[1:]) / 2 for v in (ranges, looks))
    before, after = np.fmax.accumulate(ranges)[:-1], np.fmin.accumulate(ranges[::-1])[-2::-1]
    hidden = middle_look < np.fmax.accumulate(looks)[:-1]
    folded = (middle_range < before) | (middle_range > after)
    assert out.tolist() == [*(SHADOW * hidden + LAYOVER * folded), 0]
