"""A digital elevation model: any raster that GDAL reads, as heights above the ellipsoid."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from itertools import pairwise
from pathlib import Path
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray
from pyproj import CRS

from cslc_s1.ancillary.datum_statement import UNSTATED, DatumStatement
from cslc_s1.ancillary.dem_sources import DemSources, read_sources, source_files
from cslc_s1.ancillary.dem_warnings import refuse_signs_of_geoid
from cslc_s1.ancillary.vertical_datum import VerticalDatum, coordinate_system
from cslc_s1.arrays import FloatArray
from cslc_s1.constants import HIGHEST_HEIGHT_M, LOWEST_HEIGHT_M
from cslc_s1.errors import InputError
from cslc_s1.geometry.ellipsoid import unwrap_longitude
from cslc_s1.geometry.projection import LON_LAT, Crs, from_lon_lat, to_lon_lat
from cslc_s1.geometry.window import Window
from cslc_s1.io.locations import gdal_name
from cslc_s1.io.rasters import open_raster

MOST_DEM_PIXELS = 400_000_000  # in memory, at 4 bytes each; a burst on a 30 m DEM needs 7 million
_PIXELS_A_READ = 1 << 24
_REMEDY = "Give a georeferenced raster of heights, such as a GeoTIFF or a VRT."
# Without these, GDAL hides the vertical datum of older GeoTIFFs, and of DTED and SRTM files.
_REPORT_DATUM = {"GTIFF_REPORT_COMPD_CS": "YES", "REPORT_COMPD_CS": "YES"}


@dataclass(frozen=True, slots=True, kw_only=True)
class DemGrid:
    """The layout of a DEM file. Row 0, column 0 is the centre of its first pixel."""

    crs: Crs
    to_cell: tuple[float, ...]  # GDAL's inverse geotransform
    shape: tuple[int, int]
    # For a DEM in degrees: the longitude to unwrap about, so that columns have no seam near the
    # burst, and the columns in 360 degrees.
    central_lon_deg: float | None = None
    columns_a_turn: int | None = None
    statement: DatumStatement = UNSTATED

    def pixel(self, lon_deg: FloatArray, lat_deg: FloatArray) -> tuple[FloatArray, FloatArray]:
        """Return the fractional row and column of each place."""
        x, y = from_lon_lat(self.crs, lon_deg, lat_deg)
        if self.central_lon_deg is not None:
            x = unwrap_longitude(x, self.central_lon_deg)
        left, column_x, column_y, top, row_x, row_y = self.to_cell
        return top + row_x * x + row_y * y - 0.5, left + column_x * x + column_y * y - 0.5

    def holds(self, row: FloatArray, column: FloatArray) -> NDArray[np.bool_]:
        """Return whether the file has a pixel at each position."""
        row, column = row + 0.5, column + 0.5
        if self.columns_a_turn:
            column = column % self.columns_a_turn
        return (row >= 0) & (row <= self.shape[0]) & (column >= 0) & (column <= self.shape[1])

    def near_file(self, window: Window, margin: int) -> Window:
        """Return the part of a window within `margin` pixels of the file, which may be empty."""
        held = Window.whole(self.shape).grown(margin, margin)
        if self.columns_a_turn and 2 * self.shape[1] > self.columns_a_turn:  # columns may wrap
            held = Window(held.top, held.bottom, window.left, window.right)
        return window & held


@dataclass(frozen=True, kw_only=True, eq=False)
class Dem:
    """Finite heights above the WGS 84 ellipsoid, for a window of a DEM's pixels."""

    grid: DemGrid
    window: Window
    heights_m: NDArray[np.float32]
    voids: NDArray[np.bool_] | None = None  # pixels that had no height and were filled, if any
    gaps: NDArray[np.bool_] | None = None  # those of large voids on land, if any
    void_count: int = 0  # of those that matter: under the product, or else in the window
    datum: str = "WGS 84 ellipsoid (assumed)"  # of the file
    identity: str = ""  # a `DemIdentity` of the heights under a product, once that is known
    warnings: tuple[str, ...] = ()  # signs that the heights are not what they are taken for

    def with_blank_gaps(self) -> Self:
        """Return the DEM with NaN in its gaps, so that no pixel is made on their heights."""
        if self.gaps is None:
            return self
        return replace(self, heights_m=np.where(self.gaps, np.float32(np.nan), self.heights_m))


