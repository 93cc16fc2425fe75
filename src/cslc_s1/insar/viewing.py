"""How one date's burst sees the ground, from the orbit and the figures that its product holds."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.polynomial.polynomial import polyvander

from cslc_s1.arrays import FloatArray
from cslc_s1.corrections.fm_rate_mismatch import true_fm_rate_hz_s
from cslc_s1.geometry.ellipsoid import length
from cslc_s1.geometry.grid import MapGrid
from cslc_s1.geometry.orbit import Orbit
from cslc_s1.geometry.projection import to_lon_lat
from cslc_s1.geometry.zero_doppler import LineOfSight
from cslc_s1.io.file_cache import cached_by_file
from cslc_s1.product.read import (
    KEPT_PRODUCTS,
    PROCESSING,
    ProductInfo,
    describe_product,
    open_hdf5,
    read_product_orbit,
)

_USUAL_BANDWIDTH_HZ = 314.0  # for OPERA's products, which record none
_NODES = np.linspace(-1, 1, 4)  # a cubic follows the geometry of a tile to well under a metre
_FROM_NODES = np.linalg.inv(polyvander(_NODES, len(_NODES) - 1))


@dataclass(frozen=True, kw_only=True, eq=False)
class BurstView:
    """The geometry of a product's burst. Times count from its first line."""

    info: ProductInfo
    orbit: Orbit
    wavelength_m: float
    steering_rad_s: float
    near_range_m: float
    far_range_m: float
    bandwidth_hz: float  # in azimuth

    @property
    def mid_time_s(self) -> float:
        """The time of the burst's middle line."""
        return (self.info.stop - self.info.start).total_seconds() / 2

    def at_middle_of(self, grid: MapGrid) -> LineOfSight:
        """Return the geometry of the middle of a grid, on the ellipsoid."""
        return LineOfSight.of(self.orbit, *to_lon_lat(grid.epsg, *grid.middle_m()), 0.0, 0.0)

    def sweep_hz_s(self, sight: LineOfSight) -> FloatArray:
        """Return the rate at which the Doppler centroid grows along the burst (ATBD eq. 24)."""
        fm_rate = true_fm_rate_hz_s(sight, wavelength_m=self.wavelength_m)
        steering = 2 * length(sight.velocity_enu_m_s) * self.steering_rad_s / self.wavelength_m
        return fm_rate * steering / (fm_rate - steering)

    def over(self, grid: MapGrid, quantities: Callable[[LineOfSight], object]) -> FloatArray:
        """Return smooth quantities at each cell of a tile, on the ellipsoid.

        `quantities` gives one array or several. The result is [row, column] for each.
        """
        box, shares = grid.box, (_NODES + 1) / 2
        x_m = box.west_m + shares * (box.east_m - box.west_m)
        y_m = box.north_m - shares * (box.north_m - box.south_m)
        sight = LineOfSight.of(self.orbit, *to_lon_lat(grid.epsg, x_m, y_m[:, None]), 0.0, 0.0)
        down, across = (
            polyvander((2 * np.arange(size) + 1) / size - 1, len(_NODES) - 1) @ _FROM_NODES
            for size in grid.shape
        )
        return down @ np.array(quantities(sight)) @ across.T


@cached_by_file(KEPT_PRODUCTS)
def read_view(path: Path) -> BurstView:
    """Open a product, and return its view."""
    with open_hdf5(path) as file:
        burst = file[f"{PROCESSING}/input_burst_metadata"]
        near_range_m = float(burst["starting_range"][()])
        return BurstView(
            info=describe_product(path),
            orbit=read_product_orbit(file),
            wavelength_m=float(burst["wavelength"][()]),
            steering_rad_s=float(burst["azimuth_steering_rate"][()]),
            near_range_m=near_range_m,
            far_range_m=near_range_m + float(burst["shape"][1] * burst["range_pixel_spacing"][()]),
            bandwidth_hz=float(np.asarray(burst.get("azimuth_bandwidth", _USUAL_BANDWIDTH_HZ))),
        )


def heading_deg(sight: LineOfSight) -> float:
    """Return the direction of flight at one point, clockwise from north, from -180 to 180."""
    return float(np.degrees(np.arctan2(*sight.velocity_enu_m_s[:2])))
