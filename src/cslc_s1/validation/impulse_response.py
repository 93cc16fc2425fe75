"""The shape that a point, or a grain of speckle, takes on a product's map grid."""

import math
from dataclasses import dataclass
from functools import cache
from typing import Self

import numpy as np

from cslc_s1.arrays import FloatArray, Floats
from cslc_s1.constants import SPEED_OF_LIGHT_M_S
from cslc_s1.geometry.ellipsoid import length, local_axes, to_earth_fixed, to_geodetic
from cslc_s1.geometry.projection import from_lon_lat
from cslc_s1.geometry.zero_doppler import LineOfSight
from cslc_s1.sentinel1.burst import Band
from cslc_s1.validation.point_target import MAIN_LOBE_WIDTHS, signal_to_clutter_db

COARSE_CELLS = 1.8  # a longer pixel misses so much of the response that positions are ambiguous


def point_response(cells: Floats, window: float) -> FloatArray:
    """Return the amplitude of a point target's response, 1 at the peak.

    The band is weighted by `window + (1 - window) cos(2 pi f / B)`. A cell is the reciprocal of the
    bandwidth B.
    """
    # sinc(x) + k (sinc(x - 1) + sinc(x + 1)) with one sine, taken where it keeps its precision.
    x = np.abs(cells) + 1e-100
    x = x + 1e-15 * (x == 1)
    sine = np.sin(np.pi * np.minimum(x, 1 - x))
    return sine / np.pi * (1 / x + (1 - window) / window * x / ((1 - x) * (1 + x)))


def brightness_spectrum(bandwidths: FloatArray, window: float) -> FloatArray:
    """Return the power spectrum of speckle's brightness: 1 at zero, and 0 from one bandwidth on."""
    band = (window + (1 - window) * np.cos(2 * np.pi * np.linspace(-0.5, 0.5, 101))) ** 2
    spectrum = np.convolve(band, band) / (band @ band)
    return np.interp(bandwidths, np.linspace(-1, 1, len(spectrum)), spectrum, 0, 0)


@cache
def half_power_width_cells(window: float) -> float:
    """Return the 3 dB width of the response in cells: 0.886 with no weighting."""
    cells = np.linspace(1, 0, 1001)
    return 2 * float(np.interp(0.5, point_response(cells, window) ** 2, cells))


@dataclass(frozen=True, kw_only=True, eq=False)
class ImpulseResponse:
    """The radar's response to a point, at one place on a map grid.

    Pairs are ground range, away from the sensor, and then azimuth, along its flight.
    """

    to_radar: FloatArray  # metres on level ground for a metre of map x and of map y, 2 x 2
    cell_m: FloatArray  # on level ground
    windows: tuple[float, float]
    range_per_rise: float  # ground that is a metre higher is seen this much nearer

    @classmethod
    def each(cls, los: LineOfSight, epsg: int, range_band: Band, azimuth_band: Band) -> list[Self]:
        """Return the response at each point of a one-dimensional line of sight array."""
        sin_incidence = np.sqrt(1 - los.cos_incidence**2)
        away = -los.to_sensor_enu[:, :2] / sin_incidence[:, None]
        forward = los.velocity_enu_m_s[:, :2] / length(los.velocity_enu_m_s)[:, None]
        to_radar = np.stack([away, forward], 1) @ np.linalg.inv(_map_scale(los, epsg))
        range_cell_m = SPEED_OF_LIGHT_M_S / 2 / range_band.bandwidth_hz / sin_incidence
        cell_m = np.stack([range_cell_m, los.beam_speed_m_s / azimuth_band.bandwidth_hz], 1)
        windows = range_band.window_coefficient, azimuth_band.window_coefficient
        return [
            cls(to_radar=matrix, cell_m=cell, windows=windows, range_per_rise=float(cotangent))
            for matrix, cell, cotangent in zip(
                to_radar, cell_m, los.cos_incidence / sin_incidence, strict=True
            )
        ]

    def cells(self, x_m: FloatArray, y_m: FloatArray) -> FloatArray:
        """Return offsets on the map as cells of range and azimuth, on a new first axis."""
        per_m = self.to_radar / self.cell_m[:, None]
        return np.array([per_x * x_m + per_y * y_m for per_x, per_y in per_m.tolist()])

    def pixel_cells(self, spacing_m: FloatArray) -> FloatArray:
        """Return the longest step in range, and in azimuth, between adjacent pixels."""
        return np.abs(self.to_radar * spacing_m).max(1) / self.cell_m

    def on_map_m(self, cells: FloatArray) -> FloatArray:
        """Return one offset in cells as map x and y."""
        return np.linalg.solve(self.to_radar, cells * self.cell_m)

    def scr_db(self, peak_power: float, clutter_power: float) -> float:
        """Return the signal-to-clutter ratio of a target with this response and a peak power.

        The main lobe's energy comes from the known shape, since a map grid aliases its samples.
        """
        range_width, azimuth_width = map(half_power_width_cells, self.windows)
        energy = peak_power * math.prod(map(_main_lobe_energy, self.windows))
        return signal_to_clutter_db(energy, (range_width, azimuth_width), clutter_power)

    def deviation_m(self, peak_to_clutter: float) -> FloatArray:
        """Return the least scatter that clutter leaves in a peak (Bamler and Eineder 2005).

        The ratio is that of the peak's power to the clutter's mean power.
        """
        width_m = self.cell_m * [half_power_width_cells(window) for window in self.windows]
        return np.sqrt(3 / (2 * peak_to_clutter)) / np.pi * width_m


@cache
def _main_lobe_energy(window: float) -> float:
    """Return the integral over cells of the main lobe's power on one axis, for a peak of 1."""
    cells = np.linspace(-1, 1, 1001) * MAIN_LOBE_WIDTHS * half_power_width_cells(window)
    power = point_response(cells, window) ** 2
    return float(np.diff(cells) @ (power[1:] + power[:-1]) / 2)  # NumPy 1 has no `trapezoid`


def _map_scale(los: LineOfSight, epsg: int) -> FloatArray:
    """Return map x and y for a metre east and a metre north, as [point, map axis, ground axis]."""
    east, north, _ = local_axes(los.lon_deg, los.lat_deg)
    here_m = to_earth_fixed(los.lon_deg, los.lat_deg, los.height_m)
    lon_deg, lat_deg, _ = to_geodetic(np.stack([here_m, here_m + east, here_m + north], 1))
    mapped_m = np.stack(from_lon_lat(epsg, lon_deg, lat_deg), 1)
    return mapped_m[..., 1:] - mapped_m[..., :1]