def dem_files(path: Path, statement: DatumStatement = UNSTATED) -> list[Path]:
    """Return every local file whose change can change a DEM's heights, in a fixed order.

    These are the file, a VRT's sources at any depth, their side files, and the geoid's grid. A
    file that is absent is not listed, so the list itself changes when one comes or goes.
    """
    with _open_dem(path) as dataset:
        datum = VerticalDatum(path, dataset, read_sources(path, dataset, statement).declaration)
        return sorted({*source_files(dataset), *datum.grid_files()})


def read_dem_grid(path: Path, near_lon_deg: float, statement: DatumStatement = UNSTATED) -> DemGrid:
    """Return a DEM's layout for work near a longitude, or refuse a DEM that cannot be used."""
    with _open_dem(path) as dataset:
        declaration = read_sources(path, dataset, statement).declaration
        VerticalDatum(path, dataset, declaration).check_conversion()
        system, transform = coordinate_system(dataset).to_2d(), dataset.transform.to_gdal()
        shape = dataset.shape
        is_lon_lat = system.equals(CRS.from_epsg(LON_LAT), ignore_axis_order=True)
        crs: Crs = LON_LAT if is_lon_lat else system.to_wkt()
        from_lon_lat(crs, near_lon_deg, 0.0)  # fails for another planet's system
    in_degrees = system.is_geographic
    middle_deg = transform[0] + (transform[1] * shape[1] + transform[2] * shape[0]) / 2
    wraps = in_degrees and not (transform[2] or transform[4])
    return DemGrid(
        crs=crs,
        to_cell=_inverse(transform),
        shape=shape,
        central_lon_deg=float(unwrap_longitude(near_lon_deg, middle_deg)) if in_degrees else None,
        columns_a_turn=round(360 / abs(transform[1])) if wraps else None,
        statement=statement,
    )


def read_dem(path: Path, dem_grid: DemGrid, window: Window) -> Dem:
    """Return the heights in a window of pixels. Beyond the file's edge, the edge's heights go on.

    A pixel with no height, or with one that the Earth does not have, is a void. It is filled as
    `dem_voids` says, or else put at 0 m above the file's datum. No height depends on the window.
    """
    _check_size(path, window)
    heights_m, voids, gaps = np.empty(window.shape, np.float32), None, None
    pieces = list(_pieces(dem_grid, window))
    in_file = [Window.covering(rows, columns) for _, rows, columns in pieces]
    with _open_dem(path) as dataset:
        sources = read_sources(path, dataset, dem_grid.statement, in_file)
        datum = VerticalDatum(path, dataset, sources.declaration)
    for (piece, rows, columns), held in zip(pieces, in_file, strict=True):
        with _open_dem(path) as dataset:  # anew, since only closing frees the blocks GDAL caches
            block_m, void = _read_heights_m(dataset, held, datum, sources)
        whole = held.shape == piece.shape
        chosen = np.s_[:] if whole else np.ix_(rows - held.top, columns - held.left)
        if len(pieces) == 1:  # which spares a copy
            heights_m = np.ascontiguousarray(block_m[chosen])
        else:
            heights_m[piece.slices] = block_m[chosen]
        if void.any():
            voids = np.zeros(window.shape, bool) if voids is None else voids
            voids[piece.slices] = void[chosen]
            if dem_grid.statement.fills_voids:
                block_m, gap = _read_filled_m(path, dem_grid, held, datum)
                heights_m[piece.slices] = block_m[chosen]
                if gap.any():
                    gaps = np.zeros(window.shape, bool) if gaps is None else gaps
                    gaps[piece.slices] = gap[chosen]
    if not sources.declaration.surface:
        refuse_signs_of_geoid(path, sources.names, heights_m, voids)
    return Dem(
        grid=dem_grid,
        window=window,
        heights_m=heights_m,
        voids=voids,
        gaps=gaps,
        void_count=0 if voids is None else int(np.count_nonzero(voids)),
        datum=datum.name,
    )


