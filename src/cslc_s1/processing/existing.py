"""Whether a product that is already there is the one that a job would make."""

import contextlib
import logging
from pathlib import Path

import h5py

from cslc_s1.config.model import RunConfig
from cslc_s1.errors import InputError
from cslc_s1.geometry.grid import MapGrid
from cslc_s1.processing.grids import grid_of
from cslc_s1.processing.inputs import burst_checksum
from cslc_s1.processing.plan import Job
from cslc_s1.processing.terrain import load_terrain
from cslc_s1.product import traits
from cslc_s1.product.metadata import input_fingerprints
from cslc_s1.product.names import asks_for_static, companion_paths, fits_pattern, product_pattern
from cslc_s1.product.read import (
    PROCESSING,
    LaterFormatError,
    check_pixels,
    describe,
    open_hdf5,
    text,
)
from cslc_s1.sentinel1.pixels import PixelReader

# Settings that change the file, though dates of a stack may differ in them.
_OF_ANY = (
    "output.",
    "quality_assurance.perform_qa",
    "product_path_group.product_version",
    "product_path_group.product_specification_version",
    "dynamic_ancillary_file_group.dem_description",
)
_OF_STATIC = ("processing.rdr2geo.compute_", "processing.correction_luts.convention")
_OF_IMAGE = ("processing.correction_luts.esd_offset.", "quality_assurance.browse_image.")
_JUDGED_BY_TRAITS = "dem_file", "burst_database_file"

_log = logging.getLogger(__name__)


def existing_product(job: Job, reader: PixelReader) -> Path | None:
    """Return a job's product if it is there, whole, and made from these inputs and settings.

    Otherwise a warning says why any that is there does not serve.
    """
    pattern, faults = product_pattern(job.config, job.burst_id, job.burst), {}
    paths = (path for path in pattern.parent.glob("*.h5") if fits_pattern(path.name, pattern))
    for path in sorted(paths, reverse=True):
        grid = grid_of(job)
        wanted = traits.config_traits(job.config, job.burst.acquisition.platform) | {
            traits.GRID: traits.grid_trait(grid),
            traits.DEM_HEIGHTS: load_terrain(job, grid).dem.identity,
        }
        inputs = [input_fingerprints(each.product_context(grid)) for each in (job, *job.spares)]
        try:
            with open_hdf5(path) as file:
                changes = _changes(file, job, wanted, inputs)
            lacking = [each for each in companion_paths(job.config, path) if not _has_bytes(each)]
            changes += [f"{each.name} is missing" for each in lacking if not changes]
            if not (changes or asks_for_static(job.config) or _same_burst(path, job, grid, reader)):
                changes = ["the burst's pixels or annotation have changed, or cannot be read"]
            if not changes:
                check_pixels(path)
                return path
            faults[path] = f"{path} does not fit: {'; '.join(changes)}."
        except LaterFormatError:
            raise
        except InputError as error:
            faults[path] = str(error)
    for path, fault in faults.items():
        fate = "It is made again" if path.name == pattern.name else "A new one is made beside it"
        _log.warning("%s %s.", fault, fate)
    return None


def _same_burst(path: Path, job: Job, grid: MapGrid, reader: PixelReader) -> bool:
    """Return whether a SAFE has the very bytes that an image was made of; fingerprints sample."""
    with open_hdf5(path) as file:
        recorded = text(file.get(f"{PROCESSING}/inputs/fingerprints/burst", ""))
    for each in job, *job.spares:
        with contextlib.suppress(InputError):  # making the product will say what is wrong
            if not recorded or burst_checksum(each, grid, reader) == recorded:
                return True
    return False


def _has_bytes(path: Path) -> bool:
    return path.is_file() and path.stat().st_size > 0


def _changes(
    file: h5py.File, job: Job, wanted: traits.Traits, inputs: list[dict[str, str]]
) -> list[str]:
    """Return, in words, how a product differs from the one that a job or a spare would make."""
    info, config = describe(file), traits.recorded_runconfig(file)
    if (shown := f"{info.burst_id} {info.start:%F}") != job.label:
        return [f"it shows {shown}"]
    if config is None or f"{PROCESSING}/inputs/fingerprints" not in file:
        return [f"{info.software} made it, and it does not record all its inputs and settings"]
    found, stored = traits.product_traits(file), file[f"{PROCESSING}/inputs/fingerprints"]
    changes = traits.differences(found | _settings(config), wanted | _settings(job.config))
    judged = _JUDGED_BY_TRAITS if traits.DEM_HEIGHTS in found else _JUDGED_BY_TRAITS[1:]
    others = [
        [name for name in each if name not in judged and text(stored.get(name, "")) != each[name]]
        for each in inputs
    ]
    return [*map(str, changes), *(f"{name} is another file" for name in min(others, key=len))]


def _settings(config: RunConfig) -> traits.Traits:
    """Return the settings, other than traits, that a runconfig's product depends on."""
    keys = _OF_ANY + (_OF_STATIC if asks_for_static(config) else _OF_IMAGE)
    return {key: value for key, value in config.flat().items() if key.startswith(keys)}
