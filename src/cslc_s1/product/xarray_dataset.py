"""A product as an xarray dataset whose pixels are read only when they are used."""

import io
import os
from collections.abc import Mapping, Sequence
from datetime import datetime
from pathlib import Path
from typing import IO, Any

import h5py
import numpy as np
import xarray
from pyproj import CRS
from xarray.backends import BackendEntrypoint

from cslc_s1.arrays import Array
from cslc_s1.errors import ConfigError, InputError
from cslc_s1.geometry.footprint import footprint
from cslc_s1.geometry.grid import MapGrid
from cslc_s1.io.locations import local_path
from cslc_s1.io.urls import Url, without_secrets
from cslc_s1.product.backscatter import CoarseLut, backscatter_layers
from cslc_s1.product.identification import ProductContext
from cslc_s1.product.lazy_arrays import lazy_variable
from cslc_s1.product.read import (
    PROCESSING,
    ProductInfo,
    ProductSource,
    correction_layers,
    describe,
    open_hdf5,
    read_grid,
    read_layer,
    text,
)
from cslc_s1.version import __version__

_GRID_MAPPING = "spatial_ref"
_KEPT_ATTRIBUTES = ("long_name", "description", "units", "flag_meanings")
_PLACE_NAMES = {"x": "longitude", "y": "latitude"}  # static layers that are named like the axes
_RADIOMETRY = "calibration_information/sigma_naught", "noise_information/thermal_noise_lut"


def open_product(
    path: str | Path | IO[bytes], *, chunks: Any = None, sigma0: bool = False
) -> xarray.Dataset:
    """Open a CSLC or static product, ours or OPERA's, as layers on coordinates `y` and `x`.

    `path` may also be an `s3://` or `https://` URL, or a binary file, which must then stay open.
    Coordinates are pixel centres in metres. `spatial_ref` holds the projection as CF and rioxarray
    expect it, and `time` the burst's first line. Pixels are read on use, and no file stays open.
    `chunks` asks for Dask arrays, as in `xarray.open_dataset`. Raises `InputError`, also when
    pixels are read after another product has taken this one's place. `sigma0` adds the calibrated
    layers `sigma0_VV` and `nesz_VV`, and likewise for each polarization.
    """
    try:
        return xarray.open_dataset(_source(path), engine=_Backend, chunks=chunks, sigma0=sigma0)
    except (TypeError, ValueError) as error:
        if chunks is None:
            raise
        raise ConfigError(
            f"chunks is {chunks!r:.60}, which xarray refuses ({error}). Give sizes for y and x."
        ) from error


def _source(given: Any) -> Any:
    """Return what a user gave as something that can be opened again for each read."""
    if not isinstance(given, str | os.PathLike):
        if not hasattr(given, "seek") or isinstance(given, io.TextIOBase) or given.closed:
            raise InputError(f"{given!r:.80} is no path, URL or open binary file. Give one.")
        return given
    try:
        if Url.is_one(given):
            return Url(str(given))
        return local_path(os.fspath(given)).expanduser().absolute()
    except ValueError as error:
        raise InputError(f"{without_secrets(str(given))} cannot be opened: {error}.") from None


class _Backend(BackendEntrypoint):
    def open_dataset(
        self, filename_or_obj: Any, *, drop_variables: Any = None, sigma0: bool = False
    ) -> xarray.Dataset:
        with open_hdf5(filename_or_obj) as file:
            info = describe(file)
            stored = {name: file["data"][name] for name in info.layers} | correction_layers(file)
            layers = {name: _variable(filename_or_obj, layer) for name, layer in stored.items()}
            for name in info.polarizations if sigma0 else ():
                luts = _radiometry(filename_or_obj, file, info, name)
                layers |= backscatter_layers(name, layers[name], info.grid, *luts)
            attributes = _attributes(file, info)
        layers = {_PLACE_NAMES.get(name, name): layer for name, layer in layers.items()}
        return georeferenced(layers, info.grid, info.start, attributes)


class _LazyLayer:
    """A raster that is read on use. It holds no open file, so it can go to a worker."""

    def __init__(self, path: ProductSource, layer: h5py.Dataset) -> None:
        self._path, self._name, self.shape = path, layer.name, layer.shape
        self._edition = _edition(layer.file)
        self.dtype = read_layer(layer, np.s_[:0, :0]).dtype

    def __call__(self, key: tuple[Any, ...]) -> Array:
        with open_hdf5(self._path) as file:
            if _edition(file) != self._edition:
                raise InputError(
                    f"{self._path} was replaced after it was opened, so its pixels may not fit "
                    "these coordinates. Open it again."
                )
            return read_layer(file[self._name], key)


