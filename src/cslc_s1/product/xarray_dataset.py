"""A product as an xarray dataset whose pixels are read only when they are used."""

import io
import os
from pathlib import Path
from typing import IO, Any

import h5py
import numpy as np
import xarray
from pyproj import CRS
from xarray.backends import BackendArray, BackendEntrypoint
from xarray.core import indexing  # what xarray's guide to writing a backend prescribes

from cslc_s1.arrays import Array
from cslc_s1.errors import InputError
from cslc_s1.io.locations import local_path
from cslc_s1.io.urls import Url, without_secrets
from cslc_s1.product.read import (
    ProductInfo,
    ProductSource,
    correction_layers,
    describe,
    open_hdf5,
    read_layer,
    text,
)

_GRID_MAPPING = "spatial_ref"
_KEPT_ATTRIBUTES = ("long_name", "description", "units", "flag_meanings")


def open_product(path: str | Path | IO[bytes], *, chunks: Any = None) -> xarray.Dataset:
    """Open a CSLC or static product, ours or OPERA's, as layers on coordinates `y` and `x`.

    `path` may also be an `s3://` or `https://` URL, or a binary file, which must then stay open.
    Coordinates are pixel centres in metres. `spatial_ref` holds the projection as CF and rioxarray
    expect it, and `time` the burst's first line. Pixels are read on use, and no file stays open.
    `chunks` asks for Dask arrays, as in `xarray.open_dataset`. Raises `InputError`, also when
    pixels are read after another product has taken this one's place.
    """
    return xarray.open_dataset(_source(path), engine=_Backend, chunks=chunks)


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
    def open_dataset(self, filename_or_obj: Any, *, drop_variables: Any = None) -> xarray.Dataset:
        with open_hdf5(filename_or_obj) as file:
            info = describe(file)
            stored = {name: file["data"][name] for name in info.layers} | correction_layers(file)
            layers = {name: _variable(filename_or_obj, layer) for name, layer in stored.items()}
        return xarray.Dataset(layers, _coordinates(info), _attributes(info))


class _LazyLayer(BackendArray):
    """A raster that is read on use. It holds no open file, so it can go to a worker."""

    def __init__(self, path: ProductSource, layer: h5py.Dataset) -> None:
        self._path, self._name, self.shape = path, layer.name, layer.shape
        self._edition = _edition(layer.file)
        self.dtype = read_layer(layer, np.s_[:0, :0]).dtype

    def __getitem__(self, key: indexing.ExplicitIndexer) -> Array:
        support = indexing.IndexingSupport.OUTER_1VECTOR
        return indexing.explicit_indexing_adapter(key, self.shape, support, self._read)

    def _read(self, key: tuple[Any, ...]) -> Array:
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
    attributes = {name: text(layer.attrs[name]) for name in _KEPT_ATTRIBUTES if name in layer.attrs}
    if "flag_values" in layer.attrs:
        attributes["flag_values"] = layer.attrs["flag_values"]
    encoding = {"preferred_chunks": dict(zip("yx", layer.chunks or (), strict=False))}
    values = indexing.LazilyIndexedArray(_LazyLayer(path, layer))
    return xarray.Variable(
        ("y", "x"), values, attributes | {"grid_mapping": _GRID_MAPPING}, encoding
    )


def _coordinates(info: ProductInfo) -> dict[str, Any]:
    grid = info.grid
    transform = grid.west_m, grid.x_spacing_m, 0.0, grid.north_m, 0.0, -grid.y_spacing_m
    mapping = CRS.from_epsg(grid.epsg).to_cf() | {"GeoTransform": " ".join(map(str, transform))}
    axes = {
        axis: (axis, centres_m, {"standard_name": f"projection_{axis}_coordinate", "units": "m"})
        for axis, centres_m in (("y", grid.y_centres_m()), ("x", grid.x_centres_m()))
    }
    return axes | {"time": np.datetime64(info.start, "ns"), _GRID_MAPPING: ((), grid.epsg, mapping)}


def _attributes(info: ProductInfo) -> dict[str, Any]:
    return {
        "burst_id": str(info.burst_id),
        "product_type": info.kind,
        "platform": info.platform,
        "orbit_pass_direction": "Ascending" if info.ascending else "Descending",
        "epsg": info.grid.epsg,
        "bounding_polygon": info.footprint,
        "correction_convention": info.convention,
        "software": info.software,
    }
