"""The line of sight, heights and mask of a track, on the grid of its interferograms."""

import contextlib
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from pathlib import Path

import h5py
import numpy as np

from cslc_s1.arrays import Array, FloatArray
from cslc_s1.errors import InputError
from cslc_s1.geocoding.static.layover_shadow import LAYOVER, NO_DATA, SHADOW
from cslc_s1.geometry.ellipsoid import unwrap_longitude
from cslc_s1.geometry.grid import MapGrid
from cslc_s1.geometry.projection import from_lon_lat, to_lon_lat
from cslc_s1.geometry.window import Window
from cslc_s1.geometry.zero_doppler import LineOfSight
from cslc_s1.insar.multilook import position_in, reach
from cslc_s1.insar.rasters import HEIGHT, LINE_OF_SIGHT, MASK, create_raster, place_of
from cslc_s1.insar.results import SOFTWARE, ResultFolder
from cslc_s1.insar.viewing import BurstView, read_view
from cslc_s1.io.fingerprint import digest, fingerprint
from cslc_s1.io.rasters import open_raster
from cslc_s1.product import static_layers
from cslc_s1.product.read import ProductInfo, open_hdf5
from cslc_s1.product.record import grid_setting
from cslc_s1.records import Input, Record
from cslc_s1.sentinel1.burst_id import BurstId
from cslc_s1.wording import listed

RECORD_NAME, GEOMETRY = "geometry.json", "geometry"
WATER = 4  # in the mask, beside the static layers' values for shadow and layover

_TILE_SIDE_M, _TILE_SIDE = 20_480.0, 512  # at most
_UNKNOWN = 255
# The rows and the columns, within a cell, of the centres of its four quarters.
_QUARTERS = np.reshape([[1, 1, 3, 3], [1, 3, 1, 3]], (2, 4, 1, 1)) / 4
_WATER_REMEDY = "Give --water-mask a georeferenced raster that is 1 on water and 0 on land."