def _edition(file: h5py.File) -> tuple[object, ...]:
    """Return what tells a product from one made in its place, alike on every machine."""
    axes = file["data/x_coordinates"], file["data/y_coordinates"]
    made = text(file["identification/processing_date_time"])
    return made, *((len(axis), float(axis[0])) for axis in axes)


def _variable(path: ProductSource, layer: h5py.Dataset) -> xarray.Variable:
    read = _LazyLayer(path, layer)
    variable = lazy_variable(read, read.shape, read.dtype, kept_attributes(layer.attrs))
    variable.encoding["preferred_chunks"] = dict(zip("yx", layer.chunks or (), strict=False))
    return variable


def _radiometry(
    path: ProductSource, file: h5py.File, info: ProductInfo, polarization: str
) -> tuple[CoarseLut, CoarseLut | None]:
    """Return a polarization's LUT of sigma nought, and that of its noise if the product has one."""
    ending = "" if polarization == info.polarizations[0] else f"_{polarization}"
    calibration, noise = (
        CoarseLut(read_grid(lut.parent), _variable(path, lut)) if lut else None
        for lut in (file.get(f"metadata/{name}{ending}") for name in _RADIOMETRY)
    )
    if calibration is None:
        raise InputError(
            f"{path} has no calibration of {polarization}, which sigma0 needs. Make it again from "
            "a SAFE that has its calibration files."
        )
    return calibration, noise


def kept_attributes(stored: Mapping[str, Any]) -> dict[str, Any]:
    """Return those attributes of a stored layer that its variable has."""
    attributes: dict[str, Any] = {n: text(stored[n]) for n in _KEPT_ATTRIBUTES if n in stored}
    if "flag_values" in stored:
        attributes["flag_values"] = stored["flag_values"]
    return attributes


def georeferenced(
    layers: Mapping[str, xarray.Variable],
    grid: MapGrid,
    start: datetime,
    attributes: dict[str, Any],
) -> xarray.Dataset:
    """Return layers as a dataset with a grid's coordinates and projection, and a burst's time."""
    for layer in layers.values():
        layer.attrs["grid_mapping"] = _GRID_MAPPING
    transform = " ".join(map(str, map(float, grid.geotransform)))
    mapping = CRS.from_epsg(grid.epsg).to_cf() | {"GeoTransform": transform}
    axes = {
        axis: (axis, centres_m, {"standard_name": f"projection_{axis}_coordinate", "units": "m"})
        for axis, centres_m in (("y", grid.y_centres_m()), ("x", grid.x_centres_m()))
    }
    scalars = {"time": np.datetime64(start, "ns"), _GRID_MAPPING: ((), grid.epsg, mapping)}
    return xarray.Dataset(layers, axes | scalars, attributes)


def context_attributes(context: ProductContext, warnings: Sequence[str]) -> dict[str, Any]:
    """Return the attributes that `open_product` would give a CSLC that is not written."""
    burst = context.burst
    return {
        "burst_id": str(context.burst_id),
        "product_type": "CSLC_S1",
        "platform": burst.acquisition.platform,
        "orbit_pass_direction": "Ascending" if burst.ascending else "Descending",
        "epsg": context.grid.epsg,
        "bounding_polygon": footprint(*burst.outline()).wkt,
        "correction_convention": context.config.processing.correction_luts.convention,
        "software": f"cslc-s1 {__version__}",
        "warnings": "\n".join(warnings),
        "wavelength_m": burst.wavelength_m,
    }


def _attributes(file: h5py.File, info: ProductInfo) -> dict[str, Any]:
    wavelength = file.get(f"{PROCESSING}/input_burst_metadata/wavelength")
    return {
        "burst_id": str(info.burst_id),
        "product_type": info.kind,
        "platform": info.platform,
        "orbit_pass_direction": "Ascending" if info.ascending else "Descending",
        "epsg": info.grid.epsg,
        "bounding_polygon": info.footprint,
        "correction_convention": info.convention,
        "software": info.software,
        "warnings": text(file.get(f"{PROCESSING}/warnings", "")),
    } | ({"wavelength_m": float(wavelength[()])} if wavelength else {})
