"""The reader of a finished product, ours or OPERA's, and of what it says of itself."""

import contextlib
import os
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path
from typing import IO, Any, cast

import h5py
import numpy as np

from cslc_s1.arrays import Array
from cslc_s1.config.model import ConventionName, ProductType
from cslc_s1.errors import InputError, check_format
from cslc_s1.geometry.grid import MapGrid
from cslc_s1.geometry.orbit import Orbit, OrbitKind
from cslc_s1.io.file_cache import cached_by_file
from cslc_s1.io.objects import RemoteFile
from cslc_s1.io.urls import Url
from cslc_s1.product import datasets
from cslc_s1.product.identification import FORMAT_VERSION
from cslc_s1.product.names import naming_of
from cslc_s1.sentinel1.burst_id import BurstId

PROCESSING = datasets.PROCESSING
POLARIZATIONS = ("VV", "HH", "VH", "HV")  # co-pol first
KEPT_PRODUCTS = 256  # whose descriptions stay in memory, since each date is in several pairs
_ESSENTIAL = ("identification/burst_id", "data/x_coordinates", "data/y_coordinates")
_REMEDY = "Give the .h5 file of a CSLC-S1 or its static layers"


ProductSource = str | Path | Url | IO[bytes]
_REMOTE_BLOCK_BYTES = 1 << 18


@dataclass(frozen=True, slots=True, kw_only=True)
class ProductInfo:
    """What a product shows and how it was made."""

    path: Path
    burst_id: BurstId
    kind: ProductType
    platform: str  # "S1A"
    absolute_orbit: int
    ascending: bool
    start: datetime  # of the burst's first line, UTC
    stop: datetime
    made: datetime
    polarizations: tuple[str, ...]  # of its images, co-pol first; none in static layers
    layers: tuple[str, ...]  # every raster of /data
    footprint: str  # WKT, in longitude and latitude
    grid: MapGrid
    convention: ConventionName  # "compass" for all that COMPASS made
    software: str  # "cslc-s1 0.1.0", "COMPASS 0.5.5"
    product_version: str
    dem_description: str
    dem_fingerprint: str | None  # only we record one
    has_own_name: bool  # the one that it records, or else one that such a product may have

    @property
    def is_static(self) -> bool:
        """Whether the product holds static layers, and not an image."""
        return self.kind == "CSLC_S1_STATIC"

    @property
    def is_ours(self) -> bool:
        """Whether cslc-s1 made the product."""
        return self.software.startswith("cslc-s1")


@contextlib.contextmanager
def open_hdf5(path: ProductSource) -> Iterator[h5py.File]:
    """Open a product to read. A part that the block finds missing or damaged is an `InputError`."""
    with open_checked(Path(path) if isinstance(path, str) else path) as file:
        try:
            yield file
        except (KeyError, OSError) as error:
            if not _raised_by_h5py(error):
                raise
            raise _damaged(path, error) from error


def open_checked(path: Path | Url | IO[bytes]) -> h5py.File:
    """Open a product, unless it is none or its format is too new. The caller closes it."""
    source = RemoteFile(path, block_bytes=_REMOTE_BLOCK_BYTES) if isinstance(path, Url) else path
    if isinstance(source, RemoteFile) and not source.serves_ranges():
        raise InputError(f"{path} is empty, or its server cannot send a part of it. Download it.")
    try:
        file = h5py.File(source, "r")
    except OSError as error:
        cause = os.strerror(error.errno) if error.errno else "it is not a whole HDF5 file"
        raise InputError(f"{path} cannot be opened ({cause}). {_REMEDY}.") from error
    with contextlib.ExitStack() as on_failure, _blaming(path):
        on_failure.callback(file.close)
        check_format(path, int(file.attrs.get("cslc_s1_format_version", 0)), FORMAT_VERSION)
        if lacking := [name for name in _ESSENTIAL if name not in file]:
            raise InputError(f"{path} is not a product: it has no /{lacking[0]}. {_REMEDY}.")
        on_failure.pop_all()
    return file


