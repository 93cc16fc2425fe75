"""The ground that two bursts of a swath both see, geocoded from each for spectral diversity.

The one looks at it forwards and the other backwards. Both are geocoded as products are, with the
same timing corrections, but on a coarse grid and from the overlap's lines alone.
"""

import json
import zipfile
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Self

import numpy as np

from cslc_s1.ancillary.dem import read_dem_grid
from cslc_s1.arrays import Array, FloatArray
from cslc_s1.config.settings import Settings
from cslc_s1.errors import CoverageError
from cslc_s1.geocoding.geo2rdr import Geo2RdrModel, radar_lattice, tiles_with_data
from cslc_s1.geocoding.geocoder import Geocoder
from cslc_s1.geocoding.lut import LINES
from cslc_s1.geometry.ellipsoid import to_earth_fixed
from cslc_s1.geometry.grid import MapBox, MapGrid
from cslc_s1.geometry.projection import from_lon_lat, to_lon_lat
from cslc_s1.geometry.window import Window
from cslc_s1.geometry.zero_doppler import ground_point, zero_doppler
from cslc_s1.io.atomic import publishing
from cslc_s1.processing.corrections import phases_of, shifts_of, tec_of
from cslc_s1.processing.inputs import geometry_of, read_pixels
from cslc_s1.processing.plan import Job
from cslc_s1.processing.terrain import load_terrain
from cslc_s1.records import Record
from cslc_s1.sentinel1.burst import Burst
from cslc_s1.sentinel1.measurement import Pixels
from cslc_s1.sentinel1.pixels import PixelReader
from cslc_s1.sentinel1.tops import doppler_centroid_hz

FORMAT_VERSION = 2  # has all the arrays of 1, the amplitudes' changes and a record
STEP_S = 200e-6  # a fifteenth of the resolution, over which an amplitude changes about linearly

_POSTING_M = 20.0  # about the resolution along the track, so that pixels are independent
_CELL_SIDE = 8  # pixels that make one estimate of phase and coherence
_CELL_M = _POSTING_M * _CELL_SIDE
_TILE_SHAPE = 48, 256
_EDGE_LINES, _EDGE_SAMPLES = 6, 10  # beyond the reach of the sinc's taps
_RELIEF_M = 1000.0  # by which the ground may differ from the annotated heights
_ARRAYS = "epsg", "cells", "looks", "separation_hz", "changes"
_NODES = 129  # across the swath
_CELLS_A_ROW = 1 << 20  # more than any projection has


@dataclass(frozen=True, kw_only=True, eq=False)
class OverlapSample:
    """One date's two looks at the cells of an overlap, in order from near range to far."""

    epsg: int
    cells: Array  # a number for each, which is the same on every date
    looks: Array  # float16 [earlier or later burst, cell, each pixel's real and imaginary part]
    separation_hz: FloatArray  # the earlier burst's Doppler centroid less the later one's
    # float16 [burst, cell, pixel]: what each amplitude gains `STEP_S` later in the image
    changes: Array | None = None  # None in format 1
    record: Record = field(default_factory=Record)  # empty in format 1

    def save(self, path: Path) -> None:
        """Publish the sample as a NumPy archive."""
        with publishing(path) as draft, draft.open("wb") as file:
            parts = {name: part for name in _ARRAYS if (part := getattr(self, name)) is not None}
            record = json.dumps(self.record.as_json())
            np.savez(file, format_version=FORMAT_VERSION, record=record, **parts)

    @classmethod
    def load(cls, path: Path) -> Self | None:
        """Return a saved sample, or None if it is absent, damaged or of a later format."""
        try:
            with path.open("rb") as file, np.load(file) as stored:
                if stored["format_version"] > FORMAT_VERSION:
                    return None
                record = json.loads(stored["record"][()]) if "record" in stored else {}
                arrays = {name: stored[name][()] for name in _ARRAYS if name in stored}
                return cls(**arrays, record=Record.from_json(record))
        except (OSError, ValueError, KeyError, TypeError, EOFError, zipfile.BadZipFile):
            return None


@dataclass(frozen=True, eq=False)
class OverlapLook:
    """One burst's pixels in an overlap, with a margin, and a checksum of them."""

    job: Job
    window: Window
    pixels: Pixels
    checksum: str