def read_dem_pixels_m(path: Path, dem_grid: DemGrid, pixels: list[Window]) -> FloatArray:
    """Return the heights of a few scattered pixels, each a window in the file; NaN for a void."""
    with _open_dem(path) as dataset:
        sources = read_sources(path, dataset, dem_grid.statement, pixels)
        datum = VerticalDatum(path, dataset, sources.declaration)
        read = [_read_heights_m(dataset, pixel, datum, sources) for pixel in pixels]
    return np.array([np.nan if void.item() else height_m.item() for height_m, void in read])


@contextmanager
def _open_dem(path: Path) -> Iterator[Any]:
    with open_raster(gdal_name(path), f"DEM {path}", _REMEDY, **_REPORT_DATUM) as dem:
        if fault := _fault_of(dem):
            raise InputError(f"DEM {path} {fault}. {_REMEDY}")
        yield dem


def _inverse(transform: tuple[float, ...]) -> tuple[float, ...]:
    """Invert a geotransform in GDAL's order of operations, which fixes a height's last bit."""
    west, x_column, x_row, north, y_column, y_row = transform
    if not (x_row or y_column):
        return -west / x_column, 1 / x_column, 0.0, -north / y_row, 0.0, 1 / y_row
    scale = 1 / (x_column * y_row - x_row * y_column)
    to_column = x_row * north - west * y_row, y_row, -x_row
    to_row = west * y_column - x_column * north, -y_column, x_column
    return tuple(term * scale for term in (*to_column, *to_row))


def _check_size(path: Path, window: Window) -> None:
    """Refuse a window of more pixels than may be held in memory."""
    if (count := math.prod(window.shape)) > MOST_DEM_PIXELS:
        raise InputError(
            f"DEM {path} is too fine: {count:,} of its pixels are needed, over the limit of "
            f"{MOST_DEM_PIXELS:,}. Make it coarser (`gdalwarp -r average -tr ...`; 10 m is "
            "enough), or crop with processing.geocoding.bbox."
        )


def _fault_of(dataset: Any) -> str | None:
    if not dataset.count:
        return "has no raster of its own, or several"
    kind, system = dataset.dtypes[0], dataset.crs and coordinate_system(dataset)
    is_picture = kind == "uint8" and dataset.colorinterp[0].name in ("red", "palette")
    if kind.startswith("complex") or is_picture:
        return "holds an image, not heights"
    if kind in ("uint8", "int8") and (dataset.scales[0] or 1) == 1:
        return (
            "has 8-bit values, as a hillshade or another picture has (if they are heights, "
            "convert them with `gdal_translate -ot Int16`)"
        )
    if not system or not (system.is_geographic or system.is_projected):
        return "has no geographic or projected coordinate system"
    transform = dataset.transform.to_gdal()
    if transform == (0, 1, 0, 0, 0, 1):  # what GDAL gives for none
        return "has no geotransform"
    pixel_area = abs(transform[1] * transform[5] - transform[2] * transform[4])
    largest = 720 if system.is_geographic else 1e9
    if not (pixel_area > 1e-18 and all(abs(term) < largest for term in transform)):
        return f"has a geotransform that does not fit its coordinate system, {transform}"
    return None


