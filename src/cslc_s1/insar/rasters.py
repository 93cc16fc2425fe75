"""The GeoTIFFs of pairs and tracks: what each holds, and how it is written and read."""

import contextlib
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from cslc_s1.arrays import Array
from cslc_s1.geometry.grid import MapGrid
from cslc_s1.geometry.window import Window
from cslc_s1.io.geotiff import GeoTiff, Place, create_cog
from cslc_s1.io.rasters import open_raster

PHASE, COHERENCE, AMPLITUDE = "phase.tif", "coherence.tif", "amplitude.tif"
ALONG_TRACK = "along_track.tif"
UNWRAPPED, COMPONENTS, DISPLACEMENT = "unwrapped_phase.tif", "components.tif", "displacement.tif"
LINE_OF_SIGHT, HEIGHT, MASK = "line_of_sight.tif", "height.tif", "mask.tif"

_AWAY = "positive where the ground has moved away from the satellite by the second date"
_REMEDY = "Run `cslc_s1 interferogram` again."


@dataclass(frozen=True)
class _Layout:
    bands: tuple[str, ...]
    unit: str
    sign: str = ""
    resampling: str = "average"  # of the overviews; a wrapped phase or a label has no mean
    dtype: str = "float32"


_LAYOUTS = {
    PHASE: _Layout(
        ("Phase of the first date times the conjugate of the second",), "radian", _AWAY, "nearest"
    ),
    COHERENCE: _Layout(("Coherence, 0 to 1",), "1"),
    AMPLITUDE: _Layout(("Geometric mean of the two dates' rms amplitudes",), "digital number"),
    ALONG_TRACK: _Layout(
        ("Motion along the track", "Standard deviation of the motion"),
        "metre",
        "positive in the direction of flight, from the first date to the second",
        "nearest",
    ),
    UNWRAPPED: _Layout(
        ("Unwrapped phase, less that of the reference",), "radian", _AWAY, "nearest"
    ),
    COMPONENTS: _Layout(
        ("Regions whose cycles agree: 1 holds the reference, and 0 is none",),
        "1",
        resampling="nearest",
        dtype="uint16",
    ),
    DISPLACEMENT: _Layout(
        ("Displacement along the line of sight, less that of the reference",),
        "metre",
        "positive towards the satellite, from the first date to the second",
    ),
    LINE_OF_SIGHT: _Layout(
        ("east", "north", "up"), "1", "unit vector from the ground towards the satellite"
    ),
    HEIGHT: _Layout(("Height above the WGS 84 ellipsoid",), "metre"),
    MASK: _Layout(
        ("0 where clear, or else the sum of 1 for shadow, 2 for layover and 4 for water",),
        "1",
        resampling="nearest",
        dtype="uint8",
    ),
}


@contextlib.contextmanager
def create_raster(
    name: str, draft: Path, grid: MapGrid, tags: Mapping[str, object]
) -> Iterator[GeoTiff]:
    """Open the draft of one of the rasters, labelled with its unit, its sign and some tags."""
    layout = _LAYOUTS[name]
    settings: dict[str, Any] = {"count": len(layout.bands), "dtype": layout.dtype}
    if layout.dtype != "float32":
        settings["nodata"] = None
    place = grid.shape, grid.geotransform, grid.epsg
    with create_cog(draft, *place, layout.resampling, **settings) as tiff:
        tiff.dataset.descriptions = layout.bands
        tiff.dataset.units = [layout.unit] * len(layout.bands)
        labels = {**tags, "UNIT": layout.unit, "SIGN": layout.sign}
        tiff.dataset.update_tags(**{key: value for key, value in labels.items() if value})
        yield tiff


def place_of(window: Window) -> Place:
    """Return a window as rasterio takes it."""
    return (window.top, window.bottom), (window.left, window.right)


def read_raster(
    path: Path, window: Window | None = None, *, band: int = 1, shape: tuple[int, int] | None = None
) -> Array:
    """Return a band or a window of it, reduced to a shape if one is given."""
    with open_raster(str(path), str(path), _REMEDY) as dataset:
        return dataset.read([band], window=window and place_of(window), out_shape=shape)[0]
