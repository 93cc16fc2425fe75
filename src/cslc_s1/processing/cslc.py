"""One burst to one CSLC product (ATBD sections 2.2.1 to 2.2.8)."""

import threading
from contextlib import ExitStack
from functools import partial
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from cslc_s1.geocoding.geo2rdr import tiles_with_data
from cslc_s1.geometry.window import Window
from cslc_s1.io.atomic import publishing
from cslc_s1.io.hdf5 import create_hdf5
from cslc_s1.processing.inputs import CslcInputs, gather_inputs, geocoder_of
from cslc_s1.processing.plan import Job, threads_of
from cslc_s1.product.browse import (
    browse_aux_xml,
    browse_geotiff,
    browse_png,
    browse_shape,
    cell_side,
)
from cslc_s1.product.corrections import write_correction_luts, write_parameters, write_phase_luts
from cslc_s1.product.datasets import PROCESSING, put
from cslc_s1.product.identification import ProductContext, write_identification
from cslc_s1.product.image_layers import image_layers, stored_values
from cslc_s1.product.metadata import write_metadata
from cslc_s1.product.names import (
    browse_path,
    georeferencing_path,
    quality_path,
)
from cslc_s1.product.overview import Overview, OverviewBuilder
from cslc_s1.product.publish import publish_product
from cslc_s1.product.quality import quality_json, write_image_quality, write_rfi
from cslc_s1.product.radiometry import write_radiometry
from cslc_s1.product.rasters import RasterWriter, TileProgress, TileValues
from cslc_s1.product.warnings import NO_DATA, pixel_warnings, refuse_new_zeros, write_warnings
from cslc_s1.sentinel1.pixels import PixelReader
from cslc_s1.threads import thread_pool


def make_cslc(job: Job, reader: PixelReader, progress: TileProgress | None = None) -> Path:
    """Geocode a burst and publish its product. The HDF5 file appears after its companions."""
    threads = threads_of(job.config)
    with ExitStack() as drafts:
        with reader.verifying_aside(threads) as is_verifying:
            inputs = gather_inputs(job, reader)
            context = job.product_context(inputs.grid)
            if job.replaces:
                refuse_new_zeros(job.replaces, context, inputs.pixels)
            with create_hdf5(drafts.enter_context(publishing(context.path)), threads) as file:
                # The check of a zip cannot be shared among cores, and takes longest.
                companions = _write_product(
                    file, context, inputs, progress=progress, needs_core=is_verifying
                )
        publish_product(context, drafts, companions)
    return context.path


def _write_product(
    file: h5py.File, context: ProductContext, inputs: CslcInputs, **options: Any
) -> dict[Path, bytes]:
    """Fill the HDF5 file, and return the content of the files that go beside it, by path."""
    config, quality = context.config, context.config.quality_assurance
    threads = threads_of(config)
    overviews, has_data = _write_images(file, context, inputs, **options)
    companions: dict[Path, bytes] = {}
    with thread_pool(threads) as background:
        if quality.browse_image.enabled:
            first, shape = overviews[context.burst.polarization], browse_shape(config, inputs.grid)
            png = background.submit(browse_png, first, shape, quality.browse_image)
        of_pixels = pixel_warnings(context, inputs.pixels) if has_data else [NO_DATA]
        write_warnings(file, context, inputs.terrain.dem, of_pixels)
        if quality.perform_qa:
            write_image_quality(file, overviews)
    if quality.browse_image.enabled:
        companions |= _browse_files(png.result(), context)
    if quality.perform_qa and quality.output_to_json:
        companions[quality_path(context.path)] = quality_json(file).encode()
    return companions


def _browse_files(png: bytes, context: ProductContext) -> dict[Path, bytes]:
    """Return the browse image, and any file that puts it on the map."""
    config, grid = context.config, context.grid
    files = {browse_path(config, context.path): png}
    if path := georeferencing_path(config, context.path):
        if path.suffix == ".tif":
            files[path] = browse_geotiff(png, grid)
        else:
            files[path] = browse_aux_xml(grid, browse_shape(config, grid))
    return files


def _write_images(
    file: h5py.File, context: ProductContext, inputs: CslcInputs, **options: Any
) -> tuple[dict[str, Overview], bool]:
    """Geocode the burst into `/data`, and write the metadata once the other threads are busy.

    Returns an overview of each image that the browse or the QA needs, and whether any pixel has
    data. `options` are those of `relay`.
    """
    config, grid, geometry = context.config, inputs.grid, inputs.geometry
    geocoder = geocoder_of(context, inputs)
    polarizations, quality = [b.polarization for b in context.bursts], config.quality_assurance
    watched = polarizations if quality.perform_qa else polarizations[: quality.browse_image.enabled]
    builders = {name: OverviewBuilder(grid, cell_side(config, grid)) for name in watched}
    has_data = threading.Event()

    def compute(tile: Window) -> TileValues:
        geocoded = geocoder.geocode(tile)
        if geocoded is None:
            return {}
        if not has_data.is_set() and np.isfinite(geocoded.images[0]).any():
            has_data.set()
        values = stored_values(geocoded, polarizations, config.output)
        for builder, image in zip(builders.values(), geocoded.images, strict=False):
            builder.add(tile, image)
        return values

    layers = image_layers(polarizations, config.output, corrected=bool(inputs.phases.by_correction))
    writer = RasterWriter(file.create_group("data"), grid, layers, config.output)
    tiles = tiles_with_data(
        writer.tiles(), grid, geometry.lattice, geometry.reach(), inputs.terrain.dem
    )
    metadata = partial(_write_cslc_metadata, file, context, inputs)
    writer.write(tiles, compute, threads=threads_of(config), meanwhile=metadata, **options)
    return {name: builder.finish() for name, builder in builders.items()}, has_data.is_set()


def _write_cslc_metadata(file: h5py.File, context: ProductContext, inputs: CslcInputs) -> None:
    """Write all that does not depend on the geocoded image."""
    write_identification(file, context)
    write_metadata(file, context, inputs.terrain.dem)
    about = "Checksum of the burst's annotation, and of all its pixels that were read"
    put(file[f"{PROCESSING}/inputs/fingerprints"], "burst", inputs.checksum, about)
    antenna_phase_added = inputs.antenna_phase_rad is not None
    write_parameters(file, context, inputs.shifts, antenna_phase_added=antenna_phase_added)
    write_correction_luts(file, context, inputs.terrain.nodes, inputs.shifts)
    if inputs.phases.by_correction:
        write_phase_luts(file, inputs.phases)
    write_radiometry(file, context, inputs.geometry, inputs.radiometry, threads_of(context.config))
    if context.config.quality_assurance.perform_qa:
        for burst, report in zip(context.bursts, inputs.rfi, strict=True):
            write_rfi(file, burst.polarization, report)