@cached_by_file(KEPT_PRODUCTS)
def describe_product(path: Path) -> ProductInfo:
    """Return what the product at a path shows and how it was made. No pixels are read."""
    with open_hdf5(path) as file:
        return describe(file)


def describe(file: h5py.File) -> ProductInfo:
    """Return what an open product shows and how it was made."""
    with _blaming(file.filename):
        identity, grid = file["identification"], read_grid(file["data"])
        layers = tuple(name for name, item in file["data"].items() if _is_raster(item))
        ours = "cslc_s1_format_version" in file.attrs
        compass = f"COMPASS {_text_at(file, 'algorithms/COMPASS_version')}".strip()
        name, version = Path(file.filename).name, text(identity["product_version"])
        recorded = text(file.get(datasets.OUTPUT_FILES, "")).partition("\n")[0]
        return ProductInfo(
            path=Path(file.filename),
            burst_id=BurstId.parse(text(identity["burst_id"])),
            kind=kind_of(file),
            platform=text(identity["mission_id"]),
            absolute_orbit=int(identity["absolute_orbit_number"][()]),
            ascending=text(identity["orbit_pass_direction"]).lower() == "ascending",
            start=utc(identity["zero_doppler_start_time"]),
            stop=utc(identity["zero_doppler_end_time"]),
            made=utc(identity["processing_date_time"]),
            polarizations=tuple(name for name in POLARIZATIONS if name in layers),
            layers=layers,
            footprint=text(identity["bounding_polygon"]),
            grid=grid,
            convention=convention_of(file),
            software=text(file.attrs["source"]) if ours else compass,
            product_version=version,
            dem_description=_text_at(file, "inputs/dem_source"),
            dem_fingerprint=_text_at(file, "inputs/fingerprints/dem_file") or None,
            has_own_name=name == recorded if recorded else bool(naming_of(name, version)),
        )


def kind_of(file: h5py.File) -> ProductType:
    """Return whether an open product is an image or static layers."""
    is_static = text(file["identification/product_type"]).startswith("Static")
    return "CSLC_S1_STATIC" if is_static else "CSLC_S1"


def convention_of(file: h5py.File) -> ConventionName:
    """Return the convention of an open product's corrections."""
    unsaid = "papers" if "cslc_s1_format_version" in file.attrs else "compass"
    return cast(ConventionName, _text_at(file, "parameters/correction_convention") or unsaid)


def describe_stripped(path: Path) -> tuple[BurstId, MapGrid] | None:
    """Return the burst ID and grid of a copy that was kept without `/identification`.

    Such a copy still has its coordinates, and its ID in its name. Any other file gives None;
    `describe_product` reads it, or names its fault.
    """
    try:
        with h5py.File(path, "r") as file:
            if "identification" in file or not (burst_id := BurstId.find(path.name)):
                return None
            epsg = int(file["data/projection"][()])
            x_m, y_m = (np.sort(file[f"data/{axis}_coordinates"][()]).tolist() for axis in "xy")
        width_m, height_m = x_m[1] - x_m[0], y_m[1] - y_m[0]
        return burst_id, MapGrid(
            epsg=epsg,
            west_m=x_m[0] - width_m / 2,
            north_m=y_m[-1] + height_m / 2,
            x_spacing_m=width_m,
            y_spacing_m=height_m,
            shape=(len(y_m), len(x_m)),
        )
    except (OSError, LookupError, TypeError, ValueError):
        return None


def read_grid(group: h5py.Group) -> MapGrid:
    """Return the grid of a group's rasters."""
    with _blaming(group.file.filename):
        x_m, y_m = group["x_coordinates"], group["y_coordinates"]
        width_m, height_m = float(group["x_spacing"][()]), abs(float(group["y_spacing"][()]))
        grid = MapGrid(
            epsg=int(group["projection"][()]),
            west_m=float(x_m[0]) - width_m / 2,
            north_m=float(y_m[0]) + height_m / 2,
            x_spacing_m=width_m,
            y_spacing_m=height_m,
            shape=(len(y_m), len(x_m)),
        )
        if not (np.isfinite(grid.outline()).all() and x_m.ndim == y_m.ndim == 1):
            raise ValueError("its coordinates are no place on a map")
        return grid


