"""One burst to an xarray dataset: the pixels of its CSLC, with no file written."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray

from cslc_s1.arrays import Array
from cslc_s1.errors import InputError
from cslc_s1.geocoding.geo2rdr import radar_positions, tiles_with_data
from cslc_s1.geometry.window import Window
from cslc_s1.processing.inputs import CslcInputs, gather_inputs, geocoder_of
from cslc_s1.processing.plan import Job, threads_of
from cslc_s1.product.backscatter import CoarseLut, backscatter_layers
from cslc_s1.product.compression.chunks import masked
from cslc_s1.product.identification import ProductContext
from cslc_s1.product.image_layers import COMPLEX32, image_layers, stored_values
from cslc_s1.product.radiometry import coarse_grid
from cslc_s1.product.rasters import Layer
from cslc_s1.product.warnings import NO_DATA, input_warnings, log_warnings, pixel_warnings
from cslc_s1.product.xarray_dataset import context_attributes, georeferenced, kept_attributes
from cslc_s1.sentinel1.pixels import PixelReader
from cslc_s1.threads import thread_pool

_TILE_SHAPE = 128, 512


def geocode_in_memory(job: Job, reader: PixelReader, *, sigma0: bool) -> xarray.Dataset:
    """Return the dataset that `open_product` would give of a job's CSLC, with its values loaded."""
    inputs = gather_inputs(job, reader)
    context = job.product_context(inputs.grid)
    luts = _radiometry(job, inputs) if sigma0 else {}
    layers = _layers(job, inputs)
    for name, (calibration, noise) in luts.items():
        lazy = backscatter_layers(name, layers[name], inputs.grid, calibration, noise)
        layers |= {key: variable.load() for key, variable in lazy.items()}
    warnings = _warnings(context, inputs, layers[job.burst.polarization].values)
    attributes = context_attributes(context, warnings)
    return georeferenced(layers, inputs.grid, job.burst.start, attributes)


def _layers(job: Job, inputs: CslcInputs) -> dict[str, xarray.Variable]:
    """Geocode the burst into the layers that a product would have, rounded as it stores them."""
    grid, output = inputs.grid, job.config.output
    names, geocoder = [burst.polarization for burst in job.bursts], geocoder_of(job, inputs)
    layers = image_layers(names, output, corrected=bool(inputs.phases.by_correction))
    empty = {layer.name: _as_read(layer, np.array([layer.fill], layer.dtype)) for layer in layers}
    arrays = {name: np.full(grid.shape, fill[0]) for name, fill in empty.items()}

    def fill(tile: Window) -> None:
        if geocoded := geocoder.geocode(tile):
            stored = stored_values(geocoded, names, output)
            for layer in layers:
                arrays[layer.name][tile.slices] = _as_read(layer, stored[layer.name])

    tiles = Window.whole(grid.shape).split(_TILE_SHAPE)
    geometry = inputs.geometry
    tiles = tiles_with_data(tiles, grid, geometry.lattice, geometry.reach(), inputs.terrain.dem)
    pool = thread_pool(threads_of(job.config))
    try:
        list(pool.map(fill, tiles))
    finally:
        pool.shutdown(cancel_futures=True)
    return {
        layer.name: xarray.Variable(
            ("y", "x"), arrays[layer.name], kept_attributes(layer.attributes)
        )
        for layer in layers
    }


def _as_read(layer: Layer, stored: Array) -> Array:
    """Return a layer's stored values as a reader of the product gets them."""
    if stored.dtype == COMPLEX32:
        return stored.view(np.float16).astype(np.float32).view(np.complex64)
    if scale := layer.attributes.get("scale_factor"):
        return np.where(stored == layer.fill, np.nan, stored * scale)
    return masked(stored, layer.kept_bits)


def _radiometry(job: Job, inputs: CslcInputs) -> Mapping[str, tuple[CoarseLut, CoarseLut | None]]:
    """Return each polarization's calibration and noise, on the grid on which a product has them."""
    grid = coarse_grid(inputs.grid)
    lines, samples = radar_positions(inputs.geometry, grid)

    def lut(values: Any) -> CoarseLut:
        on_burst = np.where(np.isnan(lines), np.nan, values).astype(np.float32)
        return CoarseLut(grid, xarray.Variable(("y", "x"), on_burst))

    luts = {}
    for burst, (calibration, noise) in zip(job.bursts, inputs.radiometry, strict=True):
        if calibration is None:
            raise InputError(
                f"{burst.acquisition.path} has no calibration of IW{burst.swath} "
                f"{burst.polarization}, which sigma0 needs. Download the whole SAFE."
            )
        floor = lut(noise(lines, samples)) if noise else None
        luts[burst.polarization] = lut(calibration.sigma_naught(samples)), floor
    return luts


def _warnings(context: ProductContext, inputs: CslcInputs, image: Array) -> list[str]:
    """Log and return the warnings that the product would record."""
    has_data = any(np.isfinite(row).any() for row in image)
    warnings = input_warnings(context, inputs.terrain.dem)
    warnings += pixel_warnings(context, inputs.pixels) if has_data else [NO_DATA]
    log_warnings(context, warnings)
    return warnings
