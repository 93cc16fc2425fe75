"""Whether another program's product, which records no heights, was made on a DEM of ours.

Its flattening phase is that of the range from its own orbit to the heights that it used. Three
centimetres of height are a whole cycle of it, so the phase tells DEMs apart that nothing else can.
"""

import contextlib
from collections.abc import Iterator
from pathlib import Path

import h5py
import numpy as np

from cslc_s1.ancillary.datum_statement import DatumStatement
from cslc_s1.ancillary.dem import read_dem, read_dem_grid
from cslc_s1.arrays import FloatArray
from cslc_s1.errors import CslcError
from cslc_s1.geocoding.dem_interpolation import DemSpline, dem_window
from cslc_s1.geometry.area import bounds_of
from cslc_s1.geometry.footprint import footprint
from cslc_s1.geometry.grid import MapGrid
from cslc_s1.geometry.projection import to_lon_lat
from cslc_s1.geometry.zero_doppler import LineOfSight
from cslc_s1.product.read import PROCESSING, describe, open_hdf5, read_product_orbit
from cslc_s1.product.record import recorded_runconfig

UNPROVEN = "unrecorded, and not shown by its flattening phase to be the same"

_IS_FLATTENED = f"{PROCESSING}/parameters/topographic_flattening_applied"
_PLACES = 7  # along each side of the area
_RUN_PIXELS = 32  # of a row, at each place
_FEWEST_PIXELS = 96
_SAME_RAD, _SAME_SHARE = 0.1, 0.95  # half a millimetre of range


def was_made_on(product: Path, dem: Path, statement: DatumStatement, area: MapGrid) -> bool:
    """Return whether a product is shown to have a DEM's heights in an area, or to need none."""
    with contextlib.suppress(CslcError), open_hdf5(product) as file:
        if describe(file).is_static or not file[_IS_FLATTENED][()]:
            return True
        misses_rad = np.concatenate([[], *_misses_rad(file, dem, statement, area)])
        is_same = abs(misses_rad) < _SAME_RAD
        return len(is_same) >= _FEWEST_PIXELS and bool(is_same.mean() >= _SAME_SHARE)
    return False


def shares_dem(product: Path, ours: Path) -> bool:
    """Return whether a product is shown to have the heights of one of ours.

    The DEM that ours records must still be there, and must show in its own flattening phase too.
    """
    with open_hdf5(ours) as file:
        config, grid = recorded_runconfig(file), describe(file).grid
    if config is None or config.urls():
        return False
    dem, statement = config.dynamic_ancillary_file_group.dem_file, config.datum_statement
    return all(was_made_on(each, dem, statement, grid) for each in (product, ours))


def _misses_rad(
    file: h5py.File, dem: Path, statement: DatumStatement, area: MapGrid
) -> Iterator[FloatArray]:
    """Yield the stored flattening phase less that of a DEM, at places all over an area."""
    info, orbit = describe(file), read_product_orbit(file)
    wavelength_m = file[f"{PROCESSING}/input_burst_metadata/wavelength"][()]
    mid_time_s = (info.stop - info.start).total_seconds() / 2
    lon_deg, lat_deg = area.outline()
    dem_grid = read_dem_grid(dem, float(lon_deg[0]), statement)
    if (window := info.grid.window_over(bounds_of(footprint(lon_deg, lat_deg)))).empty:
        return
    x_m, y_m = info.grid.x_centres_m(), info.grid.y_centres_m()
    for row in np.linspace(window.top, window.bottom - 1, _PLACES + 2, dtype=int)[1:-1]:
        stored_rad = file["data/flattening_phase"][row, window.left : window.right]
        valid = np.flatnonzero(np.isfinite(stored_rad))
        for part in filter(len, np.array_split(valid, _PLACES)):
            run = part[:_RUN_PIXELS]
            place = to_lon_lat(info.grid.epsg, x_m[window.left + run], np.full(len(run), y_m[row]))
            if not dem_grid.holds(*(pixels := dem_grid.pixel(*place))).all():
                continue
            height_m = DemSpline.of(read_dem(dem, dem_grid, dem_window(*pixels))).at(*pixels)
            range_m = LineOfSight.of(orbit, *place, height_m, mid_time_s).range_m
            yield np.angle(np.exp(1j * (stored_rad[run] - 4 * np.pi / wavelength_m * range_m)))
