"""A weather model's state of the air at one time."""

from dataclasses import dataclass
from datetime import datetime

from cslc_s1.arrays import FloatArray, Floats
from cslc_s1.ellipsoid import unwrap_longitude
from cslc_s1.projection import LON_LAT, Crs, from_lon_lat
from cslc_s1.window import Window


@dataclass(frozen=True, kw_only=True)
class WeatherGrid:
    """Evenly spaced nodes, in degrees or in the units of a map projection."""

    crs: Crs
    first_x: float
    first_y: float
    x_step: float
    y_step: float
    shape: tuple[int, int]

    def indices(self, lon_deg: Floats, lat_deg: Floats) -> tuple[FloatArray, FloatArray]:
        """Fractional rows and columns."""
        x, y = from_lon_lat(self.crs, lon_deg, lat_deg)
        if self.crs == LON_LAT:
            x = unwrap_longitude(x, self.first_x + self.x_step * (self.shape[1] - 1) / 2)
        return (y - self.first_y) / self.y_step, (x - self.first_x) / self.x_step


@dataclass(frozen=True, kw_only=True, eq=False)
class WeatherCube:
    """Fields as [row, column, level] over a window of the grid, 2 x 2 nodes or more.

    Pressure is zero at levels above the model's top.
    """

    time: datetime
    grid: WeatherGrid
    window: Window
    heights_m: FloatArray  # above the geoid, increasing
    temperature_k: FloatArray
    pressure_hpa: FloatArray
    vapour_hpa: FloatArray
