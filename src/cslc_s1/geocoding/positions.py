"""Where the pixels of a tile lie in the burst, for layers that are functions of line and sample."""

import numpy as np

from cslc_s1.arrays import FloatArray
from cslc_s1.compiled import kernel
from cslc_s1.geocoding.locating import Geometry, RowScratch, is_valid, locate_row
from cslc_s1.grid import MapGrid


def radar_positions(geometry: Geometry, grid: MapGrid) -> tuple[FloatArray, FloatArray]:
    """Line and sample of each pixel; NaN outside the burst. The geometry must span the grid."""
    lines, samples, columns = np.empty(grid.shape), np.empty(grid.shape), grid.shape[1]
    x_m, y_m = grid.x_centres_m(), grid.y_centres_m()
    _locate(geometry, x_m, y_m, RowScratch.allocate(columns), np.empty(columns), (lines, samples))
    return lines, samples


@kernel
def _locate(
    geometry: Geometry,
    x_m: FloatArray,
    y_m: FloatArray,
    scratch: RowScratch,
    ranges_m: FloatArray,
    out: tuple[FloatArray, FloatArray],
) -> None:
    for i in range(len(y_m)):
        lines, samples = out[0][i], out[1][i]
        locate_row(geometry, x_m, y_m[i], scratch, (lines, samples, ranges_m))
        for j in range(len(x_m)):
            if not is_valid(geometry.frame, lines[j], samples[j]):
                lines[j], samples[j] = np.nan, np.nan
