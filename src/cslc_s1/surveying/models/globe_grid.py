"""Values on a grid of latitude and longitude that spans the globe."""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np

from cslc_s1.arrays import FloatArray
from cslc_s1.geometry.interpolation import lagrange_weights


@dataclass(frozen=True, kw_only=True, eq=False)
class GlobeGrid:
    """A global grid of values as [row, column, quantity]. Rows run north and columns east."""

    south_deg: float
    west_deg: float
    values: FloatArray

    @classmethod
    def of_nodes(cls, lon_deg: FloatArray, lat_deg: FloatArray, values: FloatArray) -> Self:
        """Return the grid of nodes in any order; raise ValueError unless they fill one."""
        lats, row = np.unique(lat_deg, return_inverse=True)
        lons, column = np.unique(lon_deg % 360, return_inverse=True)
        if not (
            min(len(lats), len(lons)) >= 4
            and len(np.unique(row * len(lons) + column)) == len(lats) * len(lons)
            and np.allclose(np.diff(lons), 360 / len(lons))
            and np.allclose(np.diff(lats), -2 * lats[0] / (len(lats) - 1))
            and -90 <= lats[0] < lats[1] - lats[0] - 90
        ):
            raise ValueError(f"its {len(values):,} nodes do not fill a grid over the globe")
        table = np.empty((len(lats), len(lons), values.shape[1]))
        table[row, column] = values
        return cls(south_deg=float(lats[0]), west_deg=float(lons[0]), values=table)

    def around(self, lon_deg: float, lat_deg: float, side: int) -> tuple[FloatArray, FloatArray]:
        """Return the interpolation weights and values of `side` x `side` nodes around a place."""
        rows, columns, quantities = self.values.shape
        row = min(max((1 - lat_deg / self.south_deg) / 2, 0), 1) * (rows - 1)
        column = (lon_deg - self.west_deg) / 360 * columns
        top, left = (math.floor(index) + 1 - side // 2 for index in (row, column))
        near_rows = min(max(top, 0), rows - side) + np.arange(side)
        near_columns = left + np.arange(side)
        weights = np.outer(lagrange_weights(near_rows, row), lagrange_weights(near_columns, column))
        nodes = self.values[np.ix_(near_rows, near_columns % columns)]
        return weights.ravel(), nodes.reshape(-1, quantities)

    def at(self, lon_deg: float, lat_deg: float, *, cubic: bool = False) -> FloatArray:
        """Interpolate each quantity at a place, bilinearly unless `cubic`."""
        weights, nodes = self.around(lon_deg, lat_deg, 4 if cubic else 2)
        return weights @ nodes
