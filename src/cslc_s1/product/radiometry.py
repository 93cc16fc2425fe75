"""`calibration_information` and `noise_information`: ESA's LUTs on a coarse map grid."""

import functools
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace

import h5py
import numpy as np

from cslc_s1.arrays import Array, FloatArray
from cslc_s1.geocoding.geo2rdr import Geo2RdrModel, radar_positions
from cslc_s1.geometry.grid import MapGrid
from cslc_s1.geometry.window import Window
from cslc_s1.product.datasets import put, put_time
from cslc_s1.product.identification import ProductContext
from cslc_s1.product.rasters import Layer, RasterWriter, TileValues
from cslc_s1.sentinel1.radiometry import Calibration, Noise, Profile

Table = Callable[[FloatArray, FloatArray], FloatArray]  # of line and sample

_CELL_SHAPE = 5, 20  # rows and columns of the image in one cell
_DIVISOR = "Calibration factor: the image's power over its square is"


def write_radiometry(
    file: h5py.File,
    context: ProductContext,
    geometry: Geo2RdrModel,
    annotated: Sequence[tuple[Calibration | None, Noise | None]],
    threads: int,
) -> None:
    """Write the calibration and noise LUTs, geocoded.

    `annotated` is by polarization. A second one's names end in it, as `gamma_VH` does.
    """
    writer = _TableWriter(context, geometry, threads)
    endings = ["", *(f"_{burst.polarization}" for burst in context.bursts[1:])]
    calibrations = {end: c for end, (c, _) in zip(endings, annotated, strict=True) if c}
    noises = {end: noise for end, (_, noise) in zip(endings, annotated, strict=True) if noise}
    if calibrations:
        group = file.create_group("metadata/calibration_information")
        writer.write(group, _calibration_tables(calibrations))
        for end, calibration in calibrations.items():
            put(group, f"beta_naught{end}", calibration.beta_naught, f"{_DIVISOR} beta naught")
            put_time(
                group,
                f"azimuth_time{end}",
                calibration.time,
                "Time of the calibration vector used, UTC",
            )
    if noises:
        group = file.create_group("metadata/noise_information")
        about = "Power of the thermal noise, in the image's digital numbers squared"
        writer.write(group, {f"thermal_noise_lut{end}": (n, about) for end, n in noises.items()})
        for end, noise in noises.items():
            put_time(
                group,
                f"range_azimuth_time{end}",
                noise.time,
                "Time of the range noise vector used, UTC",
            )


def _calibration_tables(calibrations: Mapping[str, Calibration]) -> dict[str, tuple[Table, str]]:
    """Return each calibration LUT and its description, by the name of its dataset."""

    def table(profile: Profile) -> Table:
        return lambda _line, sample: profile(sample)

    return {
        f"{name}{ending}": (table(profile), f"{_DIVISOR} {quantity}")
        for ending, calibration in calibrations.items()
        for name, profile, quantity in (
            ("sigma_naught", calibration.sigma_naught, "sigma naught on the ellipsoid"),
            ("gamma", calibration.gamma, "gamma naught on the ellipsoid"),
            ("dn", calibration.dn, "the power before ESA's scaling"),
        )
    }


class _TableWriter:
    """A writer of geocoded LUTs, which runs geo2rdr on each tile once for all of them."""

    def __init__(self, context: ProductContext, geometry: Geo2RdrModel, threads: int) -> None:
        self._grid = grid = coarse_grid(context.grid)
        self._output, self._threads = context.config.output, threads
        self._located = functools.cache(lambda tile: _valid_positions(geometry, grid.cut(tile)))

    def write(self, group: h5py.Group, tables: Mapping[str, tuple[Table, str]]) -> None:
        def compute(tile: Window) -> TileValues:
            valid, lines, samples = self._located(tile)
            if not lines.size:
                return {}
            values = {name: np.full(tile.shape, np.nan, np.float32) for name in tables}
            for name, (table, _) in tables.items():
                values[name][valid] = table(lines, samples)
            return values

        layers = [
            Layer(name=name, dtype=np.float32, fill=np.nan, attributes={"description": about})
            for name, (_, about) in tables.items()
        ]
        writer = RasterWriter(group, self._grid, layers, self._output)
        writer.write(writer.tiles(), compute, threads=self._threads)


def _valid_positions(geometry: Geo2RdrModel, grid: MapGrid) -> tuple[Array, FloatArray, FloatArray]:
    """Return a mask of a grid's pixels in the burst, and their lines and samples."""
    lines, samples = radar_positions(geometry, grid)
    valid = ~np.isnan(lines)
    return valid, lines[valid], samples[valid]


def coarse_grid(grid: MapGrid) -> MapGrid:
    """Return the grid of the whole cells that fit in the image's grid, from its corner."""
    rows, columns = map(min, _CELL_SHAPE, grid.shape)
    return replace(
        grid,
        x_spacing_m=grid.x_spacing_m * columns,
        y_spacing_m=grid.y_spacing_m * rows,
        shape=(grid.shape[0] // rows, grid.shape[1] // columns),
    )