def update_geometry(
    folder: Path,
    grid: MapGrid,
    bursts: Mapping[BurstId, ProductInfo],
    statics: Sequence[ProductInfo],
    water_mask: Path | None,
) -> ResultFolder:
    """Write a track's geometry unless it is current. `bursts` has the earliest product of each."""
    results = ResultFolder(folder / RECORD_NAME)
    by_burst = {each.burst_id: each for each in sorted(statics, key=lambda each: each.made)}
    statics = [by_burst[burst_id] for burst_id in bursts if burst_id in by_burst]
    # An input that is absent ranks worse, so that geometry is not replaced by less.
    inputs = {
        "first date": Input(digest([each.start for each in bursts.values()])),
        "set of static layers": Input(
            digest([fingerprint(each.path) for each in statics]), (len(bursts) - len(statics),)
        ),
        "water mask": Input(fingerprint(water_mask), (0,)) if water_mask else Input("", (1,)),
    }
    wanted = Record(settings=SOFTWARE | {"the grid": grid_setting(grid)}, inputs=inputs)
    if results.is_current(GEOMETRY, wanted):
        return results
    views = [read_view(each.path) for each in bursts.values()]
    tags = {"WAVELENGTH_M": views[0].wavelength_m, "DATE": views[0].info.start.date()}
    names = [LINE_OF_SIGHT, MASK]
    if any(map(_has_heights, statics)):
        names.append(HEIGHT)
    with results.writing(GEOMETRY, wanted, names) as drafts, contextlib.ExitStack() as stack:
        rasters = [stack.enter_context(create_raster(n, drafts[n], grid, tags)) for n in names]
        side, knows_water = int(np.clip(_TILE_SIDE_M // grid.x_spacing_m, 1, _TILE_SIDE)), False
        for window in Window.whole(grid.shape).split((side, side)):
            tile = grid.cut(window)
            if not (near := [view for view in views if _meets(tile, view.info.grid)]):
                continue
            heights_m, mask = _terrain(tile, statics)
            if water_mask:
                water = _water(tile, water_mask)
                knows_water |= (water != _UNKNOWN).any()
                mask[water == 1] += WATER
            layers = _line_of_sight(tile, near[0], np.nan_to_num(heights_m)), mask, heights_m
            for raster, values in zip(rasters, layers, strict=False):
                raster.write(values, place_of(window))
        results.description = {
            "water_mask": water_mask.absolute() if water_mask and knows_water else None,
            "warnings": list(_lacking(bursts, statics)),
        }
        if water_mask and not knows_water:
            results.description["warnings"].append(
                f"{water_mask} has no data in this area, so only coherence tells water from land."
            )
    return results


def check_water_mask(path: Path) -> None:
    """Refuse a water mask that cannot be read or placed."""
    with open_raster(str(path), f"The water mask {path}", _WATER_REMEDY) as dataset:
        if not dataset.crs:
            raise InputError(f"The water mask {path} has no coordinate system. {_WATER_REMEDY}")


def _meets(tile: MapGrid, grid: MapGrid) -> bool:
    return not (reach(grid, tile) & Window.whole(grid.shape)).empty


def _to_sensor_m(sight: LineOfSight) -> FloatArray:
    return np.moveaxis(sight.to_sensor_enu, -1, 0) * sight.range_m


def _line_of_sight(tile: MapGrid, view: BurstView, heights_m: FloatArray) -> FloatArray:
    """Return unit vectors to the satellite as [east, north or up, row, column]."""
    vectors_m = view.over(tile, _to_sensor_m)
    vectors_m[2] -= heights_m  # the time of closest approach hardly changes with height
    return vectors_m / np.linalg.norm(vectors_m, axis=0)


def _terrain(tile: MapGrid, statics: Sequence[ProductInfo]) -> tuple[FloatArray, Array]:
    """Return each cell's height, and the layover and shadow that cover half of it or more."""
    heights_m, flags = np.full(tile.shape, np.nan), np.zeros((4, *tile.shape), np.uint8)
    corners = np.indices(tile.shape)
    for static in (each for each in statics if _meets(tile, each.grid)):
        with open_hdf5(static.path) as file:
            heights_m = np.fmax(heights_m, _heights_m(file, static, tile))
            if static_layers.MASK in static.layers:
                points = position_in(static.grid, tile, *(corners[:, None] + _QUARTERS))
                found = _sampled(file["data"][static_layers.MASK], points, NO_DATA)
                flags |= np.where(found == NO_DATA, 0, found).astype(np.uint8)
    mask = np.zeros(tile.shape, np.uint8)
    for flag in (SHADOW, LAYOVER):
        mask[np.count_nonzero(flags & flag, axis=0) >= 2] += flag
    return heights_m, mask


def _has_heights(static: ProductInfo) -> bool:
    """Return whether static layers tell heights. Others may have rounded their line of sight."""
    has_line_of_sight = {"los_east", "los_north"} <= set(static.layers)
    return "z" in static.layers or (static.is_ours and has_line_of_sight)


def _heights_m(file: h5py.File, static: ProductInfo, tile: MapGrid) -> FloatArray:
    """Return the height of the static layers' pixel at each cell's centre.

    Static layers seldom store heights, but their line of sight was computed from them: the higher
    the ground, the flatter it is. That gives the heights back to a metre and 0.1 %.
    """
    points = position_in(static.grid, tile, *(np.indices(tile.shape) + 0.5))
    if "z" in static.layers:
        return _sampled(file["data/z"], points, np.nan)
    if not _has_heights(static):
        return np.full(tile.shape, np.nan)
    # The pixel's centre is up to 5 m from the cell's, which would pass for 6 m of height.
    rows, columns = position_in(tile, static.grid, *(np.floor(points) + 0.5))
    view = read_view(static.path)
    vectors_m = at_cells_m = view.over(tile, _to_sensor_m)
    down, across = np.indices(tile.shape) + 0.5
    for beside, apart in (Window(1, 2, 0, 1), rows - down), (Window(0, 1, 1, 2), columns - across):
        moved = replace(tile.cut(beside), shape=tile.shape)
        vectors_m = vectors_m + apart * (view.over(moved, _to_sensor_m) - at_cells_m)
    east_m, north_m, up_m = vectors_m
    # The larger of the two horizontal parts gives the range more precisely.
    is_east = abs(east_m[0, 0]) > abs(north_m[0, 0])
    name, part_m = ("east", east_m) if is_east else ("north", north_m)
    part = _sampled(file[f"data/los_{name}"], points, np.nan)
    range_m = part_m / np.where(part == 0, np.nan, part)
    return up_m - np.sqrt(range_m**2 - east_m**2 - north_m**2)


def _sampled(layer: h5py.Dataset, points: FloatArray, outside: float) -> Array:
    """Return the pixels of a layer that hold some points, given as [row or column, ...]."""
    window = Window.covering(*points)
    values = np.full(window.shape, outside, layer.dtype)
    if not (held := window & Window.whole(layer.shape)).empty:
        layer.read_direct(values, held.slices, held.within(window).slices)
    rows, columns = np.floor(points).astype(int)
    return values[rows - window.top, columns - window.left]


def _water(tile: MapGrid, path: Path) -> Array:
    """Return 1 for water, 0 for land, or `_UNKNOWN`, at each cell's centre."""
    lon_deg, lat_deg = to_lon_lat(tile.epsg, tile.x_centres_m(), tile.y_centres_m()[:, None])
    with open_raster(str(path), f"The water mask {path}", _WATER_REMEDY) as dataset:
        x, y = from_lon_lat(dataset.crs.to_wkt(), lon_deg, lat_deg)
        if dataset.crs.is_geographic:
            x = unwrap_longitude(x, (dataset.bounds.left + dataset.bounds.right) / 2)
        to_pixel = np.reshape((~dataset.transform)[:6], (2, 3))
        columns, rows = np.floor(np.tensordot(to_pixel, [x, y, np.ones_like(x)], 1))
        inside = (rows >= 0) & (rows < dataset.height) & (columns >= 0) & (columns < dataset.width)
        water = np.full(tile.shape, _UNKNOWN, np.uint8)
        if inside.any():
            rows, columns = rows[inside].astype(int), columns[inside].astype(int)
            window = Window.covering(rows, columns)
            values = dataset.read([1], window=place_of(window))[0]
            values = values[rows - window.top, columns - window.left]
            # Many masks declare their 0 to be no data, so that land is clear on a map.
            is_unknown = np.isnan(values) | (values == (dataset.nodata or _UNKNOWN))
            water[inside] = np.where(is_unknown, _UNKNOWN, values != 0)
    return water


def _lacking(
    bursts: Mapping[BurstId, ProductInfo], statics: Sequence[ProductInfo]
) -> Iterator[str]:
    """Yield a warning for each static layer that some bursts lack."""
    remedy = "`cslc_s1 stack` makes static layers that do."
    if without := bursts.keys() - {each.burst_id for each in statics if _has_heights(each)}:
        yield (
            f"No static layers give the heights of {listed(sorted(without))}. The line of sight is "
            f"that of the ellipsoid, which is out by 0.04 degrees a kilometre of height. {remedy}"
        )
    if without := bursts.keys() - {s.burst_id for s in statics if static_layers.MASK in s.layers}:
        yield f"No static layers mask the layover and shadow of {listed(sorted(without))}. {remedy}"
