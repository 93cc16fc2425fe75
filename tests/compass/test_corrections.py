"""`convention: compass` against what COMPASS calls: s1reader's tables and isce3's search."""

from datetime import datetime, timedelta
from functools import partial

import numpy as np
import pytest

from cslc_s1.ancillary.dem import read_dem
from cslc_s1.ancillary.ionex import TecMaps
from cslc_s1.compass.convention import CONVENTIONS
from cslc_s1.compass.corrections import compass_ionosphere_shift_m
from cslc_s1.config.loader import load_runconfig
from cslc_s1.corrections.shifts import compute_shifts
from cslc_s1.corrections.term import TermInputs
from cslc_s1.geocoding.lut import LutGrid
from cslc_s1.geometry.zero_doppler import LineOfSight, ground_point
from cslc_s1.processing.grids import grid_of
from cslc_s1.processing.terrain import load_terrain
from cslc_s1.sentinel1.orbit_files import read_orbit
from cslc_s1.sentinel1.safe import Safe
from cslc_s1.simulation.scene import SceneSpec, simulate
from tests.jobs import plan_jobs
from tests.model_files import line_of_sight_at
from tests.references import isce3_dem

COMPASS = CONVENTIONS["compass"]


def on_level_ground(burst, time_s, range_m, height_m):
    place = ground_point(burst.orbit, time_s, range_m, height_m)
    return LineOfSight.at(burst.orbit, time_s, range_m, (*place, height_m + 0 * place[0]))


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize(
    ("name", "orbit_from", "swath", "index"),
    [("F396", "20220827", 2, 5), ("D6E2", "20221024", 1, 0), ("07B5", "20141003", 3, -1)],
)
def test_tables_are_s1readers(shared, name, orbit_from, swath, index):
    isce3, s1reader = pytest.importorskip("isce3"), pytest.importorskip("s1reader")
    (safe,) = shared.glob(f"data/safe/*{name}.zip")
    (orbit,) = shared.glob(f"data/orbits/*_V{orbit_from}*")
    burst = Safe(safe).bursts("VV", [swath])[index].with_orbit(read_orbit(orbit))
    theirs = s1reader.load_bursts(str(safe), str(orbit), swath)[index]
    grid = theirs.as_isce3_radargrid(az_step=0.028, rg_step=120)
    time_s, range_m = 0.028 * np.arange(grid.length)[:, None], np.array(grid.slant_ranges)
    seen = on_level_ground(burst, time_s, range_m, 3000.0)
    end = COMPASS.lut_end(burst, LutGrid.covering(burst, burst.valid, 0.028, 120))
    shifts = compute_shifts(COMPASS.terms, TermInputs.of_burst(burst, seen, lut_end=end))

    assert (shifts.end.time_s, shifts.end.range_m) == pytest.approx((time_s[-1, 0], range_m[-1]))
    doppler_s = theirs.doppler_induced_range_shift(120, 0.028).data
    assert np.abs(shifts.applied("range")["doppler"] - doppler_s * 299792458 / 2).max() < 0.01
    mismatch = theirs.az_fm_rate_mismatch_from_llh(
        seen.lat_deg, seen.lon_deg, seen.height_m, isce3.core.Ellipsoid(), grid
    )
    azimuth_s = -(theirs.bistatic_delay(120, 0.028).data + mismatch.data)
    assert np.abs(mismatch.data).max() > 50e-6
    assert np.abs(shifts.total_azimuth_s - azimuth_s).max() < 1e-7  # 0.0015 rad at a burst's end
    recorded = [(t.name, t.axis) for t in shifts.by_term if t.recorded_only]
    assert recorded == [("solid_earth_tide", "azimuth")]


