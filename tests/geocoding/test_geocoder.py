"""Whole tiles: against isce3, on simulated and on real pixels, and at every edge."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from osgeo import gdal

from cslc_s1.ancillary.dem import read_dem, read_dem_grid
from cslc_s1.corrections.heights import Parabola
from cslc_s1.corrections.phases import Phases
from cslc_s1.geocoding.dem_interpolation import DemSpline
from cslc_s1.geocoding.geo2rdr import Geo2RdrModel, RadarFrame, radar_lattice, tiles_with_data
from cslc_s1.geocoding.geocoder import Geocoder
from cslc_s1.geocoding.lut import CorrectionLut, LutGrid
from cslc_s1.geocoding.rdr2geo import RangeCircles
from cslc_s1.geocoding.resampling import NO_STEPS
from cslc_s1.geometry.grid import MapBox
from cslc_s1.geometry.projection import from_lon_lat
from cslc_s1.geometry.window import Window
from cslc_s1.io.xml import XmlNode
from cslc_s1.sentinel1.annotation import read_swath
from cslc_s1.sentinel1.orbit_files import read_orbit
from cslc_s1.sentinel1.pixels import PixelReader
from cslc_s1.sentinel1.safe import Safe
from cslc_s1.sentinel1.tops import carrier_phase_rad
from cslc_s1.simulation.ancillary import write_dem
from cslc_s1.simulation.ground import make_landscape
from cslc_s1.simulation.spec import SceneSpec, rough_hills
from tests.references import agreement, isce3_image


class Case:
    """A window of a burst, with a grid around it and no corrections."""

    def __init__(self, burst, pixels, dem_path, epsg):
        self.burst, self.pixels, self.dem_path = burst, pixels, dem_path
        x_m, y_m = from_lon_lat(epsg, *burst.outline())
        box = MapBox(
            epsg=epsg, west_m=x_m.min(), south_m=y_m.min(), east_m=x_m.max(), north_m=y_m.max()
        )
        self.grid = box.snapped(900, 900).grid(5, 10)
        self.nodes = LutGrid.covering(burst, burst.valid, 0.028, 120)
        dem_grid = read_dem_grid(dem_path, burst.centre()[0])
        self.circles = RangeCircles(burst, self.nodes, dem_grid)
        self.dem = read_dem(dem_path, dem_grid, self.circles.dem_window())
        self.geometry = Geo2RdrModel(
            radar_lattice(burst, self.grid, dem_grid),
            DemSpline.of(self.dem),
            self.lut(0, 0),
            RadarFrame.of(burst),
        )
        self.whole = self.geocode(Window.whole(self.grid.shape))

    def lut(self, azimuth_s, range_m, phases=None):
        ones = np.ones(self.nodes.window.shape)
        shifts = (
            Parabola(ones, shift * ones, 0 * ones, 0 * ones) for shift in (azimuth_s, range_m)
        )
        return CorrectionLut.of(self.burst, self.nodes, *shifts, phases=phases)

    def geocode(self, tile, **geometry):
        geometry = self.geometry._replace(**geometry)
        return Geocoder(
            self.burst, self.grid, geometry, self.pixels[None], self.burst.valid, flatten=True
        ).geocode(tile)

    def reference(self):
        pixels = self.pixels[..., 0] + 1j * self.pixels[..., 1]
        return isce3_image(self.burst, pixels, self.burst.valid, self.grid, self.dem_path)


@pytest.fixture(scope="module")
def simulated(scene):
    """The first lines of the burst, where the Doppler is highest."""
    burst = Safe(scene.safe).bursts("VV")[0]
    burst = replace(burst, valid=replace(burst.valid, bottom=300))
    with PixelReader() as reader:
        return Case(burst, reader.read(burst, burst.valid), scene.dem, 32611)


@pytest.fixture(scope="module")
def real(shared, scene, tmp_path_factory):
    """Terceira, over made-up hills."""
    folder = shared / "data/real_pixels"
    root = XmlNode.parse(next(folder.glob("*.xml")).read_bytes(), "annotation")
    burst = read_swath(root, "", Safe(scene.safe).acquisition, None)[6]
    burst = replace(burst, valid=Window(715, 1316, 10999, 12400)).with_orbit(
        read_orbit(next(folder.glob("*.EOF")))
    )
    burst = replace(burst, terrain_heights_m=(100.0,) * 21)
    image = gdal.Open(str(next(folder.glob("*.tiff")))).ReadAsArray()
    lon_deg, lat_deg = burst.centre()
    spec = SceneSpec(
        lon_deg=lon_deg,
        lat_deg=lat_deg,
        target_rows=0,
        terrain=lambda x, y: rough_hills(x, y) - 800,
    )
    dem_path = write_dem(
        tmp_path_factory.mktemp("terceira") / "dem.tif", make_landscape(spec, [burst])
    )
    return Case(burst, np.stack([image.real, image.imag], -1).astype(np.int16), dem_path, 32626)


@pytest.mark.parametrize("name", ["simulated", "real"])
def test_the_image_is_isce3s(name, request):
    case = request.getfixturevalue(name)
    coherence, phase_rad, count = agreement(case.whole.images[0], case.reference())
    assert coherence >= 0.995
    assert abs(phase_rad) < 0.02
    assert count > 0.95 * np.isfinite(case.whole.images).sum() > 300_000


def test_deramping_centres_the_spectrum_of_real_pixels(real):
    lines, samples = np.ogrid[real.burst.valid.slices]
    carrier_rad = carrier_phase_rad(
        real.burst, real.burst.time_s(lines), real.burst.range_m(samples)
    )
    baseband = (real.pixels[..., 0] + 1j * real.pixels[..., 1]) * np.exp(-1j * carrier_rad)
    for part in np.array_split(baseband, 4):
        power = abs(np.fft.fft(part * np.hanning(len(part))[:, None], axis=0)) ** 2
        frequency_hz = np.fft.fftfreq(len(part), real.burst.line_interval_s)
        # ESA cuts the band off sharply, so a carrier 15 Hz off would spill several per cent.
        beyond = abs(frequency_hz) > real.burst.azimuth_band.bandwidth_hz / 2 + 10
        assert power[beyond].sum() < 0.005 * power.sum()


def test_table_nodes_lie_on_the_terrain(simulated):
    seen = simulated.circles.meet(simulated.dem)
    terrain_m = DemSpline.of(simulated.dem).at(
        *simulated.dem.grid.pixel(seen.lon_deg, seen.lat_deg)
    )
    assert abs(seen.height_m - terrain_m).max() < 0.01
    assert abs(np.linalg.norm(seen.to_sensor_enu, axis=-1) - 1).max() < 1e-8  # 1 cm of range


def tiles(shape):
    corner = st.tuples(st.integers(0, shape[0] - 1), st.integers(0, shape[1] - 1))
    size = st.tuples(st.integers(1, 150), st.integers(1, 300))
    return st.builds(
        lambda c, s: Window(c[0], c[0] + s[0], c[1], c[1] + s[1]) & Window.whole(shape),
        corner,
        size,
    )


@given(data=st.data())
def test_any_tile_has_the_bits_of_the_whole(simulated, data):
    tile = data.draw(tiles(simulated.grid.shape))
    part, whole = simulated.geocode(tile), simulated.whole
    if part is None:
        assert np.isnan(whole.images[0][tile.slices]).all()
        return
    assert part.images[0].tobytes() == whole.images[0][tile.slices].tobytes()
    assert part.carrier_rad.tobytes() == whole.carrier_rad[tile.slices].tobytes()
    assert part.flattening_rad.tobytes() == whole.flattening_rad[tile.slices].tobytes()
    geometry = simulated.geometry
    assert tiles_with_data([tile], simulated.grid, geometry.lattice, geometry.frame, simulated.dem)


@pytest.mark.parametrize(("azimuth_s", "range_m"), [(0.025, 0), (-0.025, 0), (0, 300), (0, -300)])
def test_a_large_shift_loses_no_pixel_at_the_edge(simulated, azimuth_s, range_m):
    # A shift moves the burst's outline on the map, and leaves its area as it is.
    geometry = simulated.geometry._replace(lut=simulated.lut(azimuth_s, range_m))
    burst, grid, heights_m = simulated.burst, simulated.grid, simulated.dem.heights_m
    level = geometry.spline._replace(heights_m=np.full_like(heights_m, heights_m.mean()))
    dem = replace(simulated.dem, heights_m=level.heights_m)
    inner = RadarFrame.of(replace(burst, valid=burst.valid.grown(-40, -400)))
    whole = Window.whole(grid.shape)
    still, shifted = (
        np.isfinite(simulated.geocode(whole, spline=level, frame=inner, lut=lut).carrier_rad)
        for lut in (simulated.geometry.lut, geometry.lut)
    )
    assert shifted.sum() == pytest.approx(still.sum(), rel=0.002)
    reach = geometry._replace(frame=inner).reach()
    kept = tiles_with_data(whole.split((8, 16)), grid, geometry.lattice, reach, dem)
    assert sum(shifted[tile.slices].sum() for tile in kept) == shifted.sum()


WILD = st.sampled_from([np.nan, np.inf, -np.inf, 1e30, -32768.0, 9000.0, -600.0, 0.5, 0.0])


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
@given(data=st.data(), height_m=WILD, azimuth_s=WILD, range_m=WILD, every=st.integers(2, 500))
def test_wild_heights_and_shifts_never_leave_the_arrays(
    simulated, data, height_m, azimuth_s, range_m, every
):
    heights_m = simulated.dem.heights_m.copy()
    heights_m.ravel()[::every] = height_m
    spoilt = (
        np.arange(np.prod(simulated.nodes.window.shape)).reshape(simulated.nodes.window.shape)
        % every
        == 0
    )
    wild = np.where(spoilt, range_m, 0)
    total = Parabola(wild, wild, wild, wild)
    phases = Phases(to_carrier=total, by_correction={"": wild}, total=total, of_shifts_rad=wild)
    part = simulated.geocode(
        data.draw(tiles(simulated.grid.shape)),
        spline=simulated.geometry.spline._replace(heights_m=heights_m),
        lut=simulated.lut(np.where(spoilt, azimuth_s, 0), wild, phases),
    )
    if part is not None:
        valid = np.isfinite(part.images[0])
        assert (valid == np.isfinite(part.carrier_rad)).all()
        assert (part.correction_steps[~valid] == NO_STEPS).all()
        assert (abs(part.images[0][valid]) < 40_000).all()
