"""The small compiled functions of the geocoder, each against a slow form of its own."""

import numpy as np
import pytest
from scipy.interpolate import CubicSpline

from cslc_s1.ancillary.dem import Dem, DemGrid
from cslc_s1.geocoding.bicubics import Bicubics
from cslc_s1.geocoding.carrier import Carrier, carrier_cycles, phasor, wrapped_rad
from cslc_s1.geocoding.cells import Cells
from cslc_s1.geocoding.dem_interpolation import DemSpline, heights_along
from cslc_s1.geocoding.geo2rdr import RANGE, TIME, radar_lattice
from cslc_s1.geocoding.polynomials import scaled_height
from cslc_s1.geocoding.sinc import FRACTIONS, Sinc
from cslc_s1.geometry.ellipsoid import to_earth_fixed
from cslc_s1.geometry.grid import MapGrid
from cslc_s1.geometry.projection import from_lon_lat, to_lon_lat
from cslc_s1.geometry.window import Window
from cslc_s1.geometry.zero_doppler import zero_doppler
from cslc_s1.jit import kernel
from cslc_s1.sentinel1.safe import Safe
from cslc_s1.sentinel1.tops import carrier_phase_rad

DEM_GRID = DemGrid(crs=4326, to_cell=(0, 3600, 0, 0, 0, -3600), shape=(60, 60))


@pytest.fixture(scope="module")
def burst(scene):
    return Safe(scene.safe).bursts("VV")[0]


def test_heights_are_natural_splines_through_pixels_minus_one_to_four():
    rng = np.random.default_rng(1)
    heights_m = (8000 + 40 * rng.standard_normal((30, 30))).astype(np.float32)
    spline = DemSpline.of(Dem(grid=DEM_GRID, window=Window(100, 130, -10, 20), heights_m=heights_m))
    for row, column in rng.uniform(2, 22, (40, 2)):
        near = heights_m[int(row) - 1 : int(row) + 5, int(column) - 1 : int(column) + 5].astype(
            float
        )
        across = CubicSpline(range(-1, 5), near, axis=1, bc_type="natural")(column % 1)
        expected_m = CubicSpline(range(-1, 5), across, bc_type="natural")([row % 1])
        # 0.05 mm of height is 0.01 rad of flattened phase.
        assert spline.at(np.array([row + 100]), np.array([column - 10])) == pytest.approx(
            expected_m, abs=5e-5
        )


@kernel
def _heights_along(spline, pixels, cells, bicubics, out_m) -> None:
    heights_along(spline, pixels, cells, bicubics, out_m)


def test_kept_bicubics_give_the_splines_heights_whatever_the_order_of_the_points():
    rng = np.random.default_rng(2)
    heights_m = (8000 + 20 * rng.standard_normal((40, 256))).astype(np.float32)  # rows share slots
    spline = DemSpline.of(Dem(grid=DEM_GRID, window=Window(0, 40, 0, 256), heights_m=heights_m))
    rows, columns = rng.uniform(2, 30, (2, 5000))
    order, found_m = np.lexsort((columns, rows.astype(int))), np.empty((2, 5000))
    for chosen, out_m in zip((slice(None), order), found_m, strict=True):
        kept = Cells.allocate(5000, 2), Bicubics.allocate(256)
        _heights_along(spline, (rows[chosen], columns[chosen]), *kept, out_m)
    # Each of the two may be 0.05 mm from the exact spline.
    assert found_m[0] == pytest.approx(spline.at(rows, columns), abs=1e-4)
    assert np.array_equal(found_m[0, order], found_m[1])


def test_positions_far_outside_the_dem_take_a_height_from_its_edge():
    spline = DemSpline.of(
        Dem(grid=DEM_GRID, window=Window(0, 9, 0, 9), heights_m=np.full((9, 9), 7, np.float32))
    )
    far = np.array([-1e18, -3.5, 8.9, 1e9, 1e300])
    assert spline.at(far[:, None], far) == pytest.approx(np.full((5, 5), 7))
    assert np.isnan(spline.at(np.array([np.nan, np.inf]), np.array([1.0, np.nan]))).all()


@kernel
def _phasors(cycles, out) -> None:
    for i in range(len(cycles)):
        out[i, 0], out[i, 1] = phasor(wrapped_rad(cycles[i]))


def test_the_fast_sine_and_cosine_hold_to_two_in_a_million():
    cycles = np.r_[np.linspace(-1, 1, 4001), np.random.default_rng(0).uniform(-4e7, 4e7, 4000)]
    found = np.empty((len(cycles), 2), np.float32)
    _phasors(cycles, found)
    assert abs(found.view(np.complex64)[:, 0] - np.exp(2j * np.pi * (cycles % 1))).max() < 2e-6


def test_the_fitted_carrier_holds_across_a_real_swath(shared):
    burst = Safe(next((shared / "data/safe").glob("*_7768.zip"))).bursts("VV", [1])[4]
    line, sample = np.linspace(0, burst.shape[0], 9)[:, None], np.linspace(0, burst.shape[1], 50)
    exact_rad = carrier_phase_rad(burst, burst.time_s(line), burst.range_m(sample))
    assert abs(2 * np.pi * carrier_cycles(Carrier.of(burst), line, sample) - exact_rad).max() < 1e-4


def test_the_sinc_delays_every_tone_in_the_band(burst):
    sinc, fraction = Sinc.of(burst), np.arange(FRACTIONS)[:, None] / FRACTIONS
    for weights, filled in (
        (sinc.line_weights, 313 / 486.486),
        (sinc.sample_weights, 48.3 / 64.345),
    ):
        taps, tone = (
            np.arange(weights.shape[1]) - weights.shape[1] // 2 + 1,
            np.linspace(-filled, filled, 101) / 2,
        )
        error = weights @ np.exp(2j * np.pi * taps[:, None] * tone) - np.exp(
            2j * np.pi * fraction * tone
        )
        assert 10 * np.log10(np.mean(abs(error) ** 2)) < -45


@pytest.mark.parametrize("height_m", [-600.0, 1234.0, 9000.0])
def test_the_lattice_holds_range_to_two_hundredths_of_a_millimetre(burst, height_m):
    x_m, y_m = map(float, from_lon_lat(32611, *burst.centre()))
    grid = MapGrid(
        epsg=32611,
        west_m=x_m - 5e4,
        north_m=y_m + 2e4,
        x_spacing_m=5,
        y_spacing_m=10,
        shape=(4000, 20000),
    )
    rng = np.random.default_rng(2)
    x_m, y_m = rng.choice(grid.x_centres_m(), 500), rng.choice(grid.y_centres_m(), 500)
    found = radar_lattice(burst, grid, DEM_GRID).at(x_m, y_m).T
    time_s, range_m = zero_doppler(
        burst.orbit, to_earth_fixed(*to_lon_lat(32611, x_m, y_m), height_m), 0.0
    )
    level = scaled_height(height_m)
    assert abs(np.polyval(found[RANGE:][::-1], level) - range_m).max() < 2e-5
    assert abs(np.polyval(found[TIME:RANGE][::-1], level) - time_s).max() < 1e-8