def read_overlap(earlier: Job, later: Job, reader: PixelReader) -> tuple[OverlapLook, OverlapLook]:
    """Read the overlap of a burst with the next. Raises a `CoverageError` if there is none."""
    lead = round(float(earlier.burst.line(_lead_s(earlier.burst, later.burst))))
    ours, theirs = (job.burst.valid.grown(-_EDGE_LINES, -_EDGE_SAMPLES) for job in (earlier, later))
    ours, theirs = replace(ours, top=theirs.top + lead), replace(theirs, bottom=ours.bottom - lead)
    if ours.empty or theirs.empty:
        raise CoverageError(f"{earlier.burst_id} does not overlap the next burst.")

    def look(job: Job, window: Window) -> OverlapLook:
        job = replace(job, bursts=job.bursts[:1])
        return OverlapLook(job, window, *read_pixels(job, _with_margin(job, window), reader))

    return look(earlier, ours), look(later, theirs)


def sample_overlap(both: tuple[OverlapLook, OverlapLook], epsg: int) -> OverlapSample:
    """Geocode an overlap as far as the DEM reaches.

    Raises a `CoverageError` if it has no pixels, or the DEM holds none of it.
    """
    earlier, later = (look.job for look in both)
    grid = _grid_over(earlier, _under_dem(earlier, both[0].window), epsg)
    images = [[_cells(image) for image in _geocode(look, grid)] for look in both]
    looks, stepped = np.swapaxes(images, 0, 1)
    power = np.mean(looks.real**2 + looks.imag**2, axis=-1, keepdims=True)
    rows, columns = np.nonzero((power[..., 0] > 0).all(axis=0))
    if not rows.size:
        raise CoverageError(f"The overlap of {earlier.burst_id} with the next burst has no pixels.")
    x_m, y_m = grid.west_m + (columns + 0.5) * _CELL_M, grid.north_m - (rows + 0.5) * _CELL_M
    range_m, separation_hz = _separation(earlier.burst, later.burst, *to_lon_lat(epsg, x_m, y_m))
    order = np.argsort(range_m)
    rows, columns = rows[order], columns[order]
    scale = np.sqrt(power[:, rows, columns])
    scaled = np.ascontiguousarray(looks[:, rows, columns] / scale)
    changes = np.nan_to_num(abs(stepped[:, rows, columns]) / scale - abs(scaled))
    return OverlapSample(
        epsg=epsg,
        cells=(y_m // _CELL_M * _CELLS_A_ROW + x_m // _CELL_M).astype(np.int64)[order],
        looks=scaled.view(np.float32).astype(np.float16),
        separation_hz=separation_hz[order].astype(np.float32),
        changes=changes.astype(np.float16),
    )


def sampling_settings(config: Settings) -> Settings:
    """Return the settings with which the overlaps of some bursts are geocoded.

    The phases of the FM-rate mismatch and of the tide differ between the two looks, and would pass
    for a timing error, so they are taken out. Those of the air are the same in both.
    """
    luts = config.processing.correction_luts
    return config.changed(
        {
            "processing.phase_corrections": ["fm_rate_mismatch", "solid_earth_tide"],
            "processing.geocoding": None,
            "processing.correction_luts.range_spacing": max(luts.range_spacing, 1000.0),
            "processing.correction_luts.azimuth_spacing": max(luts.azimuth_spacing, 0.1),
        }
    )


def _lead_s(earlier: Burst, later: Burst) -> float:
    return (later.start - earlier.start).total_seconds()


def _outline(burst: Burst, window: Window) -> tuple[FloatArray, FloatArray, FloatArray]:
    """Return samples across a window, and where they may lie as [line, height, sample]."""
    samples = np.linspace(window.left, window.right, _NODES)
    across = np.linspace(0, burst.shape[1], len(burst.terrain_heights_m))
    heights_m = np.interp(samples, across, burst.terrain_heights_m) + np.c_[[-_RELIEF_M, _RELIEF_M]]
    times_s = burst.time_s(np.array([window.top, window.bottom], float))[:, None, None]
    return samples, *ground_point(burst.orbit, times_s, burst.range_m(samples), heights_m)


def _under_dem(job: Job, window: Window) -> Window:
    """Return the widest part of a window that the DEM holds, for a crop's may be small."""
    path = job.config.dynamic_ancillary_file_group.dem_file
    dem_grid = read_dem_grid(path, job.burst.centre()[0], job.config.datum_statement)
    samples, lon_deg, lat_deg = _outline(job.burst, window)
    held = dem_grid.holds(*dem_grid.pixel(lon_deg, lat_deg)).all(axis=(0, 1))
    starts, stops = np.flatnonzero(np.diff(held, prepend=False, append=False)).reshape(-1, 2).T
    if not (stops - starts > 1).any():
        raise CoverageError(f"DEM {path} does not reach the ends of {job.burst_id}.")
    widest = np.argmax(stops - starts)
    return replace(window, left=int(samples[starts[widest]]), right=int(samples[stops[widest] - 1]))


def _grid_over(job: Job, window: Window, epsg: int) -> MapGrid:
    """Return a grid of whole cells over a window of a burst."""
    x_m, y_m = (v.ravel().tolist() for v in from_lon_lat(epsg, *_outline(job.burst, window)[1:]))
    box = MapBox(epsg=epsg, west_m=min(x_m), south_m=min(y_m), east_m=max(x_m), north_m=max(y_m))
    return box.snapped(_CELL_M, _CELL_M).grid(_POSTING_M, _POSTING_M)


def _with_margin(job: Job, window: Window) -> Window:
    return window.grown(_EDGE_LINES, _EDGE_SAMPLES) & Window.whole(job.burst.shape)


def _geocode(look: OverlapLook, grid: MapGrid) -> Array:
    """Return a look's flattened image, and the same from `STEP_S` later in its lines.

    They are NaN beyond the part that the DEM holds.
    """
    burst = replace(look.job.burst, valid=_under_dem(look.job, look.window))
    job = replace(look.job, bursts=(burst,))
    terrain = load_terrain(job, grid)
    shifts = shifts_of(job, terrain, tec_of(job))
    lattice = radar_lattice(burst, grid, terrain.dem.grid)
    geometry = geometry_of(job, lattice, terrain, shifts, phases_of(job, shifts))
    read = _with_margin(job, look.window)
    images = np.full((2, *grid.shape), np.nan, np.complex64)
    whole = Window.whole(grid.shape).split(_TILE_SHAPE)
    tiles = list(tiles_with_data(whole, grid, geometry.lattice, geometry.reach(), terrain.dem))
    models = geometry, _later(geometry, STEP_S / burst.line_interval_s)
    for image, model in zip(images, models, strict=True):
        geocoder = Geocoder(burst, grid, model, look.pixels, read, flatten=True)
        for tile in tiles:
            if geocoded := geocoder.geocode(tile):
                image[tile.slices] = geocoded.images[0]
    return images


def _later(geometry: Geo2RdrModel, lines: float) -> Geo2RdrModel:
    """Return a geometry that finds every point some lines later in the image."""
    terms = geometry.lut.terms.copy()
    terms[..., LINES, 0] += lines
    lut = geometry.lut._replace(terms=terms, most_lines=geometry.lut.most_lines + lines)
    return geometry._replace(lut=lut)


def _cells(image: Array) -> Array:
    """Return an image as [row of cells, column of cells, pixel]."""
    rows, columns = (size // _CELL_SIDE for size in image.shape)
    cells = image.reshape(rows, _CELL_SIDE, columns, _CELL_SIDE).swapaxes(1, 2)
    return cells.reshape(rows, columns, -1)


def _separation(
    earlier: Burst, later: Burst, lon_deg: FloatArray, lat_deg: FloatArray
) -> tuple[FloatArray, FloatArray]:
    """Return the range of points, and the difference of the two bursts' Doppler centroids."""
    ground_m = to_earth_fixed(lon_deg, lat_deg, float(np.mean(earlier.terrain_heights_m)))
    time_s, range_m = zero_doppler(earlier.orbit, ground_m, earlier.duration_s)
    backwards_hz = doppler_centroid_hz(later, time_s - _lead_s(earlier, later), range_m)
    return range_m, doppler_centroid_hz(earlier, time_s, range_m) - backwards_hz
