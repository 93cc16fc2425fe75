"""The pixels that two products share."""

from dataclasses import dataclass
from typing import Self

import h5py

from cslc_s1.arrays import Array
from cslc_s1.errors import CoverageError
from cslc_s1.grid import MapGrid
from cslc_s1.product.opening import ProductInfo, read_layer
from cslc_s1.window import Window

_LATTICE_TOLERANCE = 1e-6  # of a pixel


@dataclass(frozen=True, slots=True, kw_only=True)
class Overlap:
    """A grid, and where it lies in each of two products."""

    grid: MapGrid
    windows: tuple[Window, Window]

    @classmethod
    def of(cls, first: ProductInfo, second: ProductInfo) -> Self:
        """Refuses grids that would have to be resampled."""
        a, b = first.grid, second.grid
        rows = (a.north_m - b.north_m) / a.y_spacing_m
        columns = (b.west_m - a.west_m) / a.x_spacing_m
        top, left = round(rows), round(columns)
        alike = (a.epsg, a.x_spacing_m, a.y_spacing_m) == (b.epsg, b.x_spacing_m, b.y_spacing_m)
        if not alike or max(abs(rows - top), abs(columns - left)) > _LATTICE_TOLERANCE:
            raise CoverageError(
                f"{first.path} ({_lattice(a)}) and {second.path} ({_lattice(b)}) have no pixel "
                "centres in common. Make both with one burst database and one posting."
            )
        other = Window(top, top + b.shape[0], left, left + b.shape[1])
        shared = Window.whole(a.shape) & other
        if shared.empty:
            raise CoverageError(
                f"{first.path} ({first.burst_id}) and {second.path} ({second.burst_id}) do not "
                "overlap. Give two products of one place."
            )
        return cls(grid=a.cut(shared), windows=(shared, shared.within(other)))


@dataclass(frozen=True, slots=True)
class SharedLayers:
    """The rasters of one product, addressed on the overlap's grid."""

    data: h5py.Group
    window: Window

    def read(self, name: str, part: Window) -> Array:
        top, left = self.window.top, self.window.left
        rows = slice(top + part.top, top + part.bottom)
        return read_layer(self.data[name], (rows, slice(left + part.left, left + part.right)))


def _lattice(grid: MapGrid) -> str:
    posting = f"{grid.x_spacing_m:g} x {grid.y_spacing_m:g} m"
    return f"EPSG:{grid.epsg}, {posting} from {grid.west_m:.10g} E, {grid.north_m:.10g} N"