def test_the_ionosphere_is_taken_overhead_from_maps_that_do_not_turn():
    lons_deg, epoch = np.arange(-180.0, 181, 5), datetime(2020, 1, 1)
    maps = TecMaps(
        epoch=epoch,
        times_s=np.array([0.0, 7200]),
        lats_deg=np.array([-80.0, 80]),
        lons_deg=lons_deg,
        vertical_tecu=np.abs(lons_deg) + np.array([10.0, 50])[:, None, None] * np.ones((2, 1)),
        rms_tecu=None,
        earth_radius_m=6371e3,
        shell_height_m=450e3,
    )
    when = epoch + timedelta(minutes=30)  # 20 TECU at longitude 0
    delay_m = compass_ionosphere_shift_m(
        line_of_sight_at(0, 0, 0, 39), maps, when, frequency_hz=5.405e9
    )
    assert delay_m == pytest.approx(40.31 * 20e16 / 5.405e9**2 / np.cos(np.radians(39)))


def crags(lon_deg, lat_deg):
    """Slopes of up to 55 degrees."""
    return 1200 + 330 * np.sin(380 * lon_deg + 70 * lat_deg) + 120 * np.sin(500 * lat_deg)


@pytest.fixture(scope="module")
def steep(tmp_path_factory):
    spec = SceneSpec(terrain=crags, target_rows=0, samples=1024)
    return simulate(tmp_path_factory.mktemp("steep"), spec)


def terrain_of(scene, changes):
    (job,) = plan_jobs(load_runconfig(scene.runconfig).changed(changes))
    terrain = load_terrain(job, grid_of(job))
    read = partial(read_dem, scene.dem, terrain.dem.grid)
    los = COMPASS.lut_line_of_sight(job.burst, terrain.nodes, terrain.los, terrain.dem.grid, read)
    return job.burst, terrain, los.height_m


def test_in_layover_the_nodes_see_what_isce3_finds(steep, tmp_path):
    isce3 = pytest.importorskip("isce3")
    from osgeo import gdal

    burst, terrain, heights_m = terrain_of(steep, {})
    orbit, epoch = burst.orbit, isce3.core.DateTime(burst.start)
    vectors = [
        isce3.core.StateVector(epoch + isce3.core.TimeDelta(t), position, velocity)
        for t, position, velocity in zip(
            orbit.times_s, orbit.positions_m, orbit.velocities_m_s, strict=True
        )
    ]
    rows, columns = heights_m.shape[0] - 2, heights_m.shape[1] - 2
    grid = isce3.product.RadarGridParameters(
        *(0.0, burst.wavelength_m, 1 / 0.028, burst.near_range_m, 120.0),
        *(isce3.core.LookSide.Right, rows, columns, epoch),
    )
    found = isce3.io.Raster(str(tmp_path / "h.tif"), columns, rows, 1, gdal.GDT_Float64, "GTiff")
    search = isce3.geometry.Rdr2Geo(
        grid, isce3.core.Orbit(vectors, epoch), isce3.core.Ellipsoid(), threshold=1e-8
    )
    search.topo(isce3_dem(steep.dem), height_raster=found)
    found.close_dataset()
    theirs_m = gdal.Open(str(tmp_path / "h.tif")).ReadAsArray()

    def missed(ours_m):
        return np.sum(np.abs(ours_m[:rows, :columns] - theirs_m) > 30)

    # Not none: where isce3 starts depends on its rounding, and on how its threads share a row.
    assert missed(terrain.los.height_m) > 50
    assert missed(heights_m) < missed(terrain.los.height_m) / 3


def test_a_crop_finds_the_ground_of_the_whole(steep):
    _, _, whole_m = terrain_of(steep, {})
    lon, lat = steep.spec.lon_deg + 0.015, steep.spec.lat_deg
    bbox = {"processing.geocoding.bbox": [lon, lat, lon + 0.004, lat + 0.004]}
    _, terrain, crop_m = terrain_of(steep, bbox)
    assert terrain.nodes.window.top > 0
    assert np.array_equal(crop_m, whole_m[terrain.nodes.window.slices])