def read_product_orbit(file: h5py.File) -> Orbit:
    """Return the stored state vectors, with times counted from the burst's first line."""
    with _blaming(file.filename):
        group, start = file["metadata/orbit"], utc(file["identification/zero_doppler_start_time"])
        lead_s = (start - utc(group["reference_epoch"])).total_seconds()
        return Orbit(
            epoch=start,
            times_s=np.round(group["time"][()] - lead_s, 6),
            positions_m=np.stack([group[f"position_{axis}"][()] for axis in "xyz"], -1),
            velocities_m_s=np.stack([group[f"velocity_{axis}"][()] for axis in "xyz"], -1),
            kind=cast(OrbitKind, text(group["orbit_type"])),
        )


def check_pixels(path: Path) -> None:
    """Read every chunk of a product's layers, and raise an `InputError` if one is damaged."""
    with open_hdf5(path) as file:
        layers = [file["data"][name] for name in describe(file).layers]
        for layer in (*layers, *correction_layers(file).values()):
            rows = layer.chunks[0] if layer.chunks else 128
            for top in range(0, len(layer), rows):
                layer[top : top + rows]


def correction_layers(file: h5py.File) -> dict[str, h5py.Dataset]:
    """Return the raster of the phase corrections by its name, or nothing if there were none."""
    if datasets.CORRECTION_GROUP not in file:
        return {}
    return {datasets.CORRECTION: file[datasets.CORRECTION_GROUP][datasets.CORRECTION]}


def read_layer(layer: h5py.Dataset, key: Any) -> Array:
    """Return part of a raster.

    The pairs of half floats of a `complex32` image become `complex64`, and the steps of the
    correction phase become radians.
    """
    values = np.asarray(layer[key])
    if values.dtype == np.int16 and "scale_factor" in layer.attrs:
        return np.where(values == layer.fillvalue, np.nan, values * layer.attrs["scale_factor"])
    if not layer.dtype.names:
        return values
    pairs = np.stack([values[part] for part in layer.dtype.names], -1).astype(np.float32)
    return pairs.view(np.complex64)[..., 0]


def text(stored: Any) -> str:
    """Return a string dataset or attribute as text, however it is stored."""
    value = stored[()] if isinstance(stored, h5py.Dataset) else stored
    return value.decode(errors="replace") if isinstance(value, bytes) else str(value)


def utc(stored: Any) -> datetime:
    """Return a stored time as a naive datetime in UTC."""
    return datetime.fromisoformat(text(stored)).replace(tzinfo=None)


def _text_at(file: h5py.File, name: str) -> str:
    """Return the text of an entry of the processing information; empty if there is none."""
    return text(file.get(f"{PROCESSING}/{name}", ""))


def _is_raster(item: h5py.HLObject | None) -> bool:
    return isinstance(item, h5py.Dataset) and item.ndim == 2


@contextlib.contextmanager
def _blaming(path: ProductSource) -> Iterator[None]:
    """Report any failure in the block as damage to the file, where only that can be at fault."""
    try:
        yield
    except (LookupError, OSError, RuntimeError, TypeError, ValueError, AttributeError) as error:
        raise _damaged(path, error) from error


def _damaged(path: ProductSource, error: Exception) -> InputError:
    cause = error.args[-1] if error.args else type(error).__name__
    return InputError(f"{path} is incomplete or damaged ({cause}). Make or download it again.")


def _raised_by_h5py(error: Exception) -> bool:
    trace = error.__traceback__
    while trace and trace.tb_next:
        trace = trace.tb_next
    return bool(trace and trace.tb_frame.f_globals.get("__name__", "").startswith("h5py"))
