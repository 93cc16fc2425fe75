"""Sigma nought and its noise floor on an image's own grid, from the coarse LUTs of a product."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray

from cslc_s1.arrays import Array, FloatArray
from cslc_s1.geometry.grid import MapGrid
from cslc_s1.geometry.window import Window
from cslc_s1.product.lazy_arrays import lazy_variable

# A LUT has no value in a cell whose middle is off the burst, though part of the cell may be on it.
_FILLED_CELLS = 3


@dataclass(frozen=True, eq=False)
class CoarseLut:
    """One of ESA's LUTs, geocoded on a grid of its own."""

    grid: MapGrid
    values: xarray.Variable

    def at(self, y_m: FloatArray, x_m: FloatArray) -> Array:
        """Return the bilinear value at each row and column, carried on a little past the burst."""
        grid = self.grid
        rows = ((grid.north_m - y_m) / grid.y_spacing_m - 0.5).clip(0, grid.shape[0] - 1)
        columns = ((x_m - grid.west_m) / grid.x_spacing_m - 0.5).clip(0, grid.shape[1] - 1)
        margin = _FILLED_CELLS + 1
        window = Window.covering(rows, columns).grown(margin, margin) & Window.whole(grid.shape)
        values = _filled(self.values[window.slices].values)
        return _between(_between(values.T, columns - window.left).T, rows - window.top)


def backscatter_layers(
    polarization: str,
    image: xarray.Variable,
    grid: MapGrid,
    calibration: CoarseLut,
    noise: CoarseLut | None,
) -> dict[str, xarray.Variable]:
    """Return the lazy layers `sigma0_VV`, and `nesz_VV` if the noise is known, for an image."""
    powers: dict[str, tuple[CoarseLut | None, str]] = {
        "sigma0": (None, "Sigma nought on the ellipsoid, with the thermal noise left in")
    }
    if noise:
        powers["nesz"] = noise, "Sigma nought of the thermal noise"
    return {
        f"{name}_{polarization}": lazy_variable(
            _Calibrated(image, grid, calibration, power),
            grid.shape,
            np.float32,
            {"long_name": f"{polarization} {name}", "description": about, "units": "1"},
        )
        for name, (power, about) in powers.items()
    }


@dataclass(frozen=True, eq=False)
class _Calibrated:
    """A power over the square of the calibration: that of a LUT, or else the image's own."""

    image: xarray.Variable
    grid: MapGrid
    calibration: CoarseLut
    power: CoarseLut | None

    def __call__(self, key: tuple[Any, ...]) -> Array:
        pixels = self.image[key].values
        if not pixels.size:
            return np.empty(pixels.shape, np.float32)
        y_m, x_m = self.grid.y_centres_m()[key[0]], self.grid.x_centres_m()[key[1]]
        places = np.atleast_1d(y_m), np.atleast_1d(x_m)
        power = np.square(pixels.real) + np.square(pixels.imag)
        if self.power:
            power = np.where(np.isnan(power), power, self.power.at(*places).reshape(pixels.shape))
        return np.asarray(power / np.square(self.calibration.at(*places)).reshape(pixels.shape))


def _filled(values: Array) -> Array:
    """Return a LUT in which each empty cell near others has the mean of its neighbours."""
    for _ in range(_FILLED_CELLS):
        padded = np.pad(values, 1, constant_values=np.nan)
        around = [padded[:-2, 1:-1], padded[2:, 1:-1], padded[1:-1, :-2], padded[1:-1, 2:]]
        with np.errstate(invalid="ignore"):
            means = np.nansum(around, axis=0) / np.isfinite(around).sum(axis=0, dtype=np.float32)
        values = np.where(np.isnan(values), means, values)
    return values


def _between(values: Array, rows: FloatArray) -> Array:
    """Return an array interpolated linearly at fractional rows."""
    above = np.floor(rows).astype(int)
    below, share = np.minimum(above + 1, len(values) - 1), (rows - above).astype(np.float32)
    return np.asarray(values[above] + (values[below] - values[above]) * share[:, None])