def _pieces(dem_grid: DemGrid, window: Window) -> Iterator[tuple[Window, np.ndarray, np.ndarray]]:
    """Yield the parts of a window that one read can fill, with the file's rows and columns."""
    rows = np.clip(np.arange(window.top, window.bottom), 0, dem_grid.shape[0] - 1)
    columns = _file_columns(dem_grid, np.arange(window.left, window.right))
    seams = [0, *(np.flatnonzero(np.abs(np.diff(columns)) > 1) + 1), len(columns)]
    for left, right in pairwise(seams):
        run = Window(0, len(rows), left, right)
        for piece in run.split((max(_PIXELS_A_READ // (right - left), 1), right - left)):
            yield piece, rows[piece.slices[0]], columns[left:right]


def _file_columns(dem_grid: DemGrid, columns: np.ndarray) -> np.ndarray:
    """Return the file's column for each wanted one: the same meridian, or else the nearer edge."""
    width = dem_grid.shape[1]
    if turn := dem_grid.columns_a_turn:
        gap = max(turn - width, 0) // 2
        columns = (columns + gap) % turn - gap
    return np.clip(columns, 0, width - 1)


def _read_filled_m(
    path: Path, dem_grid: DemGrid, window: Window, datum: VerticalDatum
) -> tuple[np.ndarray, np.ndarray]:
    """Return the heights in a window of the file with its voids filled, and which are gaps."""
    from cslc_s1.ancillary.dem_voids import REACH_PIXELS, fill_voids  # which imports SciPy

    around = window.grown(REACH_PIXELS, REACH_PIXELS) & Window.whole(dem_grid.shape)
    with _open_dem(path) as dataset:
        sources = read_sources(path, dataset, dem_grid.statement, [around])
        heights_m, void = _read_heights_m(dataset, around, datum, sources)
        west, x_column, x_row, north, y_column, y_row = dataset.transform.to_gdal()

    def places(row: FloatArray, column: FloatArray) -> tuple[FloatArray, FloatArray]:
        x, y = west + x_column * column + x_row * row, north + y_column * column + y_row * row
        return to_lon_lat(dem_grid.crs, x, y)

    gap = fill_voids(heights_m, void, around, places, sea_is_level=datum.is_geoid)
    inner = window.within(around).slices
    return heights_m[inner], gap[inner]


def _read_heights_m(
    dataset: Any, window: Window, datum: VerticalDatum, sources: DemSources
) -> tuple[np.ndarray, np.ndarray]:
    """Return ellipsoidal heights, and which of them were void."""
    place = (window.top, window.bottom), (window.left, window.right)
    heights_m = dataset.read([1], window=place, out_dtype=np.float32)[0]
    with np.errstate(over="ignore", invalid="ignore"):
        if (no_data := dataset.nodatavals[0]) is not None and not math.isnan(no_data):
            heights_m[heights_m == np.float32(no_data)] = np.nan
        if [flag.name for flag in dataset.mask_flag_enums[0]] not in (["all_valid"], ["nodata"]):
            heights_m[dataset.read_masks([1], window=place)[0] == 0] = np.nan
        scale, offset = datum.scale, datum.offset
        if (scale, offset, datum.unit_m) != (1, 0, 1):
            heights_m *= scale * datum.unit_m
            heights_m += offset * datum.unit_m
    void = np.zeros(window.shape, bool)
    if not LOWEST_HEIGHT_M <= heights_m.min() <= heights_m.max() <= HIGHEST_HEIGHT_M:
        void = ~((heights_m >= LOWEST_HEIGHT_M) & (heights_m <= HIGHEST_HEIGHT_M))
    if dataset.driver == "VRT":  # which reads as 0 where it has no source
        void |= sources.holes(window)
    heights_m[void] = 0
    if datum.is_geoid:
        heights_m += datum.geoid_m(window)
        heights_m.clip(LOWEST_HEIGHT_M, HIGHEST_HEIGHT_M, out=heights_m)
    return heights_m, void
